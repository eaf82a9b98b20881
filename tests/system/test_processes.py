import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from support import PROCESSES, law

import degbayes as db

MONOTONE = ["gamma", "inverse_gaussian"]


@pytest.mark.parametrize("name", MONOTONE)
def test_partial_moments(name):
    gain = law(name, 2.6, 0.98)
    expected = gain.cdf(2.0), quad(lambda x: x * gain.pdf(x), 0, 2)[0]
    assert PROCESSES[name](1.3, 0.7).survivors(2.0, np.inf, 2.0, 2.0) == approx(expected)


def test_wiener_survivors_leave_out_paths_that_came_back():
    free = law("wiener", 2.6, 0.98)

    def density(x):
        return free.pdf(x) * (1 - np.exp(-2 * 3 * (3 - x) / 0.98))

    expected = quad(density, -9, 2.5)[0], quad(lambda x: x * density(x), -9, 2.5)[0]
    assert db.Wiener(1.3, 0.7).survivors(2.5, 3.0, 2.0, 2.0) == approx(expected)


@pytest.mark.parametrize("name", MONOTONE)
def test_jump_excess_is_the_limit_of_short_steps(name):
    gain = law(name, 1.3e-6, 0.49e-6)
    expected = quad(lambda x: (x - 0.4) * gain.pdf(x) * 1e6, 0.4, 40)[0]
    assert PROCESSES[name](1.3, 0.7).jump_excess(0.4) == approx(expected, rel=1e-4)


@pytest.mark.parametrize("clock", [1.0, 1.9, 2.0, 2.2, 3.0])
def test_a_tight_inverse_gaussian_keeps_both_tails(clock):
    with mpmath.workdps(400):
        root = mpmath.sqrt(mpmath.mpf(500) / 2)
        short = mpmath.ncdf(root * (2 - clock)) + mpmath.exp(1000 * mpmath.mpf(clock)) * mpmath.ncdf(
            -root * (2 + clock)
        )
        expected = float(1 - short), float(short)
    assert db.InverseGaussian(1.0, eta=500).passage(2.0, clock, clock) == approx(expected, rel=1e-8, abs=0)


def test_gamma_keeps_a_far_tail():
    expected = float(mpmath.gammainc(200, 0, 12, regularized=True))
    assert db.Gamma(1, 1).passage(12.0, 200.0, 200.0)[1] == approx(expected, rel=1e-10, abs=0)


def test_textbook_spellings():
    process = db.Gamma(shape=1.5, rate=3)
    assert (process.drift, process.sigma**2, process.shape, process.rate) == approx((0.5, 1.5 / 9, 1.5, 3))
    assert db.InverseGaussian(2, eta=32).sigma == approx(0.5)


@pytest.mark.parametrize(
    ("trend", "shape"), [("power", lambda t: t**0.3), ("exponential", lambda t: np.expm1(0.3 * t))]
)
def test_trends_are_scaled_to_the_reference_time(trend, shape):
    process = db.Gamma(1, 1, trend=trend, exponent=0.3, reference_time=5)
    assert process.step(2.0, 4.0) == approx(5 * (shape(6) - shape(2)) / shape(5))
    assert process.clock.age_at(process.step(0.0, 7.0)) == approx(7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: db.Gamma(-1, 1),
        lambda: db.Gamma(1, rate=1),
        lambda: db.Wiener(1, 1, exponent=2),
        lambda: db.Wiener([1, 2], [1, 2, 3]),
    ],
)
def test_bad_parameters_are_refused(make):
    with pytest.raises(db.DegbayesError):
        make()
