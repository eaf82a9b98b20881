"""The recorded lives that forecasts are tested on, each cut at several points. No model plays a part here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from degbayes.data.limits import Limit, own_levels
from degbayes.data.readings import BY_ROW, FAILURE, NO_EVENT, REPAIR, RUNNING, Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.display import figure
from degbayes.estimate import Array
from degbayes.numerics.draws import spaced

CUTS = (0.3, 0.5, 0.7, 0.9)
_EVEN_CUTS = (0.125, 0.375, 0.625, 0.875)
_MOST_REACH = 0.75  # With a smaller share, the lives that ended would be a sample of the fast ones.
_FEW = 5


@dataclass(frozen=True, eq=False)
class KnownLives:
    """Each array has an entry for each prediction, and a life's predictions lie together.

    A life ends at its recorded failure, or where its readings first reach the level, by linear interpolation. A
    prediction is made at the last reading at or before a cut, as it would be in service, and the truth counts from
    that reading. A forecast assumes no more repairs, so the cuts divide the stretch after the last one.
    """

    data: Readings
    life: Array
    """Counted from 0, over the lives that are used."""
    cut: Array
    row: Array
    """Of the last reading that the forecast may use."""
    level: Array
    """At which that life ends, in the user's units."""
    truth: Array
    baseline: Array
    """The remaining life by the least-squares line through the same readings. It is infinite if that shows no wear."""
    ended: Array
    """Where it is false, the record stopped first, and the life is only known to exceed `truth`."""
    level_name: str = ""
    lowered: bool = False
    """Whether the level is short of the threshold, or stands in for a missing one."""
    at_failures: bool = False
    """Whether each life ends at its recorded failure, whatever its level. `level` is then only the typical one."""

    def __len__(self) -> int:
        """The number of predictions."""
        return len(self.life)

    @property
    def count(self) -> int:
        """The number of lives."""
        return int(self.life.max(initial=-1)) + 1

    @property
    def count_ended(self) -> int:
        return len(np.unique(self.life[self.ended]))

    def cut_short(self, life: int, stresses: tuple[str, ...] = ()) -> Readings:
        """What was known of that life at each of its predictions, as one unit each.

        If a stress went on to change, a last row with no reading holds its mean over the rest of the life.
        """
        data, at = self.data, np.flatnonzero(self.life == life)
        first, end = np.searchsorted(data.life, data.life[self.row[at[0]]] + np.arange(2))
        ahead = {name: np.array([self._mean_ahead(name, int(k), end) for k in at]) for name in stresses}
        changes = any(not np.allclose(means, data.columns[name][self.row[at]]) for name, means in ahead.items())
        pieces = [np.append(np.arange(first, row + 1), np.full(int(changes), row)) for row in self.row[at]]
        rows, sizes, unit = np.concatenate(pieces), list(map(len, pieces)), data.unit[first]
        by_row = {name: getattr(data, name)[rows] for name in BY_ROW}
        by_row |= {"unit": np.repeat(np.arange(len(at)), sizes), "time": data.age[rows]}
        columns, last = {name: column[rows] for name, column in data.columns.items()}, np.cumsum(sizes) - 1
        if changes:
            by_row["value"][last], by_row["event"][last] = np.nan, NO_EVENT
            for name, means in ahead.items():
                columns[name][last] = means
        return replace(
            data.of_units(unit, unit + 1),
            units=(data.units[unit],) * len(at),
            **by_row,
            installed=np.full(len(at), 0.0 if data.age_known[first] else np.nan),
            epoch=None,
            columns=columns,
            traits={name: (trait[unit],) * len(at) for name, trait in data.traits.items()},
            suspects=None,
            asset=(),
        )

    def _mean_ahead(self, column: str, prediction: int, end: int) -> float:
        row, age = self.row[prediction], self.data.age
        waits = np.diff(np.minimum(age[row:end], age[row] + self.truth[prediction]))
        stress = self.data.columns[column][row + 1 : end]
        known = np.isfinite(stress) & (waits > 0)
        return float(np.average(stress[known], weights=waits[known]) if known.any() else self.data.columns[column][row])


@dataclass(frozen=True, eq=False)
class Recorded:
    """Lives as they were read, and the ends to which they can be followed. Each way may find no life."""

    data: Readings
    threshold: Limit | None
    direction: float
    origin: object = None
    """As a `Model` has it."""
    most: int = 40
    """Of more lives, this many evenly spaced ones are kept."""
    censored: bool = False
    """Whether the lives that stop short of their ends count too. The cuts are then spread evenly over each record.

    A unit may be taken out because its end is near, and a score for outlasting its record would then favour long
    forecasts. So a life that was ended over half way to the level is followed to the furthest that it did reach.
    """

    def to_failures(self) -> KnownLives | None:
        """Whatever their levels. None unless most of the lives that are old enough have failed."""
        data = self._cleaned
        ends, read = np.flatnonzero(np.diff(data.life, append=-1)), np.isfinite(data.value)
        ends = ends[np.isin(data.life[ends], data.life[read])]
        if (failed := data.event[ends] == FAILURE).sum() < _FEW:
            return None
        if failed.sum() < _MOST_REACH * np.sum(failed | (data.age[ends] >= np.median(data.age[ends[failed]]))):
            return None
        last_read = np.maximum.accumulate(np.where(read, np.arange(len(data)), 0))[ends[failed]]
        scale = self._scale(float(data.value[last_read].mean()) if self.threshold is None else self.threshold)
        records = _Records(data, np.where(data.event == FAILURE, 1.0, (data.value - scale.start) / scale.span))
        failed = data.event[records.row[records.lasts]] == FAILURE
        last = _Ends(records.firsts, records.lasts, records.age[records.lasts], failed, np.ones(len(failed)))
        lives = self._cut(records, last, scale)
        baseline = np.maximum(lives.baseline, 1e-9 * lives.truth)
        return replace(lives, baseline=baseline, level_name="its failure", at_failures=True) if len(lives) else None

    def to_level(self, failures_tell: bool = True) -> KnownLives:
        """The furthest, up to any threshold, that most lives reach or, if they may be censored, a third of them.

        `failures_tell` says that a life reached the threshold when it was recorded to fail.
        """
        if not np.isfinite(self._cleaned.value).any():
            return self._none()
        scale, stated = self._scale(self.threshold), self.threshold is not None
        records = self._records(scale, stated and failures_tell)
        target = records.high_target(stated) if self.censored else records.common_target(stated)
        lives = self._cut(records, records.ends(target, self.censored), scale)
        return replace(lives, level_name=scale.name(target, self.threshold), lowered=not stated or target < 1)

    def to_threshold(self, cuts: tuple[float, ...] = ()) -> KnownLives:
        """However few lives reach it."""
        records = self._records(scale := self._scale(self.threshold), failures_tell=True)
        return self._cut(records, records.ends(1.0, self.censored), scale, cuts)

    @cached_property
    def _cleaned(self) -> Readings:
        return without_errors(self.data)

    def _scale(self, threshold: Limit | None) -> "_Scale":
        return _Scale.of(self._cleaned, threshold, self.direction, self.origin)

    def _records(self, scale: "_Scale", failures_tell: bool) -> "_Records":
        data = self._cleaned
        progress = (data.value - scale.start) / scale.span
        return _Records(data, np.where((data.event == FAILURE) & failures_tell, np.fmax(progress, 1.0), progress))

    def _cut(self, records: "_Records", ends: "_Ends", scale: "_Scale", shares: tuple[float, ...] = ()) -> KnownLives:
        shares = shares or (_EVEN_CUTS if self.censored else CUTS)
        lives = [
            [(*cut, ended, target) for cut in cuts]
            for first, past, age, ended, target in zip(*ends, strict=True)
            if ended or self.censored
            if (cuts := records.cuts(first, past, age, target, scale.from_new, shares))
        ]
        if not lives:
            return self._none()
        lives.sort(key=lambda cuts: records.data.by_name[records.data.unit[cuts[0][1]]])
        lives = [lives[at] for at in spaced(len(lives), self.most)]
        columns = zip(*(cut for life in lives for cut in life), strict=True)
        cut, row, truth, baseline, ended, targets = map(np.array, columns)
        life = np.repeat(np.arange(len(lives)), list(map(len, lives)))
        level = scale.start[row] + targets * scale.span[row]
        return KnownLives(records.data, life, cut, row, level, truth, baseline, ended)

    def _none(self) -> KnownLives:
        nothing = np.zeros(0, dtype=int)
        return KnownLives(self._cleaned, nothing, nothing, nothing, nothing, nothing, nothing, nothing > 0)


def least_coverage(lives: int, forecasts: int) -> float:
    """That honest 90% intervals may have by chance. A life's forecasts miss together, so they count as two at most."""
    return float(0.9 - 2 * np.sqrt(0.9 * 0.1 / min(2 * lives, forecasts)))


@dataclass(frozen=True)
class _Scale:
    """For each row, level = start + span × progress. Progress rises with wear, and is 1 at any threshold."""

    start: Array
    span: Array
    shared: bool
    from_new: bool
    """Whether the start is the level of a new unit."""

    @classmethod
    def of(cls, data: Readings, threshold: Limit | None, direction: float, origin: object) -> Self:
        stated = origin if isinstance(origin, float | int | str) and origin is not True else None
        least = direction * float(np.nanmin(direction * data.value))
        start = own_levels(data, "origin", least if stated is None else stated)
        span = direction + 0 * start if threshold is None else own_levels(data, "threshold", threshold) - start
        # A threshold that lies behind the start is never reached by wear.
        span = np.where(direction * span > 0, span, np.nan)
        return cls(start, span, not (isinstance(origin, str) or isinstance(threshold, str)), stated is not None)

    def name(self, target: float, threshold: Limit | None) -> str:
        if self.shared:
            return figure(self.start[0] + target * self.span[0])
        if threshold is None:
            return f"{figure(target)} from each unit's origin"
        return f"{target:.0%} of the way to " * (target < 1) + "each unit's threshold"


class _Ends(NamedTuple):
    """For each life: its first record, the one at or just past its end, its age there, whether it truly ended, and
    the progress that ends it."""

    first: Array
    past: Array
    age: Array
    ended: Array
    target: Array


class _Records:
    """The rows that show a life's progress."""

    def __init__(self, data: Readings, progress: Array) -> None:
        self.data, self.row = data, np.flatnonzero(np.isfinite(progress))
        self.progress, self.age = progress[self.row], data.age[self.row]
        self.firsts = np.flatnonzero(np.diff(data.life[self.row], prepend=-1))
        self.lasts = np.flatnonzero(np.diff(data.life[self.row], append=-1))
        repairs = np.where(data.event == REPAIR, np.arange(len(data)), -1)
        self.last_repair = np.append(-1, np.maximum.accumulate(repairs)[:-1])[self.row]

    def ends(self, target: float, or_peak: bool = False) -> _Ends:
        """Of the lives that begin short of the target. With `or_peak`, one ended past half way need go no further."""
        data, peaks = self.data, np.maximum.reduceat(self.progress, self.firsts)
        event = data.event[np.searchsorted(data.life, data.life[self.row[self.firsts]], "right") - 1]
        worn_out = or_peak & ~np.isin(event, (NO_EVENT, RUNNING, REPAIR)) & (peaks > target / 2)
        goal = np.where(worn_out, np.minimum(peaks, target), target)
        beyond = np.append(np.flatnonzero(self.progress >= goal.repeat(self.lasts + 1 - self.firsts)), len(self.row))
        past = beyond[np.searchsorted(beyond, self.firsts)]
        first, last, past, goal = (column[past > self.firsts] for column in (self.firsts, self.lasts, past, goal))
        ended, past = past <= last, np.minimum(past, last)
        gain = np.where(ended, self.progress[past] - self.progress[past - 1], 1.0)
        early = np.where(ended, self.progress[past] - goal, 0.0) / gain * (self.age[past] - self.age[past - 1])
        return _Ends(first, past, self.age[past] - early, ended, goal)

    @property
    def _peaks(self) -> Array:
        """The greatest progress of each life that has three records."""
        return np.maximum.reduceat(self.progress, self.firsts)[self.lasts - self.firsts >= 2]

    def high_target(self, has_threshold: bool) -> float:
        """The furthest progress, up to any threshold, that a third of the lives have reached, and at least three."""
        peaks = np.sort(self._peaks)[::-1]
        reached = float(peaks[: max(len(peaks) // 3, 3)].min(initial=np.inf))
        return min(reached, 1.0) if has_threshold or not len(peaks) else reached

    def common_target(self, has_threshold: bool) -> float:
        """The furthest progress, up to any threshold, that most of the lives which are old enough have reached."""
        if not len(peaks := self._peaks):
            return 1.0
        targets = np.unique(np.quantile(peaks, np.linspace(0, 1, 41), method="lower"))[::-1]
        new = self.progress[self.firsts][self.data.age_known[self.row[self.firsts]] & (self.age[self.firsts] == 0)]
        targets = targets[targets > (new if len(new) else self.progress[self.firsts]).mean()]  # Past where lives start.
        targets = np.append(1.0, targets[targets < 1]) if has_threshold else targets
        for target in targets.tolist():
            _, _, age, ended, _ = self.ends(target)
            if ended.sum() < min(_FEW, len(peaks) / 2):
                continue
            if ended.sum() >= _MOST_REACH * np.sum(ended | (age >= np.median(age[ended]))):
                return target
        return np.inf

    def cuts(
        self, first: int, past: int, end: float, target: float, from_new: bool, shares: tuple[float, ...]
    ) -> list[tuple[float, int, float, float]]:
        """Each one's share of the life, row, truth and baseline.

        A line needs two points, and cuts that fall on one reading count once.
        """
        data, repair, cuts = self.data, self.last_repair[past], {}
        repaired = repair >= 0 and data.life[repair] == data.life[self.row[first]]
        since = first + int(np.searchsorted(self.row[first:past], repair, side="right")) if repaired else first
        begun = data.age[repair] if repaired else 0.0
        for cut in shares:
            stop = since + int(np.searchsorted(self.age[since:past], begun + cut * (end - begun), side="right"))
            ages, progress, row = self.age[since:stop], self.progress[since:stop], int(self.row[stop - 1])
            if stop == since or row in cuts or ages[-1] >= end:
                continue
            if ages[0] == ages[-1] and from_new and data.age_known[row] and not repaired:
                ages, progress = np.append(0.0, ages), np.append(0.0, progress)
            if ages[0] < ages[-1]:
                cuts[row] = (cut, row, end - ages[-1], _by_line(ages, progress, target))
        return list(cuts.values())


def _by_line(ages: Array, progress: Array, target: float) -> float:
    """If the line is past the target already, its slope goes on from the last reading."""
    centred = ages - ages.mean()
    if (slope := centred @ progress / (centred @ centred)) <= 0:
        return np.inf
    now = progress.mean() + slope * centred[-1]
    return float((target - (now if now < target else progress[-1])) / slope)
