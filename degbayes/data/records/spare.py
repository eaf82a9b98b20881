"""What is said of the columns that have no role in reading a table."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from degbayes.data.readings import Readings
from degbayes.data.tables.table import quoted

_USABLE = "These columns are left out, unless the study names them as an origin, a threshold, a group or a stress: "


def told(data: Readings, spare: list[str]) -> Readings:
    """With these columns named in the notes, and at the end of the summary."""
    usable = tuple(name for name in spare if name in data.columns or name in data.traits)
    unused = [name for name in spare if name not in usable]
    notes = [f"These columns hold no numbers and were not used: {quoted(unused)}."] * bool(unused) + [_note(usable)]
    summary = data.summary.removesuffix(".") + f"; left out: {quoted(unused, 5)}" * bool(unused) + _ending(usable)
    return replace(data, summary=summary, notes=(*data.notes, *filter(None, notes)), spare=(usable,))


def in_use(data: Readings, named: Collection[str]) -> Readings:
    """No longer saying that the `named` columns are left out."""
    spare = tuple(tuple(name for name in usable if name not in named) for usable in data.spare)
    notes, summary = data.notes, data.summary
    for before, after in zip(data.spare, spare, strict=True):
        notes = tuple(_note(after) if note == _note(before) else note for note in notes)
        summary = summary.replace(_ending(before), _ending(after))
    return replace(data, summary=summary, notes=tuple(filter(None, notes)), spare=spare)


def _note(usable: Sequence[str]) -> str:
    return f"{_USABLE}{quoted(usable)}." * bool(usable)


def _ending(usable: Sequence[str]) -> str:
    return f"; left out unless the study names them: {quoted(usable, 5)}" * bool(usable) + "."
