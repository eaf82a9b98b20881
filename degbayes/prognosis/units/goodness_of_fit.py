"""Warnings for a system that its data contradict: the failure times it was fitted to, or data given to it later."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc, gammainc, ndtr, softmax

from degbayes.data.kaplan_meier import KaplanMeier, binomial_limits
from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPAIR, Readings
from degbayes.display import figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.history import History
from degbayes.system.processes import hitting
from degbayes.system.system import System

_MISFIT = "The model does not fit the failure times"
_UNITS = "Check that the data are in the model's units (hours for days? millimetres for inches?)"
_TAIL = 0.001  # The chance of a false alarm at one age, or for one unit.
_AGES, _DRAWS, _LIVES = 60, 64, 500


def fit_warnings(system: System, data: Readings) -> list[str]:
    """For a system and the data that it was fitted to."""
    warnings = []
    if system.threshold is not None and (misfit := _misfit(system, data, fitted=True)):
        warnings.append(
            f"{misfit} Do not rely on its lives. Check the data's units and any stated parameters, try another process "
            "or unit_cv = true, or fit failures with different causes apart."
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
    system = replace(system, stress={name: stress for name, stress in system.stress.items() if name in data.columns})
    with suppress(DegbayesError):  # What is wrong with the stresses is refused where they are needed.
        if data.failures and (misfit := _misfit(system, data, fitted=False)):
            yield f"{misfit} {_UNITS}, and that the running units are listed too."
        elif improbable := _improbable_ages(system, data) or _improbable_wear(system, data):
            yield f"{improbable} {_UNITS}. If they are, the model does not fit these units: fit it again."


def _misfit(system: System, data: Readings, fitted: bool) -> str:
    """The widest gap between the reliability and its estimate from the data that is neither chance nor trivial."""
    if not system.basis.origin_known:
        return ""
    system = draws.take(system, draws.spaced(system.draws, _DRAWS))
    times, failed, from_readings = _lives(system, data)
    if not len(times):
        return ""
    compare = _by_current_status if system.hidden_failures and not from_readings else _by_kaplan_meier
    ages, observed, low, high, by_draw = compare(system, times, failed)
    expected = by_draw.mean(axis=1)
    least, most = (expected, expected) if fitted else (by_draw.min(axis=1), by_draw.max(axis=1))
    gap = abs(expected - observed)
    # Early failures decide a plan, so there a small gap counts if it doubles them.
    doubled = (gap > 0.01) & (gap > 1 - np.maximum(expected, observed))
    matters = (gap > 0.05) | doubled if fitted else gap > 0.25
    # Units that are read get replaced before they fail, so their record may flatter them.
    contradicted = matters & ((least > high) | ((most < low) & (not from_readings)))
    if not contradicted.any():
        return ""
    worst = np.argmax(gap * contradicted)
    digits = int(gap[worst] < 0.05)
    source = "by the Kaplan–Meier estimate" if compare is _by_kaplan_meier else "among those inspected near that age"
    return (
        f"{_MISFIT}: it has {expected[worst]:.{digits}%} of units surviving to age {figure(ages[worst])}"
        f"{' at the stress in service' * bool(system.stress)}, where {observed[worst]:.{digits}%} did, {source}."
    )


def _by_kaplan_meier(system: System, times: Array, failed: Array) -> tuple[Array, ...]:
    """Ages, the estimate at each, its confidence limits, and the system's reliability as (age, draw)."""
    estimate = KaplanMeier.of(times, failed)
    # Tied failures are probably rounded, so the estimate is only trusted between them.
    ages = np.union1d(estimate.time[estimate.failures < 2], (estimate.time[1:] + estimate.time[:-1]) / 2)
    ages = ages if ages.size else estimate.time * 0.75
    steps = np.flatnonzero(np.diff(estimate.at(ages), prepend=1.0))
    picks = [draws.spaced(len(ages), _AGES // 2), steps[draws.spaced(len(steps), _AGES)], np.array([len(ages) - 1])]
    ages = ages[np.unique(np.concatenate(picks))]
    return ages, estimate.at(ages), *estimate.limits(ages, _TAIL), life(system).reliability(ages).draws


def _by_current_status(system: System, times: Array, failed: Array) -> tuple[Array, ...]:
    """The same where a failure only came by its time: the share found working, in groups of about one age."""
    order = np.random.default_rng(0).permutation(len(times))  # Ties must not stay sorted by their outcome.
    order = order[np.argsort(times[order], kind="stable")]
    groups = [group for count in (2, 4, 8) for group in np.array_split(order, count) if group.size]
    ages, working, sizes = np.transpose([(np.median(times[g]), 1 - failed[g].mean(), len(g)) for g in groups])
    lifetime = life(system)
    by_draw = [lifetime.reliability(times[g[draws.spaced(len(g), _AGES)]]).draws.mean(axis=0) for g in groups]
    return ages, working, *binomial_limits(working, sizes, _TAIL), np.array(by_draw)


def _lives(system: System, data: Readings) -> tuple[Array, Array, bool]:
    """Times that a new unit's life should describe, whether each is a failure, and whether some lives have readings."""
    read = np.isin(data.life, data.life[np.isfinite(data.value)])
    if read.any():
        if system.stress:  # A life with readings may have met many stresses.
            return np.empty(0), np.empty(0, dtype=bool), True
        ending = np.isin(data.event, (FAILURE, FAILED_AND_MENDED, REPAIR)) | (np.diff(data.life, append=-1) != 0)
        rows = np.flatnonzero(ending & data.age_known & (data.age > 0))
        rows = rows[np.diff(data.life[rows], prepend=-1) != 0]
        return data.age[rows], np.isin(data.event[rows], (FAILURE, FAILED_AND_MENDED)), True
    intervals = failure_times.intervals_of(system, data, system.threshold)
    alike = system.process.stationary and not (system.repair.changes_speed or system.repair.moves_level)
    if system.units_differ or not system.process.hitting:  # Fast units would give most of the later intervals.
        intervals = intervals.take(intervals.mode == layout.FROM_ORIGIN)
    if not (system.stress and system.process.hitting) and (alike or (intervals.mode == layout.FROM_ORIGIN).all()):
        return intervals.steps.wait, ~data.survived[intervals.steps.row], False
    # Each takes a quadrature if units differ, and a Volterra equation with no closed form. Both at once are too slow.
    most = ((0, 200), (1000, 20_000))[system.process.has_passage_law][not system.units_differ]
    intervals = intervals.take(np.sort(np.random.default_rng(0).permutation(len(intervals.mode))[:most]))
    return _equivalent_ages(draws.median(system), intervals), ~data.survived[intervals.steps.row], False


def _equivalent_ages(system: System, intervals: History) -> Array:
    """The ages at which a new unit in service has the same chance of having failed: Cox–Snell residuals, as times."""
    count = len(intervals.mode)
    if not count:
        return np.empty(0)
    apart = replace(intervals, steps=replace(intervals.steps, life=np.arange(count)))
    logs = failure_times.life_terms(system, apart, np.full(count, hitting.PASSED), type(system.process).hitting)
    return life(system).quantile(np.clip(np.exp(logs[:, 0]), 1e-12, 1 - 1e-12)).clip(1e-300, 1e300)


def _too_many(chances: Array) -> bool:
    """Whether these tail probabilities, one a life, are too small for a few odd units to explain."""
    count = int((chances < _TAIL).sum())
    widespread = count >= 0.2 * len(chances) and bdtrc(count - 1, len(chances), 5 * _TAIL) < 1e-4
    return count > 0 and bool(widespread or np.median(chances) < 1e-6)


def _improbable_ages(system: System, data: Readings) -> str:
    """A list of running units holds only survivors, so it can only show that they are too old."""
    if np.isfinite(data.value).any() or data.failures or not system.basis.origin_known:
        return ""
    system = draws.take(system, draws.spaced(system.draws, _DRAWS))
    if not len(ages := np.sort(_lives(system, data)[0])):
        return ""
    ages = ages[draws.spaced(len(ages), _AGES)]
    if not _too_many(chances := life(system).reliability(ages).mean):
        return ""
    return (
        f"The units' ages are very improbable under the model: {np.mean(chances < _TAIL):.0%} of them are running at "
        f"age {figure(ages[chances < _TAIL][0])} or more, which it expects under {_TAIL:.1%} of units to reach."
    )


def _improbable_wear(system: System, data: Readings) -> str:
    """Each life's whole wear before any repair, against a gamma or normal law with the model's mean and variance."""
    process = system.process.summary(system.distance)
    roughness = 1 if process is system.process else 9  # Shocks have longer tails than two moments tell.
    system = draws.take(draws.unchecked(system, process=process), draws.spaced(system.draws, 200))
    history = History.of(system, data)
    steps = history.steps
    counted = steps.counted[(steps.repairs[steps.counted] == 0)]
    counted = counted[data.age_known[steps.row[counted]] | process.stationary]
    if not (lives := np.unique(steps.life[counted])).size:
        return ""
    sampled = lives[draws.spaced(len(lives), min(_LIVES, 1 + 20_000 * len(lives) // len(counted)))]
    history = history.take(counted[np.isin(steps.life[counted], sampled)])
    if len(history.mode) > 20_000:
        system = draws.take(system, draws.spaced(system.draws, 8))
    parts = (history.steps.gain, history.steps.wait, history.clocks(system))
    gain, wait, clock = (np.add.reduceat(part, history.edges[:-1]) for part in parts)
    # The posterior's spread of the mean wear acts as one more lognormal speed.
    centre, sd = system.unit_speed.log_moments()
    log_mean, sd = np.log(system.process.drift * clock) + centre, np.quantile(sd, 0.95)
    scores = np.linspace(-7, 7, 113)[:, None]
    mean = np.exp(log_mean.mean(axis=1) + np.hypot(sd, 1.5 * log_mean.std(axis=1)) * scores)
    per_wear, per_time = (
        roughness * np.quantile(part, 0.95)
        for part in (system.process.variance(1 / system.process.drift, 0.0), system.process.variance(0.0, 1.0))
    )
    variance = per_wear * mean + per_time * wait + (1e-3 * mean) ** 2
    slack = 5 * np.max(system.measurement_sd) + system.resolution + 4 * np.std(system.origin)

    def below(wear: Array) -> Array:
        if process.monotone and roughness == 1:
            return softmax(-(scores[:, 0] ** 2) / 2) @ gammainc(mean**2 / variance, wear.clip(0) * mean / variance)
        return softmax(-(scores[:, 0] ** 2) / 2) @ ndtr((wear - mean) / np.sqrt(variance))

    if not _too_many(chances := np.minimum(below(gain + slack), 1 - below(gain - slack))):
        return ""
    odd = np.flatnonzero(chances < _TAIL)
    expected = np.exp(log_mean + sd**2 / 2).mean(axis=1)
    example = odd[np.argsort((gain / expected)[odd])[len(odd) // 2]]
    return (
        f"The readings of {len(odd) / len(gain):.0%} of the units are very improbable under the model: unit "
        f"{data.units[history.unit[example]]} wore {figure(gain[example])} in a time of {figure(wait[example])}, where "
        f"it expects about {figure(expected[example])}."
    )
