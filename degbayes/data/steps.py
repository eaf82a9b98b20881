"""Readings as the steps that lead up to them, and where those steps start."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from degbayes.data.readings import REPAIR, RESET, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array


@dataclass(frozen=True, eq=False)
class Steps:
    """One entry for each reading. Levels are signed so that wear raises them."""

    data: Readings
    direction: float
    row: Array
    life: Array
    start_age: Array
    wait: Array
    level: Array
    before: Array
    """The reading before, or the origin, or NaN where a life starts from this reading."""
    repairs: Array
    """The number of repairs in this life before the reading."""
    split: Array
    """Whether a repair came part of the way through the step."""

    @classmethod
    def of(cls, data: Readings, origin: float | None, direction: float) -> "Steps":
        """Lives of known age start at `origin`, if there is one."""
        row = np.flatnonzero(np.isfinite(data.value))
        life, age, level = data.life[row], data.age[row], direction * data.value[row]
        first = np.diff(life, prepend=-1) != 0
        start = np.where(
            data.age_known[row] & (data.event[row - 1] != RESET),
            np.nan if origin is None else direction * origin,
            np.nan,
        )
        start_age = np.where(first, 0.0, np.roll(age, 1))
        repaired = np.cumsum(data.event == REPAIR) - (data.event == REPAIR)
        repairs = (repaired - repaired[np.searchsorted(data.life, data.life)])[row]
        before = np.where(first, start, np.roll(level, 1))
        if data.grades:  # A grade that improves shows unrecorded work, and nothing is modelled past the threshold.
            before[(level < before) | (before > 1)] = np.nan
        last = np.maximum.accumulate(np.where(np.isfinite(data.value), np.arange(len(data)), -1))
        unread = (data.event == REPAIR) & np.isnan(data.value)
        at_a_reading = (last >= 0) & (data.life == data.life[last]) & (data.age == data.age[last])
        inside = np.cumsum(unread & ~at_a_reading & (data.age > 0))
        split = np.diff(inside[row], prepend=0) > 0
        return cls(
            data, direction, row, life, start_age, age - start_age, level, before, repairs, split & (repairs > 0)
        )

    def take(self, kept: Array) -> "Steps":
        arrays = {field.name: getattr(self, field.name)[kept] for field in fields(self)[2:]}
        return Steps(self.data, self.direction, **arrays)

    def merged(self, other: "Steps") -> "Steps":
        """With other steps of the same data, in the order of the rows."""
        arrays = {field.name: np.append(vars(self)[field.name], vars(other)[field.name]) for field in fields(self)[2:]}
        return Steps(self.data, self.direction, **arrays).take(np.argsort(arrays["row"]))

    def just_installed(self, within: float = 0.0) -> Array:
        """Whether a reading came in a life of known age, `within` that age or before a tenth of a usual wait."""
        waits = self.wait[~self.first & (self.wait > 0)]
        within = max(within, 0.1 * float(np.median(waits))) if waits.size else within
        return self.age_known & (self.repairs == 0) & (self.end_age <= within)

    def without(self, opening: Array) -> "Steps":
        """Without these first readings, which show the origin. A life that has no other keeps them, with no wait."""
        alone = ~np.isin(self.life, self.life[~opening])
        follows = np.roll(opening, 1) & ~self.first
        start_age = np.where(alone, self.end_age, np.where(follows, 0.0, self.start_age))
        wait = np.where(alone | follows, self.end_age - start_age, self.wait)
        return replace(self, start_age=start_age, wait=wait).take(alone | ~opening)

    def apart_from_repairs(self, moves_level: bool, changes_speed: bool) -> "Steps":
        """With no `before` for the steps whose gain is not plain wear at one speed."""
        mixed = ((self.mended > 0) & moves_level) | (self.split & changes_speed)
        return replace(self, before=np.where(mixed, np.nan, self.before))

    @cached_property
    def mended(self) -> Array:
        """The number of repairs since the reading before."""
        return np.where(self.first, self.repairs, np.diff(self.repairs, prepend=0))

    @property
    def shows_repair(self) -> Array:
        """Whether the reading was taken just after one repair, and the one before it just before."""
        return (self.mended == 1) & (self.wait == 0) & ~self.first

    @cached_property
    def first(self) -> Array:
        """Whether each reading is the first of its life."""
        return np.diff(self.life, prepend=-1) != 0

    @property
    def last(self) -> Array:
        """Whether it is the last."""
        return np.roll(self.first, -1)

    @property
    def firsts(self) -> Array:
        """Where each life's steps begin."""
        return np.flatnonzero(self.first)

    @property
    def life_index(self) -> Array:
        """Each step's life, counted over these steps alone."""
        return np.cumsum(self.first) - 1

    @property
    def unit(self) -> Array:
        return self.data.unit[self.row]

    @property
    def age_known(self) -> Array:
        return self.data.age_known[self.row]

    @property
    def end_age(self) -> Array:
        return self.start_age + self.wait

    @cached_property
    def counted(self) -> Array:
        """The steps over which an exact gauge shows a gain."""
        return np.flatnonzero((self.wait > 0) & np.isfinite(self.before))

    @property
    def has_unseen_start(self) -> bool:
        """Whether some life of known age was not read when it was new."""
        data, seen = self.data, self.life[self.first & (self.wait == 0)]
        return bool((data.age_known & (data.age > 0) & ~np.isin(data.life, seen)).any())

    @property
    def gain(self) -> Array:
        return self.level - self.before

    @cached_property
    def rounding_sd(self) -> float:
        """Of the error in writing the readings to their smallest step, or else last digit. No gauge is finer."""
        gaps = np.diff(np.unique(self.level.round(12)))
        gaps = gaps[gaps > 1e-3 * np.median(gaps)] if gaps.size else gaps  # The others are one number, computed twice.
        finest = gaps.min(initial=np.inf)
        return float((finest if _are_whole(gaps / finest) else 10 ** np.floor(np.log10(finest) + 1e-6)) / np.sqrt(12))

    @property
    def repeating_sd(self) -> float:
        """The same for readings that repeat. Where they lie on no grid, their last digit cannot explain that, and the
        most common one stands for every level short of the next one shown."""
        levels, counts = np.unique(self.level[self.gain == 0], return_counts=True)
        apart = abs(self.level - levels[counts.argmax()])
        if _are_whole(apart / (self.rounding_sd * np.sqrt(12))):
            return self.rounding_sd
        return max(self.rounding_sd, float(apart[apart > self.rounding_sd].min() / np.sqrt(12)))

    def check_rising(self, process: str, rounded: bool) -> None:
        """Refuse readings that a monotone process and a gauge without noise cannot give."""
        at, gain = self.counted, self.gain[self.counted]
        if (gain >= 0 if rounded else gain > 0).all():
            return
        step = at[np.argmax(gain < 0) if (gain < 0).any() else np.argmax(gain == 0)]
        place = self.data.place(self.row[step])
        before, level = (self.data.as_read(self.row[step], self.direction * x[step]) for x in (self.before, self.level))
        rising = np.diff(self.data.as_read(self.row[step], np.array([0, self.direction])))[0] > 0
        onward, back = ("rises", "falls") if rising else ("falls", "rises")
        start = f"the origin, {before:g}," if self.first[step] else f"{before:g}"
        if self.mended[step]:
            raise DegbayesError(
                f"{place} {back} from {start} to {level:g} after a repair, but {process} only {onward}. Add a row with "
                "the level just after the repair, or give [model.repair] an efficiency, a reset or a shift."
            )
        if self.gain[step] == 0 and self.level[step] == self.before[np.searchsorted(self.life, self.life[step])]:
            raise DegbayesError(
                f"{place} stays at {level:g}, but {process} always {onward}. If units stay at the origin for a while "
                "before they wear, set onset = true. If the gauge is coarse, set resolution to its smallest step. "
                'If it is noisy, set measurement_sd = true. Or use process = "wiener".'
            )
        if self.gain[step] == 0:
            raise DegbayesError(
                f"{place} stays at {level:g}, but {process} always {onward}. If the gauge is coarse, set resolution "
                'to its smallest step. If it is noisy, set measurement_sd = true. Or use process = "wiener".'
            )
        raise DegbayesError(
            f"{place} {back} from {start} to {level:g}, but {process} only {onward}. If the gauge is noisy, set "
            'measurement_sd = true. If wear can recover, use process = "wiener". If the unit was renewed, '
            'give the row before it the event "replace", or set resets = "replace". If a reading is plainly '
            "wrong, correct it, or set outliers = true."
        )

    def check_ages(self, needed_by: str) -> None:
        for row in np.flatnonzero(~self.data.age_known)[:1]:
            raise unknown_age(self.data, row, needed_by)


def unknown_age(data: Readings, row: int, needed_by: str) -> DegbayesError:
    return DegbayesError(
        f"{data.place(row)} has no known age, which {needed_by} needs. Add an installed column with the date on which "
        "each unit was new, or set starts_new = true under [data] if each was new at its first row."
    )


def _are_whole(numbers: Array) -> bool:
    return np.allclose(numbers, np.round(numbers), rtol=0, atol=1e-3)
