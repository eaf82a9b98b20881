import arviz as az
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support import PROCESSES, ROOT, fleet, law

import degbayes as db

CLOCKS = {"linear": lambda t: t, "power": lambda t: t**0.7, "exponential": lambda t: np.expm1(0.7 * t)}


def by_scipy(name, frame, drift, sigma, clock=CLOCKS["linear"]):
    steps = frame.assign(clock=8 * clock(frame["time"]) / clock(8)).set_index("unit")
    wait, gain, step = (steps - steps.groupby("unit").shift(fill_value=0)).to_numpy().T
    return law(name, drift * step, sigma**2 * (wait if name == "wiener" else step)).logpdf(gain).sum(axis=-1)


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("trend", CLOCKS)
def test_every_form_of_the_likelihood_agrees_with_scipy(name, trend):
    frame, curved = fleet(name), {} if trend == "linear" else {"exponent": 0.7}
    expected = by_scipy(name, frame, 1.1, 0.6, CLOCKS[trend])
    known = db.fit(db.Model(name, trend=trend, origin=0, drift=1.1, sigma=0.6, **curved), frame, method="mle")
    assert known.log_likelihood == approx(expected)
    assert float(known.with_log_likelihood()["log_likelihood"]["readings"].sum()) == approx(expected)
    model = db.build(db.Model(name, trend=trend, origin=0, drift=1.1, **curved), frame)
    assert model.datalogp.eval({"sigma_log__": np.log(0.6)}, mode="FAST_COMPILE") == approx(expected)


def test_the_wiener_maximum_has_a_closed_form():
    gains = np.diff(fleet("wiener", times=range(1, 9))["value"].to_numpy().reshape(8, 8), prepend=0)
    found = db.fit(db.Model("wiener", origin=0), fleet("wiener", times=range(1, 9)), method="mle").parameters
    assert (found["drift"].mean, found["sigma"].mean) == approx((gains.mean(), gains.std()), rel=1e-6)


@pytest.mark.parametrize("name", PROCESSES)
def test_the_sampler_agrees_with_a_posterior_on_a_grid(name):
    frame, prior = fleet(name, units=2), db.Prior(0.2, 2)
    logs = np.linspace(-2.5, 1.5, 161)
    drift, sigma = np.exp(np.meshgrid(logs, logs))[..., None]
    log_prior = stats.norm.logpdf(logs, np.log(0.4) / 2, np.log(10) / 3.2897)
    weights = np.exp(by_scipy(name, frame, drift, sigma) + log_prior + log_prior[:, None])
    fit = db.fit(db.Model(name, origin=0, drift=prior, sigma=prior), frame, seed=1)
    for key, values in {"drift": drift[..., 0], "sigma": sigma[..., 0]}.items():
        mean, found = np.average(values, weights=weights), fit.parameters[key]
        assert found.mean == approx(mean, abs=4 * found.error)
        assert found.sd == approx(np.average((values - mean) ** 2, weights=weights) ** 0.5, rel=0.12)


def test_the_gyros_match_the_published_maximum_and_sample_cleanly():
    model, data = db.Model("wiener", trend="power", origin=0), db.read(ROOT / "data/gyro.csv")
    assert db.fit(model, data, method="mle").log_likelihood == approx(-2.118, abs=1e-3)
    fit = db.fit(model, data, seed=1)
    assert fit.trusted
    assert fit.diagnostics["divergences"] == 0
    assert fit.tree.equals(db.fit(model, data, seed=1).tree)
    assert az.summary(fit.tree).index.tolist() == ["drift", "sigma", "exponent"]


def test_units_and_direction_change_nothing():
    frame, model = fleet("gamma"), db.Model("gamma", trend="power", origin=0)
    plain = db.life(db.fit(model, frame).system(10)).mean_life
    scaled = frame.assign(time=frame["time"] * 3600, value=frame["value"] * -1e-6)
    mirrored = db.life(db.fit(model, scaled).system(-1e-5)).mean_life
    assert mirrored.mean / 3600 == approx(plain.mean, abs=0.1 * plain.sd)


def test_an_unknown_origin_is_estimated_and_told():
    frame = fleet("gamma", units=40)
    fit = db.fit(db.Model("gamma"), frame.assign(value=frame["value"] + 50), method="mle")
    assert fit.parameters["origin"].mean == approx(50, abs=0.3)
    assert "origin is estimated" in fit.notes[0]


def test_too_few_draws_are_not_trusted():
    with pytest.warns(UserWarning, match="did not converge"):
        assert not db.fit(db.Model("gamma", origin=0), fleet("gamma"), draws=40).trusted


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ([1, 2, 1.5], {}, 'falls from 2 to 1.5.*"wiener"'),
        ([1, 2, 2], {}, "resolution"),
        ([1, 2, 3], {}, "no scatter"),
        ([1, 2.2, 3], {"threshold": -4}, "behind the readings"),
    ],
)
def test_readings_that_the_model_cannot_give_are_refused(values, keys, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.fit(db.Model("gamma", origin=0), pd.DataFrame({"time": [1, 2, 3], "value": values}), **keys)


def test_many_uneven_steps_give_the_exact_posterior():
    generator = np.random.default_rng(1)
    waits = generator.uniform(1, 2, 6000)
    gains = generator.normal(waits, 0.5 * np.sqrt(waits))
    table = pd.DataFrame({"time": waits.cumsum(), "value": gains.cumsum()})
    found = db.fit(db.Model("wiener", sigma=0.5, origin=0), db.read(table, resets="keep"))
    drift, sd = found.parameters["drift"], 0.5 / np.sqrt(waits.sum())
    assert found.method == "importance"
    assert (drift.mean, drift.sd) == approx((gains.sum() / waits.sum(), sd), abs=0.1 * sd)
