"""Lives whose planned replacement may have to wait: when each falls due, and when it would then fail.

They do not depend on the budget, so one set of them serves every budget that is tried.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import batched

import numpy as np

from degbayes.estimate import Array
from degbayes.simulation import codes
from degbayes.simulation.costs import PRICED, Case
from degbayes.simulation.engine.runner import Engine, Start
from degbayes.simulation.fleet.advice import Adviser
from degbayes.simulation.fleet.blocks import blocks
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.futures import Futures, in_batches
from degbayes.simulation.policies import Policy
from degbayes.system.locations import TYPICAL, Location
from degbayes.system.mixture import Member

LIFE = np.dtype([("due", "f4"), ("end", "f4"), ("fails", "?"), ("counts", "f4", len(PRICED))])
"""`due` is infinite for a life that fails first, and `fails` is false for a unit that has failed already. `counts` are
those of the priced actions until it is due or has failed, without the replacement that ends it."""
_ROWS_AT_ONCE = 40_000


def _lives(case: Case, policy: Policy, start: Start | None, draw: Array, location: Location, stream: int) -> Array:
    sums = Engine(case, policy, None, 0.0, start, draw, location).deferring().run(stream, 0, 1)
    lives, counts, ended = np.empty(len(draw), LIFE), sums.totals[: codes.SPAN].copy(), np.isinf(sums["due"])
    counts[codes.CORRECTIVE] -= ended
    counts[codes.DOWNTIME] -= ended * case.durations.corrective
    lives["due"], lives["counts"] = np.minimum(sums["due"], 1e37), np.maximum(counts, 0).T
    lives["due"][ended] = np.inf
    lives["end"] = np.clip(sums.totals[codes.LENGTH] - ended * case.durations.corrective, 0, 1e37)
    lives["fails"] = ~ended | (sums.failures.sum(axis=0) > 0)
    return lives


def _undiscounted(case: Case, member: Member) -> Case:
    return replace(case.under(member), costs=replace(case.costs, discount=0.0))


def representative(lives: Array, size: int, generator: np.random.Generator) -> Array:
    """That many of each row's lives, evenly spread by length. They keep their order, which is that of the draws."""
    if lives.shape[1] <= size:
        return lives
    places = ((np.arange(size) + generator.random((len(lives), 1))) * lives.shape[1] / size).astype(int)
    chosen = np.take_along_axis(np.argsort(lives["end"], axis=1), places, axis=1)
    return np.take_along_axis(lives, np.sort(chosen, axis=1), axis=1)


def lives_in_service(
    case: Case, policy: Policy, calendar: Calendar, futures: int, copies: Mapping[str, int], seed: int
) -> tuple[list[str], Array]:
    """The units' names, with a row's name for each unit that it stands for. Then their lives, as (future, unit).

    A unit's lives are picked from `copies` times as many, which cuts its Monte Carlo variance by that factor.
    """

    def under(member: Member) -> dict[str, Array]:
        own, generator = _undiscounted(case, member), np.random.default_rng([member.seed(seed), 3])
        planned = Futures(Adviser(own, policy), np.ones(1))
        return dict(_by_name(planned, calendar, member.share(futures), copies, generator))

    by_model = case.mixture.map(under)
    counts = dict(zip(calendar.data.units, calendar.data.count[calendar.data.last_rows].tolist(), strict=True))
    names = [name for name in calendar.data.units if name in by_model[0]]
    stacked = [np.vstack([own[name] for name in names]) for own in by_model]
    return [name for name in names for _ in range(counts[name])], case.mixture.pooled(stacked, futures).T


def _by_name(
    planned: Futures, calendar: Calendar, paths: int, copies: Mapping[str, int], generator: np.random.Generator
) -> Iterator[tuple[str, Array]]:
    """Each row's lives, as (unit, path)."""
    case, policy = planned.adviser.case, planned.adviser.policy
    for block in blocks(case.system, calendar):
        found = defaultdict(list)
        in_block = (state for state in block.states(case.system, generator) for _ in range(copies[state.unit]))
        for states, waits, draw, unit, location in in_batches(
            case.system, in_block, block.calendar, paths, _ROWS_AT_ONCE, generator
        ):
            start, stream = planned.start(states, waits, unit), int(generator.integers(2**63))
            lives = _lives(case, policy, start, draw, location, stream).reshape(len(states), paths)
            for state, own in zip(states, lives, strict=True):
                found[state.unit].append(own)
        for name, rows in found.items():
            by_draw = np.reshape(rows, (-1, copies[name], paths)).swapaxes(1, 2).reshape(-1, copies[name] * paths)
            yield name, representative(by_draw, paths, generator)


def new_lives(case: Case, policy: Policy, futures: int, count: int, seed: int) -> Array:
    """(future, one of `count`). Each is at a location of the fleet."""

    def under(member: Member) -> Array:
        own, paths, generator = _undiscounted(case, member), member.share(futures), np.random.default_rng([seed, 4])
        lives = []
        for some in batched(range(count), 1 + _ROWS_AT_ONCE // paths):
            draw, location = np.tile(np.arange(paths) * own.system.draws // paths, len(some)), TYPICAL
            if places := own.system.locations:
                scale, speed, weight = places.table[:, :, places.column[draw]]
                place = (weight.cumsum(axis=0)[:-1] < generator.random(len(draw))).sum(axis=0), np.arange(len(draw))
                location = Location(scale[place], speed[place])
            start = Start({"wear": np.nan}, np.tile(policy.bind(own).blank_memory.view(float), (len(draw), 1)))
            stream = member.seed(int(generator.integers(2**62)))
            lives.append(_lives(own, policy, start, draw, location, stream).reshape(len(some), paths))
        return np.vstack(lives)

    return case.mixture.pooled(case.mixture.map(under), futures).T
