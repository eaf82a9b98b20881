"""What it costs to replace a unit at each time, beyond what its policy costs in the long run.

This is the penalty function of Wildeman, Dekker and Smit (1997). A unit's survival is tabulated at times of its own,
which are added where the curve moves most, and is interpolated between them as a normal score against log time.
"""

from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from degbayes.estimate import Array
from degbayes.numerics.special import discounted, probit
from degbayes.simulation.codes import CORRECTIVE, DOWNTIME, PREVENTIVE
from degbayes.simulation.costs import Case
from degbayes.simulation.fleet.assets import Working, batches
from degbayes.simulation.fleet.blocks import Block

LIVES_AHEAD = 20
"""How far past `until` the best time is looked for, in typical lives."""
_FIRST_KNOTS, _ADDED, _PASSES, _MOST_PASSES = 9, 4, 5, 16
_BETWEEN = np.linspace(0, 1, 16, endpoint=False)
_SCORE = 7.0


class Timing(NamedTuple):
    """Of one unit. The places are the windows, and last comes being left out."""

    extra_cost: Array
    """In each place, above its cost at its `best_time`."""
    failure_chance: Array
    """Before each window, and before `until`."""
    best_time: float
    """Infinite if it is best run to failure."""
    failed: bool
    endless: bool
    """Whether its cost was still falling at the furthest time looked at."""


@dataclass(frozen=True, eq=False)
class Penalty:
    case: Case
    rates: Array
    """Of each priced action, in the long run."""
    listed: Set[str]
    """The units of the work list. An asset has the name and the prices of its governing location."""
    times: Array
    """The windows, and then `until`."""
    life: float
    """A typical one."""

    def of_block(self, block: Block) -> dict[str, Timing]:
        """For each asset, or each unit where there are no assets."""
        mixture, timings = self.case.mixture, dict[str, Timing]()
        failed = Timing(0 * self.times, np.ones(len(self.times)), 0.0, True, False)
        for assets in batches(mixture, block):
            names = [unit[0].unit for asset in assets for unit in asset if unit[0].unit in self.listed]
            timings |= dict.fromkeys(names, failed)
            if (working := Working(mixture, assets, block.calendar)).places:
                names = [names[at] for at in working.places]
                tails, count = partial(working.lives.tails, working.since), len(names)
                log_times, scores = _tabulated(tails, count, 1e-4 * self.life, self.times[-1] + LIVES_AHEAD * self.life)
                at_once = tails(np.zeros((1, count)))[0][0]
                found = map(self._timing, self.case.prices_of(names), log_times.T, scores.T, at_once)
                timings |= zip(names, found, strict=True)
        return timings

    def _timing(self, prices: Array, log_times: Array, scores: Array, at_once: float) -> Timing:
        fine = np.exp(np.append(log_times[:-1, None] + np.diff(log_times)[:, None] * _BETWEEN, log_times[-1]))
        times = np.union1d(np.append(0.0, fine), self.times)
        failed = ndtr(PchipInterpolator(log_times, scores)(np.log(np.maximum(times, fine[0]))))
        failed[0], places = min(at_once, failed[0]), np.searchsorted(times, self.times)
        cost = self._cost(prices, times, failed)
        options = np.append(cost[places[:-1]], cost[places[-1] :].min())
        # What is within rounding of leaving the unit out is no reason for a job.
        tolerance = 1e-7 * max(prices[PREVENTIVE], prices[CORRECTIVE])
        options[abs(options - options[-1]) <= tolerance] = options[-1]
        best = times[cost.argmin()] if cost.min() < cost[-1] - tolerance else np.inf
        endless = cost[-1] <= options[-1] and cost[-len(_BETWEEN)] - cost[-1] > 1e4 * tolerance
        return Timing(
            options - cost.min(),
            failed[places],
            best,
            at_once > 1 - 1e-9 and not self.case.system.may_fail_unseen,
            endless,
        )

    def _cost(self, prices: Array, times: Array, failed: Array) -> Array:
        """Of replacing at each time, or on failure if that comes first."""
        rate, durations, cost_rate = self.case.costs.discount, self.case.durations, prices @ self.rates
        worth, clock, down = np.exp(-rate * times), discounted(times, rate), prices[DOWNTIME] - cost_rate
        planned = prices[PREVENTIVE] + down * discounted(durations.preventive, rate)
        unplanned = prices[CORRECTIVE] + down * discounted(durations.corrective, rate)
        time_failed = cumulative_trapezoid(failed, clock, initial=0)
        # The worth of a failure is ∫ exp(−rate·s) dF(s), here by parts.
        cost = planned * worth * (1 - failed) + unplanned * (worth * failed + rate * time_failed)
        cost -= cost_rate * (clock - time_failed)
        return np.asarray(cost + max(down, 0.0) * time_failed * self.case.system.hidden_failures)


def _tabulated(tails: Callable[[Array], tuple[Array, Array]], units: int, first: float, last: float) -> Array:
    """Log times and the normal scores of having failed by them, each as (knot, unit)."""

    def knots_at(log_times: Array) -> Array:
        return np.stack([log_times, probit(*tails(np.exp(log_times))).clip(-_SCORE, _SCORE)])

    knots = knots_at(np.tile(np.linspace(np.log(first), np.log(last), _FIRST_KNOTS)[:, None], units))
    for done in range(_MOST_PASSES):
        log_times, scores = knots
        rises = np.diff(ndtr(scores), axis=0)
        if done >= _PASSES and rises.max() < 0.25:
            break
        need = np.diff(ndtr(scores / 2.5), axis=0) * np.diff(log_times, axis=0) ** 0.25 + 1e-6 * np.diff(
            log_times, axis=0
        )
        halved = np.argsort(-need, axis=0, kind="stable")[:_ADDED]
        middles = np.take_along_axis(log_times[:-1] + log_times[1:], halved, axis=0) / 2
        knots = np.concatenate([knots, knots_at(middles)], axis=1)
        knots = np.take_along_axis(knots, np.argsort(knots[:1], axis=1), axis=1)
    knots[1] = np.maximum.accumulate(knots[1], axis=0)
    return knots
