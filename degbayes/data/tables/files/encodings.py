"""From a file's bytes to its text."""

import re
from pathlib import Path

import chardet

from degbayes.errors import DegbayesError

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_WINDOWS = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "cp950", "gb18030")
_ASCII_LINES = re.compile(rb"[\r\n][\t-~]*(?:[\r\n]|\Z)")


def decoded(content: bytes, encoding: str | None, path: Path, notes: list[str]) -> str:
    name = encoding or _detected(content)
    try:
        text = content.decode(name)
    except (UnicodeError, LookupError):
        if encoding:
            raise DegbayesError(
                f'{path}: it cannot be read with encoding = "{encoding}". Try another, or remove it.'
            ) from None
        text = "\0"
    if "\0" in text:
        raise DegbayesError(
            f"{path}: this is neither a text table nor a workbook. Save it as CSV or as .xlsx, or set encoding."
        )
    if not encoding and name not in _UNICODE:
        notes.append(
            f"The file is not UTF-8, so it was read as {name}, which is a guess. "
            "If names look wrong, set encoding under [data]."
        )
    return text.removeprefix("\ufeff")


def _detected(content: bytes) -> str:
    """chardet scores only the first 16 kB, where rows of numbers would drown the few words, so it is not shown them."""
    words = _ASCII_LINES.sub(b"\n", content)
    guess = chardet.detect(words, max_bytes=len(words) + 1, include_encodings=_UNICODE + _WINDOWS, compat_names=False)
    return guess["encoding"] or "utf-8"
