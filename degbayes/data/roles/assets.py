"""The column that says which asset each unit is a location on."""

import numpy as np
import pandas as pd

from degbayes.data.roles.surveys import JOINED
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError
from degbayes.estimate import Array


def _text(column: pd.Series) -> pd.Series:
    return column.astype("str").str.replace(r"^(\d+)\.0$", r"\1", regex=True).mask(cells.blank(column))


def clean(table: Table, name: str) -> None:
    """Make the column text, with no empty cell. Merged cells name each asset once, above its rows."""
    column = _text(table.cells[name])
    if (blank := column.isna()).any():
        if blank.iloc[0] or not column.dropna().is_unique:
            raise table.fault(blank, name, "but every row needs its asset. Fill it in.")
        table.notes.append(f'Empty cells in column "{name}" were taken as the asset above.')
    spellings = pd.Series(column.dropna().unique())
    if (twins := spellings[spellings.str.lower().duplicated(keep=False)]).size:
        first, second = twins[twins.str.lower() == twins.iloc[0].lower()].iloc[:2]
        raise DegbayesError(
            f'{table.source}: the assets "{first}" and "{second}" differ only in letter case. If they are one asset, '
            "spell them alike. Otherwise rename one."
        )
    table.cells = table.cells.assign(**{name: column.ffill()})


def name_units(table: Table, names: dict[str, str], always: bool = False) -> None:
    """Where a unit's name comes again on another asset, every unit is named by its asset too."""
    if not {"asset", "unit"} <= names.keys() or names["asset"] in names["unit"].split(JOINED):
        return
    asset, unit = table.cells[names["asset"]], _text(table.cells[names["unit"]])
    pairs = pd.DataFrame({"asset": asset, "unit": unit.str.lower()}).dropna().drop_duplicates()
    if always or not pairs["unit"].is_unique:
        table.aside.add(names["unit"])
        names["unit"] = f"{names['asset']}{JOINED}{names['unit']}"
        table.cells = table.cells.assign(**{names["unit"]: (asset + JOINED + unit).fillna("")})


def together(table: Table, name: str, unit: Array, units: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    """Each row's unit and the units' names, renumbered so that an asset's units are neighbours."""
    asset = pd.factorize(table.cells[name])[0]
    of_unit = asset[np.unique(unit, return_index=True)[1]]
    if (moved := pd.Series(asset != of_unit[unit], table.cells.index)).any():
        raise table.fault(moved, name, "but an earlier row of this unit has another asset. Rename one of the units.")
    order = np.argsort(of_unit, kind="stable")
    return np.argsort(order)[unit], tuple(units[at] for at in order)
