"""A text file or a workbook as grids of text, indexed by the row numbers that its owner sees."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from degbayes.errors import DegbayesError
from degbayes.files import read_bytes

MOST_BYTES = 500_000_000
"""Of a file, and of a workbook once unpacked."""
MOST_ROWS, MOST_COLUMNS, MOST_CELLS = 10_000_000, 20_000, 60_000_000

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas", " ": "spaces"}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def content_of(path: Path) -> bytes:
    return read_bytes(path, MOST_BYTES)


def load(content: bytes, path: Path, encoding: str | None, notes: list[str]) -> tuple[dict[str, pd.DataFrame], str]:
    """The grids by their sheets' names, and a text file's separator."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheets(content, path), ""
    text = _decoded(content, encoding, path, notes)
    if not text or text.isspace():
        raise DegbayesError(
            f"{path}: the file is empty. It needs a header such as unit,time,value and a row a reading."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a") if "\r" in text else text
    _within(path, "rows", text.count("\n"), MOST_ROWS)
    try:
        if hint := re.match(r'"?sep=(.)"?.*', text):
            separator, text = hint[1], text[hint.end() :]
        else:
            separator = _separator(text[:2_000_000].split("\n", 300)[:300])
        grid = _parsed(text, separator, path)
    except csv.Error as error:
        raise DegbayesError(
            f"{path}: this is not a plain table ({error}). Look for a quote that is not closed."
        ) from None
    if separator != ",":
        notes.append(f"Cells are separated by {SEPARATORS.get(separator, separator)}.")
    return {"": grid}, separator


def _within(path: Path, what: str, count: int, most: int) -> None:
    if count > most:
        raise DegbayesError(f"{path}: it holds {count:,} {what}, past the limit of {most:,}. Split it, or trim it.")


def _decoded(content: bytes, encoding: str | None, path: Path, notes: list[str]) -> str:
    guess = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not guess and 0 in content[:2] and content[:200].count(0) > len(content[:200]) / 4:
        guess = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(guess or "utf-8")
    except (UnicodeError, LookupError, TypeError):
        if encoding:
            raise DegbayesError(
                f'{path}: it cannot be read with encoding = "{encoding}". Try another, or remove it.'
            ) from None
        guess = _legacy_encoding(content[:200_000])
        text = content.decode(guess, errors="replace")
        notes.append(
            f"The file is not UTF-8, so it was read as {guess}. If names look wrong, set encoding under [data]."
        )
    if "\0" in text:
        raise DegbayesError(f"{path}: this is neither a text table nor a workbook. Save it as CSV or as .xlsx.")
    return text.removeprefix("\ufeff")


def _legacy_encoding(sample: bytes) -> str:
    """A few lone accents are too little for a detector, and are nearly always Western. Other scripts come in runs."""
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    found = from_bytes(
        sample, cp_isolation=["gb18030", "cp932", "cp949", "big5", "cp1251", "cp1253", "cp1250", "cp1252"]
    ).best()
    return found.encoding if found else "cp1252"


def _rows(lines: Any, separator: str) -> Any:
    spaced = separator == " "
    return csv.reader((line.strip() for line in lines) if spaced else lines, delimiter=separator, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """The first that splits most lines alike. Commas come late, since they may be decimal marks."""
    filled, votes = [line for line in lines if line.strip()], {}
    for mark in SEPARATORS:
        widths = Counter(len(row) for row in _rows(filled, mark) if len(row) > 1)
        votes[mark] = widths.total() if mark != " " else max(widths.values(), default=0) / 2
    best = max(votes.values())
    return next(mark for mark, count in votes.items() if count >= 0.75 * best) if best > len(filled) / 4 else ","


def _parsed(text: str, separator: str, path: Path) -> pd.DataFrame:
    width = len(next(_rows([text[: text.find("\n") % (len(text) + 1)]], separator), []))
    _within(path, "columns", width, MOST_COLUMNS)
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
    reader, rows = _rows(io.StringIO(text), separator), {}
    for row in reader:
        rows[reader.line_num] = row
        if len(rows) + 20 < reader.line_num and any(cell.count("\n") > 20 for cell in row):
            raise csv.Error(f"a cell runs over many lines, up to line {reader.line_num}")
    return _grid(list(rows.values()), list(rows), path)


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
    _within(path, "rows", table.num_rows, MOST_ROWS)
    return table.to_pandas(split_blocks=True).set_axis(pd.RangeIndex(2, table.num_rows + 2))


def _grid(rows: list[list[str]], numbers: Any, path: Path) -> pd.DataFrame:
    width = max(map(len, rows), default=0)
    _within(path, "columns", width, MOST_COLUMNS)
    _within(path, "cells", width * len(rows), MOST_CELLS)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], index=numbers, dtype="str")


def _sheets(content: bytes, path: Path) -> dict[str, pd.DataFrame]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked(zipfile.ZipFile(io.BytesIO(content)), path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        cells = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, OSError, EOFError, RuntimeError) as error:
        raise DegbayesError(
            f"{path}: this workbook cannot be opened ({error}). Save it again, with no password."
        ) from None
    return {
        name: _grid([list(map(_text, row)) for row in rows], range(1, len(rows) + 1), path)
        for name, rows in cells.items()
    }


def _check_unpacked(archive: zipfile.ZipFile, path: Path) -> None:
    """One stray cell far away would make the reader fill in everything up to it."""
    _within(path, "bytes once unpacked", sum(entry.file_size for entry in archive.infolist()), MOST_BYTES)
    for name in (name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")):
        found = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,8})"[^>/]*>', archive.read(name))
        letters = {column for column, _ in found}
        width = max((sum((c - 64) * 26**k for k, c in enumerate(reversed(column))) for column in letters), default=0)
        _within(path, "cells, counting the empty ones", width * int(found[-1][1]) if found else 0, MOST_CELLS)


def _text(cell: Any) -> str:
    if isinstance(cell, float):  # The extra digit keeps 1.234 from looking like thousands.
        text = repr(cell)
        return str(int(cell)) if cell.is_integer() else text + "0" * (text[-4:-3] == "." and "e" not in text)
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
