"""Units that were first seen in mid-life, build years that change, and calendar years."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import degbayes as db
from degbayes.data.records import spare
from degbayes.data.signs.anomalies import refuse_resets
from degbayes.display import figure
from degbayes.inference.diagnostics.known_lives import Recorded
from degbayes.simulation.fleet.calendar import Calendar

SECTIONS = pd.DataFrame(
    {
        "unit": list("AABB"),
        "time": [0, 2, 0, 3],
        "value": [1.0, 1.2, 1.5, 1.9],
        "date": ["2001-01-01", "2003-01-01", "2005-01-01", "2008-01-01"],
    }
)


def ages(table, **keys):
    return db.read(table, **keys).to_frame()["age"].tolist()


def bridge(built, **columns):
    years = 2000 + 2 * np.arange(len(built))
    return pd.DataFrame({"unit": "A", "year": years, "value": 1.0 + years % 100, "built": built, **columns})


@pytest.mark.parametrize("keys", [{}, {"value": "value"}, {"failures": pd.DataFrame({"unit": ["C"], "time": [9]})}])
def test_an_entry_among_readings_is_the_age_at_the_first_row(keys):
    found = ages(SECTIONS.assign(first=[5, 5, None, None]), entry="first", **keys)
    assert found[:4] == approx([5, 7, np.nan, np.nan], nan_ok=True)


def test_an_entry_beside_dates_needs_its_unit():
    table = SECTIONS.drop(columns="time")
    assert ages(table.assign(first_years=4), entry="first_years")[:2] == approx([1461, 1461 + 730])
    with pytest.raises(db.DegbayesError, match=r'as in "first \(years\)"'):
        db.read(table.assign(first=4), entry="first")


def test_an_entry_in_a_table_with_a_row_for_each_unit():
    table = pd.DataFrame({"unit": ["A", "B"], "first": [5, 8], "0": [1.0, 1.1], "2": [1.4, 1.6]})
    assert ages(table, entry="first", layout="rows") == [5, 7, 8, 10]


def test_an_age_that_is_named_as_installed_is_pointed_to_entry():
    with pytest.raises(db.DegbayesError, match="name it as entry"):
        db.read(SECTIONS.assign(first=5), installed="first")


def test_a_build_year_goes_with_the_dates():
    assert ages(SECTIONS.assign(built=[2000, 2000, 2004, 2004]), installed="built") == [366, 1096, 366, 1461]


@pytest.mark.parametrize(
    ("built", "expected"),
    [
        ([1950, 1950, 2003, 2003], [50, 52, 53, 1, 3]),
        ([1950, 1950, 2004, 2004], [50, 52, 54, 0, 2]),
        ([1950, 1950, 1950, 2003], [50, 52, 53, 3]),
        ([1950, 2003, 2003, None], [50, 52, 53, 1, 3]),
        ([1950, 2001, 2001, 2005], [50, 51, 1, 3, 4, 1]),
        ([1950, 1950, 1960, 1960], [40, 42, 44, 46]),
        ([1950, 2001, 1950, 1950], [50, 52, 54, 56]),
    ],
)
def test_a_new_build_year_is_a_replacement_or_a_correction(built, expected):
    assert ages(bridge(built), installed="built") == expected
    assert ages(bridge(built)[::-1], installed="built") == expected


def test_a_change_whose_meaning_is_unclear_is_refused_with_its_unit_and_rows():
    with pytest.raises(db.DegbayesError, match=r'row \d: .*"2003", but row \d gives "1950" for unit A. Its events'):
        db.read(bridge([1950, 1950, 2003], event=["replace", "", ""]), installed="built")
    with pytest.raises(db.DegbayesError, match=r"for unit A\. Give only its age at the first visit"):
        db.read(SECTIONS.assign(first=[5, 7, 1, 4]), entry="first")


def test_the_reader_alone_decides_what_calendar_years_are():
    years = db.read(bridge([1950] * 3).rename(columns={"year": "time"}))
    assert figure(Calendar.of(years, None).as_of) == "2004"
    old = db.read(pd.DataFrame({"unit": "A", "age (years)": [1200, 1300, 1400], "value": [1, 2, 3]}))
    assert Calendar.of(old, None).as_of is None


def test_a_column_with_an_odd_name_is_no_longer_left_out_once_it_is_named():
    data = db.read(SECTIONS.drop(columns="date").assign(**{'a", "b': 1.0}))
    used = spare.in_use(data, {'a", "b'})
    assert "left out" in data.summary
    assert "left out" not in " ".join([used.summary, *used.notes])


def test_the_hint_of_grades_comes_from_the_readings_and_not_from_a_warning():
    grades = np.tile(np.repeat([9, 8, 7, 6, 5, 4, 9], 4), 3)
    data = db.read(pd.DataFrame({"unit": np.repeat(list("ABC"), 28), "time": np.tile(range(28), 3), "value": grades}))
    with pytest.raises(db.DegbayesError, match="look like condition grades"):
        refuse_resets(replace(data, warnings=()))


def test_lives_first_seen_in_mid_life_are_not_tested_at_a_level_that_most_begin_beyond():
    starts = np.append(np.full(12, 0.5), np.linspace(1, 1.6, 36))
    rows = [(unit, time, start + 0.02 * time) for unit, start in enumerate(starts) for time in range(8)]
    data = db.read(pd.DataFrame(rows, columns=["unit", "time", "value"]).assign(first=2), entry="first")
    assert (Recorded(data, 2.0, 1.0).to_level().level > starts.mean()).all()


def test_a_row_with_no_time_is_refused_where_the_build_year_changes():
    table = bridge([1990, 1990, 2003, 2003]).assign(year=[2000, None, 2004, 2006])
    with pytest.raises(db.DegbayesError, match=r"row 1.*needs its time"):
        db.read(table, time="year", installed="built")
