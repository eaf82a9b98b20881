"""A large fleet's shortcuts, against the same units worked out alone and in full."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degbayes as db
from degbayes.numerics.roots import interpolated_roots
from degbayes.prognosis.units.remaining_life import CHANCES, life_quantiles, remaining_life
from degbayes.prognosis.units.state import unit_states

DRIFT = np.exp(0.05 * stats.norm.ppf((np.arange(300) * 0.618034 + 0.3) % 1))


def readings(units=12):
    """Simulated. The fastest units end near a threshold of 12, or past it."""
    generator = np.random.default_rng(3)
    gains = generator.gamma(4 * np.linspace(0.6, 2.2, units)[:, None], 0.25, (units, 6))
    values = gains.cumsum(axis=1) + generator.normal(0, 0.3, gains.shape)
    columns = {"unit": np.repeat(np.arange(units), 6), "time": np.tile(np.arange(1, 7), units)}
    return db.read(pd.DataFrame(columns | {"value": values.ravel()}))


@pytest.mark.parametrize(
    "system",
    [
        db.System(db.Wiener(DRIFT, 0.5), 12),
        db.System(db.Wiener(DRIFT, 0.5), 12, unit_cv=0.3),
        db.System(db.Wiener(DRIFT, 0.5), 12, unit_cv=0.3, measurement_sd=0.3, origin_sd=0.2),
        db.System(db.Gamma(DRIFT, 0.5), 12, unit_cv=0.3, measurement_sd=0.3),
    ],
)
def test_units_filtered_together_are_as_if_filtered_alone(system):
    together = list(unit_states(system, readings(), among=10**5))
    alone = [next(unit_states(system, readings().of_units(at, at + 1), among=10**5)) for at in range(12)]
    assert {state.failed for state in alone} == {True, False}
    for one, other in zip(together, alone, strict=True):
        for name in ("time", "age", "reading", "level", "level_band", "failed"):
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-12)
        for name in ("draw", "weight", "wear", "speed"):
            np.testing.assert_allclose(getattr(one.particles, name), getattr(other.particles, name), rtol=1e-9)


@pytest.mark.parametrize("process", [db.Wiener, db.Gamma])
def test_a_large_fleets_lives_are_those_of_many_particles(process):
    system, data = db.System(process(DRIFT, 0.5), 16, unit_cv=0.3, measurement_sd=0.3), readings(4)
    (few, few_risks, _), (many, many_risks, _) = (
        remaining_life([(1.0, system, list(unit_states(system, data, among)))], np.full((4, 1), 8.0))
        for among in (10**5, 1)
    )
    assert few == pytest.approx(many, rel=0.03)
    assert few_risks == pytest.approx(many_risks, abs=0.01)


@pytest.mark.parametrize("chances", [CHANCES, np.array([1e-4])])
@pytest.mark.parametrize("process", [db.Wiener, db.Gamma])
def test_interpolated_quantiles_are_the_solved_ones(process, chances):
    system = db.System(process(DRIFT, 0.5), 12, unit_cv=0.3, measurement_sd=0.3)
    states = [state for state in unit_states(system, readings(48), among=10**5) if not state.failed]
    solved = np.hstack([life_quantiles([(1.0, system, [state])], chances) for state in states])
    interpolated = life_quantiles([(1.0, system, states)], chances)
    assert interpolated == pytest.approx(solved, rel=1e-3)
    assert (interpolated != solved).any()


@pytest.mark.parametrize("among", [1, 10**5])
def test_a_small_risk_is_right_to_a_tenth_of_itself(among):
    """The reference is a fine grid over the speed, under each draw."""
    data, speeds = readings(4), np.linspace(0.05, 5, 500)
    risks = []
    for state in unit_states(system := db.System(db.Wiener(DRIFT, 0.5), 30, unit_cv=0.3), data, among):
        rates, left = DRIFT[:, None] * speeds, 30 - state.reading
        weights = stats.lognorm.pdf(speeds, np.log(1.09) ** 0.5, scale=1.09**-0.5)
        weights = weights * stats.norm.pdf(state.reading, 6 * rates, 0.5 * 6**0.5)
        weights /= weights.sum(axis=1, keepdims=True) * len(DRIFT)
        time = life_quantiles([(1.0, system, [state])], np.array([0.001]))[0, 0]
        risks.append(np.sum(weights * stats.invgauss.cdf(time, 0.25 / (left * rates), scale=4 * left**2)))
    assert risks == pytest.approx([0.001] * 4, rel=0.1)


def test_a_root_that_is_never_reached_is_not_settled():
    roots, settled = interpolated_roots(lambda x: np.tanh(x) * [2, 0.5], np.array([1.0]), np.zeros(2), 1e-4)
    assert settled.tolist() == [True, False]
    assert roots[0, 0] == pytest.approx(np.arctanh(0.5), abs=1e-4)
