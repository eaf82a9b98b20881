"""A table with named columns, and the row numbers that its owner sees."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes.errors import DegbayesError


@dataclass(eq=False)
class Table:
    cells: pd.DataFrame
    """Each column holds text, numbers or dates. `lines` has each row's number in the source."""
    lines: pd.Series
    source: str
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    continental: str = ""
    """Whether points may be thousands marks: "surely" after semicolons, and "perhaps" in other text files."""
    exact: frozenset[str] = frozenset()
    """Texts such as 1.234 and 8:30:00 that a workbook held as numbers or durations, so that they need no guess."""
    aside: set[str] = field(default_factory=set)
    """Columns that are never guessed to be the unit, the time or the value, such as a nominal thickness."""
    places: dict[str, int] = field(default_factory=dict)
    """Each column's position in the source, counted from 1."""
    fused: tuple[str, ...] = ()
    """The signals and conditions that make a health index."""
    cause_column: str = ""
    """The one that is stated to hold the failures' modes."""

    def fault(self, rows: pd.Series, column: str, problem: str) -> DegbayesError:
        """The error for the first of the marked `rows`."""
        row = rows.idxmax()
        cell = self.cells.at[row, column]
        shown = "is empty" if pd.isna(cell) or cell == "" else f'holds "{str(cell)[:60]}"'
        return DegbayesError(f'{self.source}, row {self.lines[row]}: column "{column}" {shown}, {problem}')

    def refuse(self, rows: pd.Series, column: str, problem: str) -> None:
        """If any of the `rows` is marked."""
        if rows.any():
            raise self.fault(rows, column, problem)

    def listed(self, rows: pd.Series) -> str:
        """The marked ones, by their numbers in the source."""
        return listed(self.lines[rows.index[rows]])

    def note(self, rows: pd.Series, what: str) -> None:
        """Say that of the marked `rows`, if there are any."""
        if rows.any():
            self.notes.append(f"{what}: {self.listed(rows)}.")

    def leave_out(self, rows: ArrayLike, what: str) -> None:
        if (marked := pd.Series(rows, self.cells.index)).any():
            self.note(marked, f"{what} were left out")
            self.cells = self.cells[~marked]

    def fill_down(self, column: str, empty: pd.Series, what: str) -> None:
        if empty.any():
            self.cells[column] = self.cells[column].mask(empty).ffill()
            self.notes.append(f'Empty cells in column "{column}" were taken as the {what} above.')

    def stack(self, rows: pd.DataFrame, copies: int) -> None:
        """Become copies of these rows, one under the other, each with its number in the source."""
        self.lines = pd.Series(np.tile(self.lines[rows.index], copies))
        self.cells = pd.concat([rows] * copies, ignore_index=True)


def quoted(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(f'"{name}"' for name in names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def listed(lines: Collection[int]) -> str:
    shown = ", ".join(map(str, islice(lines, 5)))
    return f"row{'s' * (len(lines) > 1)} {shown}" + f" and {len(lines) - 5:,} more" * (len(lines) > 5)
