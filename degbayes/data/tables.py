"""A text file or a DataFrame as a table of cells, with the row numbers that its owner sees."""

import codecs
import csv
import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from degbayes.errors import DegbayesError
from degbayes.files import read_bytes

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "vertical bars"}


@dataclass(frozen=True, eq=False)
class Table:
    cells: pd.DataFrame
    """Indexed by row number."""
    source: str
    notes: list[str] = field(default_factory=list)

    def fault(self, rows: pd.Series, column: str, problem: str) -> DegbayesError:
        """The error for the first of the marked `rows`."""
        line = rows.idxmax()
        cell = self.cells.at[line, column]
        shown = "is empty" if pd.isna(cell) or cell == "" else f'holds "{str(cell)[:60]}"'
        return DegbayesError(f'{self.source}, row {line}: column "{column}" {shown}, {problem}')


def from_frame(frame: pd.DataFrame) -> Table:
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    cells = frame.reset_index(drop=not named).rename(columns=lambda name: str(name).strip())
    return _tidied(cells, "the DataFrame", [])


def from_file(path: Path) -> Table:
    notes: list[str] = []
    text = _decoded(read_bytes(path), path, notes)
    body = text.lstrip("\r\n")
    skipped = len(text[: len(text) - len(body)].splitlines())
    if not body.strip():
        raise DegbayesError(
            f"{path}: the file is empty. It needs a header such as unit,time,value and a row a reading."
        )
    try:
        header = body[:100_000].splitlines()[0]
        separator = max(_SEPARATORS, key=lambda mark: len(next(csv.reader([header], delimiter=mark), [])))
        cells = pd.read_csv(
            io.StringIO(body), sep=separator, header=None, dtype=str, na_filter=False, skip_blank_lines=False
        )
    except (ValueError, csv.Error) as error:
        cause = str(error).strip().removeprefix("Error tokenizing data. C error: ")
        raise DegbayesError(
            f"{path}: this is not a plain table ({cause}). Put the header in the first row, give every row as many "
            "cells, and write decimals with a point."
        ) from None
    if separator != ",":
        notes.append(f"Cells are separated by {_SEPARATORS[separator]}.")
    cells.index += 1 + skipped
    cells.columns = [name.strip() for name in cells.iloc[0]]
    return _tidied(cells.iloc[1:], str(path), notes)


def _decoded(content: bytes, path: Path, notes: list[str]) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        notes.append("The file is not UTF-8, so it was read as Windows-1252. Check the units' names.")
    if "\0" in text:
        raise DegbayesError(f"{path}: this is not a text table. Save it as CSV (UTF-8).")
    return text


def _tidied(cells: pd.DataFrame, source: str, notes: list[str]) -> Table:
    columns = {}
    filled = np.zeros(len(cells), dtype=bool)
    for at, name in enumerate(cells.columns):
        column = cells.iloc[:, at]
        if column.dtype.kind not in "fiuM":
            column = column.astype("str").fillna("").str.strip()
        present = (column.notna() & (column != "")).to_numpy()
        if not (name or present.any()):
            continue
        if name in columns:
            raise DegbayesError(f'{source}: two columns are named "{name}". Give each column a name of its own.')
        columns[name or f"column {at + 1}"] = column
        filled |= present
    if not filled.any():
        raise DegbayesError(f"{source}: there are no rows under the header. Add a row for each reading.")
    return Table(pd.DataFrame(columns)[filled], source, notes)
