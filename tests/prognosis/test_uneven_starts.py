"""New units that start at different levels: the filters, lives and states, against independent integrals."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats
from support import PROCESSES, law, posterior, table

import degbayes as db
from degbayes.numerics import draws
from degbayes.prognosis.filters.driver import life_log_likelihood
from degbayes.prognosis.likelihood.history import History


def filtered(system, times, values, fineness=1):
    return life_log_likelihood(system, History.of(system, db.read(table(times, [values]))), fineness)[0, 0]


def gain_quantiles(process, time, sigma):
    """Equally likely gains, at a drift of 0.1."""
    return law(process, 0.1 * time, sigma**2 * time).ppf((np.arange(4000) + 0.5) / 4000) if time else np.zeros(1)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("origin_sd", [0.003, 0.25, 4.0])
@pytest.mark.parametrize(("sigma", "value"), [(0.055, 0.45), (0.4, 0.2), (0.4, -0.002)])
def test_an_exact_first_reading_is_a_start_plus_a_gain(process, origin_sd, sigma, value):
    system, gain = db.System(PROCESSES[process](0.1, sigma), origin_sd=origin_sd), law(process, 0.5, 5 * sigma**2)

    def by_parts(score):  # The cdf has no pole, as a gamma density can.
        return -score * stats.norm.pdf(score) * gain.cdf(value - origin_sd * score) / origin_sd

    scores = np.linspace(-8, 8, 40_001)
    if (density := integrate.trapezoid(by_parts(scores), scores)) > 1e-4:
        assert filtered(system, [5], [value]) == approx(np.log(density), abs=0.02 if density < 0.05 else 0.003)
    else:
        assert filtered(system, [5], [value]) < -7


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("origin_sd", [0.02, 0.25, 3.0])
@pytest.mark.parametrize("first_age", [0, 6])
def test_two_noisy_readings_after_a_normal_start(process, origin_sd, first_age):
    system = db.System(PROCESSES[process](0.1, 0.055), origin_sd=origin_sd, measurement_sd=0.15)
    values = np.array([0.12, 0.2]) + 0.1 * np.array([first_age, first_age + 3])
    first, second = gain_quantiles(process, first_age, 0.055)[::1, None], gain_quantiles(process, 3, 0.055)[2::5]
    errors = np.stack(np.broadcast_arrays(values[0] - first, values[1] - first - second), axis=-1)
    density = stats.multivariate_normal(cov=origin_sd**2 + 0.15**2 * np.eye(2)).pdf(errors).mean()
    assert filtered(system, [first_age, first_age + 3], values) == approx(np.log(density), abs=0.003)


CURVED = {"trend": "power", "exponent": 1.5, "reference_time": 8}
LIVES = {
    "gamma": (db.Gamma(1, 0.5), 0.0),
    "rough gamma on a curve": (db.Gamma(1, 3, **CURVED), 0.0),
    "smooth inverse Gaussian": (db.InverseGaussian(1, 0.05), 0.0),
    "drift": (db.Drift(1, **CURVED), 0.0),
    "unequal gamma": (db.Gamma(1, 0.5), 0.8),
    "unequal Wiener": (db.Wiener(1, 0.5), 0.4),
    "Wiener on a curve": (db.Wiener(1, 0.7, **CURVED), 0.0),
}


def mixed_reliability(process, cv, origin_sd, times):
    """Over equally likely starts, each a draw of a system with no spread."""
    count = 400 if cv or not process.has_passage_law else 20_000
    starts = stats.truncnorm(-np.inf, 10 / origin_sd, scale=origin_sd).ppf((np.arange(count) + 0.5) / count)
    return db.life(db.System(process, 10, origin=starts, unit_cv=cv)).reliability(times).mean


@pytest.mark.parametrize("name", LIVES)
@pytest.mark.parametrize("origin_sd", [0.8, 5.0])
def test_a_life_is_the_mixture_over_its_start(name, origin_sd):
    (process, cv), times = LIVES[name], [1, 5, 8, 10, 13]
    life = db.life(db.System(process, 10, origin_sd=origin_sd, unit_cv=cv))
    assert life.reliability(times).mean == approx(mixed_reliability(process, cv, origin_sd, times), abs=3e-4)


@pytest.mark.parametrize("origin_sd", [0.5, 2.0])
def test_the_lives_of_many_draws_are_those_of_each(origin_sd):
    sds = origin_sd * np.random.default_rng(0).lognormal(0, 0.2, 1000)
    system, times = db.System(posterior(size=1000), 10, origin_sd=sds), [2, 6, 10, 15]
    many = db.life(system).reliability(times)
    few = db.life(draws.take(system, np.arange(5))).reliability(times)
    assert many.draws[:, :5] == approx(few.draws, abs=5e-5) and many.error.max() < 2e-4


def test_under_shocks_the_life_is_simulated_from_each_start():
    life = db.life(db.System(db.Sum(db.Gamma(0.5, 0.5), db.Gamma(0.5, 0.5)), 10, origin_sd=2))
    expected = mixed_reliability(db.Gamma(1, 0.5**0.5), 0.0, 2, [7, 12])
    assert life.method == "simulation" and life.reliability([7, 12]).mean == approx(expected, abs=0.004)


@pytest.mark.parametrize("unit_cv", [0.0, 0.3])
@pytest.mark.parametrize("age", [0, 8])
def test_a_unit_with_no_reading_has_the_life_of_a_new_one_that_lasted(age, unit_cv):
    system = db.System(db.Gamma(1, 0.5), 10, origin_sd=2, unit_cv=unit_cv)
    row = {"value": [9.0], "event": "replace", "time": 9} if not age else {"event": ["running"], "time": age}
    work = db.decide(system, pd.DataFrame({"unit": "A"} | row), db.FailurePolicy(), db.Costs(corrective=1))
    lasts = mixed_reliability(
        system.process, unit_cv, 2, age + np.array([0, *work.filter(like="remaining_life").iloc[0]])
    )
    assert lasts[1:] / lasts[0] == approx([0.95, 0.5, 0.05], abs=0.01)


def test_failure_times_mix_over_the_start():
    model, times = db.Model("gamma", drift=1, sigma=0.3, origin=0, origin_sd=2), np.array([6.0, 11.0, 9.0])
    fit = db.fit(model, pd.DataFrame({"time": times, "censored": [0, 0, 1], "entry": [0, 7, 0]}), threshold=10)
    before, at, after = (mixed_reliability(db.Gamma(1, 0.3), 0, 2, np.append(times, 7) + by) for by in (-0.01, 0, 0.01))
    assert fit.log_likelihood == approx(np.log(np.prod((before - after)[:2] / 0.02) * at[2] / at[3]), abs=1e-3)


def test_simulated_units_start_apart_and_short_of_the_threshold():
    starts = db.simulate(db.System(db.Gamma(1, 1), 2, origin=5, origin_sd=2), [0], units=4000)["value"]
    assert stats.kstest(starts, stats.truncnorm(-1.5, np.inf, 5, 2).cdf).pvalue > 0.01
