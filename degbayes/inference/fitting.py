"""`fit` and `build`."""

import logging
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.cautions import cautions
from degbayes.inference.comparison import Comparison
from degbayes.inference.origin import origin_draws
from degbayes.inference.posing import pose
from degbayes.inference.problem import Problem
from degbayes.model.fit import Fit
from degbayes.model.keys import variable
from degbayes.model.model import MOST_DRAWS, Model, checked_model, parameters, prior_draws
from degbayes.model.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

_RIVAL_DRAWS = 200

log = logging.getLogger(__name__)


def build(model: Model, data: Source, *, threshold: float | None = None) -> "pm.Model":
    """The PyMC model, to inspect, extend or sample yourself. Its variables have the parameters' names."""
    from degbayes.inference.graph import observed_model

    return observed_model(_posed(model, data, threshold, 0)[0])


def fit(
    model: Model,
    data: Source,
    *,
    method: str = "nuts",
    threshold: float | None = None,
    seed: int | None = None,
    draws: int = 4000,
) -> Fit:
    """Learn the model's parameters, by sampling (`"nuts"`) or by maximum likelihood (`"mle"`), which ignores priors.

    With `process="auto"`, the model is first picked as `compare` would.
    `threshold` tells which way wear runs; without it, that is the way the readings move. `draws` counts all chains.
    """
    checks.choice("method", method, ("nuts", "mle"))
    seed, draws = checks.seed_of(seed), checks.whole("draws", draws, 40, MOST_DRAWS)
    problem, comparison = _posed(model, data, threshold, seed)
    if not problem.structure.free:
        found = _evaluated(problem, 1 if method == "mle" else draws, seed)
    else:
        found = _maximised(problem, seed) if method == "mle" else _sampled(problem, draws, seed)
    if comparison:
        found = _with_rivals(found, comparison, seed)
    if not found.trusted:
        warnings.warn(found.warnings[-1], stacklevel=2)
    return found


def _posed(model: Model, data: Source, threshold: float | None, seed: int) -> tuple[Problem, Comparison | None]:
    if checked_model(model).process != "auto":
        return pose(model, read(data), threshold), None
    comparison = Comparison(model, read(data), threshold, seed)
    return comparison.chosen.problem, comparison


def _with_rivals(found: Fit, comparison: Comparison, seed: int) -> Fit:
    rivals = comparison.rivals if found.method != "mle" else []
    drawn = [_draws(rival.held.problem, rival.held.points(-1, _RIVAL_DRAWS).T[None], seed) for rival in rivals]
    return replace(
        found,
        tree=found.tree.assign({f"rival_{at}": xr.DataTree(draws) for at, draws in enumerate(drawn)}),
        rivals=tuple(rival.problem.model for rival in rivals),
        comparison=tuple(comparison.rows),
        notes=(*found.notes, comparison.verdict),
        warnings=(*comparison.warnings, *found.warnings),
    )


def _evaluated(problem: Problem, draws: int, seed: int) -> Fit:
    exact = all(isinstance(value, float) for value in (problem.model.origin, *parameters(problem.model).values()))
    found = _fit(problem, "known", np.empty((1, 1 if exact else draws, 0)), seed)
    return replace(found, log_likelihood=float(problem.log_likelihood(np.empty((0, 1)), fineness=5)[0]))


def _maximised(problem: Problem, seed: int) -> Fit:
    free, steps = problem.structure.free, problem.history.steps.counted.size
    if steps <= len(free):
        raise DegbayesError(
            f"{problem.history.steps.data.source}: {steps} steps are too few to find {', '.join(free)} by maximum "
            "likelihood. Add readings, or state priors and sample."
        )
    peak = problem.peaks(of_likelihood=True)[0]
    found = _fit(problem, "mle", peak.point[None, None], seed)
    scores = np.random.default_rng(seed).normal(size=(len(free), 10_000))
    law = _draws(problem, peak.around(np.hstack([scores, -scores])).T[None], seed)
    said = [
        f"The likelihood is flat along {name}, so its maximum means little. Fix {name}, or use a simpler model."
        for name in np.array(free)[peak.flat]
    ]
    if not peak.converged:
        said.append("The search for the maximum likelihood did not converge. Try a simpler model, or sample instead.")
    return replace(
        found,
        tree=found.tree.assign(sampling_law=xr.DataTree(law)),
        priors={},
        log_likelihood=peak.height,
        trusted=peak.converged,
        warnings=(*found.warnings, *said),
    )


def _sampled(problem: Problem, draws: int, seed: int) -> Fit:
    from degbayes.inference.chains import CHAINS

    peaks, each = problem.peaks(), -(-draws // CHAINS)
    if problem.summed:
        log.info("Compiling the model (the first time takes longest)")
        from degbayes.inference import graph, nuts

        gradient = graph.gradient(problem, peaks[0])
        log.info("Sampling the posterior")
        chains = nuts.sample(gradient, len(peaks[0].point), each, seed)
        chains = replace(chains, points=peaks[0].point + chains.points @ peaks[0].root.T)
    else:
        from degbayes.inference import metropolis

        log.info("Sampling the posterior")
        chains = metropolis.sample(problem.log_posterior, peaks, each, seed)
    found, faults = _fit(problem, "nuts" if problem.summed else "metropolis", chains.points, seed), chains.complaints
    said = (
        f"The sampler did not converge: {'; '.join(faults)}. Do not rely on this fit. "
        "State priors, use a simpler model, or ask for more draws."
    )
    return replace(
        found,
        tree=found.tree.assign(sample_stats=xr.DataTree(chains.statistics)),
        diagnostics=chains.diagnostics,
        trusted=not faults,
        warnings=(*found.warnings, *([said] if faults else cautions(problem, np.concatenate(chains.points).T))),
    )


def _fit(problem: Problem, method: str, points: Array, seed: int) -> Fit:
    """`points` is (chain, draw, coordinate)."""
    return Fit(
        model=problem.model,
        data=problem.history.steps.data,
        tree=xr.DataTree.from_dict({"posterior": _draws(problem, points, seed)}),
        method=method,
        falling=problem.history.steps.direction < 0,
        priors=problem.priors,
        seed=seed,
        notes=problem.notes,
        warnings=problem.warnings,
    )


def _draws(problem: Problem, points: Array, seed: int) -> xr.Dataset:
    """The free parameters, with the origin if it is unknown, and the parameters that the readings say nothing of."""
    model, (chains, size, _) = problem.model, points.shape
    values: dict[str, Any] = problem.values(points.reshape(chains * size, -1).T)
    found = {name: values[name] for name in problem.structure.free}
    if not (isinstance(model.origin, float) or "origin" in values):
        scores = np.random.default_rng(seed).normal(size=chains * size) * (size > 1)
        prior = model.origin if isinstance(model.origin, Prior) else None
        if (origin := origin_draws(problem.system_at(values), problem.history, prior, scores)) is not None:
            found["origin"] = origin
    rest = {path: value for path, value in parameters(model).items() if path not in (*values, "origin")}
    unlearnt = {path: value for path, value in rest.items() if not isinstance(value, float)}
    for path, drawn in prior_draws(unlearnt, chains * size if size > 1 else 1024, seed).items():
        found[path] = drawn if size > 1 else np.median(drawn)
    return xr.Dataset(
        {variable(name): (("chain", "draw"), np.reshape(drawn, (chains, size))) for name, drawn in found.items()},
        {"chain": np.arange(chains), "draw": np.arange(size)},
        {"unlearnt": " ".join(unlearnt)} if unlearnt else {},
    )
