from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import levels, table

import degbayes as db
from degbayes.data.spacing import thinned, usual_spacing

TIMES = np.arange(1.0, 301)


def kept(data, unit=0):
    return data.time[np.isfinite(data.value) & (data.unit == unit)].tolist()


def wandering(units, seed=0):
    """Simulated wear whose speed drifts slowly, so that neighbouring gains are nearly equal."""
    generator, log_speed = np.random.default_rng(seed), np.zeros((units, len(TIMES)))
    for at in range(len(TIMES)):
        log_speed[:, at] = generator.normal(0, 0.3, units) if not at else 0.9 * log_speed[:, at - 1]
        log_speed[:, at] += generator.normal(0, 0.13, units) * (at > 0)
    return np.exp(log_speed).cumsum(axis=1)


def test_readings_are_kept_from_the_last_one_back():
    data = thinned(db.read(table(TIMES[:100], np.tile(TIMES[:100], (4, 1)))), 22)
    assert kept(data) == [1, 34, 56, 78, 100]
    assert thinned(data, 22) is data


def test_the_spacing_suits_a_typical_life_and_a_lone_unit():
    many, one = (db.read(table(TIMES, np.tile(TIMES, (units, 1)))) for units in (8, 1))
    assert (usual_spacing(many), usual_spacing(one)) == (20, 5)
    assert (len(kept(thinned(many, 20))), len(kept(thinned(one, 5)))) == (16, 61)


def test_events_and_changes_of_stress_keep_their_readings():
    frame = pd.DataFrame({"time": TIMES[:100], "value": TIMES[:100], "load": np.where(TIMES[:100] > 63, 2, 1)})
    frame["event"] = np.where(frame["time"] == 27, "repair", "")
    assert kept(thinned(db.read(frame), 50, ["load"])) == [1, 27, 28, 50, 63, 100]


def test_a_unit_that_passed_the_threshold_between_kept_readings_is_judged_as_with_all_of_them():
    values = np.where(TIMES == 133, 20.5, np.minimum(TIMES / 6.6, 19.9))
    systems = (db.System(db.Wiener(0.1, 0.3), 20, spacing=spacing) for spacing in (20, 0))
    thin, whole = (db.decide(system, table(TIMES, [values]), db.FailurePolicy()).iloc[0] for system in systems)
    assert not thin["failed"] and thin["risk"] == pytest.approx(whole["risk"])


def test_thinning_lets_the_fit_see_how_far_lives_scatter():
    paths, model = wandering(40), {"process": "wiener", "origin": 0}
    dense, coarse = (db.fit(db.Model(**model, spacing=s), table(TIMES, paths), method="mle") for s in (None, 60))
    truth = paths[:, -1].std(ddof=1) / np.sqrt(300)
    assert dense.parameters["sigma"].mean < 0.35 * truth
    assert coarse.parameters["sigma"].mean == pytest.approx(truth, rel=0.25)
    assert any("spacing = true" in warning for warning in dense.warnings)
    assert len(coarse.data) == np.isfinite(coarse.data.value).sum() == 12_000


def test_auto_thins_unasked_and_says_so(tmp_path):
    model = db.Model(origin=0, trend="linear", unit_cv=False, measurement_sd=False)
    db.fit(model, table(TIMES, wandering(6)), draws=1000).save(tmp_path / "fit.nc")
    fit = db.load(tmp_path / "fit.nc")
    assert fit.model.spacing == fit.system(500).spacing == 20
    assert any("96 of the 1,800" in note for note in fit.notes)


def test_auto_uses_every_reading_of_a_gauge_whose_errors_are_independent():
    """Least squares on all 300 readings gives a slope, and so a life, to 0.6%. Sixteen would give it to 2.4%."""
    speeds = np.array([[0.8], [0.9], [1], [1.1], [1.2]]) / 60
    frame = table(TIMES, speeds * TIMES + np.random.default_rng(0).normal(0, 0.3, (5, len(TIMES))))
    fit = db.fit(db.Model(origin=0), frame, threshold=10, draws=1000)
    assert not fit.system().spacing
    lives = db.decide(fit.system(), frame, db.FailurePolicy())
    assert lives["remaining_life_median"].to_numpy() == pytest.approx(10 / speeds[:, 0] - TIMES[-1], rel=0.05)


def gauged(levels, sd, seed=0):
    return db.read(table(TIMES, levels + np.random.default_rng(seed).normal(0, sd, np.shape(levels))))


def test_noisy_readings_are_averaged_with_those_before_them():
    """The end of a line through n readings has a variance of (4n − 2) / (n² + n), which for 21 is 0.177."""
    levels = np.tile(TIMES / 60, (40, 1))
    data = gauged(levels, 0.3)
    errors = [(thinned(data, 20, noisy=noisy).value - levels.ravel())[data.time > 1] for noisy in (False, True)]
    assert np.sqrt([np.nanmean(error**2) for error in errors]) == pytest.approx([0.3, 0.3 * 0.177**0.5], rel=0.08)


def test_averaging_keeps_the_scatter_of_wear_that_is_random_in_itself():
    """Or lives would look surer than they are."""
    data = gauged(np.random.default_rng(1).normal(1, 1, (100, len(TIMES))).cumsum(axis=1), 0.0)
    values = thinned(data, 20, noisy=True).value
    assert np.diff(values[np.isfinite(values)].reshape(100, -1)[:, 1:]).var() == pytest.approx(20, rel=0.1)


def test_a_wild_reading_is_kept_as_it_is_and_moves_no_other():
    clean = gauged(np.tile(TIMES / 60, (3, 1)), 0.1)
    spoilt = replace(clean, value=clean.value + 50 * np.isin(clean.time, (198, 300)))
    before, after = (thinned(data, 20, noisy=True).value for data in (clean, spoilt))
    assert after[clean.time == 200] == pytest.approx(before[clean.time == 200], abs=0.1)
    assert (after == spoilt.value)[clean.time == 300].all()


def test_no_average_reaches_back_past_a_repair():
    levels = np.where(TIMES > 195, TIMES / 60 - 2, TIMES / 60)
    frame = pd.DataFrame({"time": TIMES, "value": gauged([levels], 0.05).value, "event": ""})
    frame.loc[194, "event"] = "repair"
    assert np.nanmax(abs(thinned(db.read(frame), 20, noisy=True).value - levels)) < 0.15


def test_a_gauge_that_stops_at_zero_is_not_taken_for_a_perfect_one():
    speeds = np.linspace(0.7, 1.3, 12)[:, None]
    values = gauged(30 * (speeds * TIMES / 300) ** 3 - 2, 0.5).value.clip(0).round(6).reshape(12, -1)
    model = db.Model(
        "wiener", trend="power", diffusion="trend", origin=0, unit_cv=True, measurement_sd=True, spacing=20
    )
    fit = db.fit(model, table(TIMES, values), draws=400)
    assert fit.parameters["measurement_sd"].low > 0.02


def test_a_replacement_that_nobody_recorded_is_refused_though_its_reading_is_thinned_away():
    times = np.arange(1.0, 200)
    values = levels("gamma", times, np.ones(4), drift=0.05, sigma=0.02)
    values[0, 122:] -= values[0, 121]
    with pytest.raises(db.DegbayesError, match=r"goes back to 0\.\d+, as if it had been replaced"):
        db.fit(db.Model(), table(times, values), threshold=12)
