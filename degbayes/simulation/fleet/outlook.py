"""The lives and risks that the work list shows, from the last row and from the as-of time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from degbayes.estimate import Array
from degbayes.prognosis.units.asset_life import AssetLives
from degbayes.prognosis.units.remaining_life import (
    CHANCES,
    SURELY,
    ParticleLives,
    View,
    life_after_surviving,
    remaining_life,
    some_units,
)
from degbayes.simulation.fleet.assets import batches, behind, has_failed, views_of
from degbayes.simulation.fleet.blocks import blocks
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.system.mixture import Mixture


class Outlook(NamedTuple):
    """What lies ahead of one unit or asset."""

    remaining_life: Array
    failure_probability: Array
    late: bool
    life_left: Array
    risks: Array
    """From the as-of time: within each of the times asked for, and last within the work list's own."""
    life_at_worst: float = np.inf
    """The median life left, if a latest reading that is in doubt is real."""

    @classmethod
    def of_failed(cls, times: int) -> Self:
        return cls(np.zeros(len(CHANCES)), np.ones(times), False, np.zeros(len(CHANCES)), np.ones(times + 1))


def unit_outlooks(
    views: Sequence[View], elapsed: Array, waits: Array, times: Array, within: float
) -> tuple[list[Outlook], str]:
    """For working units, whose actions are due `waits` after their last rows. Then the method."""
    now = elapsed[:, None]
    asked = np.column_stack([now, waits, np.tile(times, (len(now), 1)), now + np.append(times, within)])
    lives, chances, method = remaining_life(views, asked)
    by_now, by_action, by_times, risks = np.split(chances, [1, 2, 2 + len(times)], axis=1)
    left = np.maximum(lives - now, 0.0)
    if not views[0][1].may_fail_unseen:  # A failure that shows would have been seen by now.
        alive, risks = by_now[:, 0] <= SURELY, _given_survival(risks, by_now)
        # A chance below the quantiles' own tolerance moves none of them.
        if (lucky := np.flatnonzero(alive & (by_now[:, 0] > 1e-7))).size:
            left[lucky] = life_after_surviving(some_units(views, lucky), elapsed[lucky])
    return list(map(Outlook, lives, by_times, (by_action[:, 0] > 0.5).tolist(), left, risks)), method


def _given_survival(by_then: Array, by_now: Array) -> Array:
    """A unit that has surely failed by now keeps its risk."""
    return np.divide(np.maximum(by_then - by_now, 0.0), 1 - by_now, out=by_then.copy(), where=by_now <= SURELY)


def working_risks(mixture: Mixture, calendar: Calendar, within: float) -> Iterator[tuple[str, float]]:
    """Each working unit and its `risk` in the work list, for failures that show. No reading is taken at its worst."""
    for block in blocks(mixture.members[0].system, calendar):
        for assets in batches(mixture, block):
            if not (units := [unit for asset in assets for unit in asset if not has_failed(mixture, unit)]):
                continue
            views = views_of(mixture, units)
            times = np.add.outer([0, within], [block.calendar.since(unit[0]) for unit in units])
            by_model = [weight * ParticleLives(system, states).tails(times)[0] for weight, system, states in views]
            by_now, by_then = np.sum(by_model, axis=0)
            yield from zip((unit[0].unit for unit in units), _given_survival(by_then, by_now).tolist(), strict=True)


def at_worst(views: Sequence[View], outlooks: Sequence[Outlook], elapsed: Array, ahead: Array) -> list[Outlook]:
    """Where a unit's latest reading is in doubt, its risks take the worse account. `ahead` are their times."""
    doubted = np.flatnonzero(np.any([[state.doubted for state in states] for _, _, states in views], axis=0))
    outlooks = list(outlooks)
    if doubted.size:
        real = [(w, system, [s.if_real or s for s in states]) for w, system, states in some_units(views, doubted)]
        lives, risks, _ = remaining_life(real, elapsed[doubted, None] + ahead)
        for at, life, risk in zip(doubted, lives[:, 1] - elapsed[doubted], risks, strict=True):
            outlooks[at] = outlooks[at]._replace(risks=np.maximum(outlooks[at].risks, risk), life_at_worst=life)
    return outlooks


def asset_outlooks(
    lives: AssetLives, since: Array, waits: Array, times: Array, within: float
) -> tuple[list[Outlook], Array]:
    """The same for working assets, whose last rows are their locations' latest.

    Then each location's chance of being the first on its asset to fail.
    """
    lags, assets = behind(lives, since), np.ones(len(waits))
    remaining = lives.quantiles(lags)
    chances = lives.tails(lags, np.vstack([waits, np.outer(times, assets)]))[0]
    risks = lives.tails(since, np.outer(np.append(times, within), assets))[0]
    left = lives.quantiles(since) if (since > lags).any() else remaining
    # For an asset that may well have failed unseen, what counts is which location went first.
    ahead = (left[0] > 0) & (not lives.may_fail_unseen)
    first = lives.first_to_fail(np.where(ahead[lives.asset], since, lags), np.where(ahead, left, remaining))
    return list(map(Outlook, remaining.T, chances[1:].T, (chances[0] > 0.5).tolist(), left.T, risks.T)), first
