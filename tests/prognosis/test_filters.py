import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad, simpson
from scipy.optimize import brentq
from scipy.signal import fftconvolve
from scipy.special import gammainc, logsumexp
from support import PROCESSES, law, levels, table

import degbayes as db

TIMES = np.array([1, 2, 2.5, 4, 6.0])
WAITS = np.diff(TIMES, prepend=0)


def log_likelihood(name, frame, **known):
    return db.fit(db.Model(name, **{"origin": 0, "drift": 1} | known), frame, method="mle").log_likelihood


def over_speeds(given, cv, size):
    """The log of a likelihood's mean over a lognormal speed, by a fine rule. `given` takes a column of speeds."""
    scores, sd = np.linspace(-8, 8, size), np.sqrt(np.log1p(cv**2))
    terms = given(np.exp(sd * scores - sd**2 / 2)[:, None])
    return logsumexp(terms + stats.norm.logpdf(scores)) + np.log(16 / (size - 1))


def on_a_fine_grid(name, readings, sigma, seen, speed=1.0, barrier=np.inf):
    """A plain filter on cells of 0.001: the log likelihood, and the last level's law."""
    grid = np.arange(-8000, 22001) / 1000
    mass, total = 1.0 * (grid == 0), 0.0
    for wait, reading in zip(WAITS, readings, strict=True):
        gain = law(name, speed * wait, sigma**2 * wait * (1 if name == "wiener" else speed))
        moved = fftconvolve(mass, np.diff(gain.cdf(np.append(grid - 0.0005, grid[-1] + 0.0005))))[8000:38001]
        mass = np.maximum(moved, 0) * seen(reading - grid) * (grid < barrier)
        total, mass = total + np.log(mass.sum()), mass / mass.sum()
    return total, grid, mass


def gauge(sd, box):
    if not box:
        return stats.norm(0, sd).pdf
    return lambda missed: np.diff(stats.norm(0, sd or 1e-6).cdf([missed - box / 2, missed + box / 2]), axis=0)[0]


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize(("sigma", "cv"), [(0.5, 0.3), (0.05, 1.0), (1.5, 2.0)])
def test_the_unit_effect_is_integrated_out(name, sigma, cv):
    paths = levels(name, TIMES, [0.6, 2.0], sigma=min(sigma, 0.8))

    def life(gains):
        return over_speeds(
            lambda s: law(name, s * WAITS, sigma**2 * WAITS * (1 if name == "wiener" else s)).logpdf(gains).sum(1),
            cv,
            1201,
        )

    expected = sum(life(gains) for gains in np.diff(paths, prepend=0))
    assert log_likelihood(name, table(TIMES, paths), sigma=sigma, unit_cv=cv) == approx(expected, abs=1e-4)


def test_wiener_with_gauge_error_is_one_normal_vector():
    times, readings = np.append(0, TIMES), np.array([0.2, 1.3, 1.7, 2.9, 3.6, 6.4])
    covariance = 0.25 * np.minimum.outer(times, times) + 0.09 * np.eye(6)

    def given(speed):
        return stats.multivariate_normal(cov=covariance).logpdf(readings - speed * times)

    known = {"frame": table(times, [readings]), "sigma": 0.5, "measurement_sd": 0.3}
    assert log_likelihood("wiener", **known) == approx(given(1))
    assert log_likelihood("wiener", **known, unit_cv=0.4) == approx(over_speeds(given, 0.4, 201))


def test_the_general_path_model():
    readings = np.array([1.3, 1.7, 2.9, 3.6, 6.4])
    expected = over_speeds(lambda speed: stats.norm(speed * TIMES, 0.3).logpdf(readings).sum(1), 0.4, 801)
    assert log_likelihood("drift", table(TIMES, [readings]), unit_cv=0.4, measurement_sd=0.3) == approx(expected)


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("sigma", [0.1, 0.7, 2.5])
@pytest.mark.parametrize(("sd", "box"), [(0.5, 0), (0.05, 0), (0, 1.0), (0.2, 0.5)])
def test_the_lattice_agrees_with_a_fine_grid(name, sigma, sd, box):
    readings = abs(levels(name, TIMES, [1.0], sigma=sigma, seed=2)[0]) + sd * np.array([0.3, -1.2, 0.8, 1.9, -0.4])
    readings = np.round(readings / box) * box if box else readings
    found = log_likelihood(name, table(TIMES, [readings]), sigma=sigma, measurement_sd=sd or None, resolution=box)
    assert found == approx(on_a_fine_grid(name, readings, sigma, gauge(sd, box))[0], abs=0.005)


def test_a_lattice_under_a_unit_effect():
    readings = [1.9, 2.4, 2.2, 5.8, 8.1]

    def given(speeds):
        return [on_a_fine_grid("gamma", readings, 0.7, gauge(0.5, 0), speed)[0] for (speed,) in speeds]

    expected = over_speeds(given, 0.2, 25)
    found = log_likelihood("gamma", table(TIMES, [readings]), sigma=0.7, measurement_sd=0.5, unit_cv=0.2)
    assert found == approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("law_name", "factor"),
    [
        ("arrhenius", lambda s: np.exp(0.3 * 11604.518 * (1 / 313.15 - 1 / (s + 273.15)))),
        ("power", lambda s: (s / 40) ** 0.3),
        ("exponential", lambda s: np.exp(0.3 * (s - 40))),
    ],
)
@pytest.mark.parametrize("hidden", [{}, {"unit_cv": 1e-6}])
def test_stresses_change_over_time_and_multiply(law_name, factor, hidden):
    heat, load, readings = np.array([38, 41, 45, 45, 39]), np.array([1, 2, 2, 4, 1]), [1.3, 1.7, 2.9, 3.6, 6.4]
    clock = WAITS * factor(heat) * load**0.5
    stress = {"heat": {"law": law_name, "use": 40, "effect": 0.3}, "N/mm": {"law": "power", "use": 1, "effect": 0.5}}
    frame = table(TIMES, [readings]).assign(heat=heat, **{"N/mm": load})
    expected = law("gamma", clock, 0.25 * clock).logpdf(np.diff(readings, prepend=0)).sum()
    assert log_likelihood("gamma", frame, sigma=0.5, stress=stress, **hidden) == approx(expected)


def remaining(system, readings):
    found = db.decide(system, table(TIMES, [readings]), db.FailurePolicy()).iloc[0]
    return found, found.filter(like="remaining").tolist()


def quantiles(failed_by):
    return [brentq(lambda t, p=p: failed_by(t) - p, 1e-6, 99) for p in (0.05, 0.5, 0.95)]


def test_remaining_life_uses_the_units_own_speed():
    readings, speeds = [1.9, 3.4, 4.2, 6.8, 10.1], np.linspace(0.3, 4, 801)
    fit = [law("gamma", s * WAITS, s * WAITS / 4).logpdf(np.diff(readings, prepend=0)).sum() for s in speeds[::8]]
    weight = np.exp(np.interp(speeds, speeds[::8], fit)) * stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5).pdf(
        speeds
    )
    expected = quantiles(lambda t: 1 - simpson(weight * gammainc(4 * speeds * t, 4 * 9.9)) / simpson(weight))
    assert remaining(db.System(db.Gamma(1, 0.5), 20, unit_cv=0.5), readings)[1] == approx(expected, rel=0.003)


@pytest.mark.parametrize("name", ["gamma", "wiener"])
@pytest.mark.parametrize("threshold", [9.0, 6.6])
def test_the_filtered_level_feeds_remaining_life(name, threshold):
    readings = [1.3, 1.7, 2.9, 5.6, 6.7]
    _, grid, free = on_a_fine_grid(name, readings, 0.5, gauge(0.6, 0))
    mass, left = (
        on_a_fine_grid(name, readings, 0.5, gauge(0.6, 0), barrier=threshold)[2],
        np.maximum(threshold - grid, 1e-9),
    )

    def failed_by(t):
        return mass @ (
            1 - gammainc(4 * t, 4 * left) if name == "gamma" else stats.invgauss(0.25 / left, scale=4 * left**2).cdf(t)
        )

    found, life = remaining(db.System(PROCESSES[name](1, 0.5), threshold, measurement_sd=0.6), readings)
    if free[grid >= threshold].sum() > 0.5:
        assert found["failed"]
        return
    assert found["level"] == approx(free @ grid, abs=0.01)
    assert found["level_high"] == approx(grid[np.searchsorted(free.cumsum(), 0.95)], abs=0.02)
    assert life == approx(quantiles(failed_by), rel=0.02, abs=0.005)


def test_a_noisy_reading_past_the_threshold_need_not_be_a_failure():
    system = db.System(db.Gamma(1, 0.2), 7, measurement_sd=1)
    assert not remaining(system, [1, 2, 2.5, 4, 7.4])[0]["failed"]
    assert remaining(system, [3, 5, 6, 8, 11])[0]["failed"]


def test_a_general_paths_life_is_lognormal():
    life = db.life(db.System(db.Drift(2.0), 10, unit_cv=0.3))
    exact = stats.lognorm(np.log(1.09) ** 0.5, scale=5 * 1.09**0.5)
    assert life.reliability([3, 6]).mean == approx(exact.sf([3, 6]), abs=1e-5)
    assert life.mean_life.mean == approx(quad(exact.sf, 0, 50)[0], rel=1e-4)


def test_repairs_move_the_level_and_the_speed_of_a_unit_in_service():
    rows = [(2, 3.0, "repair"), (2, 1.0, ""), (5, 7.0, "repair")]
    system = db.System(db.Wiener(1, 0.5), 10, repair=db.Repair(factor=0.5, efficiency=0.5))
    found = db.decide(system, pd.DataFrame(rows, columns=["time", "value", "event"]), db.FailurePolicy()).iloc[0]
    assert found["level"] == 4
    assert found["remaining_life_median"] == approx(stats.invgauss(24 / 144, scale=144).median(), rel=1e-5)
