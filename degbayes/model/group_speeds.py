"""The groups' speeds in a fit's draws."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from degbayes.estimate import Array
from degbayes.numerics.draws import unchecked
from degbayes.system.effects.groups import Group, level_dimension, speed_variable
from degbayes.system.system import System

type Drawn = Any
"""A dataset of draws, or a node of a tree that holds one."""


def _tables(columns: Iterable[str], draws: Drawn) -> dict[str, tuple[tuple[str, ...], Array]]:
    """The levels and the speeds (draw, level) of each of the columns that the draws hold."""
    held = {column: draws[speed_variable(column)] for column in columns if speed_variable(column) in draws}
    return {
        column: (tuple(map(str, speeds[level_dimension(column)].values)), speeds.values.reshape(-1, speeds.shape[-1]))
        for column, speeds in held.items()
    }


def with_group_speeds(system: System, draws: Drawn) -> System:
    tables = _tables(system.groups, draws)
    learnt = {column: Group(system.groups[column].cv, *table) for column, table in tables.items()}
    return unchecked(system, groups={**system.groups, **learnt})


def speeds_by_path(columns: Iterable[str], draws: Drawn) -> dict[str, Array]:
    return {
        f"groups.{column}.speed.{level}": speeds[:, at]
        for column, (levels, speeds) in _tables(columns, draws).items()
        for at, level in enumerate(levels)
    }


def as_variables(groups: Mapping[str, Group], shape: Mapping[str, int]) -> dict[str, Any]:
    """For a dataset in which the draws have these dimensions."""
    return {
        speed_variable(column): xr.DataArray(
            group.speeds[group.row].reshape(*shape.values(), -1),
            {level_dimension(column): list(group.levels)},
            (*shape, level_dimension(column)),
        )
        for column, group in groups.items()
    }
