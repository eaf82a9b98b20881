import numpy as np
import pytest
from pytest import approx
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.special import gammainc

import degbayes as db


def least_cost_rate(process, threshold, costs, shortest, cells=400):
    """Backward induction over cells of wear, for failures that show. A unit stands at the middle of its cell."""
    times = np.linspace(0, 1.2 * threshold / process.drift, 1201)[1:, None]
    width, allowed = threshold / (cells + 0.5), times[:, 0] >= shortest
    below = gammainc(process.shape * times, process.rate * width * (np.arange(cells + 1) + 0.5))
    uptime = times[0] + cumulative_trapezoid(below, times[:, 0], axis=0, initial=0)
    below, uptime = below[allowed], uptime[allowed]
    moves = np.diff(below, axis=1, prepend=0)

    def value_when_new(rate):
        values = np.zeros(cells + 1)
        for room in range(cells + 1):
            alive, ahead = below[:, room], moves[:, 1 : room + 1] @ values[:room][::-1].copy()
            cost = costs.inspection * alive + costs.corrective * (1 - alive) - rate * uptime[:, room] + ahead
            values[room] = min(costs.preventive, (cost / np.maximum(1 - moves[:, 0], 1e-12)).min())
        return values[-1]

    return brentq(value_when_new, 4, 12, xtol=1e-6)


@pytest.mark.parametrize(("sigma", "inspection", "shortest"), [(1.1, 8, 0.5), (0.4, 1, 0.05)])
def test_the_table_reaches_the_least_cost_rate(sigma, inspection, shortest):
    process, costs = db.Gamma(2, sigma), db.Costs(inspection=inspection, preventive=70, corrective=700)
    best = db.optimize(db.System(process, 28), db.OptimalPolicy(shortest), costs)
    assert best.cost_rate.mean == approx(least_cost_rate(process, 28, costs, shortest), rel=3e-4)
