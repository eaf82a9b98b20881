"""Where a table lies in its grid: the sheet, the header, and what is only a title or a note."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from degbayes.data.tables import formulas, frames, margins, words
from degbayes.data.tables.cells import is_datum, is_plain, is_text
from degbayes.data.tables.files import archives, grids, workbooks
from degbayes.data.tables.table import Table, listed
from degbayes.errors import DegbayesError

_TOP = 100
_LARGE, _ENDS = 500_000, 2000  # In bytes.


def from_frame(frame: pd.DataFrame, decimal: str | None) -> Table:
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    cells = frame.reset_index(drop=not named)
    header, notes = [str(name).strip() for name in cells.columns], list[str]()
    columns = [frames.plain(column, notes) for _, column in cells.items()]
    return _named(columns, header, Table(cells, cells.index.to_series(), "the DataFrame", notes, decimal))


def from_file(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None, stated: Mapping[str, str]
) -> Table:
    notes: list[str] = []
    content = archives.content_of(path, notes)
    table = _clean(content, path, stated) if len(content) > _LARGE and not (sheet or encoding or decimal) else None
    table = table or _from_bytes(content, path, sheet, encoding, decimal, stated)
    table.notes[:0] = notes
    return table


def _clean(content: bytes, path: Path, stated: Mapping[str, str]) -> Table | None:
    """If a large file's two ends need no guess, its times and values are parsed as numbers straight away."""
    if b"\0" in content or content.count(b"\n", 0, _ENDS) < 3 or (b"#" in content and re.search(rb"#\D", content)):
        return None
    ends = content[: content.rfind(b"\n", 0, _ENDS)] + content[content.find(b"\n", len(content) - _ENDS) :]
    try:
        sample = _from_bytes(ends, path, None, None, None, stated)
    except DegbayesError:
        return None
    header = list(sample.cells.columns)
    if sample.notes or sample.lines.iloc[0] != 1 or sample.cells.index[0] != 2 or b"'" in ends or b"=" in ends:
        return None
    numeric = [
        name
        for name in header
        if name != stated.get("unit")
        and (name in (stated.get("time"), stated.get("value")) or words.role(name) in ("time", "value"))
        and is_plain(sample.cells[name])
    ]
    if not words.named("value", numeric) and stated.get("value") not in numeric:
        return None
    if (cells := grids.typed(content, header, numeric, path)) is None:
        return None
    if any(mark in content for mark in (b" ", b"\t", b"\xa0")):
        cells = cells.assign(**{name: cells[name].str.strip() for name in header if name not in numeric})
    return Table(cells, cells.index.to_series(), str(path), [], None, sample.continental, places=sample.places)


def _from_bytes(
    content: bytes, path: Path, sheet: str | None, encoding: str | None, decimal: str | None, stated: Mapping[str, str]
) -> Table:
    notes: list[str] = []
    if content.startswith(workbooks.MARKS):
        loaded = workbooks.load(content, path, sheet, notes)
    elif sheet is not None:
        raise DegbayesError(f'{path}: there is no sheet "{sheet}". It is not a workbook, so remove sheet.')
    else:
        loaded = grids.load(content, path, encoding, notes)
    grid, name, separator = loaded.grid.apply(_trimmed), loaded.name, loaded.separator
    filled = (grid != "").sum(axis=1)
    grid, source = grid[filled > 0] if not filled.all() else grid, f'{path}, sheet "{name}"' if name else str(path)
    continental = "surely" if separator == ";" else "perhaps" * bool(separator)
    table = Table(grid, grid.index.to_series(), source, notes, decimal, continental, loaded.exact)
    comments = margins.comments(grid, separator)
    if comments.all():
        raise DegbayesError(f"{source}: there are no rows. Add a header, and a row for each reading.")
    at, header = _header(grid, comments, stated.values(), separator)
    if at:
        notes.append(f"The lines above the table were left out: {listed(grid.index[:at])}.")
    table.cells = grid.iloc[at + 1 :]
    if is_datum(header[0]) and all(is_datum(cell) or words.is_status(cell) for cell in header if cell):
        header, table.cells = [""] * len(header), grid.iloc[at:]
    table.leave_out(comments[len(grid) - len(table.cells) :], "Comments")
    margins.leave_out(table, header)
    formulas.refuse_errors(table, header, stated)
    if separator == ",":
        _refuse_spilt_numbers(table, header)
    return _named([column for _, column in table.cells.items()], header, table)


def _trimmed(column: pd.Series) -> pd.Series:
    """Also without the marks that make a spreadsheet keep a cell as text."""
    column = column.str.strip()
    if column.head(_TOP).str.contains("^['=\u200b\ufeff]|\u200b").any():
        return column.str.replace("^=\"(.*)\"$|^'(\\d.*)$|^'(.*)'$|[\u200b\ufeff]", r"\1\2\3", regex=True)
    return column


def _header(
    grid: pd.DataFrame, comments: NDArray[np.bool_], stated: Collection[str], separator: str
) -> tuple[int, list[str]]:
    """The header's place and its cells. A comment is the header only if the table has no other, and it fits."""
    places = np.flatnonzero(~comments)[:_TOP]
    top = grid.iloc[places].to_numpy().tolist()
    at = _header_row(top, stated)
    row, below = top[at], top[at + 1 :]
    labelled = not row[0] or (words.role_of(row[0])[1] > 1 and all(other[0] != row[0] for other in below))
    if comments.any() and any(map(is_datum, row)) and not labelled:
        widths = [max(k for k, cell in enumerate(cells) if cell) + 1 for cells in top[at:]]
        fitting = []
        for place in np.flatnonzero(comments[: places[at]])[::-1][:_TOP]:
            first, *rest = grid.iloc[place].tolist()
            names = [first if first in stated else first.lstrip("# "), *rest]
            if not names[0]:  # Between spaces, the mark is a cell: a column's name, or one cell too many.
                names = [*rest, ""] if separator == " " and sum(map(bool, rest)) >= max(widths) else [first, *rest]
            count = sum(map(bool, names))
            if count >= max(widths) and all(names[:count]) and _are_names(names[:count], count == max(widths), stated):
                fitting.append((int(place), names))
        if fitting:
            return max(fitting, key=lambda header: _count_roles(header[1]))
    return int(places[at]), row


def _are_names(cells: list[str], fits: bool, stated: Collection[str]) -> bool:
    """Whether a comment's cells read as the names of columns, and not as a sentence."""
    lengths = [len(re.sub(r"\(.*\)|\[.*\]", "", cell).split()) for cell in cells]
    if any(cell in stated for cell in cells):
        return True
    if max(lengths) > 3 or any(re.search(r": |:$|=", cell) for cell in cells):
        return False
    named = _count_roles(cells) >= min(len(cells), 2)
    return (named or max(lengths) == 1) if fits else (named and all(map(words.role, cells)))


def _count_roles(cells: list[str], stated: Collection[str] = ()) -> int:
    """How many different ones a row names."""
    return len({cell if cell in stated else words.role(cell) for cell in cells} - {""})


def _header_row(top: list[list[str]], stated: Collection[str]) -> int:
    """The row that names the most roles, above the data. Failing that, the first that is nearly full."""
    counts = [sum(map(bool, row)) for row in top]
    usual = float(np.median(counts[len(counts) // 2 :]))
    full = next(at for at, count in enumerate(counts) if count >= min(max(0.75 * usual, 2), max(counts)))
    named = [0 if any(map(is_datum, row)) else _count_roles(row, stated) for row in top[: full + 12]]
    return int(np.argmax(named)) if max(named) > 1 else full


def _refuse_spilt_numbers(table: Table, header: list[str]) -> None:
    last = max((at for at, name in enumerate(header) if name), default=len(header) - 1)
    for _, column in table.cells.iloc[:, last + 1 :].items():
        if (spilt := column.str.fullmatch(r"\d+(\.\d+)?")).any():
            raise DegbayesError(
                f"{table.source}, row {spilt.idxmax()}: it has more cells than the header. If commas mark decimals or "
                "thousands there, quote those cells, or separate the cells by semicolons."
            )


def _named(columns: list[pd.Series], header: list[str], table: Table) -> Table:
    """A column with no name is called by its place. Two names that take turns are numbered, as pairs."""
    if len(names := list(filter(None, header))) > 2 and names[0] != names[1] and names == names[:2] * (len(names) // 2):
        header = [name and f"{name} {header[: at + 1].count(name)}" for at, name in enumerate(header)]
    by_name, filled = {}, np.zeros(len(table.cells), dtype=bool)
    for at, (name, column) in enumerate(zip(header, columns, strict=True)):
        present = (column != "" if is_text(column) else column.notna()).to_numpy()
        if not (name or present.any()):
            continue
        if name in by_name:
            raise DegbayesError(f'{table.source}: two columns are named "{name}". Give each column a name of its own.')
        by_name[tidy := " ".join(name.split()) or f"column {at + 1}"] = column
        table.places[tidy] = at + 1
        filled |= present
    if not filled.any():
        raise DegbayesError(f"{table.source}: there are no rows under the header. Add a row for each reading.")
    table.cells = pd.DataFrame(by_name) if filled.all() else pd.DataFrame(by_name)[filled]
    return table
