"""Assets in service: their survival, and what a policy asks for each as a whole."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, islice
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.prognosis.units.asset_life import AssetLives
from degbayes.prognosis.units.remaining_life import View
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.fleet.advice import Adviser
from degbayes.simulation.fleet.blocks import Block
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.policies import AdaptivePolicy, Policy
from degbayes.simulation.policies.rule import Decision
from degbayes.system.mixture import Mixture

_LARGE_FLEET = 1000

type Asset = Sequence[Sequence[UnitState]]
"""For each of its locations in service, the state under each model. A unit on no asset is an asset of one location."""


def batches(mixture: Mixture, block: Block) -> Iterator[list[Asset]]:
    """The block's assets in the file's order, so many at a time as are best worked on together."""
    size, batch, units = 16 if block.fleet < _LARGE_FLEET else 64, list[Asset](), 0
    for _, locations in groupby(_units(mixture, block, size), lambda states: states[0].asset):
        batch.append(list(locations))
        if (units := units + len(batch[-1])) >= size:
            yield batch
            batch, units = [], 0
    if batch:
        yield batch


def _units(mixture: Mixture, block: Block, size: int) -> Iterator[Sequence[UnitState]]:
    streams = mixture.map(lambda member: block.states(member.system))
    while units := list(zip(*mixture.map(lambda _, states: list(islice(states, size)), streams), strict=True)):
        yield from units


def views_of(mixture: Mixture, units: Sequence[Sequence[UnitState]]) -> list[View]:
    return mixture.map(lambda member, states: (member.weight, member.system, states), zip(*units, strict=True))


def has_failed(mixture: Mixture, states: Sequence[UnitState]) -> bool:
    """A location has failed if half the weight says so."""
    return bool(mixture.mean(state.failed for state in states) >= 0.5)


class Working:
    """Those of a batch of assets that have no failed location."""

    def __init__(self, mixture: Mixture, assets: Sequence[Asset], calendar: Calendar) -> None:
        self.places = [at for at, asset in enumerate(assets) if not any(has_failed(mixture, unit) for unit in asset)]
        if self.places:
            units = [unit for at in self.places for unit in assets[at]]
            self.lives = AssetLives(views_of(mixture, units), [len(assets[at]) for at in self.places])
            self.since = np.array([calendar.since(unit[0]) for unit in units])


def behind(lives: AssetLives, since: Array) -> Array:
    """For each location, the time from its last row to the latest on its asset."""
    return np.asarray(since - np.minimum.reduceat(since, lives.firsts)[lives.asset])


def assessments(policy: Policy, lives: AssetLives, since: Array) -> list[dict[str, float]] | None:
    """For each location, if the policy judges the asset as a whole. Each gap runs from the location's own last row."""
    if not isinstance(policy, AdaptivePolicy):
        return None
    lags = behind(lives, since)
    gaps = lives.quantiles(lags, np.array([policy.failure_chance]))[0][lives.asset]
    return [{"gap": gap} for gap in np.where(gaps > 0, gaps + lags, 0.0).tolist()]


def most_urgent(due_in: Sequence[float] | Array, inspects: Sequence[Any]) -> int:
    """The first action to fall due. What is overdue is due now, and of those due together an inspection gives way."""
    waits = np.maximum(due_in, 0.0)
    soonest = np.flatnonzero(waits <= waits.min() * (1 + 1e-9)).tolist()
    return int(min(soonest, key=lambda at: (bool(inspects[at]), due_in[at])))


def decision(adviser: Adviser, states: Sequence[UnitState], calendar: Calendar) -> Decision:
    """What is pending for one asset under one model: its most urgent location's decision.

    The `wait` runs from the as-of time, and is 0 for overdue work. The `memory` has a row for each location.
    """
    since = np.array([calendar.since(state) for state in states])
    assessed: Sequence[Mapping[str, float] | None] = [{}] * len(states)
    if not any(state.failed for state in states):
        whole = isinstance(adviser.policy, AdaptivePolicy)
        lives = AssetLives([(1.0, adviser.case.system, states)], [len(states)]) if whole else None
        assessed = (lives and assessments(adviser.policy, lives, since)) or [None] * len(states)
    pending = [adviser.decision(state, assessment) for state, assessment in zip(states, assessed, strict=True)]
    due_in = [(own.wait if own.action == codes.WAIT else 0.0) - gap for own, gap in zip(pending, since, strict=True)]
    first = most_urgent(due_in, [own.action == codes.WAIT and own.inspect for own in pending])
    return pending[first]._replace(wait=max(due_in[first], 0.0), memory=np.concatenate([own.memory for own in pending]))
