"""Logs with a row for each part that was fitted."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import degbayes as db

LOG = """Tag,Installed,Removed,Reason
A,2021-02-01,,In service
A,2021-01-01,2021-01-11,Failed
A,2021-01-12,2021-02-01,Preventive
B,2021-01-01,2021-01-31,Failed
B,2021-01-31,2021-03-03,Failed
C,2021-03-01,,In service
"""


def read(text):
    return db.read(pd.read_csv(io.StringIO(text)))


def test_each_row_is_a_life_and_only_running_parts_need_work():
    data = read(LOG)
    ages = {"A": 30, "A (2021-01-01)": 10, "A (2021-01-12)": 20, "B (2021-01-01)": 30, "B": 31, "C": 2}
    assert {data.units[unit]: age for unit, age in zip(data.unit, data.age, strict=True)} == ages
    assert data.failures == 3
    assert any("until 2021-03-03" in note for note in data.notes)
    system = db.Model("weibull", shape=2, scale=30).system()
    assert set(db.decide(system, data, db.FailurePolicy())["unit"]) == {"A", "C"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2021-01-11,Failed", "2021-01-13,Failed", "after this unit was next installed"),
        ("2021-01-11,Failed", ",In service", "a later part took its place"),
        ("2021-01-11,Failed", ",Failed", "every row needs its time"),
    ],
)
def test_a_log_that_contradicts_itself_is_refused(old, new, message):
    with pytest.raises(db.DegbayesError, match=message):
        read(LOG.replace(old, new))


def test_a_part_fitted_on_the_last_day_is_no_unfitted_failure():
    data = read(LOG + "B,2021-03-03,,In service\n")
    fit = db.fit(db.Model("weibull", shape=2), data, method="mle")
    assert not [warning for warning in fit.warnings if "not fitted" in warning]
    # With a known shape, the estimate of the scale has a closed form.
    assert fit.parameters["scale"].median == pytest.approx(((data.age**2).sum() / 3) ** 0.5, rel=0.05)


def ages(data):
    return {data.units[unit]: age for unit, age in zip(data.unit, data.age, strict=True)}


@pytest.mark.parametrize(
    "date", ["2021-03-13", pd.Timestamp("2021-03-13", tz="Asia/Tokyo"), datetime.date(2021, 3, 13)]
)
def test_only_parts_with_no_end_date_run_on_to_a_later_date(date):
    data = read(LOG + "D,2021-01-01,2021-01-06,In service\n")
    later = data.until(date)
    assert ages(later) == ages(data) | {"A": 40, "C": 12}
    assert any(note.endswith("until 2021-03-13, the as-of date: rows 0, 5.") for note in later.notes)
    assert not any("latest date" in note for note in later.notes)
    assert later.until("2021-03-23").same_as(data.until("2021-03-23"))
    assert data.until("2021-02-01") is data.until(None) is data


def test_open_ends_outlast_slicing_and_merging():
    data = read(LOG)
    at = data.units.index("C")
    assert ages(data.of_units(at, at + 1).until("2021-03-13")) == {"C": 12}
    assert data.of_units(1, 3).open_ended == ()
    wear = pd.DataFrame({"unit": ["C", "E"], "installed": "2021-03-01", "date": "2021-03-02", "wear": [0.1, 0.2]})
    both = db.read(wear, failures=data).until("2021-03-13")
    assert both.age[np.isfinite(both.value)].tolist() == [1, 1]
    assert ages(both) == ages(data) | {"A": 40, "C": 12, "E": 1}
