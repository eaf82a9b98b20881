"""Warnings for a system that its data contradict: the failure times it was fitted to, or data given to it later."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize
from scipy.special import bdtrc, chdtrc, gammainc, ndtr, softmax

from degbayes.data.estimators.kaplan_meier import KaplanMeier
from degbayes.data.readings import Readings
from degbayes.display import figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.lifetime.new_unit import Lifetime, life
from degbayes.prognosis.likelihood.general_path import PathLives
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.units.observed_lives import ObservedLives, observed_lives, with_recorded_stresses
from degbayes.system.system import System

REJECTED = "The model does not fit"
"""How every warning starts that says the data contradict the model. A plan looks for it, and leads with it."""
_MISFIT = f"{REJECTED} the failure times"
_UNITS = "Check that the data are in the model's units (hours for days? millimetres for inches?)"
_TAIL = 0.001  # The chance of a false alarm at one age, or for one unit.
_AGES, _DRAWS, _LIVES = 60, 64, 500


def fit_warnings(system: System, data: Readings) -> list[str]:
    """For a system and the data that it was fitted to."""
    warnings = []
    if system.threshold is not None and (misfit := _misfit(system, data, fitted=True)):
        warnings.append(
            f"{misfit} Do not rely on its lives. Check the data's units and any stated parameters, try another process"
            f"{' or unit_cv = true' * system.process.has_signal}, or fit failures with different causes apart."
        )
    levels = np.unique(data.value[np.isfinite(data.value)])
    if np.ndim(system.measurement_sd) and not system.resolution and len(levels) > 1:
        gauge_sd = float(np.median(system.measurement_sd))
        if gauge_sd < 1e-3 * np.diff(levels).min() and gauge_sd < 1e-6 * np.ptp(levels):
            warnings.append(
                f"measurement_sd has shrunk to {gauge_sd:.1g}, because some readings repeat exactly, and that distorts "
                "the other parameters. Set resolution to the gauge's smallest step."
            )
    return warnings


def mismatch_warnings(system: System, data: Readings) -> Iterator[str]:
    """For data that the system need not have seen. Only gross mismatches count, such as a wrong unit of measure."""
    if any(warning.startswith(_MISFIT) for warning in system.basis.warnings):
        return
    system, data = with_recorded_stresses(system, data), system.with_failures_shown(data)
    with suppress(DegbayesError):  # What is wrong with the stresses is refused where they are needed.
        if data.failures and (misfit := _misfit(system, data, fitted=False)):
            yield f"{misfit} {_UNITS}, and that the running units are listed too."
        elif improbable := _improbable_ages(system, data) or _improbable_wear(system, data):
            yield f"{REJECTED} these units. {improbable} {_UNITS}. If they are, fit it again."


def _misfit(system: System, data: Readings, fitted: bool) -> str:
    """The widest gap between the reliability and its estimate from the data that is neither chance nor trivial."""
    if not system.basis.origin_known:
        return ""
    system = system.thinned(_DRAWS)
    if (lives := observed_lives(system, data)) is None:
        return ""
    estimate, lifetime = lives.estimate, life(system.alone)
    ages = _compared_ages(estimate, lives.has_intervals)
    observed, by_draw = estimate.at(ages), lifetime.reliability(np.append(estimate.start, ages)).draws
    by_draw = by_draw[1:] / np.maximum(by_draw[0], 1e-300)
    expected = by_draw.mean(axis=1)
    gap = abs(expected - observed)
    if lives.has_intervals or estimate.last_entry:
        if (refitted := _refitted(lifetime, lives, ages)) is None:
            return ""
        low = high = refitted
        gap = np.minimum(gap, (expected - refitted) * np.sign(expected - observed))
    else:
        low, high = estimate.limits(ages, _TAIL)
    least, most = (expected, expected) if fitted else (by_draw.min(axis=1), by_draw.max(axis=1))
    # Early failures decide a plan, so there a small gap counts if it doubles them.
    doubled = (gap > 0.01) & (gap > 1 - np.maximum(expected, observed))
    matters = (gap > 0.05) | doubled if fitted else gap > 0.25
    # Units that are read get replaced before they fail, so their record may flatter them.
    contradicted = matters & ((least > high) | ((most < low) & (not lives.with_readings)))
    if not contradicted.any():
        return ""
    worst = np.argmax(gap * contradicted)
    digits, since = int(gap[worst] < 0.05), f" from age {figure(estimate.start)}" * bool(estimate.start)
    return (
        f"{_MISFIT}: it has {expected[worst]:.{digits}%} of units surviving{since} to age {figure(ages[worst])}"
        f"{' at the stress in service' * bool(system.stress)}, where {observed[worst]:.{digits}%} did, by the "
        f"{lives.estimator} estimate."
    )


def _compared_ages(estimate: KaplanMeier, has_intervals: bool) -> Array:
    # Tied failures are probably rounded, so their estimate is only trusted between them.
    between = np.union1d(estimate.time[estimate.failures < 2], (estimate.time[1:] + estimate.time[:-1]) / 2)
    ages = estimate.time if has_intervals else between if between.size else (estimate.start + 3 * estimate.time) / 4
    steps = np.flatnonzero(np.diff(estimate.at(ages), prepend=1.0) < -1e-6)
    picks = [draws.spaced(len(ages), _AGES // 2), steps[draws.spaced(len(steps), _AGES)], np.array([len(ages) - 1])]
    return ages[np.unique(np.concatenate(picks))]


def _refitted(lifetime: Lifetime, lives: ObservedLives, ages: Array) -> Array | None:
    """The reliability with the hazard scaled freely in a few bands of age, if a likelihood ratio test asks for that.

    Under late entry or intervals the non-parametric estimate has no simple confidence limits, but this test holds.
    """
    failed, exact = np.isfinite(lives.upper), lives.lower == lives.upper
    grid = np.unique(np.concatenate([lives.entry, lives.lower, lives.upper[failed], ages]))
    grid = grid[np.union1d(draws.spaced(len(grid), 500), [0, len(grid) - 1])]
    cumulative_hazard = -np.log(lifetime.reliability(grid).mean.clip(1e-300, 1)) + 1e-9 * grid / grid[-1]
    ends, weights = (lives.upper[failed], lives.count[failed]) if failed.any() else (lives.lower, lives.count)
    edges = np.quantile(ends, [0.1, 0.3, 0.5, 0.7, 0.9], weights=weights, method="inverted_cdf")
    edges = np.unique([grid[0], *edges, grid[-1]])

    def hazards(start: Array | float, end: Array) -> Array:
        """(life, band): the hazard met between two ages."""
        clipped = (np.clip(np.reshape(age, (-1, 1)), edges[:-1], edges[1:]) for age in (start, end))
        before, after = (np.interp(age, grid, cumulative_hazard) for age in clipped)
        return np.maximum(after - before, 0)

    exposure, inexact = lives.count @ hazards(lives.entry, lives.lower), failed & ~exact
    events = np.bincount(np.searchsorted(edges, lives.upper[exact]) - 1, lives.count[exact], len(edges) - 1)
    within, count = hazards(lives.lower[inexact], lives.upper[inexact]) + 1e-15, lives.count[inexact]

    def deviance(log_factor: Array) -> tuple[float, Array]:
        factor = np.exp(log_factor)
        chance = -np.expm1(-within @ factor)
        score = events + factor * ((count * (1 - chance) / chance) @ within - exposure)
        return -2 * (events @ log_factor - exposure @ factor + count @ np.log(chance)), -2 * score

    unscaled = np.zeros(len(events))
    best = minimize(deviance, unscaled, jac=True, bounds=[(-25, 25)] * len(events))
    if chdtrc(len(events), max(deviance(unscaled)[0] - best.fun, 0)) > 5 * _TAIL:
        return None
    return np.exp(-hazards(lives.estimate.start, ages) @ np.exp(best.x))


def _too_many(chances: Array) -> bool:
    """Whether these tail probabilities, one a life, are too small for a few odd units to explain."""
    count = int((chances < _TAIL).sum())
    widespread = count >= 0.2 * len(chances) and bdtrc(count - 1, len(chances), 5 * _TAIL) < 1e-4
    return count > 0 and bool(widespread or np.median(chances) < 1e-6)


def _improbable_ages(system: System, data: Readings) -> str:
    """A list of running units holds only survivors, so it can only show that they are too old."""
    if np.isfinite(data.value).any() or data.failures or not system.basis.origin_known:
        return ""
    system = system.thinned(_DRAWS)
    if (lives := observed_lives(system, data)) is None:
        return ""
    quantiles = np.linspace(0, 1, min(len(lives.lower), _AGES) + 2)[1:-1]
    ages = np.quantile(lives.lower, quantiles, weights=lives.count, method="inverted_cdf")
    if not _too_many(chances := life(system.alone).reliability(ages).mean):
        return ""
    return (
        f"The units' ages are very improbable under the model: {np.mean(chances < _TAIL):.0%} of them are running at "
        f"age {figure(ages[chances < _TAIL][0])} or more, which it expects under {_TAIL:.1%} of units to reach."
    )


def _off_the_curves(system: System, data: Readings) -> str:
    """Under the general path model, the lives that no likely curve comes near."""
    rows = np.flatnonzero(np.isfinite(data.value) & data.age_known)
    if not (lives := np.unique(data.life[rows])).size:
        return ""
    rows = rows[np.isin(data.life[rows], lives[draws.spaced(len(lives), _LIVES)])]
    paths = PathLives.of(system, data, rows, rows[:0])
    # A real unit strays a little from any smooth curve, so the gauge is taken as twice as rough.
    if not _too_many(chances := chdtrc(paths.lives["readings"], paths.misfit(draws.median(system)) / 4)):
        return ""
    return (
        f"The readings of {np.mean(chances < _TAIL):.0%} of the units are very improbable under the model: no likely "
        f"curve comes near those of unit {data.units[data.unit[paths.last_row[chances.argmin()]]]}."
    )


def _improbable_wear(system: System, data: Readings) -> str:
    """Each life's whole wear before any repair, against a gamma or normal law with the model's mean and variance."""
    if not system.process.has_signal:
        return ""
    if system.correlated:
        return _off_the_curves(system, data)
    process = system.process.summary(system.distance)
    if system.onset and not process.stationary:  # The age on its trend is not known.
        return ""
    roughness = 1 if process is system.process else 9  # Shocks have longer tails than two moments tell.
    system = draws.unchecked(system, process=process).thinned(200)
    history = History.of(system, data)
    steps = history.steps
    counted = steps.counted[(steps.repairs[steps.counted] == 0)]
    counted = counted[data.age_known[steps.row[counted]] | process.stationary]
    if not (lives := np.unique(steps.life[counted])).size:
        return ""
    sampled = lives[draws.spaced(len(lives), min(_LIVES, 1 + 20_000 * len(lives) // len(counted)))]
    history = history.take(counted[np.isin(steps.life[counted], sampled)])
    if len(history.mode) > 20_000:
        system = system.thinned(8)
    scale, steps = draws.median(system).scale, history.steps
    parts = (scale.forward(steps.level) - scale.forward(steps.before), history.steps.wait, history.clocks(system))
    gain, wait, clock = (np.add.reduceat(part, history.edges[:-1]) for part in parts)
    # The posterior's spread of the mean wear acts as one more lognormal speed.
    centre, sd = system.unit_speed.log_moments()
    log_mean, sd = np.log(system.process.drift * clock) + centre, np.quantile(sd, 0.95)
    sd = np.hypot(sd, np.mean(system.wander.sd)) if system.wander else sd
    scores = np.linspace(-7, 7, 113)[:, None]
    of_wear = sd
    if process.speeds_time:  # The trend can magnify a difference in speed.
        fast = np.add.reduceat(history.clocks(system, np.exp(2 * sd)), history.edges[:-1])
        of_wear = np.clip(np.log(fast / clock).mean(axis=1) / 2, sd, 10)
    mean = np.exp(log_mean.mean(axis=1) + np.hypot(of_wear, 1.5 * log_mean.std(axis=1)) * scores)
    per_wear, per_time = (
        roughness * np.quantile(part, 0.95)
        for part in (system.process.variance(1 / system.process.drift, 0.0), system.process.variance(0.0, 1.0))
    )
    variance = per_wear * mean + per_time * wait + (1e-3 * mean) ** 2
    slack = 5 * np.max(system.measurement_sd) + system.resolution + 4 * np.std(system.origin)
    slack = slack * np.max(np.maximum(scale.slope(steps.level), scale.slope(steps.before)))
    slack = slack + 4 * np.quantile(system.origin_sd, 0.95) * (history.mode[history.edges[:-1]] == layout.FROM_ORIGIN)

    def below(wear: Array) -> Array:
        if process.monotone and roughness == 1:
            return softmax(-(scores[:, 0] ** 2) / 2) @ gammainc(mean**2 / variance, wear.clip(0) * mean / variance)
        return softmax(-(scores[:, 0] ** 2) / 2) @ ndtr((wear - mean) / np.sqrt(variance))

    too_little = 1.0 if system.onset else below(gain + slack)  # A late onset explains any small wear.
    if not _too_many(chances := np.minimum(too_little, 1 - below(gain - slack))):
        return ""
    odd = np.flatnonzero(chances < _TAIL)
    expected = np.exp(log_mean + sd**2 / 2).mean(axis=1)
    example = odd[np.argsort((gain / expected)[odd])[len(odd) // 2]]
    return (
        f"The readings of {len(odd) / len(gain):.0%} of the units are very improbable under the model: unit "
        f"{data.units[history.unit[example]]} wore {figure(gain[example])} in a time of {figure(wait[example])}, where "
        f"it expects about {figure(expected[example])}{' on the transformed scale' * bool(system.transform)}."
    )
