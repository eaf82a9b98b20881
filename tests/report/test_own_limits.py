"""What is shown of units with their own origin and threshold."""

import io
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import degbayes as db
from degbayes.report import text, workbook, worklist

WALLS = pd.DataFrame(
    [("A", 4, 9.5, 10, 6), ("A", 9, 8.6, 10, 6), ("B", 4, 19.4, 20, 10), ("B", 9, 18.5, 20, 10)],
    columns=["unit", "years", "Wall (mm)", "nominal", "t_min"],
)
KEYS = {"process": "gamma", "drift": 0.15, "sigma": 0.12, "origin": "nominal", "threshold": "t_min"}


@pytest.fixture(scope="module")
def plan():
    yield db.plan(WALLS, **KEYS, policy=db.PeriodicPolicy(4, 0.75), inspection=1, preventive=10, corrective=90)
    plt.close("all")


def test_the_rule_is_in_shares_and_every_work_list_in_millimetres(plan):
    rule = "Inspect every 4 years. Replace a unit once its reading reaches 75% of the way from nominal to t_min."
    page, lines = unescape(plan.html()), " ".join(" ".join(text.plan(plan.result)).split())
    assert all(rule in shown for shown in (page, lines, repr(plan), repr(plan.optimum), plan.result["decide"]["rule"]))
    assert "could not be drawn" not in page
    assert "<td>18.5</td>" in page and "<td>12.5</td><td>10</td>" in page
    assert " 18.5 12.5 10 " in lines
    first, details = pd.read_excel(io.BytesIO(workbook.as_workbook(plan.worklist)), None, engine="calamine").values()
    sheet = first.merge(details)
    for table in (
        pd.DataFrame(plan.result["decide"]["units"]),
        pd.read_csv(io.BytesIO(worklist.as_csv(plan.worklist))),
        sheet,
    ):
        levels = table.set_index("unit").loc[["A", "B"], ["level", "origin", "threshold", "limit"]]
        assert levels.to_numpy() == approx(np.array([[8.6, 10, 6, 7], [18.5, 20, 10, 12.5]]))


@pytest.mark.parametrize(
    "policy",
    [db.SequentialPolicy(8, 2, 0.5, 0.75), db.SequentialPolicy(2, 2, 0.5, 0.75), db.AlertPolicy(limit=0.75, delay=1)],
)
def test_other_rules_speak_in_shares_too(policy):
    assert "75% of the way from new to worn" in policy.in_words("years", "from new to worn")
    assert policy.in_words("years", "") == policy.describe("years")


def test_a_units_own_panel_is_in_millimetres(plan):
    ax = db.plot.unit(plan.system, WALLS, "B")
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    ages, medians = lines["forecast"]
    gains = stats.gamma((0.15 / 0.12) ** 2 * (ages[1:] - 9), scale=0.12**2 / 0.15)
    assert medians[1:] == approx(18.5 - gains.median(), abs=0.06)
    assert (lines["unit B"][1].tolist(), lines["threshold"][1][0], ax.get_ylabel()) == ([19.4, 18.5], 10, "Wall (mm)")
    assert ax.get_ylim()[0] < 10 < 20 < ax.get_ylim()[1]


def test_the_fleet_is_drawn_in_shares(plan):
    ax = db.plot.readings(WALLS, plan.system)
    assert ax.lines[0].get_ydata() == approx([0.125, 0.35, np.nan, 0.06, 0.15], nan_ok=True)
    assert ax.get_ylabel() == "Share from nominal to t_min"
    assert db.plot.policy(plan.system, plan.optimum.policy).get_ylabel() == ax.get_ylabel()
