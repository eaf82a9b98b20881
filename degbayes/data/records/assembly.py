"""What readings and failure times share: units, other columns, and the line that says how they were read."""

from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data.grades import Grades
from degbayes.data.labels import Labels
from degbayes.data.readings import BY_ROW, LIFE_COLUMNS, Readings
from degbayes.data.records import spare
from degbayes.data.records.clocks import Clocks
from degbayes.data.roles import assets, signals, surveys
from degbayes.data.roles.lives import statuses
from degbayes.data.roles.naming import Roles
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table
from degbayes.estimate import Array

_TOLD = ("asset", "unit", "time", "value", "installed", "event", "mode", *LIFE_COLUMNS)


def units_of(table: Table, names: dict[str, str]) -> tuple[Array, tuple[str, ...]]:
    """Each row's unit, and the units' names in the order in which they first come."""
    if "unit" not in names:
        table.notes.append('There is no unit column, so all rows were taken as one unit, "1".')
        return np.zeros(len(table.cells), dtype=np.int64), ("1",)
    column = table.cells[names["unit"]]
    # Rows mostly come unit by unit, so only the first of each run needs hashing.
    runs = np.flatnonzero(np.append(True, pd.Series(column.array[1:] != column.array[:-1]).fillna(True)))
    codes, labels = pd.factorize(column.iloc[runs], use_na_sentinel=False)
    if labels.hasnans or (labels == "").any():
        raise table.fault(cells.empty(column), names["unit"], "but every reading needs its unit. Fill it in.")
    text = labels.astype("str")
    if str(labels[0]).endswith(".0") and text.str.fullmatch(r"(0|-?[1-9]\d*)\.0").all():
        text = text.str.removesuffix(".0")
        table.notes += ['The ".0" after each unit\'s number was left out.'] * (labels.dtype.kind != "f")
    units = tuple(text.tolist())
    assets.refuse_twins(table, units, "unit")
    unit = np.repeat(codes, np.diff(runs, append=len(column)))
    return assets.together(table, names["asset"], unit, units) if "asset" in names else (unit, units)


def assembled(
    kind: type[Readings],
    table: Table,
    roles: Roles,
    rows: pd.DataFrame,
    units: tuple[str, ...],
    clock: Clocks,
    grades: Grades | None = None,
) -> Readings:
    names = roles.names
    others = {name: cells.as_numbers(table, name) for name in table.cells if name not in names.values()}
    others = {name: column for name, column in others.items() if column.notna().any()}
    of_assets = _traits(table, [names["asset"]] if "asset" in names else [], rows["unit"])
    labels = [names["mode"]] if "mode" in names and kind is Readings else []  # Such a column may still name groups.
    unused = [name for name in table.cells if name not in (*names.values(), *table.fused)]
    time_unit = "days" if clock.epoch is not None else "years" * clock.in_calendar_years
    data = kind(
        units=units,
        **{name: rows[name].to_numpy() for name in BY_ROW if name in rows},
        line=table.lines.reindex(rows.index).to_numpy(dtype=np.int64),
        installed=clock.born,
        epoch=clock.epoch,
        in_calendar_years=clock.in_calendar_years,
        grades=grades,
        columns={name: column.reindex(rows.index).to_numpy() for name, column in others.items()},
        traits=_traits(table, [name for name in (*unused, *labels) if name not in others], rows["unit"]) | of_assets,
        asset=next(iter(of_assets.values()), ()),
        of_walls="value" in names and surveys.is_of_walls(table, names["value"]),
        source=table.source,
        notes=tuple(table.notes),
        warnings=roles.warnings,
        labels=Labels.of_columns(names["time"], names.get("value", ""), time_unit),
    )
    data = replace(data, summary=f"{data.summary.removesuffix('.')}, with {_how_read(table, roles)}.")
    return spare.told(data, [name for name in unused if name not in names.get("unit", "").split(surveys.JOINED)])


def _how_read(table: Table, roles: Roles) -> str:
    names = roles.names
    shown = [role for role in _TOLD if role in names and (role, names[role]) != ("event", names.get("mode"))]
    told = roles.layout or ", ".join(f'{role} = "{names[role]}"' for role in shown)
    if table.fused:
        return told.replace(f'value = "{signals.INDEX}"', "a health index of its signals")
    if "value" not in names and "event" in names and (legend := statuses.legend(table, names["event"])):
        return f"{told} ({legend})"
    return told


def _traits(table: Table, names: list[str], unit: pd.Series) -> dict[str, tuple[str, ...]]:
    traits = {}
    for name in names:
        by_unit = table.cells[name].reindex(unit.index).astype("str").replace("", None).groupby(unit)
        if by_unit.nunique().max() == 1:
            traits[name] = tuple(by_unit.first().fillna("").tolist())
    return traits
