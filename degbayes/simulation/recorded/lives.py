"""Recorded lives, as paths that a rule can read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from degbayes.data.readings import BY_ROW, FAILED_AND_MENDED, FAILURE, NO_EVENT, REPAIR, RUNNING, Failures, Readings
from degbayes.estimate import Array
from degbayes.simulation.policies import level_at, wear_at
from degbayes.system.system import System


@dataclass(frozen=True, eq=False)
class Life:
    rows: Array
    born: float
    """The unit's time when it was new."""
    ages: Array
    wear: Array
    """The corners of its path, as a policy sees them. The path is straight between them, and level after the last."""
    end: float
    """The age at which it failed, or else at which its record stops."""
    failed: bool
    later: tuple[tuple[float, bool], ...] = ()
    """The same two for each stretch after a failure that was repaired, where a life has no wear signal."""

    @property
    def fails(self) -> float:
        """The age at which it does, if the record shows one."""
        return self.end if self.failed else np.inf

    def mended(self) -> "Life":
        return replace(self, end=self.later[0][0], failed=self.later[0][1], later=self.later[1:])

    def reading(self, age: float) -> float:
        return float(np.interp(age, self.ages, self.wear))

    def reaches(self, wear: float, since: float = 0.0) -> float:
        """The first age from `since` on at which the path is at or past that wear. It is infinite if there is none."""
        later = self.ages > since
        ages, path = np.append(since, self.ages[later]), np.append(self.reading(since), self.wear[later])
        if not (past := path >= wear).any():
            return np.inf
        return float(np.interp(wear, path[at - 1 : at + 1], ages[at - 1 : at + 1])) if (at := past.argmax()) else since


def recorded_lives(system: System, data: Readings) -> Iterator[Life]:
    """Those that were watched from new. Wear is followed to its first repair, which a rule might not have made.

    A grade that improves shows a repair that nobody recorded.
    """
    wear = wear_at(system, (system.locations.in_shares(data) if system.locations else data).value)
    renewed = np.roll(data.event == FAILED_AND_MENDED, 1) & (not (system.process.has_signal or system.repair.keeps_age))
    firsts = np.flatnonzero((np.diff(data.life, prepend=-1) != 0) | renewed)
    mended, read = np.isin(data.event, (REPAIR, FAILED_AND_MENDED)), np.flatnonzero(np.isfinite(wear))
    if data.grades:
        mended[read[:-1]] |= (np.diff(wear[read]) < 0) & (np.diff(data.life[read]) == 0)
    for first, stop in pairwise([*firsts.tolist(), len(data)]):
        again = first > 0 and data.life[first - 1] == data.life[first]
        if not (again or data.age_known[first]) or data.entry[first] > 0:
            continue
        worked = np.flatnonzero(mended[first:stop])
        rows = np.arange(first, first + worked[0] + 1 if worked.size else stop)
        born = float(data.time[first - 1] if again else data.time[first] - data.age[first])
        life = _life(data, rows, born, wear[rows])
        if system.repair.keeps_age:
            rest = np.arange(rows[-1] + 1, stop)
            later = zip(
                (data.time[rest] - born).tolist(), (data.event[rest] == FAILED_AND_MENDED).tolist(), strict=True
            )
            life = replace(life, rows=np.arange(first, stop), later=tuple(later))
        if not (life.failed or system.thresholds_differ):
            crossing = life.reaches(wear_at(system, system.threshold))
            life = replace(life, end=crossing, failed=True) if crossing <= life.end else life
        if life.end > 0:
            yield life


def _life(data: Readings, rows: Array, born: float, wear: Array) -> Life:
    """Readings at one time are one, which is their mean. With none at age 0, the path starts at the origin."""
    age, last, read = data.time[rows] - born, rows[-1], np.isfinite(wear)
    ages, visit = np.unique(age[read], return_inverse=True)
    wear = np.bincount(visit, wear[read]) / np.bincount(visit)
    if not ages.size or ages[0] > 0:
        ages, wear = np.append(0.0, ages), np.append(0.0, wear)
    end = age[-1] if np.isnan(data.after[last]) else (data.after[last] + age[-1]) / 2
    return Life(rows, born, ages, wear, float(end), data.event[last] in (FAILURE, FAILED_AND_MENDED))


def known_until(system: System, data: Readings, lives: Sequence[Life], ages: Sequence[float]) -> Readings:
    """Each life as a unit of its own, with its record up to that age."""
    kept = [
        life.rows[: 1 + np.searchsorted(data.time[life.rows[:-1]] - life.born, age)]
        for life, age in zip(lives, ages, strict=True)
    ]
    rows, lasts = np.concatenate(kept), np.cumsum(list(map(len, kept))) - 1
    columns = {name: getattr(data, name)[rows] for name in BY_ROW[1:]}
    shares, units = system.locations.in_shares(data) if system.locations else data, data.unit[rows[lasts]]
    for life, age, last in zip(lives, ages, lasts.tolist(), strict=True):
        failed = life.failed and age >= life.end
        if columns["time"][last] - life.born > age:
            level = shares.as_read(rows[last], level_at(system, life.reading(age)))
            columns["time"][last], columns["value"][last] = life.born + age, np.nan if failed else level
        columns["event"][last] = FAILURE if failed else RUNNING if isinstance(data, Failures) else NO_EVENT
    return type(data)(
        units=tuple(data.units[unit] for unit in units),
        unit=np.repeat(np.arange(len(lives)), list(map(len, kept))),
        installed=np.array([life.born for life in lives]),
        columns={name: column[rows] for name, column in data.columns.items()},
        traits={name: tuple(trait[unit] for unit in units) for name, trait in data.traits.items()},
        source=data.source,
        grades=data.grades,
        **columns,
    )
