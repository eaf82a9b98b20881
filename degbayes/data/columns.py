"""Which column is which, by its name or else by its contents. Wide tables are turned into long ones."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from degbayes.data import cells, words
from degbayes.data.readings import NO_EVENT
from degbayes.data.tables import Table
from degbayes.errors import DegbayesError, suggest

LAYOUTS = ("long", "columns", "rows")
"""A row for each reading, a column for each unit, or a row for each unit."""


def find(table: Table, stated: Mapping[str, str | None], failures: bool, layout: str | None) -> dict[str, str]:
    """The column for each role that the table fills. Failure times have no value."""
    found, guesses = _by_name(table, stated, failures)
    layout = layout or ("long" if failures or "value" in found else _layout(table, found))
    if layout != "long":
        return _lengthened(table, found, layout)
    table.notes += guesses
    if not failures:
        _events_by_contents(table, found)
        _by_contents(table, found)
    if "time" not in found:
        raise _missing(table, "time")
    return found


def _missing(table: Table, role: str) -> DegbayesError:
    return DegbayesError(
        f"{table.source}: which of {', '.join(table.cells.columns[:14])} is the {role} column? Say it with "
        f'{role} = "…" under [data], or with --{role}.'
        + ' If each is a unit, set layout = "columns". If these are failure times, name the file as failures.'
        * (role == "value")
    )


def _by_name(table: Table, stated: Mapping[str, str | None], failures: bool) -> tuple[dict[str, str], list[str]]:
    header, found, guesses = list(table.cells.columns), dict[str, str](), []
    for role, name in stated.items():
        if name is None:
            continue
        if not (
            alike := [own for own in header if own == name] or [own for own in header if own.lower() == name.lower()]
        ):
            raise DegbayesError(f'{table.source}: {role} = "{name}" names no column. {suggest(name, header)}')
        if alike[0] in found.values():
            raise DegbayesError(f'{table.source}: column "{name}" is named twice. Give {role} a column of its own.')
        found[role] = alike[0]
    named = {name: words.role_of(name) for name in header if name not in found.values()}
    for role in (role for role in words.ROLES if role not in found and not (failures and role == "value")):
        surest = max((sure for meant, sure in named.values() if meant == role), default=0)
        matches = [name for name, meaning in named.items() if meaning == (role, surest)]
        if len(matches) > 1 and surest > 1:
            raise DegbayesError(
                f'{table.source}: either "{matches[0]}" or "{matches[1]}" could be the {role} column. '
                f'Say which, such as {role} = "{matches[0]}" under [data].'
            )
        if len(matches) == 1:
            found[role] = matches[0]
            guesses += [f'Column "{matches[0]}" was taken as the {role}.'] * (matches[0].lower() != role)
    return found, guesses


def _numeric(table: Table, name: str) -> pd.Series | None:
    """The column as numbers or dates, if most of its cells are."""
    column = table.cells[name]
    if cells.is_dated(column):
        return pd.Series(pd.factorize(column)[0].astype(float), column.index)
    values = cells.as_numbers(table, name)
    return values if values.notna().sum() > 0.8 * (~cells.blank(column)).sum() else None


def _rises(values: pd.Series | None) -> bool:
    return values is not None and len(values) > 1 and bool(values.notna().all() and (values.diff()[1:] > 0).all())


def _layout(table: Table, found: dict[str, str]) -> str:
    header, first = list(table.cells.columns), table.cells.columns[0]
    if all(re.fullmatch(r"column \d+", name) for name in header):
        across = Table(table.cells.iloc[:1].T.set_axis(["top"], axis=1), table.lines, table.source, [], table.decimal)
        top, down = _rises(_numeric(across, "top")) and len(header) > 2, _rises(_numeric(table, first))
        if top and down:
            raise DegbayesError(
                f"{table.source}: there is no header, and the times may run down or across. Add a header, or set "
                'layout = "columns" (a column a unit) or "rows" under [data].'
            )
        return "rows" if top and len(header) > 3 else "columns" if down and len(header) > 2 else "long"
    if sum(map(cells.is_datum, header)) >= max(len(header) - len(found) - 1, 2) and found.get("time") != first:
        return "rows"
    time = found.get("time", first)
    rest = [name for name in header if name != time]
    times = _numeric(table, time)
    if (
        len(rest) < 2
        or times is None
        or not times.is_unique
        or ("unit" in found and words.role_of(found["unit"])[1] > 1)
    ):
        return "long"
    columns = [_numeric(table, name) for name in rest]
    sizes = [np.nanmedian(abs(column[column != 0])) for column in columns if column is not None and column.any()]
    if len(sizes) < len(rest) and any(column is None for column in columns):
        return "long"
    if sizes and max(sizes) > 8 * min(sizes):  # These look like different quantities of one unit.
        raise _missing(table, "value")
    return "columns"


def _lengthened(table: Table, found: dict[str, str], layout: str) -> dict[str, str]:
    frame, header = table.cells, list(table.cells.columns)
    if layout == "columns":
        time = found.get("time", header[0])
        spread, kept = [name for name in header if name != time], {"time": frame[time]}
        labels = [name.removeprefix("column ") for name in spread]
        table.notes.append(f'Column "{time}" was taken as the time, and each other column as a unit.')
    else:
        if unnamed := all(re.fullmatch(r"column \d+", name) for name in header):
            spread, labels, frame = header, frame.iloc[0].tolist(), frame.iloc[1:]
        else:
            spread = labels = [name for name in header[1:] if cells.is_datum(name)]
        kept = {name: frame[name] for name in header if name not in spread}
        kept["unit"] = (
            pd.Series(np.arange(len(frame)) + 1, frame.index) if unnamed else kept.pop(found.get("unit", header[0]))
        )
        table.notes.append("Each row was taken as a unit, with the times along the top.")
    if not spread:
        raise DegbayesError(f'{table.source}: layout is "{layout}", but no column of readings was found. Try "long".')
    long = pd.DataFrame({name: pd.concat([column] * len(spread), ignore_index=True) for name, column in kept.items()})
    long["unit" if layout == "columns" else "time"] = pd.Series(np.repeat(labels, len(frame)), dtype="str")
    long["value"] = pd.concat([frame[name].astype("str").fillna("") for name in spread], ignore_index=True)
    table.lines = pd.Series(np.tile(table.lines[frame.index], len(spread)))
    if layout == "rows":
        long = long.iloc[np.argsort(table.lines, kind="stable")]
    table.cells = long[long["value"] != ""]
    return {role: role for role in ("unit", "time", "value")} | {
        r: n for r, n in found.items() if r == "installed" and n in long
    }


def _events_by_contents(table: Table, found: dict[str, str]) -> None:
    """A column such as "Remarks" that is mostly blank, and otherwise holds only the words for events."""

    def holds_events(column: pd.Series) -> bool:
        if pd.api.types.is_numeric_dtype(column) or len(counts := column.fillna("").value_counts()) > 30:
            return False
        counts = counts.rename(lambda cell: cells.event_word(str(cell)))
        said = counts[~counts.index.isin(words.EVENTS[NO_EVENT])]
        known = all(any(word in own for own in words.EVENTS) for word in said.index)
        return known and 0 < said.sum() < len(column) / 2

    if "event" not in found and "value" in found:
        options = [name for name in table.cells if name not in found.values() and holds_events(table.cells[name])]
        if len(options) == 1:
            found["event"] = options[0]
            table.notes.append(f'Column "{options[0]}" was taken as the event, by its contents.')


def _by_contents(table: Table, found: dict[str, str]) -> None:
    free = [name for name in table.cells if name not in found.values()]
    if not free or {"unit", "time", "value"} <= set(found):
        return
    numeric, frame = {name: _numeric(table, name) for name in table.cells}, table.cells

    def take(role: str, options: list[str]) -> None:
        if len(options) != 1:
            raise _missing(table, role)
        found[role] = options[0]
        free.remove(options[0])
        table.notes.append(f'Column "{options[0]}" was taken as the {role}, by its contents.')

    if "time" in found:
        repeats = frame[found["time"]].duplicated().any()
    else:  # A column that counts up through the whole table is the time of a single unit.
        repeats = len(free) + ("value" in found) > 2 and not (_rises(numeric[free[0]]))
    if "unit" not in found and (
        repeats or any(numeric[name] is None and 1 < frame[name].nunique() < len(frame) for name in free)
    ):
        # Names are text, or else the first column, if it repeats.
        texts = [name for name in free if numeric[name] is None and (frame[name] != "").all()]
        spare = len(free) - len({"time", "value"} - set(found)) > 1
        if spare and any(frame[name].is_unique for name in texts):  # It may only label the rows.
            raise _missing(table, "unit")
        take("unit", texts or [name for name in free[:1] if frame[name].duplicated().any()])
    unit = frame[found["unit"]] if "unit" in found else pd.Series(0, frame.index)
    if "time" not in found:
        dated = [name for name in free if cells.is_dated(frame[name])]
        rising = [name for name in free if (v := numeric[name]) is not None and not (v.groupby(unit).diff() < 0).any()]
        # Wear may rise too, but units share their times, or times come first.
        take("time", dated or sorted(rising, key=lambda name: frame[name].nunique() / len(frame) > 0.7)[:1])
    if "value" not in found and (options := [name for name in free if numeric[name] is not None]):
        time, other = numeric[found["time"]], numeric[options[0]]
        gaps = time is not None and other is not None and np.allclose(other.groupby(unit).cumsum(), time)
        take("value", [] if gaps or unit.is_unique else options)
    elif "value" not in found and free and "event" not in found and "censored" not in found:
        raise _missing(table, "value")
