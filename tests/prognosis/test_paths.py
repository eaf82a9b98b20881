import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from support import PROCESSES, law

import degbayes as db


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("steps", [1, 200])
def test_paths_have_the_right_law_at_any_step(name, steps):
    system = db.System(PROCESSES[name](1.3, 0.9), origin=2)
    last = db.sample_paths(system, np.linspace(0, 3, steps + 1)[1:], 5000, seed=1)[:, -1]
    assert stats.kstest(last - 2, law(name, 3.9, 2.43).cdf).pvalue > 0.001


@pytest.mark.parametrize("name", PROCESSES)
def test_bridges_follow_the_product_of_two_densities(name):
    grid = np.linspace(-6, 10, 16001) if name == "wiener" else np.linspace(1e-9, 4 - 1e-9, 16001)
    cdf = cumulative_trapezoid(law(name, 1.3, 0.81).pdf(grid) * law(name, 2.6, 1.62).pdf(4 - grid), grid, initial=0)
    drawn = db.sample_bridge(db.System(PROCESSES[name](1.3, 0.9)), (1, 5), (4, 9), [1.2, 2], 5000, seed=1)[:, 1]
    assert stats.kstest(drawn - 5, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001


def test_simulated_readings_carry_the_unit_effect_and_the_gauge():
    system = db.System(db.Gamma(1, 0.5), unit_cv=0.3, measurement_sd=0.8, resolution=0.5)
    values = db.read(db.simulate(system, [4], 20_000, seed=1)).value
    assert (values.mean(), values.var()) == approx((4, 1 + 1.44 + 0.64 + 0.25 / 12), rel=0.03)
    assert not (values % 0.5).any()


def test_failure_modes_end_simulated_units():
    modes = db.Modes({"surge": db.Weibull(shape=1, scale=20), "seal": db.Lognormal(median=4, log_sd=0.1)})
    frame = db.simulate(db.System(db.Gamma(drift=1, sigma=0.5), threshold=50, modes=modes), [1, 3, 5, 9], 2000, seed=1)
    last = frame.groupby("unit").tail(1)
    assert frame.index[frame["value"].isna()].equals(last.index)
    assert (last["mode"] == "surge").mean() == pytest.approx(1 - np.exp(-4 / 20), abs=0.025)
    assert last["time"][last["mode"] == "seal"].median() == pytest.approx(4, abs=0.05)
    assert db.read(frame).causes == last["mode"].value_counts().to_dict()
