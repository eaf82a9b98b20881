"""From a sampler's points to the named draws of a fit."""

from typing import Any

import numpy as np
import xarray as xr

from degbayes.data.readings import REPAIR
from degbayes.estimate import Array
from degbayes.inference.level_effects import level_effect_draws
from degbayes.inference.origin import origin_draws
from degbayes.inference.problem import Problem
from degbayes.model.keys import variable
from degbayes.model.model import parameters, prior_draws
from degbayes.system.prior import Prior


def named_draws(problem: Problem, points: Array, seed: int) -> xr.Dataset:
    """The free parameters, and those outside the likelihood. `points` is (chain, draw, coordinate or score)."""
    model, (chains, size, _), free = problem.model, points.shape, problem.structure.free
    flat, generator = points.reshape(chains * size, -1).T, np.random.default_rng(seed)
    values: dict[str, Any] = problem.values(flat[: len(free)])
    found = {name: values[name] for name in free}
    if not (isinstance(model.origin, float) or "origin" in values):
        scores = generator.normal(size=chains * size) * (size > 1)
        prior = model.origin if isinstance(model.origin, Prior) else None
        if (origin := origin_draws(problem.system_at(values), problem.history, prior, scores)) is not None:
            found["origin"] = origin
    rest = {p: v for p, v in parameters(model).items() if p not in (*values, "origin") and not isinstance(v, float)}
    found |= level_effect_draws(problem.history.steps, rest, chains * size, generator)
    unlearnt = {path: value for path, value in rest.items() if path not in found}
    for path, drawn in prior_draws(unlearnt, chains * size if size > 1 else 1024, seed).items():
        found[path] = drawn if size > 1 else np.median(drawn)
    dataset = xr.Dataset(
        {variable(name): (("chain", "draw"), np.reshape(drawn, (chains, size))) for name, drawn in found.items()},
        {"chain": np.arange(chains), "draw": np.arange(size)},
        {"unlearnt": " ".join(unlearnt)} if unlearnt else {},
    )
    return (
        dataset
        if len(flat) == len(free)
        else dataset.assign(factors=_factors(problem, values, flat[len(free) :], chains))
    )


def _factors(problem: Problem, values: dict[str, Any], scores: Array, chains: int) -> xr.DataArray:
    """For each repair that a reading follows. Its coordinate is its row in the data, counted from 0."""
    steps, numbers, data, found = problem.history.steps, problem.numbers, problem.record.data, []
    for draw, own in enumerate(scores.T):
        one = {name: value[draw] if np.ndim(value) else value for name, value in values.items()}
        change = problem.sampled.speeds(one, numbers, own, np)[1]
        found.append(one.get("repair.factor", 1.0) * np.exp(change[numbers["opens"] == 0]))
    last = np.full(data.life[-1] + 1, -1)
    last[steps.life] = steps.row
    rows = np.flatnonzero((data.event == REPAIR) & (np.arange(len(data)) < last[data.life]))
    return xr.DataArray(np.reshape(found, (chains, -1, len(rows))), {"repair": rows}, ("chain", "draw", "repair"))
