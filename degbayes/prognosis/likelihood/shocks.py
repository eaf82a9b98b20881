"""The likelihood of exact readings and failure times under shocks, alone or on top of drift, gamma or Wiener wear."""

from typing import cast

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.failure_times import distances, interval_terms
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.speed_rule import log_variance, over_speed
from degbayes.system.compound.shock_gains import MOST_SHOCKS, SAME, Moments, step_law, with_shocks, without_shocks
from degbayes.system.compound.shocks import Shocks
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import Gamma, Wiener
from degbayes.system.processes.drift import Drift
from degbayes.system.system import System

_CELLS_AT_ONCE = 15_000


def can_fit(system: System) -> bool:
    """Beside a drift, a step with no shock would show its speed outright, so that must be known."""
    sources = [part.source for part in system.process.parts] if isinstance(system.process, Sum) else []
    shocks = [s for s in sources if isinstance(s, Shocks) and s.size.law in ("fixed", "exponential", "gamma")]
    speeds = system.units_differ or system.stress or system.groups
    wear = [source for source in sources if isinstance(source, Gamma | Wiener if speeds else Drift | Gamma | Wiener)]
    hidden = system.wander or system.repair.random or not system.reads_exactly
    return len(shocks) == 1 and len(wear) == len(sources) - 1 <= 1 and not hidden


def lacks_likelihood(system: System) -> bool:
    return isinstance(system.process, Sum) and not can_fit(system)


def can_weigh(system: System, readings: History) -> bool:
    """Whether it is a sum that gives these readings a likelihood."""
    repaired = readings.steps.repairs.any() and system.repair.changes_speed
    hidden_start = readings.mode > layout.FROM_ORIGIN
    hidden_start |= readings.from_new & system.origins_differ
    return can_fit(system) and not (repaired or hidden_start.any())


def sum_terms(system: System, readings: History, intervals: History, kinds: Array) -> tuple[Array, Array]:
    """The unit of each life, and as (life, draw) the log likelihood of its gains and its times to failure.

    Those share the life's speed, which is integrated out.
    """
    steps, ends = readings.steps, intervals.steps
    _, first, life = np.unique(np.append(steps.life, ends.life), return_index=True, return_inverse=True)
    unit, of_gain, of_end = steps.data.unit[np.append(steps.row, ends.row)], life[steps.counted], life[len(steps.row) :]

    def at_speeds(log_speed: Array) -> Array:
        drawn = draws.take(system, np.repeat(np.arange(system.draws), log_speed.shape[2]))
        speed = np.exp(log_speed.reshape(len(first), -1).clip(-5, 5))
        total = np.zeros(speed.shape)
        if len(of_gain):
            np.add.at(total, of_gain, step_terms(drawn, readings, speed[of_gain])[0])
        if len(of_end):
            distance = distances(drawn, intervals)
            terms = interval_terms(drawn, intervals, kinds, drawn.process.hitting, speed[of_end], distance)
            np.add.at(total, of_end, terms)
        return total.reshape(log_speed.shape)

    if not system.units_differ:
        return unit[first], at_speeds(np.zeros((len(first), system.draws, 1)))[..., 0]
    return unit[first], over_speed(at_speeds, len(first), log_variance(system.unit_cv, system.draws))[0]


def step_terms(system: System, history: History, speed: Draws = 1.0) -> tuple[Array, Array]:
    """(counted step, draw): the log likelihood at this `speed`, and the chance that the step held a damaging shock."""
    steps, process = history.steps.take(history.steps.counted), cast(Sum, system.process)
    speed = speed * history.step_timing(system)[2][history.steps.counted] + np.zeros(system.draws)
    columns, at_once = (
        (steps.start_age[:, None], steps.wait[:, None], steps.gain[:, None]),
        1 + _CELLS_AT_ONCE // max(len(speed), 1),
    )
    some = draws.slices(speed.shape[1], at_once)
    pieces = [_by_count(draws.take(process, at), *columns, speed[:, at]) for at in some]
    none, whole = (np.hstack(part) for part in zip(*pieces, strict=True))
    return whole, -np.expm1(none - np.where(np.isfinite(whole), whole, 0))


def _by_count(process: Sum, age: Array, wait: Array, gain: Array, speed: Array) -> tuple[Array, Array]:
    """The log of the term for no shock, and of the sum."""
    with np.errstate(all="ignore"):
        form, moments = step_law(process, age, wait, speed, np)
        gain, *columns = np.broadcast_arrays(gain, *moments)
        slack = SAME * abs(gain).max(initial=0)
        none, atom = without_shocks(form, Moments(*columns), gain, slack, np)
        whole, last, going = none.copy(), np.full(none.shape, -np.inf), ~atom
        for count in range(1, MOST_SHOCKS):
            if not going.any():
                break
            gains, moments = gain[going], Moments(*(column[going] for column in columns))
            term = np.nan_to_num(with_shocks(form, moments, count, gains, slack, np), nan=-np.inf, neginf=-np.inf)
            whole[going] = np.logaddexp(whole[going], term)
            done = (term < whole[going] - 14) & (term <= last[going]) & (count * moments.size > gains - moments.mean)
            last[going] = term
            going[going] = ~(done | (np.isneginf(term) & (count * moments.size > gains)))
    return none, whole
