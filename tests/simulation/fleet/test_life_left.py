"""Life left and the time to the next action, from the as-of time."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import degbayes as db

CHANCES = np.array([0.05, 0.5, 0.95])
LEFT = ["life_left_low", "life_left_median", "life_left_high"]
POLICY = db.PeriodicPolicy(interval=30, limit=11)


def read_once(*times):
    return pd.DataFrame({"unit": [f"u{time}" for time in times], "time": times, "value": 4.0})


def passage(drift):
    """From 4 to 12, with a sigma of 1."""
    return stats.invgauss(8 / drift / 64, scale=64)


@pytest.mark.parametrize("elapsed", [0, 0.5, 3, 8, 20, 45])
def test_a_unit_whose_failure_would_show_has_survived_until_today(elapsed):
    system, law = db.System(db.Wiener(1, 1), 12), passage(1)
    row = db.decide(system, read_once(5), POLICY, as_of=5 + elapsed, at=[2]).iloc[0]
    exact = [
        optimize.brentq(lambda t, p=p: law.logsf(elapsed + t) - law.logsf(elapsed) - np.log1p(-p), 1e-6, 60)
        for p in CHANCES
    ]
    assert row[LEFT].tolist() == approx(exact, rel=1e-4)
    assert row["risk_within_2"] == approx(1 - law.sf(elapsed + 2) / law.sf(elapsed), rel=1e-4)
    assert row["remaining_life_median"] == approx(law.median(), rel=1e-5)
    assert (row["when"], row["elapsed"], row["due_in"]) == approx((30, elapsed, 30 - elapsed))


def test_survival_also_favours_the_slower_draws():
    system = db.System(db.Wiener(np.array([0.5, 2.0]), 1), 12)
    rows = db.decide(system, read_once(1, 11, 5), POLICY, as_of=11)

    def surviving(time):
        return passage(0.5).sf(time) + passage(2).sf(time)

    for elapsed, left in zip(rows["elapsed"], rows[LEFT].to_numpy(), strict=True):
        assert surviving(elapsed + left) / surviving(elapsed) == approx(1 - CHANCES, abs=1e-5)


def test_a_hidden_failure_may_have_happened_already():
    system, law = db.System(db.Wiener(1, 1), 12, hidden_failures=True), passage(1)
    row = db.decide(system, read_once(5), POLICY, as_of=11, at=[2]).iloc[0]
    assert row[LEFT].tolist() == approx([0, law.median() - 6, law.ppf(0.95) - 6], rel=1e-4)
    assert row["risk_within_2"] == approx(law.cdf(8))


def test_a_unit_that_cannot_have_lasted_has_no_life_left():
    row = db.decide(db.System(db.Wiener(1, 1), 12), read_once(5), POLICY, as_of=5000).iloc[0]
    assert (row[LEFT].tolist(), row["risk"]) == ([0, 0, 0], 1)


def test_a_life_without_ageing_is_as_long_on_any_date():
    data = pd.DataFrame({"unit": ["A"], "installed": ["2020-01-01"], "date": ["2021-01-01"], "event": ["running"]})
    system = db.System(db.Weibull(shape=1, scale=1000))
    row = db.decide(system, data, db.AgePolicy(age=2000), as_of="2024-01-01").iloc[0]
    assert row[LEFT].tolist() == approx(stats.expon(scale=1000).ppf(CHANCES), rel=1e-4)
    assert (row["failure_date"], row["life_end_date"], row["due_in"]) == ("2022-11-25", "2025-11-24", 2000 - 1461)
