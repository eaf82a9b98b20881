import numpy as np
import pytest
from scipy import stats

import degbayes as db

TREND = {"trend": "saturating", "exponent": 0.1, "reference_time": 10}


def clock(age):
    return 10 * np.expm1(-0.1 * np.asarray(age)) / np.expm1(-1)


def test_the_clock_its_pace_and_its_inverse_agree():
    trend = db.Gamma(1, 1, **TREND).clock
    assert trend.step(3.0, 4.0) == pytest.approx(clock(7) - clock(3))
    assert trend.pace(3.0) == pytest.approx((clock(3.001) - clock(2.999)) / 0.002)
    assert trend.age_at(clock(7)) == pytest.approx(7)


def test_a_life_follows_the_gamma_law_and_gives_the_share_that_never_fail():
    life = db.life(db.System(db.Gamma(1, 1, **TREND), 16))
    assert life.reliability([10, 30]).mean == pytest.approx(stats.gamma.cdf(16, clock([10, 30])))
    assert life.mean_life.mean == life.quantile(0.9) == np.inf
    (warning,) = life.warnings
    assert f"{100 * stats.gamma.cdf(16, clock(np.inf)):.3g}% of new units never fail" in warning


def test_wear_that_levels_off_short_of_the_threshold_is_drawn_until_it_settles():
    system = db.System(db.Gamma(1, 1, **TREND), 20)
    assert clock(system.rough_life) == pytest.approx(0.99 * clock(np.inf))
    assert db.plot.reliability(system).get_xlim()[1] < 2 * system.rough_life
    assert clock(db.System(system.process, 12).rough_life) == pytest.approx(12)


def test_inspections_are_not_searched_where_units_may_last_for_ever():
    system = db.System(db.Gamma(1, 1, **TREND), 18)
    best = db.optimize(system, None, db.Costs(inspection=0.05, preventive=1, corrective=8))
    assert (best.policy.kind, best.cost_rate.mean) == ("failure", pytest.approx(0, abs=1e-9))
    assert any("periodic" in warning and "never fail" in warning for warning in best.warnings)
