"""The causes of failures: in a column of their own, or among the events."""

import difflib
import re
from collections.abc import Container, Iterable

import pandas as pd

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, NO_EVENT
from degbayes.data.roles import contents
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table, quoted

_HEADERS = re.compile(
    r"(failure |fault |root |fail )?(mode|cause|mechanism)s?( code| id)?|(failure|fault) (type|reason|code)"
    r"|(mode|cause|type) of failure|reason for failure|ausfall(art|ursache)|fehlerart|ursache|causa"
    r"|(mode|cause) de (defaillance|panne)|(modo|causa) de (fallo|falla|falha)"
)
_EVENTS = frozenset().union(*words.EVENTS, *words.STATUSES.values(), words.INEXACT)
_SPELT_OUT = sorted(word for word in _EVENTS if len(word) > 3)
_UNKNOWN = {"", "0", "unknown", "not known", "unspecified", "undetermined", "unbekannt", "tbd"}
_NO_CAUSE = _UNKNOWN | (words.STATUSES[FAILURE] | words.INEXACT) - {"f", "l", "i"}
"""A single letter may be a cause."""
_WORKING = {"running", "censored", "suspended", "suspension", "survived", "in service", "in operation", "still running"}
_OTHER_EVENTS = _EVENTS - words.STATUSES[FAILURE] - {"left", "right"}
_NO_FAILURE = words.NOT_CAUSES | {word for word in _OTHER_EVENTS if len(word) > 1}


def word_of(cell: object) -> str:
    if pd.isna(cell):
        return ""
    number = re.fullmatch(r"(-?\d+)(?:[.,]0*)?", str(cell))
    return number[1] if number else cells.event_word(str(cell))


def says(table: Table, name: str, known: Container[str]) -> pd.Series:
    """The rows whose cell is one of those words."""
    return cells.converted(table.cells[name], lambda cell: word_of(cell) in known, bool)


def holds_causes(table: Table, name: str) -> bool:
    """By its header, or because the study says so."""
    return name == table.cause_column or bool(_HEADERS.fullmatch(words.bare(name)))


def column(table: Table, names: dict[str, str]) -> str | None:
    """The one that is stated, or else the first whose header says so."""
    filled = (name for name in contents.free(table, names) if not cells.blank(table.cells[name]).all())
    return names.get("mode") or next((name for name in filled if holds_causes(table, name)), None)


def nearest_event(word: str) -> str:
    """The event that it may be a slip for, if any."""
    return next(iter(difflib.get_close_matches(word, _SPELT_OUT, 1, 0.82)), "")


def may_be_cause(word: str) -> bool:
    """Of a word that is no event. It must not be a slip for one, nor hint at a unit that did not fail."""
    return not (nearest_event(word) or {word, *word.split()} & _NO_FAILURE or word.startswith(("in ", "under ")))


def among_events(table: Table, name: str, unit: pd.Series) -> pd.Series:
    """Among readings, the rows whose event is a cause. Unless that is stated, it must mostly end a unit's record."""
    spelt = cells.converted(table.cells[name], word_of)
    unknown = {word for word in spelt.unique() if words.event_of(word) is None}
    if name == table.cause_column:
        return spelt.isin({word for word in unknown if not nearest_event(word)})
    last = ~unit.duplicated(keep="last")
    ending = {word for word in unknown if last[spelt == word].mean() > 0.5 or set(word.split()) & words.FAILED}
    return spelt.isin({word for word in ending if len(word) > 2 and may_be_cause(word) and not word.isdecimal()})


def among_readings(table: Table, names: dict[str, str]) -> tuple[str | None, pd.Series]:
    """Their column, and the rows that it marks as failures. One that is mostly filled labels the units, and marks none.

    Under the bare header "mode" it is then how the unit was run.
    """
    marks = pd.Series(False, table.cells.index)
    if not (name := column(table, names)) or name == names.get("event"):
        return None, marks
    named = ~says(table, name, _NO_FAILURE | {"0", ""})
    if named.mean() < 0.5 and not contents.comes_twice_running(named, contents.unit_of_rows(table, names)):
        return name, named
    return name if "mode" in names or words.bare(name) != "mode" else None, marks


def of_rows(table: Table, name: str, event: pd.Series, marks: pd.Series | None = None) -> pd.Series:
    """Each failure's cause, in its first spelling, and "" elsewhere. A note lists them.

    `marks` are the rows that this column says are failures. By default, all that it gives a cause.
    """
    cause, failed = table.cells[name].reindex(event.index), event.isin((FAILURE, FAILED_AND_MENDED))
    spelt = cells.converted(cause, word_of)
    working = {word for word in spelt.unique() if word in _WORKING or nearest_event(word) in _WORKING}
    table.refuse(failed & spelt.isin(working), name, "but this unit failed. Give its cause, or leave the cell empty.")
    named = ~spelt.isin(_NO_CAUSE | ({"f"} if spelt.str.len().max() > 1 else set()))
    marks = named & ~spelt.isin(_EVENTS | words.NO) if marks is None else marks.reindex(event.index)
    table.refuse(
        marks & ~failed & (event != NO_EVENT),
        name,
        "but this row is no failure. If the unit failed, say so. If not, empty the cell.",
    )
    spellings = cells.converted(
        cause, lambda cell: word if (word := word_of(cell)).isdecimal() else " ".join(str(cell).split())
    )
    spellings = spellings.groupby(spellings.str.casefold()).transform("first").where(named & failed, "")
    if found := [text for text in spellings.unique() if text]:
        table.notes.append(f'Column "{name}" gives the causes of the failures: {quoted(found, 12)}.')
    return spellings.astype(object)


def are_letters(spelt: Iterable[str]) -> bool:
    """Whether causes are lettered, so that C or S may be one."""
    return any(len(word) == 1 and word.isalpha() and word not in _EVENTS | words.FLAGS for word in spelt)
