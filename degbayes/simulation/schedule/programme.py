"""Which windows to use: a mixed-integer programme, which HiGHS solves.

A small fleet has a variable for each unit in each window. That is too slow for a large one, which is solved by Benders
decomposition. The master programme chooses only the windows, as a path from each one that is used to the next, and
gives a lower bound on the cost. Filling those windows gives a schedule, and its prices give the master new cuts. That
is repeated until the two costs meet.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from degbayes.estimate import Array
from degbayes.simulation.schedule.assignment import Assignment, cheapest, improved
from degbayes.simulation.schedule.highs import quietly, unsolved

GAP = 1e-3
_ROUNDS, _FEW_CHOICES = 60, 2500
_WORK, _ALL_WORK = 400_000, 5_000_000
"""Nodes times variables: for one call of the solver, and for all. A call's start counts as 100 nodes."""


class Solution(NamedTuple):
    assignment: Assignment
    gap: float
    """No schedule is cheaper by more than this share of the cost."""


@dataclass(frozen=True, eq=False)
class Programme:
    cost: Array
    """For one unit of each row, as (row, place), and never negative. The last place is being left out."""
    count: Array
    slots: Array
    setup: Array

    def total(self, counts: Array) -> float:
        return float((self.cost * counts).sum() + self.setup @ counts[:, :-1].any(axis=0))

    def solve(self) -> Solution:
        """Work is limited by rounds and nodes, never by time, so the answer repeats."""
        pays = (self.cost[:, :-1] < self.cost[:, -1:]) & (self.slots > 0)
        best, bound = self._whole(pays) if 0 < pays.sum() <= _FEW_CHOICES else self._decomposed()
        total = self.total(best.counts)
        return Solution(best, 1 - bound / total if total - max(bound, 0.0) > 1e-6 * self.scale else 0.0)

    def _whole(self, pays: Array) -> tuple[Assignment, float]:
        """A schedule and a lower bound. The variables are whether each window is used, and the counts in each place."""
        row, place = np.nonzero(np.column_stack([pays, np.ones(len(pays), dtype=bool)])[pays.any(axis=1)])
        cost, count, windows = self.cost[pays.any(axis=1)], self.count[pays.any(axis=1)], len(self.slots)
        of_row, in_window = sparse.eye_array(len(cost), format="csc")[:, row], np.eye(windows, windows + 1)[:, place]
        room, jobs = np.minimum(self.slots, self.count @ pays), np.flatnonzero(place < windows)
        each = -(in_window * np.minimum(count[row], room[:, None])).T[jobs]
        constraints = [
            LinearConstraint(sparse.hstack([sparse.coo_array((len(cost), windows)), of_row]), count, count),
            LinearConstraint(np.hstack([-np.diag(room), in_window]), ub=0),
            LinearConstraint(sparse.hstack([each, sparse.eye_array(len(row), format="csr")[jobs]]), ub=0),
        ]
        objective = np.append(self.setup, cost[row, place]) / self.scale
        whole = np.arange(len(objective)) < windows  # Given the windows, the cheapest counts are whole.
        used, least, _ = _solved(objective, whole, Bounds(0, np.where(whole, 1, np.inf)), constraints, 1e-6)
        settled = (self.count * self.cost[:, -1])[~pays.any(axis=1)].sum()
        return self._filled(self.slots * (used | (self.setup == 0))), float(self.scale * least + settled)

    def _decomposed(self) -> tuple[Assignment, float]:
        master, used = _Master(self), self.slots > 0
        best = latest = self._filled(self.slots)
        bound, tried = 0.0, []
        for _ in range(_ROUNDS):
            tried.append(used.tolist())
            master.add_cuts(used, _with_unused_priced(latest.prices, used))
            used, least = master.solve()
            bound = max(bound, least)
            if used.tolist() in tried or self.total(best.counts) * (1 - 0.9 * GAP) <= bound:
                break
            latest = self._filled(self.slots * used)
            best = min(best, latest, key=lambda filled: self.total(filled.counts))
            if master.work > _ALL_WORK:
                break
        return best, bound

    def saving(self, solved: Assignment, more: Array) -> float:
        """With this many `more` slots in each window. The same windows are used, but one that alone gains may open."""
        used, slots = solved.counts[:, :-1].any(axis=0) | (self.setup == 0), self.slots + more
        if np.count_nonzero(more) == 1 and more[~used].any():
            paid = (self.cost + self.scale * solved.prices).min(axis=1)
            used |= (more > 0) & (_most_saved(self.cost, self.count, slots, paid) > self.setup)
        if not (used & (more > 0) & (solved.prices[:-1] > 0)).any():
            return 0.0
        counts = improved(self.cost / self.scale, slots * used, solved).counts
        return max(self.total(solved.counts) - self.total(counts), 0.0)

    def _filled(self, slots: Array) -> Assignment:
        return cheapest(self.cost / self.scale, self.count, slots)

    @cached_property
    def scale(self) -> float:
        """The solver's tolerances are absolute, so it works in hundredths of the most that a replacement saves."""
        return float(np.max(self.cost[:, -1] - self.cost.min(axis=1), initial=0.0)) / 100 or 1.0


def _most_saved(cost: Array, count: Array, slots: Array, paid: Array) -> Array:
    """By each window, if it took the units that would gain most on what they have `paid`."""
    gains = np.maximum(paid[:, None] - cost[:, :-1], 0)
    order = np.argsort(-gains, axis=0)
    taken = np.clip(slots - count[order].cumsum(axis=0) + count[order], 0, count[order])
    return np.asarray((taken * np.take_along_axis(gains, order, axis=0)).sum(axis=0))


def _with_unused_priced(prices: Array, used: Array) -> Array:
    """Any prices give a valid cut. Those of the neighbouring windows give a strong one."""
    if not used.any():
        return np.zeros(len(prices))
    return np.append(np.interp(np.arange(len(used)), np.flatnonzero(used), prices[:-1][used]), 0.0)


def _solved(
    objective: Array, whole: Array, bounds: Bounds, constraints: list[LinearConstraint], gap: float
) -> tuple[Array, float, int]:
    """The binary variables, a lower bound on the objective, and the work done.

    HiGHS may reach its node limit with no solution. Any choice of windows is allowed, so we round the relaxation.
    """
    nodes = max(_WORK // len(objective), 1)
    problem = {"c": objective, "bounds": bounds, "constraints": constraints}
    with quietly():
        solved = milp(**problem, integrality=whole, options={"mip_rel_gap": gap, "node_limit": nodes})
        if solved.x is not None:
            return solved.x[whole] > 0.5, float(solved.mip_dual_bound), (solved.mip_node_count + 100) * len(objective)
        relaxed = milp(**problem)
    if not relaxed.success:
        raise unsolved(relaxed.message)
    return relaxed.x[whole] > 0.5, float(relaxed.fun), (nodes + 100) * len(objective)


class _Master:
    """Its variables are whether each window is used, whether each step is on the path, and the units' cost.

    The path's stops are a start, the windows and an end, so window j is stop j + 1.
    """

    def __init__(self, programme: Programme) -> None:
        self.cost, self.count = programme.cost / programme.scale, programme.count
        self.slots, self.scale = np.minimum(programme.slots, self.count.sum()), programme.scale
        windows, self.work = len(self.slots), 0
        self.steps = before, after = np.triu_indices(windows + 2, 1)
        self.objective = np.concatenate([programme.setup / self.scale, np.zeros(len(before)), [1.0]])
        upper = np.concatenate([self.slots > 0, np.ones(len(before)), [np.inf]])
        self.whole = np.arange(len(upper)) < windows
        self.bounds = Bounds(self.whole & (self.objective == 0) & (upper > 0), upper)  # A free window may as well open.
        stops, used = np.arange(windows + 1)[:, None], np.eye(windows + 1, windows, -1)
        leaves, enters = (np.hstack([-used, ends == stops, 0 * stops]) for ends in (before, after))
        first = stops[:, 0] == 0
        self.constraints = [LinearConstraint(leaves, first, first), LinearConstraint(enters[1:], 0, 0)]

    def add_cuts(self, used: Array, prices: Array) -> None:
        """Two lower bounds on the units' cost under any choice of windows. Both are exact for those `used`."""
        priced = self.cost + prices
        paid = priced[:, [*used, True]].min(axis=1)
        self._add(
            _most_saved(self.cost, self.count, self.slots, paid), np.zeros(len(self.steps[0])), float(self.count @ paid)
        )

        # Each unit is charged to the step that passes over its best window, and pays the least that lies outside it.
        # A window that is far from there, and yet would undercut what the unit pays now, is charged with that instead.
        best, passed = priced[:, :-1].argmin(axis=1), np.cumsum(used)
        undercut = np.maximum(paid[:, None] - priced[:, :-1], 0) * (passed != passed[best, None])
        at_stops = np.column_stack([priced[:, -1], priced[:, :-1] + undercut, priced[:, -1]])
        early, late = np.minimum.accumulate(at_stops, axis=1), np.minimum.accumulate(at_stops[:, ::-1], axis=1)[:, ::-1]
        by_step = np.zeros((len(used) + 2, len(used) + 2))
        for window in np.unique(best):
            rows = best == window
            count, beyond = self.count[rows], late[rows, window + 2 :]
            for stop in range(window + 2):
                by_step[stop, window + 2 :] += count @ np.minimum(early[rows, stop, None], beyond)
        self._add(prices[:-1] * self.slots + self.count @ undercut, by_step[self.steps], 0.0)

    def _add(self, saved_by_window: Array, cost_by_step: Array, constant: float) -> None:
        self.constraints.append(LinearConstraint(np.concatenate([saved_by_window, -cost_by_step, [1.0]]), constant))

    def solve(self) -> tuple[Array, float]:
        """Whether each window is used, and a lower bound on the cost."""
        used, least, work = _solved(self.objective, self.whole, self.bounds, self.constraints, GAP / 10)
        self.work += work
        return used, self.scale * least
