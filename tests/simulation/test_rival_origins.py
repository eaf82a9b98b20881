from dataclasses import replace

import pytest
from pytest import approx

import degbayes as db

COSTS = db.Costs(inspection=1, preventive=10, corrective=50)
FIRST, RIVAL = (db.System(db.Gamma(1, 0.5), 12, origin=origin) for origin in (0, 3))
BOTH = replace(FIRST, basis=replace(FIRST.basis, rivals=(("rival", 0.5, RIVAL),)))


def test_a_limit_behind_a_rivals_origin_is_reached_at_the_first_visit():
    rule = db.PeriodicPolicy(2, 2.5)
    found = db.evaluate(BOTH, rule, COSTS)
    assert not any("left out" in warning for warning in found.warnings)
    assert found.cost_rate.mean == approx((db.evaluate(FIRST, rule, COSTS).cost_rate.mean + 11 / 2) / 2, rel=3e-3)


def test_a_limit_behind_the_first_models_origin_is_refused():
    with pytest.raises(db.DegbayesError, match="behind the origin"):
        db.evaluate(BOTH, db.PeriodicPolicy(2, -1), COSTS)
