"""`fit` and `build`."""

import logging
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.cautions import cautions
from degbayes.inference.comparison import Comparison
from degbayes.inference.posing import pose
from degbayes.inference.posterior import named_draws
from degbayes.inference.problem import Problem
from degbayes.inference.suitability import has_likelihood
from degbayes.inference.surrogate import interpolant
from degbayes.model.fit import Fit
from degbayes.model.model import MOST_DRAWS, Model, checked_model, parameters
from degbayes.prognosis.units.goodness_of_fit import fit_warnings
from degbayes.system.processes import hitting
from degbayes.work import Workers

if TYPE_CHECKING:
    import pymc as pm

_RIVAL_DRAWS = 200

log = logging.getLogger(__name__)


def build(model: Model, data: Source, *, threshold: float | None = None, hidden_failures: bool = False) -> "pm.Model":
    """The PyMC model, to inspect, extend or sample yourself. Its variables have the parameters' names."""
    from degbayes.inference.graph.legacy import observed_model

    return observed_model(_posed(model, data, threshold, hidden_failures, 0)[0])


def fit(
    model: Model,
    data: Source,
    *,
    method: str = "nuts",
    threshold: float | None = None,
    hidden_failures: bool = False,
    seed: int | None = None,
    draws: int = 4000,
    executor: Workers = None,
) -> Fit:
    """Learn the model's parameters, by sampling (`"nuts"`) or by maximum likelihood (`"mle"`), which ignores priors.

    With `process="auto"`, the model is first picked as `compare` would.
    `threshold` tells which way wear runs; without it, that is the way the readings move. Failure times need it,
    and with `hidden_failures` a failure is only known to have come by its time.
    `draws` counts all chains. An `executor` shares out the candidate models.
    """
    checks.choice("method", method, ("nuts", "mle"))
    seed, draws = checks.seed_of(seed), checks.whole("draws", draws, 40, MOST_DRAWS)
    problem, comparison = _posed(model, data, threshold, hidden_failures, seed, executor)
    if method == "mle" and problem.latent:
        raise DegbayesError(
            'The exact likelihood samples each repair\'s factor, so it has no maximum. Use likelihood = "kalman" or '
            '"laplace" with Wiener wear, or sample.'
        )
    if not problem.structure.free:
        found = _evaluated(problem, 1 if method == "mle" else draws, seed)
    else:
        found = _maximised(problem, seed) if method == "mle" else _sampled(problem, draws, seed)
    if problem.structure.spells == "birnbaum_saunders":
        found = replace(found, warnings=(_approximation_warning(problem, found), *found.warnings))
    found = replace(found, warnings=(*fit_warnings(found.system(), found.data), *found.warnings))
    if comparison:
        found = _with_rivals(found, comparison, seed)
    if not found.trusted:
        warnings.warn(found.warnings[-1], stacklevel=2)
    return found


def _posed(
    model: Model, data: Source, threshold: float | None, hidden_failures: bool, seed: int, executor: Workers = None
) -> tuple[Problem, Comparison | None]:
    if checked_model(model).process != "auto":
        return pose(model, read(data), threshold, hidden_failures), None
    comparison = Comparison(model, read(data), threshold, hidden_failures, seed, executor)
    return comparison.chosen.problem, comparison


def _approximation_warning(problem: Problem, found: Fit) -> str:
    drift, sigma = (found.parameters[name].median for name in ("drift", "sigma"))
    spread = sigma**2 / (drift * problem.record.spells.steps.gain.clip(1e-300).min())
    error = hitting.birnbaum_saunders_error(type(problem.system.process).hitting, min(spread, 1e6))
    return (
        f"The Birnbaum–Saunders likelihood misses the exact cdf by up to {error:.2g} at these values, and later "
        'results use the exact law. Prefer likelihood = "exact".'
    )


def _with_rivals(found: Fit, comparison: Comparison, seed: int) -> Fit:
    rivals = comparison.rivals if found.method != "mle" else {}
    drawn = [named_draws(rival.held.problem, rival.held.points(-1, _RIVAL_DRAWS).T[None], seed) for rival in rivals]
    return replace(
        found,
        tree=found.tree.assign({f"rival_{at}": xr.DataTree(draws) for at, draws in enumerate(drawn)}),
        rivals=tuple((rival.problem.model, weight) for rival, weight in rivals.items()),
        comparison=tuple(comparison.rows),
        notes=(*found.notes, comparison.verdict),
        warnings=(*comparison.warnings, *found.warnings),
    )


def _evaluated(problem: Problem, draws: int, seed: int) -> Fit:
    exact = all(isinstance(value, float) for value in (problem.model.origin, *parameters(problem.model).values()))
    found = _fit(problem, "known", np.empty((1, 1 if exact else draws, 0)), seed)
    if problem.latent or not has_likelihood(problem):
        return found
    return replace(found, log_likelihood=float(problem.log_likelihood(np.empty((0, 1)), fineness=5)[0]))


def _maximised(problem: Problem, seed: int) -> Fit:
    free, steps = problem.structure.free, len(problem.record.pooled[0])
    if steps <= len(free):
        raise DegbayesError(
            f"{problem.history.steps.data.source}: {steps} steps are too few to find {', '.join(free)} by maximum "
            "likelihood. Add readings, or state priors and sample."
        )
    peak = problem.peaks(of_likelihood=True)[0]
    found = _fit(problem, "mle", peak.point[None, None], seed)
    scores = np.random.default_rng(seed).normal(size=(len(free), 10_000))
    law = named_draws(problem, peak.around(np.hstack([scores, -scores])).T[None], seed)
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

    peaks, each, notes = problem.peaks(), -(-draws // CHAINS), problem.notes
    if by_nuts := problem.has_cheap_gradient:
        log.info("Building the model")
        from degbayes.inference import nuts
        from degbayes.inference.graph import legacy as graph

        peak, free = peaks[0], len(peaks[0].point)
        size = free + len(problem.numbers.get("opens", ()))
        gradient = graph.gradient(problem, peak, size)
        log.info("Sampling the posterior")
        chains = nuts.sample(gradient, size, each, seed)
        points = np.dstack([peak.point + chains.points[..., :free] @ peak.root.T, chains.points[..., free:]])
        chains = replace(chains, points=points)
    else:
        from degbayes.inference import metropolis

        log.info("Sampling the posterior")
        worthwhile = len(peaks) == 1 and len(problem.record) >= (400 if problem.costly else 2000)
        quick = interpolant(problem.log_posterior, peaks[0], np.random.default_rng([seed, 1])) if worthwhile else None
        chains = metropolis.sample(quick[0] if quick else problem.log_posterior, peaks, each, seed)
        if quick:
            note = f"To save time, the log posterior was interpolated, with an error of {max(quick[1], 0.001):.1g}."
            notes += (note,)
    found, faults = _fit(problem, "nuts" if by_nuts else "metropolis", chains.points, seed), chains.complaints
    said = (
        f"The sampler did not converge: {'; '.join(faults)}. Do not rely on this fit. "
        "State priors, use a simpler model, or ask for more draws."
    )
    return replace(
        found,
        tree=found.tree.assign(sample_stats=xr.DataTree(chains.statistics)),
        diagnostics=chains.diagnostics,
        trusted=not faults,
        notes=notes,
        warnings=(
            *found.warnings,
            *([said] if faults else cautions(problem, np.concatenate(chains.points).T[: len(peaks[0].point)])),
        ),
    )


def _fit(problem: Problem, method: str, points: Array, seed: int) -> Fit:
    """`points` is (chain, draw, coordinate)."""
    spells = problem.record.spells.steps
    return Fit(
        model=problem.model,
        data=problem.history.steps.data,
        tree=xr.DataTree.from_dict({"posterior": named_draws(problem, points, seed)}),
        method=method,
        falling=problem.history.steps.direction < 0,
        priors=problem.priors,
        seed=seed,
        threshold=float(spells.direction * spells.level[0]) if len(spells.row) else None,
        hidden_failures=problem.record.hidden_failures,
        notes=problem.notes,
        warnings=problem.warnings,
    )
