"""Groups of units that share a speed, such as the locations in one circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.checks import NOT_NEGATIVE, settle
from degbayes.data.levels import Levels
from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics.draws import SHARED, unchecked
from degbayes.system.effects.base import Effect, Graph, Keys
from degbayes.system.parameter import Parameter, Setting, variable
from degbayes.system.prior import Prior


def speed_variable(column: str) -> str:
    """The name of the groups' speeds in the graph and in a posterior."""
    return variable(f"groups.{column}.speed")


def level_dimension(column: str) -> str:
    return variable(f"groups.{column}.level")


@dataclass(frozen=True, eq=False)
class Group:
    """Each level of a column has a lognormal speed with mean 1, which its units share and keep through replacement."""

    cv: Draws
    levels: tuple[str, ...] = field(default=(), repr=False, metadata=SHARED)
    """Those whose speeds have been learnt."""
    speeds: Array = field(default_factory=lambda: np.empty((1, 0)), repr=False, metadata=SHARED)
    """(draw, level), aligned with the draws of the system that it is given to."""
    row: Any = field(default=None, repr=False)
    """Each of the system's draws as a row of `speeds`. Taking some draws changes only this, so nothing is copied."""
    _columns: pd.Index = field(init=False, repr=False, metadata=SHARED)

    def __post_init__(self) -> None:
        speeds = np.asarray(self.speeds, dtype=float)
        if speeds.shape[1:] != (len(set(self.levels)),) or len(set(self.levels)) < len(self.levels) or not len(speeds):
            raise DegbayesError(f"A group's speeds have the shape {speeds.shape}. Give them as (draw, level).")
        if not (np.isfinite(speeds) & (speeds > 0)).all():
            raise DegbayesError("Some draws of a group's speed are not positive numbers. Check its prior.")
        settle(self, cv=NOT_NEGATIVE.draws("cv", self.cv), levels=tuple(self.levels), speeds=speeds)
        settle(self, row=np.arange(len(speeds)) if self.row is None else self.row)
        settle(self, _columns=pd.Index(self.levels, dtype=object))

    def has_seen(self, names: Sequence[str]) -> Array:
        return self._columns.get_indexer(pd.Index(names, dtype=object)) >= 0

    def of_levels(self, names: Sequence[str]) -> Array:
        """(level, draw), with NaN for a level that it has not seen."""
        at = self._columns.get_indexer(pd.Index(names, dtype=object))
        speeds = np.full((len(at), len(self.row)), np.nan)
        speeds[at >= 0] = self.speeds[self.row, at[at >= 0, None]]
        return speeds

    def speeds_of(self, data: Readings, column: str) -> Array:
        """(unit, draw), with NaN for a unit whose level it has not seen."""
        levels = Levels.of(data, column)
        return self.of_levels(levels.names)[levels.of_unit]

    def with_levels(self, names: Sequence[str], speeds: Array) -> "Group":
        """With these further levels, whose speeds are (level, draw)."""
        known = np.broadcast_to(self.speeds[self.row], (speeds.shape[1], len(self.levels)))
        return Group(self.cv, (*self.levels, *names), np.hstack([known, speeds.T]))

    def median(self) -> Self:
        """One draw, with each level at its median speed."""
        return replace(self, cv=float(np.median(self.cv)), speeds=np.median(self.speeds[self.row], 0)[None], row=None)


def combined_cv(*cvs: Any) -> Any:
    """Of a product of independent factors with mean 1."""
    variance: Any = 0.0
    for cv in cvs:
        variance = variance + cv**2 + variance * cv**2
    return variance**0.5


@dataclass(frozen=True, eq=False)
class Groups(Effect):
    """A `Group` for each of some columns. Their speeds multiply, and a unit's own `speed` comes on top of them."""

    by_column: Mapping[str, Group]

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:  # The base caches it.
        return {"groups.*.cv": Parameter(NOT_NEGATIVE, default=Prior(0.05, 1.5))}

    @classmethod
    def is_on(cls, keys: Keys) -> bool:
        return bool(keys.get("groups"))

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        return {f"groups.{column}.cv": table.get("cv", True) for column, table in keys["groups"].items()}

    @classmethod
    def of(cls, keys: Keys, values: Mapping[str, Any]) -> Self:
        return cls({column: unchecked(_UNSEEN, cv=values[f"groups.{column}.cv"]) for column in keys["groups"]})

    def system_arguments(self) -> dict[str, Any]:
        return {"groups": dict(self.by_column)}

    def life_speed(self, graph: Graph, speed: Any) -> Any:
        """It only makes the variables. Like a stress they act on the steps, so that `speed` stays a unit's own."""
        for column, group in self.by_column.items():
            log_variance, dims = graph.pt.log1p(group.cv**2), level_dimension(column)
            graph.model.add_coord(dims, Levels.of(graph.data, column).names)
            graph.pm.LogNormal(speed_variable(column), -log_variance / 2, graph.pt.sqrt(log_variance), dims=dims)
        return speed

    def step_speed(self, graph: Graph, steps: Steps, speed: Any) -> Any:
        for column in self.by_column:
            level = Levels.of(graph.data, column).of_unit[steps.unit]
            speed = speed * graph.model[speed_variable(column)][level]
        return speed


_UNSEEN = Group(0.0)
