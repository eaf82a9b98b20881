"""What a plan shows a manager and an inspector: the replay, a fixed rule, and each unit's readings and rates."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support import levels, table

import degbayes as db
from degbayes.display import span
from degbayes.report import text
from degbayes.report.text.work import by_dates
from degbayes.report.workbook import as_workbook

LIVES = pd.DataFrame({"time": np.linspace(20, 180, 24), "event": "failure"})
AGE = {"policy": db.AgePolicy(40), "preventive": 1, "corrective": 10}


def test_the_replay_counts_what_the_records_show():
    made = db.plan(LIVES, model=db.Model("weibull", shape=2.5, scale=110), current=db.AgePolicy(70), **AGE)
    failures = [np.sum(LIVES["time"] < age) for age in (40, 70)]
    costs = [(24 + 9 * n) / np.minimum(LIVES["time"], age).sum() for n, age in zip(failures, (40, 70), strict=True)]
    assert made.result["replay"]["summary"] == (
        f"On your 24 recorded lives this rule would have had {failures[0]} failures instead of {failures[1]}, and "
        f"cost {1 - costs[0] / costs[1]:.0%} less than today's policy."
    )
    assert not made.replay.contradicts


@pytest.mark.parametrize(("scale", "advice"), [(2000, "Budget for the higher"), (20, "too cautious")])
def test_records_that_contradict_the_promise_lead_the_plan(scale, advice):
    made = db.plan(pd.concat([LIVES] * 3), model=db.Model("weibull", shape=2.5, scale=scale), **AGE)
    first = next(line for line in text.one_screen(made.result, "", True) if line and not line.startswith("Do not rely"))
    assert first.startswith("Your own records contradict")
    assert advice in made.result["replay"]["contradiction"]


def test_two_lives_are_too_few_to_replay():
    assert db.plan(LIVES[:2], model=db.Model("weibull", shape=2.5, scale=110), **AGE).replay is None


@pytest.mark.thorough
def test_an_adaptive_rule_leads_with_dates_beside_the_best_fixed_one():
    rows = table([2, 4], levels("gamma", [2, 4], np.geomspace(0.5, 2, 6), sigma=0.2))
    model = db.Model("gamma", drift=1, sigma=0.2, origin=0, unit_cv=0.5)
    made = db.plan(rows, model=model, threshold=20, inspection=5, preventive=50, corrective=1000)
    assert made.recommended.policy.kind == "adaptive"
    first = made.worklist.nsmallest(1, "due_in").iloc[0]
    assert f"First: {first['action']} unit {first['unit']} in" in by_dates(made.result)
    best = db.optimize(made.system, db.PeriodicPolicy(), made.case.costs).cost_rate.mean
    assert made.result["recommended"]["fixed"]["extra_cost"] == approx(best - made.recommended.cost_rate.mean, rel=0.1)


def test_a_rate_of_wear_is_the_slope_of_the_mean():
    drift = np.linspace(0.5, 1.5, 1001)
    system = db.System(db.Gamma(drift, 0.5, trend="power", exponent=2, reference_time=10), threshold=80, origin=100)
    rows = pd.DataFrame({"unit": "A", "time": [4, 8], "value": [98.5, 93.0]})
    work = db.decide(system, rows, db.FailurePolicy()).iloc[0]
    assert (work["reading"], work["reading_time"]) == (93, 8)
    slopes = np.quantile(drift, [0.05, 0.5, 0.95]) * 2 * 8 / 10
    assert work[["wear_rate_low", "wear_rate_median", "wear_rate_high"]].tolist() == approx(slopes, rel=0.025)


@pytest.fixture(scope="module")
def walls():
    rows = pd.DataFrame({"CML": list("AAABB"), "Installed": "2000-01-01", "Nominal": 10.0, "Minimum": 4.0})
    rows["Date"] = ["2008-01-01", "2012-01-01", "2016-01-01", "2012-01-01", "2016-01-01"]
    rows["Thickness (mm)"] = [9.0, 8.6, 7.4, 9.5, 9.6]
    model = db.Model("wiener", drift=0.15 / 365.25, sigma=0.01, origin="Nominal")
    costs = {"inspection": 1, "preventive": 10, "corrective": 100}
    return db.plan(rows, model=model, threshold="Minimum", policy=db.PeriodicPolicy(3652, 0.7), **costs)


def test_api_570_by_hand(walls):
    work = walls.worklist.set_index("unit")
    rates = work.loc["A", ["api_long_term_rate", "api_short_term_rate", "wear_rate_median"]] * 365.25
    assert rates.tolist() == approx([1.6 / 8, 1.2 / 4, 0.15])
    assert work.loc["A", "api_remaining_life"] / 365.25 == approx(3.4 / 0.3)
    assert work["api_next"].to_dict() == {"A": "2021-08-31", "B": "2025-12-31"}
    assert work.loc["B", "api_remaining_life"] == np.inf


def test_the_first_sheet_is_in_handy_units(walls):
    sheets = pd.read_excel(io.BytesIO(as_workbook(walls.worklist)), None, engine="calamine")
    first = sheets["Work list"].set_index("unit").loc["A"]
    assert (first["last reading"], first["read on"]) == (7.4, pd.Timestamp("2016-01-01"))
    assert first["API 570 short-term rate (mm a year)"] == approx(0.3)
    assert first["API 570 remaining life (years)"] == approx(3.4 / 0.3)
    assert sheets["Details"].set_index("unit").loc["A", "age (years)"] == approx(16)


def test_times_are_said_plainly(walls):
    assert walls.result["recommended"]["rule"].startswith("Inspect every 10 years.")
    assert span(3650 + 30, "days") == "10.08 years"
    assert db.PeriodicPolicy(2, 8).describe().startswith("Inspect every 2 units of time.")
    assert "Replace an asset once any of its readings reaches 8" in db.PeriodicPolicy(2, 8).in_words("", "", "asset")


def test_the_workbook_says_why_a_doubtful_reading_has_its_risk():
    rows = pd.DataFrame({"unit": list("AAABBB"), "time": [1, 2, 3] * 2, "value": [1, 2, 30, 1, 2, 3]})
    system = db.System(db.Wiener(1, 0.2), threshold=12, outliers=0.05)
    work = db.decide(system, rows, db.AgePolicy(9), at=[2])
    first, details = pd.read_excel(io.BytesIO(as_workbook(work)), None, engine="calamine").values()
    assert first["unit"].tolist() == ["A", "B"]
    assert "in doubt, and the risk takes it as real" in first["note"][0] and pd.isna(first["note"][1])
    assert {"time since last record", "likely to fail before its action"} <= set(details)
    assert "chance of failing, from last record, within 2" in details
    assert not {"when", "late", "elapsed", "time"} & set(details)


def test_failures_that_the_model_foresees_are_not_told_as_history():
    lives = pd.concat([LIVES, pd.DataFrame({"time": np.linspace(1, 30, 60), "event": "running"})])
    summary = db.plan(lives, model=db.Model("weibull", shape=2.5, scale=110), **AGE).result["replay"]["summary"]
    assert summary.startswith("A forecast, not history: by the end of your 84 lives this rule would have ")
