"""What is said and drawn of groups' speeds."""

import matplotlib.pyplot as plt
import pytest
from pytest import approx
from support import fit_of_groups

import degbayes as db
from degbayes.report import objects, text


def said(fit):
    return objects.fit(fit)["groups"][0]["summary"]


def test_the_fastest_and_the_slowest_are_named():
    assert said(fit_of_groups(3, spread=1e-4)) == (
        'Of the 3 groups by "site", S2 wears fastest, at 2 times the average speed, followed by S1 (1.4). '
        "S0 wears slowest, at 1 times."
    )


def test_a_doubtful_order_is_called_so():
    assert "cannot yet tell" in said(fit_of_groups(2, spread=1))
    assert "truly is the fastest" in said(fit_of_groups(30))


@pytest.mark.parametrize(("count", "rows"), [(3, 3), (15, 15), (16, 15), (300, 15)])
def test_any_number_of_groups_stays_readable(count, rows):
    fit = fit_of_groups(count, spread=1e-4)
    ax = db.plot.groups(fit)
    names, (speeds, places) = [label.get_text() for label in ax.get_yticklabels()], ax.lines[0].get_data()
    plt.close("all")
    assert (len(names), names[0], names[-1]) == (rows, f"S{count - 1}", "S0")
    assert speeds == approx([2 ** (int(names[place][1:]) / (count - 1)) for place in places], rel=1e-3)
    result = objects.fit(fit)
    assert len(list(text.fit(result))) < 30
    assert len(result["parameters"]) > count
