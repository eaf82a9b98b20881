"""The parameters as PyMC variables."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from degbayes.inference.likelihood import AsData, unchanged
from degbayes.inference.parameter_space import ParameterSpace
from degbayes.model.keys import parameter_of
from degbayes.system.parameter import variable


def add_priors(space: ParameterSpace, as_data: AsData = unchanged) -> dict[str, Any]:
    """Every parameter's value, by path.

    A default prior for a rate speaks of the median unit in the data's own conditions, so it comes after the rest.
    """
    values = {path: as_data(value) for path, value in space.known.items()}
    shifted, of_trend = space.shears.keys() & space.defaults, space.trend_shears.keys() & space.defaults
    for path in sorted(space.priors, key=lambda path: (path in shifted, path in of_trend)):
        shifts = space.trend_shifts if path in of_trend else space.shifts
        shift = shifts(values, pt, as_data)[path] if path in shifted | of_trend else None
        prior = space.priors[path].distribution(parameter_of(path).family, pm, as_data, shift)
        values[path] = pm.modelcontext(None).register_rv(prior, variable(path))
    return values
