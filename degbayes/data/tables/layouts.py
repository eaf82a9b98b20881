"""Wide tables: how they are recognised, and turned into long ones."""

import re

import numpy as np
import pandas as pd

from degbayes.data.tables import cells, contents, surveys, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

LAYOUTS = ("long", "columns", "rows")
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
    rest, times = [name for name in header if name != time], contents.numeric(table, time)
    if len(rest) < 2 or times is None or not times.is_unique or words.role_of(names.get("unit", ""))[1] > 1:
        return "long"
    filled = [name for name in rest if not cells.blank(table.cells[name]).all()]
    columns = [values for name in filled if (values := contents.numeric(table, name)) is not None]
    if len(columns) < len(filled):
        return "long"
    told = "time" in names or cells.is_dated(table.cells[time])
    if not told and (contents.alike([time, *rest]) or not (_unnamed([time]) or contents.is_schedule(times, columns))):
        raise _no_time(table)
    sizes = [np.nanmedian(abs(column[column != 0])) for column in columns if column.any()]
    wearing = sum(contents.trends(column, times, 0 * times) for column in columns)
    more_times = any(words.role_of(name)[0] == "time" for name in rest) and not contents.alike(rest)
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
    if words.role_of(rest[0])[0] != "time" and set(words.parts(level)) <= words.NUMBERINGS:
        raise contents.missing(
            table,
            "time",
            f' If the other columns hold the times at which units reached "{level}", set layout = "columns".',
        )
    return True


def lengthen(table: Table, names: dict[str, str], layout: str) -> tuple[dict[str, str], str]:
    """The columns of the long table that the wide one becomes, and how it was read, in a few words."""
    asset = {"asset": names["asset"]} if "asset" in names else {}
    frame, header = table.cells, [name for name in table.cells if name not in asset.values()]
    if layout == "columns":
        shared = "value" if "value" in names and "time" not in names else "time"
        side = names.get(shared, header[0])
        spread, kept = [name for name in header if name != side], {shared: frame[side]}
        labels = [name.removeprefix("column ") for name in spread]
        told = f'{shared} = "{side}" and a column{" of times" * (shared == "value")} for each unit'
    else:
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
    if not spread:
        raise DegbayesError(f'{table.source}: layout is "{layout}", but no column of readings was found. Try "long".')
    table.notes.append(f"The table was read with {told}.")
    if {"unit", "time", "value"} & set(asset.values()):
        raise DegbayesError(
            f'{table.source}: in a wide table, the assets cannot be headed "{names["asset"]}". Rename it.'
        )
    kept |= {name: frame[name] for name in asset.values()}
    inner = "time" if shared == "value" else "value"
    long = pd.DataFrame({name: pd.concat([column] * len(spread), ignore_index=True) for name, column in kept.items()})
    long["unit" if layout == "columns" else shared] = pd.Series(np.repeat(labels, len(frame)), dtype="str")
    long[inner] = pd.concat([frame[name].astype("str").fillna("") for name in spread], ignore_index=True)
    table.lines = pd.Series(np.tile(table.lines[frame.index], len(spread)))
    if layout == "rows":
        long = long.iloc[np.argsort(table.lines, kind="stable")]
    table.cells = long[~cells.blank(long[inner]) if inner == "time" else long[inner] != ""]
    installed = {role: name for role, name in names.items() if role == "installed" and name in long}
    return {role: role for role in ("unit", "time", "value")} | installed | asset, told
