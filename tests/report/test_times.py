"""Times and costs as a planner reads them."""

from io import BytesIO

import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from python_calamine import CalamineWorkbook
from scipy import stats

import degbayes as db
from degbayes.display import span
from degbayes.report import text
from degbayes.report.workbook import as_workbook
from degbayes.report.worklist import as_csv

YEAR = 365.25


@pytest.mark.parametrize(
    ("days", "words"),
    [
        (1, "1 day"),
        (14, "2 weeks"),
        (30, "30 days"),
        (182.625, "6 months"),
        (365, "1 year"),
        (730.5, "2 years"),
        (982.1, "982.1 days"),
        (1365, "3.737 years"),
        (1825, "5 years"),
    ],
)
def test_days_are_put_in_the_calendars_words(days, words):
    assert span(days, "days") == words
    assert span(days, "cycles").endswith(("cycle", "cycles"))


def test_an_age_is_rounded_down_in_the_unit_that_is_shown():
    assert "age 6 months," in db.AgePolicy(age=182.625).describe("days")
    assert "age 3.999 years," in db.AgePolicy(age=1460.99).describe("days")


@pytest.fixture(scope="module")
def plan():
    """Wiener wear of 1 a year. Unit "slow" has centuries left, and "worn" has lasted two years since it was read."""
    rows = {
        "unit": ["worn", "slow"],
        "installed": "2000-01-01",
        "date": ["2020-01-01", "2022-01-01"],
        "value": [297, 9],
    }
    return db.plan(
        pd.DataFrame(rows),
        model=db.Model("wiener", drift=1 / YEAR, sigma=YEAR**-0.5, origin=0),
        threshold=300,
        costs=db.Costs(preventive=1000, corrective=5000),
        policy=db.AgePolicy(age=100 * YEAR),
        current=db.AgePolicy(age=50 * YEAR),
    )


def test_costs_are_stated_for_a_year(plan):
    best = plan.result["optimize"]
    assert (best["cost_per_year"]["mean"], best["saving_per_year"]["mean"]) == approx((10, 10))
    assert best["cost_rate"]["mean"] == approx(10 / YEAR)
    assert "Cost of one unit, per year: 10" in list(text.optimum(best))
    assert "Cost per year: 10." in repr(plan)


def test_the_terminal_and_the_page_count_from_today(plan):
    law = stats.invgauss(3 / 9, scale=9)
    left = YEAR * law.isf(law.sf(731 / YEAR) / 2) - 731
    page = plan.html()
    for shown in ("\n".join(text.plan(plan.result)), page):
        assert f"{left:.0f} days" in shown
        assert "in over 50 years" in shown
        assert "2100-" not in shown
        assert "at age 100 years" in shown
    assert "<th>Cost per year</th>" in page
    assert "<td>10</td>" in page


def test_the_workbook_has_years_and_no_far_date_but_the_csv_file_keeps_both(plan):
    book = CalamineWorkbook.from_filelike(BytesIO(as_workbook(plan.worklist)))
    sheets = [book.get_sheet_by_index(at).to_python() for at in (0, 1)]
    slow = {title: cell for header, _, row, *_ in sheets for title, cell in zip(header, row, strict=True)}
    assert slow["life left median (years)"] == approx(stats.invgauss(1 / 291, scale=291**2).median())
    assert slow["due"] == slow["failure date"] == slow["life end date"] == "over 50 years"
    slow = pd.read_csv(BytesIO(as_csv(plan.worklist))).iloc[1]
    assert (slow["due"], slow["due_in"]) == ("2100-01-01", 100 * YEAR - 8036)


def test_an_axis_is_numbered_in_years_while_its_values_stay_in_days(plan):
    ax = db.plot.reliability(plan.system, ax=Figure().subplots())
    assert ax.get_xlabel() == "Age (years)"
    assert ax.get_xticks()[1] == approx(100 * YEAR)
    assert ax.xaxis.get_major_formatter()(100 * YEAR) == "100"
    costs = db.plot.alternatives(plan.optimum, ax=Figure().subplots())
    assert costs.xaxis.get_major_formatter()(costs.patches[0].get_width()) == "10"
