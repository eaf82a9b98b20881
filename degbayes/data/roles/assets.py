"""The column that says which asset each unit is a location on."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from degbayes.data.roles.surveys import JOINED
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError
from degbayes.estimate import Array


def _text(column: pd.Series) -> pd.Series:
    return cells.as_names(column).mask(cells.blank(column))


def clean(table: Table, name: str) -> None:
    """Make the column text, with no empty cell."""
    column = _text(table.cells[name])
    if not cells.are_merged(column, blank := column.isna()):
        table.refuse(blank, name, "but every row needs its asset. Fill it in.")
    refuse_twins(table, column.dropna().unique(), "asset")
    table.cells[name] = column
    table.fill_down(name, blank, "asset")


def refuse_twins(table: Table, distinct: Sequence[str], noun: str) -> None:
    """Names that differ only in letter case."""
    for key, count in Counter(map(str.lower, distinct)).items():
        if count > 1:
            twins = " and ".join(f'"{name}"' for name in distinct if name.lower() == key)
            raise DegbayesError(
                f"{table.source}: the {noun}s {twins} differ only in letter case. If they are one {noun}, spell them "
                "alike. Otherwise rename one."
            )


def name_units(table: Table, names: dict[str, str], always: bool = False) -> None:
    """Where a unit's name comes again on another asset, every unit is named by its asset too."""
    if not {"asset", "unit"} <= names.keys() or names["asset"] in names["unit"].split(JOINED):
        return
    asset, unit = table.cells[names["asset"]], _text(table.cells[names["unit"]])
    pairs = pd.DataFrame({"asset": asset, "unit": unit.str.lower()}).dropna().drop_duplicates()
    if always or not pairs["unit"].is_unique:
        table.aside.add(names["unit"])
        names["unit"] = f"{names['asset']}{JOINED}{names['unit']}"
        table.cells[names["unit"]] = (asset + JOINED + unit).fillna("")


def together(table: Table, name: str, unit: Array, units: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    """Each row's unit and the units' names, renumbered so that an asset's units are neighbours."""
    asset = pd.factorize(table.cells[name])[0]
    of_unit = asset[np.unique(unit, return_index=True)[1]]
    table.refuse(
        pd.Series(asset != of_unit[unit], table.cells.index),
        name,
        "but an earlier row of this unit has another asset. Rename one of the units.",
    )
    order = np.argsort(of_unit, kind="stable")
    return np.argsort(order)[unit], tuple(units[at] for at in order)
