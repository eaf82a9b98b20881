"""A table with named columns, and the row numbers that its owner sees."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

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

    def leave_out(self, rows: pd.Series, what: str) -> None:
        if rows.any():
            self.notes.append(f"{what} were left out: {listed(self.lines[rows.index[rows]].tolist())}.")
            self.cells = self.cells[~rows]


def quoted(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(f'"{name}"' for name in names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def listed(lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:5]))
    return f"row{'s' * (len(lines) > 1)} {shown}" + f" and {len(lines) - 5:,} more" * (len(lines) > 5)
