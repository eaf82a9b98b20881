"""Failure times, as intervals: each ends in a failure with no reading, or with the unit still running.

An interval is laid out as a step up to the threshold. It starts from the origin, a repair's reset or a reading.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPAIR, Readings
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.quadrature import positive_normal_rule
from degbayes.prognosis.filters import layout
from degbayes.prognosis.lifetime.passage import passage
from degbayes.prognosis.likelihood.history import REPAIRS, WAIT, History, distinct_rows
from degbayes.system.compound.shock_gains import step_law
from degbayes.system.compound.shock_passage import normal_passage_logs
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.repair import last_unseen_repair
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.lives import Modes
from degbayes.system.lives.modes import UNKNOWN, WEAR
from degbayes.system.processes import hitting
from degbayes.system.system import System

FINE, COARSE = (49, 40), (21, 16)
"""Nodes over a life's speed and over its distance. The fewer give a log likelihood to 0.01, and mostly to 0.001."""


def ends_an_interval(data: Readings) -> Array:
    return np.isnan(data.value) & (np.isin(data.event, (FAILURE, FAILED_AND_MENDED)) | data.survived)


def intervals_of(system: System, data: Readings, threshold: Draws | None, among: Array | bool = True) -> History:
    """Those that end `among` the rows. There are none without a threshold, which may have an entry for each row.

    An interval is left out if a repair within it hides where it starts. Where repairs keep some of the age, a unit
    that was first seen in mid-life starts from the last repair that it is expected to have had by then.
    """
    row = np.flatnonzero(ends_an_interval(data) & among & (threshold is not None))
    marks = np.where(np.isfinite(data.value) | (data.event == FAILED_AND_MENDED), np.arange(len(data)), -1)
    last = np.append(-1, np.maximum.accumulate(marks))[row]
    fresh, opening = (last < 0) | (data.life[last] != data.life[row]), np.searchsorted(data.life, data.life[row])
    mode = np.where(
        fresh, layout.FROM_ORIGIN, np.where(np.isnan(data.value[last]), layout.FROM_RESET, layout.FROM_LAST)
    )
    reset = system.origin if system.repair.reset is None else system.repair.reset
    before = np.select([fresh, mode == layout.FROM_RESET], [system.typical_origin, np.mean(reset)], data.value[last])
    repaired_so_far, failed = (np.append(0, np.cumsum(data.event == event)) for event in (REPAIR, FAILED_AND_MENDED))
    repairs, start_age = (
        (repaired_so_far + failed)[row] - (repaired_so_far + failed)[opening],
        np.where(fresh, 0.0, data.age[last]),
    )
    if system.repair.keeps_age and data.has_repaired_failures and (late := fresh & (data.entry[row] > 0)).any():
        watched = (data.age - data.entry)[row] - start_age
        start_age = np.where(late, last_unseen_repair(data.entry[row], watched.sum() / data.failures), start_age)
        mode = np.where(late, layout.FROM_RESET, mode)
    level = system.direction * np.broadcast_to(0.0 if threshold is None else threshold, len(data))[row]
    inside = repaired_so_far[row] - repaired_so_far[np.where(fresh, opening, last + 1)] > 0
    steps = Steps(
        data, system.direction, row, data.life[row], start_age, data.age[row] - start_age, level,
        system.direction * before, repairs, inside,
    )  # fmt: skip
    repaired, repair = repaired_so_far[row] > repaired_so_far[np.where(fresh, opening, last)], system.repair
    hidden = (repaired & (repair.hides_level or repair.random)) | (inside & repair.changes_speed)
    read_as_failed = (mode == layout.FROM_LAST) & (steps.gain <= 0) & system.reads_exactly
    read_as_failed &= not system.thresholds_differ
    tied = repair.keeps_age & (data.event[row] == FAILED_AND_MENDED)
    kept = ((steps.wait > 0) | tied) & ~hidden & ~read_as_failed & (data.age_known[row] | ~fresh)
    return History.with_modes(system, steps.take(kept), mode[kept])


def entries(intervals: History) -> Array:
    """How far into each interval its unit was first seen. Its term is divided by the chance of getting that far."""
    return np.maximum(intervals.steps.data.entry[intervals.steps.row] - intervals.steps.start_age, 0)


def last_working(intervals: History) -> Array:
    """How far into each interval its unit was last known to work, if its failure's time is not known."""
    return np.fmax(intervals.steps.data.after[intervals.steps.row] - intervals.steps.start_age, entries(intervals))


def kinds(intervals: History, hidden_failures: Array | bool) -> Array:
    """What each interval observed. A hidden failure is only known to have come by then."""
    data, row = intervals.steps.data, intervals.steps.row
    inexact = np.where(last_working(intervals) > 0, hitting.BETWEEN, hitting.PASSED)
    failure = np.where(hidden_failures | np.isfinite(data.after[row]), inexact, hitting.DENSITY)
    return np.where(data.survived[row], hitting.SHORT, failure)


def earliest_ends(intervals: History, kind: Array) -> Array:
    """How far into each interval its failure came at the earliest. That is its whole wait if the time is exact."""
    return np.where(np.isin(kind, (hitting.PASSED, hitting.BETWEEN)), last_working(intervals), intervals.steps.wait)


def causes(system: System, intervals: History, kind: Array) -> Array:
    """Of each interval's failure, as `Modes.index_of` gives it. With no wear, a cause that is no mode is unknown."""
    if not (modes := system.failure_modes):
        return np.full(len(intervals.mode), UNKNOWN)
    index = modes.index_of(intervals.steps.data.cause[intervals.steps.row])
    return np.where((kind == hitting.SHORT) | ((index == WEAR) & (not system.modes)), UNKNOWN, index)


def with_modes(modes: Modes, cause: Any, kind: Any, ends: tuple[Any, Any], terms: Any, survival: Any, xp: Any) -> Any:
    """The wear's `terms`, where a mode may have caused each failure. `ends` are the ages between which it came."""
    return xp.where(kind == hitting.SHORT, terms, modes.beside_wear(cause, *ends, terms, survival, xp))


def hidden_failure_warnings(intervals: History, kind: Array, by_default: Sequence[str]) -> list[str]:
    """For a fit with no readings to learn from. `by_default` names the parameters that have no stated prior."""
    wait, source = intervals.steps.wait, intervals.steps.data.source
    failed, running = wait[kind == hitting.PASSED], wait[kind == hitting.SHORT]
    if not failed.size or np.isin(kind, (hitting.DENSITY, hitting.BETWEEN)).any():
        return []
    remedy = "Add the units that were found running, or drop hidden_failures if these are the times of the failures."
    cause = "Each failure is only known to have come by its time (it is left-censored, or hidden_failures is set)"
    if running.size:
        if failed.min() < running.max() or np.ptp(intervals.drivers[:, REPAIRS:], axis=0).any():
            return []
        return [
            f"{cause}. No unit was found failed at a lower age than another was found running, so the priors largely "
            "decide how much lives scatter. Add inspections at other ages."
        ]
    if by_default:
        raise DegbayesError(
            f"{source}: no unit is running. {cause}, so nothing bounds {' and '.join(by_default)}: every life could "
            f"have been far shorter. {remedy}"
        )
    return [f"{cause}. No unit is running, so only the priors bound how short a life can be. {remedy}"]


def thresholds(system: System, intervals: History) -> Array:
    """(interval, draw or 1), signed."""
    return intervals.steps.level[:, None] + system.direction * system.threshold_shift


def distances(system: System, intervals: History) -> Array:
    """(interval, draw)."""
    steps, mode = intervals.steps, intervals.mode[:, None]
    reset = system.origin if system.repair.reset is None else system.repair.reset
    start = system.direction * np.where(mode == layout.FROM_RESET, reset, system.origin)
    start, scale = np.where(mode == layout.FROM_LAST, steps.before[:, None], start), system.scale
    return scale.forward(thresholds(system, intervals)) - scale.forward(start) + np.zeros(system.draws)


def distance_sds(system: System, intervals: History) -> Array:
    """(interval, draw or 1). A transform is taken as straight over the spread of the levels of failure."""
    of_level = system.threshold_sd * system.scale.slope(thresholds(system, intervals)) * system.thresholds_differ
    return np.hypot((intervals.mode == layout.FROM_ORIGIN)[:, None] * system.origin_sd, of_level)


class Clock(NamedTuple):
    """Where units age unevenly: the worn age at each interval's start, and what a time adds to it."""

    age: Draws
    worn: Callable[[Array], Array]


def interval_terms(
    system: System,
    intervals: History,
    kind: Array,
    law: hitting.Law,
    speed: Draws,
    distance: Array,
    clock: Clock | None = None,
    nodes: tuple[int, int] = FINE,
) -> Array:
    """The log likelihood of each interval at a known speed. Arrays are (..., interval, draw).

    Where new units start at different levels, that of an interval from new is integrated out. So is each life's
    own level of failure, given that it lies beyond the interval's start.
    """
    process, (start, wait, pace) = system.process, intervals.step_timing(system)
    cause, earliest = causes(system, intervals, kind)[:, None], earliest_ends(intervals, kind)[:, None]
    entry = (entries(intervals) * ~intervals.from_new)[:, None]  # From new, survival also says something of the speed.
    speed, kind, (age, worn) = speed * pace, kind[:, None], clock or Clock(start, lambda time: time)
    earlier = np.where(kind == hitting.BETWEEN, last_working(intervals)[:, None], wait)
    log_rate = np.log(np.maximum(worn(1.0001 * wait) - worn(0.9999 * wait), 1e-300) / (2e-4 * wait)) if clock else 0.0

    def logs_at(time: Array, distance: Array) -> hitting.Logs:
        if process.hitting and not process.has_passage_law:
            return _by_volterra(system, intervals, distance, speed, time[:, :1])
        return process.passage_logs(law, distance, speed, age, np.maximum(worn(time), 1e-9 * time))

    def terms_of(logs_at: Callable[[Array], hitting.Logs]) -> Array:
        terms = hitting.observed(logs := logs_at(wait), log_rate, kind, np)
        if (inside := kind == hitting.BETWEEN).any():
            terms = np.where(inside, hitting.between(logs_at(earlier), logs, np), terms)
        if system.modes:
            ends = tuple(intervals.steps.start_age[:, None] + time for time in (earliest, wait))
            terms = with_modes(system.modes, cause, kind, (ends[0], ends[1]), terms, logs[hitting.SHORT], np)
        elif isinstance(process, Modes):
            exact = not (earliest < wait).any()
            terms = terms + process.log_share(cause, speed * (age + earliest), speed * (age + wait), exact, np)
        if entry.any():
            terms = terms - np.where(entry > 0, logs_at(entry)[hitting.SHORT], 0.0)
        return np.asarray(terms)

    def terms_at(distance: Array) -> Array:
        return np.where(distance > 0, terms_of(partial(logs_at, distance=np.where(distance > 0, distance, 1))), -np.inf)

    if not (sd := distance_sds(system, intervals)).any():
        return terms_at(distance)
    if isinstance(process, Sum) and sd.all():
        return terms_of(partial(normal_passage_logs, partial(step_law, process, age, speed=speed, xp=np), distance, sd))
    # The terms peak, or step, where the mean wear covers the distance. Volterra's curves must share their distances.
    focus = (process.cumulant(1, age, worn(wait), speed), np.sqrt(process.cumulant(2, age, worn(wait), speed)))
    centre, width = focus if process.has_passage_law else (distance, np.inf)
    rule = positive_normal_rule(distance, sd, centre, width, nodes[1])
    total = np.array(-np.inf)
    for node, weight in zip(*rule, strict=True):
        total = np.logaddexp(total, terms_at(np.where(sd > 0, node, distance)) + np.log(weight))
    return total


def alike(system: System, intervals: History, kind: Array) -> tuple[Array, Array]:
    """One interval of each set that have the same term at a known speed, and each interval's set."""
    steps, earlier = intervals.steps, last_working(intervals) * (kind == hitting.BETWEEN)
    columns = [intervals.drivers, intervals.mode, steps.before, steps.level, kind, earlier]
    columns += [entries(intervals) * ~intervals.from_new, np.arange(len(kind)) * intervals.accumulates]
    columns += [causes(system, intervals, kind), steps.start_age] if system.failure_modes else []
    group = distinct_rows(np.column_stack(columns))[1]
    return np.unique(group, return_index=True)[1], group


def _by_volterra(system: System, intervals: History, distance: Array, speed: Array, wait: Array) -> hitting.Logs:
    """Intervals that start alike share one curve a draw."""
    starts = np.column_stack(
        [np.delete(intervals.drivers, WAIT, axis=1), intervals.steps.before, intervals.steps.level]
    )
    group, size = distinct_rows(starts)[1], distance.shape[1]
    first = np.unique(group, return_index=True)[1]
    process = draws.take(system.process, np.tile(np.arange(size), len(first)))
    age = np.repeat(intervals.steps.start_age[first], size)
    curves = passage(process, distance[first].ravel(), (speed + 0 * distance)[first].ravel(), age, step=0.15).curves
    score, slope = np.empty((2, *distance.shape))
    for at in range(len(first)):
        of_group = draws.take(curves, slice(at * size, (at + 1) * size)) if len(first) > 1 else curves
        score[group == at], slope[group == at] = of_group.at_log_time(np.log(wait[group == at]))
    return np.log(slope / (wait * np.sqrt(2 * np.pi))) - score**2 / 2, log_ndtr(score), log_ndtr(-score)


def life_terms(
    system: System, intervals: History, kind: Array, law: hitting.Law, nodes: tuple[int, int] = FINE
) -> Array:
    """(life, draw), for lives without readings. A life's intervals share its speed, which is integrated out."""
    distance, firsts = distances(system, intervals), intervals.edges[:-1]
    speed_law = system.unit_speed
    if isinstance(speed_law, SampledSpeeds):
        speeds, weights = speed_law.nodes(system.draws)
        terms = np.add.reduceat(interval_terms(system, intervals, kind, law, speeds[:, None], distance), firsts, axis=1)
        return logsumexp(terms, axis=0, b=weights[:, None, None])
    if not speed_law.varies:
        some, group = alike(system, intervals, kind)
        terms = interval_terms(system, intervals.take(some), kind[some], law, 1.0, distance[some])
        return np.add.reduceat(terms[group], firsts)
    # The likelihood peaks, or steps, where the mean wear covers the distance. Nodes crowd there.
    process, clock = system.process, intervals.clocks(system)
    parts = np.broadcast_arrays(
        np.abs(distance), process.drift * clock, process.variance(clock, intervals.steps.wait[:, None])
    )
    total_distance, mean, variance = (np.add.reduceat(part, firsts) for part in parts)
    centre, sd = speed_law.log_moments()
    needed, elasticity = np.log(total_distance / mean), np.ones(1)
    if process.speeds_time:
        _, wait, pace = intervals.step_timing(system)
        life, longer = (process.wait_for(by * total_distance) for by in (1.0, 1.01))
        needed, elasticity = np.log(life / np.add.reduceat(wait * pace, firsts)), 0.01 / np.log(longer / life + 1e-9)
    middle = np.clip((needed - centre) / sd, -6, 6)
    variance = variance * (total_distance / mean if process.on_clock else 1)
    variance = variance + distance_sds(system, intervals)[firsts] ** 2
    width = np.minimum(np.sqrt(variance) / total_distance / (sd * elasticity), 2)
    low, high = (np.arcsinh((end - middle) / width) for end in (-7.5, 7.5))
    turns, spacing = np.linspace(low, high, nodes[0], retstep=True)
    scores = middle + width * np.sinh(turns)
    speed = np.exp(centre + sd * scores)[:, intervals.steps.life_index]
    terms = np.add.reduceat(interval_terms(system, intervals, kind, law, speed, distance, nodes=nodes), firsts, axis=1)
    return logsumexp(terms - scores**2 / 2 + np.log(spacing * width * np.cosh(turns) / np.sqrt(2 * np.pi)), axis=0)
