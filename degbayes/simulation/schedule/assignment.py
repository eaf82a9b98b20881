"""The cheapest way to fill windows that are already chosen: a transportation problem, whose vertices are whole.

Few units lie near the border between two windows, so HiGHS is shown only the most promising moves, round after round.
Each round holds the cheapest move between every two windows, so a round that saves nothing proves the optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from degbayes.estimate import Array
from degbayes.simulation.schedule.highs import quietly, unsolved

_FIRST_MOVES, _THINNING, _FEW_ROWS = 600, 4, 200


class Assignment(NamedTuple):
    counts: Array
    """As (row, place). The places are the windows, and last comes being left out."""
    prices: Array
    """What a slot is worth in each place: the dual values. A window with no slots has an infinite price."""


def _at_prices(cost: Array, count: Array, prices: Array) -> Assignment:
    """Each row where it is cheapest, whatever the room. A tie goes to the later place."""
    counts = np.zeros(cost.shape, dtype=np.int64)
    counts[np.arange(len(cost)), cost.shape[1] - 1 - (cost + prices)[:, ::-1].argmin(axis=1)] = count
    return Assignment(counts, prices)


def cheapest(cost: Array, count: Array, slots: Array) -> Assignment:
    """`cost` is (row, place). Where windows would overflow, a sample of the rows gives prices to start from."""
    start = _at_prices(cost, count, np.append(np.where(slots > 0, 0.0, np.inf), 0.0))
    if len(cost) > _FEW_ROWS and (start.counts[:, :-1].sum(axis=0) > slots).any():
        sample = np.lexsort((cost[:, -1], cost.argmin(axis=1)))[::_THINNING]
        fewer = np.ceil(slots * (count[sample].sum() / count.sum())).astype(np.int64)
        start = _at_prices(cost, count, cheapest(cost[sample], count[sample], fewer).prices)
    return improved(cost, slots, start)


def improved(cost: Array, slots: Array, start: Assignment) -> Assignment:
    """The cheapest assignment, from one that may overfill the windows that have slots."""
    room, counts, moves = np.append(slots, start.counts.sum() + 1), start.counts.copy(), _FIRST_MOVES
    prices = np.where(room == 0, np.inf, np.nan_to_num(start.prices, posinf=0.0))
    while True:
        spare = room - counts.sum(axis=0)
        row, origin, target = _promising_moves(cost, counts, prices, spare, moves)
        if not row.size:
            return Assignment(counts, prices)
        change, move = cost[row, target] - cost[row, origin], np.arange(len(row))
        sources, source = np.unique(row * len(room) + origin, return_inverse=True)
        entries = np.repeat([1.0, -1.0, 1.0], len(row))
        limits = sparse.coo_array((entries, (np.concatenate([target, origin, len(room) + source]), np.tile(move, 3))))
        most = np.append(spare, counts.ravel()[sources])
        with quietly():
            solved = linprog(change, limits, most, method="highs-ds", options={"presolve": False})
        if not solved.success:
            raise unsolved(solved.message)
        prices = np.where(room == 0, np.inf, np.maximum(-solved.ineqlin.marginals[: len(room)], 0))
        if spare.min() >= 0 and solved.fun > -1e-7:
            return Assignment(counts, prices)
        moved, moves = np.round(solved.x).astype(np.int64), moves * 3 // 2
        np.subtract.at(counts, (row, origin), moved)
        np.add.at(counts, (row, target), moved)


def _promising_moves(cost: Array, counts: Array, prices: Array, spare: Array, moves: int) -> tuple[Array, Array, Array]:
    """The row, the place it leaves and the place it goes to, for each."""
    row, origin = np.nonzero(counts)
    priced = cost[row] + prices
    loss = priced - priced[np.arange(len(row)), origin][:, None]
    loss[np.arange(len(row)), origin] = np.inf
    loss[:, :-1][cost[row, :-1] >= cost[row, -1:]] = np.inf  # Leaving it out is as cheap, and takes no slot.
    chosen = np.zeros(loss.shape, dtype=bool)
    if loss.size > moves:
        chosen.flat[np.argpartition(loss, moves, axis=None)[:moves]] = True
    else:
        chosen[:] = True
    for place in np.unique(origin):
        here = np.flatnonzero(origin == place)
        chosen[here[loss[here].argmin(axis=0)], np.arange(len(prices))] = True
        if spare[place] < 0:  # Enough must be free to leave.
            chosen[here[np.argsort(loss[here, -1], kind="stable")[: -spare[place]]], -1] = True
    wanting = np.flatnonzero(loss.min(axis=1, initial=0) < 0)
    chosen[wanting, loss[wanting].argmin(axis=1)] = True
    at, target = np.nonzero(chosen & np.isfinite(loss))
    return row[at], origin[at], target
