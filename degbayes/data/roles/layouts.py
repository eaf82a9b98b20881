"""Wide tables: how they are recognised, and turned into long ones."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from degbayes.data.roles import contents, surveys
from degbayes.data.roles.naming import Roles, on_one_clock
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

WIDE = ("columns", "rows")
LAYOUTS = ("long", *WIDE)
"""A row for each reading, a column for each unit, or a row for each unit."""


def _unnamed(header: list[str]) -> bool:
    return all(re.fullmatch(r"column \d+", name) for name in header)


def guess(table: Table, names: dict[str, str]) -> str:
    header = list(table.cells.columns)
    if "value" in names:
        return "columns" if _by_level(table, names) else "long"
    if _unnamed(header):
        return _without_header(table)
    spare = [name for name in contents.free(table, names) if not surveys.names_container(name)]
    if sum(map(cells.is_datum, header)) >= max(len(spare) - 1, 2) and names.get("time") != header[0]:
        return "rows"
    time = names.get("time", header[0])
    times = contents.numeric(table, time)
    if len(header) < 3 or times is None or not times.is_unique or words.role_of(names.get("unit", ""))[1] > 1:
        return "long"
    return _beside_times(table, time, times, "time" in names or cells.is_dated(table.cells[time]))


def _beside_times(table: Table, time: str, times: pd.Series, told: bool) -> str:
    """The layout, where no time is repeated. `told` is whether that column is surely the time."""
    rest = [name for name in table.cells if name != time]
    filled = [name for name in rest if not cells.blank(table.cells[name]).all()]
    columns = [values for name in filled if (values := contents.numeric(table, name)) is not None]
    if len(columns) < len(filled):
        return "long"
    if not told and (contents.alike([time, *rest]) or not (_unnamed([time]) or contents.is_schedule(times, columns))):
        raise _no_time(table)
    sizes = [np.nanmedian(abs(column[column != 0])) for column in columns if column.any()]
    wearing = sum(contents.trends(column, times, 0 * times) for column in columns)
    more_times = words.named("time", rest) and not contents.alike(rest)
    unlike = (sizes and max(sizes) / 8 > min(sizes)) or (wearing <= len(columns) / 2 and not contents.alike(rest))
    if unlike or more_times:  # These look like different quantities.
        raise contents.missing(table, "value")
    return "columns"


def _no_time(table: Table) -> DegbayesError:
    return contents.missing(table, "time", " If each is a unit, add a column with the time of each row.")


def _without_header(table: Table) -> str:
    header = list(table.cells.columns)
    across = Table(table.cells.iloc[:1].T.set_axis(["top"], axis=1), table.lines, table.source, [], table.decimal)
    first, *rest = (contents.numeric(table, name) for name in header)
    top, down = contents.rises(contents.numeric(across, "top")), contents.rises(first)
    if top and down and len(header) > 2:
        raise DegbayesError(
            f"{table.source}: there is no header, and the times may run down or across. Add a header, or set "
            'layout = "columns" (a column a unit) or "rows" under [data].'
        )
    if top and len(header) > 3:
        return "rows"
    if first is None or not down or len(header) < 3:
        return "long"
    if not (cells.is_dated(table.cells[header[0]]) or contents.is_schedule(first, [c for c in rest if c is not None])):
        raise _no_time(table)
    return "columns"


def _by_level(table: Table, names: dict[str, str]) -> bool:
    """Whether the first column holds levels, and each other the times at which one unit reached them."""
    level, *rest = table.cells.columns
    if set(names) != {"value"} or level != names["value"] or not contents.alike(rest) or contents.alike([level, *rest]):
        return False
    levels = contents.numeric(table, level)
    if levels is None or not (contents.rises(levels) or contents.rises(-levels)):
        return False
    times = [contents.numeric(table, name) for name in rest]
    if not all(column is not None and column.dropna().is_monotonic_increasing for column in times):
        return False
    if words.role(rest[0]) != "time" and words.tokens_of(level) <= words.NUMBERINGS:
        raise contents.missing(
            table,
            "time",
            f' If the other columns hold the times at which units reached "{level}", set layout = "columns".',
        )
    return True


class _Wide(NamedTuple):
    frame: pd.DataFrame
    spread: list[str]
    labels: list[str]
    """The columns that are stacked, and what each stands for."""
    kept: dict[str, pd.Series]
    shared: str
    """The role that all units share: the time, or the value."""
    told: str


def _by_columns(frame: pd.DataFrame, header: list[str], names: dict[str, str]) -> _Wide:
    shared = "value" if "value" in names and "time" not in names else "time"
    side = names.get(shared, header[0])
    spread = [name for name in header if name != side]
    told = f'{shared} = "{side}" and a column{" of times" * (shared == "value")} for each unit'
    return _Wide(frame, spread, [name.removeprefix("column ") for name in spread], {shared: frame[side]}, shared, told)


def _by_rows(frame: pd.DataFrame, header: list[str], names: dict[str, str]) -> _Wide:
    if unnamed := _unnamed(header):
        spread, labels, frame = header, frame.iloc[0].tolist(), frame.iloc[1:]
    else:
        spread = labels = [name for name in header[1:] if cells.is_datum(name)]
    shared = "value" if all(re.search(r"\d ?(mm|µm|um|cm|in|%)$", str(label)) for label in labels) else "time"
    kept = {name: frame[name] for name in header if name not in spread}
    kept["unit"] = (
        pd.Series(np.arange(len(frame)) + 1, frame.index) if unnamed else kept.pop(names.get("unit", header[0]))
    )
    told = f"a row{' of times' * (shared == 'value')} for each unit and the {shared}s along the top"
    return _Wide(frame, spread, labels, kept, shared, told)


def lengthen(table: Table, names: dict[str, str], layout: str) -> Roles:
    """Make the wide table a long one."""
    asset = {"asset": names["asset"]} if "asset" in names else {}
    header = [name for name in table.cells if name not in asset.values()]
    split = _by_columns if layout == "columns" else _by_rows
    frame, spread, labels, kept, shared, told = split(table.cells, header, names)
    if not spread:
        raise DegbayesError(f'{table.source}: layout is "{layout}", but no column of readings was found. Try "long".')
    table.notes.append(f"The table was read with {told}.")
    if {"unit", "time", "value"} & set(asset.values()):
        raise DegbayesError(
            f'{table.source}: in a wide table, the assets cannot be headed "{names["asset"]}". Rename it.'
        )
    kept |= {name: frame[name] for name in asset.values()}
    inner = "time" if shared == "value" else "value"
    table.stack(pd.DataFrame(kept), len(spread))
    long = table.cells
    long["unit" if layout == "columns" else shared] = pd.Series(np.repeat(labels, len(frame)), dtype="str")
    long[inner] = pd.concat([cells.as_text(frame[name]) for name in spread], ignore_index=True)
    if layout == "rows":
        long = long.iloc[np.argsort(table.lines, kind="stable")]
    table.cells = long[~cells.blank(long[inner]) if inner == "time" else long[inner] != ""]
    installed = {role: name for role, name in names.items() if role in ("installed", "entry") and name in long}
    return Roles(on_one_clock(table, {"unit": "unit", "time": "time", "value": "value"} | installed | asset), told)
