"""Failure modes, against SciPy's distributions. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from support import ROOT, levels, table

import degbayes as db
from degbayes.inference.preparation import prepare

SEAL, SHAFT = stats.weibull_min(0.8, scale=30), stats.lognorm(0.4, scale=12)
MODES = {"seal": {"shape": 0.8, "scale": 30}, "shaft": {"process": "lognormal", "median": 12, "log_sd": 0.4}}
DRIVES = ROOT / "data/simulated-drives.csv"


def working(age):
    return SEAL.sf(age) * SHAFT.sf(age)


def test_every_kind_of_record_counts_as_it_should():
    rows = [
        (np.nan, 9, "failure", "seal", 0, 2),
        (np.nan, 12, "failure", "shaft", 5, 1),
        (np.nan, 10, "failure", "", 0, 1),
        (np.nan, 11, "running", "", 3, 40),
        (np.nan, 7, "left", "seal", 0, 3),
        (8, 13, "interval", "shaft", 2, 5),
        (4, 6, "interval", "", 0, 1),
    ]
    data = pd.DataFrame(rows, columns=["after", "time", "event", "mode", "entry", "count"])

    def by_seal(age):
        return SEAL.pdf(age) * SHAFT.sf(age)

    def by_shaft(age):
        return SHAFT.pdf(age) * SEAL.sf(age)

    chances = [by_seal(9), by_shaft(12), by_seal(10) + by_shaft(10), working(11), quad(by_seal, 0, 7)[0]]
    chances += [quad(by_shaft, 8, 13)[0], working(4) - working(6)]
    expected = data["count"] @ np.log(chances / working(data["entry"]))
    assert db.fit(db.Model("weibull", modes=MODES), data, method="mle").log_likelihood == approx(expected, abs=2e-3)


def test_each_cause_is_fitted_as_if_the_others_were_suspensions():
    fit, rows = db.fit(db.Model("weibull"), DRIVES, method="mle"), pd.read_csv(DRIVES)
    assert len(fit.data.causes) == 3
    for cause in fit.data.causes:
        censored = stats.CensoredData.right_censored(rows["Hours"], rows["Failure mode"] != cause)
        shape, _, scale = stats.weibull_min.fit(censored, 1.5, floc=0, scale=50_000)
        for name, expected in {"shape": shape, "scale": scale}.items():
            assert fit.parameters[f"modes.{cause}.{name}"].mean == approx(expected, rel=2e-3)
            assert fit.classical["estimates"][f"modes.{cause}.{name}"]["value"] == approx(expected, rel=2e-3)


def test_causes_can_be_ignored_or_share_a_mode():
    assert set(db.fit(db.Model("weibull", modes=False), DRIVES, method="mle").parameters) == {"shape", "scale"}
    first, *others = db.read(DRIVES).causes
    fit = db.fit(db.Model("weibull", modes={"rest": {"causes": others}}), DRIVES, method="mle")
    assert set(fit.model.modes) == {"rest", first}


def test_causes_with_one_failure_each_are_pooled():
    causes = ["seal", "seal", "seal", "bolt", "cable", "lid", "running", "running"]
    fit = db.fit(db.Model("weibull"), pd.DataFrame({"hours": [3, 5, 8, 2, 6, 7, 9, 9], "cause": causes}), method="mle")
    assert set(fit.model.modes) == {"seal", "other"}
    assert any("bolt" in note and "pooled" in note for note in fit.notes)


def test_a_new_units_life_and_the_shares_of_its_modes():
    life = db.life(db.Model("weibull", modes=MODES).system())
    assert life.reliability([5, 14]).mean == approx(working(np.array([5, 14])), rel=1e-6)
    assert life.mean_life.mean == approx(quad(working, 0, 200)[0], rel=1e-3)
    assert life.modes["seal"].share.mean == approx(quad(lambda t: SEAL.pdf(t) * SHAFT.sf(t), 0, 200)[0], abs=2e-3)
    assert (life.modes["seal"].preventable, life.modes["shaft"].preventable) == approx((0, 1), abs=1e-3)


def with_sudden_failures(mean_wait, units=60):
    generator, times = np.random.default_rng(5), np.arange(1.0, 9)
    readings = table(times, levels("gamma", times, np.ones(units))).assign(event="")
    ends = pd.Series(generator.exponential(mean_wait, units), readings["unit"].unique())
    failures = pd.DataFrame({"unit": ends.index, "time": ends.to_numpy(), "event": "failure"}).query("time < 8")
    return pd.concat([readings[readings["time"] < readings["unit"].map(ends)], failures]), ends.clip(upper=8)


def test_among_readings_a_failure_with_no_cause_is_either():
    rows = [("A", 2, 2.0, ""), ("A", 5, np.nan, "failure"), ("B", 1, 1.5, ""), ("B", 3, 3.0, "")]
    data = pd.DataFrame(rows, columns=["unit", "time", "value", "event"])
    model = db.Model("wiener", drift=1, sigma=0.8, origin=0, modes={"sudden": {"shape": 2, "scale": 9}})
    wear, sudden = stats.invgauss(0.64 / 4, scale=16 / 0.64), stats.weibull_min(2, scale=9)
    readings = stats.norm([2, 1, 2], 0.8 * np.sqrt([2, 1, 2])).logpdf([2, 1.5, 1.5]).sum()
    expected = readings + sudden.logsf(3) + np.log(wear.pdf(3) * sudden.sf(5) + wear.sf(3) * sudden.pdf(5))
    assert db.fit(model, data, threshold=6, method="mle").log_likelihood == approx(expected, abs=1e-4)


def test_sudden_failures_are_found_unasked_and_leave_the_wear_alone():
    data, watched = with_sudden_failures(20)
    fit = db.fit(
        db.Model(trend="linear", origin=0, unit_cv=False, measurement_sd=False, wander=False), data, threshold=20
    )
    assert fit.parameters["drift"].mean == approx(1, abs=0.08)
    exponential = np.exp(-5 * (watched < 8).sum() / watched.sum())
    assert db.life(fit.system()).reliability(5).mean == approx(exponential, abs=0.04)
    assert any("far short" in warning and "of their own" in warning for warning in fit.warnings)


@pytest.mark.parametrize("causes", [("wear", "sudden"), ("", "")])
def test_beside_a_mode_the_level_at_an_unread_failure_follows_the_curve_of_the_wear(causes):
    """At each unit's latest rate of wear, the threshold would come out near 9.2."""
    generator, times, rows = np.random.default_rng(1), np.linspace(0, 18, 1801), []
    for unit in range(150):
        wear = np.append(0, generator.gamma(np.diff(times**3 / 10), 0.1).cumsum())
        ends = times[np.argmax(wear > generator.normal(10, 0.5))] - 0.005, generator.exponential(30)
        rows += [(unit, t, x, "", "") for t, x in zip(times[::300], wear[::300], strict=True) if t < min(ends)]
        rows.append((unit, min(ends), np.nan, "failure", causes[np.argmin(ends)]))
    data = pd.DataFrame(rows, columns=["unit", "time", "value", "event", "mode"])
    model = db.Model("gamma", trend="power", origin=0, modes={"sudden": {"shape": 1}})
    found = db.fit(model, data, threshold=True, threshold_sd=True, method="mle").parameters
    assert [found[path].mean for path in ("threshold", "threshold_sd")] == approx([10, 0.5], abs=0.2)
    assert found["modes.sudden.scale"].mean == approx(30, rel=0.25)


def test_a_stated_model_is_told_of_the_failures_that_it_cannot_explain():
    data, _ = with_sudden_failures(20, units=12)
    fit = db.fit(db.Model("gamma", origin=0), data, threshold=20, method="mle")
    first = data.query("event == 'failure'")["unit"].iloc[0]
    assert any(f"{first} (row" in warning and "[model.modes.sudden]" in warning for warning in fit.warnings)


@pytest.mark.thorough
def test_failures_at_the_threshold_get_no_sudden_mode():
    times = np.arange(0.05, 30, 0.05)
    wear = levels("gamma", times, np.ones(25))
    ends = times[(wear < 10).sum(axis=1)]
    readings = table(times[19::20], wear[:, 19::20]).query("value < 10").assign(event="")
    failures = pd.DataFrame({"unit": readings["unit"].unique(), "time": ends + 1e-3, "event": "failure"})
    assert not db.fit(db.Model(), pd.concat([readings, failures]), threshold=10).model.modes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modes": ["seal"]}, "needs a table for each mode"),
        ({"modes": {"seal": {"shap": 1}}}, "shape"),
        ({"modes": {"seal": {"process": "gamma"}}}, "modes.seal.process"),
        ({"modes": {"seal": {}, "Seal": {}}}, "letter case"),
        ({"modes": {"seal": {}}, "shape": 2}, "Move it into the mode"),
    ],
)
def test_a_bad_mode_is_refused(keys, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.Model("weibull", **keys)


def test_beside_a_cause_that_names_the_wear_one_late_failure_keeps_its_own_mode():
    rows = [(unit, time, time + 0.1 * unit * time**0.5, "", "") for unit in range(4) for time in range(1, 9)]
    rows += [(unit, 9.5, np.nan, "failure", cause) for unit, cause in enumerate(["wear", "wear", "wear", "seal"])]
    data = pd.DataFrame(rows, columns=["unit", "time", "value", "event", "mode"])
    for cause, modes in (("wear", ["seal"]), ("rust", [])):
        model = prepare(db.Model("wiener", origin=0), db.read(data.replace("wear", cause)), 10).model
        assert list(model.modes or ()) == modes
