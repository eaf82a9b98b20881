"""Correlated unit effects, against plain importance sampling from a multivariate normal law."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import degbayes as db
from degbayes.prognosis.likelihood.general_path import compressed
from degbayes.simulation.costs import Case

GAUGE_SD, PACE_SD = 0.08, 0.25
MEAN, SDS = np.array([np.log(100), 3.0, 0.0, 1.0]), np.array([PACE_SD, 0.7, 0.1, 0.06])
PLAIN = {"pace_curvature": 0.3, "pace_origin": 0.5, "pace_threshold": -0.2}
KNOWN = {
    "drift": np.exp(PACE_SD**2 / 2) / 100,
    "unit_cv": np.sqrt(np.expm1(PACE_SD**2)),
    "origin": 0.0,
    "origin_sd": SDS[2],
    "measurement_sd": GAUGE_SD,
}
NO_OTHERS = dict.fromkeys(("curvature_origin", "curvature_threshold", "origin_threshold"), 0.0)
TABLE = {"curvature": MEAN[1], "curvature_sd": SDS[1], **PLAIN, **NO_OTHERS}
SYSTEM = db.System(
    db.Drift(KNOWN["drift"]),
    1.0,
    threshold_sd=SDS[3],
    correlated=TABLE,
    **{name: value for name, value in KNOWN.items() if name != "drift"},
)

# With no partial correlations, the effects share one factor: the pace, which is minus the log life.
LOADINGS = np.array([-1.0, *PLAIN.values()])
LAW = stats.multivariate_normal(MEAN, np.outer(SDS, SDS) * (np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)))
EFFECTS = LAW.rvs(400_000, random_state=1).T


def curve(effects, age):
    log_life, curvature, origin, threshold = effects
    return origin + (threshold - origin) * np.expm1(curvature * age / np.exp(log_life)) / np.expm1(curvature)


def one_life(ages, effects=(4.5, 3.4, 0.05, 1.02), event=""):
    values = curve(effects, ages) + np.random.default_rng(2).normal(0, GAUGE_SD, len(ages))
    return pd.DataFrame({"unit": "A", "time": ages, "value": values, "event": [""] * (len(ages) - 1) + [event]})


def log_weights(frame, effects=EFFECTS):
    terms = (
        stats.norm.logpdf(y, curve(effects, t), GAUGE_SD) for t, y in zip(frame["time"], frame["value"], strict=True)
    )
    return sum(terms) + np.where(effects[0] >= np.log(frame["time"].max()), 0, -np.inf)


def known_model(exponent=1):
    """On a power trend, it is the same model of ages that are raised to that power."""
    trend = {"trend": "power", "exponent": exponent, "reference_time": 1} if exponent != 1 else {}
    return db.Model(correlated=TABLE, threshold_sd=SDS[3], **KNOWN, **trend)


def fleet(units, seed=0, ages=np.arange(4.0, 400, 4)):  # noqa: B008
    """Simulated runs to failure."""
    generator, frames = np.random.default_rng(seed), []
    for unit, effects in enumerate(LAW.rvs(units, random_state=seed)):
        own = np.append(ages[ages < np.exp(effects[0])], np.exp(effects[0]))
        values = curve(effects, own) + generator.normal(0, GAUGE_SD, len(own))
        frames.append(pd.DataFrame({"unit": f"u{unit}", "time": own, "value": values}))
    return db.read(pd.concat(frames), ends="failure")


def test_a_dozen_nodes_stand_for_many_readings():
    ages = np.sort(np.random.default_rng(0).uniform(0, 100, 500))
    values = one_life(ages)["value"].to_numpy()
    points, rest = compressed(ages, values)
    for effects in EFFECTS.T[:5]:
        squares = points[:, 2] @ (points[:, 1] - curve(effects, points[:, 0])) ** 2 + rest
        assert squares == pytest.approx(np.sum((values - curve(effects, ages)) ** 2), rel=1e-6)


@pytest.mark.parametrize("age", [20, 60, 85])
def test_the_likelihood_of_a_running_unit(age):
    frame = one_life(np.linspace(2, age, 20))
    fit = db.fit(known_model(), frame, threshold=1.0)
    assert fit.log_likelihood == pytest.approx(logsumexp(log_weights(frame)) - np.log(EFFECTS.shape[1]), abs=0.1)


def test_the_likelihood_of_a_failed_unit():
    frame, life = one_life(np.linspace(2, 90, 20), event="failure"), np.log(90)
    effects = EFFECTS + (LAW.cov[0] / LAW.cov[0, 0])[:, None] * (life - EFFECTS[0])  # Given the log life.
    effects[0] = life
    expected = logsumexp(log_weights(frame, effects)) - np.log(effects.shape[1])
    expected += stats.lognorm.logpdf(90, PACE_SD, scale=100)
    assert db.fit(known_model(), frame, threshold=1.0).log_likelihood == pytest.approx(expected, abs=0.03)


def test_the_graph_holds_the_joint_density():
    frame, effects = one_life(np.linspace(2, 60, 8)), np.array([4.6, 3.2, 0.03, 0.98])
    graph = db.build(known_model(), frame, threshold=1.0)
    names = ("open_log_life", "curvature", "own_origin", "own_threshold")
    given = pm.observe(graph, {name: np.array([value]) for name, value in zip(names, effects, strict=True)})
    assert float(given.logp().eval()) == pytest.approx(LAW.logpdf(effects) + log_weights(frame, effects), rel=1e-8)


@pytest.mark.parametrize("age", [20, 60, 85])
def test_the_remaining_life(age):
    frame = one_life(np.linspace(2, age, 20))
    weights = np.exp(log_weights(frame) - log_weights(frame).max())
    expected = np.quantile(np.exp(EFFECTS[0]) - age, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
    lives = db.decide(SYSTEM, frame, db.FailurePolicy()).filter(like="remaining_life").to_numpy()[0]
    assert lives == pytest.approx(expected, rel=0.05, abs=0.3)


@pytest.mark.parametrize("event", ["", "failure"])
def test_a_power_trend_only_changes_the_clock(event):
    frame = one_life(np.linspace(2, 80, 10), event=event)
    slow = frame.assign(time=np.sqrt(frame["time"]))
    plain, bent = db.fit(known_model(), frame, threshold=1.0), db.fit(known_model(2), slow, threshold=1.0)
    jacobian = np.log(2 * np.sqrt(80)) if event else 0
    assert bent.log_likelihood == pytest.approx(plain.log_likelihood + jacobian)
    if not event:
        first, second = (
            db.decide(fit.system(), fit.data, db.FailurePolicy()).filter(like="remaining_life").to_numpy()
            for fit in (plain, bent)
        )
        assert (second + np.sqrt(80)) ** 2 == pytest.approx(first + 80, rel=1e-3)
        given = {"curvature": [3.2], "own_origin": [0.03], "own_threshold": [0.98]}
        first, second = (
            pm.observe(db.build(fit.model, fit.data, threshold=1.0), given | {"open_log_life": [life]}).logp().eval()
            for fit, life in ((plain, 4.6), (bent, 2.3))
        )
        assert second == pytest.approx(first + np.log(2))


def test_new_units_follow_the_curves():
    paths, expected = db.sample_paths(SYSTEM, [10, 70], 40_000, seed=1), curve(EFFECTS, np.array([[10], [70]]))
    assert np.quantile(paths, [0.1, 0.5, 0.9], axis=0) == pytest.approx(
        np.quantile(expected, [0.1, 0.5, 0.9], axis=1), abs=0.02
    )
    assert db.life(SYSTEM).reliability([80]).mean == pytest.approx(stats.lognorm.sf(80, PACE_SD, scale=100), abs=1e-3)


def test_periodic_inspection_reads_each_units_own_curve():
    effects, ages = EFFECTS[:, :100_000], 10.0 * np.arange(1, 41)[:, None]
    readings = curve(effects, np.minimum(ages, 2 * np.exp(effects[0])))
    reached = readings + np.random.default_rng(0).normal(0, GAUGE_SD, readings.shape) >= 0.55
    visits, life = reached.argmax(axis=0) + 1, np.exp(effects[0])
    failed = life < 10 * visits
    cost = np.where(failed, 60 + life // 10, 10 + visits)
    costs = db.Costs(inspection=1, preventive=10, corrective=60)
    rate = db.evaluate(SYSTEM, db.PeriodicPolicy(10, 0.55), costs, seed=1).cost_rate.mean
    assert rate == pytest.approx(cost.mean() / np.minimum(life, 10 * visits).mean(), rel=0.01)


def test_a_forecast_follows_the_curve_of_a_unit_in_service():
    frame = one_life(np.linspace(2, 60, 20))
    weights, later = np.exp(log_weights(frame) - log_weights(frame).max()), curve(EFFECTS, 70)
    replaced = np.where(EFFECTS[0] < np.log(70), 1, stats.norm.sf(0.5, later, GAUGE_SD))
    costs = db.Costs(inspection=0, preventive=1, corrective=1)
    forecast = db.forecast(SYSTEM, frame, db.PeriodicPolicy(10, 0.5), costs, horizon=11, seed=1)
    assert forecast.cost.mean == pytest.approx(np.average(replaced, weights=weights), abs=0.025)


@pytest.mark.thorough
def test_auto_finds_the_curves_in_runs_to_failure(tmp_path):
    fit = db.fit(db.Model(), fleet(40), seed=1, draws=1200)
    assert fit.model.correlated
    truth = {"threshold": 1.0, "correlated.curvature": 3.0, "correlated.pace_origin": 0.5, "origin_sd": 0.1}
    for name, value in truth.items():
        assert abs(fit.parameters[name].mean - value) < 3.5 * fit.parameters[name].sd
    fit.save(tmp_path / "fit.nc")
    assert db.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    with_another = fit.system(0.8)
    assert not with_another.correlated
    assert any("threshold other than" in warning for warning in with_another.basis.warnings)
    assert 0.8 < db.check(fit, fleet(30, seed=5)).lives.coverage <= 0.98


@pytest.mark.parametrize(
    "asked",
    [
        lambda: replace(SYSTEM, threshold=0.9),
        lambda: db.sample_bridge(SYSTEM, (0, 0), (10, 0.1), [5]),
        lambda: db.evaluate(SYSTEM, db.OptimalPolicy(), db.Costs(inspection=1, preventive=2, corrective=9)),
        lambda: db.fit(db.Model("gamma", correlated=True), fleet(5)),
    ],
)
def test_what_cannot_follow_a_curve_is_refused_by_name(asked):
    with pytest.raises(db.DegbayesError, match="Correlated unit effects"):
        asked()


def test_a_learnt_threshold_allows_a_first_guess_at_a_sequential_policy():
    shift, costs = np.linspace(-0.02, 0.02, 8), db.Costs(inspection=1, preventive=10, corrective=60)
    learnt = replace(SYSTEM, correlated=replace(SYSTEM.correlated, threshold=1 + shift), threshold_shift=shift)
    guesses = [db.SequentialPolicy().guess(Case.of(system, costs, None)) for system in (learnt, SYSTEM)]
    assert guesses[0] == pytest.approx(guesses[1], rel=0.2)
    with pytest.raises(db.DegbayesError, match="threshold other than"):
        replace(learnt, threshold=0.9)
