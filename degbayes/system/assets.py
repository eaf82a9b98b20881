"""Things that have several locations: each fails with its first, and is inspected and replaced whole."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.draws import SHARED, resampled
from degbayes.system.locations import MOST_CLASSES, Classes, Location


@dataclass(frozen=True, eq=False)
class Assets(Classes):
    """A fleet's assets, in classes. One stands for each class, and each of its locations is at a *place*."""

    names: tuple[str, ...]
    """Each unit's asset, in the data that these came from."""
    kinds: int
    """The number of assets that differ."""
    places: Array = field(metadata=SHARED, repr=False)
    """(scale or speed, place, draw)."""
    counts: Array = field(metadata=SHARED, repr=False)
    """(class, place): how many locations."""
    shares: Array = field(metadata=SHARED, repr=False)
    """Of the fleet's assets, for each class."""
    column: Array = field(repr=False)
    """Each of the system's draws as a column of `places`."""

    @classmethod
    def of(cls, names: tuple[str, ...], asset: Array, scale: Array, speed: Array, count: Array) -> Self:
        """The arrays have an entry for each location in service, and `speed` is (location, draw)."""
        keys = np.column_stack([scale, speed[:, 0], speed[:, -1]])
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        alike: dict[tuple[int, ...], int] = {}
        for rows in np.split(np.arange(len(asset)), np.flatnonzero(np.diff(asset)) + 1):
            kind = tuple(np.sort(np.repeat(place[rows], count[rows])).tolist())
            alike[kind] = alike.get(kind, 0) + 1
        # An asset is about as short-lived as its fastest locations, so that order makes an even sample a fair one.
        hazard = (scale[first] * speed[first].mean(axis=1)) ** 6
        kinds = sorted(alike, key=lambda kind: hazard[list(kind)].sum())
        weights = np.array([alike[kind] for kind in kinds])
        if len(kinds) > MOST_CLASSES:
            chosen, weights = np.unique(resampled(weights, MOST_CLASSES), return_counts=True)
            kinds = [kinds[at] for at in chosen]
        counts = np.array([np.bincount(kind, minlength=len(first)) for kind in kinds])
        used = first[counts.any(axis=0)]
        places = np.stack(np.broadcast_arrays(scale[used, None], speed[used]))
        column = np.arange(speed.shape[1])
        return cls(names, len(alike), places, counts[:, counts.any(axis=0)], weights / weights.sum(), column)

    @property
    def weights(self) -> Array:
        return self.shares[:, None] * np.ones(len(self.column))

    @property
    def classes(self) -> int:
        return len(self.shares)

    @property
    def method(self) -> str:
        sizes = self.counts.sum(axis=1)
        locations = f"{sizes.min()} to " * int(sizes.min() < sizes.max()) + f"{sizes.max()} locations"
        sample = f"a sample of {self.classes} of the " * (self.classes < self.kinds)
        return f"{sample}{self.kinds:,} kind{'s' * (self.kinds > 1)} of asset, with {locations}"

    def located(self, place: Array, draw: Array) -> Location:
        return Location(*self.places[:, place, self.column[draw]])

    @property
    def rows(self) -> tuple[Array, Location, Array]:
        """The draw and the location of each location of each row, and then how many each row has."""
        size, members = len(self.column), [np.repeat(np.arange(len(counts)), counts) for counts in self.counts]
        draw = np.concatenate([np.repeat(np.arange(size), len(places)) for places in members])
        place = np.concatenate([np.tile(places, size) for places in members])
        return draw, self.located(place, draw), np.repeat(self.counts.sum(axis=1), size)
