"""Sampled speeds, against mixtures of SciPy's laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degbayes as db
from degbayes.prognosis.units.state import unit_states
from degbayes.system.effects.sampled_speeds import SampledSpeeds

DRIFT, SPEEDS = np.array([1.0, 1.25]), np.array([[0.5, 2.0, 1.0], [0.6, 3.0, 0.7]])
READINGS = pd.DataFrame({"unit": ["a", "a", "b", "b", "z"], "time": [1, 2, 1, 3, 1], "value": [1, 2, 1, 4, 1.4]})


def system_of(process=None, for_new_units=True, speeds=SPEEDS, **keys):
    names = ("a", "b", *(f"u{n}" for n in range(speeds.shape[1] - 2)))
    sampled = SampledSpeeds(names, np.full(len(names), 2.0), speeds, for_new_units)
    return db.System(process or db.Gamma(DRIFT, 0.5), 10, speeds=sampled, **keys)


def gamma_gain(time, speeds=SPEEDS):
    """As (draw, unit)."""
    return stats.gamma(4 * DRIFT[:, None] ** 2 * speeds * time, scale=0.25 / DRIFT[:, None])


def wiener_life(speeds=SPEEDS, distance=10):
    return stats.invgauss(0.25 / (distance * DRIFT[:, None] * speeds), scale=4 * distance**2)


@pytest.mark.parametrize("count", [3, 40, 3000])
def test_a_new_units_life_is_the_mixture_within_each_draw(count):
    speeds = SPEEDS if count == 3 else np.random.default_rng(0).uniform(0.5, 2, (2, count))
    lifetime = db.life(system_of(speeds=speeds, unit_cv=0.9))
    for time in (3, 8, 15):
        expected = gamma_gain(time, speeds).cdf(10).mean(axis=1)
        assert lifetime.reliability(time).draws == pytest.approx(expected, abs=1e-5 if count < 256 else 1e-3)
    assert ("evenly spaced" in lifetime.method) == (count > 256)


def test_the_mean_and_the_far_hazard_of_a_wiener_mixture():
    lifetime, law = db.life(system_of(db.Wiener(DRIFT, 0.5))), wiener_life()
    assert lifetime.mean_life.draws == pytest.approx(law.mean().mean(axis=1), rel=1e-5)
    for age in (9, 150):
        assert lifetime.hazard(age).draws == pytest.approx(law.pdf(age).sum(axis=1) / law.sf(age).sum(axis=1), rel=1e-3)


@pytest.mark.parametrize("second", [db.Drift(1e-9), db.Wiener(1e-9, 1e-6)])
def test_a_sum_mixes_over_them_too(second):
    reliability = db.life(system_of(db.Sum(db.Gamma(DRIFT, 0.5), second))).reliability(8)
    assert reliability.draws == pytest.approx(gamma_gain(8).cdf(10).mean(axis=1), abs=1e-4 if second.monotone else 0.03)


def test_paths_and_trackers_take_the_sampled_speeds():
    levels = db.sample_paths(system_of(db.Drift(DRIFT)), [1], 600, seed=1)
    assert np.unique(levels) == pytest.approx(np.unique(DRIFT[:, None] * SPEEDS))
    speed = db.track(system_of(db.Gamma(1, 0.5), speeds=SPEEDS[:1, :2])).speed
    assert (speed.mean, speed.sd) == pytest.approx((1.25, 0.75))


@pytest.mark.parametrize("for_new_units", [False, True])
def test_a_unit_keeps_its_draws_while_its_record_is_unchanged(for_new_units):
    system = system_of(for_new_units=for_new_units, unit_cv=0.3)
    table = db.decide(system, READINGS, db.AgePolicy(5), at=[12]).set_index("unit")
    chances = table["failure_probability_12"]
    assert chances["a"] == pytest.approx(gamma_gain(12).sf(8)[:, 0].mean(), abs=1e-6)
    lognormal = stats.lognorm.ppf((np.arange(2000) + 0.5) / 2000, np.log(1.09) ** 0.5, scale=1.09**-0.5)
    others = SPEEDS if for_new_units else lognormal
    for unit, likelihood, left in (
        ("b", gamma_gain(1, others).pdf(1) * gamma_gain(2, others).pdf(3), 6),
        ("z", gamma_gain(1, others).pdf(1.4), 8.6),
    ):
        expected = np.average(gamma_gain(12, others).sf(left), axis=1, weights=likelihood).mean()
        assert chances[unit] == pytest.approx(expected, abs=3e-3)
    assert not for_new_units or "Some units (2)" in " ".join(table.attrs["warnings"])


def test_only_the_level_is_filtered_at_a_units_own_speed():
    system = system_of(db.Wiener(1, 0.5), speeds=SPEEDS[:1], measurement_sd=0.5)
    now = next(unit_states(system, db.read(READINGS.iloc[1:2]))).particles
    # The prior is normal(1, 0.5), and the reading of 2 has a variance of 0.25.
    assert (now.weight @ now.wear, now.weight @ (now.wear - 5 / 3) ** 2) == pytest.approx((5 / 3, 1 / 6), rel=2e-3)
    assert set(now.speed) == {0.5}


def test_random_repair_factors_act_on_a_units_own_speed():
    system = system_of(db.Wiener(1, 50), speeds=SPEEDS[:1], repair=db.Repair(factor=0.8, factor_sd=0.08))
    now = next(unit_states(system, db.read(READINGS[:2].assign(event=["repair", ""])))).particles
    assert (now.weight @ now.speed, (now.weight @ (now.speed - 0.4) ** 2) ** 0.5) == pytest.approx(
        (0.4, 0.04), rel=0.01
    )


def test_survival_is_not_counted_twice():
    data = db.read(pd.DataFrame({"unit": ["a", "z"], "time": [2.0, 9.0], "event": "running"}))
    known, unseen = (state.particles for state in unit_states(system_of(db.Wiener(DRIFT, 0.5)), data))
    assert known.weight @ known.speed == pytest.approx(0.55)
    expected = np.average(SPEEDS, 1, wiener_life().sf(9)).mean()
    assert unseen.weight @ unseen.speed == pytest.approx(expected, rel=0.005)


COSTS = db.Costs(preventive=1, corrective=5, inspection=0.1, repair=0.5)


def test_an_age_policy_costs_the_mixture():
    lived = integrate.quad_vec(lambda time: gamma_gain(time).cdf(10).mean(axis=1), 1e-9, 6)[0]
    expected = (1 + 4 * gamma_gain(6).sf(10).mean(axis=1)) / lived
    assert db.evaluate(system_of(), db.AgePolicy(6), COSTS).cost_rate.draws == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("policy", [db.AgePolicy(6), db.PeriodicPolicy(2, 7), db.RepairCountPolicy(2)])
def test_the_engine_and_the_solvers_agree(policy):
    system = system_of(repair=db.Repair(reset=2, factor=1.2))
    solved, simulated = (db.evaluate(system, policy, COSTS, method=how, seed=1) for how in ("auto", "simulate"))
    assert solved.method != simulated.method
    assert simulated.cost_rate.mean == pytest.approx(solved.cost_rate.mean, rel=0.005)


def test_a_forecast_runs_on_at_a_units_speed_and_replaces_it_from_the_mixture():
    system = system_of(db.Drift(1), speeds=np.array([[0.5, 2.5, 1.0]]), measurement_sd=0.01)
    data = pd.DataFrame({"unit": ["a"], "time": [2], "value": [1.0]})
    # It fails after 18 more. Only the fastest of the three speeds then fails again within 5.
    failures = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=23, seed=1).failures
    assert failures.mean == pytest.approx(4 / 3, abs=0.015)


@pytest.mark.parametrize("policy", [db.AlertPolicy(7), db.PredictivePolicy(2)])
def test_only_the_product_of_drift_and_speed_matters(policy):
    systems = (system_of(db.Gamma(DRIFT / by, 0.5 / by**0.5), speeds=SPEEDS * by) for by in (1, 64))
    first, second = (db.evaluate(system, policy, COSTS, seed=1) for system in systems)
    assert "simulat" in first.method
    assert first.cost_rate.mean == pytest.approx(second.cost_rate.mean, rel=0.005)
