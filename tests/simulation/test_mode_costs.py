"""What rules cost where units fail in several ways, against quadrature."""

import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.special import gammainc

import degbayes as db

COSTS = db.Costs(inspection=3, preventive=100, corrective=600)
SUDDEN = stats.weibull_min(1.5, scale=25)
WORN = db.System(db.Gamma(1, 0.6), threshold=12, modes={"sudden": db.Weibull(shape=1.5, scale=25)})
UNSEEN = db.System(db.Modes({"fatigue": db.Weibull(shape=4, scale=12), "sudden": db.Weibull(shape=1.5, scale=25)}))


def short_of(distance, time):
    return gammainc(time / 0.36, distance / 0.36)


@pytest.mark.parametrize("method", ["auto", "simulate"])
@pytest.mark.parametrize(
    ("system", "other"),
    [(WORN, lambda age: short_of(12, age)), (UNSEEN, stats.weibull_min(4, scale=12).sf)],
    ids=["beside wear", "alone"],
)
def test_an_age_rule_pays_for_every_mode(system, other, method):
    found = db.evaluate(system, db.AgePolicy(9), db.Costs(preventive=100, corrective=600), method=method)
    length = quad(lambda age: other(age) * SUDDEN.sf(age), 0, 9)[0]
    assert found.cost_rate.mean == approx((600 - 500 * other(9) * SUDDEN.sf(9)) / length, rel=5e-3)
    assert found.failure_rates["sudden"] == approx(quad(lambda t: other(t) * SUDDEN.pdf(t), 0, 9)[0] / length, rel=0.03)


def test_no_inspection_foresees_a_sudden_failure():
    system = db.System(db.Gamma(1, 0.6), threshold=12, modes={"sudden": db.Weibull(shape=1, scale=40)})
    for policy in (db.PeriodicPolicy(1, 8), db.AdaptivePolicy(0.001, 0.5), db.AlertPolicy(limit=8, delay=0.5)):
        found = db.evaluate(system, policy, db.Costs(inspection=3, repair=50, preventive=100, corrective=600))
        assert found.failure_rates["sudden"] == approx(1 / 40, rel=0.02)
        assert found.failure_rates["wear"] < 1e-3


def test_a_unit_in_service_can_fail_either_way():
    reading = pd.DataFrame({"unit": ["A", "A"], "time": [3, 8], "value": [2.5, 7]})
    expected = 1 - short_of(5, 4) * SUDDEN.sf(12) / SUDDEN.sf(8)
    assert db.decide(WORN, reading, db.FailurePolicy(), within=4).loc[0, "risk"] == approx(expected, rel=1e-3)
    replaced = db.forecast(WORN, reading, db.FailurePolicy(), COSTS, horizon=1).failures.mean
    assert replaced == approx(1 - short_of(5, 1) * SUDDEN.sf(9) / SUDDEN.sf(8), rel=0.15)
