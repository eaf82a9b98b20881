"""The rule that a plan recommends."""

from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, special

import degbayes as db
from degbayes.report import text
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.recommend import _verdict
from degbayes.simulation.optimize.rounding import steps_for

GAMMA = {"process": "gamma", "drift": 1, "sigma": 1, "origin": 0, "threshold": 12}
COSTS = {"preventive": 10, "corrective": 50}
HIDDEN = GAMMA | COSTS | {"hidden_failures": True, "inspection": 2, "downtime": 5}
SLOW = GAMMA | COSTS | {"drift": 0.01, "sigma": 0.1}
DATED = pd.DataFrame({"unit": list("AABB"), "date": ["2020-01-01", "2020-07-01"] * 2, "value": [0, 1.5, 0, 2.5]})


def has_digits(value, digits=2):
    return float(f"{value:.{digits}g}") == value


def age_cost(age):
    return (50 - 40 * special.gammainc(age, 12)) / integrate.quad(lambda time: special.gammainc(time, 12), 0, age)[0]


def test_the_cost_of_rounding_is_the_renewal_formulas():
    plan = db.plan(**GAMMA | COSTS, policy="age", current={"kind": "age", "age": 3})
    chosen, exact = plan.recommended, plan.optimum.policy.age
    assert (chosen.policy.age, has_digits(exact, 4)) == (7.3, False)
    assert chosen.extra_cost == approx(age_cost(7.3) - age_cost(exact), abs=2e-5)
    assert chosen.saving.mean == approx(age_cost(3) - age_cost(7.3), rel=1e-4)
    assert plan.result["optimize"]["policy"]["age"] == exact


@pytest.mark.parametrize("interval", [3.14, [0.125, 3.14, 77.7]])
def test_stated_and_listed_settings_are_kept(interval):
    policy = db.plan(**HIDDEN, policy={"kind": "periodic", "interval": interval}).recommended.policy
    assert policy.interval == 3.14
    assert has_digits(policy.limit)


def test_a_range_is_kept_to():
    assert db.plan(**GAMMA | COSTS, policy=db.AgePolicy((7.04, 7.26))).recommended.policy.age == 7.2
    assert db.plan(**GAMMA | COSTS, policy=db.AgePolicy((7.21, 7.267))).recommended.policy.age == 7.26


@pytest.mark.parametrize("floor", [0.995, 0.999])
def test_a_floor_that_binds_still_holds(floor):
    plan = db.plan(**HIDDEN, policy="periodic", min_availability=floor)
    assert plan.optimum.availability.mean == approx(floor, abs=2e-5)
    again = db.evaluate(plan.system, plan.recommended.policy, plan.study.costs)
    assert again.availability.mean >= floor
    assert again.cost_rate.mean <= 1.005 * plan.optimum.cost_rate.mean
    assert has_digits(again.policy.interval, 3) and has_digits(again.policy.limit, 3)


def test_only_the_setting_that_needs_them_gets_more_digits():
    chosen = db.plan(**HIDDEN | {"origin": 1000, "threshold": 1012}, policy="periodic").recommended
    assert has_digits(chosen.policy.interval)
    assert has_digits(chosen.policy.limit, 5) and 1000 < chosen.policy.limit < 1012
    assert "No rounder settings" in chosen.verdict


@pytest.fixture
def solved_kinds(monkeypatch):
    """Only the kinds that a solver costs, so that the margins are exact."""
    monkeypatch.setattr(db.AdaptivePolicy, "by_default", False)


def test_a_simulated_rule_is_rounded_and_still_holds_on_fresh_random_numbers():
    plan = db.plan(**GAMMA | COSTS, inspection=0.5, unit_cv=0.4, policy={"kind": "adaptive", "shortest": [0.55, 1.15]})
    chosen = plan.recommended.policy
    assert has_digits(chosen.failure_chance) and chosen.shortest in (0.55, 1.15)
    fresh = [
        db.evaluate(plan.system, p, plan.study.costs, seed=7).cost_rate.mean for p in (chosen, plan.optimum.policy)
    ]
    assert fresh[0] <= 1.005 * fresh[1]
    other = replace(plan.recommended, policy=replace(chosen, shortest=2))
    assert "adds 0.40% to the cost (simulated, to about ±0.1%)" in _verdict(
        other, plan.optimum, Objective(), 0.004, True
    )


def test_the_simpler_kind_wins_and_a_beaten_table_is_not_offered(solved_kinds):
    plan = db.plan(**GAMMA | COSTS, inspection=0.95)
    costs = {e.policy.kind: e.cost_rate.mean for e in (plan.optimum, *plan.optimum.alternatives)}
    assert plan.optimum.policy.kind in ("sequential", "optimal")
    simplest = next(kind for kind in ("age", "periodic", "sequential") if costs[kind] <= 1.004 * min(costs.values()))
    assert plan.recommended.policy.kind == simplest
    dear = db.plan(**GAMMA | COSTS, inspection=9)
    assert "optimal" in [other.policy.kind for other in dear.optimum.alternatives]
    assert "optimal" not in "\n".join(map(str, text.optimum(dear.result["recommended"])))


def test_a_stated_table_kind_gets_few_round_rows():
    plan = db.plan(**GAMMA | COSTS, inspection=0.3, policy="optimal")
    table = plan.recommended.policy
    assert len(table.gaps) <= 8 < len(plan.optimum.policy.gaps)
    assert all(map(has_digits, (*table.gaps, *table.levels, table.limit)))
    assert db.evaluate(plan.system, table, plan.study.costs).cost_rate.mean <= 1.005 * plan.optimum.cost_rate.mean


def test_an_age_beyond_nearly_every_life_is_running_to_failure():
    asked = GAMMA | {"preventive": 43.5, "corrective": 50}
    stated = db.plan(**asked, policy="age")
    assert 15 < stated.optimum.policy.age < np.inf == stated.recommended.policy.age
    assert db.plan(**asked).recommended.policy.kind == "failure"
    assert "runs them to failure" in db.plan(**asked, policy=db.AgePolicy(25)).recommended.verdict


@pytest.mark.parametrize(("policy", "disguised"), [(db.PeriodicPolicy(7, 1), True), (db.PeriodicPolicy(3, 8), False)])
def test_a_disguised_age_rule_is_called_one(policy, disguised):
    chosen = db.plan(**GAMMA | COSTS, inspection=1, policy=policy).recommended
    assert chosen.policy == policy
    assert ("an age rule: replace at age 7 units of time." in chosen.verdict) == disguised


def test_with_dates_everything_follows_a_rule_in_calendar_units():
    plan = db.plan(DATED, **SLOW, starts_new=True, policy="age")
    assert plan.recommended.policy == plan.forecast.policy == db.AgePolicy(730.5) != plan.optimum.policy
    assert plan.worklist["when"].tolist() == approx([730.5 - 182] * 2)
    assert "<h1>Replace each unit at age 2 years," in unescape(plan.html())
    assert "Replace each unit at age 2 years," in list(text.plan(plan.result))[2]


def test_an_age_rule_is_not_recommended_for_units_of_unknown_age(solved_kinds):
    known, unknown = (db.plan(DATED, **SLOW, inspection=1.56, starts_new=new) for new in (True, False))
    assert known.optimum.policy.inspects
    assert (known.recommended.policy.kind, unknown.recommended.policy.inspects) == ("age", True)
    assert "simpler rule" in known.recommended.verdict


@pytest.mark.parametrize(
    ("days", "steps"), [(982, [365.25, 30.4375]), (100, [30.4375, 7]), (12, [7, 1]), (2.3, [1, 0.1]), (0.3, [0.01])]
)
def test_calendar_steps(days, steps):
    assert steps_for(days, dated=True, fine=False) == approx(steps)
