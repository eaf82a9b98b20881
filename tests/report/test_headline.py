"""The report's first screen, and the margins of its pictures."""

import io

import pandas as pd
from matplotlib.backends.backend_svg import RendererSVG
from pytest import approx
from scipy.special import gammaincc

import degbayes as db
from degbayes.report.page import figures
from degbayes.report.page.headline import Headline
from degbayes.report.plots import style

TABLE = pd.DataFrame({"unit": ["A", "B", "C"], "time": 5, "value": [2, 10, 13]})
KEYS = {"process": "gamma", "drift": 1, "sigma": 1, "origin": 0, "threshold": 12, "preventive": 100, "corrective": 600}


def test_the_greatest_risk_is_that_of_a_working_unit():
    headline = Headline(db.plan(TABLE, **KEYS, policy=db.AgePolicy(age=8), within=2))
    sentence, _, risk = headline.greatest_risk().rpartition(" ")
    assert sentence.startswith("Unit B ")
    assert float(risk.rstrip("%.")) == approx(100 * gammaincc(2, 2), abs=0.06)


def test_a_dearer_plan_is_never_shown_as_a_saving():
    plan = db.plan(TABLE, **KEYS, policy=db.AgePolicy(age=1), current=db.AgePolicy(age=2))
    cards = {card.title: card for card in Headline(plan).cards()}
    assert list(cards) == ["What it costs", "What it adds", "Spend on the fleet", "Expected failures"]
    assert (cards["What it costs"].value, cards["What it adds"].value) == ("100", "50")


def test_long_labels_and_legends_stay_inside_the_picture():
    drawn = []

    def draw(ax):
        drawn.append(style.axes(ax, ""))
        ax.set_xlabel("Two\nlines")
        style.rows(ax, ["a rather long name of a unit", "b"])
        for name in ("readings", "new unit", "90% interval", "threshold"):
            ax.plot([0, 1], label=name)
        style.legend(ax, 4)

    figures.drawn(iter([("", "", draw)]))
    figure = drawn[0].figure
    box = drawn[0].get_tightbbox(RendererSVG(*figure.bbox.size, io.StringIO()))
    assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners()), box
