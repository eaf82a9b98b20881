"""Checks of draws that were sampled outside degbayes."""

import numpy as np
import xarray as xr

from degbayes.errors import DegbayesError
from degbayes.inference.posterior import Posterior
from degbayes.model.assembly import parameters
from degbayes.model.keys import parameter_of
from degbayes.system.effects.groups import level_dimension, speed_variable
from degbayes.system.parameter import variable

_KEPT = (
    "posterior", "sample_stats", "log_likelihood", "prior", "prior_predictive", "posterior_predictive", "observed_data",
    "constant_data",
)  # fmt: skip
_REMEDY = "Give from_posterior the same model, data and threshold as build."


def checked_groups(posterior: Posterior, tree: object) -> dict[str, xr.Dataset]:
    """ArviZ's groups, without the attributes that a file may not be able to hold."""
    if isinstance(tree, xr.DataTree) and "posterior" in tree.children:
        groups = {name: node.to_dataset().drop_attrs() for name, node in tree.children.items() if name in _KEPT}
    elif isinstance(tree, xr.DataTree | xr.Dataset):
        groups = {"posterior": (tree.to_dataset() if isinstance(tree, xr.DataTree) else tree).drop_attrs()}
    else:
        raise DegbayesError(f"tree is a {type(tree).__name__}. Give what pm.sample returned.")
    if not {"chain", "draw"} <= set(groups["posterior"].dims):
        raise DegbayesError("tree holds no posterior with the dimensions chain and draw. Give what pm.sample returned.")
    groups["posterior"] = draws = groups["posterior"].transpose("chain", "draw", ...)
    _check_parameters(posterior, draws)
    used = groups.get("constant_data", xr.Dataset()).get("reference_time")
    if used is not None and not np.allclose(used, posterior.model.reference_time or 1.0):
        raise DegbayesError(
            f"The draws are for reference_time = {float(used.squeeze()):g}, but this model and these data give "
            f"{posterior.model.reference_time:g}. {_REMEDY}"
        )
    _check_observed(posterior, groups.get("observed_data", xr.Dataset()))
    _check_group_speeds(posterior, draws)
    if "speed" in draws:
        groups["posterior"] = _in_the_units_order(posterior, draws)
    return groups


def _check_parameters(posterior: Posterior, draws: xr.Dataset) -> None:
    if missing := [path for path in posterior.space.priors if variable(path) not in draws]:
        raise DegbayesError(
            f"The draws lack {' and '.join(missing)}, which this model learns. {_REMEDY} If you fixed a parameter "
            "in the graph, as pm.do does, state it in the model as a number."
        )
    settings = parameters(posterior.model)
    for path in ("unit_cv", "measurement_sd", "exponent", *settings):
        if (drawn := draws.get(variable(path))) is None:
            continue
        if path not in settings or (isinstance(settings[path], float) and (drawn != settings[path]).any()):
            raise DegbayesError(f"The draws hold {path}, but this model does not learn it. {_REMEDY}")
        if drawn.ndim != 2 or not parameter_of(path).domain.holds(drawn.to_numpy()).all():
            domain = parameter_of(path).domain
            raise DegbayesError(f"Each draw of {path} must be {domain.words}, but some are not. Check its prior.")


def _check_observed(posterior: Posterior, observed: xr.Dataset) -> None:
    steps, failures = posterior.likelihood.steps, posterior.likelihood.observations.failure_times.steps
    ours = {"gain": steps.gain[steps.counted], "value": steps.direction * steps.level, "failure_time": failures.wait}
    for name in ours.keys() & observed.keys():
        if not np.isin(observed[name].to_numpy().astype(np.float32), ours[name].astype(np.float32)).all():
            raise DegbayesError(f"The draws were fitted to other values of {name} than these data give. {_REMEDY}")


def _check_group_speeds(posterior: Posterior, draws: xr.Dataset) -> None:
    """A column whose speeds the draws lack gets them afterwards."""
    levels = posterior.likelihood.observations.readings.levels
    for name in draws.data_vars.keys() - map(speed_variable, levels):
        if str(name).startswith("groups.") and str(name).endswith(".speed"):
            raise DegbayesError(f"The draws hold {name}, but this model has no such groups. {_REMEDY}")
    for column in levels:
        if (speeds := draws.get(speed_variable(column))) is None:
            continue
        dimension = level_dimension(column)
        if speeds.dims[2:] != (dimension,) or sorted(map(str, speeds[dimension].values)) != sorted(
            levels[column].names
        ):
            raise DegbayesError(
                f'The draws of {speeds.name} need the dimension "{dimension}", labelled by these data. {_REMEDY}'
            )


def _in_the_units_order(posterior: Posterior, draws: xr.Dataset) -> xr.Dataset:
    units = list(posterior.likelihood.data.units)
    named = [str(name) for name in draws["unit"].to_numpy()] if draws["speed"].dims[2:] == ("unit",) else []
    if sorted(named) != sorted(units):
        raise DegbayesError(f'The draws of speed need the dimension "unit", labelled by these data\'s units. {_REMEDY}')
    return draws.assign_coords(unit=named).sel(unit=units)
