"""The bytes of a table, out of any archive that holds them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from degbayes.data.tables.files import limits
from degbayes.errors import DegbayesError
from degbayes.files import read_bytes

_OPENERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_WORKBOOK_PART = re.compile(r"xl/.*\.(xml|bin)|content\.xml|\[Content_Types\]\.xml")
_CLUTTER = re.compile(r"(?i)(^|/)(__MACOSX/|\.[^./]|~\$|thumbs\.db$|desktop\.ini$)|/$")
_NO_TABLE = re.compile(r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*$|\.(pdf|md|docx?|html?|png|jpe?g)$")
_MOST_LAYERS = 3


def content_of(path: Path, notes: list[str]) -> bytes:
    """An archive is known by its first bytes, whatever its name."""
    content = read_bytes(path, limits.MOST_BYTES)
    for _ in range(_MOST_LAYERS + 1):
        try:
            if (stream := _opened(content, path, notes)) is None:
                return content
            with stream:
                content = stream.read(limits.MOST_BYTES + 1)
        except _DAMAGE as error:
            raise DegbayesError(
                f"{path}: this archive or workbook is damaged or locked ({error}). "
                "Copy it or save it again, with no password."
            ) from None
        if len(content) > limits.MOST_BYTES:
            raise DegbayesError(
                f"{path}: once unpacked, it is past the limit of {limits.MOST_BYTES:,} bytes. Split it, or trim it."
            )
    raise DegbayesError(f"{path}: it holds archives within archives. Unpack it, and name the table.")


def _opened(content: bytes, path: Path, notes: list[str]) -> Any:
    """A stream of what the archive holds, or None if this is no archive."""
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return next((opener(io.BytesIO(content)) for mark, opener in _OPENERS.items() if re.match(mark, content)), None)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if any(map(_WORKBOOK_PART.fullmatch, archive.namelist())):
        return None
    files = [name for name in archive.namelist() if not _CLUTTER.search(name)]
    tables = [name for name in files if not _NO_TABLE.search(name)]
    if not tables:
        raise DegbayesError(f"{path}: this archive holds no table. Name a CSV file or a workbook.")
    if len(tables) > 1:
        names = ", ".join(map(repr, tables[:10])) + ", …" * (len(tables) > 10)
        raise DegbayesError(f"{path}: this archive holds several files: {names}. Unpack it, and name the one to read.")
    if len(files) > 1:
        notes.append(f"Of the files in the archive, only {tables[0]!r} was read.")
    return archive.open(tables[0])
