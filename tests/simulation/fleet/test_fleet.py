import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from python_calamine import CalamineWorkbook
from scipy import stats
from scipy.optimize import brentq
from scipy.special import gammainc

import degbayes as db
from degbayes.report import workbook

COSTS = db.Costs(inspection=1, preventive=10, corrective=50)
SYSTEM = db.System(db.Gamma(shape=0.1, rate=1), 12)
DATED = pd.DataFrame(
    [
        ("fresh", "2024-01-01", "2024-03-01", 2.0),
        ("=1+1", "2024-01-01", "2024-02-10", 9.0),
        ("failed", "2024-01-01", "2024-02-20", 12.5),
    ],
    columns=["unit", "installed", "date", "value"],
)


@pytest.mark.parametrize("hidden", [False, True])
def test_risk_counts_from_the_as_of_date(hidden):
    system = db.System(SYSTEM.process, 12, hidden_failures=hidden)
    found = db.decide(system, DATED, db.PeriodicPolicy(15, 10), within=10, capacity=2)
    assert found["risk"][1] == approx(1 - gammainc(3, 3) / (1 if hidden else gammainc(2, 3)), abs=1e-5)
    assert found["rank"].tolist() == [3, 2, 1]
    assert found["scheduled"].tolist() == found["overdue"].tolist() == [False, True, True]
    assert found["due"].tolist() == ["2024-03-16", "2024-02-25", "2024-02-20"]


def test_a_unit_that_would_fail_before_its_inspection_is_flagged():
    assert db.decide(SYSTEM, DATED, db.PeriodicPolicy(60, 10))["late"].tolist() == [False, True, False]


def test_the_forecast_of_new_units_is_the_renewal_function():
    data = pd.DataFrame({"unit": range(50), "time": 0, "value": 0.0})
    system = db.System(db.Wiener(1, 1), 10)
    found = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=25, current=db.AgePolicy(0.99))
    # The n-th failure is the passage of n times the threshold.
    renewals = sum(1 - db.life(db.System(db.Wiener(1, 1), 10 * n)).reliability(25).mean for n in range(1, 9))
    assert found.failures.mean == approx(50 * renewals, abs=4 * found.failures.error)
    assert found.cost.mean == approx(50 * found.failures.mean)
    assert found.current.replacements.mean == 50 * 25


def test_units_share_each_draw_so_the_fleets_interval_stays_wide():
    data = pd.DataFrame({"unit": range(400), "time": 0, "value": 0.0})
    system = db.System(db.Gamma(np.array([1.0, 2.0] * 50), 0.1), 10)
    found = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=23).failures
    assert (found.low, found.high) == (800, 1600)


def test_the_workbook_holds_text_dates_and_no_formula():
    content = workbook.as_workbook(db.decide(SYSTEM, DATED, db.PeriodicPolicy(15, 10)))
    header, _, row, _ = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0).to_python()
    assert row[header.index("unit")] == "=1+1"
    assert str(row[header.index("due")]).startswith("2024-02-25")


def assert_counts_failures(forecast, chances):
    """`chances` is (draw, unit). Given the draw the units are independent, so their count is nearly normal."""
    mean, sd = chances.sum(axis=1), (chances * (1 - chances)).sum(axis=1) ** 0.5
    ends = [brentq(lambda n, p=p: stats.norm.cdf(n, mean, sd).mean() - p, 0, 1e3) for p in (0.05, 0.95)]
    assert forecast.failures.mean == approx(mean.mean(), rel=0.03)
    assert [forecast.failures.low, forecast.failures.high] == approx(ends, abs=0.1 * (ends[1] - ends[0]))


def test_running_units_are_independent_within_a_draw_and_past_failures_are_history():
    drift, ages = np.exp(0.05 * np.random.default_rng(0).normal(size=(500, 1))), np.linspace(6, 10, 200)
    data = pd.DataFrame(
        {"unit": range(240), "time": [*ages, *ages[:40]], "event": ["running"] * 200 + ["failure"] * 40}
    )
    system, life = db.System(db.Wiener(drift[:, 0], 0.5), 10), stats.invgauss(0.025 / drift, scale=400)
    forecast = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=0.5, seed=1)
    assert_counts_failures(forecast, 1 - life.sf(ages + 0.5) / life.sf(ages))
    assert forecast.replacements.mean == forecast.failures.mean
    assert "history" in forecast.warnings[-1]


def test_noisy_readings_are_independent_within_a_draw():
    drift = np.exp(0.05 * np.random.default_rng(0).normal(size=(500, 1)))
    data = pd.DataFrame({"unit": range(200), "time": 5, "value": 5.0})
    system = db.System(db.Wiener(drift[:, 0], 0.3), 10, measurement_sd=1)
    levels = (
        5 * drift + 0.45 / 1.45 * (5 - 5 * drift) + (0.45 / 1.45) ** 0.5 * stats.norm.ppf(np.arange(0.5, 200) / 200)
    )
    chance = stats.invgauss(0.09 / (drift * (10 - levels)), scale=(10 - levels) ** 2 / 0.09).cdf(4.5).mean(axis=1)
    forecast = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=4.5, seed=1)
    assert_counts_failures(forecast, np.tile(chance[:, None], 200))


def test_a_last_failure_is_work_only_where_the_table_shows_repairs():
    lives = pd.DataFrame({"unit": range(20), "time": np.arange(100, 120), "event": "failure"})
    assert db.decide(SYSTEM, lives, db.FailurePolicy()).empty
    assert db.forecast(SYSTEM, lives, db.FailurePolicy(), COSTS, horizon=10).cost.high == 0
    lives.loc[20] = (19, 200, "failure")
    assert db.decide(SYSTEM, lives, db.FailurePolicy())["failed"].tolist() == [True] * 20
