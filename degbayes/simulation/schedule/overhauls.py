"""The penalty function where failures are repaired: each one until the overhaul costs a repair, and ends nothing."""

from dataclasses import dataclass

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.special import discounted
from degbayes.simulation.codes import DOWNTIME, PREVENTIVE
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.engine.runner import Engine
from degbayes.simulation.fleet.advice import Adviser
from degbayes.simulation.fleet.blocks import Block
from degbayes.simulation.fleet.futures import Futures, starts_of
from degbayes.simulation.policies import OverhaulPolicy
from degbayes.simulation.schedule.timing import Penalty, Timing
from degbayes.system.locations import Location
from degbayes.system.mixture import Member

_KNOTS = 24


@dataclass(frozen=True, eq=False)
class OverhaulPenalty(Penalty):
    interval: float
    seed: int

    def of_block(self, block: Block) -> dict[str, Timing]:
        rate, mixture = self.case.costs.discount, self.case.mixture
        names = [name for name in block.calendar.data.units if name in self.listed]
        prices = self.case.prices_of(names)
        times = np.union1d(np.linspace(0, self.times[-1] + 1.5 * self.interval, _KNOTS + 1), self.times)
        spent, failed = mixture.mean(mixture.map(lambda member: self._without_overhaul(member, block, times)))
        cost_rates = prices @ self.rates
        down = discounted(self.case.durations.preventive, rate) * (prices[:, DOWNTIME] - cost_rates)
        cost = spent + np.outer(prices[:, PREVENTIVE] + down, np.exp(-rate * times))
        cost -= np.outer(cost_rates, discounted(times, rate))
        places = np.searchsorted(times, self.times)
        options = np.column_stack([cost[:, places[:-1]], cost[:, places[-1] :].min(axis=1)])
        best = np.where(cost.argmin(axis=1) < len(times) - 1, times[cost.argmin(axis=1)], np.inf)
        extra = options - cost.min(axis=1, keepdims=True)
        rows = zip(names, extra, failed[:, places], best.tolist(), strict=True)
        return {name: Timing(own, chance, when, False, False) for name, own, chance, when in rows}

    def _without_overhaul(self, member: Member, block: Block, times: Array) -> Array:
        """The mean cost and the chance of any failure by each time, each as (unit, time)."""
        case, never = self.case.under(member), OverhaulPolicy(np.inf)
        generator = np.random.default_rng([member.seed(self.seed), block.first])
        paths, futures = member.share(np.clip(200_000 // block.fleet, 200, 4000)), Futures(Adviser(case, never), times)
        means = []
        for state in block.states(member.system, generator):
            since = [block.calendar.since(state)]
            draw, unit = starts_of(member.system, [state], since, paths, generator)
            start, location = futures.start([state], since, unit), Location.join([state.location], [draw])
            engine = Engine(case, never, times, 0.0, start, draw, location, prices=case.prices_of([state.unit]))
            sums = engine.run(int(generator.integers(2**63)), 0, 1)
            by_name = dict(zip(TRANSIENT.names or (), sums.transients.mean(axis=-1).T, strict=True))
            means.append([by_name["cost"], by_name["reliability"]])
        return np.reshape(means, (-1, 2, len(times))).swapaxes(0, 1)
