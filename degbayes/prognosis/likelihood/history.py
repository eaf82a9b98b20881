"""Readings laid out for the filters: where each step starts, and what drives the clock over it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.data.levels import Levels
from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import records
from degbayes.prognosis.filters import layout
from degbayes.system.effects.repair import virtual_age
from degbayes.system.effects.sped_age import equivalent_start_ages, stress_changes
from degbayes.system.system import System

AGE, WAIT, REPAIRS, STRESSES = range(4)
"""The columns of `History.drivers`. Each stress has one, from STRESSES on, and then each column of groups."""


@dataclass(frozen=True, eq=False)
class History:
    """It depends on which effects a system has, but not on their values."""

    steps: Steps
    mode: Array
    drivers: Array
    """For each step: its starting age, its wait, the repairs before it, each stress's covariate, and its `levels`."""
    levels: Mapping[str, Levels] = field(default_factory=dict)
    """For each column of groups."""
    accumulates: bool = False
    """Whether a step's clock depends on the stresses before it, which its `drivers` do not hold."""

    @classmethod
    def of(cls, system: System, data: Readings, fitted: bool = False) -> Self:
        """If every new unit shows exactly the origin, that was entered and not measured, so it is passed over.

        Where a life has no other reading it stays, but is not `fitted`. Outside a fit, each life after age 0 is judged
        by itself.
        """
        repair, noisy = system.repair, bool(np.any(system.measurement_sd))
        system.check_readings(data)
        plain = Steps.of(data, system.typical_origin if system.anchored else None, system.direction)
        has_life = not fitted and system.threshold is not None and system.process.has_signal
        new = plain.just_installed(0.01 * float(np.median(system.rough_life)) if has_life else 0.0)
        if entered := new.any() and not (plain.gain[new].any() or system.bands):
            plain = plain.without(new & (plain.wait[new].any() or not system.reads_exactly))
        elif not (fitted or system.bands):
            plain = plain.without(new & plain.first & (plain.wait > 0) & (plain.gain == 0))
        steps = plain.apart_from_repairs(repair.hides_level, repair.changes_speed)
        # Where the gauge is exact, a reading with no wait before it shows the start. So does one just after a repair.
        at_origin = steps.first & (noisy | (abs(steps.gain) < system.resolution / 2))
        if system.bands:
            at_origin = steps.first & (steps.level < system.resolution)
        if system.origins_differ:  # Levels at age 0 then teach only their spread, unless other lives depend on that.
            at_origin = steps.first & (noisy or steps.has_unseen_start)
        free = np.isnan(steps.before) | ((steps.wait == 0) & ~at_origin & ~(noisy & data.repeated[steps.row]))
        free |= steps.first & (steps.wait == 0) & (entered and fitted)
        mode = np.where(free, layout.FROM_READING, np.where(steps.first, layout.FROM_ORIGIN, layout.FROM_LAST))
        # Exact readings on both sides of a repair show its effect outright, and leave nothing to infer from the rest.
        follows = (steps.mended == 1) & ~steps.split & ~steps.first & (noisy or not steps.shows_repair.any())
        follows &= not repair.varies
        if repair.reset is not None:
            mode[follows & (noisy | (steps.wait > 0))] = layout.FROM_RESET
        elif repair.efficiency is not None and system.reads_exactly:
            mode[follows & (steps.wait > 0)] = layout.FROM_SHARE
        return cls.with_modes(system, steps, mode)

    @classmethod
    def with_modes(cls, system: System, steps: Steps, mode: Array) -> Self:
        age = steps.start_age * (not system.process.stationary)
        covariates = [stress.covariates(steps, name) for name, stress in system.stress.items()]
        drivers = np.column_stack([age, steps.wait, steps.repairs * system.repair.changes_speed, *covariates])
        accumulates = (system.process.speeds_time or system.repair.keeps_age) and stress_changes(
            system.stress, steps.data
        )
        levels = {column: Levels.of(steps.data, column) for column in system.groups}
        return cls(steps, mode, drivers, accumulates=accumulates).grouped(levels)

    @property
    def conditions(self) -> Array:
        """The `drivers` without the levels."""
        return self.drivers[:, : self.drivers.shape[1] - len(self.levels)]

    def grouped(self, levels: Mapping[str, Levels]) -> Self:
        """With these groups in place of its own."""
        if not (levels or self.levels):
            return self
        indices = (column.of_unit[self.steps.unit] for column in levels.values())
        return replace(self, drivers=np.column_stack([self.conditions, *indices]), levels=levels)

    def take(self, kept: Array) -> Self:
        """Whole lives, or their beginnings."""
        return replace(self, steps=self.steps.take(kept), mode=self.mode[kept], drivers=self.drivers[kept])

    @property
    def empty(self) -> Self:
        return self.take(np.zeros(0, dtype=int))

    def until(self, wait: Array) -> Self:
        """The same steps, cut short or drawn out to these waits."""
        drivers = np.column_stack([self.drivers[:, AGE], wait, self.drivers[:, REPAIRS:]])
        return replace(self, steps=replace(self.steps, wait=wait), drivers=drivers)

    @property
    def from_new(self) -> Array:
        return self.mode == layout.FROM_ORIGIN

    @cached_property
    def edges(self) -> Array:
        """Where each life's steps begin, and the last one's end."""
        return np.append(self.steps.firsts, len(self.mode))

    @property
    def lasts(self) -> Array:
        """Each life's last step."""
        return self.edges[1:] - 1

    @cached_property
    def unit(self) -> Array:
        """Of each life."""
        return self.steps.data.unit[self.steps.row[self.edges[:-1]]]

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return (self.drivers, np.arange(len(self.mode))) if self.accumulates else distinct_rows(self.drivers)

    @cached_property
    def table(self) -> Array:
        steps = self.steps
        with np.errstate(invalid="ignore", divide="ignore"):
            gains = {"wait": steps.wait, "level": steps.level, "repairs": steps.mended, "log_gain": np.log(steps.gain)}
        return records(layout.STEP, len(self.mode), mode=self.mode, group=self._distinct[1], **gains)

    @cached_property
    def distinct_lives(self) -> tuple[Self, Any]:
        """One of each set of lives whose steps are the same, and each life's index among those."""
        steps = distinct_rows(np.column_stack([self.mode, self._distinct[1], self.steps.level]))[1]
        life = pd.factorize(np.array([own.tobytes() for own in np.split(steps, self.edges[1:-1])], dtype=object))[0]
        return self.take(np.repeat(np.diff(np.maximum.accumulate(life), prepend=-1) > 0, np.diff(self.edges))), life

    @property
    def distinct_drivers(self) -> Array:
        """One row of `drivers` for each group of equal steps."""
        return self._distinct[0]

    @property
    def groups(self) -> int:
        return len(self.distinct_drivers)

    def timing(self, system: System) -> tuple[Array, Array, Array]:
        """The age, wait and speed of a typical unit, which broadcast to (group of equal steps, draw).

        The speed holds each repair's mean factor, and that of the unit's group wherever the system has it.
        """
        age, wait, repairs, *covariates = self.distinct_drivers.T[..., None]
        log_speed = repairs * np.log(system.repair.factor) if repairs.any() else 0.0
        for column, levels in reversed(list(self.levels.items())):
            used, level = np.unique(covariates.pop()[:, 0].astype(int), return_inverse=True)
            if (group := system.groups.get(column)) and group.levels:
                shared = group.of_levels([levels.names[at] for at in used])
                log_speed = log_speed + np.nan_to_num(np.log(shared))[level]
        for stress, values in zip(system.stress.values(), covariates, strict=True):
            log_speed = log_speed + stress.log_speed(values)
        if self.accumulates and len(age):
            age = equivalent_start_ages(system.stress, self.steps)
        if not system.process.has_signal:
            age = virtual_age(system.repair.age_kept, age, wait)
        return age, wait, np.exp(np.clip(log_speed, -300, 300))

    def group_clocks(self, system: System) -> Array:
        """(group of equal steps, draw): the clock steps of that unit."""
        age, wait, speed = self.timing(system)
        clock = system.process.step(age, wait, speed)
        return np.broadcast_to(np.where(wait > 0, clock, 0.0), (self.groups, system.draws))

    def step_timing(self, system: System) -> tuple[Array, ...]:
        """The same as `timing`, for each step."""
        return tuple(part[self._distinct[1]] for part in np.broadcast_arrays(*self.timing(system)))

    def clocks(self, system: System, speed: Draws = 1.0) -> Array:
        """(step, draw): the clock steps of a unit with this `speed`."""
        if not system.process.speeds_time:
            return self.group_clocks(system)[self._distinct[1]] * speed
        age, wait, pace = self.step_timing(system)
        return np.where(wait > 0, system.process.step(age, wait, pace * speed), 0.0)


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows, and each row's index among them. Hashing takes linear time, unlike NumPy's sort."""
    group = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        codes, values = pd.factorize(column)
        group = pd.factorize(group * len(values) + codes)[0]
    first = np.zeros(group.max(initial=-1) + 1, dtype=np.int64)
    first[group] = np.arange(len(table))
    return table[first], group


def run_starts(opens: Array) -> Array:
    """For each entry, the index of the latest one that `opens` a run."""
    return np.maximum.accumulate(np.where(opens, np.arange(len(opens)), 0))
