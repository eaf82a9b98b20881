"""Wide tables with several pairs of a time and a value: a pair for each unit, or a pair for each of a unit's visits."""

import re

import numpy as np
import pandas as pd

from degbayes.data.roles import contents, surveys
from degbayes.data.roles.lives import statuses
from degbayes.data.roles.naming import Roles, on_one_clock
from degbayes.data.tables import cells, durations, words
from degbayes.data.tables.table import Table

_TOKEN = re.compile(r"\d+|[A-Z]?[a-z]+|[^\W\d_a-z]+(?![a-z])")
_tokens = _TOKEN.findall
_STACK = " If several columns are times, each with its own readings, put them under each other, with a unit column."


def _without(name: str, tokens: list[str]) -> str:
    """The name as it was written, less those words."""
    for token in tokens:
        for at in [match for match in _TOKEN.finditer(name) if match[0] == token][-1:]:
            name = name[: at.start()] + name[at.end() :]
    return " ".join(re.sub(r"\(\W*\)|\[\W*\]", "", name).split()).strip("_.#:- ")


def _role(name: str) -> str:
    """Among pairs, a letter is enough."""
    return words.role(name) or "time" * ("t" in _tokens(name)) or "value" * ("y" in _tokens(name))


def _labels(names: list[str]) -> list[str]:
    """What tells names apart that have some words in common. Empty if they have none."""
    common = [token for token in _tokens(names[0]) if all(token in _tokens(name) for name in names)]
    labels = [_without(name, common).strip("()[] ") for name in names]
    return labels if common and len(set(labels)) == len(labels) else []


def lengthen(table: Table, given: dict[str, str]) -> Roles | None:
    """As `layouts.lengthen`, or None if the header shows no pairs."""
    header = contents.free(table, given)
    if given.keys() & {"time", "value", "event"} or len(header) < 4 or not (found := _find(table, header)):
        return None
    times, values, labels = found
    frame, rest = table.cells, [name for name in table.cells if name not in (*times, *values)]
    units = _units(table, given, rest)
    time = _without(times[0], _tokens(labels[0])) or "time"
    value = _without(values[0], _tokens(labels[0]))
    value = value if words.role(value) not in ("time", "unit") and value not in ("", time, *rest) else "value"
    doubtful = statuses.candidates(table, [*rest, *values]) or time in rest
    if doubtful or len(units) > 1 or not (frame[units[0]].is_unique if units else _run_down(table, times, rest)):
        raise contents.missing(table, "time", _STACK)
    table.stack(frame[rest], len(times))
    long = table.cells
    long[time], long[value] = (_stacked([frame[name] for name in part]) for part in (times, values))
    if not units:
        long["unit"] = pd.Series(np.repeat(labels, len(frame)), dtype="str").replace("", "0")
    table.cells = long[~(cells.blank(long[time]) & cells.blank(long[value]))]
    told = f'a pair of columns for each {"visit" if units else "unit"}, such as "{times[0]}" and "{values[0]}"'
    table.notes.append(f"The table was read with {told}.")
    names = {"unit": units[0] if units else "unit", "time": time, "value": value}
    if units and (installed := words.named("installed", rest)):
        names["installed"] = installed[0]
    return Roles(on_one_clock(table, names | given), told)


def _units(table: Table, given: dict[str, str], rest: list[str]) -> list[str]:
    """The columns among the `rest` that may name a unit for each row."""
    if "unit" in given:
        return [given["unit"]]
    units = list(surveys.location(table, given).values()) or [name for name in rest if _role(name) == "unit"]
    first = table.cells.columns[0]
    units = units or [name for name in rest[:1] if name == first and not contents.is_numeric(table, name)]
    return [name for name in units if table.cells[name].is_unique]


def _families(table: Table, header: list[str], labels: list[str]) -> list[list[str]]:
    """The sets of columns that have one stem, with each of the `labels`."""
    by_tokens, families = {tuple(sorted(_tokens(name))): name for name in header}, []
    for name in by_tokens.values():
        stem = _tokens(_without(name, _tokens(labels[0])))
        family = [by_tokens.get(tuple(sorted(stem + _tokens(label))), "") for label in labels]
        if family[0] == name and all(family) and _may_be_read(table, name):
            families.append(family)
    return families


def _find(table: Table, header: list[str]) -> tuple[list[str], list[str], list[str]] | None:
    """The columns of times, those of their values, and what each pair is called."""
    named = [name for name in header if _role(name) == "time"]
    times = named or [name for name in header if name == header[0] or contents.alike([header[0], name])]
    if not 1 < len(times) <= len(header) / 2 or not (labels := _labels(times)):
        return None
    families = _families(table, [name for name in header if name not in times], labels)
    worn = [family for family in families if _role(family[0]) == "value"]
    following = [header[at] for name in times if (at := header.index(name) + 1) < len(header)]
    if len({durations.unit_of(name) for name in times} - {""}) > 1 and not families:
        return None
    if len(worn) == 1 or (len(families) == 1 and (named or cells.is_dated(table.cells[times[0]]))):
        return times, (worn or families)[0], labels
    if families:
        raise contents.missing(table, "value", _STACK)
    if named and contents.alike(times) and len(set(following) - set(times)) == len(times) == len(header) / 2:
        return times, following, following
    return None


def _may_be_read(table: Table, name: str) -> bool:
    if role := _role(name):
        return role == "value" or (role == "unit" and contents.is_numeric(table, name))
    return contents.is_numeric(table, name) and not cells.is_dated(table.cells[name])


def _is_remark(table: Table, name: str) -> bool:
    column = table.cells[name]
    if cells.blank(column).all():
        return True
    return table.cells.columns[0] != name and not (
        _role(name) or column.is_unique or cells.as_numbers(table, name).count()
    )


def _run_down(table: Table, times: list[str], rest: list[str]) -> bool:
    """Whether each pair can be one unit's record: its times run one way, and no other column could name a unit."""
    for name in times:
        if (values := contents.numeric(table, name)) is None:
            return False
        values = values[~cells.blank(table.cells[name])].dropna()
        if not (values.is_unique and (values.is_monotonic_increasing or values.is_monotonic_decreasing)):
            return False
    return all(_is_remark(table, name) for name in rest)


def _stacked(columns: list[pd.Series]) -> pd.Series:
    if len({column.dtype for column in columns}) > 1:
        columns = list(map(cells.as_text, columns))
    return pd.concat(columns, ignore_index=True)
