import mpmath
import numpy as np
import pytest
from pytest import approx

from degbayes.system.processes import hitting


def passed_and_short(name, distance, time, sigma):
    """With drift 1, to hundreds of digits."""
    sd, normal = sigma * mpmath.sqrt(time), mpmath.ncdf
    if name == "gamma":
        shape, scaled = time / sigma**2, distance / sigma**2
        if shape > scaled:
            return 1 - (short := mpmath.gammainc(shape, 0, scaled, regularized=True)), short
        return (passed := mpmath.gammainc(shape, scaled, mpmath.inf, regularized=True)), 1 - passed
    if name == "inverse_gaussian":
        scale = 1 / (sigma * mpmath.sqrt(distance))
        mirror = mpmath.exp(2 * time / sigma**2) * normal(-scale * (distance + time))
        return normal(scale * (time - distance)) - mirror, normal(scale * (distance - time)) + mirror
    mirror = mpmath.exp(2 * distance / sigma**2) * normal(-(time + distance) / sd) if name == "wiener" else 0
    return normal((time - distance) / sd) + mirror, normal((distance - time) / sd) - mirror


@pytest.mark.parametrize("name", ["wiener", "gamma", "inverse_gaussian", "birnbaum_saunders"])
@pytest.mark.parametrize("sigma", [0.05, 1, 30])
@pytest.mark.parametrize("time", [1e-3, 4, 10, 10.6, 25, 3000])
def test_laws_hold_far_into_both_tails(name, sigma, time):
    with mpmath.workdps(60):
        asked, nudge = (name, mpmath.mpf(10)), mpmath.mpf("1e-20")
        both, later = (passed_and_short(*asked, time * (1 + by), mpmath.mpf(sigma)) for by in (0 * nudge, nudge))
        smaller = int(both[1] < both[0])
        expected = [float(mpmath.log(x)) for x in (abs(later[smaller] - both[smaller]) / nudge, *both)]
    found = getattr(hitting, name)(np.array(10.0), np.array(time * 1.0), np.array(sigma**2 * time * 1.0), np)
    assert found == approx(expected, rel=1e-8, abs=1e-8)


def test_the_error_of_birnbaum_saunders():
    assert hitting.birnbaum_saunders_error(hitting.gamma, 1 / np.array([1.7, 10])) == approx([0.10, 0.04], abs=0.004)
