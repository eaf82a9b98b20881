"""The likelihood of exact readings and failure times under shocks, alone or on top of drift, gamma or Wiener wear."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.speed_rule import over_speed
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


type Terms = Callable[[System, Array], Array]
"""Takes a system and a speed for each (step, draw), and gives each step's log likelihood."""


def shock_log_likelihood(system: System, history: History) -> Array:
    """(life, draw), with each unit's speed integrated out."""
    return over_lives(system, len(history.unit), [gain_terms(history, np.cumsum(history.steps.first) - 1)])


def gain_terms(history: History, life: Array) -> tuple[Array, Terms]:
    """The `life` of each step that counts, and their terms."""
    return life[history.steps.counted], lambda system, speed: step_terms(system, history, speed)[0]


def over_lives(system: System, lives: int, parts: Sequence[tuple[Array, Terms]]) -> Array:
    """(life, draw). Each of `parts` has the life of each of its steps. A life's steps share its speed."""

    def at_speeds(log_speed: Array) -> Array:
        repeated = draws.take(system, np.repeat(np.arange(system.draws), log_speed.shape[2]))
        flat = log_speed.reshape(len(log_speed), -1).clip(-5, 5)
        total = np.zeros(flat.shape)
        for life, terms in (part for part in parts if len(part[0])):
            np.add.at(total, life, terms(repeated, np.exp(flat[life])))
        return total.reshape(log_speed.shape)

    if not system.units_differ:
        return at_speeds(np.zeros((lives, system.draws, 1)))[..., 0]
    return over_speed(at_speeds, lives, np.log1p(system.unit_cv**2) + np.full(system.draws, 1e-16))[0]


def step_terms(system: System, history: History, speed: Draws = 1.0) -> tuple[Array, Array]:
    """(counted step, draw): the log likelihood at this `speed`, and the chance that the step held a damaging shock."""
    steps, process = history.steps.take(history.steps.counted), cast(Sum, system.process)
    speed = speed * history.step_timing(system)[2][history.steps.counted] + np.zeros(system.draws)
    columns, at_once = (
        (steps.start_age[:, None], steps.wait[:, None], steps.gain[:, None]),
        1 + _CELLS_AT_ONCE // max(len(speed), 1),
    )
    some = (slice(at, at + at_once) for at in range(0, speed.shape[1], at_once))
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
