"""The engine: any policy on any process, for one cycle or up to a horizon.

It lays a case out as tables and the addresses of kernels, so that the loop in `cycles` is compiled once for all.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.sampling import crossing, part_tables
from degbayes.simulation.codes import MEMORY
from degbayes.simulation.costs import Case
from degbayes.simulation.engine import life_loop
from degbayes.simulation.policies import Policy
from degbayes.simulation.policies.base import wear_at
from degbayes.system.compound.sizes import sample_size
from degbayes.system.effects.repair import sample_factor, sample_wear
from degbayes.work import Workers, in_threads, spread


@dataclass(frozen=True, eq=False)
class Start:
    """A unit in service, after a visit. Each field is a number or draws; a speed of NaN is drawn afresh."""

    wear: Draws
    age: Draws = 0.0
    speed: Draws = np.nan
    last_action: Draws = 0.0
    reading: Draws = np.nan
    """What that visit read: the wear itself if NaN, and a failure if infinite."""
    since: Draws = 0.0
    """The time since that visit. The wear and the age are those of now."""


def most_events(policy: Policy) -> int:
    return int(life_loop.MOST_EVENTS / policy.effort**1.5)


class Engine:
    """Without `times`, a path is one cycle from new. With them it runs on through replacements, to the last."""

    def __init__(
        self, case: Case, policy: Policy, times: Array | None = None, window: float = 0.0, start: Start | None = None
    ) -> None:
        self._made_from = (case, policy, times, window, start)
        start = start or Start(np.nan)
        system, repair, size = case.system, case.system.repair, max(case.system.draws, np.size(start.wear))
        life, shift = (
            system.process.wait_for(system.distance),
            repair.shift.table(size) if repair.shift else np.zeros((size, 0)),
        )
        # Shocks of a fixed size can land exactly on the threshold, which is not yet past it.
        unit = (
            system.distance * (1 + 1e-11),
            wear_at(system, system.origin),
            life,
            part_tables.earliest(system.process, life),
        )
        self._table = np.hstack([
            draws.rows(size, *unit, system.unit_cv, system.measurement_sd, *vars(start).values()),
            repair.table(size, system.reset_wear), shift, part_tables.parts_table(system.process, size, life),
        ])  # fmt: skip
        shows = not (system.hidden_failures or policy.monitors)
        kernels = (crossing.advance, policy.step, sample_factor, sample_wear)
        self._terms = np.array([
            *case.prices, case.costs.discount, *vars(case.durations).values(),
            system.resolution, system.direction * system.typical_origin,
            policy.inspects, policy.monitors, shows, repair.moves_level, window,
            *(kernel.address for kernel in kernels), sample_size.address if repair.shift else 0,
            life_loop.SIZE + shift.shape[1], most_events(policy),
        ], dtype=float)  # fmt: skip
        self._settings = np.array(policy.settings(case), dtype=float)
        self._times = np.empty(0) if times is None else np.array(times, dtype=float)
        self._scratch = (
            MEMORY + 3 + 9 + len(life_loop.MARKS) * len(self._times) + part_tables.stack_size(system.process)
        )
        self.draws = size

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process."""
        return type(self), self._made_from

    def run(self, seed: int, first: int, paths: int, among: Array | None = None, executor: Workers = None) -> Array:
        """Sums (what, draw) over the paths numbered from `first`, for all draws or those `among`."""
        among = np.arange(self.draws) if among is None else among
        blocks = min(paths, -(-32 // len(among)))
        edges = first + np.arange(blocks + 1) * paths // blocks
        items = np.column_stack(
            [np.repeat(among, blocks), np.tile(edges[:-1], len(among)), np.tile(edges[1:], len(among))]
        )
        pieces = np.array_split(items, 1 if executor is None else min(len(items), 32, 1 + paths * len(among) // 50_000))
        sums = np.vstack(spread(partial(self._sums, seed), pieces, executor))
        return sums.reshape(len(among), blocks, -1).sum(axis=1).T

    def _sums(self, seed: int, items: Array) -> Array:
        """For each item (draw, first path, end of its paths)."""
        sums = np.zeros((len(items), life_loop.SUMS + 2 * len(life_loop.MARKS) * len(self._times)))

        def work(start: int, stop: int) -> None:
            # The padding keeps threads' busiest words off each other's cache lines.
            scratch = (np.zeros(self._scratch + 16), np.zeros(16, np.uint64))
            shared = (self._table, self._terms, self._settings, self._times, np.uint64(seed))
            life_loop.run(*shared, items[start:stop], sums[start:stop], *scratch)

        in_threads(work, len(items), 1 + 500 // (items[0, 2] - items[0, 1]))
        return sums
