"""The counts behind the what-if page, against `evaluate` at other prices."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import posterior

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.runner import Engine
from degbayes.simulation.optimize.grids import grids_for

COSTS = db.Costs(inspection=1, preventive=20, corrective=100, downtime=10)


@pytest.mark.parametrize("hidden", [False, True])
def test_one_run_tallies_each_lower_limit_as_its_own_run_does(hidden):
    system = db.System(db.Wiener(1, 0.8), threshold=12, measurement_sd=0.4, unit_cv=0.2, hidden_failures=hidden)
    case = Case.of(system, replace(COSTS, discount=0.02), db.Durations(preventive=0.3, corrective=1))
    limits = np.array([4.0, 7.5, 11.0])
    together = Engine(case, db.PeriodicPolicy(2, 11, 0.8)).with_lower_limits(limits, 0.8).run(1, 0, 500).by_limit
    for limit, totals in zip(limits, together, strict=True):
        assert totals == approx(Engine(case, db.PeriodicPolicy(2, limit, 0.8)).run(1, 0, 500).totals, abs=1e-8)


def test_a_grid_prices_other_costs_as_evaluate_does():
    system = db.System(posterior(), threshold=12)
    best = db.optimize(system, db.PeriodicPolicy(2, 9), COSTS)
    found, other = grids_for(Case.of(system, COSTS, None), best, None, 1), replace(COSTS, inspection=2, corrective=250)
    assert [grid.policy.kind for grid in found.plain] == ["age", "periodic"]
    for grid in found.plain:
        for share in (0.2, 0.6):
            at = tuple(int(share * len(axis.values)) for axis in grid.axes.values())
            settings = {name: axis.values[k] for (name, axis), k in zip(grid.axes.items(), at, strict=True)}
            exact = db.evaluate(system, grid.policy.with_settings(**settings), other).cost_rate
            mean, low, high = (Case.of(system, other, None).cost(rates[at].T) for rates in grid.counts[:3])
            assert mean == approx(exact.mean, rel=0.02)
            assert (low.min(), high.max()) == approx((exact.low, exact.high), rel=0.06)
