"""The monthly routine: older plans, what changed, and the scores of the older forecasts."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support import levels, table
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app

GAMMA = db.Model("gamma", drift=1, sigma=0.5, origin=0)
WEIBULL = db.Model("weibull", shape=2, scale=100)
RULE = {"policy": db.PeriodicPolicy(1, 9), "threshold": 12, "inspection": 1, "preventive": 10, "corrective": 100}
WEAR = levels("gamma", np.arange(1, 7), np.ones(25))
OLD = table([1, 2, 3, 4], WEAR[:, :4])


def wear_plan(rows, **keys):
    return db.plan(rows, model=GAMMA, **RULE | keys)


def life_plan(rows, model=WEIBULL, **keys):
    return db.plan(rows, model=model, policy=db.AgePolicy(90), preventive=1, corrective=5, **keys)


def later(factor):
    """Two more readings of each unit, whose wear since the fourth is multiplied."""
    return table(np.arange(1, 7), np.where(np.arange(6) > 3, WEAR[:, [3]] + factor * (WEAR - WEAR[:, [3]]), WEAR))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    wear_plan(OLD).save(folder := tmp_path_factory.mktemp("first"), report=False)
    return folder


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first, tmp_path / "plan")


def test_new_readings_are_scored_from_each_units_last_old_one(first):
    since = wear_plan(later(1)).since(first)
    gains = WEAR[:, 4:] - WEAR[:, [3]]
    chances = stats.gamma.cdf(gains, [4, 8], scale=0.25)
    assert since["readings"]["count"] == 50
    assert since["readings"]["coverage"] == approx(np.mean(abs(chances - 0.5) < 0.45), abs=0.021)
    speed = since["readings"]["speed"]
    assert speed["mean"] == approx(gains[:, 1].mean() / 2, rel=0.01)
    assert speed["high"] - speed["low"] == approx(2 * 1.645 * 0.5 / 50**0.5 * max(speed["mean"], 1), rel=0.1)
    assert not since["alarm"]


@pytest.mark.parametrize(("factor", "rings"), [(2, True), (0.9, False)])
def test_the_alarm_rings_for_faster_wear(first, factor, rings):
    since = wear_plan(later(factor)).since(first)
    assert since["readings"]["speed"]["low"] < factor < since["readings"]["speed"]["high"]
    assert (since["alarm"], "wear" in since["beyond_chance"]) == (rings, rings)


def test_readings_that_scatter_ring_too(first):
    since = wear_plan(later(np.resize([0.2, 1.8], (25, 1)))).since(first)
    assert since["beyond_chance"] == ["scatter"]


def test_changes_say_why(folder):
    news = [("u0", 5, 9.5, ""), ("u1", 5, np.nan, "failure"), ("u2", 5, 6.0, "replace"), ("new", 1, 1.0, "")]
    rows = pd.concat([OLD, pd.DataFrame(news, columns=["unit", "time", "value", "event"])])
    since = (made := wear_plan(rows)).since(folder)
    why = {change["unit"]: (change["before"], change["action"], change["why"]) for change in since["changes"]}
    assert why == {
        "u0": ("inspect", "replace", f"It now reads 9.5, and was {WEAR[0, 3]:.4g}."),
        "u1": ("inspect", "replace", "It has failed."),
    }
    assert (since["added"], since["failures"]["seen"], since["alarm"]) == (["new"], 1, True)
    with pytest.warns(UserWarning, match="Alarm"):
        made.save(folder, report=False)
    done = pd.DataFrame([("u0", 5.5, np.nan, "replace")], columns=rows.columns)
    since = wear_plan(pd.concat([rows, done])).since(folder)
    assert [(change["unit"], change["why"]) for change in since["changes"]] == [("u0", "It was replaced.")]
    assert since["still_due"] == ["u1"]


def test_another_rule_on_the_same_data_scores_nothing(first):
    since = wear_plan(OLD, policy=db.PeriodicPolicy(1, 4.5)).since(first)
    assert (since["readings"]["count"], since["alarm"], since["rule_changed"]) == (0, False, True)
    assert {change["unit"] for change in since["changes"]} == {f"u{k}" for k in np.flatnonzero(WEAR[:, 3] >= 4.5)}


def test_a_changed_rule_says_what_the_old_one_would_cost(first):
    old, new = wear_plan(OLD), wear_plan(OLD, policy=db.PeriodicPolicy(1, 4.5))
    extra = old.recommended.cost_rate.mean / new.recommended.cost_rate.mean - 1
    assert new.since(first)["extra_share_if_kept"] == pytest.approx(extra, abs=0.005)


def test_a_unit_that_fails_while_it_waits_is_a_change(folder):
    rows = pd.concat([OLD, pd.DataFrame([("u0", 5, 9.5, "")], columns=["unit", "time", "value", "event"])])
    wear_plan(rows).save(folder, report=False)
    rows = pd.concat([rows, pd.DataFrame([("u0", 6, np.nan, "failure")], columns=rows.columns)])
    changes = wear_plan(rows).since(folder)["changes"]
    assert [(change["change"], change["why"]) for change in changes] == [("still replace now", "It has failed.")]


def test_older_plans_are_kept_whole_and_a_second_run_keeps_the_alarm(folder):
    older = {path.name: path.read_bytes() for path in folder.glob("[!.]*")}
    (folder / "worklist.csv").chmod(0o600)
    for _ in range(2):
        with pytest.warns(UserWarning, match="Alarm"):
            wear_plan(later(2)).save(folder, report=False)
    (kept,) = (folder / "history").iterdir()
    assert {path.name: path.read_bytes() for path in kept.glob("[!.]*")} == older
    assert (kept / "worklist.csv").stat().st_mode == (folder / "worklist.csv").stat().st_mode
    with pytest.warns(UserWarning, match="Alarm"):
        wear_plan(later(2), corrective=300).save(folder, report=False)
    assert sorted(path.name for path in (folder / "history").iterdir()) == [kept.name, f"{kept.name}-2"]


@pytest.mark.parametrize("record", [None, "not JSON"])
def test_a_plan_without_its_record_is_still_compared(folder, record):
    (folder / ".plan.json").write_text(record) if record else (folder / ".plan.json").unlink()
    since = wear_plan(later(2)).since(folder)
    assert (since["readings"]["count"], since["alarm"]) == (50, True)
    assert since["changes"]


def test_a_lost_fit_is_told(folder):
    (folder / "fit.nc").unlink()
    since = wear_plan(later(2)).since(folder)
    assert not since["scored"]
    assert "fit.nc is missing" in since["warnings"][0]


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("failed", "rings"), [(4, False), (14, True)])
def test_failures_are_expected_by_the_hazard(tmp_path, named, failed, rings):
    ages, is_failed = np.linspace(20, 80, 40), np.arange(40) < failed
    names = {"unit": [f"u{k}" for k in range(40)]} if named else {}
    life_plan(pd.DataFrame({**names, "time": ages, "event": "running"})).save(tmp_path, report=False)
    now = ages + np.where(is_failed, 4, 10)
    rows = pd.DataFrame({**names, "time": now, "event": np.where(is_failed, "failure", "running")})
    since = life_plan(rows[::-1]).since(tmp_path)
    assert since["failures"] == {"expected": approx(np.sum(now**2 - ages**2) / 100**2, rel=1e-3), "seen": failed}
    assert since["alarm"] == rings


def test_a_repaired_machine_can_fail_again(tmp_path):
    model, columns = db.Model("weibull", shape=2, scale=100, repair={"age_kept": 1}), ["unit", "time", "event"]
    old = [("A", 50, "repair"), ("A", 120, "end")]
    life_plan(pd.DataFrame(old, columns=columns), model).save(tmp_path, report=False)
    new = [old[0], ("A", 150, "repair"), ("A", 160, "repair"), ("A", 200, "end")]
    since = life_plan(pd.DataFrame(new, columns=columns), model).since(tmp_path)
    assert since["failures"] == {"expected": approx(2**2 - 1.2**2, rel=1e-3), "seen": 2}


def test_with_dates_every_unit_is_at_risk_until_today(tmp_path):
    rows = pd.DataFrame({"unit": ["A", "B"], "installed": "2025-01-01", "date": "2025-01-10", "value": [9.0, 10.0]})
    wear_plan(rows, as_of="2025-01-11").save(tmp_path, report=False)
    made = wear_plan(rows, as_of="2025-01-12")
    lasts = stats.gamma.cdf([[3], [2]], [4, 8], scale=0.25)
    assert made.since(tmp_path)["failures"]["expected"] == approx(np.log(lasts[:, 0] / lasts[:, 1]).sum(), rel=1e-3)
    made.save(tmp_path, report=False)
    assert (tmp_path / "history/2025-01-11/fit.nc").is_file()


def test_the_command_leads_with_the_alarm(folder, tmp_path):
    later(2).to_csv(file := tmp_path / "wear.csv", index=False)
    keys = "--process gamma --drift 1 --sigma 0.5 --origin 0 --threshold 12 --preventive 1 --corrective 9 --no-report"
    command = ["plan", str(file), *keys.split(), "-o", str(folder)]
    shown = CliRunner().invoke(app, command).stdout
    assert shown.index("Alarm: ") < shown.index("The rule: ") < shown.index("Since the plan of")
    assert json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["since"]["alarm"] is True
