"""Inspection policies, as a Markov chain on the level found at each inspection.

The level lives on a grid, between whose nodes values are linear. The grid is cut, with a node on each side, where the
rule jumps. Steady wear makes one linear system; under a curved trend the chain is stepped through the ages. The error
falls with the square of the spacing, so two grids are combined by Richardson's rule.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.simulation import codes, costs
from degbayes.simulation.costs import Case
from degbayes.simulation.inspection_interval import InspectionInterval
from degbayes.simulation.policies import InspectionPolicy, Policy, level_at, wear_at
from degbayes.simulation.policies.inspection import Schedule
from degbayes.simulation.results import LevelLaw
from degbayes.simulation.solvers.base import Solver
from degbayes.system.system import System
from degbayes.work import in_threads

_CELLS = 10
_MOST_STEPS = 400


class InspectionChain(Solver):
    name = "inspection chain"
    finest = 4

    def applies(self, case: Case, policy: Policy) -> bool:
        system = case.system
        if not (isinstance(policy, InspectionPolicy) and system.process.has_passage_law) or np.ndim(system.distance):
            return False
        if system.bands or system.linearises_gauge:
            return False
        steady = system.process.stationary and system.reads_exactly
        return (
            system.process.diffuse
            and not (system.distances_differ or system.ages_unevenly)
            and (policy.schedule(system).periodic or steady)
        )

    def work(self, case: Case, policy: InspectionPolicy, refinement: int) -> float:
        system, schedule = case.system, policy.schedule(case.system)
        size = len(_nodes(system, schedule, np.ones(1), refinement + 1)[0])
        shared = system.process.monotone and schedule.periodic and not _passes_limit(system, schedule)
        steps = 1 if system.process.stationary else 4 + 2 * np.mean(system.rough_life) / schedule.bands[0, 1]
        return system.process.effort * float(
            len(_speeds(system, refinement)[1]) * steps * size * (0.003 + size * (2e-5 if shared else 1e-4))
        )

    def rates(self, case: Case, policy: InspectionPolicy, refinement: int) -> Array:
        schedule = policy.schedule(case.system)
        rows, speed, weights = _rows(case, refinement)
        totals = np.empty((9, len(speed)))
        size = len(_nodes(case.system, schedule, np.ones(1), refinement + 1)[0])

        def solve(start: int, stop: int) -> None:
            for at in _slices(start, stop, 1 + 300_000 // size**2):
                coarse, fine = (
                    _cycle(rows.take(at), schedule, speed[at], refinement + k, refinement)[0] for k in (0, 1)
                )
                totals[:, at] = np.maximum((4 * fine - coarse) / 3, 0)

        in_threads(solve, len(speed), 1 + 30_000 // size**2)
        return costs.rates_of(weights @ totals.reshape(9, len(weights), -1))

    def level_law(self, case: Case, policy: InspectionPolicy) -> LevelLaw | None:
        system, schedule = case.system, policy.schedule(case.system)
        case = case.take(draws.spaced(system.draws, 8 if system.units_differ else 32))
        rows, speed, weights = _rows(case, 0)
        _, nodes, visits = _cycle(rows, schedule, speed, 2 if system.units_differ else 3, 0)
        if np.isnan(visits).any():
            return None
        by_draw = visits.reshape(len(visits), len(weights), -1)
        renewals = 1 / (1 + weights @ by_draw.sum(axis=0))
        mass = (by_draw * weights[:, None] * renewals / len(renewals)).reshape(visits.shape)
        # A node's mass stands for the half cells on either side of it.
        edges = np.broadcast_to(
            np.vstack([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]]), (len(nodes) + 1, len(speed))
        )
        below = np.vstack([np.zeros(len(speed)), mass.cumsum(axis=0)])
        grid = np.linspace(np.median(nodes[0]), nodes[-1, 0], 41)
        cdf = np.sum([np.interp(grid, x, y) for x, y in zip(edges.T, below.T, strict=True)], axis=0)
        levels = np.asarray(system.level((grid[1:] + grid[:-1]) / 2))
        return LevelLaw(float(renewals.mean()), levels, np.diff(cdf) / abs(np.diff(system.level(grid))))


def _slices(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def _speeds(system: System, refinement: int) -> tuple[Array, Array]:
    log_sd = float(np.mean(system.unit_speed.log_moments()[1]))
    return system.unit_speed.nodes(system.draws, 0.8 / (1 + log_sd) / 1.4**refinement, 4.4)


def _rows(case: Case, refinement: int) -> tuple[Case, Array, Array]:
    """The case with one row for each speed and draw, the rows' speeds, and the speeds' weights."""
    speeds, weights = _speeds(case.system, refinement)
    return case.take(np.tile(np.arange(case.system.draws), len(weights))), speeds.ravel(), weights


def _passes_limit(system: System, schedule: Schedule) -> bool:
    """Whether a unit can stay in service past the limit."""
    return schedule.detection < 1 or bool(np.any(system.measurement_sd))


def _nodes(system: System, schedule: Schedule, speed: Array, refinement: int) -> tuple[Array, Array]:
    """Wear at the nodes as (node, row), and the same nudged into each node's own piece of the grid."""
    distance, limit = float(system.distance), _limit(system, schedule)
    passes = _passes_limit(system, schedule)
    top = distance if passes else limit
    cuts = [
        0.0,
        *sorted(
            {cut for cut in (*_transformed(system, schedule.bands[:, 0]), limit) if 1e-6 * top < cut < (1 - 1e-6) * top}
        ),
        top,
    ]
    pieces = [
        np.linspace(low, high, 1 + max(1, round(_CELLS * (1 + passes) * (high - low) / top)) * 2**refinement)[:, None]
        for low, high in pairwise(cuts)
    ]
    if passes or not schedule.periodic:
        # After a short gap, values rise like a small power near the limit and the threshold. Crowd nodes there.
        pieces = [p[-1] - (p[-1] - p) ** 2 / np.ptp(p) if p[-1, 0] in (limit, top) else p for p in pieces]
    if not (process := system.process).monotone:
        # Wear falls x below its start with chance exp(−2·drift·x/sigma²).
        depth = 5 * np.atleast_1d(process.variance(1.0, 1 / speed) / process.drift) * np.ones(len(speed))
        pieces = [
            -depth * np.linspace(1, 0, 1 + 6 * 2**refinement)[:, None] ** 2,
            *(p * np.ones(len(depth)) for p in pieces),
        ]
    nudged = [piece + 1e-5 * (piece.mean(axis=0) - piece) for piece in pieces]
    return np.vstack(pieces), np.vstack(nudged)


def _limit(system: System, schedule: Schedule) -> float:
    """The wear from which a reading, once rounded, has reached the limit."""
    limit, distance = schedule.limit, float(system.distance)
    if step := system.resolution:
        origin = system.direction * system.typical_origin
        limit = (np.ceil((limit + origin) / step) - 0.5) * step - origin
    return float(np.clip(_transformed(system, limit), 1e-9 * distance, distance))


def _transformed(system: System, wear: Any) -> Any:
    """From the wear that a policy sees to the process's scale."""
    return system.wear(level_at(system, wear)) if system.scale.bends else wear


def _cycle(case: Case, schedule: Schedule, speed: Array, refinement: int, care: int) -> tuple[Array, Array, Array]:
    """A cycle's totals (total, row), the nodes, and the expected inspections that leave a unit at each."""
    system, rate = case.system, case.costs.discount
    nodes, inside = _nodes(system, schedule, speed, refinement)
    kept = 1 - schedule.detection * ndtr(
        (inside - _limit(system, schedule)) / np.maximum(system.measurement_sd, 1e-200)
    )
    wear = np.vstack([np.zeros_like(nodes[:1]), nodes])  # The first start is a new unit.
    starts = np.vstack([wear[:1], inside])
    gap = schedule.gap(wear_at(system, system.level(starts)) if system.scale.bends else starts)

    def one_interval(age: float) -> tuple[Array, Array]:
        """Totals (total, start, row), and the chances (row, node, start) of going on."""
        one = InspectionInterval(case, speed, wear, age, gap)
        totals, working = one.totals(6 + 3 * care)
        moves = one.arrivals(nodes) * kept[:, None]
        replaced = np.maximum(working - moves.sum(axis=0), 0)
        case.add_action(totals, codes.PREVENTIVE, np.exp(-rate * gap) * replaced, replaced)
        return totals, np.moveaxis(moves, -1, 0)

    if system.process.stationary:
        totals, moves = one_interval(0.0)
        visits = _visits(moves)
        weights = _visits(moves * np.exp(-rate * gap).T[:, None]) if rate else visits
        cycle = np.vstack([(totals[: codes.DOWN] * weights).sum(axis=1), (totals[codes.DOWN :] * visits).sum(axis=1)])
        return cycle, nodes, visits[1:]

    cycle, mass = np.zeros((9, len(speed))), np.zeros((len(wear), len(speed)))
    visits, mass[0] = np.zeros_like(mass[1:]), 1.0
    for step in range(_MOST_STEPS):
        totals, moves = one_interval(step * gap.flat[0])
        totals[: codes.DOWN] *= np.exp(-rate * step * gap.flat[0])
        cycle += (totals * mass).sum(axis=1)
        mass = np.vstack([np.zeros(len(speed)), (moves @ mass.T[..., None])[..., 0].T])
        visits += mass[1:]
        if mass.sum(axis=0).max() < 1e-6:
            return cycle, nodes, visits
    return cycle + np.nan, nodes, visits + np.nan


def _visits(moves: Array) -> Array:
    """The expected visits (start, row) in a cycle."""
    later = np.linalg.solve((1 + 1e-13) * np.eye(moves.shape[1]) - moves[..., 1:], moves[..., :1])[..., 0]
    return np.vstack([np.ones(len(moves)), later.T])
