"""A text file as a grid of text, indexed by the row numbers that its owner sees."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from degbayes.data.tables.cells import is_datum
from degbayes.data.tables.files.encodings import decoded
from degbayes.data.tables.files.limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, within
from degbayes.errors import DegbayesError

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas", " ": "spaces"}
_MOST_BREAKS = 20  # In one row.


@dataclass(frozen=True)
class Sheet:
    """A text file has a `separator`. A workbook's sheet has a `name`, and `exact` cells as in a `Table`."""

    grid: pd.DataFrame
    separator: str = ""
    name: str = ""
    exact: frozenset[str] = frozenset()


def load(content: bytes, path: Path, encoding: str | None, notes: list[str]) -> Sheet:
    text = decoded(content, encoding, path, notes)
    if not text or text.isspace():
        raise DegbayesError(
            f"{path}: the file is empty. It needs a header such as unit,time,value and a row a reading."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a") if "\r" in text else text
    within(path, "rows", text.count("\n"), MOST_ROWS)
    try:
        if hint := re.match(r'"?sep=(.)"?.*', text):
            separator, text = hint[1], text[hint.end() :]
        else:
            separator = _separator(text[:2_000_000].split("\n", 3000)[:3000])
        grid = _parsed(text, separator, path)
    except csv.Error as error:
        raise DegbayesError(f"{path}: this is not a plain table ({error}). Save it as CSV or as .xlsx.") from None
    if separator != ",":
        notes.append(f"Cells are separated by {SEPARATORS.get(separator, separator)}.")
    return Sheet(grid, separator)


def _rows(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    lines = (line.strip() for line in lines) if separator == " " else lines
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(lines: list[str]) -> str:
    """The first that splits most lines alike. Commas come late, since they may be decimal marks."""
    filled, votes = [line for line in lines if line.strip()], {}
    uncommented = [line for line in filled if not re.match(r'\s*"?#(?!\d+[\t;|,])', line)]
    filled = (uncommented if len(uncommented) > 1 else filled)[:300]
    for mark in SEPARATORS:
        widths = Counter(width for line in filled if (width := len(next(_rows([line], mark)))) > 1)
        votes[mark] = widths.total() if mark != " " else max(widths.values(), default=0) / 2
    best = max(votes.values())
    return next(mark for mark, count in votes.items() if count >= 0.75 * best) if best > len(filled) / 4 else ","


def _parsed(text: str, separator: str, path: Path) -> pd.DataFrame:
    width = len(next(_rows([text[: text.find("\n") % (len(text) + 1)]], separator), []))
    within(path, "columns", width, MOST_COLUMNS)
    names = [str(at) for at in range(width)]
    if width > 1 and separator != " " and '"' not in text and "\n\n" not in text.rstrip():
        try:  # An even table, which is the usual one, reads many times faster this way.
            table = pyarrow.csv.read_csv(
                pa.py_buffer(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
            )
            return table.to_pandas().set_axis(pd.RangeIndex(1, table.num_rows + 1))
        except pa.ArrowInvalid:
            pass
    if "#" in text:  # A lone quote in a comment must not swallow the rows under it.
        text = re.sub(r"(?m)^# .*", lambda line: line[0].replace('"', "") if line[0].count('"') % 2 else line[0], text)
    lines = io.StringIO(text).readlines()
    reader, rows, done = _rows(lines, separator), {}, 0
    try:
        for row in reader:
            if reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], separator)
            rows[done := reader.line_num] = row
    except csv.Error:
        raise DegbayesError(
            f'{path}, row {done + 1}: a quote (") opens a cell there and is not closed, so the rows under it would be '
            "lost in that cell. Close the quote, or delete it."
        ) from None
    return grid_of(list(rows.values()), list(rows), path)


def _check_quotes(lines: list[str], separator: str) -> None:
    """One row's lines may hold a remark with line breaks, but no further rows that a stray quote has swallowed."""
    first, *later = _rows((line.replace('"', "") for line in lines), separator)
    if not any(map(any, later)):
        return
    list(_rows(lines, separator, strict=True))
    places = [at for at, cell in enumerate(first) if is_datum(cell.strip())]
    for row in later if places else []:
        cells = [row[at].strip() for at in places if at < len(row)]
        if len(row) > 1 and len(cells) == len(places) and any(cells) and all(map(is_datum, filter(None, cells))):
            raise csv.Error
    if len(later) > _MOST_BREAKS:
        raise csv.Error


def typed(content: bytes, header: list[str], numeric: list[str], path: Path) -> pd.DataFrame | None:
    """The rows under the header of a comma-separated file, if they are even and the `numeric` cells all are numbers."""
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=header, skip_rows=1),
            pyarrow.csv.ParseOptions(ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={name: pa.float64() if name in numeric else pa.large_string() for name in header},
                null_values=[],
            ),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in content and table.num_rows != content.count(b"\n", 0, -1):  # A quote has joined lines.
        return None
    within(path, "rows", table.num_rows, MOST_ROWS)
    return table.to_pandas(split_blocks=True).set_axis(pd.RangeIndex(2, table.num_rows + 2))


def grid_of(rows: list[list[str]], numbers: Any, path: Path) -> pd.DataFrame:
    width = max(map(len, rows), default=0)
    within(path, "columns", width, MOST_COLUMNS)
    within(path, "cells", width * len(rows), MOST_CELLS)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], index=numbers, dtype="str")
