"""Counts, late entry and censored intervals, against SciPy's distributions. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.special import gammaincc

import degbayes as db

TABLE = pd.DataFrame(
    [
        (np.nan, 9, "failure", 0, 2),
        (np.nan, 12, "failure", 5, 1),
        (np.nan, 11, "running", 3, 40),
        (np.nan, 7, "left", 0, 3),
        (np.nan, 10, "left", 4, 1),
        (8, 13, "interval", 2, 5),
    ],
    columns=["after", "time", "event", "entry", "count"],
)
WALD = stats.invgauss(0.064, scale=100 / 0.64)
LAWS = {
    "weibull": (db.Model("weibull", shape=2.5, scale=12), stats.weibull_min(2.5, scale=12).cdf),
    "lognormal": (db.Model("lognormal", median=11, log_sd=0.4), stats.lognorm(0.4, scale=11).cdf),
    "wiener": (db.Model("wiener", drift=1, sigma=0.8), WALD.cdf),
    "gamma on a trend": (
        db.Model("gamma", drift=1, sigma=0.8, trend="power", exponent=2, reference_time=10),
        lambda t: gammaincc(t**2 / 6.4, 10 / 0.64),
    ),
    "Birnbaum-Saunders": (
        db.Model("gamma", drift=1, sigma=0.8, likelihood="birnbaum_saunders"),
        stats.fatiguelife(0.064**0.5, scale=10).cdf,
    ),
    "Volterra": (db.Model("wiener", drift=1, sigma=0.8, trend="power", exponent=1.000001, reference_time=10), WALD.cdf),
    "unit effect": (
        db.Model("gamma", drift=1, sigma=0.8, unit_cv=0.5),
        lambda t: quad(
            lambda z: stats.norm.pdf(z) * gammaincc(t * np.exp(np.log(1.25) ** 0.5 * z) / 1.25**0.5 / 0.64, 10 / 0.64),
            -8,
            8,
            epsabs=1e-13,
        )[0],
    ),
}


def by_hand(cdf):
    def density(time):
        return (cdf(time + 1e-4) - cdf(time - 1e-4)) / 2e-4

    chances = [density(9), density(12), 1 - cdf(11), cdf(7), cdf(10) - cdf(4), cdf(13) - cdf(8)]
    return TABLE["count"] @ np.log(chances / np.array([1 - cdf(age) if age else 1 for age in TABLE["entry"]]))


@pytest.mark.parametrize("name", LAWS)
def test_every_kind_of_record_under_every_law(name):
    model, cdf = LAWS[name]
    tolerance = {"Volterra": 0.05, "unit effect": 0.005}.get(name, 1e-5)
    assert db.fit(model, TABLE, threshold=10, method="mle").log_likelihood == approx(by_hand(cdf), abs=tolerance)


def test_a_count_is_as_many_equal_rows_however_large():
    rows = TABLE.loc[TABLE.index.repeat(TABLE["count"])].drop(columns="count").reset_index(drop=True)
    counted, repeated, vast = (
        db.fit(db.Model("weibull"), data, method="mle")
        for data in (TABLE, rows, TABLE.assign(count=TABLE["count"] * 1_000_000))
    )
    assert (counted.log_likelihood, vast.log_likelihood / 1e6) == approx((repeated.log_likelihood,) * 2)
    widths = [np.log(fit.parameters["shape"].high / fit.parameters["shape"].low) for fit in (counted, vast)]
    assert widths[1] == approx(widths[0] / 1000, rel=0.05)
    scores = [db.compare(db.Model("weibull"), data).iloc[0][["elpd", "se"]].tolist() for data in (TABLE, rows)]
    assert scores[0] == approx(scores[1], abs=0.5)


def test_a_stress_divides_the_life():
    lives = pd.DataFrame({"time": [3, 5, 8, 1, 2, 2.5], "load": [2, 2, 2, 4, 4, 4]})
    model = db.Model("weibull", shape=2, scale=20, stress={"load": {"law": "power", "use": 1, "effect": 1.5}})
    expected = stats.weibull_min(2, scale=20 / lives["load"] ** 1.5).logpdf(lives["time"]).sum()
    assert db.fit(model, db.read(failures=lives), method="mle").log_likelihood == approx(expected)


def test_with_no_failure_the_posterior_is_the_prior_times_survival():
    ages, scales = np.array([400.0, 900, 1300, 1500]), np.exp(np.linspace(4, 14, 2001))
    weights = stats.norm.pdf(np.log(scales), np.log(2e7) / 2, np.log(20) / 3.2897)
    weights *= np.exp(-((ages[:, None] / scales) ** 2.5).sum(axis=0))
    running = pd.DataFrame({"time": ages, "event": "running"})
    fit = db.fit(db.Model("weibull", shape=2.5, scale=db.Prior(1000, 20_000)), running)
    assert np.log(fit.parameters["scale"].draws).mean() == approx(np.average(np.log(scales), weights=weights), abs=0.06)
    assert any("With no failure" in warning for warning in fit.warnings)
    with pytest.raises(db.DegbayesError, match="no maximum"):
        db.fit(db.Model("weibull"), running, method="mle")


def early_failures(shape, share, units, seed=1):
    lives = 1000 * np.random.default_rng(seed).weibull(shape, units)
    end = np.quantile(lives, share)
    return pd.DataFrame({"time": lives.clip(max=end), "censored": (lives > end).astype(int)})


@pytest.mark.parametrize("shape", [0.5, 1, 6])
def test_default_priors_let_any_hazard_through(shape):
    data = early_failures(shape, 0.3, 200)
    sampled, best = (db.fit(db.Model("weibull"), data, method=method).parameters["shape"] for method in ("auto", "mle"))
    assert sampled.median == approx(best.mean, abs=0.5 * best.sd)
    assert sampled.mean == approx(shape, abs=3 * sampled.sd)


@pytest.mark.thorough
def test_auto_needs_no_threshold_and_is_wide_beyond_the_oldest_unit():
    fits = [db.fit(db.Model(), early_failures(2, 0.01, 800, seed), draws=1000) for seed in range(5)]
    fit = fits[0]
    tried = {(row["process"], row["trend"]) for row in fit.comparison if not row["reason"]}
    assert {("weibull", "linear"), ("lognormal", "linear"), ("gamma", "power"), ("wiener", "exponential")} <= tried
    intervals = [db.life(fit.system()).reliability(800) for fit in fits]  # Eight times the oldest age.
    assert sum(interval.low < np.exp(-0.64) < interval.high for interval in intervals) >= 4


def test_a_life_law_refuses_readings():
    with pytest.raises(db.DegbayesError, match="no wear signal"):
        db.fit(db.Model("weibull"), pd.DataFrame({"time": [1, 2, 3], "value": [1, 2.5, 3]}))
