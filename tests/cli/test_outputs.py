"""What the commands print and leave on disk, also when something goes wrong."""

import io
import ntpath
import os
import re
import shlex
import subprocess
import sys
import tomllib
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from support import FITS, fleet

import degbayes as db
from degbayes import files
from degbayes.report import terminal, workbook
from degbayes.workflow import compiling, starter
from degbayes.workflow.steps import rules

COSTS = "--threshold 12 --preventive 1 --corrective 5"
KNOWN = f"--process gamma --drift 1 --sigma 1 --origin 0 {COSTS}"
SAVED = next(path for path in FITS if path.stem == "sampled")
HUGE = 10**400


@pytest.fixture(autouse=True)
def wear(tmp_path):
    fleet("gamma", units=3).to_csv(tmp_path / "wear.csv", index=False)


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.mark.parametrize("command", ["read", "fit", "life", "optimize", "decide", "init"])
def test_text_opens_with_how_the_file_was_read(run, command):
    lines = [line for line in run(f"{command} wear.csv {KNOWN}").splitlines() if not line.endswith("…")]
    assert lines[0] == db.read("wear.csv").summary


def test_a_saved_fit_says_how_its_file_was_read(run):
    assert run(f"life {SAVED} --threshold 99 --json", status=3)["read_as"] == db.load(SAVED).data.summary
    assert run(f"life {KNOWN} --json")["read_as"] is None


@pytest.mark.parametrize("command", ["plan", "fit", "init", "simulate --at 1"])
@pytest.mark.parametrize("target", ["wear.csv/below/out.toml", f"new/{'x' * 300}.toml"], ids=["file", "long"])
def test_a_bad_target_is_refused_before_the_fit(run, tmp_path, monkeypatch, command, target):
    monkeypatch.setattr(db, "fit", lambda *_, **__: pytest.fail("It was fitted."))
    assert "cannot be written" in run(f"{command} wear.csv {COSTS} -o {target}", status=2)
    assert list(contents(tmp_path)) == ["wear.csv"]


def test_a_refused_plan_leaves_no_folder(run, tmp_path):
    run("plan wear.csv --preventive 1 --corrective 5 -o new/plan", status=2)
    assert list(contents(tmp_path)) == ["wear.csv"]


@pytest.mark.parametrize(("fault", "status"), [(db.DegbayesError, 2), (KeyboardInterrupt, 130)])
@pytest.mark.parametrize("older", [{}, {"fit.nc": b"older", "worklist.csv": b"older"}], ids=["new", "used"])
def test_the_fit_outlives_a_later_fault(run, monkeypatch, fault, status, older):
    def failing(*_, **__):
        raise fault

    files.write_all({Path("my plan", name): content for name, content in older.items()})
    monkeypatch.setattr(db, "fit", lambda *_, **__: db.load(SAVED))
    monkeypatch.setattr(rules, "optimize", failing)
    (kept,) = shlex.split(re.search("--fit (.*)", run(f"plan wear.csv {COSTS} -o 'my plan' --force", status))[1])
    assert db.load(kept).summary().equals(db.load(SAVED).summary())
    assert (Path(kept).parent == Path("my plan")) == (not older)
    assert older.items() <= contents("my plan").items()


@pytest.mark.parametrize("older", ["abc", "c", ""])
def test_a_target_that_cannot_be_replaced_rolls_the_rest_back(tmp_path, monkeypatch, older):
    def locked(source, target, rename=os.replace):
        if Path(target).name == "c":
            raise PermissionError(13, "Access is denied")
        rename(source, target)

    files.write_all({tmp_path / "out" / name: b"older" for name in older})
    before = contents(tmp_path)
    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(db.DegbayesError, match="Close it"):
        files.write_all({tmp_path / "out" / name: b"newer" for name in "abcd"})
    assert contents(tmp_path) == before


def test_a_long_work_list_runs_on_over_more_sheets(monkeypatch):
    assert workbook.SHEET_ROWS + 1 == 2**20
    monkeypatch.setattr(workbook, "SHEET_ROWS", 2)
    readings = pd.DataFrame({"unit": list("edcba"), "time": 5, "value": [4, 5, 6, 7, 8]})
    table = db.decide(db.System(db.Gamma(1, 1), 12), readings, db.AgePolicy(age=9))
    book = CalamineWorkbook.from_filelike(io.BytesIO(workbook.as_workbook(table)))
    sheets = [[row[1] for row in book.get_sheet_by_name(name).to_python()] for name in book.sheet_names]
    assert sheets == [["unit", "a", "b"], ["unit", "c", "d"], ["unit", "e"]] * 2


@pytest.mark.parametrize("flag", ["drift", "threshold", "preventive", "seed", "draws", "capacity", "within", "at"])
def test_a_huge_flag_is_refused_by_name(run, flag):
    assert flag in run(f"decide wear.csv {KNOWN} --{flag} {HUGE}", status=2).partition("Error:")[2]


@pytest.mark.parametrize(
    ("key", "call"),
    [
        ("drift", lambda: db.Model("gamma", drift=HUGE)),
        ("sigma", lambda: db.Gamma(1, [1, HUGE])),
        ("high", lambda: db.Prior(1, 10**5000)),
        ("age", lambda: db.AgePolicy(-HUGE)),
    ],
)
def test_a_huge_argument_is_refused_by_name(key, call):
    with pytest.raises(db.DegbayesError, match=f"{key} .* too large"):
        call()


def test_control_characters_reach_no_output_and_the_page_says_how_the_file_was_read(run, tmp_path):
    marks = "\x1b\x07\x9b\u202e"
    Path("wear.csv").write_text(f"unit,time,value\na{marks}b,1,1\na{marks}b,2,2\n", "utf-8")
    labels = f"--set labels.money=E{marks}R --set labels.time=h{marks}r"
    outputs = [run(f"{command} wear.csv {KNOWN} {labels}") for command in ("plan", "init")]
    outputs += [Path(name).read_text("utf-8") for name in ("wear.toml", "wear-plan/worklist.csv")]
    outputs += CalamineWorkbook.from_path("wear-plan/worklist.xlsx").get_sheet_by_index(0).to_python()[1][1:2]
    outputs.append(page := Path("wear-plan/report.html").read_text("utf-8"))
    assert [set(marks) & set(output) for output in outputs] == [set()] * 6
    assert tomllib.loads(outputs[2])["labels"]["money"] == f"E{marks}R"
    assert terminal.printable(db.read("wear.csv").summary) in unescape(page.partition("</header>")[0])


def test_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(terminal, "sys", SimpleNamespace(platform="win32"))
    words = ["plan", r"C:\data\wear.csv", "R&D's.csv", "my plans\\", 'a="b"', "1,2"]
    assert terminal.command_line(*words) == r'''plan C:\data\wear.csv "R&D's.csv" "my plans\\" "a=""b""" "1,2"'''


@pytest.mark.parametrize(("file", "written"), [(r"D:\in\wear.csv", "D:/in/wear.csv"), (r"C:\in\w.csv", "../in/w.csv")])
def test_a_study_can_name_a_file_on_another_drive(monkeypatch, file, written):
    monkeypatch.setattr(starter, "os", SimpleNamespace(path=ntpath))
    study = starter.starter(db.read(fleet("gamma")), {"data.file": file}, r"C:\studies")
    assert tomllib.loads(study)["data"]["file"] == written


def test_only_a_cold_cache_gets_a_second_process(tmp_path, monkeypatch):
    started, process = [], SimpleNamespace(kill=list, wait=list)
    monkeypatch.setattr(compiling.cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(compiling, "cores", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", lambda words, **_: started.append(words[0]) or process)
    with pytest.raises(db.DegbayesError), compiling.first_run(ahead=True):
        raise db.DegbayesError
    for _ in range(3):
        with compiling.first_run(ahead=True):
            pass
    assert started == [sys.executable] * 2


@pytest.mark.parametrize("name", ["wear.csv", "wear.csv.gz", "wear.zip", "wear.XLSX.ZIP"])
def test_outputs_are_named_without_the_packing(name):
    assert files.stem_of(Path(name)) == "wear"
    assert files.stem_of(Path(f"v1.{name}")) == "v1.wear"


def test_a_mean_outside_its_interval_is_explained(run):
    assert terminal.with_band({"mean": 2.0, "low": 1.0, "high": 3.0}) == "2 (90%: 1 to 3)"
    assert "pull the mean below" in terminal.with_band({"mean": 0.5, "low": 1.0, "high": 3.0})
    # A lognormal's mean passes its 95th percentile once the sd of its logarithm passes 3.29.
    wide = "--process drift --drift 0.0005..2000 --threshold 1 --policy failure --corrective 1"
    assert re.search("Cost of one unit.*pull the mean above", " ".join(run(f"plan {wide} -o out").split()))
    assert Path("out/report.html").read_text().count("pull the mean above") == 2
