"""Which columns are signals, and which are operating conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degbayes.data.roles import columns, contents
from degbayes.data.roles.naming import Roles
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table, quoted
from degbayes.errors import DegbayesError

INDEX = "Health index"
"""The column that stands for the readings until the signals are fused."""

type Columns = Sequence[str | int] | str | int


@dataclass(frozen=True)
class Sensors:
    signals: tuple[str, ...]
    conditions: tuple[str, ...]


def _as_list(key: str, stated: object) -> list[str | int]:
    """One column, or several."""
    several = list(stated) if isinstance(stated, list | tuple | range | pd.Index | np.ndarray) else [stated]
    return [columns.name_or_place(key, column) for column in several]


def stated(
    table: Table, names: Mapping[str, str], signals: Columns, conditions: Columns | None
) -> tuple[Roles, Sensors]:
    named = {"conditions": _named(table, "conditions", conditions)}
    is_all = isinstance(signals, str) and signals.lower() == "all"
    named["signals"] = [] if is_all else _named(table, "signals", signals)
    if not (is_all or named["signals"]):
        raise DegbayesError('signals is empty. List the columns, or set signals = "all".')
    taken = [*columns.stated_roles(table, names).values(), *named["conditions"], *named["signals"]]
    for name in (name for name in taken if taken.count(name) > 1):
        raise DegbayesError(f'{table.source}: column "{name}" is named twice. Give it one role.')
    roles = _roles(table, names, [*named["conditions"], *named["signals"]])
    sensors = Sensors(tuple(_all(table, roles.names) if is_all else named["signals"]), tuple(named["conditions"]))
    _parse(table, sensors)
    return roles, sensors


def matched(table: Table, names: Mapping[str, str], sensors: Sensors, places: Mapping[str, int]) -> Roles:
    """The columns take the names that an earlier table gave them: by name, or by place if either has no header."""
    wanted, header = (*sensors.signals, *sensors.conditions), table.cells.columns
    by_place = not _has_header(table.places) or not (_has_header(places) or set(wanted) & set(header))
    lowered = {name.lower(): name for name in header} | {name: name for name in header}
    at_place = {place: name for name, place in table.places.items()}
    here = {
        name: at_place.get(places[name]) if by_place else lowered.get(name, lowered.get(name.lower()))
        for name in wanted
    }
    given = columns.stated_roles(table, names)
    renamed = {column: name for name, column in here.items() if column and column not in given.values()}
    if by_place and any(column != name for column, name in renamed.items()):
        table.notes.append("The signals and conditions were matched to the fit's by their positions.")
    if by_place and max(at_place) != max(places.values()):
        table.notes.append(
            f"This table has {max(at_place)} columns, and the fit's had {max(places.values())}. With no header, each "
            "signal is taken to be where it was."
        )
    clashing = [name for name in header if name in wanted and name not in renamed and name not in given.values()]
    table.cells = table.cells.drop(columns=clashing).rename(columns=renamed)
    found = Sensors(*(tuple(name for name in part if name in renamed.values()) for part in vars(sensors).values()))
    if not found.signals:
        raise DegbayesError(
            f"{table.source}: the fit's health index is made of {quoted(sensors.signals, 5)}, but none of those is a "
            "column here. Name the columns as they were for the fit."
        )
    roles = _roles(table, given, list(renamed.values()))
    _parse(table, found)
    return roles


def _has_header(places: Mapping[str, int]) -> bool:
    """pandas numbers the columns of a file with no header from 0."""
    return not all(name in (f"column {place}", str(place - 1)) for name, place in places.items())


def _named(table: Table, key: str, stated: Columns | None) -> list[str]:
    """Text with commas is a list, as a flag gives it, unless it names a column."""
    if isinstance(stated, str) and stated not in table.cells:
        stated = [part.strip() for part in stated.split(",")]
    return [] if stated is None else [columns.named(table, key, column) for column in _as_list(key, stated)]


def _roles(table: Table, names: Mapping[str, str], aside: list[str]) -> Roles:
    table.cells = table.cells.rename(columns={INDEX: f"{INDEX} (given)"})
    table.cells = pd.concat([table.cells, pd.Series(0.0, table.cells.index, name=INDEX)], axis=1)
    table.aside |= set(aside)
    roles = columns.find(table, {**names, "value": INDEX}, failures=False, layout="long")
    table.aside = set(aside)
    return roles


def _all(table: Table, names: dict[str, str]) -> list[str]:
    """Without the columns that only label a unit or count its time."""
    unit, time = contents.unit_of_rows(table, names), contents.numeric(table, names["time"])
    order = np.argsort(codes := pd.factorize(unit)[0], kind="stable")
    within, signals, clocks, labels = np.diff(codes[order]) == 0, [], [], []
    waits = None if time is None else np.diff(time.to_numpy()[order])[within]
    for name in contents.free(table, names):
        if cells.is_dated(table.cells[name]) or (values := contents.numeric(table, name)) is None:
            continue
        steps = np.diff(values.to_numpy()[order])[within]
        if len(steps) and (steps == 0).all() and values.max() > values.min():
            labels.append(name)
        elif waits is not None and _counts_time(steps, waits):
            clocks.append(name)
        else:
            signals.append(name)
    for what, left in {"never change within a unit": labels, "only count time or rows": clocks}.items():
        table.notes += [f"These columns {what}, so they are not signals: {quoted(left)}."] * bool(left)
    if not signals:
        raise DegbayesError(f'{table.source}: signals = "all" finds no other column of numbers that could be one.')
    return signals


def _counts_time(steps: np.ndarray, waits: np.ndarray) -> bool:
    """As a row number or a remaining life does, even one that is capped. The latter would give the answer away."""
    moves = np.isfinite(steps) & (steps != 0) & (abs(waits) > 0)
    if moves.sum() < max(0.25 * len(steps), 5):
        return False
    paces = (steps[moves], steps[moves] / waits[moves])
    return any(np.isclose(pace, np.median(pace), rtol=1e-3, atol=0).mean() > 0.95 for pace in paces)


def _numbers(table: Table, name: str) -> pd.Series:
    """A logger writes words, such as "Bad Input", where it has no reading. A cell with a digit must be a number."""
    column, values = table.cells[name], cells.as_numbers(table, name)
    others = column[values.isna() & ~cells.blank(column)].astype("str")
    is_word = others.str.fullmatch(r"\D*|#DIV/0!")
    if len(words := others[is_word]) and values.count():
        table.note(is_word, f'Words in column "{name}" ({quoted(list(words.unique()), 3)}) count as empty')
        table.cells[name] = column.mask(column.index.isin(words.index), "" if cells.is_text(column) else np.nan)
    return cells.numbers(table, name)


def _parse(table: Table, sensors: Sensors) -> None:
    """The stand-in for the index is empty where every signal is, and tells rows that differ apart."""
    parsed = pd.DataFrame({name: _numbers(table, name) for name in (*sensors.signals, *sensors.conditions)})
    signals, table.fused = parsed[list(sensors.signals)], tuple(parsed)
    if signals.isna().all(axis=None):
        raise DegbayesError(f"{table.source}: every signal is empty. Fill in the readings.")
    stand_in = (signals * np.sqrt(2 + np.arange(signals.shape[1]))).sum(axis=1, min_count=1).rename(INDEX)
    table.cells = pd.concat([table.cells.drop(columns=[*parsed, INDEX]), parsed, stand_in], axis=1)
