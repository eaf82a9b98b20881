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
AS_FRACTIONS = "are shown as percentages, and were read as fractions"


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
        sheets = [_sheet(book.get_sheet_by_name(name, load_merged_cells=False), path) for name in names]
        sheet = _chosen(sheets, hidden if wanted is None else [], path, notes)
        notes += [f'Sheet "{wanted}" is hidden, and was read because it was named.'] * (wanted in hidden)
        notes += _percent_note(_percentages(archive, sheet.name) if archive else _xls_percentages(content, sheet.name))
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


def _sheet(source: Any, path: Path) -> Sheet:
    """A formula's error is kept as its text, such as #REF!, so that it cannot pass for an empty cell."""
    from python_calamine import CellError

    rows = source.to_python(skip_empty_area=False, preserve_errors=True)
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
        elif isinstance(cell, CellError):
            text = cell.value or "#ERROR!"
        else:
            text = cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
        return text

    grid = grid_of([list(map(text_of, row)) for row in rows], range(1, len(rows) + 1), path)
    return Sheet(grid, name=source.name, exact=frozenset(exact))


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


def _percent_note(cells: list[tuple[str, float]]) -> list[str]:
    columns = sorted({column for column, _ in cells})
    where = f" in column{'s' * (len(columns) > 1)} {', '.join(columns)}" * any(columns)
    value = next((value for _, value in cells if value), 0.0)
    return [
        f"Cells{where} {AS_FRACTIONS}: {100 * value:g}% is {value:g}. "
        "If they are the readings, give the threshold as a fraction too, such as 0.1 for 10%."
    ] * bool(cells)


def _percentages(archive: zipfile.ZipFile, sheet: str) -> list[tuple[str, float]]:
    """The column's letter and the value of each cell that is shown as a percentage. The reader gives no formats."""
    parts, found = archive.namelist(), []
    if "content.xml" in parts and b'"percentage"' in (content := archive.read("content.xml")):
        for table in ElementTree.fromstring(content).iterfind(".//{*}table"):
            if _attribute(table, "name") == sheet:
                cells = (cell for cell in table.iter() if _attribute(cell, "value-type") == "percentage")
                found = [("", float(_attribute(cell, "value") or 0)) for cell in cells]
    elif {"xl/styles.xml", "xl/workbook.xml"} <= set(parts) and (styles := _percent_styles(archive)):
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        key = next(_attribute(entry, "id") for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        for _, cell in ElementTree.iterparse(archive.open(target[1:] if target[0] == "/" else f"xl/{target}")):
            if cell.get("s") in styles and cell.get("t", "n") == "n" and (written := cell.findtext("{*}v")):
                found.append((cell.get("r", "").rstrip("0123456789"), float(written)))
            elif cell.tag.endswith("row"):
                cell.clear()
    return found


def _xls_percentages(content: bytes, sheet: str) -> list[tuple[str, float]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        on_demand=True,
        logfile=io.StringIO(),
        ignore_workbook_corruption=True,
    )
    codes = {key: entry.format_str or "" for key, entry in book.format_map.items()}
    styles = {style.xf_index for style in book.xf_list if _scales(codes.get(style.format_key, ""))}
    return [
        (xlrd.colname(at), cell.value)
        for row in (book.sheet_by_name(sheet).get_rows() if styles else [])
        for at, cell in enumerate(row)
        if cell.xf_index in styles and cell.ctype == xlrd.XL_CELL_NUMBER
    ]


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {"9": "0%", "10": "0.00%"} | {
        entry.get("numFmtId", ""): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    scaled = {key for key, code in codes.items() if _scales(code)}
    return {str(at) for at, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in scaled}


def _scales(code: str) -> bool:
    """Whether a number format shows a percentage. A quoted or escaped sign is only a label."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)


def _attribute(element: ElementTree.Element, name: str) -> str:
    """In whichever namespace."""
    return next((value for key, value in element.items() if key.endswith("}" + name)), "")
