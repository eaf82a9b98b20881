"""Rows that stand for many units, and forecasts by period."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import degbayes as db

COSTS = db.Costs(inspection=1, preventive=100, corrective=600)
WEIBULL, EXACT = db.System(db.Weibull(2.5, 1000)), stats.weibull_min(2.5, scale=1000)
WIENER = db.System(db.Wiener(0.001, 0.012), 1), stats.invgauss(0.144, scale=1 / 0.012**2)


def running(ages, counts):
    return db.read(pd.DataFrame({"time": ages, "event": "running", "count": counts}), event="event", count="count")


def test_capacity_counts_units():
    work = db.decide(WEIBULL, running([100, 900, 500], [1_000_000, 3, 10]), db.AgePolicy(450), capacity=7)
    assert work[["count", "rank", "scheduled_count"]].to_numpy().T.tolist() == [
        [1_000_000, 3, 10],
        [3, 1, 2],
        [0, 3, 4],
    ]
    assert work["scheduled"].tolist() == [False, True, True]
    assert "count" not in db.decide(WEIBULL, running([100, 900], 1), db.AgePolicy(450), capacity=1)


@pytest.mark.parametrize(("system", "exact"), [(WEIBULL, EXACT), WIENER], ids=["weibull", "wiener"])
@pytest.mark.parametrize(("count", "horizon"), [(40, 30), (1697, 2), (10**6, 0.003), (10**6, 2), (10**9, 0.1)])
def test_first_failures_are_binomial(system, exact, count, horizon):
    result = db.forecast(system, running([700], count), db.FailurePolicy(), COSTS, horizon=horizon, seed=1)
    law = stats.binom(count, 1 - exact.sf(700 + horizon) / exact.sf(700))
    assert (result.failures.mean, result.failures.sd) == (approx(law.mean(), rel=1e-3), approx(law.std(), rel=0.03))
    band = np.array([result.failures.low, result.failures.high])
    assert band == approx(law.ppf([0.05, 0.95]), abs=0.06 * law.std() + (law.std() > 5))
    assert result.cost.high == approx(600 * result.replacements.high)


@pytest.mark.parametrize("count", [3, 30, 10**6])
def test_a_flat_hazard_gives_poisson_failures_in_each_period(count):
    system, policy = db.System(db.Weibull(1, 100)), db.BlockPolicy(80)
    result = db.forecast(system, running([30], count), policy, COSTS, horizon=150, periods=3, seed=1)
    assert [(period.start, period.end) for period in result.periods] == [(0, 50), (50, 100), (100, 150)]
    for period, planned in zip((*result.periods, result), (1, 0, 1, 2), strict=True):
        mean = count * (1.5 if period is result else 0.5)
        assert period.failures.mean == approx(mean, abs=4 * period.failures.error)
        assert (period.failures.sd, period.cost.sd / 600) == approx([np.sqrt(mean)] * 2, rel=0.04)
        assert period.replacements.mean - period.failures.mean == approx(count * planned)
    assert sum(period.cost.mean for period in result.periods) == approx(result.cost.mean)


@pytest.mark.parametrize(("count", "age", "policy"), [(200, 0, "failure"), (10**6, 0, "failure"), (10**6, 900, "age")])
def test_the_posterior_is_shared_and_no_noise_widens_it(count, age, policy):
    """With a flat hazard, failures are Poisson given the rate. Under a gamma prior they are negative binomial."""
    rate = stats.gamma(25, scale=1e-4 / 25).ppf((np.arange(2000) + 0.5) / 2000)
    policy = db.AgePolicy(800) if policy == "age" else db.FailurePolicy()
    data = running(age + np.array([1, 2]), count // 2)
    failures = db.forecast(db.System(db.Weibull(1, 1 / rate)), data, policy, COSTS, horizon=300, seed=1).failures
    law = stats.nbinom(25, 25 / (25 + 0.03 * count))
    assert failures.mean == approx(law.mean(), abs=4 * failures.error)
    assert failures.sd == approx(law.std(), rel=0.12 if age else 0.03)


@pytest.mark.parametrize("policy", [db.AgePolicy(600), db.PeriodicPolicy(200, 0.7)], ids=["age", "periodic"])
def test_a_count_is_as_many_rows(policy):
    grouped, apart = (
        db.forecast(WIENER[0], data, policy, COSTS, db.Durations(corrective=20), horizon=1350, seed=1)
        for data in (running([400], 30), running([400] * 30, 1))
    )
    for name in ("failures", "replacements", "inspections", "cost"):
        first, second = getattr(grouped, name), getattr(apart, name)
        assert first.mean == approx(second.mean, abs=4 * np.hypot(first.error, second.error))
        assert first.sd == approx(second.sd, rel=0.05)


def test_an_error_that_matters_beside_the_interval_is_reported():
    """All are overdue, and so few of the new units fail that the engine may meet none."""
    exact, rough = (
        db.forecast(WEIBULL, running([700], 10**8), policy, COSTS, horizon=2, seed=1)
        for policy in (db.FailurePolicy(), db.AgePolicy(500))
    )
    assert rough.failures.mean == approx(1e8 * EXACT.cdf(2), abs=3 * rough.failures.error)
    assert ["counts this large" in " ".join(result.warnings) for result in (exact, rough)] == [False, True]
