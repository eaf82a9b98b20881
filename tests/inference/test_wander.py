"""A wandering speed, against simulations in small steps. All data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats
from scipy.special import logsumexp
from support import ROOT, law, table

import degbayes as db

SD, MEMORY, TIMES = 0.4, 3.0, np.arange(1.0, 7)
WANDER = {"sd": SD, "memory": MEMORY}


def worn_ages(times, size, seed=0):
    """(path, time), by the trapezoid rule on a twentieth of each step."""
    generator, worn = np.random.default_rng(seed), []
    log_rate = generator.normal(0, SD, size)
    for wait in np.repeat(np.diff(times, prepend=0) / 20, 20):
        kept = np.exp(-wait / MEMORY)
        before, log_rate = log_rate, kept * log_rate + generator.normal(0, SD * np.sqrt(1 - kept**2), size)
        worn.append(wait * (np.exp(before) + np.exp(log_rate)) / 2 * np.exp(-(SD**2) / 2))
    return np.cumsum(worn, axis=0)[19::20].T


@pytest.mark.parametrize("exponent", [1.0, 1.6])
@pytest.mark.parametrize("process", ["wiener", "gamma", "inverse_gaussian"])
def test_the_likelihood_averages_over_the_worn_ages(process, exponent):
    clocks = np.diff(6 * (worn_ages(TIMES, 100_000) / 6) ** exponent, prepend=0)
    gains = law(process, clocks[0], 0.16 * clocks[0]).rvs(random_state=1)
    expected = logsumexp(law(process, clocks, 0.16 * clocks).logpdf(gains).sum(axis=1), b=1 / len(clocks))
    keys = {"drift": 1, "sigma": 0.4, "trend": "power", "exponent": exponent, "reference_time": 6, "origin": 0}
    keys |= {"diffusion": "trend"} if process == "wiener" else {}
    fit = db.fit(db.Model(process, wander=WANDER, **keys), table(TIMES, [gains.cumsum()]), threshold=50)
    assert fit.log_likelihood == approx(expected, abs=0.15)


@pytest.mark.thorough
def test_a_new_units_life_and_its_cost_hold_the_wander():
    system, times = db.System(db.Gamma(1, 0.3), 12, wander=WANDER), np.linspace(0.5, 50, 100)
    working = stats.gamma.cdf(12, worn_ages(times, 40_000) / 0.09, scale=0.09).mean(axis=0)
    assert db.life(system).reliability(times).mean == approx(working, abs=0.012)
    expected = (1 + 9 * (1 - working[13])) / np.trapezoid(np.append(1, working[:14]), dx=0.5)
    costs = db.Costs(preventive=1, corrective=10)
    for method in ("auto", "simulate"):
        assert db.evaluate(system, db.AgePolicy(7), costs, method=method).cost_rate.mean == approx(expected, rel=0.03)


def test_auto_finds_the_wander():
    times = np.arange(1.0, 17)
    gains = np.random.default_rng(1).gamma(np.diff(worn_ages(times, 30), prepend=0) / 0.01, 0.01)
    fit = db.fit(db.Model(origin=0, trend="linear", transform=False), table(times, gains.cumsum(axis=1)), threshold=14)
    assert fit.parameters["wander.sd"].median == approx(SD, abs=0.08)
    assert fit.parameters["wander.memory"].median == approx(MEMORY, rel=0.5)


def test_an_older_fits_widening_opens_as_a_wander_that_spreads_a_life_as_much(tmp_path):
    tree = xr.load_datatree(ROOT / "tests/model/fits/format-4/known.nc")
    about = json.loads(tree["about"].to_numpy().tobytes()) | {"widening": 0.3}
    tree["about"] = xr.DataArray(np.frombuffer(json.dumps(about).encode(), np.uint8), dims="new_byte")
    tree.to_netcdf(tmp_path / "widened.nc", engine="h5netcdf")
    fit = db.load(tmp_path / "widened.nc")
    assert "has become a wandering speed" in " ".join(fit.notes)
    steady = db.System(db.Wiener(1, 0.001), fit.data.age.max() * 0.75, wander=dict(fit.model.wander))
    low, high = db.life(steady).quantile(stats.norm.cdf([-1, 1]))
    assert np.log(high / low) / 2 == approx(0.3, rel=0.15)


EFFECTS = {
    "onset": {"onset": {"mean": 1.5, "cv": 0.4}},
    "wander": {"wander": WANDER},
    "speed on time": {"accelerates": "time", "unit_cv": 0.3},
}


@pytest.mark.parametrize("effect", EFFECTS)
def test_a_failure_time_counts_under_each_clock(effect):
    """A life is read at 2 and 4, and fails at 8. Its term is what that row adds to the likelihood."""
    size, times, generator = 200_000, np.array([2, 4, 7.9, 8.1]), np.random.default_rng(2)
    ages = {
        "onset": lambda: np.maximum(
            times - 1.5 * generator.lognormal(-np.log(1.16) / 2, np.log(1.16) ** 0.5, (size, 1)), 1e-9
        ),
        "wander": lambda: worn_ages(times, size),
        "speed on time": lambda: times * generator.lognormal(-np.log(1.09) / 2, np.log(1.09) ** 0.5, (size, 1)),
    }[effect]()
    clock = 6 * (ages / 6) ** 1.4
    weights = law("gamma", np.diff(clock, prepend=0)[:, :2] + 1e-9, 0.25 * np.diff(clock, prepend=0)[:, :2] + 1e-9)
    weights = weights.pdf([0.8, 2.0]).prod(axis=1)
    before, after = (
        np.average(stats.gamma.cdf(5.2, 4 * (clock[:, at] - clock[:, 1]) + 1e-9, scale=0.25), weights=weights)
        for at in (2, 3)
    )
    expected = (before - after) / 0.2
    keys = {"drift": 1, "sigma": 0.5, "trend": "power", "exponent": 1.4, "reference_time": 6, "origin": 0}
    rows = pd.DataFrame({"unit": "a", "time": [2, 4, 8], "value": [0.8, 2.8, None], "event": ["", "", "failure"]})
    model = db.Model("gamma", **keys, **EFFECTS[effect])
    whole, read = (db.fit(model, some, threshold=8).log_likelihood for some in (rows, rows[:2]))
    assert np.exp(whole - read) == approx(expected, rel=0.06)
