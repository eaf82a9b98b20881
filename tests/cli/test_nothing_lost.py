"""Only our own unchanged output is replaced, and no output holds a column that was left out."""

import io
import os
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import FITS, fleet

import degbayes as db
from degbayes.workflow.steps import rules

KNOWN = "wear.csv --process gamma --drift 1 --sigma 1 --origin 0 --threshold 12 --preventive 1 --corrective 5"
PLAN = f"plan {KNOWN} --policy age --age 9 --no-report -o out"
WRITERS = {
    "fit": (f"fit {KNOWN} -o out/fit.nc", "out/fit.nc"),
    "simulate": (f"simulate {KNOWN} --at 1 -o out/made.csv", "out/made.csv"),
    "plan": (PLAN, "out/fit.nc"),
}
each_writer = pytest.mark.parametrize(("command", "name"), WRITERS.values(), ids=WRITERS)
posix = pytest.mark.skipif(os.name != "posix", reason="It uses modes and links.")


@pytest.fixture(autouse=True)
def wear(tmp_path):
    fleet("gamma", units=3).to_csv(tmp_path / "wear.csv", index=False)
    (tmp_path / "out").mkdir()


def shown(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*") if path.is_file()}


def append(name):
    Path(name).write_bytes(edited := Path(name).read_bytes() + b"mine")
    return edited


@each_writer
def test_unchanged_output_is_replaced_and_changed_output_needs_force(run, command, name):
    run(command)
    first = shown()
    assert "kept" not in run(f"{command} --seed 1")
    assert shown().keys() == first.keys()
    assert shown() != first
    edited, before = append(name), shown()
    assert "--force" in run(command, status=2)
    assert shown() == before
    run(f"{command} --force")
    assert edited not in shown().values()


@pytest.mark.parametrize(("command", "name"), [*WRITERS.values(), (f"{PLAN} --report", "out/report.html")])
def test_a_foreign_file_is_refused_before_the_fit(run, monkeypatch, command, name):
    monkeypatch.setattr(db, "fit", lambda *_, **__: pytest.fail("It was fitted."))
    Path(name).write_bytes(mine := Path("wear.csv").read_bytes())
    assert f"Error: {Path(name)} would be lost" in run(command, status=2)
    assert shown() == {Path(name).name: mine}


def test_an_empty_file_is_filled_but_another_kind_of_output_is_not_replaced(run):
    Path("out/fit.nc").touch()
    run(WRITERS["fit"][0])
    assert "would be lost" in run(f"simulate {KNOWN} --at 1 -o out/fit.nc", status=2)


@pytest.mark.parametrize("flag", ["", "--force"])
def test_each_edited_work_list_is_kept(run, flag):
    run(PLAN)
    fresh = shown()["worklist.csv"]
    for number in (1, 2):
        edited = {f"worklist-kept-{number}.{kind}": append(f"out/worklist.{kind}") for kind in ("csv", "xlsx")}
        said = " ".join(run(f"{PLAN} {flag} --json")["warnings"])
        assert all(name in said for name in edited)
        assert edited.items() <= shown().items()
    assert (len(shown()), shown()["worklist.csv"]) == (7, fresh)


@pytest.mark.parametrize("command", [WRITERS["fit"][0], WRITERS["simulate"][0], f"{PLAN} --report"])
def test_output_with_no_receipt_is_replaced_with_nothing_lost(run, command):
    """The first release left none."""
    run(command)
    for receipt in Path("out").glob(".*"):
        receipt.unlink()
    older = shown()
    assert "is kept as" in run(f"{command} --seed 1")
    assert set(older.values()) < set(shown().values())
    assert "is kept as" not in run(command)


@pytest.mark.parametrize("saved", {path.parent.name: path for path in FITS}.values(), ids=lambda path: path.parent.name)
def test_a_fit_of_every_format_is_known_for_ours(run, saved):
    Path("out/fit.nc").write_bytes(saved.read_bytes())
    run(WRITERS["fit"][0])
    assert shown()["fit-kept-1.nc"] == saved.read_bytes()


@pytest.mark.parametrize("command", ["fit", "simulate --at 1"])
@pytest.mark.parametrize("source", ["fit.nc", "wear.csv --fit fit.nc"])
def test_not_even_force_replaces_an_input(run, command, source):
    run(f"fit {KNOWN} -o fit.nc")
    before = shown(".")
    assert "is an input" in run(f"{command} {source} -o out/../fit.nc --force", status=2)
    assert shown(".") == before


def test_a_plan_from_its_folders_own_fit_leaves_that_file_alone(run):
    run(PLAN)
    before = Path("out/fit.nc").stat()
    assert str(Path("out/fit.nc")) in run(f"{PLAN} --fit out/fit.nc --json")["files"]
    db.plan("out/fit.nc", preventive=1, corrective=5, policy=db.AgePolicy(9)).save("out", report=False)
    assert os.path.samestat(before, Path("out/fit.nc").stat())


def test_saving_a_plan_follows_the_same_rules(run):
    plan = db.plan("wear.csv", model=db.Model("gamma", drift=1, sigma=1), threshold=12, corrective=5, policy="failure")
    Path("out/fit.nc").write_text("mine")
    with pytest.raises(db.DegbayesError, match="force=True"):
        plan.save("out", report=False)
    plan.save("out", report=False, force=True)
    edited = append("out/worklist.csv")
    with pytest.warns(UserWarning, match="worklist-kept-1.csv"):
        plan.save("out", report=False)
    assert shown()["worklist-kept-1.csv"] == edited


def test_one_of_many_studies_replaces_neither_a_foreign_file_nor_anothers_input(run):
    names = ["wear.csv", "fans.csv", "out/wear/worklist.csv"]
    for name in (*names[1:], "out/fans/fit.nc"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(Path("wear.csv").read_bytes())
    command = PLAN.replace("wear.csv", " ".join(names))
    assert "fit.nc would be lost" in run(command, status=2)
    assert "worklist.csv is an input" in run(f"{command} --force", status=2)
    assert shown("out/wear") == {"worklist.csv": Path("wear.csv").read_bytes()}
    assert shown("out/fans").keys() == shown("out/worklist").keys() == {"fit.nc", "worklist.csv", "worklist.xlsx"}


def test_an_unfinished_fit_replaces_no_foreign_file(run, monkeypatch):
    def failing(*_, **__):
        raise db.DegbayesError("No.")

    run(PLAN)
    Path("out/unfinished").mkdir()
    Path("out/unfinished/fit.nc").write_text("mine")
    monkeypatch.setattr(db, "fit", lambda *_, **__: db.load(next(path for path in FITS if path.stem == "sampled")))
    monkeypatch.setattr(rules, "optimize", failing)
    assert "could not be kept" in run(f"{PLAN} --seed 1", status=2)
    assert shown("out/unfinished") == {"fit.nc": b"mine"}


@posix
def test_modes_are_kept(run):
    run(PLAN)
    for name in shown():
        Path("out", name).chmod(0o640)
    append("out/worklist.csv")
    run(f"{PLAN} --seed 1")
    assert [stat.S_IMODE(Path("out", name).stat().st_mode) for name in shown()] == [0o640] * 4


@posix
@pytest.mark.parametrize("name", ["fit.nc", "worklist.csv"])
def test_a_link_stays_and_its_file_is_judged_and_written(run, name):
    (link := Path("out", name)).symlink_to("../theirs")
    Path("theirs").write_text("mine")
    assert "would be lost" in run(PLAN, status=2)
    run(f"{PLAN} --force")
    run(f"{PLAN} --seed 1")
    assert link.is_symlink()
    assert (len(shown()), Path("theirs").read_bytes() == b"mine") == (3, False)
    link.unlink()
    link.symlink_to(name)
    assert "cannot be written" in run(PLAN, status=2)


def test_a_missing_study_is_not_taken_for_the_ready_one(run):
    assert "degbayes example pumps" in run("read models/pumps.toml", status=2)
    run("example pumps")
    assert "120 units" in run("read models/pumps.toml")


def test_no_output_holds_a_column_that_was_left_out(run):
    table = fleet("gamma", units=4)
    number = table["unit"].factorize()[0]
    used = {"Site": np.where(number < 2, "North", "South"), "Limit": 12 + number, "New": 0.0, "Load": 1 + number % 2}
    table.assign(**used, Customer="Zebedee", Price=987654.25, Remark=table.index.astype(str) + "Zebedee").to_csv(
        "wear.csv", index=False
    )
    stress = "--set 'model.stress.Load={law=\"power\", use=1, effect=0.5}'"
    model = f"--origin New --threshold Limit --set model.groups.Site.cv=0.1 {stress}"
    rule = "--process gamma --drift 1 --sigma 1 --corrective 5 --policy failure"
    printed = str(run(f"plan wear.csv {model} {rule} -o out --json"))
    files = shown()
    with zipfile.ZipFile(io.BytesIO(files.pop("worklist.xlsx"))) as book:
        contents = [printed.encode(), *files.values(), *map(book.read, book.namelist())]
    secrets = (b"Zebedee", b"987654", b"987,654", np.float64(987654.25).tobytes())
    assert [secret for secret in secrets for content in contents if secret in content] == []
    saved = db.load("out/fit.nc").data
    assert {*saved.columns, *saved.traits} == set(used)


def test_the_table_gives_back_a_threshold_column_that_its_saved_fit_left_out(run):
    fleet("gamma").assign(Limit=6).to_csv("wear.csv", index=False)
    run("fit wear.csv --process gamma --method mle -o fit.nc")
    assert "no such column" in run("life fit.nc --threshold Limit", status=2)
    run("fit wear.csv --process gamma --method mle --threshold Limit -o whole.nc")
    lives = run("check whole.nc --json")["lives"]
    assert lives["count"] > 0
    assert run("check wear.csv --fit fit.nc --threshold Limit --json")["lives"] == lives
