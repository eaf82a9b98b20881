"""The hazard at ages that almost no unit reaches, where the reliability is too small to tabulate or underflows.

Arrays hold one entry for each pair of an age and a draw.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp

from degbayes.estimate import Array
from degbayes.numerics.special import normal_hazard
from degbayes.system.compound.extended import NODES
from degbayes.system.compound.shocks import Jump
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.processes import hitting
from degbayes.system.processes.drift import Drift
from degbayes.system.system import System

_AIRY = 2.338107  # The first zero of Ai(−x).


def exact_tail(system: System, age: Array, law: hitting.Law | None) -> tuple[Array, Array]:
    """The hazard and the log reliability from a passage law in logs. Without one, the wear has no noise of its own."""
    process, speed = system.process, system.unit_speed
    centre, sd = speed.log_moments()
    clock = process.step(0.0, age)
    with np.errstate(over="ignore"):
        pace = np.minimum(process.clock.pace(age), 1e150) / clock
    # The log speed at which the mean wear reaches the threshold by this age.
    failing = np.log(system.distance / (process.drift * clock))
    if process.speeds_time:
        failing, pace = np.log(process.wait_for(system.distance) / age), 1 / age
    if law is None:
        score = (centre - failing) / sd
        return normal_hazard(score) * pace / sd, log_ndtr(-score)

    def at_speed(factor: Any) -> Array:
        """The log density and the log reliability."""
        sped = process.step(0.0, age, factor) if process.speeds_time else clock * factor
        moments = np.broadcast_arrays(system.distance, process.drift * sped, process.variance(sped, age))
        density, _, reliability = law(moments[0], moments[1], moments[2], np)
        if process.speeds_time:  # The density is by the log clock, and here `pace` is that of the log age.
            with np.errstate(over="ignore"):
                elasticity = np.minimum(process.clock.pace(age * factor), 1e150) * age * factor / sped
            density = density + np.log(np.maximum(elasticity, 1e-300))
        return np.stack([density, reliability])

    def logs(score: Any) -> Array:
        """The same, each times the density of the speed's normal score."""
        return at_speed(np.exp(centre + sd * score)) - np.square(score) / 2

    if isinstance(speed, SampledSpeeds) or not speed.varies:
        speeds, weights = speed.nodes(len(age), 0.0, 0.0)
        density, reliability = logsumexp(at_speed(speeds) + np.log(weights[:, None]), axis=1)
    else:  # Only the slowest units survive. The nodes crowd at their speed, and thin out from there.
        slowest = np.minimum((failing - centre) / sd, 0) - 8
        mode = _least(lambda score: -logs(score)[0], slowest, 0 * slowest + 1)
        width = np.minimum(process.spread(system.distance) / sd, 1 / (1 + abs(mode))) / 2
        turns, spacing = np.linspace(-np.arcsinh(9 / width), np.arcsinh(9 / width), 81, retstep=True)
        weights = np.log(spacing * width * np.cosh(turns) / np.sqrt(2 * np.pi))
        density, reliability = logsumexp(logs(mode + width * np.sinh(turns)) + weights, axis=1)
    return pace * np.exp(np.minimum(density - reliability, 300)), reliability


def asymptotic_tail(system: System, age: Array) -> tuple[Array, Array]:
    """The same to leading order, by large deviations: for monotone sums, and for Wiener wear on a curved trend."""
    process, distance = system.process, system.distance + 0 * age
    if isinstance(process, Sum):  # Chernoff's bound on the chance that the wear is still under the threshold.

        def bound(log_tilt: Array, time: Array = age) -> Array:
            return np.exp(log_tilt) + _log_laplace(process, np.exp(log_tilt) / distance, time)

        tilt = _least(bound, 0 * age - 5, 0 * age + 20)[None]
        return (bound(tilt, 0.9999 * age) - bound(tilt, 1.0001 * age))[0] / (2e-4 * age), bound(tilt)[0]
    # A survivor's noise runs straight to the threshold. Under a slowing trend it meets it early, and then hugs it.
    with np.errstate(over="ignore"):
        rate, later = (np.minimum(process.drift * process.clock.pace(age * by), 1e100) for by in (1, 1.001))
    chord, variance = np.minimum((process.drift * process.step(0.0, age) - distance) / age, 1e100), process.sigma**2
    hugging = rate**2 / (2 * variance) + _AIRY * np.cbrt(((later - rate) / (0.001 * age)) ** 2 / (2 * variance))
    hazard = np.where(chord < rate, chord * (2 * rate - chord) / (2 * variance), hugging)
    return hazard, -age * chord**2 / (2 * variance)


def _log_laplace(process: Sum, tilt: Array, age: Array) -> Array:
    """log E exp(−tilt·wear), for a new unit at this age."""
    total = np.zeros(tilt.shape)
    for term in process.terms(process.step(0.0, age)):
        if isinstance(source := term.source, Jump):
            total += term.active * np.log(np.maximum(source.size.transform(tilt + 0j).real, 1e-300))
        elif source.varies:
            total -= term.active * term.speed * source.laplace_exponent_over(tilt + 0j, term.age, term.wait, NODES).real
        elif not isinstance(source, Drift):
            total -= term.clock * source.laplace_exponent(tilt + 0j).real
        total -= tilt * term.floor
    return total


def _least(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where a function with one minimum has it, by zooming in on a grid."""
    for _ in range(9):
        grid, step = np.linspace(low, high, 9, retstep=True)
        best = np.take_along_axis(grid, function(grid).argmin(axis=0)[None], axis=0)[0]
        low, high = best - step, best + step
    return best
