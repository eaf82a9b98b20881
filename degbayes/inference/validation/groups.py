"""What the data can and cannot teach of groups."""

from collections.abc import Iterator

import numpy as np

from degbayes.data.levels import cells_of
from degbayes.errors import DegbayesError
from degbayes.inference.likelihood import Likelihood

_FEW = 5


def _observed(likelihood: Likelihood) -> dict[str, int]:
    """For each column whose cv has the default prior, how many of its groups show wear."""
    observations, data = likelihood.observations, likelihood.data
    units = data.unit[np.searchsorted(data.life, observations.pooled[2])]
    return {
        column: len(np.unique(levels.of_unit[units]))
        for column, levels in observations.readings.levels.items()
        if likelihood.settings[f"groups.{column}.cv"] is None
    }


def check_groups(likelihood: Likelihood) -> None:
    for column, count in _observed(likelihood).items():
        if count < 2:
            raise DegbayesError(
                f'{likelihood.data.source}: one value of "{column}" cannot show how its groups differ. Add units from '
                f"another group, state groups.{column}.cv as a number or as {{ low = …, high = … }}, or remove it."
            )


def group_warnings(likelihood: Likelihood) -> Iterator[str]:
    for column in likelihood.template.groups:
        if blank := list(cells_of(likelihood.data, column)).count(""):
            yield f'"{column}" is empty for {blank:,} of the units, so each of those was taken as a group of its own.'
    for column, count in _observed(likelihood).items():
        if count < _FEW:
            yield (
                f'With only {count} groups by "{column}", how much groups differ is uncertain, and so is the life in a '
                f"new one. State groups.{column}.cv if you know it."
            )
        if count == len(np.unique(likelihood.observations.pooled[2])) and "unit_cv" in likelihood.free:
            yield (
                f'No two lives share a value of "{column}", so groups.{column}.cv cannot be told from unit_cv. '
                "Group by a coarser column, or remove it."
            )
