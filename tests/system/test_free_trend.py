"""The free trend, against its pace written out plainly. All data are simulated."""

from itertools import pairwise

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytest import approx
from scipy import integrate, stats
from support import table

import degbayes as db

SHAPES = {
    "knee": (1.0, [0, 0, 1.2, -1.2, 0]),
    "run-in": (0.5, [0.2, 0.2, 0.3, 0.1, 0]),
    "S-curve": (2.0, [0, -0.5, -0.6, -0.3, 0.1]),
}


def trend(exponent, bends):
    named = {f"bend_{knot}": bend for knot, bend in enumerate(bends, 1)}
    return {"trend": "free", "exponent": exponent, "reference_time": 12, **named}


def clock(exponent, bends, age):
    knots = np.log(np.arange(2, 13, 2))
    log_paces = (exponent - 1) * knots + np.append(0, np.cumsum(np.cumsum(bends)))
    beyond = max(np.diff(log_paces)[-1] / np.diff(knots)[-1], min(exponent - 1, 0))

    def pace(time):
        at = np.log(time)
        outside = (exponent - 1) * min(at - knots[0], 0) + beyond * max(at - knots[-1], 0)
        return np.exp(np.interp(at, knots, log_paces) + outside)

    def area(end):
        return sum(integrate.quad(pace, *ends)[0] for ends in pairwise([*np.arange(0, min(end, 13), 2), end]))

    return 12 * area(age) / area(12)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_clock_is_the_integral_of_the_pace(shape):
    free, ages = db.Gamma(1, 0.5, **trend(*shape)).clock, np.array([0.3, 2, 5.5, 7, 11.9, 12, 30])
    expected = np.array([clock(*shape, age) for age in ages])
    assert free.step(0.0, ages) == approx(expected, rel=1e-7)
    assert free.step(ages[:-1], np.diff(ages)) == approx(np.diff(expected), rel=1e-6)
    assert free.age_at(expected) == approx(ages, rel=1e-6)
    slopes = [(clock(*shape, 1.00001 * age) - clock(*shape, age)) / (1e-5 * age) for age in ages]
    assert free.pace(ages) == approx(slopes, rel=1e-3)
    in_graph = pytensor.function([], [free.step(0.0, ages, pt), free.pace(ages, pt)], mode="FAST_COMPILE")()
    assert np.array(in_graph) == approx(np.array([expected, slopes]), rel=1e-3)


def test_with_no_bends_it_is_the_power_law():
    ages = np.array([0.5, 7, 40])
    assert db.Gamma(1, 1, **trend(0.6, [0] * 5)).step(0.0, ages) == approx(12 * (ages / 12) ** 0.6)


def test_a_life_and_its_cost_follow_it_by_formula_and_by_simulation():
    system, ages = db.System(db.Gamma(1, 0.8, **trend(*SHAPES["knee"])), 10), np.linspace(0.1, 9, 90)
    working = stats.gamma.cdf(10, np.array([clock(*SHAPES["knee"], age) for age in ages]) / 0.64, scale=0.64)
    assert db.life(system).reliability(ages).mean == approx(working, abs=1e-5)
    expected = (1 + 9 * (1 - working[-1])) / np.trapezoid(np.append(1, working), dx=0.1)
    simulated = db.evaluate(system, db.AgePolicy(9), db.Costs(preventive=1, corrective=10), method="simulate")
    assert simulated.cost_rate.mean == approx(expected, rel=0.02)


def test_a_knee_that_each_unit_meets_at_its_own_time_is_learnt(tmp_path):
    generator, times = np.random.default_rng(0), np.arange(1.0, 13)

    def wear(ages):
        return ages + 3 * np.maximum(ages - 7, 0)

    speeds = generator.lognormal(-0.02, 0.2, (24, 1))
    paths = generator.gamma(np.diff(wear(speeds * times), prepend=0) / 0.03, 0.03).cumsum(axis=1)
    model = db.Model("gamma", trend="free", accelerates="time", unit_cv=True, origin=0)
    db.fit(model, table(times, paths), draws=1600).save(tmp_path / "fit.nc")
    process = db.load(tmp_path / "fit.nc").system(20).process
    ages = np.array([3, 6, 10, 12]) / speeds.mean()
    assert np.median(process.drift * process.step(0.0, ages[:, None]), axis=1) == approx(wear(ages), rel=0.15)
    assert np.median(process.clock.pace(10.0) / process.clock.pace(4.0)) == approx(4, rel=0.2)
