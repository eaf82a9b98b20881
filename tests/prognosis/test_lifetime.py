import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.special import gammainc, logsumexp
from support import PROCESSES, law, posterior

import degbayes as db
from degbayes.system.system import Basis

TIMES = np.array([4.0, 9.0, 15.0])


def test_wiener_life_is_inverse_gaussian():
    life, exact = db.life(db.System(db.Wiener(1, 0.8), 10)), stats.invgauss(0.064, scale=100 / 0.64)
    assert life.reliability(TIMES).mean == approx(exact.sf(TIMES))
    assert life.density(TIMES).mean == approx(exact.pdf(TIMES), rel=1e-5)
    assert life.hazard(TIMES).mean == approx(exact.pdf(TIMES) / exact.sf(TIMES), rel=1e-5)
    assert life.moments == approx([exact.moment(k) for k in (1, 2, 3)], rel=1e-5)
    assert life.quantile([0.01, 0.9]) == approx(exact.ppf([0.01, 0.9]), rel=1e-5)


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("sigma", [0.2, 3.0])
def test_monotone_life_on_a_power_trend(name, sigma):
    def reliability(t):
        return law(name, t * t / 10, sigma**2 * t * t / 10).cdf(10)

    life = db.life(db.System(PROCESSES[name](1, sigma, trend="power", exponent=2, reference_time=10), 10))
    assert life.reliability(TIMES).mean == approx(reliability(TIMES))
    assert life.mean_life.mean == approx(quad(reliability, 0, 60, points=[10])[0], rel=1e-5)


def survival_by_diffusion_equation(mean, sigma, distance, until):
    """Crank–Nicolson for the density of the wear, absorbed at `distance`."""
    levels, cell = np.linspace(distance - 6, distance, 3001, retstep=True)
    levels, (times, step) = levels[1:-1], np.linspace(0.1, until, 4001, retstep=True)
    density, spread = stats.norm.pdf(levels, mean(0.1), sigma * 0.1**0.5), sigma**2 * step / (4 * cell**2)
    for shift in np.diff(mean(times)) / (4 * cell):
        right = np.convolve(density, [spread - shift, 1 - 2 * spread, spread + shift], "same")
        bands = np.repeat([[shift - spread], [1 + 2 * spread], [-shift - spread]], len(levels), axis=1)
        density = solve_banded((1, 1), bands, right)
    return density.sum() * cell


@pytest.mark.parametrize(("exponent", "until"), [(0.7, 12.0), (2.0, 15.0), (12.0, 21.0)])
def test_volterra_agrees_with_the_diffusion_equation(exponent, until):
    process = db.Wiener(0.04, 0.16, trend="power", exponent=exponent, reference_time=22.5)
    expected = survival_by_diffusion_equation(lambda t: 0.9 * (t / 22.5) ** exponent, 0.16, 0.6, until)
    life = db.life(db.System(process, 0.6))
    assert life.method == "Volterra equation"
    assert life.reliability(until).mean == approx(expected, abs=1e-4)


def test_the_published_approximation_is_named_and_its_error_is_told():
    def density(t):
        return (0.6 + 0.9 * (t / 22.5) ** 2) * t**-1.5 * np.exp(-((0.6 - 0.9 * (t / 22.5) ** 2) ** 2) / (0.0512 * t))

    life = db.life(db.System(db.Wiener(0.04, 0.16, trend="power", exponent=2, reference_time=22.5), 0.6), "si")
    assert life.reliability(15).mean == approx(quad(density, 15, 99)[0] / quad(density, 0, 99)[0], abs=1e-4)
    assert "misses the reliability" in life.warnings[-1]


@pytest.mark.parametrize("name", ["gamma", "wiener"])
def test_a_unit_effect_mixes_lives(name):
    speed = stats.lognorm(np.sqrt(np.log(1.25)), scale=1.25**-0.5)

    def given(s):
        return gammainc(9 * s, 10) if name == "gamma" else stats.invgauss(0.1 / s, scale=100).sf(9)

    life = db.life(db.System(PROCESSES[name](1, 1), 10, unit_cv=0.5))
    assert life.reliability(9).mean == approx(speed.expect(given, lb=0.02, ub=20), abs=2e-5)


def test_draws_give_a_band_and_a_falling_signal_is_the_mirror_image():
    process = posterior()
    each = gammainc(process.shape * 9, process.rate * 10)
    found = db.life(db.System(process, threshold=2, origin=12)).reliability(9)
    assert (found.mean, found.low, found.high) == approx((each.mean(), *np.quantile(each, [0.05, 0.95])))


@pytest.mark.parametrize("process", [posterior(spread=0.5), db.Drift(np.linspace(0.5, 2, 4000))])
def test_the_mean_hazard_is_that_of_the_mean_reliability(process):
    life = db.life(db.System(process, 10))
    early, late = life.reliability([11.9, 12.1]).mean
    assert life.hazard(12).mean == approx(np.log(early / late) / 0.2, rel=0.03)


def log_reliability(name, clock, sigma, distance=1):
    """At a drift of 1, in mpmath."""
    clock, sigma = mpmath.mpf(clock), mpmath.mpf(sigma)
    if name == "gamma":
        return mpmath.log(mpmath.gammainc(clock / sigma**2, 0, distance / sigma**2, regularized=True))
    sd, sign = (sigma * mpmath.sqrt(clock), -1) if name == "wiener" else (sigma * mpmath.sqrt(distance), 1)
    mirror = mpmath.exp(2 * (distance if name == "wiener" else clock) / sigma**2) * mpmath.ncdf(
        -(clock + distance) / sd
    )
    return mpmath.log(mpmath.ncdf((distance - clock) / sd) + sign * mirror)


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("age", [2, 4, 30])
def test_the_hazard_where_the_reliability_underflows(name, age):
    clock = {"trend": "power", "exponent": 1.5, "reference_time": 1} | (
        {"diffusion": "trend"} if name == "wiener" else {}
    )
    life = db.life(db.System(PROCESSES[name](np.array([1.0, 2.0]), 0.05, **clock), 1))
    with mpmath.workdps(60):  # The slower draw holds all the survivors.
        hazard = -mpmath.diff(lambda t: log_reliability(name, t**1.5, 0.05), age)
    assert life.hazard(age).mean == approx(float(hazard), rel=1e-6)


@pytest.mark.parametrize("name", [*PROCESSES, "drift"])
def test_the_far_hazard_of_units_that_differ(name):
    process = db.Drift(1) if name == "drift" else PROCESSES[name](1, 0.1)
    sd, scores = np.log1p(0.1**2) ** 0.5, np.linspace(-45, 0, 301)

    def mixed(age):
        if name == "drift":
            return stats.norm.logsf(np.log(age) / sd - sd / 2)
        speeds = np.exp(sd * scores - sd**2 / 2)  # Wiener noise does not speed up with the unit.
        terms = [log_reliability(name, age * s, 0.1 / s**0.5 if name == "wiener" else 0.1) for s in speeds]
        return logsumexp(np.array(terms, float) - scores**2 / 2)

    hazard = db.life(db.System(process, 1, unit_cv=0.1)).hazard(20).mean
    assert hazard == approx((mixed(19.99) - mixed(20.01)) / 0.02, rel=1e-4)


@pytest.mark.parametrize("age", [60, 400, 3000])
def test_the_far_hazard_under_shocks_is_within_its_stated_error(age):
    counts = np.arange(1, 600)

    def log_alive(age):
        under = [float(mpmath.log(mpmath.gammainc(count, 0, 10, regularized=True))) for count in counts]
        return np.logaddexp(-age, logsumexp(stats.poisson.logpmf(counts, age) + under))

    hazard = db.life(db.System(db.Shocks(1, db.Size("exponential", mean=1)), 10)).hazard(age)
    assert hazard.mean == approx((log_alive(age - 0.01) - log_alive(age + 0.01)) / 0.02, rel=0.01)
    assert hazard.error == approx(0.1 * hazard.mean)


@pytest.mark.parametrize(("exponent", "age"), [(1.5, 3), (0.8, 12)])
def test_the_far_hazard_of_wiener_wear_on_a_curved_trend(exponent, age):
    """Against Crank–Nicolson for the distance left, with the density rescaled at every step."""
    left, cell = np.linspace(0, 3, 6001, retstep=True)
    times, step = np.linspace(0.1, age, 6001, retstep=True)
    density, spread = stats.norm.pdf(left[1:-1], 1 - 0.1**exponent, 0.2 * 0.1**0.5), 0.04 * step / (4 * cell**2)
    for shift in -np.diff(times**exponent) / (4 * cell):
        right = np.convolve(density / density.sum(), [spread - shift, 1 - 2 * spread, spread + shift], "same")
        bands = np.repeat([[shift - spread], [1 + 2 * spread], [-shift - spread]], len(density), axis=1)
        density = solve_banded((1, 1), bands, right)
    hazard = db.life(db.System(db.Wiener(1, 0.2, trend="power", exponent=exponent), 1)).hazard(age)
    assert hazard.error == approx(0.1 * hazard.mean)
    assert hazard.mean == approx(-np.log(density.sum()) / step, rel=0.06)


def test_nothing_outlives_a_certain_life():
    assert db.life(db.System(db.Drift(1), 10)).hazard([5, 20]).mean.tolist() == [0, np.inf]


def test_a_long_extrapolation_quotes_the_median_life():
    life = db.life(db.System(db.Gamma(1, 3), 10, basis=Basis(oldest=2)))
    assert f"The median life, {life.quantiles['0.5']:.4g}, is far beyond" in life.warnings[0]


def test_speeds_that_act_on_time_leave_the_mean_life_finite():
    """The life is T / speed, and the mean of 1 / speed is 1 + cv². The table's last 1e-12 is no endless tail."""
    rng = np.random.default_rng(0)
    drift, sigma, cv = rng.uniform(0.02, 0.1, 300), rng.uniform(0.07, 0.17, 300), rng.uniform(0.1, 0.4, 300)
    shape = {"trend": "exponential", "exponent": 0.135, "reference_time": 22.5, "diffusion": "trend"}
    wear = db.Wiener(drift=drift, sigma=sigma, **shape, accelerates="time")
    alike, differing = (db.life(db.System(wear, threshold=0.6, unit_cv=spread)).mean_life.draws for spread in (0, cv))
    assert differing == approx(alike * (1 + cv**2), rel=1e-3)
