"""The causes of failures: in a column of their own, or among the events."""

import difflib
import re
from collections.abc import Callable, Iterable

import numpy as np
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
_EVENTS = frozenset().union(*words.EVENTS, *words.STATUSES.values(), words.LEFT_CENSORED, words.INTERVAL_CENSORED)
_SPELT_OUT = sorted(word for word in _EVENTS if len(word) > 3)
_NO_CAUSE = words.STATUSES[FAILURE] | {"", "unknown", "not known", "unspecified", "undetermined", "unbekannt", "tbd"}
_WORKING = {"running", "censored", "suspended", "suspension", "survived", "in service", "in operation", "still running"}
_NO_FAILURE = words.NOT_CAUSES | {word for word in _EVENTS - words.STATUSES[FAILURE] if len(word) > 1} - {
    "left",
    "right",
}


def word_of(cell: object) -> str:
    if pd.isna(cell):
        return ""
    number = re.fullmatch(r"(-?\d+)(?:[.,]0*)?", str(cell))
    return number[1] if number else cells.event_word(str(cell))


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
    spelt = _by_cell(table.cells[name], word_of)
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
    named = _by_cell(table.cells[name], lambda cell: word_of(cell) not in {"0", *_NO_FAILURE, ""}).astype(bool)
    if (
        named.mean() < 0.5
        and not (named & named.groupby(contents.unit_of_rows(table, names)).shift(fill_value=False)).any()
    ):
        return name, named
    return name if "mode" in names or words.bare(name) != "mode" else None, marks


def of_rows(table: Table, name: str, event: pd.Series, marks: pd.Series | None = None) -> pd.Series:
    """Each failure's cause, in its first spelling, and "" elsewhere. A note lists them.

    `marks` are the rows that this column says are failures. By default, all that it gives a cause.
    """
    cause, failed = table.cells[name].reindex(event.index), event.isin((FAILURE, FAILED_AND_MENDED))
    spelt = _by_cell(cause, word_of)
    working = {word for word in spelt.unique() if word in _WORKING or nearest_event(word) in _WORKING}
    if (wrong := failed & spelt.isin(working)).any():
        raise table.fault(wrong, name, "but this unit failed. Give its cause, or leave the cell empty.")
    no_cause = _NO_CAUSE - {"f"} | words.LEFT_CENSORED - {"l"} | words.INTERVAL_CENSORED - {"i"} | {"0"}
    named = ~spelt.isin(no_cause | ({"f"} if spelt.str.len().max() > 1 else set()))
    marks = named & ~spelt.isin(_EVENTS | words.NO) if marks is None else marks.reindex(event.index)
    if (wrong := marks & ~failed & (event != NO_EVENT)).any():
        raise table.fault(
            wrong, name, "but this row is no failure. If the unit failed, say so. If not, empty the cell."
        )
    spellings = _by_cell(
        cause, lambda cell: word if (word := word_of(cell)).isdecimal() else " ".join(str(cell).split())
    )
    spellings = spellings.groupby(spellings.str.casefold()).transform("first").where(named & failed, "")
    if found := [text for text in spellings.unique() if text]:
        table.notes.append(f'Column "{name}" gives the causes of the failures: {quoted(found, 12)}.')
    return spellings.astype(object)


def are_letters(spelt: Iterable[str]) -> bool:
    """Whether causes are lettered, so that C or S may be one."""
    return any(len(word) == 1 and word.isalpha() and word not in _EVENTS | words.YES | words.NO for word in spelt)


def _by_cell(values: pd.Series, convert: Callable[[object], object]) -> pd.Series:
    """Each distinct cell is converted once."""
    at, distinct = pd.factorize(values, use_na_sentinel=False)
    return pd.Series(np.array(list(map(convert, distinct)), dtype=object)[at], values.index)
