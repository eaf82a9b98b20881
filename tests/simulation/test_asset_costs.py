"""Policies for whole assets, against SciPy and plain simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

import degbayes as db
from degbayes.prognosis.units.fleet import with_assets

COSTS, TO_12 = db.Costs(inspection=5, preventive=100, corrective=600), db.Model("gamma", drift=1, sigma=0.5, origin=0)


def fleet(*limits):
    """Each argument holds the thresholds of one asset's locations."""
    rows = [(f"A{at}", k, 1.0, 1.0, limit) for at, own in enumerate(limits) for k, limit in enumerate(own)]
    return db.read(pd.DataFrame(rows, columns=["line", "unit", "time", "value", "limit"]), asset="line", value="value")


def reliability(time, limits, drift=1.0):
    return stats.gamma.cdf(limits, 4 * drift**2 * time, scale=0.25 / drift).prod()


def age_rate(age, limits, drift=1.0):
    return (600 - 500 * reliability(age, limits, drift)) / quad(reliability, 0, age, (limits, drift))[0]


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_assets_differ_in_their_locations_and_limits(method):
    limits = [12.0], [12.0, 12.0, 12.0], [10.0, 15.0], [12.0]
    system = db.fit(TO_12, fleet(*limits), threshold="limit").system("limit")
    rate = db.evaluate(system, db.AgePolicy(9), COSTS, method=method).cost_rate.mean
    assert rate == pytest.approx(np.mean([age_rate(9, own) for own in limits]), rel=1e-4 if method == "auto" else 4e-3)


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_locations_share_each_draw(method):
    drifts = np.array([0.8, 1.3])
    system = with_assets(db.System(db.Gamma(drifts, 0.5), 12), fleet([12] * 4))
    rates = db.evaluate(system, db.AgePolicy(8), COSTS, method=method).cost_rate.draws
    assert rates == pytest.approx([age_rate(8, [12] * 4, drift) for drift in drifts], rel=6e-3)


def simulated_rate(next_visit, size, lives=100_000):
    """`next_visit` takes the age and the levels, and gives the gap and whether it ends in a replacement."""
    generator, cost, length = np.random.default_rng(0), 0.0, 0.0
    age, levels = np.zeros(lives), np.zeros((lives, size))
    while age.size:
        gap, replaced = next_visit(age, levels)
        gains = generator.gamma(4 * gap[:, None], 0.25, levels.shape)
        lasted = ((12 - levels) / np.maximum(gains, 12 - levels)).min(axis=1)
        cost, length = cost + np.where(lasted < 1, 600, np.where(replaced, 100, 5)).sum(), length + gap @ lasted
        age, levels = (x[(lasted == 1) & ~replaced] for x in (age + gap, levels + gains))
    return cost / length


def periodic(age, levels):
    return np.where(worn := levels.max(axis=1) >= 8, 0, 2.0), worn


def half_life(age, levels):
    """With one inspection, so that both of its rates are the same."""
    gap = np.where(age > 0, ((12 - levels) / np.maximum(levels, 1e-9) * age[:, None] / 2).min(axis=1), 7)
    return gap, age > 0


def adaptive(age, levels):
    times, low, high = None, np.zeros(len(age)), np.full(len(age), 12.0)
    for _ in range(12):
        times = (low + high) / 2
        safe = stats.gamma.cdf(12 - levels, 4 * times[:, None], scale=0.25).prod(axis=1) > 0.99
        low, high = np.where(safe, times, low), np.where(safe, high, times)
    return times, times < 1.5


@pytest.mark.parametrize(
    ("policy", "by_hand"),
    [
        (db.PeriodicPolicy(2, 8), periodic),
        (db.HalfLifePolicy(7, 7), half_life),
        (db.AdaptivePolicy(0.01, 1.5), adaptive),
    ],
)
def test_an_asset_is_inspected_and_replaced_whole(policy, by_hand):
    system = with_assets(db.System(db.Gamma(1, 0.5), 12), fleet([12] * 3))
    assert db.evaluate(system, policy, COSTS).cost_rate.mean == pytest.approx(simulated_rate(by_hand, 3), rel=0.01)


def test_a_hidden_failure_keeps_the_asset_down_from_its_first_location():
    system = with_assets(db.System(db.Gamma(1, 0.5), 12, hidden_failures=True), fleet([12] * 3))
    result = db.evaluate(system, db.BlockPolicy(13), COSTS)
    assert result.availability.mean == pytest.approx(quad(reliability, 0, 13, ([12] * 3,))[0] / 13, abs=1e-3)


def test_a_forecast_counts_assets():
    system, data = db.System(db.Gamma(1, 0.5), 12), fleet([12] * 3, [12])
    horizon = brentq(lambda time: reliability(time, [11]) - 0.8, 1, 20)
    result = db.forecast(system, data, db.FailurePolicy(), COSTS, horizon=horizon)
    assert result.failures.mean == pytest.approx(1 - 0.8**3 + 0.2, abs=0.02)
    assert db.forecast(system, data, db.PeriodicPolicy(2, 11), COSTS, horizon=5).inspections.mean == pytest.approx(4)


@pytest.mark.parametrize("policy", [db.SequentialPolicy(), db.OptimalPolicy(), db.AlertPolicy()])
def test_other_policies_are_refused_by_name(policy):
    with pytest.raises(db.DegbayesError, match=f"{policy.kind} policy cannot be costed for an asset"):
        db.optimize(with_assets(db.System(db.Gamma(1, 0.5), 12), fleet([12] * 2)), policy, COSTS)
