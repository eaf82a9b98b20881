"""Which columns are signals, and which are operating conditions."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from degbayes.data.roles import columns, contents
from degbayes.data.roles.naming import Roles
from degbayes.data.sensors.health_index import Fusion
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table, quoted
from degbayes.errors import DegbayesError

INDEX = "Health index"
"""The column that stands for the readings until the signals are fused."""

type Columns = Sequence[str | int] | str | int


def stated(
    table: Table, names: Mapping[str, str | int], signals: Columns, conditions: Columns | None
) -> tuple[Roles, list[str], list[str]]:
    """The roles, and the names of the signals and of the conditions."""
    settings = [] if conditions is None else _named(table, "conditions", conditions)
    is_all = isinstance(signals, str) and signals.lower() == "all"
    sensors = [] if is_all else _named(table, "signals", signals)
    if not (is_all or sensors):
        raise DegbayesError('signals is empty. List the columns, or set signals = "all".')
    taken = [*columns.stated_roles(table, names).values(), *settings, *sensors]
    for name in taken:
        if taken.count(name) > 1:
            raise DegbayesError(f'{table.source}: column "{name}" is named twice. Give it one role.')
    roles = _roles(table, names, settings + sensors)
    sensors = sensors or _all(table, roles.names)
    _parse(table, sensors, settings)
    return roles, sensors, settings


def matched(table: Table, names: Mapping[str, str | int], fusion: Fusion) -> Roles:
    """The columns take the names that they had in the table from which the index was learnt."""
    index, given = fusion.index, columns.stated_roles(table, names)
    wanted = (*index.signals, *index.conditions)
    renamed = _counterparts(table, wanted, fusion.places, given.values())
    clashing = (set(wanted) & set(table.cells)).difference(renamed, given.values())
    table.cells = table.cells.drop(columns=list(clashing)).rename(columns=renamed)
    signals, conditions = (
        [name for name in part if name in renamed.values()] for part in (index.signals, index.conditions)
    )
    if not signals:
        raise DegbayesError(
            f"{table.source}: the fit's health index is made of {quoted(index.signals, 5)}, but none of those is a "
            "column here. Name the columns as they were for the fit."
        )
    roles = _roles(table, given, signals + conditions)
    _parse(table, signals, conditions)
    return roles


def _counterparts(
    table: Table, wanted: Sequence[str], places: Mapping[str, int], taken: Collection[str]
) -> dict[str, str]:
    """The name that each column had in an earlier table: by name, or by place if either has no header."""
    header = [name for name in table.cells if name not in taken]
    if _has_header(table.places) and (_has_header(places) or set(wanted) & set(table.cells)):
        spellings = {name.lower(): name for name in table.cells} | {name: name for name in table.cells}
        here = {spellings.get(name, spellings.get(name.lower())): name for name in wanted}
        return {column: here[column] for column in header if column in here}
    at_place = {places[name]: name for name in wanted}
    found = {
        column: at_place[place] for column, place in table.places.items() if place in at_place and column in header
    }
    if any(column != name for column, name in found.items()):
        table.notes.append("The signals and conditions were matched to the fit's by their positions.")
    if (width := max(table.places.values())) != max(places.values()):
        table.notes.append(
            f"This table has {width} columns, and the fit's had {max(places.values())}. With no header, each signal is "
            "taken to be where it was."
        )
    return found


def _has_header(places: Mapping[str, int]) -> bool:
    """pandas numbers the columns of a file with no header from 0."""
    return not all(name in (f"column {place}", str(place - 1)) for name, place in places.items())


def _named(table: Table, key: str, stated: Columns) -> list[str]:
    """Text with commas is a list, as a flag gives it, unless it names a column."""
    if isinstance(stated, str) and stated not in table.cells:
        stated = [part.strip() for part in stated.split(",")]
    several = stated if isinstance(stated, list | tuple | range | pd.Index | np.ndarray) else [stated]
    return [columns.named(table, key, columns.name_or_place(key, column)) for column in several]


def _roles(table: Table, names: Mapping[str, str | int], aside: list[str]) -> Roles:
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


def _parse(table: Table, signals: list[str], conditions: list[str]) -> None:
    """The stand-in for the index is empty where every signal is, and tells rows that differ apart."""
    parsed = pd.DataFrame({name: _numbers(table, name) for name in signals + conditions})
    table.fused = tuple(parsed)
    if parsed[signals].isna().all(axis=None):
        raise DegbayesError(f"{table.source}: every signal is empty. Fill in the readings.")
    stand_in = (parsed[signals] * np.sqrt(2 + np.arange(len(signals)))).sum(axis=1, min_count=1).rename(INDEX)
    table.cells = pd.concat([table.cells.drop(columns=[*parsed, INDEX]), parsed, stand_in], axis=1)
