"""What a converged fit may still owe to its prior, or to one unit or reading."""

import numpy as np
import xarray as xr

from degbayes.estimate import Array
from degbayes.inference.parameter_space import ParameterSpace
from degbayes.inference.posterior import Posterior
from degbayes.model.form import graph_only, own_speeds
from degbayes.model.group_speeds import with_group_speeds
from degbayes.model.keys import parameter_of
from degbayes.numerics.draws import spaced, take
from degbayes.prognosis.filters.driver import filter_for, run_filter
from degbayes.prognosis.units.goodness_of_fit import REJECTED
from degbayes.system.system import System

_MOST_READINGS = 5000  # Among more, no single one has much say.
_SWAY = 1.5  # In posterior standard deviations.


def influence_warnings(posterior: Posterior, draws: xr.Dataset) -> list[str]:
    likelihood, space = posterior.likelihood, posterior.space
    if not space.size:
        return []
    points = space.point(space.pooled(draws))
    in_graph = graph_only(posterior.model) or own_speeds(posterior.model, draws)
    if in_graph or not (likelihood.template.sequential and 0 < len(likelihood.steps.row) <= _MOST_READINGS):
        return _from_the_prior(space, points)
    system, some = with_group_speeds(likelihood.system_at(space.pooled(draws)), draws), spaced(points.shape[1], 200)
    return _from_the_prior(space, points) + _from_a_few(posterior, take(system, some), points[:, some])


def _from_the_prior(space: ParameterSpace, points: Array) -> list[str]:
    vague = [
        path
        for path, x in space.on_prior_scales(points).items()
        if space.priors[path].spread_kept(parameter_of(path).family, x) > (0.5 if path in space.defaults else 0.8)
    ]
    if not vague:
        return []
    confused = "measurement_sd" in space.priors and {"sigma", "measurement_sd"} & set(vague)
    remedy = "Few readings cannot tell sigma from measurement_sd: if you know the gauge's error, state it"
    names = " and ".join(filter(None, (", ".join(vague[:-1]), vague[-1])))
    return [
        f"The prior largely decides {names}: the data narrow {'it' if len(vague) == 1 else 'them'} "
        f"little. {remedy if confused else 'Add records, or make sure that the prior says what you know'}."
    ]


def _from_a_few(posterior: Posterior, system: System, points: Array) -> list[str]:
    """To first order, leaving out a term moves each mean by minus its posterior covariance with that term."""
    history, steps, names = (
        posterior.likelihood.observations.readings,
        posterior.likelihood.steps,
        posterior.likelihood.free,
    )
    messages = []
    scores = (
        (points - points.mean(axis=1, keepdims=True)) / (points.std(axis=1, keepdims=True) + 1e-300) / points.shape[1]
    )
    run = run_filter(
        system, history, np.arange(system.draws), filter_for(system, history), chances=(0.5, 0.5), trace=True
    )
    units, firsts = np.unique(history.unit, return_index=True)
    by_unit, by_reading = np.add.reduceat(run.log_likelihood, firsts) @ scores.T, run.terms @ scores.T
    step, name = np.unravel_index(abs(by_reading).argmax(), by_reading.shape)
    others = np.delete(abs(by_reading[:, name]), slice(max(step - 1, 0), step + 2))
    if others.size > 5 and abs(by_reading[step, name]) > max(_SWAY, 2 * others.max()):
        row = int(steps.row[step])
        messages.append(
            f"{steps.data.place(row)} reads {steps.data.value[row]:g}, and that one step dominates the estimate of "
            f"{names[name]}. Check it, and the reading before it."
        )
    unit, name = np.unravel_index(abs(by_unit).argmax(), by_unit.shape)
    if (
        not messages
        and len(units) > 3
        and abs(by_unit[unit, name]) > max(_SWAY, 2 * np.sort(abs(by_unit[:, name]))[-2])
    ):
        messages.append(
            f"Unit {steps.data.units[units[unit]]} alone dominates the estimate of {names[name]}. "
            "Check its readings, and whether it belongs with the rest."
        )
    # Under the right model, the squares of the units' pulls on the drift add up to about 1.
    if names[0] == "drift" and not system.units_differ and np.sum(by_unit[:, 0] ** 2) > 1.5 + 6 / np.sqrt(len(units)):
        messages.append(
            f"{REJECTED} the readings. The units' rates of wear differ more than this model allows, so its intervals "
            "are too narrow. Set unit_cv = true."
        )
    return messages
