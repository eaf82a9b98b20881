"""How a stress, such as temperature or load, speeds up the clock."""

import re
import unicodedata
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from degbayes.checks import POSITIVE, REAL, Domain, choice, settle, switch
from degbayes.data.readings import REPLACE, Readings
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.system.effects.base import Effect, Graph, Keys
from degbayes.system.parameter import Parameter, Scales, Setting
from degbayes.system.prior import Prior

_PER_EV = 11604.518
_LAWS = ("arrhenius", "power", "exponential")
_DEGREES = {"C": (-273.15, 1.0), "F": (-459.67, 5 / 9), "K": (0.0, 1.0)}
"""Absolute zero on each scale, and the size of its degree in kelvin."""
_SPELLINGS = {"C": "c|degc|celsius|centigrade", "F": "f|degf|fahrenheit", "K": "k|degk|kelvins?"}


def degrees_in(header: str) -> str | None:
    """The scale of temperature that a column's name states. There is none in "K/W" or "K-type probe"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header)).lower()
    words = reversed(re.findall(r"[^\W\d_]+[/-]?", re.sub(r"(?<![a-z])o(?=[cfk]\b)", " ", spaced)))
    return next((scale for word in words for scale, spelt in _SPELLINGS.items() if re.fullmatch(spelt, word)), None)


def with_degrees(column: str, table: Any) -> Any:
    """A stress's table, with the scale of temperature that its column's name states."""
    if isinstance(table, Mapping) and table.get("law") == "arrhenius" and (degrees := degrees_in(column)):
        return {"degrees": degrees, **table}
    return table


@dataclass(frozen=True, eq=False)
class Stress:
    """The speed is multiplied by exp(`effect` × covariate), which is 1 at `use`. Arrhenius' effect is in eV."""

    law: str
    use: float
    effect: Draws = 0.0
    own: bool = True
    """Whether each unit in service goes on at its last stress, and not at `use`."""
    degrees: str = "C"
    """For Arrhenius' law, the scale of the column and of `use`."""

    def __post_init__(self) -> None:
        choice("law", self.law, _LAWS)
        choice("degrees", self.degrees, _DEGREES)
        settle(self, use=self.domain.number("use", self.use), effect=REAL.draws("effect", self.effect))
        switch("own", self.own)

    @property
    def domain(self) -> Domain:
        if self.law != "arrhenius":
            return POSITIVE if self.law == "power" else REAL
        scale = "kelvin" if self.degrees == "K" else f"°{self.degrees}"
        return Domain(f"a temperature in {scale}, above absolute zero", _DEGREES[self.degrees][0])

    def last(self, data: Readings, column: str, row: int) -> float:
        """The latest stress that is on record for the unit with this row, or else NaN."""
        levels = data.columns.get(column, np.empty(0))[np.searchsorted(data.unit, data.unit[row]) : row + 1]
        if not (recorded := levels[~np.isnan(levels)]).size:
            return np.nan
        if not self.domain.holds(recorded[-1]):
            raise DegbayesError(
                f'{data.place(row)} goes on at its last stress, so "{column}" must be {self.domain.words}. Correct it.'
            )
        return float(recorded[-1])

    def onward(self, data: Readings, column: str, row: int) -> float:
        """The stress at which the unit with this row goes on. One that has just been replaced is new, so at `use`."""
        last = self.last(data, column, row) if self.own and data.event[row] != REPLACE else np.nan
        return self.use if np.isnan(last) else last

    def covariate(self, stress: Any) -> Array:
        if self.law == "arrhenius":
            zero, degree = _DEGREES[self.degrees]
            return np.asarray(_PER_EV / degree * (1 / (self.use - zero) - 1 / (stress - zero)))
        return np.log(stress / self.use) if self.law == "power" else np.asarray(stress - self.use)

    def log_speed(self, covariate: Any, xp: Any = np) -> Any:
        return self.effect * covariate

    def covariates(self, steps: Steps, column: str) -> Array:
        """For each step. The stress on a row holds over the step that ends there."""
        data = steps.data
        values, domain = _column(data, column)[steps.row], self.domain
        tied = np.isnan(data.value[steps.row]) & domain.holds(values)  # A second failure at one time has a hazard.
        values = np.where((steps.wait > 0) | tied, values, self.use)
        for step in np.flatnonzero(~domain.holds(values))[:1]:
            cell = "no number" if np.isnan(values[step]) else f"{values[step]:g}"
            raise DegbayesError(
                f'{data.place(steps.row[step])} has {cell} for the stress "{column}", but it must be {domain.words}. '
                "Give the stress that held since the reading before."
            )
        return self.covariate(values)


def _column(data: Readings, column: str) -> Array:
    if column not in data.columns:
        others = suggest(column, data.columns) if data.columns else "Add it, with the stress over each step."
        raise DegbayesError(f'{data.source}: the model has the stress "{column}", but no such column. {others}')
    return data.columns[column]


class ColumnEffect(Effect):
    """It speeds up each step by what some columns of the data held over it."""

    by_column: Mapping[str, Stress]

    def step_speed(self, graph: Graph, steps: Steps, speed: Any) -> Any:
        terms = (law.log_speed(law.covariates(steps, column), graph.pt) for column, law in self.by_column.items())
        return speed * graph.pt.exp(sum(terms))


class SpeedEffect(ColumnEffect):
    """The base of an added effect whose speed is any formula of one `column`. A new unit runs at `use`, at speed 1."""

    column: str
    use: float

    @abstractmethod
    def log_speed(self, value: Any, xp: Any) -> Any:
        """Up to a constant. `xp` is NumPy or PyTensor."""

    @property
    def by_column(self) -> Mapping[str, Stress]:  # type: ignore[override]
        return {self.column: draws.unchecked(_ByFormula("exponential", self.use), formula=self)}


@dataclass(frozen=True, eq=False)
class _ByFormula(Stress):
    formula: Any = None

    def log_speed(self, covariate: Any, xp: Any = np) -> Any:
        return self.formula.log_speed(covariate + self.use, xp) - self.formula.log_speed(self.use, xp)


@dataclass(frozen=True, eq=False)
class Stresses(ColumnEffect):
    """A `Stress` for each of some columns. They explain the data, and a new unit runs at each one's `use`."""

    by_column: Mapping[str, Stress]

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:  # The base caches it.
        return {"stress.*.effect": Parameter(REAL, "normal")}

    @classmethod
    def is_on(cls, keys: Keys) -> bool:
        return bool(keys.get("stress"))

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        return {f"stress.{column}.effect": table["effect"] for column, table in keys["stress"].items()}

    @classmethod
    def of(cls, keys: Keys, values: Mapping[str, Any]) -> Self:
        return cls(
            {
                column: draws.unchecked(Stress(**{**table, "effect": 0.0}), effect=values[f"stress.{column}.effect"])
                for column, table in keys["stress"].items()
            }
        )

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """Across the stresses tried, the speed may change by a factor of 700 either way."""
        covariates = scales.covariates[path]
        reach = 6.6 / (np.ptp(covariates) or abs(covariates).max() or 1)
        return Prior(-reach, reach)
