"""The health index, on simulated signals whose true wear is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.data.sensors import fusion
from degbayes.data.signs.origin import find_origin
from degbayes.report.objects.fits import health_index

RISES, NOISES = np.array([2.0, -1.0, 0.5, 0.0]), np.array([0.2, 0.1, 0.2, 1.0])
SIGNALS = ["a", "b", "c", "d"]
BEST_SD = np.sum((RISES / NOISES) ** 2) ** -0.5


def fleet(seed=0, units=30, rows=60, load="regimes", signs=(1,)):
    """With the true wear at each row."""
    generator, size = np.random.default_rng(seed), units * rows
    unit, time = np.repeat(np.arange(units), rows), np.tile(np.arange(1, rows + 1), units)
    wear = np.expm1(3 * (time - 1) / (rows - 1)) / np.expm1(3)
    loads = generator.choice([20.0, 50, 90], size) if load == "regimes" else generator.uniform(20, 90, size)
    effect = {"regimes": 30 * np.sin(loads), "smooth": (loads / 20) ** 2, "noise": 0 * loads}[load]
    sign = np.array(signs)[unit % len(signs)]
    cells = generator.normal(np.outer(wear * sign, RISES) + effect[:, None], NOISES)
    table = pd.DataFrame({"unit": unit, "time": time, "load": loads, **dict(zip(SIGNALS, cells.T, strict=True))})
    return table, wear


def learnt(table, **keys):
    return db.read(table, **{"signals": "all", "conditions": "load", "ends": "failure"} | keys)


def error(data, wear):
    return np.sqrt(np.nanmean((data.value - wear) ** 2))


def said(data, words):
    return any(words in message for message in (*data.notes, *data.warnings))


@pytest.fixture(scope="module")
def trained():
    return learnt(fleet()[0])


@pytest.mark.parametrize(("load", "words"), [("regimes", "3 regimes"), ("smooth", "degree 2"), ("noise", "no effect")])
def test_new_units_get_nearly_the_best_possible_index(load, words):
    data, (table, wear) = learnt(fleet(load=load)[0]), fleet(1, load=load)
    assert said(data, words)
    assert not data.warnings
    assert error(db.read(table, fit=data), wear) < 1.08 * BEST_SD


def test_the_table_gives_each_signals_share_change_and_noise(trained):
    table = trained.fusion.index.table().loc[SIGNALS]
    assert table["share"].to_numpy() == pytest.approx((RISES / NOISES * BEST_SD) ** 2, abs=0.06)
    assert table["change"].to_numpy()[:3] == pytest.approx(RISES[:3], rel=0.1)
    assert table["noise"].to_numpy() == pytest.approx(NOISES, rel=0.06)
    assert health_index(trained)["health_index"]["signals"][-1]["signal"] == "d"


def test_a_condition_that_drifts_with_age_takes_no_wear_away():
    table, wear = fleet(load="noise")
    table["load"] += table["time"]
    table[SIGNALS] += table[["load"]].to_numpy() / 10
    data = learnt(table)
    assert error(data, wear) < 1.1 * BEST_SD
    assert data.fusion.index.table().loc["a", "change"] == pytest.approx(2, rel=0.05)


def test_faults_that_move_every_signal_opposite_ways_both_end_at_one():
    data, (table, wear) = learnt(fleet(signs=(1, -1))[0]), fleet(1, signs=(-1, 1))
    assert data.fusion.index.faults.count.tolist() == [15, 15]
    assert error(db.read(table, fit=data), wear) < 1.15 * BEST_SD


def test_columns_that_are_no_signals_are_left_out_and_named():
    table = fleet()[0]
    more = {"flat": 3.0, "follows": table["load"] ** 2, "left": (60 - table["time"]).clip(upper=40)}
    data = learnt(table.assign(**more, site=table["unit"] % 3))
    assert data.fusion.index.signals == tuple(SIGNALS)
    assert said(data, 'left out: "flat", "follows"')
    assert said(data, 'not signals: "left"')
    assert said(data, 'not signals: "site"')


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop(columns="a"), "missing"),
        (lambda table: table.assign(a=table["a"].iloc[0]), "stuck"),
        (lambda table: table.assign(a=table["a"].where(table.index == 0)), "empty cells"),
        (lambda table: table.assign(a=table["a"] + 1000), "far outside"),
    ],
)
def test_without_a_signal_the_rest_are_weighed_anew(trained, change, words):
    table, wear = fleet(1)
    data = db.read(change(table), fit=trained)
    assert said(data, words)
    assert said(data, "times as uncertain")
    assert error(data, wear) < 1.1 * np.sum((RISES / NOISES)[1:] ** 2) ** -0.5


def test_it_is_learnt_through_empty_cells_and_from_few_readings():
    (table, _), (new, wear) = fleet(), fleet(1)
    table[SIGNALS] = table[SIGNALS].mask(np.random.default_rng(0).random((len(table), 4)) < 0.2)
    assert error(db.read(new, fit=learnt(table)), wear) < 1.1 * BEST_SD
    assert error(db.read(new, fit=learnt(fleet(rows=6)[0])), wear) < 1.4 * BEST_SD


def test_rows_under_unseen_conditions_are_left_out(trained):
    table = fleet(1)[0]
    table.loc[[5, 6], "load"] = [70, np.nan]
    data = db.read(table, fit=trained)
    assert np.flatnonzero(np.isnan(data.value)).tolist() == [5, 6]
    assert said(data, "rows 5, 6")
    for changed, words in [(table.assign(load=70), "no row gives"), (table.drop(columns="load"), "depends on")]:
        with pytest.raises(db.DegbayesError, match=words):
            db.read(changed, fit=trained)


def test_columns_are_matched_by_name_or_else_by_position(trained, tmp_path):
    table, bare = fleet(1)[0], tmp_path / "bare.txt"
    table.to_csv(bare, sep=" ", header=False, index=False)
    expected = pytest.approx(db.read(table, fit=trained).value)
    assert db.read(table[table.columns[::-1]], fit=trained).value == expected
    assert db.read(bare, unit=1, time="2", fit=trained).value == expected
    unnamed = learnt(bare, unit=1, time=2, conditions=[3], signals="4,5,6,7")
    assert unnamed.value == pytest.approx(learnt(table).value)
    assert db.read(table, fit=unnamed).value == pytest.approx(unnamed.value)
    assert db.read(bare, unit=1, time=2, value=5, resets="keep").value == pytest.approx(table["b"].to_numpy())


def test_failures_may_come_from_a_table_of_their_own(trained):
    failures = pd.DataFrame({"unit": range(30), "time": 60, "event": "failure"})
    data = learnt(fleet()[0], ends=None, failures=failures)
    assert data.value[np.isfinite(data.value)] == pytest.approx(trained.value)


def test_with_no_failures_it_warns_until_a_fits_index_replaces_it(trained):
    data = learnt(table := fleet(1)[0], ends=None)
    assert said(data, "No failure is recorded")
    again = db.read(data, fit=trained)
    assert not said(again, "No failure is recorded")
    assert again.value == pytest.approx(db.read(table, fit=trained).value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"signals": []}, "signals is empty"),
        ({"signals": ["a", 4]}, "named twice"),
        ({"signals": [9]}, "position of no column"),
        ({"signals": [1.5]}, "position counted from 1"),
        ({"unit": 0}, "counted from 1"),
        ({"unit": True}, "position counted from 1"),
        ({"value": "a"}, "value cannot be combined"),
        ({"repeats": "mean"}, "cannot be combined"),
        ({"signals": None}, "Add signals"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(db.DegbayesError, match=words):
        learnt(fleet(units=3, rows=10)[0], **keys)


def test_a_held_out_unit_has_no_say_in_its_own_index():
    """Doubling one unit's wear changes the weights, but its held-out values only double."""
    table = fleet(load="noise", units=6)[0].drop(columns="load")
    values = []
    for factor in (1, 2, 3):
        changed = table.assign(**{name: table[name].mask(table["unit"] == 0, factor * table[name]) for name in SIGNALS})
        data = learnt(changed, conditions=None)
        values.append([data.value[:60], fusion.held_out(data).value[:60]])
    inside, outside = abs(np.diff(values, 2, axis=0)[0]).max(axis=1)
    assert outside < 1e-9 < 0.01 < inside


def test_a_record_cut_short_knows_nothing_of_its_later_pattern():
    table = fleet(signs=(1, -1))[0]
    data = learnt(table)
    early = db.read(table[:8], fit=data)
    assert abs(early.value - data.value[:8]).max() > 0.01
    assert fusion.as_known_then(replace(early, value=data.value[:8])).value == pytest.approx(early.value)


def test_a_saved_fit_judges_new_tables_on_its_own_index(trained, tmp_path):
    model = db.Model("wiener", origin=0, drift=0.016, sigma=0.03, measurement_sd=0.07)
    db.fit(model, trained, threshold=1).save(tmp_path / "fit.nc")
    fit, table = db.load(tmp_path / "fit.nc"), fleet(1, units=3)[0].query("time <= 30 + 10 * unit")
    assert fit.fusion.index.plain == trained.fusion.index.plain
    sources = table, learnt(table, ends=None), db.read(table, fit=trained)
    levels = [db.decide(fit.system(1), source, db.FailurePolicy())["level"].tolist() for source in sources]
    assert levels[0] == pytest.approx(levels[1]) == levels[2]
    assert levels[0] == sorted(levels[0])


@pytest.mark.parametrize("words", ["Bad Input", "#DIV/0!"])
def test_a_loggers_words_count_as_empty_cells(words):
    table = fleet(units=12, rows=20)[0].astype({"a": object})
    worded, empty, mistyped = (
        table.assign(a=table["a"].mask(table.index == 7, cell)) for cell in (words, None, "1..5")
    )
    data = learnt(worded)
    assert data.value == pytest.approx(learnt(empty).value)
    assert said(data, words)
    with pytest.raises(db.DegbayesError, match="not a number"):
        learnt(mistyped)


def test_a_warning_names_the_file_whose_rows_it_lists(trained, tmp_path):
    table = fleet(1, units=2)[0]
    table.assign(a=table["a"].mask(table.index == 0)).to_csv(file := tmp_path / "today.csv", index=False)
    assert any("row 2 of" in text and "today.csv" in text for text in db.read(file, fit=trained).warnings)


def test_with_dates_and_no_ages_a_new_unit_is_where_the_index_starts():
    table = fleet(units=12, rows=20)[0]
    data = learnt(table.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(table["time"], "D")))
    assert said(data, "starts_new")
    origin, note = find_origin(replace(data, value=data.value - 0.05))
    assert origin == 0
    assert "health index" in note
