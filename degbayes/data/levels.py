"""The groups into which a column sorts the units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array


@dataclass(frozen=True, eq=False)
class Levels:
    names: tuple[str, ...]
    of_unit: Array
    """Each unit's index in `names`."""

    @classmethod
    def of(cls, data: Readings, column: str) -> Self:
        """In the order in which they first come. A unit whose cell is empty is a group of its own."""
        cells = zip(data.units, cells_of(data, column), strict=True)
        # A saved fit cannot hold a null character in a label.
        return cls.named([(cell or f"(blank: {unit})").replace("\0", "␀") for unit, cell in cells])

    @classmethod
    def named(cls, labels: Sequence[object] | Array) -> Self:
        of_unit, names = pd.factorize(np.asarray(labels, dtype=object))
        return cls(tuple(map(str, names)), of_unit)

    @classmethod
    def crossed(cls, columns: Iterable[Self]) -> Self:
        """The units that share a level of every column. Where the columns are nested, that is the finest one."""
        crossed, *others = columns
        for other in others:
            crossed = cls.named(crossed.of_unit * len(other.names) + other.of_unit)
        return crossed


def cells_of(data: Readings, column: str) -> Sequence[str]:
    """What the column says of each unit, as text."""
    if column in data.traits:
        return data.traits[column]
    if column not in data.columns:
        usable = [*data.traits, *data.columns]
        raise DegbayesError(
            f'{data.source}: the model has groups by "{column}", but no such column gives each unit one value. It may '
            "be missing, change within a unit, or be in use as the unit, time or value. "
            + (suggest(column, usable) if usable else "Add it, with the same value on all of a unit's rows.")
        )
    numbers = data.columns[column]
    first = pd.Series(numbers).groupby(data.unit).first().reindex(range(len(data.units))).to_numpy()
    for row in np.flatnonzero(~np.isnan(numbers) & (numbers != first[data.unit]))[:1]:
        raise DegbayesError(
            f'{data.place(row)} has {numbers[row]:.15g} for the group "{column}", but {first[data.unit[row]]:.15g} '
            "before. A unit stays in one group: correct the cell, or give the unit another name once it has moved."
        )
    return ["" if np.isnan(number) else f"{number + 0.0:.15g}" for number in first]
