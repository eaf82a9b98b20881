"""What a plan shows of failure records, for a known life."""

import io
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import degbayes as db
from degbayes.report import text, workbook


def planned(header, scale, **keys):
    ages = scale * np.array([0.3, 0.5, 0.9])
    lives = pd.DataFrame({header: ages, "event": ["running", "failure", "running"], "count": [400, 2, 100]})
    model = db.Model("weibull", shape=keys.pop("shape", 1), scale=scale)
    return db.plan(lives, model=model, preventive=1, corrective=8, **{"policy": "failure"} | keys)


@pytest.mark.parametrize(
    ("header", "scale", "keys", "length", "count"),
    [
        ("Age (months)", 200, {}, 12, 5),
        ("days", 4000, {"ahead": 1095}, 365, 3),
        ("hours", 1500, {}, 200, 5),
        ("cycles", 70_000, {}, 10_000, 5),
        ("years", 20, {"ahead": 2.5}, 0.5, 5),
    ],
)
def test_each_period_ahead_has_its_poisson_share_of_failures(header, scale, keys, length, count):
    periods = planned(header, scale, **keys).result["forecast_by_period"]["periods"]
    assert [period["end"] for period in periods] == approx(length * np.arange(1, count + 1))
    assert [period["failures"]["mean"] for period in periods] == approx([500 * length / scale] * count, rel=0.05)


def test_nothing_is_said_of_wear_and_rows_count_as_their_units():
    plan = planned("years", 20, shape=3, policy=db.AgePolicy(10), capacity=130)
    page, lines = unescape(plan.html()), "\n".join(text.plan(plan.result))
    for words in ("Probability plot", "B10 life", "Year ahead", "Of 500 units in service: 100 to replace now"):
        assert words in page
    assert "B10 life, by which 10% have failed: 9.446" in lines and "30 scheduled" in lines
    for shown in (page[page.index("<body>") :], lines):
        assert [word for word in ("wear", "threshold", "level", "reading") if word in shown.lower()] == []
    sheet = pd.read_excel(io.BytesIO(workbook.as_workbook(plan.worklist)), engine="calamine")
    assert (sheet["count"].tolist(), "level" in sheet) == ([100, 400], False)


def test_the_forecast_itself_keeps_its_horizon_of_a_typical_life():
    assert planned("hours", 1500).result["forecast"]["horizon"] == 1500
