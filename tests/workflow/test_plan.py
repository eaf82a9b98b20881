"""Planning from Python."""

import dataclasses
import json
import shlex
import subprocess
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, special
from support import FITS, ROOT, fleet
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.report import text
from degbayes.workflow.steps import rules
from degbayes.workflow.steps.job import Job

DATA = fleet("gamma", units=4)
FLAT = {"process": "gamma", "drift": 1, "sigma": 1, "origin": 0, "threshold": 12, "preventive": 1, "corrective": 5}
FLAGS = " ".join(f"--{key} {value}" for key, value in FLAT.items())
GYRO = ROOT / "models/gyro.toml"
SAVED = next(path for path in FITS if path.stem == "chosen")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("wear.csv", index=False)


@pytest.fixture(scope="module")
def plan():
    return db.plan(DATA, **FLAT, policy="age")


def command(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def test_the_plan_is_the_renewal_optimum(plan):
    def cost_rate(age):
        length = integrate.quad(lambda time: special.gammainc(time, 12), 0, age)[0]
        return (5 - 4 * special.gammainc(age, 12)) / length

    best = optimize.minimize_scalar(cost_rate, bounds=(2, 12))
    assert (plan.optimum.policy.age, plan.optimum.cost_rate.mean) == approx((best.x, best.fun), rel=2e-3)
    assert plan.life.mean_life.mean == approx(12.5, rel=1e-3)
    assert plan.worklist["rank"].tolist() == [1, 2, 3, 4]
    assert (plan.system.threshold, plan.forecast.policy) == (12, plan.recommended.policy)


def test_a_plan_is_frozen_and_shows_briefly(plan):
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.fit = None
    assert len(repr(plan)) < 300
    assert all(plan.recommended.policy.describe("") in view for view in (repr(plan), plan._repr_html_()))
    assert "degbayes.plan(<DataFrame>, process='gamma'" in unescape(plan.html())


def test_objects_dicts_and_flat_names_mean_the_same(plan):
    model, costs = {"process": "gamma", "drift": 1, "sigma": 1, "origin": 0}, {"preventive": 1, "corrective": 9}
    plans = [
        db.plan("wear.csv", model=model, costs=costs, system={"threshold": 12}, policy={"kind": "age"}, corrective=5),
        db.plan(db.read(DATA), model=db.Model(**model), costs=db.Costs(**costs), corrective=5, threshold=12),
        db.plan(db.load_study(**FLAT | {"threshold": 3}, policy=db.AgePolicy()), data=DATA, threshold=12),
        db.plan(plan.fit, threshold=12, preventive=1, corrective=5),
    ]
    assert [other.optimum.cost_rate.mean for other in plans] == approx([plan.optimum.cost_rate.mean] * 4)
    assert costs["corrective"] == 9


def test_a_dict_changes_a_section_and_an_object_replaces_it():
    assert db.load_study(GYRO, costs={"corrective": 7}).costs == db.Costs(preventive=2000, corrective=7)
    assert db.load_study(GYRO, costs=db.Costs(corrective=7)).costs == db.Costs(corrective=7)
    assert db.load_study(policy=db.PeriodicPolicy(2, 9), limit=8).policy == db.PeriodicPolicy(2, 8)


def test_save_writes_what_the_command_writes():
    assert command(f"plan wear.csv {FLAGS} --capacity 2 --at 1,2 -o theirs").exit_code == 0
    written = db.plan("wear.csv", **FLAT, capacity=2, at=[1, 2]).save("mine")
    assert {path.name for path in written} == {path.name for path in Path("theirs").glob("[!.]*")}
    for name in ("worklist.csv", "report.html"):
        assert Path("mine", name).read_text() == Path("theirs", name).read_text()


def test_save_spares_an_input_and_names_an_older_plans_file(plan):
    DATA.to_csv("worklist.csv", index=False)
    with pytest.raises(db.DegbayesError, match="would be lost"):
        db.plan("worklist.csv", **FLAT).save(".")
    Path("worklist.csv").unlink()
    Path("report.html").write_text("older")
    with pytest.warns(UserWarning, match="report.html is left from an earlier run"):
        plan.save(".", report=False)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"treshold": 1}, 'mean "threshold"'),
        ({"stress": {}}, "model="),
        ({"costs": 5}, "dict of its keys or a Costs"),
        ({"costs": {"corective": 5}}, 'mean "corrective"'),
        ({"policy": "old"}, "kind"),
        ({"fit": 3}, "fit is"),
        ({"capacity": -1}, "capacity"),
        ({"ahead": 10**400}, "ahead"),
        ({"source": [1]}, "not a list"),
    ],
)
def test_bad_arguments_are_refused_before_the_fit(monkeypatch, keys, words):
    monkeypatch.setattr(db, "fit", lambda *_, **__: pytest.fail("It was fitted."))
    with pytest.raises(db.DegbayesError, match=words):
        db.plan(**{"source": DATA, **FLAT, **keys})


def test_a_saved_fit_is_planned_without_pymc():
    planned = f"db.plan({str(SAVED)!r}, threshold=14, preventive=1, corrective=5).save('out')"
    script = f"import sys, degbayes as db; {planned}; print({{'pymc', 'pytensor'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_help_loads_nothing_slow():
    shown = subprocess.run([sys.executable, "-Ximporttime", "-m", "degbayes", "plan", "--help"], capture_output=True)
    assert b"--threshold" in shown.stdout
    assert b"numpy" not in shown.stderr


def test_a_batch_keeps_a_refused_studys_fit_and_an_interrupt_loses_no_finished_plan(monkeypatch):
    def optimum(*arguments, steps=iter([db.DegbayesError, None, KeyboardInterrupt]), **keys):  # noqa: B008
        if fault := next(steps):
            raise fault
        return db.optimize(*arguments, **keys)

    for name in "abc":
        DATA.to_csv(f"{name}.csv", index=False)
    monkeypatch.setattr(db, "fit", lambda *_, **__: db.load(SAVED))
    monkeypatch.setattr(rules, "optimize", optimum)
    assert command(f"plan a.csv b.csv c.csv {FLAGS} --no-report -o out").exit_code == 130
    files = {path.relative_to("out").as_posix() for path in Path("out").rglob("[!.]*.*")}
    assert files == {"a/fit.nc", "b/fit.nc", "b/worklist.csv", "b/worklist.xlsx", "c/fit.nc"}


@pytest.mark.parametrize(("flag", "passed"), [("", None), ("--method nuts", "nuts")])
def test_a_method_is_passed_only_if_named(monkeypatch, flag, passed):
    calls = []
    monkeypatch.setattr(db, "fit", lambda *_, **keys: calls.append(keys) or db.load(SAVED))
    assert "divergences" in json.loads(command(f"fit wear.csv {flag} --json").stdout)["diagnostics"]
    assert [keys.get("method") for keys in calls] == [passed]


@pytest.mark.parametrize(
    ("method", "more", "sentence"),
    [
        ("nuts", {"r_hat": 1.0}, "NUTS; r_hat 1.000, 900 effective draws, 0 divergences"),
        ("metropolis", {"r_hat": 1.0}, "Metropolis sampling; r_hat 1.000, 900 effective draws"),
        (
            "importance",
            {"pareto_k": np.float64(0.3)},
            "Pareto-smoothed importance sampling; Pareto k 0.30, 900 effective draws",
        ),
        ("mle", {"ess": None}, "maximum likelihood"),
    ],
)
def test_only_nuts_speaks_of_divergences(method, more, sentence):
    diagnostics = {"r_hat": None, "ess": 900, "divergences": 0} | more
    assert text.how_fitted({"method": method, "diagnostics": diagnostics}) == f"Method: {sentence}."


def test_auto_offers_only_shapes_that_the_predictive_policy_takes(monkeypatch):
    asked, saved = [], db.load(SAVED)
    monkeypatch.setattr(db, "fit", lambda model, *_, **__: asked.append(model) or saved)
    for kind in ("predictive", "age"):
        Job(DATA, {"policy.kind": kind}, None, None, None).fitted()
    assert [(model.transform, model.accelerates) for model in asked] == [(False, "wear"), (None, None)]


def test_columns_that_the_study_names_are_not_said_to_be_left_out():
    table = pd.DataFrame({"unit": ["a", "b"], "time": 1, "value": [0.5, 0.9], "Site": ["N", "S"], "Limit": [5, 6]})

    def told(keys):
        job = Job(table, keys, None, 1, None)
        return job.data.summary, [note for note in job.notes if "left out" in note]

    summary, (note,) = told({"system.threshold": "Limit"})
    assert summary.endswith('names them: "Site".')
    assert note.endswith('a stress: "Site".')
    summary, notes = told({"system.threshold": "Limit", "model.groups": {"Site": {}}})
    assert summary.endswith('value = "value".')
    assert not notes
