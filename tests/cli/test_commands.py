import io
import logging
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from rich.console import Console
from support import FITS, ROOT, fleet

from degbayes.cli.output import _Progress, reporting
from degbayes.work import spread
from degbayes.workflow.planning import progress

pytestmark = pytest.mark.usefixtures("ready")
KNOWN = "--process gamma --drift 1 --sigma 1 --threshold 10"
LONG = ("sensors", "survey", "accelerated", "bearings")  # CI plans these in their notebooks.
TRIES = [
    pytest.param(
        command,
        marks=[pytest.mark.slow] * (command.startswith("plan") and study.stem in LONG)
        + [pytest.mark.thorough] * (study.stem in ("culverts", "overhaul")),
    )
    for study in sorted(ROOT.glob("models/*.toml"))
    for command in re.findall(r"degbayes (.*)", study.read_text())
]


def loads_pymc(command):
    script = f"import sys; from degbayes.cli import app; app({shlex.split(command)}, standalone_mode=False)"
    checked = [sys.executable, "-c", f"{script}; print('pymc' in sys.modules or 'pytensor' in sys.modules)"]
    return subprocess.run(checked, capture_output=True, text=True, check=True).stdout.split()[-1] == "True"


def test_the_gyros_are_planned_and_the_saved_fit_needs_no_pymc(run):
    plan = run("plan models/gyro-published.toml --no-report --json")
    assert plan["fit"]["diagnostics"]["divergences"] == 0
    assert 15 < plan["optimize"]["policy"]["age"] < 20
    assert [unit["failed"] for unit in plan["decide"]["units"]] == [True, True, True, True, False]
    assert pd.read_csv("gyro-published-plan/worklist.csv")["action"].tolist() == ["replace"] * 5
    assert (
        run("optimize models/gyro-published.toml --fit gyro-published-plan/fit.nc --json")["cost_rate"]
        == plan["optimize"]["cost_rate"]
    )
    assert not loads_pymc("plan models/gyro-published.toml --fit gyro-published-plan/fit.nc --no-report")


def test_help_needs_no_pymc():
    assert not loads_pymc("--help")


@pytest.mark.parametrize("command", TRIES)
@pytest.mark.thorough
def test_the_ready_studies_run_as_they_say(run, command):
    """The pages have tests of their own."""
    assert re.search(
        "Method:|cost rate|The rule:|This schedule", run(command + " --no-report" * command.startswith("plan"))
    )


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("evaluate models/inspection.toml", 12.2476),
        ("evaluate models/inspection.toml --detection 0.5", 15.0312),
        ("optimize models/inspection-optimal.toml", 9.669),
    ],
)
def test_worked_examples_give_their_recomputed_costs(run, command, expected):
    assert run(f"{command} --json")["cost_rate"]["mean"] == approx(expected, rel=3e-4)


def test_simulated_readings_are_read_and_fitted(run):
    run(f"simulate {KNOWN} --units 200 --at 1,2,4 -o made.csv")
    assert run("read made.csv --json")["rows"] == 600
    assert run("fit made.csv --process gamma --method mle --json")["parameters"]["drift"]["mean"] == approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("read wear.csv", "2 units"),
        ("fit wear.csv --process wiener --method mle", "Log-likelihood"),
        ("compare models/gyro-published.toml --measurement-sd false", "was chosen"),
        ("check models/gyro-published.toml", "A straight line gets"),
        (f"life {KNOWN}", "Mean life of a new unit: 10.5"),
        (f"decide wear.csv {KNOWN} --policy age --age 6 --at 1", "replace in 4"),
        (f"sweep {KNOWN} --policy age --preventive 1 --corrective 5 --over age=4,6", "cost rate"),
        (f"sensitivity {KNOWN} --preventive 1 --corrective 5", "regret"),
    ],
)
def test_tables_are_printed_and_names_stay_text(run, tmp_path, command, shown):
    (tmp_path / "wear.csv").write_text("unit,time,value\n[red]\x1b[2J,1,1\n[red]\x1b[2J,2,2.5\nb,1,0.6\nb,2,1.9\n")
    output = run(command)
    assert shown in output
    assert "\x1b[2J" not in output


def test_the_work_list_holds_no_formula(run, tmp_path):
    (tmp_path / "wear.csv").write_text("unit,time,value\n=1+1,1,1\n")
    run(f"plan wear.csv {KNOWN} --origin 0 --preventive 1 --corrective 5")
    assert pd.read_csv("wear-plan/worklist.csv")["unit"].tolist() == ["'=1+1"]


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ("[model]\ndrfit = 1", ["[model]", '"drift"']),
        ("[model]\nthreshold = 1", ["belongs under [system]"]),
        ("[cost]\n", ['"costs"']),
        ("[costs]\npreventive = -1", ["[costs]", "preventive"]),
        ("[model\n", ["not valid TOML"]),
        ('[data]\nfile = "absent.csv"\n[system]\nthreshold = 1\n[costs]\ncorrective = 1', ["absent.csv"]),
        ('[model]\nprocess = "gamma"\ndrift = 1\nsigma = 1\n[costs]\ncorrective = 1', ["threshold"]),
        ('[policy]\nkind = "age"\nlimit = 3', ["limit", "age policy"]),
    ],
)
def test_bad_studies_get_status_2_and_harm_nothing(run, tmp_path, study, words):
    (tmp_path / "study.toml").write_text(study)
    (tmp_path / "fit.nc").write_bytes(older := FITS[0].read_bytes())
    output = run("plan study.toml -o .", status=2)
    assert all(word in output for word in words)
    assert (tmp_path / "fit.nc").read_bytes() == older


def test_an_input_is_never_overwritten(run, tmp_path):
    (tmp_path / "wear.csv").write_text("unit,time,value\na,1,1\n")
    assert "would be lost" in run(f"fit wear.csv {KNOWN} -o wear.csv", status=2)


def test_an_unconverged_fit_is_printed_with_status_3(run):
    assert "did not converge" in run("fit models/gyro-published.toml --draws 40 --json", status=3)["warnings"][-1]


@pytest.mark.parametrize("threshold", ["6", "limit"])
def test_a_saved_fit_keeps_its_threshold(run, threshold):
    fleet("gamma").assign(limit=6).to_csv("wear.csv", index=False)
    run(f"fit wear.csv --process gamma --method mle --threshold {threshold} -o fit.nc")
    for command, field in {"life": "mean_life", "check": "lives"}.items():
        kept, same, other = (
            run(f"{command} fit.nc {flag} --json")[field] for flag in ("", f"--threshold {threshold}", "--threshold 4")
        )
        assert kept == same != other


def test_a_second_plan_reuses_the_fit_until_its_inputs_change(run, tmp_path):
    readings = (ROOT / "data/gyro.csv").read_text()
    (tmp_path / "wear.csv").write_text(readings)
    plan = "plan wear.csv --process wiener --origin 0 --threshold 0.6 --preventive 1 --no-report --draws 2000 --json"

    def reused(flags):
        result = run(f"{plan} {flags}")
        return any("was reused" in note for note in result["notes"]), result["optimize"]["cost_rate"]

    first = reused("--corrective 5")
    assert not first[0]
    assert reused("--corrective 9")[0]
    assert reused("--corrective 5") == (True, first[1])
    assert not reused("--corrective 5 --seed 2")[0]
    (tmp_path / "wear.csv").write_text(readings.rstrip().rpartition("\n")[0])
    assert not reused("--corrective 5 --seed 2")[0]
    (tmp_path / "wear-plan/fit.nc").write_bytes(b"damaged")
    assert not reused("--corrective 5 --seed 2 --force")[0]


def test_a_terminal_shows_how_much_is_done():
    shown = _Progress(Console(file=io.StringIO(), force_terminal=True))
    log, seen = logging.getLogger("degbayes.work"), []
    log.addHandler(shown)
    log.setLevel(logging.DEBUG)
    try:
        spread(lambda _: seen.append(shown.bar.tasks[0].percentage), range(4), None)
    finally:
        log.removeHandler(shown)
        log.setLevel(logging.NOTSET)
    assert seen == [0, 25, 50, 75]


def test_a_plans_bar_is_that_of_the_whole_plan(run, monkeypatch):
    seen = []

    class Watched(_Progress):
        def __init__(self, _):
            super().__init__(Console(file=io.StringIO(), force_terminal=True))

        def emit(self, record):
            super().emit(record)
            seen.append(self.bar.tasks[0].percentage)

    monkeypatch.setattr("degbayes.cli.output._Progress", Watched)
    Path("wear.csv").write_text("unit,time,value\n" + "".join(f"{unit},2,{1 + unit / 20}\n" for unit in range(60)))
    model = "--process gamma --drift 1 --sigma 1 --origin 0 --threshold 10"
    run(f"plan wear.csv {model} --preventive 1 --corrective 5 --no-report")
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 90)
    assert len(set(seen)) > 10


def test_away_from_a_terminal_no_line_of_progress_is_repeated(capsys):
    with reporting():
        progress.begin("fit")
        for step in ("Sampling", "Simulating", "Sampling", "Simulating"):
            logging.getLogger("degbayes.work").info(step)
            spread(str, range(3), None)
    assert capsys.readouterr().err == "Sampling…\nSimulating…\n"
