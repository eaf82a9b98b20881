import arviz as az
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logsumexp
from support import fleet, levels, table

import degbayes as db

TIMES = np.arange(1.0, 9)
UNEQUAL = table(TIMES, levels("gamma", TIMES, np.linspace(0.5, 1.6, 12), sigma=0.3))
HEAT = {"heat": {"law": "arrhenius", "use": 20}}


def test_a_destructive_test_recovers_its_stress_effect(tmp_path):
    generator = np.random.default_rng(1)
    time, heat = generator.choice([1, 4, 9, 16], 150), generator.choice([40, 60, 80], 150)
    wear = 2 * time**0.5 * np.exp(0.2 * 11604.518 * (1 / 293.15 - 1 / (heat + 273.15)))
    frame = pd.DataFrame(
        {"unit": range(150), "time": time, "value": 90 - wear + generator.normal(size=150), "K/W": heat}
    )
    model = db.Model("drift", trend="power", measurement_sd=True, stress={"K/W": HEAT["heat"]})
    db.fit(model, frame).save(tmp_path / "fit.nc")
    fit = db.load(tmp_path / "fit.nc")
    for name, truth in {"stress.K/W.effect": 0.2, "origin": 90, "exponent": 0.5, "measurement_sd": 1}.items():
        assert fit.parameters[name].mean == approx(truth, abs=3 * fit.parameters[name].sd)
    life = db.life(fit.system(70)).mean_life
    assert life.mean == approx(100, abs=3 * life.sd)


def test_held_out_scores_match_a_closed_form_even_for_an_odd_unit():
    """With sigma known, only the drift is integrated, which a grid can do."""
    paths = levels("wiener", TIMES, [1, 1.1, 0.9, 2.2])
    logs = np.linspace(-1.5, 1.5, 3001)
    terms = stats.norm.logpdf(np.diff(paths, prepend=0)[..., None], np.exp(logs), 0.5).sum(axis=1)
    whole = terms.sum(axis=0) + stats.norm.logpdf(logs, 0, np.log(25) / 3.2897)
    expected = logsumexp(whole) - logsumexp(whole - terms, axis=1)
    model = db.Model(
        "wiener", trend="linear", origin=0, drift=db.Prior(0.2, 5), sigma=0.5, unit_cv=False, measurement_sd=False
    )
    found = db.compare(model, table(TIMES, paths)).query("not transform").iloc[0]
    assert (found["elpd"], found["se"]) == approx((expected.sum(), 2 * expected.std(ddof=1)), abs=0.3)


def test_a_negligible_gauge_scores_like_none_even_with_readings_at_time_0():
    frame = pd.concat([UNEQUAL, UNEQUAL.query("time == 1").assign(time=0, value=0)])
    scores = [
        db.compare(db.Model("wiener", trend="linear", unit_cv=False, measurement_sd=sd), frame)["elpd"][0]
        for sd in (False, 1e-5)
    ]
    assert scores[0] == approx(scores[1], abs=0.3)


@pytest.fixture(scope="module")
def picked():
    return db.fit(db.Model(origin=0, measurement_sd=False), UNEQUAL)


def test_auto_finds_that_units_differ_and_says_so(picked, tmp_path):
    assert (picked.model.trend, picked.model.unit_cv) == ("linear", True)
    assert "was chosen" in picked.notes[-1]
    assert "worse with units that are all alike" in picked.notes[-1]
    assert sum(row.get("weight", 0) for row in picked.comparison) == approx(1)
    picked.save(tmp_path / "fit.nc")
    loaded = db.load(tmp_path / "fit.nc")
    assert (loaded.comparison, loaded.rivals) == (picked.comparison, picked.rivals)


def test_a_saved_fit_serves_units_that_it_never_saw(picked):
    new = table([2, 4, 6], [[1, 2, 3], [3, 6, 9]])
    slow, fast = db.decide(picked.system(20), new, db.FailurePolicy())["remaining_life_median"]
    assert (17 / slow, 11 / fast) == approx((0.55, 1.45), abs=0.08)


def test_candidates_that_cannot_fit_are_listed_and_stop_nothing():
    found = db.compare(db.Model(origin=0, unit_cv=False, measurement_sd=False), fleet("wiener", sigma=1, exponent=2.5))
    assert (found["process"][0], found["trend"][0] != "linear") == ("wiener", True)
    assert found.query("process == 'gamma'")["reason"].str.contains("only rises").drop_duplicates().tolist() == [True]


@pytest.mark.parametrize("units", [2, 40])
def test_the_backtest_covers_under_the_right_model(units):
    times = np.arange(1.0, 1 + 1600 // units)
    paths = levels("wiener", times, np.exp(np.random.default_rng(0).normal(0, 0.3, units)), sigma=0.4)
    noisy = table(times, paths + np.random.default_rng(1).normal(0, 0.4, paths.shape))
    found = db.check(db.fit(db.Model("wiener", origin=0, unit_cv=True, measurement_sd=True), noisy, method="mle"))
    assert found.predictions == (1520 if units == 40 else 798)
    assert found.coverage == approx(0.9, abs=0.035)
    assert found.crps < found.baseline_crps


def test_the_backtest_scores_match_closed_forms_and_catch_overconfidence():
    frame = fleet("wiener", units=20, times=TIMES)
    found = db.check(db.fit(db.Model("wiener", origin=0, drift=1, sigma=0.2), frame))
    scores = (np.diff(frame["value"].to_numpy().reshape(20, 8))[:, 1:] - 1) / 0.2
    crps = 0.2 * (scores * (2 * stats.norm.cdf(scores) - 1) + 2 * stats.norm.pdf(scores) - np.pi**-0.5)
    assert (found.crps, found.coverage) == approx((crps.mean(), np.mean(abs(scores) < 1.645)), rel=0.04)
    assert found.table["baseline"][1] == approx(np.polyval(np.polyfit(TIMES[:3], frame["value"][:3], 1), 4))
    assert any("overconfident" in warning for warning in found.warnings)


def test_predictive_draws_suit_arviz(picked):
    tree = db.check(picked).tree
    last = tree["posterior_predictive"]["value"][0, :, 7::8]
    assert float(last.mean()) == approx(8 * picked.parameters["drift"].mean, rel=0.04)
    assert float(tree["prior_predictive"]["value"].std()) > 3 * float(last.std())
    assert az.plot_ppc_dist(tree, var_names="gain", backend="none") is not None
    assert picked.with_log_likelihood()["log_likelihood"]["readings"].shape == (4, 1000, 12)


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (UNEQUAL, {}, "Set unit_cv = true"),
        (fleet("wiener", units=2), {"measurement_sd": True}, "prior largely decides"),
        (fleet("wiener").assign(value=lambda f: f["value"] + 9 * (f.index == 17)), {}, "row 17: unit u2"),
        (table(TIMES, levels("wiener", TIMES, [1] * 9 + [2.5])), {}, "Unit u9 alone"),
    ],
)
def test_warnings_name_what_decides_the_fit(frame, keys, message):
    assert any(message in warning for warning in db.fit(db.Model("wiener", origin=0, **keys), frame).warnings)


def test_a_sound_fit_has_no_warning():
    assert db.fit(db.Model("wiener", origin=0), fleet("wiener")).warnings == ()


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (UNEQUAL.assign(heat=50), {"stress": HEAT}, "only one level"),
        (UNEQUAL.assign(heat=[50, np.nan] * 48), {"stress": HEAT}, "row 1: unit u0 has no number"),
        (UNEQUAL.assign(heat=[50, -300] * 48), {"stress": HEAT}, "absolute zero"),
        (UNEQUAL.assign(heet=[50, 60] * 48), {"stress": HEAT}, '"heet"'),
        (UNEQUAL[:8], {"unit_cv": True}, "one unit cannot"),
        (UNEQUAL[:3], {"trend": "power", "measurement_sd": True}, "too few"),
    ],
)
def test_what_cannot_be_learnt_is_refused(frame, keys, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.fit(db.Model("gamma", origin=0, **keys), frame)


def test_a_maximums_interval_is_not_spoilt_by_the_lattice():
    noisy = UNEQUAL.assign(value=(UNEQUAL["value"] + np.random.default_rng(0).normal(0, 0.15, 96)).round(1))
    keys = {"origin": 0, "unit_cv": True, "measurement_sd": True}
    plain, rounded = (db.fit(db.Model("gamma", **keys, resolution=r), noisy, method="mle") for r in (None, 0.1))
    assert rounded.parameters["measurement_sd"].sd == approx(plain.parameters["measurement_sd"].sd, rel=0.15)


def test_a_saved_fit_is_checked_on_new_readings(picked):
    found = db.check(picked, fleet("gamma", units=10, sigma=1.5))
    assert (found.predictions, found.coverage < 0.6) == (40, True)


def test_units_of_unknown_age_are_judged_without_an_origin():
    frame = fleet("gamma").assign(time=lambda f: pd.Timestamp("2024-01-01") + pd.to_timedelta(f["time"], "D"))
    fits = (db.fit(db.Model("gamma", origin=origin), frame, method="mle") for origin in (0, None))
    found = [db.decide(system := fit.system(20), frame, db.PeriodicPolicy(2, 15)) for fit in fits]
    pd.testing.assert_frame_equal(*found)
    with pytest.raises(db.DegbayesError, match="installed"):
        db.life(system)


@pytest.mark.parametrize("entered_at", [0.0, 0.01])
def test_an_origin_that_was_entered_says_nothing_of_the_gauge(entered_at):
    """Simulated. Taken as measurements, the zeros would put the gauge's sd near 0.15."""
    generator, times = np.random.default_rng(1), np.arange(1.0, 9)
    levels = generator.normal(0.8, 0.3, (60, 8)).cumsum(axis=1) + generator.normal(0, 0.4, (60, 8))
    read = pd.DataFrame({"unit": np.arange(60).repeat(8), "time": np.tile(times, 60), "value": levels.ravel()})
    entered = pd.DataFrame({"unit": np.arange(90), "time": entered_at, "value": 0.0})
    model = db.Model("wiener", origin=0, measurement_sd=True)
    plain, found = (db.fit(model, table, method="mle") for table in (read, pd.concat([entered, read])))
    assert found.log_likelihood == approx(plain.log_likelihood, abs=1e-3)
    assert found.parameters["measurement_sd"].mean == approx(0.4, abs=0.05)
    work = db.decide(found.system(10), found.data, db.FailurePolicy()).set_index("unit")
    assert work.loc["89", ["level_low", "level_high"]].tolist() == approx([0, 0], abs=0.01)


def test_a_unit_that_was_entered_as_new_has_one_life_in_any_file():
    system = db.System(db.Gamma(drift=0.8, sigma=0.3), threshold=10, unit_cv=0.2)
    rows = pd.DataFrame({"unit": ["new", "read", "read"], "time": [0.01, 0.01, 1.0], "value": [0.0, 0.01, 0.8]})
    for some in (rows, rows[:1]):
        work = db.decide(system, some, db.FailurePolicy()).set_index("unit")
        assert work.loc["new", "remaining_life_median"] == approx(db.life(system).quantile([0.5])[0], rel=0.01)
