"""Lives that fail at different levels, against quadrature and against plain simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import degbayes as db

LEVELS = np.linspace(3, 21, 3601)
WEIGHTS = stats.norm.pdf(LEVELS, 12, 1.5) / stats.norm.pdf(LEVELS, 12, 1.5).sum()
WEAR = db.Gamma(drift=0.5, sigma=0.4)
COSTS = db.Costs(preventive=100, corrective=600, inspection=2, repair=50)


def short_of(distance, time):
    return stats.gamma.cdf(distance, time * 0.5**2 / 0.4**2, scale=0.4**2 / 0.5)


def system_for(sign):
    return db.System(WEAR, 12 * sign, threshold_sd=1.5)


def test_life_mixes_the_levels_and_the_origins():
    system = db.System(WEAR, -12, threshold_sd=1.2, origin_sd=0.9)
    assert db.life(system).reliability(20).mean == pytest.approx(WEIGHTS @ short_of(LEVELS, 20), abs=1e-4)


@pytest.mark.parametrize(("drift", "within"), [(0.5, 3e-4), (np.full(70, 0.5), 3e-3)])
def test_under_a_transform_the_level_is_normal_in_the_readings_units(drift, within):
    system = db.System(db.Gamma(drift=drift, sigma=0.4), 12, threshold_sd=1.5, origin=2.5, transform={"power": 0})
    expected = [WEIGHTS @ short_of(2.5 * np.log(LEVELS / 2.5), age) for age in (5, 8, 11)]
    assert db.life(system).reliability([5, 8, 11]).mean == pytest.approx(expected, abs=within)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_unit_past_the_mean_runs_on_to_a_higher_level(sign):
    data = pd.DataFrame({"unit": "A", "time": [10, 24], "value": sign * np.array([5, 13.0])})
    weights = WEIGHTS * (LEVELS > 13) / WEIGHTS[LEVELS > 13].sum()
    median = optimize.brentq(lambda time: weights @ short_of(LEVELS - 13, time) - 0.5, 0.01, 50)
    row = db.decide(system_for(sign), data, db.FailurePolicy()).iloc[0]
    assert not row["failed"]
    assert row["remaining_life_median"] == pytest.approx(median, rel=0.01)
    assert db.track(system_for(sign)).read(24, 13 * sign).remaining_life()["median"] == pytest.approx(median, rel=0.03)
    failures = db.forecast(system_for(sign), data, db.FailurePolicy(), COSTS, horizon=median).failures
    assert failures.mean == pytest.approx(0.5, abs=0.03)
    failed = db.decide(system_for(sign), data.assign(event=["", "failure"]), db.FailurePolicy())
    assert failed["failed"].all()


def test_a_repair_does_not_undo_what_a_unit_has_survived():
    system = db.System(WEAR, 12, threshold_sd=1.5, repair={"reset": 4})
    data = pd.DataFrame({"unit": "A", "time": [24, 24, 28], "value": [13, 4, 6.0], "event": ["repair", "", ""]})
    weights = WEIGHTS * (LEVELS > 13) / WEIGHTS[LEVELS > 13].sum()
    chance = db.decide(system, data, db.FailurePolicy(), at=[14])["failure_probability_14"][0]
    assert chance == pytest.approx(1 - weights @ short_of(LEVELS - 6, 14), abs=0.003)


def test_a_unit_known_only_by_its_age_has_survived_to_it():
    data = pd.DataFrame({"hours": [24.0, 9], "state": ["S", "F"]})
    chance = db.decide(system_for(1), data, db.FailurePolicy(), at=[3])["failure_probability_3"][0]
    assert chance == pytest.approx(1 - WEIGHTS @ short_of(LEVELS, 27) / (WEIGHTS @ short_of(LEVELS, 24)), abs=0.02)


def test_inspections_cost_what_a_plain_simulation_finds():
    generator, size, step = np.random.default_rng(0), 40_000, 0.1
    level, wear, running = generator.normal(12, 1.5, size), np.zeros(size), np.ones(size, bool)
    cost = length = 0.0
    for tick in range(1, 700):
        wear[running] += generator.gamma(step * 0.5**2 / 0.4**2, 0.4**2 / 0.5, running.sum())
        failed = running & (wear >= level)
        inspected = running & ~failed & (tick % 30 == 0)
        replaced = inspected & (wear >= 9)
        cost += 600 * failed.sum() + 2 * inspected.sum() + 100 * replaced.sum()
        length += step * (running.sum() - failed.sum() / 2)
        running &= ~(failed | replaced)
    result = db.evaluate(system_for(1), db.PeriodicPolicy(3, 9), COSTS)
    assert result.cost_rate.mean == pytest.approx(cost / length, rel=0.02)


@pytest.mark.parametrize("more", [{"origin_sd": 1.0, "unit_cv": 0.2}, {"origin": 2.5, "transform": {"power": 0.5}}])
def test_the_engine_gives_the_lives_that_life_does(more):
    system = db.System(WEAR, 12, threshold_sd=1.5, **more)
    age = db.life(system).quantile(0.2)
    exact, simulated = (db.evaluate(system, db.AgePolicy(age), COSTS, method=way) for way in ("auto", "simulate"))
    assert simulated.cost_rate.mean == pytest.approx(exact.cost_rate.mean, abs=4 * simulated.cost_rate.error)


def test_the_optimal_table_allows_for_early_failures():
    table = db.evaluate(system_for(1), db.OptimalPolicy(), COSTS).cost_rate.mean
    assert table < db.evaluate(system_for(1), db.PeriodicPolicy(3, 8), COSTS).cost_rate.mean


def test_a_failure_short_of_the_alert_calls_the_crew():
    system = db.System(db.Wiener(drift=0.5, sigma=0.4), 12, threshold_sd=1.5)
    early, up = stats.norm.cdf(11, 12, 1.5), WEIGHTS @ np.minimum(LEVELS, 11) / 0.5
    costs = db.Costs(preventive=100, corrective=600, monitoring=0, downtime=0)
    rate = db.evaluate(system, db.AlertPolicy(11), costs).cost_rate
    assert rate.mean == pytest.approx((100 + 500 * early) / up, abs=4 * rate.error)
