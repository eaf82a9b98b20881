"""The PyMC model that defines a `Model`: priors, each unit's speed, the gains, the gauge and the failure times."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import log_softmax

from degbayes.errors import DegbayesError
from degbayes.inference.graph import readings, state_space
from degbayes.inference.graph.builder import GraphBuilder, log_ndtr
from degbayes.inference.graph.failure_times import log_likelihood, observe_failure_times
from degbayes.inference.graph.general_path import add_general_path
from degbayes.inference.graph.modes import add_causes, add_modes_beside_wear
from degbayes.inference.graph.onset import add_onsets
from degbayes.inference.graph.outliers import add_mixed_readings, can_mix, with_all_readings
from degbayes.inference.graph.priors import add_priors
from degbayes.inference.graph.settings import pytensor_settings
from degbayes.inference.graph.shocks import observe_shock_gains
from degbayes.inference.graph.threshold import add_life_ends
from degbayes.inference.likelihood import Likelihood
from degbayes.inference.origin import origin_given
from degbayes.inference.parameter_space import ParameterSpace
from degbayes.inference.posterior import Posterior
from degbayes.inference.validation.shocks import SUMS_THAT_FIT, has_likelihood
from degbayes.model.form import origin_guessed
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.failure_times import causes, earliest_ends, entries, last_working, with_modes
from degbayes.system.compound.sums import Sum
from degbayes.system.effects import UnitSpeed
from degbayes.system.effects.repair import virtual_age
from degbayes.system.lives import Modes
from degbayes.system.pairs import CURVES, refusal
from degbayes.system.processes import hitting

type SpeedFunction = Callable[[pd.DataFrame], Any]


def build_graph(
    posterior: Posterior, speed: SpeedFunction | None = None, mixes_errors: bool = False, **options: Any
) -> pm.Model:
    """With `mixes_errors`, any reading may be a gross error, and none is set aside. `options` go to `pm.Model`."""
    likelihood = posterior.likelihood
    mixes_errors = mixes_errors and can_mix(likelihood)
    if mixes_errors:
        likelihood = with_all_readings(posterior)
    if not has_likelihood(likelihood):
        raise DegbayesError(f"This sum has no PyMC model. {SUMS_THAT_FIT}")
    if posterior.model.correlated and speed is not None:
        raise refusal(CURVES, "speed=")
    _check_pooled_rows(likelihood)
    with pytensor_settings(), pm.Model(coords={"unit": likelihood.data.units}, **options) as model:
        if likelihood.template.process.has_signal and not likelihood.template.process.stationary:
            pm.Data("reference_time", posterior.model.reference_time)
        values = (
            add_priors(posterior.space) | add_priors(posterior.repair_space) | add_priors(posterior.threshold_space)
        )
        values |= add_priors(ParameterSpace({}, posterior.unlearnt, posterior.unlearnt))
        if posterior.origin_space.size and not origin_guessed(posterior.model):
            values |= add_priors(posterior.origin_space)
            readings.add_levels_when_new(likelihood, values["origin_sd"])
        graph = GraphBuilder(model, likelihood, values, posterior.repair_space.priors)
        graph.mixes_errors, level = mixes_errors, None
        if isinstance(process := likelihood.template.process, Sum):
            _add_speeds(graph, speed)
            _add_shocks(graph, process)
        elif posterior.model.correlated:
            add_general_path(graph)
        else:
            level = _add_wear(graph, speed)
        if posterior.threshold_space.size or likelihood.observations.has_end_term.any():
            add_life_ends(graph, level)
        if graph.modes:
            add_modes_beside_wear(graph, graph.modes)
        for effect in graph.effects:
            effect.observe(graph)
    return model


def _check_pooled_rows(likelihood: Likelihood) -> None:
    """What is a unit's own is a variable of the graph, so a row cannot stand for a count of units."""
    template, failures = likelihood.template, likelihood.observations.failure_times
    pooled = (likelihood.data.count[failures.steps.row] > 1) | (entries(failures) > 0)
    faults = {
        "unit_cv each unit has a speed": template.units_differ and (likelihood.observations.counts > 1).any(),
        "threshold_sd each unit fails at a level": template.thresholds_differ and pooled.any(),
        "origin_sd each unit starts at a level": likelihood.hidden_starts and (pooled & failures.from_new).any(),
        **{f"{effect.name} each unit has a clock": pooled.any() for effect in template.clock_effects},
    }
    for own in (own for own, present in faults.items() if present):
        raise DegbayesError(
            f"With {own} of its own in the graph, so a row cannot stand for a count of them"
            f"{', or enter late' * (not own.startswith('unit_cv'))}. "
            f'Repeat the rows, remove {own.split()[0]}, or fit with method="auto".'
        )


def _add_shocks(graph: GraphBuilder, process: Sum) -> None:
    steps = graph.steps.take(graph.steps.counted)
    seen = {"age": steps.start_age, "wait": steps.wait, "gain": steps.gain, "speed": graph.speed(steps)}
    if len(steps.row):
        observe_shock_gains("gain", process, graph.values, **seen, dims=graph.dims("step", steps))
    if graph.likelihood.has_failure_times:
        _add_failure_times(graph, None)


def _add_wear(graph: GraphBuilder, speed: SpeedFunction | None) -> Any:
    """Returns the true level at each reading, if that is latent."""
    likelihood, level = graph.likelihood, None
    if kalman := state_space.follows_speed(likelihood):
        graph.effects = state_space.without_random_speeds(graph.effects)
    _add_speeds(graph, speed)
    add_onsets(graph)
    if graph.mixes_errors:
        level = add_mixed_readings(graph)
    elif kalman or state_space.follows_level(likelihood):
        state_space.add_readings(graph, follows_speed=kalman)
    elif len(graph.mode):
        level = readings.add_readings(graph)
    if likelihood.has_failure_times:
        _add_failure_times(graph, level)
    # An origin whose spread is learnt from the first readings is drawn after the fit, together with that spread.
    spread_known = "origin_sd" in graph.values or not likelihood.model.origin_sd
    if spread_known and (origin := origin_given(likelihood, graph.values, pt)):
        pm.Normal("origin", *(pt.squeeze(pt.as_tensor(part)) for part in origin))
    return level


def _add_speeds(graph: GraphBuilder, speed: SpeedFunction | None) -> None:
    """`speed_factor` is what your own function and any added effect make of each unit, and `speed` is the whole."""
    latest = np.diff(graph.life_unit, append=-1) != 0
    factor: Any = _users_speed(graph, speed)[graph.life_unit] if speed is not None else 1.0
    unit_effect = graph.effect(UnitSpeed)
    for effect in graph.effects:
        factor = factor if effect is unit_effect else effect.life_speed(graph, factor)
    if np.ndim(factor):
        pm.Deterministic("speed_factor", factor[latest], dims="unit")
        if not unit_effect:
            pm.Deterministic("speed", factor[latest], dims="unit")
    # A unit's own speed varies around what all the rest make of it.
    graph.life_speed = unit_effect.life_speed(graph, factor) if unit_effect else factor
    graph.expected_speed = factor + np.zeros(len(latest))


def _users_speed(graph: GraphBuilder, speed: SpeedFunction) -> Any:
    units = graph.data.unit_table()
    if not callable(speed) or (returned := speed(units)) is None:
        raise DegbayesError("speed must be a function that takes the table of units and returns their speeds.")
    factor = pt.as_tensor(returned.to_numpy() if isinstance(returned, pd.Series) else returned)
    if factor.ndim > 1 or factor.type.shape[:1] not in ((), (None,), (1,), (len(units),)):
        raise DegbayesError(
            f"speed returned the shape {factor.type.shape}, but there are {len(units)} units. Return one for each."
        )
    return pt.broadcast_to(factor, (len(units),))


def _add_failure_times(graph: GraphBuilder, level: Any) -> None:
    """A time to failure starts from the origin, from a repair's reset, or from the true `level` at the last reading."""
    likelihood, values = graph.likelihood, graph.values
    failures = likelihood.observations.failure_times
    steps, start = failures.steps, failures.steps.before
    starts = {layout.FROM_ORIGIN: "origin", layout.FROM_RESET: "repair.reset" if "repair.reset" in values else "origin"}
    for mode, path in starts.items():
        if path in likelihood.free:
            start = pt.where(failures.mode == mode, steps.direction * values[path], start)
    threshold = graph.scale.forward(graph.threshold(steps), pt)
    distance = threshold - graph.scale.forward(start, pt)
    if (
        likelihood.hidden_starts
        and not likelihood.template.thresholds_differ
        and (new := failures.mode == layout.FROM_ORIGIN).any()
    ):
        distance, dims = pt.as_tensor(distance), graph.dims("new_life", steps.take(new))
        distance = distance[new].set(
            pm.TruncatedNormal("distance", distance[new], values["origin_sd"], lower=0, dims=dims)
        )
    if level is not None and (read := failures.mode == layout.FROM_LAST).any():
        last_level = level[np.searchsorted(graph.steps.row, steps.row) - 1]
        left = threshold - graph.scale.forward(last_level, pt)
        least = -np.inf if likelihood.template.thresholds_differ else 1e-9 * np.ptp(graph.steps.level)
        distance = pt.where(read, pt.maximum(left, least), distance)
    if likelihood.template.thresholds_differ:
        sd = values["threshold_sd"] * graph.scale.slope(graph.threshold(steps), pt)
        if level is not None:  # A level of failure is beyond the true level at the last reading.
            pm.Potential("survived", log_ndtr(distance / sd) * (failures.mode == layout.FROM_LAST))
        sd = pt.sqrt(sd**2 + values.get("origin_sd", 0.0) ** 2 * (failures.mode == layout.FROM_ORIGIN))
        distance = pm.TruncatedNormal("distance", distance, sd, lower=0, dims=graph.dims("new_life", steps))
    if likelihood.template.ages_unevenly or graph.modes or isinstance(graph.process, Sum):
        _add_failure_terms(graph, distance)
    else:
        _observe_failure_times(graph, distance)
    if likelihood.template.units_differ and len(likelihood.observations.late_entries.mode):
        _favour_slow_survivors(graph)


def _observe_failure_times(graph: GraphBuilder, distance: Any) -> None:
    likelihood, failures = graph.likelihood, graph.likelihood.observations.failure_times
    steps, process = failures.steps, graph.process
    speed, age = graph.speed(steps), graph.worn(steps)[0]
    if not process.has_signal:
        age = virtual_age(graph.values.get("repair.age_kept"), age, steps.wait, pt)
    observe_failure_times(
        "failure_time",
        process,
        likelihood.observations.law,
        distance=distance,
        speed=speed,
        age=age,
        wait=steps.wait,
        kind=likelihood.observations.kinds,
        dims=graph.dims("failure", steps),
        after=last_working(failures),
        entry=entries(failures),
        count=graph.data.count[steps.row],
    )
    if isinstance(process, Modes):
        add_causes(graph, process, speed, age)


def _add_failure_terms(graph: GraphBuilder, distance: Any) -> None:
    """Where units age unevenly, what is observed is the worn age at failure, so its density holds the rate of ageing
    then. Where there are modes, the failure may be theirs."""
    likelihood, observations = graph.likelihood, graph.likelihood.observations
    failures, kind = observations.failure_times, observations.kinds
    steps, law = failures.steps, observations.law
    age, wait, rate = graph.worn(steps)
    earlier = graph.worn(replace(steps, wait=last_working(failures)))[1]
    wait, earlier = (pt.maximum(part, 1e-9 * steps.wait) for part in (wait, earlier))
    term = partial(log_likelihood, graph.process, law, distance=distance, speed=graph.speed(steps), age=age)
    terms = term(wait=wait, kind=kind, after=earlier if (kind == hitting.BETWEEN).any() else None)
    terms += pt.log(rate) * (kind == hitting.DENSITY)
    if graph.modes:
        ends = (steps.start_age + earliest_ends(failures, kind), steps.end_age)
        survival = term(wait=wait, kind=hitting.SHORT)
        terms = with_modes(graph.modes, causes(likelihood.template, failures, kind), kind, ends, terms, survival, pt)
    if (entry := entries(failures)).any():
        terms -= (entry > 0) * term(wait=np.where(entry > 0, entry, steps.wait), kind=hitting.SHORT)
    pm.Potential("failure_time", graph.data.count[steps.row] * terms)


def _favour_slow_survivors(graph: GraphBuilder) -> None:
    """A unit that was first seen in mid-life is likelier to be slow: its speed's law is weighted by its survival."""
    likelihood, steps = graph.likelihood, graph.likelihood.observations.late_entries.steps
    log_variance, scores = pt.log1p(graph.values["unit_cv"] ** 2), np.linspace(-6, 6, 97)[:, None]
    speed = graph.speed(steps)
    expected = speed / graph.life_speed[steps.life] * graph.expected_speed[steps.life]
    speeds = pt.concatenate([speed[None], expected * pt.exp(pt.sqrt(log_variance) * scores - log_variance / 2)])
    distance = graph.scale.forward(graph.threshold(steps), pt) - graph.scale.forward(steps.before, pt)
    rows = {"age": steps.start_age, "wait": steps.wait}
    survival = log_likelihood(
        graph.process,
        likelihood.observations.law,
        **{name: np.tile(column, len(scores) + 1) for name, column in rows.items()},
        distance=pt.tile(distance, len(scores) + 1),
        speed=speeds.ravel(),
        kind=hitting.SHORT,
    ).reshape((len(scores) + 1, -1))
    pm.Potential("late_entry", survival[0] - pt.logsumexp(survival[1:] + log_softmax(-(scores**2) / 2), axis=0))
