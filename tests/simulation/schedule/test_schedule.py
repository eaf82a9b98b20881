"""Schedules for stated systems, whose costs are worked out here by quadrature."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammainc
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app

SYSTEM, AGE = db.System(db.Gamma(drift=1, sigma=0.5), threshold=12), db.AgePolicy(age=9)
COSTS, WINDOWS, UNTIL = db.Costs(preventive=100, corrective=600), [1, 2.5, 4], 6
LEVELS, GRID = [8.0, 7.4, 7.0, 6.1, 4.5, 0.5], np.arange(20001) / 500


def fleet(levels=LEVELS, **columns):
    return pd.DataFrame({"unit": [f"U{at}" for at in range(len(levels))], "time": 7, "value": levels, **columns})


def scheduled(data=None, system=SYSTEM, policy=AGE, costs=COSTS, **keys):
    data = fleet() if data is None else data
    return db.schedule(system, data, policy, costs, **{"windows": WINDOWS, "until": UNTIL} | keys)


def survival(level, since=0.0):
    return gammainc(4 * (GRID + since) + 1e-300, 4 * (12 - level))


def extra_costs(alive, rate, discount=0.0, downtime=0.0, preventive=100, corrective=600):
    """In each window, and if left out."""
    worth = np.exp(-discount * GRID)
    failures = np.cumsum(np.diff(1 - alive, prepend=0) * worth)
    running = cumulative_trapezoid(
        worth * (downtime * (1 - alive) - rate * (1 if downtime else alive)), GRID, initial=0
    )
    cost = preventive * worth * alive + corrective * failures + running
    return np.append(np.interp(WINDOWS, GRID, cost), cost[GRID >= UNTIL].min()) - cost.min()


def least(curves, found, slots, setup=0.0, discount=0.0, **keys):
    cost = np.array([extra_costs(curve, found.cost_rate, discount, **keys) for curve in curves])
    ways = np.array(list(itertools.product(range(4), repeat=len(cost))))
    loads = (ways[..., None] == np.arange(3)).sum(axis=1)
    totals = cost[np.arange(len(cost)), ways].sum(axis=1) + (loads > 0) @ (
        setup * np.exp(-discount * np.array(WINDOWS))
    )
    return totals[(loads <= slots).all(axis=1)].min()


@pytest.mark.parametrize(
    ("keys", "slots", "discount"),
    [
        ({}, 9, 0),
        ({"capacity": 1}, 1, 0),
        ({"budget": [130, 340, 229], "setup": 30}, [1, 3, 1], 0),
        ({"capacity": [2, 3, 0], "setup": 60}, [2, 3, 0], 0.1),
    ],
)
def test_the_schedule_is_the_cheapest_of_all(keys, slots, discount):
    found = scheduled(costs=db.Costs(preventive=100, corrective=600, discount=discount), **keys)
    expected = least(map(survival, LEVELS), found, slots, keys.get("setup", 0), discount)
    assert found.extra_cost == pytest.approx(expected, rel=2e-3, abs=0.02)
    assert (found.windows["spend"] <= keys.get("budget", np.inf)).all()
    assert found.gap <= 1e-3


def test_what_a_manager_asks():
    found, curves = scheduled(capacity=1, budget=190, within=3), [survival(level) for level in LEVELS]
    by_risk = [0, 1, 2, 3, 3, 3]
    cost = sum(extra_costs(curve, found.cost_rate)[at] for curve, at in zip(curves, by_risk, strict=True))
    assert found.ranking.extra_cost == pytest.approx(cost, rel=1e-3)
    for outcome, places in ((found.ranking, by_risk), (found, found.units["window"].fillna(3))):
        failures = (1 - np.interp([*WINDOWS, UNTIL][at], GRID, curve) for curve, at in zip(curves, places, strict=True))
        assert outcome.failures == pytest.approx(sum(failures), rel=1e-3)
    assert found.slot_saving == found.budget_saving == 0  # Each limit binds alone.
    assert found.unplaced["reason"].tolist() == ["no room"] * 2
    assert found.unplaced["failure_chance"].is_monotonic_decreasing
    savings = [least(curves, found, 1) - least(curves, found, 1 + more) for more in np.eye(3)]
    assert scheduled(capacity=1).windows["slot_saving"].tolist() == pytest.approx(savings, rel=2e-3)
    assert scheduled(budget=190).windows["budget_saving"].tolist() == pytest.approx(savings, rel=2e-3)


def test_limits_that_bind_together_are_priced_together():
    found, curves = scheduled(capacity=1, budget=100), [survival(level) for level in LEVELS]
    (said,) = (warning for warning in found.warnings if "hold this schedule back" in warning)
    expected = least(curves, found, 1) - least(curves, found, 2)
    assert float(said.split()[-1].rstrip(".")) == pytest.approx(expected, rel=0.01)
    assert not any("hold this schedule back" in warning for warning in scheduled(budget=900).warnings)


def test_passing_over_the_unit_most_at_risk_is_pointed_out():
    found = scheduled(fleet([11.0, 9.5]), capacity=[1, 0, 0], within=1)
    assert found.unplaced["unit"].tolist() == ["U0"]
    assert any("get no window (U0)" in warning for warning in found.warnings)
    assert not any("get no window" in warning for warning in scheduled().warnings)


def test_units_have_lasted_until_today_unless_failures_are_hidden():
    curves = [survival(level, 3) for level in LEVELS]
    found = scheduled(as_of=10, capacity=2)
    assert found.extra_cost == pytest.approx(least([curve / curve[0] for curve in curves], found, 2), rel=2e-3)
    hidden = db.System(db.Gamma(drift=1, sigma=0.5), threshold=12, hidden_failures=True)
    costs = db.Costs(preventive=100, corrective=600, downtime=90)
    found = scheduled(None, hidden, AGE, costs, as_of=10, capacity=2)
    assert found.extra_cost == pytest.approx(least(curves, found, 2, downtime=90), rel=2e-3)


def test_chances_are_those_of_the_work_list_under_uncertainty():
    system = db.Model("gamma", drift=db.Prior(0.7, 1.4), sigma=0.5, origin=0, unit_cv=0.2).system(12, draws=64)
    found = scheduled(system=system, as_of=8, capacity=1)
    risks = db.decide(system, fleet(), AGE, at=[*WINDOWS, UNTIL], as_of=8).filter(like="risk_within").to_numpy()
    expected = risks[np.arange(len(LEVELS)), found.units["window"].fillna(3)]
    assert found.units["failure_chance"].to_numpy() == pytest.approx(expected, abs=3e-4)


def test_a_failed_unit_takes_no_slot():
    found = scheduled(fleet([13.0, *LEVELS]), capacity=1)
    assert found.units["failed"].tolist() == [True] + [False] * 6
    assert found.units["window"].isna()[0]
    assert (found.extra_cost, found.failures) == pytest.approx(
        (scheduled(capacity=1).extra_cost, scheduled(capacity=1).failures)
    )
    assert scheduled(fleet([13.0]), capacity=1, setup=5).extra_cost == 0


def test_a_count_is_split_over_windows_like_so_many_rows():
    system, rows = db.System(db.Weibull(shape=5, scale=12)), pd.DataFrame({"time": [8, 6], "status": "running"})
    counted = scheduled(db.read(failures=rows.assign(count=[7, 4])), system, capacity=3, setup=10)
    apart = scheduled(db.read(failures=rows.loc[rows.index.repeat([7, 4])]), system, capacity=3, setup=10)
    assert (counted.extra_cost, counted.ranking.extra_cost) == pytest.approx(
        (apart.extra_cost, apart.ranking.extra_cost)
    )
    assert counted.units.groupby("unit", sort=False)["count"].sum().tolist() == [7, 4]
    assert counted.windows["count"].tolist() == [3, 3, 3]


def test_each_unit_is_scheduled_at_its_own_prices():
    """The first two are equally worn and their costs have one sum, but only the first has much to lose by failing."""
    levels, prices, losses = [8.0, 8.0, 7.0], [20, 330, 100], [680, 370, 5000]
    data = db.read(fleet(levels, price=prices, loss=losses), value="value")
    found = scheduled(data, costs=db.Costs(preventive="price", corrective="loss")).units
    new, expected = survival(0)[:4501], []
    for level, price, loss in zip(levels, prices, losses, strict=True):
        rate = (price * new[-1] + loss * (1 - new[-1])) / np.trapezoid(new, GRID[:4501])
        expected.append(extra_costs(survival(level), rate, preventive=price, corrective=loss))
    assert found["window"].fillna(3).tolist() == np.argmin(expected, axis=1).tolist()
    assert found["window"][0] != found["window"][1]
    assert found["extra_cost"].tolist() == pytest.approx(np.min(expected, axis=1), abs=0.05)


def test_a_unit_in_a_fleet_of_mixed_costs_is_scheduled_as_it_is_alone():
    own = {"inspection": [1, 30], "preventive": [20, 330], "corrective": [680, 500], "downtime": [400, 0]}
    table = fleet([8.0, 7.0], **{f"{name}_cost": costs for name, costs in own.items()})
    asked = {"policy": db.PeriodicPolicy(3, 8), "durations": db.Durations(preventive=0.1, corrective=0.5)}
    costs = db.Costs(**{name: f"{name}_cost" for name in own}, discount=0.05)
    together = scheduled(db.read(table, value="value"), costs=costs, **asked).units
    for at in range(2):
        costs = db.Costs(**{name: values[at] for name, values in own.items()}, discount=0.05)
        alone = scheduled(fleet([8.0, 7.0]).iloc[[at]], costs=costs, **asked).units
        for column in ("time", "best_time", "extra_cost"):
            assert together[column][at] == pytest.approx(alone[column][0], rel=2e-3)


def test_whole_assets_are_scheduled():
    data = db.read(fleet(line=list("AABBCC")), asset="line", unit="unit")
    found, curves = scheduled(data, capacity=1), np.array([survival(level) for level in LEVELS])
    assert found.units["unit"].tolist() == list("ABC")
    assert found.extra_cost == pytest.approx(least(curves[::2] * curves[1::2], found, 1), rel=2e-3)
    new = survival(0)[:4501] ** 2
    assert found.cost_rate == pytest.approx((600 - 500 * new[-1]) / np.trapezoid(new, GRID[:4501]), rel=2e-3)


def test_units_that_may_never_fail_are_warned_of():
    process = db.Gamma(drift=3, sigma=1, trend="saturating", exponent=0.25)
    found = scheduled(fleet([9.0, 11.9]), db.System(process, threshold=12))
    assert np.isfinite(found.extra_cost)
    assert any("may never fail" in warning for warning in found.warnings)


def test_an_inspection_goes_in_the_last_window_before_it_is_due():
    data = fleet([0.5, 0.5, 0.5, 0.5, 8.0]).assign(time=[4.5, 6, 7, 2.5, 7])
    costs = db.Costs(preventive=100, corrective=600, inspection=1)
    found = scheduled(data, SYSTEM, db.PeriodicPolicy(interval=5, limit=9), costs, as_of=7)
    due = db.decide(SYSTEM, data, db.PeriodicPolicy(interval=5, limit=9), as_of=7)["due_in"]
    assert due.tolist() == [2.5, 4, 5, 0.5, 5]
    assert found.units["inspection_window"].fillna(-1).tolist() == [1, 2, 2, -1, -1]  # The last is replaced by then.
    assert found.units["inspect_first"].tolist() == [False, False, False, True, False]
    assert found.windows["inspections"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"windows": [1, 4, 3]}, "out of order: 3 follows 4"),
        ({"windows": []}, "no windows"),
        ({"windows": [1, "2026-01-01"]}, "mixes dates with times"),
        ({"windows": ["2026-01-01"], "until": "2026-02-01"}, "the readings have none"),
        ({"windows": ["soon"]}, "no date or time"),
        ({"until": 3}, "before the last window"),
        ({"capacity": [1, 2]}, "capacity is a list of 2, but windows is a list of 3"),
        ({"capacity": [1, 2, 1.5]}, "capacity for window 3"),
        ({"capacity": 0}, "no job can be done"),
        ({"budget": 120, "setup": 30}, "too small for any job.*130 with its setup"),
        ({"costs": db.Costs(corrective=5)}, "Give preventive"),
    ],
)
def test_bad_windows_are_refused(keys, message):
    with pytest.raises(db.DegbayesError, match=message):
        scheduled(**keys)


def test_a_dated_study_reaches_the_command_the_page_and_the_workbook(tmp_path):
    data = fleet([13.0, *LEVELS]).assign(time="2026-01-08", installed="2026-01-01")
    data.replace({"U1": "=<b>U1"}).to_csv(tmp_path / "wear.csv", index=False)
    (study := tmp_path / "study.toml").write_text(
        'data.file = "wear.csv"\nmodel = {process = "gamma", drift = 1, sigma = 0.5, origin = 0}\n'
        'system.threshold = 12\ncosts = {preventive = 100, corrective = 600}\npolicy = {kind = "age", age = 9}\n'
        "schedule = {windows = [2026-01-09, 2026-01-12], capacity = 2}"
    )
    result = json.loads(CliRunner().invoke(app, ["schedule", str(study), "--json"], catch_exceptions=False).stdout)
    assert [(window["time"], window["spend"]) for window in result["windows"]] == [(1, 200), (4, 200)]
    assert (result["until_date"], result["units"][0]["window"]) == ("2026-01-15", None)
    assert result["extra_cost"] == pytest.approx(scheduled(windows=[1, 4], until=7, capacity=2).extra_cost)
    late = CliRunner().invoke(app, ["schedule", str(study), "--as-of", "2026-01-10"])
    assert "2026-01-09 is before the as-of date" in late.stderr

    (plan := db.plan(study)).save(tmp_path / "out")
    assert plan.schedule.extra_cost == pytest.approx(result["extra_cost"])
    page = (tmp_path / "out/report.html").read_text()
    assert "Spend in each window" in page
    assert "<b>U1" not in page
    rows = pd.read_excel(tmp_path / "out/worklist.xlsx", "Schedule", engine="calamine")
    assert rows["action"].tolist() == ["replace now", *["replace"] * 4, "no window"]
    assert (rows["date"][1].day, rows["unit"][1]) == (9, "=<b>U1")
