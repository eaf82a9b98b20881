"""Programs written against a release keep working, and so do the fits that it saved."""

import json
import re

import pytest
from model.keep_fits import held
from pytest import approx
from support import FITS, ROOT, fleet
from trust.surface import PROMISED, broken, surface, unlisted

import degbayes as db
from degbayes.model.netcdf import FORMAT


def test_the_public_surface_is_the_one_promised():
    promised, offered = set(PROMISED.read_text().splitlines()), surface()
    assert broken(promised, offered) == [], "These promises are broken."
    assert unlisted(promised, offered) == [], "These would become promises. If that is meant, see surface.py."


@pytest.mark.parametrize(
    ("released", "today", "kept"),
    [
        ("f(a, *, b=1)", "f(a, *, c=None, b=1)", True),
        ("f(a, *, b=1)", "f(a, b=1, c=2)", True),
        ("f(a, b)", "f(a, b=<factory>, **more)", True),
        ("f(a, b=1)", "f(a, c=2, b=1)", False),
        ("f(a, b=1)", "f(a, *, b=1)", False),
        ("f(a, b=1)", "f(a, /, b=1)", False),
        ("f(a, b=1)", "f(x, b=1)", False),
        ("f(a, b=1)", "f(a, b=2)", False),
        ("f(a, b=None)", "f(a, b)", False),
        ("f(a, *, b=1)", "f(a, **more)", False),
        ("f(a)", "f(a, *, b)", False),
        ("f(a, **more)", "f(a)", False),
        ("f(*parts)", "f(a=1, *parts)", False),
        ("f(*parts)", "f()", False),
        ("f(a)", "g(a)", False),
        ("f(a)", "f", False),
        ("fit(*, method='nuts')", "fit(*, method='auto')", True),
        ("fit(*, method='nuts')", "fit(*, method='mle')", False),
        ("life(*, method='nuts')", "life(*, method='auto')", False),
    ],
)
def test_a_signature_may_grow_but_not_break(released, today, kept):
    released, today = f"python {released}", f"python {today}"
    assert broken({released, today}, {today}) == ([] if kept else [released])
    assert unlisted({released}, {today}) == [today]


def test_a_name_may_neither_go_nor_come_unlisted():
    promised, offered = {"key model.drift", "json fit.method"}, {"key model.drift", "json fit.methods"}
    assert (broken(promised, offered), unlisted(promised, offered)) == (["json fit.method"], ["json fit.methods"])


def test_results_hold_what_the_manual_says():
    model, costs = db.Model("gamma", drift=1, sigma=1, origin=0), db.Costs(inspection=1, preventive=2, corrective=9)
    fit, policy = db.fit(model, data := db.read(fleet("gamma"))), db.PeriodicPolicy(2, 9)
    system = fit.system(12)
    found = db.evaluate(system, policy, costs, at=[5], error=0.05)
    results = {
        "Readings": data, "Fit": fit, "System": system, "Estimate": found.cost_rate, "Lifetime": db.life(system),
        "Evaluation": found, "Transient": found.transient, "LevelLaw": found.stationary, "Policy": policy,
        "Optimum": db.optimize(system, policy, costs), "Check": db.check(fit), "Tracker": db.track(system),
        "Forecast": db.forecast(system, data, policy, costs, horizon=1),
    }  # fmt: skip
    page = (ROOT / "docs/python.md").read_text()
    for name, result in results.items():
        listed = re.findall(r"`(\w+)", re.search(rf"(?m)^\| {name} \|[^|]*\|(.*)", page)[1])
        assert listed
        assert [own for own in listed if not hasattr(result, own)] == []
    columns = re.findall(r"`(\w+)`", re.search(r"(?m)^\| `decide` \| Always (.*?), and a survey", page)[1])
    assert set(columns) == set(db.decide(system, data, policy))


def holds(found, kept):
    """Later releases may add fields."""
    if isinstance(kept, dict):
        return all(key in found and holds(found[key], inner) for key, inner in kept.items())
    if isinstance(kept, list):
        return len(found) == len(kept) and all(map(holds, found, kept))
    return found == (approx(kept, rel=1e-4) if isinstance(kept, float) else kept)


@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_kept_fit_opens_whole_and_saves_again(path, tmp_path):
    kept, fit = json.loads(path.with_suffix(".json").read_text()), db.load(path)
    fit.save(tmp_path / "again.nc")
    for found in (held(fit), held(db.load(tmp_path / "again.nc"))):
        assert [key for key in kept if not holds(found[key], kept[key])] == []


def test_every_released_format_has_kept_fits():
    assert {path.parent.name for path in FITS} == {f"format-{number}" for number in (1, 4, FORMAT)}
