"""Numbers in words, and sentences and tables for a terminal. Users' text is never read as markup or control codes."""

import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from rich.cells import cell_len

from degbayes.data.labels import Labels
from degbayes.display import figure

type Object = dict[str, Any]
"""A part of a command's JSON."""

type Lines = Iterator[str]

WIDTH = 100
_JOINERS = "\u200c\u200d"  # Persian and Indic names are spelt with them.


def printable(text: str) -> str:
    """With control and direction-changing characters spelt out."""
    return text if text.isprintable() else "".join(ascii(c)[1:-1] if is_control(c) else c for c in text)


def is_control(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cf", "Zl", "Zp", "Cs") and character not in _JOINERS


def command_line(*words: object) -> str:
    """Quoted for this system's shell."""
    return " ".join(map(_windows_quoted if sys.platform == "win32" else shlex.quote, map(str, words)))


def _windows_quoted(word: str) -> str:
    """Unlike `subprocess.list2cmdline`, this also shields the shell's own marks, such as & and a comma."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""') + '"'


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return printable(value)
    if value is None or np.isnan(value):
        return "-"
    return "infinite" if np.isinf(value) else figure(value)


def rough(value: float, digits: int = 3) -> str:
    """Few digits, since a reader would take more as a promise."""
    return "–" if np.isnan(value) else "never" if np.isinf(value) else figure(float(f"{value:.{digits}g}"))


def amount(value: float, money: str, show: Any = rough) -> str:
    return f"{show(value)} {money}".strip()


def period(result: Object) -> tuple[float, str]:
    """What a cost rate is multiplied by, and the words that follow it."""
    length, name = Labels(result["time_unit"]).period
    return length, f"per {printable(name)}"


def scaled(summary: Object, factor: float) -> Object:
    """An estimate in another unit."""
    return {part: factor * value for part, value in summary.items()}


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], left: Sequence[int] = (0,)) -> Lines:
    """Columns are set to the right, except those in `left`."""
    cells = [[as_text(value) for value in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = (
            cell + pad if at in left else pad + cell for at, (cell, pad) in enumerate(zip(row, pads, strict=True))
        )
        yield ("  " + "  ".join(padded)).rstrip()


def abridged(header: Sequence[str], rows: Sequence[Sequence[Any]], most: int, rest: str = "more") -> Lines:
    """A table of the first rows, and a count of the `rest`."""
    yield from table(header, rows[:most])
    yield from more_in_json(len(rows) - most, rest)


def more_in_json(count: int, rest: str = "more") -> Lines:
    if count > 0:
        yield f"  … and {count:,} {rest}; --json lists them all."


def say(sentence: str) -> str:
    return fill(printable(sentence), WIDTH, break_on_hyphens=False, break_long_words=False)


def band(estimate: Object, show: Any = as_text) -> str:
    return f"{show(estimate['low'])} to {show(estimate['high'])}" if estimate["low"] != estimate["high"] else ""


def band_of_mean(estimate: Object, show: Any = as_text) -> str:
    """The interval to print beside a mean, with the reason if the mean lies outside it."""
    mean, ends = estimate["mean"], band(estimate, show)
    if not ends or show(mean) == show(np.clip(mean, estimate["low"], estimate["high"])):
        return ends
    return f"{ends}; rare extreme cases pull the mean {'above' if mean > estimate['high'] else 'below'} this"


def with_band(estimate: Object, show: Any = as_text) -> str:
    return show(estimate["mean"]) + (f" (90%: {ends})" if (ends := band_of_mean(estimate, show)) else "")


def percent(share: float) -> str:
    """With enough decimals that a small chance does not read as none, or a large one as certain."""
    rarer = min(share, 1 - share)
    return f"{share:.{1 if not 5e-6 < rarer < 0.01 else 2 if rarer > 0.001 else 3}%}"


def whole_percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def chance(share: float) -> str:
    return "over 99%" if 0.99 < share <= 1 else "under 1%" if share < 0.01 else f"{share:.0%}"


def further_notes(result: Object) -> list[str]:
    """Without those that only repeat the line that says how the data were read."""

    def repeats(note: str) -> bool:
        column = re.fullmatch(r'Column (".*") was taken as the (\w+)\.', note)
        return bool(column and f"{column[2]} = {column[1]}" in (result.get("read_as") or ""))

    return [note for note in result["notes"] if not repeats(note)]
