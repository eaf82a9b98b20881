"""accelerates = "time", on simulated readings, against the formulas written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import degbayes as db
from degbayes.inference.graph.model import build_graph
from degbayes.inference.preparation import prepare

SHAPES = {
    "power": (1.7, lambda t: t**1.7),
    "exponential": (0.3, lambda t: np.expm1(np.minimum(0.3 * t, 300))),
    "saturating": (0.2, lambda t: -np.expm1(-0.2 * t)),
}
SCORES = np.linspace(-7, 7, 4001)
LOG_SD = np.sqrt(np.log1p(0.4**2))
SPEEDS, LOG_WEIGHTS = np.exp(LOG_SD * SCORES - LOG_SD**2 / 2), stats.norm.logpdf(SCORES) + np.log(0.0035)
LOAD = np.array([1.0, 1, 2, 2, 0.5, 3])
SPED_AGES = np.append(0, np.cumsum(LOAD**0.8))
STRESS = {"load": {"law": "power", "use": 1, "effect": 0.8}}


def clock(trend, age):
    return 10 * SHAPES[trend][1](age) / SHAPES[trend][1](10)


def keys(trend):
    shape = {"trend": trend, "exponent": SHAPES[trend][0], "reference_time": 10}
    return shape | {"drift": 1, "sigma": 0.3, "accelerates": "time"}


def stepped(trend):
    wear = clock(trend, 1.3 * SPED_AGES[1:]) * np.array([1.1, 1.0, 1.03, 0.98, 1.0, 1.02])
    return pd.DataFrame({"unit": "A", "time": np.arange(1.0, 7), "value": wear, "load": LOAD})


def gamma(steps):
    return stats.gamma(steps / 0.09, scale=0.09)


@pytest.mark.parametrize("trend", SHAPES)
@pytest.mark.parametrize("gauge_sd", [0, 0.2])
def test_the_likelihood_adds_up_the_sped_age_and_integrates_the_speed(trend, gauge_sd):
    frame, clocks = stepped(trend), clock(trend, SPEEDS[:, None] * SPED_AGES)
    if gauge_sd:
        model = db.Model("wiener", diffusion="trend", measurement_sd=0.2, origin=0, stress=STRESS, **keys(trend))
        mean = clocks[:, 1:].clip(max=1e6)
        covariance = 0.09 * np.minimum(mean[:, None], mean[..., None]) + 0.04 * np.eye(6)
        errors = frame["value"].to_numpy() - mean
        squares = (errors * np.linalg.solve(covariance, errors[..., None])[..., 0]).sum(axis=1)
        terms = -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    else:
        model = db.Model("gamma", origin=0, stress=STRESS, **keys(trend))
        terms = gamma(np.diff(clocks)).logpdf(np.diff(frame["value"], prepend=0)).sum(axis=1)
    posterior = prepare(db.Model(**vars(model) | {"unit_cv": db.Prior(0.1, 1)}), db.read(frame), None)
    total = posterior.likelihood.total(posterior.space.known | {"unit_cv": np.array([0.4])})
    assert total == pytest.approx(logsumexp(terms + LOG_WEIGHTS), abs=2e-3)


def test_the_graph_holds_the_same_clock():
    frame, model = stepped("saturating"), db.Model("gamma", origin=0, unit_cv=0.4, stress=STRESS, **keys("saturating"))
    graph = build_graph(prepare(model, db.read(frame), None))
    expected = gamma(np.diff(clock("saturating", 1.2 * SPED_AGES))).logpdf(np.diff(frame["value"], prepend=0)).sum()
    density = graph.compile_fn(graph.observedlogp, mode="FAST_COMPILE")
    assert density({"speed_log__": np.log([1.2])}) == pytest.approx(expected)


@pytest.mark.parametrize("trend", SHAPES)
def test_a_new_units_life_is_mixed_over_its_speed(trend):
    system, ages = db.System(db.Gamma(**keys(trend)), 11, unit_cv=0.4), np.array([5.0, 12, 25, 200])
    expected = np.exp(LOG_WEIGHTS) @ gamma(clock(trend, SPEEDS[:, None] * ages).clip(max=1e9)).cdf(11)
    assert [db.life(system).reliability(age).mean for age in ages] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("trend", SHAPES)
def test_a_constant_speed_can_be_folded_into_the_trend(trend):
    sped = db.Gamma(**keys(trend)).at_speed(2.5)
    assert sped.drift * sped.step(1.0, 2.0) == pytest.approx(clock(trend, 7.5) - clock(trend, 2.5))
    assert sped.variance(sped.step(1.0, 2.0), 2.0) == pytest.approx(0.09 * (clock(trend, 7.5) - clock(trend, 2.5)))


@pytest.mark.parametrize("own", [False, True])
def test_a_unit_goes_on_from_its_sped_age(own):
    frame, stress = stepped("power"), {"load": STRESS["load"] | {"own": own}}
    system = db.System(db.Gamma(**keys("power")), 24, unit_cv=0.4, stress=stress)
    gains = gamma(np.diff(clock("power", SPEEDS[:, None] * SPED_AGES))).logpdf(np.diff(frame["value"], prepend=0))
    weights = np.exp(gains.sum(axis=1) + LOG_WEIGHTS - logsumexp(gains.sum(axis=1) + LOG_WEIGHTS))
    wait = 4.1 / 3 ** (0.8 * own)
    ahead = clock("power", SPEEDS * (SPED_AGES[-1] + 4.1)) - clock("power", SPEEDS * SPED_AGES[-1])
    expected = weights @ gamma(ahead).sf(24 - frame["value"].iloc[-1])
    assert 0.1 < expected < 0.9
    policy, costs = db.AgePolicy(100), db.Costs(preventive=1, corrective=5)
    chance = db.decide(system, frame, policy, within=wait)["risk"].item()
    assert chance == pytest.approx(expected, abs=5e-3)
    simulated = db.forecast(system, frame, policy, costs, horizon=wait, seed=1).failures
    assert simulated.mean == pytest.approx(expected, abs=0.03)


def test_the_engine_agrees_with_the_closed_form():
    system, costs = db.System(db.Gamma(**keys("exponential")), 11, unit_cv=0.4), db.Costs(preventive=1, corrective=5)
    ages = np.linspace(1e-9, 8, 201)
    working = np.exp(LOG_WEIGHTS[::10]) @ gamma(clock("exponential", SPEEDS[::10, None] * ages)).cdf(11) * 10
    simulated = db.evaluate(system, db.AgePolicy(8), costs, method="simulate", seed=1)
    assert simulated.cost_rate.mean == pytest.approx((5 - 4 * working[-1]) / np.trapezoid(working, ages), rel=0.02)


@pytest.mark.parametrize(
    ("more", "named"),
    [({"process": "wiener"}, "diffusion"), ({"repair": {"factor": 1.2}}, "repair"), ({"start": 1}, "sum")],
)
def test_what_it_cannot_be_combined_with_is_named(more, named):
    with pytest.raises(db.DegbayesError, match=f'accelerates = "time" cannot be combined with.*{named}'):
        prepare(db.Model(**{"process": "gamma", "origin": 0} | keys("power") | more), db.read(stepped("power")), None)


def test_the_hazard_holds_at_ages_that_only_the_slowest_units_reach():
    scores = np.linspace(-16, 0, 4001)
    clocks = clock("exponential", np.exp(LOG_SD * scores - LOG_SD**2 / 2)[:, None] * [299.7, 300.3])
    before, after = stats.norm.pdf(scores) @ gamma(clocks.clip(max=1e9)).cdf(11)
    life = db.life(db.System(db.Gamma(**keys("exponential")), 11, unit_cv=0.4))
    assert life.hazard(300.0).mean == pytest.approx(np.log(before / after) / 0.6, rel=5e-3)
