"""Rules on recorded lives, against sums by hand and against the engine. All data are made up."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import degbayes as db

SYSTEM = db.System(db.Gamma(1, 0.6), 10, unit_cv=0.3)
COSTS = db.Costs(inspection=1, preventive=10, corrective=50, downtime=4, repair=3, monitoring=0.1)
TWO = pd.DataFrame({"unit": list("aaabbb"), "time": [0, 4, 8, 0, 10, 20], "value": [0, 4, 12, 0, 5, 11.0]})
"""Unit a reaches 10 at the age of 7, and unit b at 18⅓."""


def test_a_periodic_rule_reads_the_line_between_the_readings():
    result = db.replay(SYSTEM, TWO, db.PeriodicPolicy(4, 6), COSTS, current=db.FailurePolicy())
    assert result.rows[["age", "ended", "cost"]].to_numpy().tolist() == [[7, "failed", 51], [12, "replaced", 13]]
    assert result.rows["life_lost"].tolist() == approx([0, 19 / 3])
    assert (result.cost_rate.mean, result.inspections, result.failures) == approx((64 / 19, 4, 1))
    assert result.saving.mean == approx(100 / (7 + 55 / 3) - 64 / 19)


def test_a_hidden_failure_is_down_until_the_next_visit():
    system = db.System(SYSTEM.process, 10, hidden_failures=True)
    result = db.replay(system, TWO[:3], db.PeriodicPolicy(4, 6), COSTS, db.Durations(corrective=0.5))
    assert result.cost_rate.mean == approx((2 + 50 + 4 * 1.5) / 8.5)


def test_a_recorded_failure_ends_a_life_whatever_it_read():
    rows = pd.DataFrame({"unit": "a", "time": [0, 4, 9], "value": [0, 3, None], "event": ["", "", "failure"]})
    result = db.replay(SYSTEM, rows, db.PeriodicPolicy(2, 4), COSTS)
    assert (result.failures, result.inspections, result.rows["age"][0]) == (1, 4, 9)


def test_rows_with_counts_and_repeated_failures_are_whole_lives():
    system = db.System(db.Weibull(shape=2, scale=10))
    counted = pd.DataFrame({"time": [4, 12], "event": ["failure", "running"], "count": [2, 3]})
    assert db.replay(system, counted, db.AgePolicy(5), COSTS).cost_rate.mean == approx((100 + 30) / (8 + 15))
    repeated = pd.DataFrame({"unit": "a", "time": [4, 11, 14], "event": "failure"})
    assert db.replay(system, repeated, db.AgePolicy(5), COSTS).rows["age"].tolist() == [4, 5, 3]


@pytest.mark.parametrize(
    "policy",
    [
        db.AgePolicy(7),
        db.BlockPolicy(7),
        db.PeriodicPolicy(2, 7),
        db.AlertPolicy(8, delay=1),
        db.AdaptivePolicy(failure_chance=0.02, shortest=0.5),
        db.RepairCountPolicy(1),
    ],
    ids=lambda policy: policy.kind,
)
@pytest.mark.thorough
@pytest.mark.parametrize("watched", [5, 40])
def test_the_models_own_lives_cost_what_it_predicts(policy, watched):
    """Whether the records are whole, or stop so soon that the model has to finish them."""
    system = db.System(db.Gamma(1, 0.3), 10, unit_cv=0.3, repair={"reset": 4} if policy.kind == "repair_count" else {})
    rows = db.simulate(db.System(system.process, unit_cv=0.3), np.arange(0, watched + 0.1, 0.25), 300, seed=1)
    result = db.replay(system, rows, policy, COSTS)
    assert result.finished > 240 if watched == 5 or policy.kind == "repair_count" else result.finished < 3
    assert abs(result.cost_rate.mean - result.predicted.mean) < 3 * result.cost_rate.sd + 0.01 * result.predicted.mean


def test_an_open_rule_is_tuned_without_the_lives_that_it_runs_on():
    times = pd.DataFrame({"time": [1.0, 9, 10, 11, 12, 10, 9, 11], "event": "failure"})
    fit, costs = db.fit(db.Model("weibull"), times, draws=800), db.Costs(preventive=10, corrective=50)
    ages = db.replay(fit, times, db.AgePolicy(), costs).rows["age"]
    assert ages[4] > 1.15 * ages[[1, 2, 3]].max()  # Only its fold has not seen the early failure.
    assert db.replay(fit.system(), times, db.AgePolicy(), costs).rows["age"][1:].nunique() == 1


def test_lives_that_cannot_be_replayed_are_named():
    dated = TWO.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(TWO["time"], "D"), value=TWO["value"] + 1)
    with pytest.raises(db.DegbayesError, match="no life can be replayed"):
        db.replay(SYSTEM, dated, db.PeriodicPolicy(4, 6), COSTS)
    late = pd.DataFrame({"time": [4, 12, 9], "event": "failure", "entry": [0, 0, 3]})
    result = db.replay(db.System(db.Weibull(shape=2, scale=10)), late, db.AgePolicy(5), COSTS)
    assert result.lives == 2
    assert "Some lives (1) are left out" in result.warnings[0]
