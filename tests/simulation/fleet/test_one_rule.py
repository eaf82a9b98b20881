"""`decide`, `forecast` and `follow` ask the same rule, with the same memory."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import degbayes as db
from degbayes.simulation.policies import POLICIES

COSTS = db.Costs(inspection=1, repair=4, preventive=50, corrective=300)
SETTINGS = {"age": 8, "repairs": 3, "interval": 2, "limit": 7, "longest": 4, "shortest": 1, "ramp": 8, "delay": 0.5}
SETTINGS |= {"failure_chance": 0.01}
STEADY = db.System(db.Gamma(1, 0.05), 12, repair=db.Repair(efficiency=0.5))
UNITS = {
    "young": [(2, 2.0, "")],
    "worn": [(4, 4.0, ""), (7.5, 7.5, "")],
    "worn out": [(6, 6.0, ""), (10, 10.5, "")],
    "repaired": [(2, 2.0, ""), (4, 4.0, "repair"), (6, 4.0, "")],
    "just repaired": [(6, 6.0, "repair"), (6, 3.0, "")],
    "renewed": [(9, 9.0, "replace")],
    "failed": [(9, 12.5, "")],
}


def example(kind):
    return POLICIES[kind](
        **{name: SETTINGS[name] for name in vars(POLICIES[kind]()) if name in SETTINGS}
        if kind != "optimal"
        else {"shortest": 1}
    )


def readings(rows):
    return pd.DataFrame(rows, columns=["time", "value", "event"])


def booked(system, data, policy, horizon):
    forecast = db.forecast(system, data, policy, COSTS, horizon=horizon, seed=1)
    return {
        "inspect": forecast.inspections.median,
        "repair": forecast.repairs.median,
        "replace": forecast.replacements.median,
    }


@pytest.mark.parametrize("kind", POLICIES)
def test_the_forecast_first_books_what_decide_advises(kind):
    policy = db.evaluate(STEADY, example(kind), COSTS, error=0.05).policy if kind == "optimal" else example(kind)
    for name, rows in UNITS.items():
        advice = db.decide(STEADY, data := readings(rows), policy, COSTS).iloc[0]
        when = min(advice["when"], 1.0 if advice["action"] == "keep" else np.inf)
        assert not (when and any(booked(STEADY, data, policy, 0.999 * when).values())), name
        assert advice["action"] == "keep" or booked(STEADY, data, policy, when + 1e-6)[advice["action"]] == 1, name


@pytest.mark.parametrize("kind", [kind for kind, policy in POLICIES.items() if policy.inspects])
def test_follow_does_what_decide_advises(kind):
    system = db.System(db.Wiener(1, 0.4), 12, repair=db.Repair(factor=0.9), unit_cv=0.2, measurement_sd=0.1)
    life, rows = db.follow(system, example(kind), COSTS, seed=2), [(0, 0.0, "replace")]
    for step, next_age in zip(life.dropna(subset="reading").itertuples(), life["age"].shift(-1), strict=False):
        rows.append((step.age, step.reading, ""))
        advice = db.decide(system, readings(rows), example(kind), COSTS).iloc[0]
        assert (advice["action"], advice["when"]) == (step.action, approx(step.when))
        if step.action == "repair":
            rows[-1] = (step.age, step.reading, "repair")
        elif step.when:
            assert next_age == approx(step.age + step.when)
    assert len(rows) > 2


@pytest.mark.parametrize(("failures", "action"), [(3, "repair"), (4, "replace")])
def test_a_units_failures_so_far_are_remembered(failures, action):
    data = pd.DataFrame({"unit": "a", "time": 12.0 * np.arange(1, failures + 1), "event": "failure"})
    system, policy = db.System(db.Gamma(1, 0.05), 12), db.RepairCountPolicy(3)
    assert db.decide(system, data, policy)["action"].tolist() == [action]
    assert booked(system, data, policy, 1) == {"inspect": 0, "repair": 0, "replace": 0} | {action: 1}
    data.loc[failures] = ("a", 12.0 * failures + 11, "running")
    assert booked(system, data, policy, 3) == {"inspect": 0, "repair": 0, "replace": 1}


def test_a_failed_unit_keeps_the_speed_that_its_repairs_gave_it():
    data = pd.DataFrame({"unit": "a", "time": [12, 18, 21], "event": "failure"})
    system = db.System(db.Gamma(1, 0.02), 12, repair=db.Repair(factor=2))
    failures = [db.forecast(system, data, db.RepairCountPolicy(3), COSTS, horizon=h).failures.mean for h in (1.4, 1.6)]
    assert failures == [0, 1]  # After a third repair it wears 8 times as fast.


def test_the_predictive_policy_remembers_a_units_speed():
    """At a fifth of the usual speed, this unit has 15 more to go. A usual one at its level would have 3."""
    system, ages = db.System(db.Wiener(1, 0.02), 12, unit_cv=0.8), np.arange(5, 50, 5)
    forecast = db.forecast(system, readings([(a, a / 5, "") for a in ages]), db.PredictivePolicy(5), COSTS, horizon=11)
    assert (forecast.inspections.mean, forecast.replacements.mean) == (2, 0)


def test_a_schedule_runs_on_through_replacements():
    data, policy = readings([(14, 4.0, "replace"), (17, 2.0, "")]), db.BlockPolicy(12)
    advice = db.decide(STEADY, data, policy).iloc[0]
    assert (advice["action"], advice["when"]) == ("replace", approx(7))
    assert [booked(STEADY, data, policy, horizon)["replace"] for horizon in (6.99, 7)] == [0, 1]
    with pytest.raises(db.DegbayesError, match="block policy makes no inspections"):
        db.follow(STEADY, policy)
