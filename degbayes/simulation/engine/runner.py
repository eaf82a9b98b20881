"""The engine: any policy on any process, for one cycle or up to a horizon.

It lays a case out as tables and the addresses of kernels, so that `life_loop` is compiled once for all.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.compiled import records
from degbayes.numerics.quadrature import log_moments
from degbayes.prognosis.sampling import crossing, part_tables
from degbayes.simulation import codes
from degbayes.simulation.costs import PRICED, Case
from degbayes.simulation.engine import life_loop
from degbayes.simulation.engine.curves import curve_fields, curve_table
from degbayes.simulation.policies import Policy, wear_at
from degbayes.simulation.policies.rule import PLAN, VISIT, Decision
from degbayes.system.compound.sizes import sample_size
from degbayes.system.effects.repair import sample_factor, sample_wear
from degbayes.system.locations import TYPICAL, Location
from degbayes.work import Workers, in_threads, spread

_SERIES = 64  # Over all the draws, or two for each. Their scatter then gives a standard error to about a tenth.


@dataclass(frozen=True, eq=False)
class Start:
    """Where paths begin: rows of the unit's fields in `life_loop.UNIT`, and of its policy's memory."""

    unit: Mapping[str, Draws]
    memory: Array

    @classmethod
    def of(cls, decision: Decision, *, wear: Draws, **state: Draws) -> Self:
        """A unit in service, with its policy's pending decision. Each value is a number or draws."""
        plan = {name: decision._asdict()[name] for name in ("action", *(PLAN.names or ()))}
        unit = {
            "delay": 0.0,
            "time": 0.0,
            "age": 0.0,
            "wear": wear,
            "speed": np.nan,
            "last_action": 0.0,
            "onset": 0.0,
            "wander": np.nan,
            "own_distance": np.nan,
            "failed": False,
        }
        return cls(unit | plan | state, np.tile(decision.memory.view(float), (np.size(wear), 1)))

    @classmethod
    def join(cls, starts: Sequence[Self]) -> Self:
        columns = [{name: np.full(len(s.memory), value, float) for name, value in s.unit.items()} for s in starts]
        unit = {name: np.concatenate([part[name] for part in columns]) for name in columns[0]}
        return cls(unit, np.vstack([start.memory for start in starts]))


@dataclass(frozen=True, eq=False)
class Sums:
    """Over the paths, with the draws along the last axis. Indexing by name gives one of `life_loop.STATISTICS`.

    Those from `Engine.by_series` have the series along an axis before that.
    """

    totals: Array
    failures: Array
    """By the wear, and then by each mode."""
    statistics: Array
    transients: Array
    """(time, field of `life_loop.TRANSIENT`, draw)."""
    by_limit: Array
    """(limit, row of totals, draw): see `Engine.with_lower_limits`."""

    def __getitem__(self, name: str) -> Array:
        return self.statistics[(life_loop.STATISTICS.names or ()).index(name)]

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))

    @property
    def merged(self) -> Self:
        """Over all the series."""
        return type(self)(*(getattr(self, part.name).sum(axis=-2) for part in fields(self)))


def most_events(policy: Policy) -> int:
    return int(life_loop.MOST_EVENTS / policy.effort**1.5)


class Engine:
    """Without `times`, a path is one cycle from new. With them it runs on through replacements, to the last.

    `draw` picks the draws to simulate, and `location` says where each is. The policy's settings come from them all, so
    it never learns which. With `sizes`, runs of that many rows are the locations of one asset. `prices` has a row
    for each unit or asset that is simulated, in place of the case's.
    """

    def __init__(
        self,
        case: Case,
        policy: Policy,
        times: Array | None = None,
        window: float = 0.0,
        start: Start | None = None,
        draw: Array | None = None,
        location: Location = TYPICAL,
        sizes: Array | None = None,
        prices: Array | None = None,
    ) -> None:
        self._made_from = (case, policy, times, window, start, draw, location, sizes, prices)
        rule = policy.bind(case)
        system = (case.system if draw is None else draws.take(case.system, draw)).at(location)
        # In the long run, a cycle by the calendar starts where a planned replacement ends.
        time = case.durations.preventive if policy.by_calendar and times is None else 0.0
        start = start or Start({"wear": np.nan, "time": time}, rule.blank_memory.view(float)[None])
        repair, life = system.repair, system.rough_life
        size = max(system.draws, len(start.memory), 0 if sizes is None else int(sizes.sum()))
        sizes = np.ones(size, dtype=int) if sizes is None else sizes
        self.draws, self._rows = len(sizes), np.column_stack([sizes.cumsum() - sizes, sizes])
        self.series = 2 * max(1, _SERIES // 2 // self.draws)
        distance = system.distance * (1 + 1e-11)  # Shocks of a fixed size can land on the threshold, and not pass it.
        unit = {"distance": distance, "life": life, "earliest": part_tables.earliest(system.process, life)}
        unit |= {"origin_sd": system.origin_sd, "threshold_sd": system.threshold_sd * system.thresholds_differ}
        unit |= {"offset": wear_at(case.system, system.origin), "measurement_sd": system.measurement_sd}
        for effect in filter(None, (*system.clock_effects, system.bands)):
            unit |= effect.compiled
        unit |= system.scale.for_engine(system.direction * system.origin) | curve_fields(case.system)
        speeds, speed_row = system.unit_speed.choices()
        unit |= {"speed_sd": log_moments(system.unit_cv)[1], "speed_row": speed_row}
        units = records(life_loop.UNIT, size, **unit, **start.unit)
        self._terms = records(
            life_loop.TERMS,
            discount=case.costs.discount,
            resolution=system.resolution,
            origin=system.direction * case.system.typical_origin,
            monitors=policy.monitors,
            failures_show=not (system.hidden_failures or policy.monitors),
            repair_moves_level=repair.moves_level or not system.process.has_signal,
            has_signal=system.process.has_signal,
            window=window,
            series=self.series,
            most_events=most_events(policy),
            longest_step=np.inf,
            advance=(crossing.advance if system.process.has_signal else crossing.advance_life).address,
            step=rule.address,
            first_failure=crossing.first_failure.address if system.unforeseen else 0,
            sample_factor=sample_factor.address,
            sample_wear=sample_wear.address,
            sample_shift=sample_size.address if repair.shift else 0,
        )
        self._times = np.empty(0) if times is None else np.array(times, dtype=float)
        durations = np.array([getattr(case.durations, name, 0.0) for name in PRICED])
        prices = np.full((self.draws, len(PRICED)), case.prices if prices is None else prices)
        self._shared = (prices, durations, self._times, np.empty(0), rule.settings, rule.table)
        shifts = repair.shift.table(size) if repair.shift else np.zeros((size, 0))
        rows: Any = (part_tables.parts_table(system.process, size, life), repair.table(size, system.reset_wear), shifts)
        rows += (curve_table(system, size), part_tables.lives_table(system.unforeseen, size))
        self._tallied = codes.TOTALS + 1 + int(rows[-1][0, 0])
        self._by_draw = (units, *map(np.ascontiguousarray, rows), start.memory * np.ones((size, 1)), speeds)
        self._rooms: Any = ((start.memory.shape[1] * sizes.max(), float), (1, VISIT), (1, PLAN))
        self._rooms += ((part_tables.stack_size(system.process), float), (1, np.uint64))
        self._rooms += ((sizes.max(), life_loop.LOG), (1, life_loop.COUNTS))

    @property
    def has_horizon(self) -> bool:
        return len(self._times) > 0

    def under(self, policy: Policy) -> Self:
        """For other settings of the same kind of policy, which a search tries by the hundred."""
        other, rule = copy.copy(self), policy.bind(self._made_from[0])
        other._made_from = (self._made_from[0], policy, *self._made_from[2:])
        other._shared = (*self._shared[:-2], rule.settings, rule.table)
        return other

    def with_lower_limits(self, limits: Array, detection: float) -> Self:
        """For a rule that only inspects and replaces: each cycle is also tallied as if it ended at these readings.

        They are wear, in rising order. One run so costs every limit, on the same paths. It takes no executor.
        """
        other = copy.copy(self)
        other._terms = self._terms.copy()
        other._terms["limits"], other._terms["detection"] = len(limits), detection
        other._shared = (*self._shared[:-3], np.array(limits, dtype=float), *self._shared[-2:])
        return other

    def deferring(self) -> Self:
        """No planned replacement is made: the sum "due" has its time, and the cycle ends when the unit then fails."""
        other = copy.copy(self)
        other._terms = self._terms.copy()
        other._terms["defers"] = True
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process."""
        return type(self), self._made_from

    def run(self, seed: int, first: int, paths: int) -> Sums:
        """Over the paths numbered from `first`, each of which is a life as it might be lived."""
        return self._by_series(seed, first, paths, np.arange(self.draws), None, False).merged

    def by_series(self, seed: int, first: int, paths: int, among: Array | None, executor: Workers) -> Sums:
        """For means, over all the draws or those `among`. Both numbers of paths must be multiples of `series`."""
        among = np.arange(self.draws) if among is None else among
        return self._by_series(seed, first, paths, among, executor, not self.has_horizon)

    def _by_series(self, seed: int, first: int, paths: int, among: Array, executor: Workers, weighs: bool) -> Sums:
        count = min(paths, self.series)
        firsts = np.tile(first + np.arange(count), len(among))
        items = np.column_stack([np.repeat(among, count), firsts, np.full(len(firsts), first + paths)])
        shares = np.array_split(items, 1 if executor is None else min(len(items), 32, 1 + paths * len(among) // 50_000))
        sums = zip(*spread(partial(self._sums, seed, {"weighs": weighs}), shares, executor), strict=True)
        by_draw = (x.reshape(len(among), count, *x.shape[1:]) for x in map(np.concatenate, sums))
        return Sums(*(np.moveaxis(x, (0, 1), (-1, -2)) for x in by_draw))

    def log(self, seed: int, size: int, longest_step: float = np.inf) -> Array:
        """The first `size` entries of one path, as `life_loop.LOG` records: each visit, and the end of each step."""
        log = records(life_loop.LOG, size, event=np.nan)
        self._sums(seed, {"log_size": size, "longest_step": longest_step}, np.array([[0, 0, 1]]), log)
        return log[~np.isnan(log["event"])]

    def _sums(self, seed: int, changes: Mapping[str, float], items: Array, log: Array | None = None) -> list[Array]:
        """The fields of `Sums`, for each item (draw, first path, end of its paths), with those `changes` of terms."""
        terms, log = self._terms.copy(), np.zeros(1, life_loop.LOG) if log is None else log
        for name, value in changes.items():
            terms[name] = value
        items = np.column_stack([items, self._rows[items[:, 0]]])
        totals, statistics = np.zeros((len(items), self._tallied)), np.zeros(len(items), life_loop.STATISTICS)
        transients = np.zeros((len(items), len(self._times) * len(life_loop.TRANSIENT.names or ())))
        limits = int(terms["limits"][0])
        by_limit = np.zeros((len(items), (limits + 1) * codes.TOTALS if limits else 0))

        def work(start: int, stop: int) -> None:
            # The padding keeps threads' busiest words off each other's cache lines.
            rooms = ((self._tallied, float), (len(self._times), life_loop.TRANSIENT), *self._rooms)
            tally, losses, *others = (np.zeros(size + 32, kind)[16:] for size, kind in rooms)
            by_item = tuple(x[start:stop] for x in (items, totals, statistics, transients, by_limit))
            scratch = (tally, losses, losses.view(float), *others)
            life_loop.run((terms, *self._shared), self._by_draw, by_item, scratch, np.uint64(seed), log)

        in_threads(work, len(items), 1 + 500 * self.series // (items[0, 2] - items[0, 1]))
        by_time = transients.reshape(len(items), len(self._times), len(life_loop.TRANSIENT.names or ()))
        at_limits = by_limit[:, : limits * codes.TOTALS].reshape(len(items), limits, codes.TOTALS).cumsum(axis=1)
        spreads = statistics.view(float).reshape(len(items), -1)
        return [*np.split(totals, [codes.TOTALS], axis=1), spreads, by_time, at_limits]
