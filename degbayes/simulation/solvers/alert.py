"""The alert policy under steady monotone wear, as a Markov chain on the level that each visit leaves.

Wear up to the alert moves on a lattice, at jump rates that keep the true mean and variance. They integrate the Lévy
density over cells, as its pole at 0 demands, and lose no mass. The wear during the delay has its exact law.
Arrays here have the draws first, as matrix products want them.
"""

from functools import cached_property

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.special import discounted
from degbayes.simulation import codes, costs
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import AlertPolicy, Policy
from degbayes.simulation.solvers.base import Solver
from degbayes.system.pairs import allows
from degbayes.system.system import System


class Lattice:
    """States 0 to `size` − 1 lie short of the limit, which is half a cell above the last. Alerts land in the rest."""

    def __init__(self, case: Case, policy: AlertPolicy, size: int) -> None:
        self.case, self.delay, self.size = case, policy.delay, size
        self.limit, self.distance = float(case.system.wear(policy.limit)), float(case.system.distance)
        self.cell = self.limit / (size - 0.5)
        self.states = self.cell * np.arange(size)
        self.edges = self.limit + self.cell * np.arange(2 + (self.distance - self.limit) // self.cell)
        sizes = self.cell * np.arange(size + len(self.edges))[:, None]
        excess = case.system.process.jump_excess(sizes) * np.ones(case.system.draws)
        self.leaving = -np.diff(excess, axis=0).T / self.cell
        """leaving[:, k] is the rate of jumps by more than k cells."""
        self.leaving[:, :2] += self._added_variance()[:, None] * [0.5, -0.5]
        self.jumps = np.hstack([np.zeros((len(self.leaving), 1)), -np.diff(self.leaving)])
        self.alerts = self.leaving[:, size - 1 :: -1][:, :size]
        self.landing = self.jumps[:, size + np.arange(len(self.edges) - 1) - np.arange(size)[:, None]]
        """The rate (draw, state, cell past the limit) of alerts. The remainder land past the threshold."""

    def _added_variance(self) -> Array:
        """What rounding the jumps adds, in cells² a unit of time. Trading two-cell jumps for single ones removes it."""
        process, (nodes, weights) = self.case.system.process, legendre(24)
        at_cells = process.jump_excess(self.cell * np.arange(10)[:, None]) * np.ones(len(self.leaving))
        integral = 24 * nodes**2 * weights @ process.jump_excess(8 * self.cell * nodes[:, None] ** 3)
        beyond = (at_cells[7] - at_cells[9]) / 12
        return (2 * (np.trapezoid(at_cells[:9], axis=0) - integral) + beyond) / self.cell

    def shortfall(self, gain: Array, time: Draws) -> Array:
        """E max(gain − X(time), 0), whose differences are the cdf's averages over cells."""
        process = self.case.system.process
        below, moment = process.survivors(gain[:, None], np.inf, process.step(0.0, time), time)
        return np.moveaxis((gain[:, None] * below - moment) * np.ones(len(self.leaving)), -1, 0)

    def working(self, time: Draws) -> Array:
        """The rate (draw, ..., state) of alerts after which the unit still works `time` later."""
        chance = -np.diff(self.shortfall(self.distance - self.edges, time)) / self.cell
        return np.einsum("d...c,dsc->d...s", chance, self.landing)

    @cached_property
    def found_below(self) -> Array:
        """The rate (draw, state, edge) of alerts after which the crew finds the level under an edge."""
        cells = np.arange(len(self.edges))
        chance = np.diff(self.shortfall(self.cell * np.append(-1, cells), self.delay)) / self.cell
        return self.landing @ chance[:, np.maximum(cells - cells[:-1, None], 0)]

    def repaired(self, found_below: Array, working: Array) -> Array:
        """From (draw, ..., start, edge) and (draw, ..., start): the part that is repaired, by the state it gets."""
        repair, system = self.case.system.repair, self.case.system
        lead = (len(working), *[1] * (working.ndim - 1), 1)
        if repair.reset is not None:
            reset = np.broadcast_to(system.wear(repair.reset), len(working)).reshape(lead)
            nearness = np.maximum(1 - abs(np.minimum(reset, self.states[-1]) - self.states) / self.cell, 0)
            return working[..., None] * nearness * (reset <= self.limit)
        if repair.efficiency is None:
            return np.zeros((*working.shape, self.size))
        left = np.broadcast_to(np.maximum(1 - repair.efficiency, 1e-9), len(working)).reshape(lead)
        start = self.states[:, None]
        reach = start + (self.states + self.cell / 2 - start) / left
        place = np.clip((reach - self.limit) / self.cell, 0, len(self.edges) - 1 - 1e-9)
        place = np.broadcast_to(place, (*working.shape, self.size))
        low, high = (np.take_along_axis(found_below, place.astype(int) + k, axis=-1) for k in (0, 1))
        below = np.minimum(low + (place % 1) * (high - low), working[..., None])
        return np.diff(np.where(reach < self.distance, below, working[..., None]), prepend=0)


class AlertChain(Solver):
    name = "alert chain"
    finest = 4

    def applies(self, case: Case, policy: Policy) -> bool:
        system = case.system
        repair, reset = system.repair, system.reset_wear
        return (
            isinstance(policy, AlertPolicy)
            and system.process.monotone
            and system.process.diffuse
            and system.process.stationary
            and allows(system, "the alert solver")
            and not (np.ndim(system.distance) or repair.shift)
            and not (repair.moves_level and repair.changes_speed)
            and (reset is None or bool(np.all(reset >= 0)))
            and bool(system.wear(policy.limit) > 0.004 * system.distance)
            and _repairs_resolved(system, policy)
        )

    def work(self, case: Case, policy: AlertPolicy, refinement: int) -> float:
        return 0.6 * 3.5**refinement * case.system.process.effort

    def rates(self, case: Case, policy: AlertPolicy, refinement: int) -> Array:
        size = max(3, round(24 * float(case.system.wear(policy.limit) / case.system.distance))) * 2**refinement
        blocks, at_once = [], 1 + 2000 // 4**refinement
        for start in range(0, case.system.draws, at_once):
            coarse, fine = (Lattice(case.take(slice(start, start + at_once)), policy, n) for n in (size, 2 * size))
            gain = (coarse.cell / fine.cell) ** 2
            rates = [costs.rates_of(_cycle(lattice, 8 + 4 * refinement)) for lattice in (coarse, fine)]
            blocks.append(np.maximum((gain * rates[1] - rates[0]) / (gain - 1), 0))
        return np.hstack(blocks)


def _repairs_resolved(system: System, policy: AlertPolicy) -> bool:
    """Repairs by `efficiency` creep up to the limit, to within about the wear of one delay. Cells must resolve that."""
    if (efficiency := system.repair.efficiency) is None:
        return True
    gain, variance = (system.process.cumulant(order, 0.0, policy.delay, 1.0) for order in (1, 2))
    steady = gain**2 > 0.5 * variance
    return bool(np.mean(steady & ((1 - efficiency) * gain > 0.04 * efficiency * system.distance)) > 0.95)


def _cycle(lattice: Lattice, points: int) -> Array:
    totals = _totals(lattice, lattice.case.costs.discount, points)
    if lattice.case.costs.discount:
        totals[codes.DOWN :] = _totals(lattice, 0.0, points)[codes.DOWN :]
    return totals


def _totals(lattice: Lattice, rate: float, points: int) -> Array:
    """A cycle's totals. Those that are not discounted are right only at a `rate` of 0."""
    case, delay, same = lattice.case, lattice.delay, np.eye(lattice.size)
    ahead = np.maximum(np.arange(lattice.size) - np.arange(lattice.size)[:, None], 0)
    dwell = np.linalg.inv((rate + lattice.leaving[:, :1, None]) * same - lattice.jumps[:, ahead])

    def until_alert(rates: Array) -> Array:
        return (dwell @ rates[..., None])[..., 0]

    nodes, weights = legendre(points)
    lapses = lattice.alerts[:, None] - lattice.working(delay * nodes[:, None, None])
    down = until_alert(delay * (weights * np.exp(-rate * delay * nodes)) @ lapses)
    fade, alerted = np.exp(-rate * delay), until_alert(lattice.alerts)
    working = fade * until_alert(lattice.working(delay))
    moves = lattice.repaired(fade * dwell @ lattice.found_below, working)
    repairs = moves.sum(axis=-1)

    totals = np.zeros((9, *repairs.shape))
    totals[[codes.SPAN, codes.LENGTH]] = dwell.sum(axis=-1) + alerted * discounted(delay, rate)
    totals[[codes.DOWNTIME, codes.DOWN]] = down
    counts = {codes.REPAIR: repairs, codes.PREVENTIVE: working - repairs, codes.CORRECTIVE: fade * alerted - working}
    for action, count in counts.items():
        case.add_action(totals, action, count, count)
    totals[codes.MONITORING] = totals[codes.SPAN]
    # The leak keeps the system regular when repairs are nearly always enough.
    onward = (1 + 1e-11) * same - np.exp(-rate * case.durations.repair) * moves.mT
    return (totals * np.linalg.solve(onward, same[:, :1])[..., 0]).sum(axis=-1)
