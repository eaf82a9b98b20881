"""What is said of the columns that have no role in reading a table."""

from collections.abc import Collection
from dataclasses import replace

from degbayes.data.readings import Readings
from degbayes.data.tables.table import quoted

_USABLE = "These columns are left out, unless the study names them as an origin, a threshold, a group or a stress: "


def told(data: Readings, spare: list[str]) -> Readings:
    """With these columns named in the notes, and at the end of the summary."""
    usable = [name for name in spare if name in data.columns or name in data.traits]
    unused = [name for name in spare if name not in usable]
    notes = [f"These columns hold no numbers and were not used: {quoted(unused)}."] * bool(unused) + _notes(usable)
    left = f"; left out: {quoted(unused, 5)}" * bool(unused) + _clause(usable)
    return replace(data, summary=f"{data.summary.removesuffix('.')}{left}.", notes=(*data.notes, *notes))


def in_use(data: Readings, named: Collection[str]) -> Readings:
    """No longer saying that the `named` columns are left out."""
    notes, summary = list[str](), data.summary
    for note in data.notes:
        usable = note.removeprefix(_USABLE)[1:-2].split('", "')
        if _notes(usable) != [note]:
            notes.append(note)
            continue
        left = [name for name in usable if name not in named]
        notes, summary = notes + _notes(left), summary.replace(f"{_clause(usable)}.", f"{_clause(left)}.")
    return replace(data, summary=summary, notes=tuple(notes))


def _notes(usable: list[str]) -> list[str]:
    return [f"{_USABLE}{quoted(usable)}."] * bool(usable)


def _clause(usable: list[str]) -> str:
    return f"; left out unless the study names them: {quoted(usable, 5)}" * bool(usable)
