"""Times and costs as a planner reads them."""

import pytest

import degbayes as db
from degbayes.display import span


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
