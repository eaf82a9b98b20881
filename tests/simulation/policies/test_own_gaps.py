"""The adaptive and half-life rules, against plain simulations and against the exact filter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import degbayes as db
from degbayes.prognosis.units.state import unit_states
from degbayes.simulation.costs import Case
from degbayes.simulation.fleet.advice import Adviser

GAMMA, COSTS = db.Gamma(1, 0.5), db.Costs(inspection=5, preventive=100, corrective=600)
SYSTEM, RULE = db.System(GAMMA, 20), db.AdaptivePolicy(0.01, 2)


def record(times, values):
    return pd.DataFrame({"unit": "A", "time": times, "value": values})


def simulated_rate(gap_of, shortest, lives=400_000):
    """`gap_of` takes the age and the level, now and at the visit before. A failure's time is interpolated."""
    generator, cost, length, state = np.random.default_rng(0), 0.0, 0.0, np.zeros((4, lives))
    while state.size:
        gap, (age, level) = gap_of(*state), state[:2]
        gain = generator.gamma(4 * gap, 0.25)
        failed = level + gain >= 20
        cost += np.where(failed, 600, np.where(gap < shortest, 100, 5)).sum()
        length += gap @ ((20 - level) / np.maximum(gain, 20 - level))
        state = np.array([age + gap, level + gain, age, level])[:, ~failed & (gap >= shortest)]
    return cost / length


def test_the_adaptive_rule_costs_what_a_plain_simulation_does():
    levels = np.linspace(0, 19.99, 200)
    gaps = [brentq(lambda t, x=x: stats.gamma.sf(20 - x, 4 * t, scale=0.25) - 0.01, 1e-9, 40) for x in levels]
    expected = simulated_rate(lambda age, level, *_: np.interp(level, levels, gaps), 2)
    assert db.evaluate(SYSTEM, RULE, COSTS).cost_rate.mean == pytest.approx(expected, rel=0.005)


def test_the_half_life_rule_costs_what_a_plain_simulation_does():
    def gap(age, level, age_before, level_before):
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.fmin((20 - level) / np.fmax(level / age, (level - level_before) / (age - age_before)) / 2, 8)

    rate = db.evaluate(SYSTEM, db.HalfLifePolicy(8, 1.5), COSTS).cost_rate.mean
    assert rate == pytest.approx(simulated_rate(gap, 1.5), rel=0.005)


@pytest.mark.parametrize(
    ("values", "action", "when"),
    [
        ([12, 11.5, 10.3], "inspect", 4.3 / 0.3 / 2),
        ([12, 10.0, 9.6], "inspect", 3.6 / 0.3 / 2),
        ([12, 12.1, 12.2], "inspect", 10),
        ([12, 9, 6.4], "replace", 0.4 / 0.7 / 2),
    ],
)
def test_half_life_takes_the_greater_rate(values, action, when):
    wall = db.System(db.Wiener(0.25, 0.2), 6, origin=12)
    row = db.decide(wall, record([0, 4, 8], values), db.HalfLifePolicy(10, 1)).iloc[0]
    assert (row["action"], row["when"]) == (action, pytest.approx(when))


def test_a_units_own_gap_comes_from_all_its_readings():
    sd = np.sqrt(np.log1p(0.6**2))
    speeds = stats.lognorm.ppf(np.linspace(0, 1, 20_001)[1:-1], sd, scale=np.exp(-(sd**2) / 2))
    weights = stats.gamma.pdf([[2.5], [1.5]], 4 * 3 * speeds, scale=0.25).prod(axis=0)
    gap = brentq(lambda t: np.average(stats.gamma.sf(16, 4 * t * speeds, scale=0.25), weights=weights) - 0.01, 1, 40)
    system, data = replace(SYSTEM, unit_cv=0.6), record([3, 6], [2.5, 4.0])
    assert db.decide(system, data, RULE)["when"][0] == pytest.approx(gap, rel=0.01)
    assert db.decide(system, data, replace(RULE, longest=5))["when"][0] == 5


@pytest.mark.parametrize(
    "system",
    [
        db.System(GAMMA, 20, unit_cv=0.6),
        db.System(GAMMA, 20, unit_cv=0.3, threshold_sd=2),
        db.System(db.Wiener(1, 0.5), 5, origin=25, unit_cv=0.3, measurement_sd=0.7),
        db.System(db.Drift(1), 20, unit_cv=0.3, measurement_sd=1),
        db.System(db.Gamma(0.1, 0.05), 10, origin=1, unit_cv=0.3, transform={"power": -0.3}),
        db.System(db.Drift(0.05), 1, unit_cv=0.25, measurement_sd=0.03, correlated={"curvature": 3.5}),
    ],
)
def test_the_engines_filter_is_close_to_the_exact_one(system):
    adviser, ratios = Adviser(Case.of(system, COSTS, None), RULE), []
    for seed in range(6):
        visits = db.follow(system, RULE, seed=seed).query("action == 'inspect'")
        for count, exact in enumerate(visits.get("when", ()), 1):
            state = next(unit_states(system, db.read(record(visits["age"][:count], visits["reading"][:count]))))
            ratios.append(adviser.decision(state, {}).wait / exact)
    assert len(ratios) > 3
    assert np.median(ratios) == pytest.approx(1, abs=0.04)
    assert ratios == pytest.approx(np.ones(len(ratios)), abs=0.15)


def test_the_rule_is_not_told_which_draw_is_true():
    system = db.System(db.Gamma(np.array([0.5, 2.0]), 0.5), 20)
    case = Case.of(system, COSTS, None)
    assert np.array_equal(*(RULE.bind(case.take(np.array([draw]))).table for draw in (0, 1)))


def test_a_unit_of_unknown_age_is_not_taken_for_a_fast_one():
    system = replace(SYSTEM, unit_cv=0.3)
    data = record(pd.to_datetime(["2020-01-01", "2020-01-04"]), [8.0, 11.0])
    adviser, state = Adviser(Case.of(system, COSTS, None), RULE), next(unit_states(system, db.read(data)))
    assert np.isnan(state.age)
    assert adviser.decision(state, {}).wait == pytest.approx(adviser.decision(state).wait, rel=0.2)


@pytest.mark.parametrize("kind", [db.AdaptivePolicy, db.HalfLifePolicy])
def test_crossed_gaps_are_refused(kind):
    with pytest.raises(db.DegbayesError, match="shortest, 5, is more than longest, 2"):
        kind(shortest=5, longest=2)


def test_the_search_stops_short_of_replacing_every_new_unit_unseen():
    """One new unit in fifty starts within a step of the threshold, so the first gap is tiny."""
    system = db.System(db.Wiener(1, 0.5), 10, origin_sd=4.5, unit_cv=1.0, measurement_sd=0.3)
    costs = db.Costs(inspection=2, preventive=100, corrective=1000)
    best = db.optimize(system, db.AdaptivePolicy(), costs)
    chance, shortest = best.policy.failure_chance, best.policy.shortest
    new = record([5.0], [6.0]).assign(event="replace")
    assert db.decide(system, new, best.policy)["action"].tolist() == ["inspect"]
    assert not any("edge" in warning for warning in db.optimize(system, db.AdaptivePolicy(1e-4), costs).warnings)
    others = [db.AdaptivePolicy(chance * by, shortest * more) for by in (0.5, 1, 2) for more in (0.3, 1, 3)]
    rates = [db.evaluate(system, other, costs, error=0.01).cost_rate.mean for other in others]
    assert best.cost_rate.mean < 1.02 * min(rates) < max(rates) / 10
