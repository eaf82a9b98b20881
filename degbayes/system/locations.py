"""What stays when a unit is replaced: its place's own limits, and the speed of its groups."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from degbayes.data.limits import OwnLimits
from degbayes.data.readings import Readings
from degbayes.estimate import Array, Draws
from degbayes.numerics.draws import SHARED, resampled, unchecked
from degbayes.numerics.quadrature import lognormal_rule

MOST_CLASSES = 24
"""With more distinct locations than this, each draw sorts them into as many classes."""


class Location(NamedTuple):
    """A place, beside the typical one. Each field is a number or draws."""

    scale: Draws = 1.0
    """The typical distance from origin to threshold, over this place's. Wear in shares is multiplied by it."""
    speed: Draws = 1.0

    def take(self, draw: Array) -> "Location":
        return Location(*(part[draw] if isinstance(part, np.ndarray) else part for part in self))

    @classmethod
    def join(cls, locations: Sequence[Self], draw: Sequence[Array]) -> Self:
        """Each at its own draws, end to end."""
        if all(location is TYPICAL for location in locations):
            return locations[0]
        taken = [location.take(at) for location, at in zip(locations, draw, strict=True)]
        sizes = [len(at) for at in draw]
        return cls(*(np.concatenate(list(map(np.full, sizes, parts))) for parts in zip(*taken, strict=True)))


TYPICAL = Location()


class Classes(ABC):
    """The parts of a fleet that differ for good.

    A result for the fleet is worked out for *rows*, which run through the draws once for each class, and is then
    averaged over the classes within each draw.
    """

    column: Array

    @property
    @abstractmethod
    def weights(self) -> Array:
        """(class, draw)."""

    @property
    @abstractmethod
    def classes(self) -> int: ...

    @property
    @abstractmethod
    def method(self) -> str: ...

    def spread(self, values: Draws) -> Array:
        """From (..., draw) to (..., row)."""
        return np.tile(values * np.ones(len(self.column)), self.classes)

    def mean(self, values: Array, power: int = 1) -> Array:
        """From (..., row) to (..., draw). A `power` of 2 gives the variance of the mean of independent rows."""
        weight = self.weights**power
        return (np.where(weight > 0, values.reshape(*values.shape[:-1], *weight.shape), 0) * weight).sum(axis=-2)

    def median(self) -> Self:
        return unchecked(self, column=self.column[:1])


@dataclass(frozen=True, eq=False)
class Locations(Classes):
    """The places of a fleet's units, in classes. A new unit goes into one of them, and so do all that replace it."""

    limits: OwnLimits | None = field(metadata=SHARED)
    data: Readings | None = field(metadata=SHARED, repr=False)
    count: int
    """Of distinct locations in the `data`."""
    table: Array = field(metadata=SHARED, repr=False)
    """(scale, speed or weight; class; draw)."""
    column: Array = field(repr=False)
    """Each of the system's draws as a column of `table`."""

    @classmethod
    def of(cls, limits: OwnLimits | None, data: Readings | None, scale: Array, speed: Array, weight: Array) -> Self:
        """`speed` is (unit, draw), and the other two have an entry for each unit."""
        keys = np.column_stack([scale, speed[:, 0], speed[:, -1]])
        _, first, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        scale, speed, weight = scale[first, None], speed[first], np.bincount(alike, weight)[:, None] / weight.sum()
        table = np.stack(np.broadcast_arrays(scale, speed, weight))
        table = table if len(first) <= MOST_CLASSES else _classes(*table)
        return cls(limits, data, len(first), table, np.arange(speed.shape[1]))

    @classmethod
    def lognormal(cls, cv: Array) -> Self:
        """Places that differ only in speed."""
        speed, weight = lognormal_rule(cv, 10 / MOST_CLASSES, reach=5.0)
        return cls(None, None, 0, np.stack(np.broadcast_arrays(1.0, speed, weight[:, None])), np.arange(len(cv)))

    @property
    def weights(self) -> Array:
        return self.table[2][:, self.column]

    @property
    def classes(self) -> int:
        return self.table.shape[1]

    @property
    def method(self) -> str:
        if self.data is None:
            return f"{self.classes} speeds of the groups"
        return f"{self.classes} classes of the " * (self.classes < self.count) + f"{self.count:,} kinds of location"

    @property
    def rows(self) -> tuple[Array, Location]:
        """Each row's draw, and its location."""
        scale, speed, _ = self.table[:, :, self.column].reshape(3, -1)
        return np.tile(np.arange(len(self.column)), self.classes), Location(scale, speed)

    def sample(self, count: int) -> Array:
        """Rows, each repeated in proportion to its weight."""
        return resampled(self.weights.ravel(), count)

    def in_shares(self, data: Readings) -> Readings:
        return self.limits.in_shares(data) if self.limits else data


def _classes(scale: Array, speed: Array, weight: Array) -> Array:
    """Equal bands of the log rate at which a location uses up its distance. Each has its members' geometric means."""
    rate, size = np.log(scale * speed), scale.shape[1]
    band = (rate - rate.min(axis=0)) / (np.ptp(rate, axis=0) + 1e-9) * MOST_CLASSES
    cell = (band.astype(int) * size + np.arange(size)).ravel()
    total, *logs = (
        np.bincount(cell, (weight * part).ravel(), MOST_CLASSES * size).reshape(-1, size)
        for part in (1.0, np.log(scale), np.log(speed))
    )
    return np.stack([*np.exp(logs / np.maximum(total, 1e-300)), total])
