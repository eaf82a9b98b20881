"""One interval between inspections: what it adds to a cycle, and where it leaves the level.

Arrays are (..., start, row), where a row is a draw at one speed.
"""

from dataclasses import dataclass

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.special import discounted
from degbayes.simulation import codes
from degbayes.simulation.costs import Case


@dataclass(frozen=True, eq=False)
class InspectionInterval:
    case: Case
    speed: Array
    wear: Array
    age: Draws
    gap: Array

    @property
    def _distance(self) -> Array:
        whole = self.case.system.distance
        return np.maximum(whole - self.wear, 1e-9 * whole)

    def _passed(self, time: Array) -> Array:
        process = self.case.system.process
        return process.passage(self._distance, process.step(self.age, time, self.speed), time)[0]

    def _time_failed(self, points: int) -> tuple[Array, Array]:
        """The expected time within the gap that follows a failure: plain, and discounted."""
        process, rate = self.case.system.process, self.case.costs.discount
        # Nearly all passages come while the mean wear is within 6 standard deviations of the distance.
        spread = 3 * process.spread(self._distance, self.speed, self.age)
        widen = (spread + np.hypot(spread, 1)) ** 2
        widen = np.maximum(widen, 1e4 * (process.effort > 1))  # Shocks can come at any time, whatever the spread.
        early, late = (
            np.minimum(process.wait_for(self._distance * factor, self.speed, self.age), self.gap)
            for factor in (1 / widen, widen)
        )
        plain, faded = self.gap - late, discounted(self.gap, rate) - discounted(late, rate)
        for start, stop, size in ((0 * early, early, 2 + points // 4), (early, late, points)):
            nodes, weights = (part[:, None, None] for part in legendre(size))
            times = start + (stop - start) * nodes**2  # Brownian passage starts like a square root.
            mass = 2 * (stop - start) * nodes * weights * self._passed(times)
            plain, faded = plain + mass.sum(axis=0), faded + (mass * np.exp(-rate * times)).sum(axis=0)
        return plain, faded

    def totals(self, points: int) -> tuple[Array, Array]:
        """The cycle totals of the interval and of any corrective action, and the chance of ending it still working."""
        rate, passed = self.case.costs.discount, self._passed(self.gap)
        lost, lost_faded = self._time_failed(points)
        fade, totals = np.exp(-rate * self.gap), np.zeros((9, *passed.shape))
        totals[codes.SPAN], totals[codes.LENGTH] = discounted(self.gap, rate), self.gap
        if self.case.system.hidden_failures:
            totals[codes.INSPECTION], totals[codes.DOWNTIME], totals[codes.DOWN] = fade, lost_faded, lost
            self.case.add_action(totals, codes.CORRECTIVE, fade * passed, passed)
        else:
            totals[codes.INSPECTION] = fade * (1 - passed)
            totals[[codes.SPAN, codes.LENGTH]] -= [lost_faded, lost]
            self.case.add_action(totals, codes.CORRECTIVE, fade * passed + rate * lost_faded, passed)
        return totals, 1 - passed

    def arrivals(self, nodes: Array) -> Array:
        """(node, start, row): the chance of ending near each node still working.

        The mass in each cell goes to its two ends so as to keep its mean; what falls below the first node joins it.
        """
        process, gains = self.case.system.process, nodes[:, None] - self.wear
        alike = np.ndim(self.age) == 0 and np.ptp(self.gap) == 0 and np.ptp(self.case.system.distance) == 0
        if process.monotone and gains.shape[-1] == 1 and alike:
            # The law of the gain is the same from every start, and an even grid has few distinct gains.
            unit, gap = np.ptp(nodes), self.gap.flat[0]
            distinct, where = np.unique(np.maximum(gains[..., 0] / unit, -1e-9).round(12), return_inverse=True)
            moments = process.survivors(unit * distinct[:, None], np.inf, process.step(self.age, gap, self.speed), gap)
            below, moment = (part[where] for part in moments)
        else:
            clock = process.step(self.age, self.gap, self.speed)
            below, moment = process.survivors(np.minimum(gains, self._distance), self._distance, clock, self.gap)
        mass, width = np.diff(below, axis=0), np.diff(nodes, axis=0)[:, None]
        upper = np.clip((np.diff(moment, axis=0) - gains[:-1] * mass) / np.where(width > 0, width, np.inf), 0, mass)
        weights = np.concatenate([below[:1], upper])
        weights[:-1] += mass - upper
        return weights
