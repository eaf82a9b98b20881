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
from degbayes.inference.origin import origin_draws
from degbayes.inference.peak import find_peak
from degbayes.inference.problem import Problem
from degbayes.model.fit import Fit
from degbayes.model.model import MOST_DRAWS, Model, parameters, prior_draws, process_of
from degbayes.model.prior import Prior

if TYPE_CHECKING:
    import pymc as pm

log = logging.getLogger(__name__)


def build(model: Model, data: Source, *, threshold: float | None = None) -> "pm.Model":
    """The PyMC model, to inspect, extend or sample yourself. Its variables have the parameters' names."""
    from degbayes.inference.graph import observed_model

    return observed_model(Problem.pose(model, read(data), threshold))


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

    `threshold` tells which way wear runs; without it, that is the way the readings move. `draws` counts all chains.
    """
    checks.choice("method", method, ("nuts", "mle"))
    seed, draws = checks.seed_of(seed), checks.whole("draws", draws, 40, MOST_DRAWS)
    problem = Problem.pose(model, read(data), threshold)
    if not problem.structure.free:
        found = _evaluated(problem, 1 if method == "mle" else draws, seed)
    else:
        found = _maximised(problem, seed) if method == "mle" else _sampled(problem, draws, seed)
    if not found.trusted:
        warnings.warn(found.warnings[-1], stacklevel=2)
    return found


def _evaluated(problem: Problem, draws: int, seed: int) -> Fit:
    exact = all(isinstance(value, float) for value in (problem.model.origin, *parameters(problem.model).values()))
    found = _fit(problem, "known", np.empty((1, 1 if exact else draws, 0)), seed)
    return replace(found, log_likelihood=float(problem.log_likelihood(np.empty((0, 1)))[0]))


def _maximised(problem: Problem, seed: int) -> Fit:
    free, steps = problem.structure.free, problem.steps.counted.size
    if steps <= len(free):
        raise DegbayesError(
            f"{problem.steps.data.source}: {steps} steps are too few to find {', '.join(free)} by maximum likelihood. "
            "Add readings, or state priors and sample."
        )
    peak = find_peak(problem.log_likelihood, problem.starts())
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
    peak = find_peak(problem.log_posterior, problem.starts())
    log.info("Compiling the model (the first time takes longest)")
    from degbayes.inference import graph, nuts

    gradient = graph.gradient(problem, peak)
    log.info("Sampling the posterior")
    chains = nuts.sample(gradient, len(peak.point), -(-draws // nuts.CHAINS), seed)
    points = peak.point + chains.scores @ peak.root.T
    found, diagnostics = _fit(problem, "nuts", points, seed), replace(chains, scores=points).diagnostics
    faults = nuts.complaints(diagnostics)
    said = (
        f"The sampler did not converge: {'; '.join(faults)}. Do not rely on this fit. "
        "State priors, use a simpler model, or ask for more draws."
    )
    return replace(
        found,
        tree=found.tree.assign(sample_stats=xr.DataTree(chains.statistics)),
        diagnostics=diagnostics,
        trusted=not faults,
        warnings=(*found.warnings, said) if faults else found.warnings,
    )


def _fit(problem: Problem, method: str, points: Array, seed: int) -> Fit:
    """`points` is (chain, draw, coordinate)."""
    return Fit(
        model=problem.model,
        data=problem.steps.data,
        tree=xr.DataTree.from_dict({"posterior": _draws(problem, points, seed)}),
        method=method,
        falling=problem.steps.direction < 0,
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
    if not isinstance(model.origin, float):
        scores = np.random.default_rng(seed).normal(size=chains * size) * (size > 1)
        prior = model.origin if isinstance(model.origin, Prior) else None
        if (origin := origin_draws(process_of(model, values), problem.steps, prior, scores)) is not None:
            found["origin"] = origin
    rest = {path: value for path, value in parameters(model).items() if path not in (*values, "origin")}
    unlearnt = {path: value for path, value in rest.items() if not isinstance(value, float)}
    for path, drawn in prior_draws(unlearnt, chains * size if size > 1 else 1024, seed).items():
        found[path] = drawn if size > 1 else np.median(drawn)
    return xr.Dataset(
        {name: (("chain", "draw"), np.reshape(drawn, (chains, size))) for name, drawn in found.items()},
        {"chain": np.arange(chains), "draw": np.arange(size)},
        {"unlearnt": " ".join(unlearnt)} if unlearnt else {},
    )
