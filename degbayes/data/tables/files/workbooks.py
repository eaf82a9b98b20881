"""A workbook's sheets as grids of text, with what the text alone would lose."""

import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from degbayes.data.tables.cells import is_datum
from degbayes.data.tables.files import limits
from degbayes.data.tables.files.grids import Sheet, grid_of
from degbayes.errors import DegbayesError, suggest

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of a workbook."""


def load(content: bytes, path: Path, wanted: str | None, notes: list[str]) -> Sheet:
    """The `wanted` sheet, or else the one visible sheet that holds a table."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive:
            _check_unpacked(archive, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        hidden = [sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible]
        if wanted is not None and wanted not in book.sheet_names:
            raise DegbayesError(f'{path}: there is no sheet "{wanted}". {suggest(wanted, book.sheet_names)}')
        names = [name for name in book.sheet_names if name not in hidden] if wanted is None else [wanted]
        sheets = [_sheet(name, book.get_sheet_by_name(name).to_python(skip_empty_area=False), path) for name in names]
        sheet = _chosen(sheets, hidden if wanted is None else [], path, notes)
        notes += [f'Sheet "{wanted}" is hidden, and was read because it was named.'] * (wanted in hidden)
        notes += _percentages(archive, sheet.name) if archive else []
    except BaseException as error:
        # Damage can surface as any error, or as a panic of the Rust reader, which is no Exception.
        damaged = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if isinstance(error, DegbayesError) or not damaged:
            raise
        raise DegbayesError(
            f"{path}: this workbook cannot be opened ({error}). It may be damaged. Save it again, with no password."
        ) from None
    return sheet


def _check_unpacked(archive: zipfile.ZipFile, path: Path) -> None:
    """Reading each part tests its checksum. One stray cell far away would make the reader fill in all up to it."""
    limits.within(path, "bytes once unpacked", sum(entry.file_size for entry in archive.infolist()), limits.MOST_BYTES)
    for name in archive.namelist():
        part = archive.read(name)
        if "worksheets/" in name and (places := re.findall(rb'<c r="([A-Z]{1,3})(\d{1,8})"[^>/]*>', part)):
            letters = {column for column, _ in places}
            width = max(sum((c - 64) * 26**k for k, c in enumerate(reversed(column))) for column in letters)
            limits.within(path, "cells, counting the empty ones", width * int(places[-1][1]), limits.MOST_CELLS)


def _sheet(name: str, rows: list[list[Any]], path: Path) -> Sheet:
    exact = set()

    def text_of(cell: Any) -> str:
        if isinstance(cell, float):
            text = str(int(cell)) if cell.is_integer() else repr(cell)
            if text[-4:-3] == ".":
                exact.add(text)
        elif isinstance(cell, datetime.timedelta):
            minutes, seconds = divmod(abs(cell.total_seconds()), 60)
            text = f"{'-' * (cell.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(
                ".000"
            )
            exact.add(text)
        elif isinstance(cell, str) and cell.startswith("PT"):  # An OpenDocument duration past a day.
            text = re.sub(r"^PT(\d+)H(\d\d)M([\d.]+)S$", r"\1:\2:\3", cell)
        else:
            text = cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
        return text

    grid = grid_of([list(map(text_of, row)) for row in rows], range(1, len(rows) + 1), path)
    return Sheet(grid, name=name, exact=frozenset(exact))


def _chosen(sheets: list[Sheet], hidden: list[str], path: Path, notes: list[str]) -> Sheet:
    unread = [f"Hidden sheets were not read: {', '.join(hidden)}."] * bool(hidden)
    notes += unread
    if len(sheets) == 1 and not hidden:
        return sheets[0]
    least = min(len(sheets), 2)
    full = [
        sheet
        for sheet in sheets
        if sheet.grid.size and (sheet.grid.head(100).map(is_datum).sum(axis=1) >= least).sum() >= least
    ]
    if len(full) != 1:
        names = ", ".join(sheet.name for sheet in full or sheets)
        question = f'{path}: which of the sheets {names} holds the data? Set sheet = "…" under [data].'
        raise DegbayesError(" ".join([question, *unread]))
    notes += [f'Sheet "{full[0].name}" was read, since no other holds a table of numbers.'] * (len(sheets) > 1)
    return full[0]


def _percentages(archive: zipfile.ZipFile, sheet: str) -> list[str]:
    """The note on cells that are shown as percentages. The reader gives their values, but not their formats."""
    parts, where, values = archive.namelist(), "", []
    if "content.xml" in parts and b'"percentage"' in (content := archive.read("content.xml")):
        for table in ElementTree.fromstring(content).iterfind(".//{*}table"):
            if _attribute(table, "name") == sheet:
                cells = (cell for cell in table.iter() if _attribute(cell, "value-type") == "percentage")
                values = [float(_attribute(cell, "value") or 0) for cell in cells]
    elif {"xl/styles.xml", "xl/workbook.xml"} <= set(parts) and (styles := _percent_styles(archive)):
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        key = next(_attribute(entry, "id") for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        columns = set()
        for _, cell in ElementTree.iterparse(archive.open(target[1:] if target[0] == "/" else f"xl/{target}")):
            if cell.get("s") in styles and cell.get("t", "n") == "n" and (written := cell.findtext("{*}v")):
                values.append(float(written))
                columns.add(cell.get("r", "").rstrip("0123456789"))
            elif cell.tag.endswith("row"):
                cell.clear()
        where = f" in column{'s' * (len(columns) > 1)} {', '.join(sorted(columns))}" * any(columns)
    value = next(filter(None, values), 0.0)
    return [
        f"Cells{where} are shown as percentages, and were read as fractions: {100 * value:g}% is {value:g}. "
        "If they are the readings, give the threshold as a fraction too, such as 0.1 for 10%."
    ] * bool(values)


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {"9": "0%", "10": "0.00%"} | {
        entry.get("numFmtId", ""): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    # A quoted or escaped sign is only a label, and does not scale the number.
    scaled = {key for key, code in codes.items() if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)}
    return {str(at) for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in scaled}


def _attribute(element: ElementTree.Element, name: str) -> str:
    """In whichever namespace."""
    return next((value for key, value in element.items() if key.endswith("}" + name)), "")
