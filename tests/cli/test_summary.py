"""What `plan` prints by default, and under --verbose."""

import re
from pathlib import Path

import pytest
from pytest import approx

from degbayes.report.terminal import further_notes

STUDY = """
data = { file = "../data/wear.csv" }
model = { process = "gamma", drift = 1, sigma = 1, origin = 0 }
system = { threshold = 10 }
costs = { preventive = 100, corrective = 900 }
policy = { kind = "age" }
current = { kind = "failure" }
labels = { money = "EUR" }
"""
PLAN = "plan models/fleet.toml --no-report"


@pytest.fixture(autouse=True)
def fleet(tmp_path):
    rows = "".join(f"P-{unit},{1 + unit / 5},{1 + unit / 4}\n" for unit in range(30))
    for name, content in {"data/wear.csv": f"Pump,Hours,Wear\n{rows}", "models/fleet.toml": STUDY}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(content)


def test_one_screen_has_the_decision_the_money_the_most_at_risk_and_every_message(run):
    result, shown = run(f"{PLAN} --json"), run(PLAN)
    best, words = result["recommended"], " ".join(shown.split())
    assert all(said in words for said in (best["rule"], "in EUR", *further_notes(result), *result["warnings"]))
    assert float(re.search(r"saves ([\d.]*\d)", words)[1]) == approx(best["saving"]["mean"], rel=0.005)
    assert re.findall(r"(?m)^  (P-\d+)", shown) == ["P-29", "P-28", "P-27", "P-26", "P-25"]
    assert len(shown[shown.index(result["read_as"]) : shown.index("Wrote")].splitlines()) <= 30
    assert "B10" not in shown and "B10" in run(f"{PLAN} --verbose")
    assert run(f"{PLAN} --verbose --json")["recommended"] == best


def test_a_dearer_rule_is_not_called_a_saving(run):
    shown = run(f"{PLAN} --age 0.5")
    assert "so this one adds" in shown and "saves" not in shown


def test_work_that_is_overdue_is_counted_once_and_catching_up_is_explained(run):
    Path("data/wear.csv").write_text("Pump,Hours,Wear\nA,6,0.1\nB,6,0.2\nC,6,0.1\n")
    words = " ".join(run(f"{PLAN} --age 5 --as-of 6.5 --preventive 300").split())
    assert "3 to replace now (all overdue)" in words
    assert "saves" in words and "spends more at first" in words


def test_paths_are_plain_unless_a_link_makes_them_differ(run):
    assert run("read models/fleet.toml --json")["read_as"].startswith(str(Path("data/wear.csv")))
    Path("elsewhere").mkdir()
    Path("elsewhere/linked").symlink_to(Path("models").resolve(), target_is_directory=True)
    assert run("read elsewhere/linked/fleet.toml --json")["rows"] == 30


def test_a_fit_refuses_a_day_before_its_last_rows(run, tmp_path):
    rows = [f"P{unit},2024-01-01,{end}" for unit, end in enumerate(["2024-03-01", "2024-05-01", "2024-07-01", ""])]
    (tmp_path / "log.csv").write_text("\n".join(["unit,installed,failed on", *rows]))
    assert "has a row after as_of, 2024-06-01" in run("fit log.csv --as-of 2024-06-01", status=2)
    run("fit log.csv --method mle --as-of 2024-07-01")


def test_rare_failures_are_explained_where_the_intervals_miss_them(run):
    Path("data/wear.csv").write_text("Pump,Hours,Wear\nA,1,1\n")
    asked = "plan models/fleet.toml --age 5 --ahead 4.5"
    failures = run(f"{asked} --json")["forecast"]["failures"]
    assert failures["high"] == 0 < failures["mean"]
    for shown in (run(asked), run(f"{asked} --verbose"), Path("fleet-plan/report.html").read_text("utf-8")):
        assert f"Failures are rare: the chance of any is at most {failures['mean']:.1%}" in shown
        assert "usually 0" in shown and "usually 100" in shown
        assert "100 to 100" not in shown
