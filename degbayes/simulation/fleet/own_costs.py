"""Costs that a table gives unit by unit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array
from degbayes.simulation.costs import PRICED, Costs


@dataclass(frozen=True, kw_only=True)
class OwnCosts(Costs):
    """Its numbers are the means over some units. A cost rate is linear in them, so it is the mean of the units' own."""

    by_unit: Mapping[str, Mapping[str, float]] = field(compare=False, repr=False)
    """By cost, and then by the unit's name. A unit that is out of service may have none, and then pays the mean."""

    def of_units(self, name: str, units: Iterable[str]) -> Array:
        if name not in self.by_unit:
            return super().of_units(name, units)
        return np.array([self.by_unit[name].get(unit, getattr(self, name)) for unit in units])


def own_costs(costs: Costs, data: Readings, in_service: Array) -> Costs:
    """With each column looked up. `in_service` marks the units that must have a cost, and that the means are over."""
    if not costs.columns:
        return costs
    in_service = in_service | ~in_service.any()
    counts = data.count[data.last_rows][in_service]
    own = {name: factor * _last(data, name, column, in_service) for name, (factor, column) in costs.columns.items()}
    numbers: dict[str, Any] = {name: getattr(costs, name) for name in (*PRICED, "discount")}
    numbers |= {name: float(np.average(values[in_service], weights=counts)) for name, values in own.items()}
    by_unit = {name: pd.Series(values, list(data.units)).dropna().to_dict() for name, values in own.items()}
    return OwnCosts(**numbers, by_unit=by_unit)


def _last(data: Readings, name: str, column: str, in_service: Array) -> Array:
    """Each unit's latest number in the column, or NaN."""
    if column not in data.columns:
        remedy = suggest(column, data.columns) if data.columns else "Add that column, or give a number without quotes."
        raise DegbayesError(
            f'{data.source}: {name} names the column "{column}", but there is no such column of numbers. {remedy} If '
            "you use a saved fit, give the data file beside it, since a fit holds no costs."
        )
    cells = data.columns[column]
    bad = (cells < 0) | np.isinf(cells)
    for row in np.flatnonzero(in_service[data.unit] & bad)[:1]:
        raise DegbayesError(f'{data.place(row)} has {cells[row]:g} in column "{column}", which is no cost. Correct it.')
    latest = pd.Series(cells).mask(bad).groupby(data.unit).last().to_numpy()
    for row in data.last_rows[in_service & np.isnan(latest)][:1]:
        raise DegbayesError(f'{data.place(row)} has no number in column "{column}", its {name} cost. Fill it in.')
    return np.asarray(latest)
