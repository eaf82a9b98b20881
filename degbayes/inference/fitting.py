"""`fit`, `build`, and the way back from your own draws."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.data.signs.anomalies import error_warnings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.backends.registry import Sample, backends_for
from degbayes.inference.classical import classical_estimates
from degbayes.inference.completion import completed
from degbayes.inference.diagnostics.convergence import CHAINS, LEAST_ESS, complaints, diagnose
from degbayes.inference.diagnostics.influence import influence_warnings
from degbayes.inference.grades import with_grades
from degbayes.inference.group_speeds import speeds_given_estimate, with_speeds_drawn
from degbayes.inference.outliers import Choice, chosen_without_errors
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import posterior_of, prepare
from degbayes.inference.selection.candidates import Candidate
from degbayes.inference.selection.comparison import Comparison
from degbayes.inference.threshold import threshold_notes, threshold_warnings, with_threshold_drawn
from degbayes.inference.user_draws import checked_groups
from degbayes.inference.validation.caveats import approximation_warnings
from degbayes.inference.validation.left_out import left_out_warnings
from degbayes.inference.validation.maximum import maximum_of, maximum_warnings
from degbayes.inference.validation.refusals import check_enough
from degbayes.inference.validation.shocks import has_likelihood
from degbayes.model.assembly import parameters
from degbayes.model.fit import Fit, group_of
from degbayes.model.form import describe, graph_only, is_learnt, stated
from degbayes.model.model import MOST_DRAWS, Model, checked_model, with_threshold
from degbayes.model.readings import with_spacing
from degbayes.prognosis.units.goodness_of_fit import fit_warnings
from degbayes.system.parameter import Setting
from degbayes.work import Workers

if TYPE_CHECKING:
    import pandas as pd
    import pymc as pm

_REFITTED_DRAWS = LEAST_ESS - CHAINS
"""They only tune a rule. So few could never pass the checks, so no sampler goes on trying to."""


def build(
    model: Model,
    data: Source,
    *,
    threshold: Setting | str = None,
    threshold_sd: Setting = None,
    hidden_failures: bool = False,
    speed: "Callable[[pd.DataFrame], Any] | None" = None,
) -> "pm.Model":
    """The PyMC model that defines `model` on these data, to inspect, extend or sample yourself.

    Parameters
    ----------
    model : Model
        With ``process="auto"``, the model is first picked as `compare` would.
    data : Readings, DataFrame or path
    threshold, threshold_sd, hidden_failures
        As for `fit`.
    speed : callable, optional
        It is called inside the model with a table of the units: their names, and the columns that are constant within
        each. It returns a positive factor on each unit's speed, and may make PyMC variables of its own.

    Returns
    -------
    pymc.Model
        Each parameter is a variable named by its path. Where units differ, ``speed`` has the dimension ``unit``. The
        observed variables are ``gain`` for an exact gauge, ``value`` for any other or under a Kalman filter, and
        ``failure_time``. Inside another model's context, it becomes a part of that model.

    See Also
    --------
    from_posterior : Turns the draws from this model into a `Fit`.

    Examples
    --------
    >>> import degbayes as db
    >>> graph = db.build(db.Model("wiener", origin=0, unit_cv=True), "data/gyro.csv")
    >>> sorted(graph.named_vars)
    ['drift', 'gain', 'sigma', 'speed', 'unit_cv']
    """
    from degbayes.inference.graph.model import build_graph

    model, threshold = with_threshold(checked_model(model), threshold, threshold_sd)
    return build_graph(_prepared(model, data, threshold, hidden_failures, 0)[0], speed, mixes_errors=True)


def from_posterior(
    model: Model,
    data: Source,
    tree: "xr.DataTree | xr.Dataset",
    *,
    threshold: Setting | str = None,
    threshold_sd: Setting = None,
    hidden_failures: bool = False,
    seed: int | None = None,
) -> Fit:
    """An ordinary `Fit` from draws that you sampled yourself, such as from the model that `build` gave.

    Parameters
    ----------
    model, data, threshold, threshold_sd, hidden_failures
        The same as were given to `build`. They fix what the draws mean.
    tree : DataTree or Dataset
        What ``pm.sample`` returned, or just its posterior. If it holds ``speed``, each unit in service keeps its own
        draws. If `build` was given ``speed=``, or the model has no `unit_cv`, a new unit draws from among them.
    seed : int, optional
        For any parameter that the data say nothing of, and that the draws lack.

    Returns
    -------
    Fit
        It keeps the tree's groups and your own variables. It is not `trusted` if the chains fail the usual checks.

    Examples
    --------
    >>> import degbayes as db
    >>> import pymc as pm
    >>> model, data = db.Model("wiener", origin=0), db.read("data/gyro.csv")
    >>> with db.build(model, data) as graph:
    ...     _ = pm.Potential("expert", pm.logp(pm.Normal.dist(0.03, 0.01), graph["drift"]))
    ...     tree = pm.sample(chains=4, random_seed=1, quiet=True)
    >>> fit = db.from_posterior(model, data, tree)
    >>> round(fit.parameters["drift"].mean, 2)
    0.03
    """
    model, threshold = with_threshold(checked_model(model), threshold, threshold_sd)
    posterior, seed = _prepared(model, data, threshold, hidden_failures, 0)[0], checks.seed_of(seed)
    groups = checked_groups(posterior, tree)
    draws, statistics = groups.pop("posterior"), groups.pop("sample_stats", xr.Dataset())
    sample = Sample(draws, statistics, diagnose(draws, statistics))
    fitted = _from_sample(
        posterior, sample, "nuts" if "diverging" in statistics else "external", "your own model", seed
    )
    tree = fitted.tree.assign({name: xr.DataTree(group) for name, group in groups.items()})
    return _finished(replace(fitted, tree=tree), posterior, threshold)


def fit(
    model: Model,
    data: Source,
    *,
    method: str = "auto",
    threshold: Setting | str = None,
    threshold_sd: Setting = None,
    hidden_failures: bool = False,
    seed: int | None = None,
    draws: int = 4000,
    executor: Workers = None,
) -> Fit:
    """Learn a model's parameters from readings or failure times.

    Parameters
    ----------
    model : Model
        With ``process="auto"``, the model is first picked as `compare` would.
    data : Readings, DataFrame or path
    method : {"auto", "nuts", "mle"}
        ``"auto"`` samples the posterior of `build`'s model in the quickest way that suits it: usually by
        Pareto-smoothed importance sampling. ``"nuts"`` always runs NUTS on a PyMC graph, which can be far slower.
        ``"mle"`` finds the maximum likelihood, and ignores the priors.
    threshold : float or str, optional
        The level at which a unit fails, or the column that holds each unit's. It tells which way wear runs; without it,
        that is the way the readings move. Failure times alone need none. If it is absent or a prior, it is learnt from
        the failures among the readings.
    threshold_sd : float, bool or prior, optional
        The sd of the levels at which lives fail. ``True`` or a prior has it learnt, as it is with a learnt threshold.
    hidden_failures : bool
        Whether a failure is only known to have come by its time.
    seed : int, optional
        The same seed gives the same draws.
    draws : int
        The number of draws, over all chains.
    executor : Executor or Dask client, optional
        It shares out the candidate models.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import degbayes as db
    >>> fit = db.fit(db.Model("wiener", trend="power", origin=0), "data/gyro.csv", method="mle")
    >>> round(fit.log_likelihood, 2)
    -2.12
    """
    checks.choice("method", method, ("auto", "nuts", "mle"))
    seed, draws = checks.seed_of(seed), checks.whole("draws", draws, 40, MOST_DRAWS)
    model, threshold = with_threshold(checked_model(model), threshold, threshold_sd)
    posterior, comparison = _prepared(model, data, threshold, hidden_failures, seed, executor)
    if comparison and method != "mle":
        return _finished(*_mixture(posterior, comparison, method, draws, seed), threshold)
    fitted = _maximised(posterior, seed) if method == "mle" else _drawn(posterior, method, draws, seed)
    return _finished(_with_verdict(fitted, comparison) if comparison else fitted, posterior, threshold)


def refitted(fitted: Fit, units: Array, seed: int, quickly: bool = False) -> Fit:
    """Its models, with their weights as they are, learnt again from the `units` that are marked."""
    if fitted.own_speeds:
        raise DegbayesError("Your own draws cannot be sampled again.")
    groups = {}
    for at in range(1 + len(fitted.rivals)):
        some = posterior_of(fitted, at).of_rows(units[fitted.data.unit])
        check_enough(some.likelihood)
        is_slow = backends_for(some.likelihood, "auto")[0].method != "importance"
        if quickly and is_slow and (some.space.size or graph_only(some.model)):
            raise DegbayesError("Fitting this model again would be slow.")
        drawn = _drawn(some, "auto", _REFITTED_DRAWS, seed)
        groups[group_of(at)] = drawn.tree["posterior"].dataset
    return replace(fitted, tree=xr.DataTree.from_dict(groups))


def _prepared(
    model: Model, data: Source, threshold: Any, hidden_failures: bool, seed: int, executor: Workers = None
) -> tuple[Posterior, Comparison | None]:
    def choose(model: Model, data: Readings) -> Choice:
        if model.process != "auto":
            return prepare(model, data, threshold, hidden_failures), None
        comparison = Comparison(model, data, threshold, hidden_failures, seed, executor)
        return comparison.posterior_of(comparison.chosen), comparison

    model, readings, threshold = with_grades(model, read(data), threshold)
    return chosen_without_errors(with_spacing(model, readings), readings, choose, seed)


def _finished(fitted: Fit, posterior: Posterior, threshold: Any) -> Fit:
    threshold = fitted.data.grades.threshold if fitted.data.grades else threshold
    system = fitted.system()
    data = (
        system.locations.in_shares(fitted.data) if system.locations and system.in_shares else posterior.likelihood.data
    )
    misfit = (*approximation_warnings(posterior.likelihood, fitted), *fit_warnings(system, data))
    if not fitted.trusted:
        warnings.warn(fitted.warnings[-1], stacklevel=3)
    return replace(
        fitted,
        warnings=(*error_warnings(fitted.data), *left_out_warnings(posterior, fitted), *misfit, *fitted.warnings),
        classical=classical_estimates(posterior),
        stated_threshold=threshold if isinstance(threshold, str | None) else float(threshold),
    )


def _mixture(first: Posterior, comparison: Comparison, method: str, draws: int, seed: int) -> tuple[Fit, Posterior]:
    """With the posterior of its heaviest model. One that fails the sampler's checks gives its weight to the others."""
    drawn: dict[Candidate, tuple[Fit, Posterior]] = {}
    while waiting := [member for member in (comparison.chosen, *comparison.rivals) if member not in drawn]:
        posterior = comparison.posterior_of(waiting[0], first.data_as_read) if drawn else first
        fitted = _drawn(posterior, method if waiting[0] is comparison.chosen else "auto", draws, seed)
        drawn[waiting[0]] = fitted, posterior
        if not fitted.trusted and draws >= CHAINS * LEAST_ESS:
            comparison.drop(waiting[0])
    (fitted, posterior), rivals = drawn[comparison.chosen], [drawn[member][0] for member in comparison.rivals]
    doubts = [f"Under the {describe(stated(fit.model))}: {fit.warnings[-1]}" for fit in rivals if not fit.trusted]
    groups = {group_of(at): xr.DataTree(fit.tree["posterior"].dataset) for at, fit in enumerate(rivals, 1)}
    fitted = replace(
        fitted,
        tree=fitted.tree.assign(groups),
        rivals=tuple(zip((fit.model for fit in rivals), comparison.rivals.values(), strict=True)),
        threshold=next((fit.threshold for fit in (fitted, *rivals) if fit.threshold is not None), None),
        trusted=fitted.trusted and not doubts,
        warnings=(*fitted.warnings, *doubts),
    )
    return _with_verdict(fitted, comparison), posterior


def _with_verdict(fitted: Fit, comparison: Comparison) -> Fit:
    return replace(
        fitted,
        comparison=tuple(comparison.rows),
        notes=(*fitted.notes, comparison.verdict),
        warnings=(*comparison.warnings, *fitted.warnings),
    )


def _drawn(posterior: Posterior, method: str, draws: int, seed: int) -> Fit:
    if posterior.space.size or graph_only(posterior.model) or posterior.model.groups:
        return _sampled(posterior, method, draws, seed)
    return _evaluated(posterior, draws, seed)


def _completed(posterior: Posterior, draws: xr.Dataset, seed: int) -> xr.Dataset:
    return with_threshold_drawn(posterior, completed(posterior, draws, seed), seed)


def _evaluated(posterior: Posterior, draws: int, seed: int) -> Fit:
    model = posterior.model
    certain = all(isinstance(value, float | str) for value in (model.origin, *parameters(model).values()))
    fitted = _fit(posterior, "known", posterior.space.dataset(np.empty((0, 1, 1 if certain else draws))), seed)
    if posterior.likelihood.latent_factors or not has_likelihood(posterior.likelihood):
        return fitted
    return replace(fitted, log_likelihood=float(posterior.log_likelihood(np.empty((0, 1)), fineness=5)[0]))


def _maximised(posterior: Posterior, seed: int) -> Fit:
    likelihood, space = posterior.likelihood, posterior.space
    if likelihood.latent_factors:
        raise DegbayesError(
            'The exact likelihood samples each repair\'s factor, so it has no maximum. Use likelihood = "kalman" or '
            '"laplace" with Wiener wear, or sample.'
        )
    if added := graph_only(posterior.model):
        raise DegbayesError(
            f"The effect {', '.join(added)} is only in the PyMC graph, so it has no maximum. Sample it."
        )
    if len(likelihood.template.groups) > 1:
        raise DegbayesError(
            "With several columns of groups, only the PyMC graph holds the likelihood, so it has no maximum. Keep one "
            "column, or sample."
        )
    if not space.size:
        return _sampled(posterior, "auto", 4000, seed) if posterior.model.groups else _evaluated(posterior, 1, seed)
    mode, scores = maximum_of(posterior), np.random.default_rng(seed).normal(size=(space.size, 10_000))
    cautions = list(maximum_warnings(posterior, mode))
    fitted = _fit(posterior, "mle", space.dataset(mode.point[:, None, None]), seed)
    sampling_law = _completed(posterior, space.dataset(mode.around(np.hstack([scores, -scores]))[:, None]), seed)
    if posterior.model.groups:
        sampling_law = sampling_law.assign(speeds_given_estimate(posterior, fitted.tree["posterior"].dataset, seed))
    return replace(
        fitted,
        tree=fitted.tree.assign(sampling_law=xr.DataTree(sampling_law)),
        priors={},
        log_likelihood=mode.log_density,
        trusted=mode.converged,
        warnings=(*fitted.warnings, *cautions),
    )


def _sampled(posterior: Posterior, method: str, draws: int, seed: int) -> Fit:
    """A back end that fails its checks hands over to the next."""
    attempts, notes = [], []
    for backend in backends_for(posterior.likelihood, method):
        attempts.append((backend, sample := backend.sample(posterior, -(-draws // CHAINS), seed)))
        if not (faults := complaints(sample.diagnostics)) or draws < 2 * LEAST_ESS:  # So few would fail any sampler.
            break
        notes.append(f"Sampling {backend.description} fell short: {'; '.join(faults)}.")
    backend, sample = min(attempts, key=lambda attempt: len(complaints(attempt[1].diagnostics)))
    fitted = _from_sample(posterior, sample, backend.method, backend.description, seed)
    if backend.method == "quadrature":
        fitted = replace(fitted, log_likelihood=float(posterior.log_likelihood(np.empty((0, 1)), fineness=5)[0]))
    return replace(fitted, notes=(*fitted.notes, *notes)) if len(attempts) > 1 else fitted


def _from_sample(posterior: Posterior, sample: Sample, method: str, backend: str, seed: int) -> Fit:
    fitted = _fit(posterior, method, sample.draws.assign_attrs(backend=backend), seed)
    if faults := complaints(sample.diagnostics):
        cautions = [
            f"The sampler did not converge: {'; '.join(faults)}. Do not rely on this fit. "
            "State priors, use a simpler model, or ask for more draws."
        ]
    else:
        cautions = influence_warnings(posterior, fitted.tree["posterior"].dataset)
    return replace(
        fitted,
        tree=fitted.tree.assign(sample_stats=xr.DataTree(sample.statistics)),
        diagnostics=sample.diagnostics,
        trusted=not faults,
        warnings=(*fitted.warnings, *cautions),
    )


def _fit(posterior: Posterior, method: str, draws: xr.Dataset, seed: int) -> Fit:
    likelihood = posterior.likelihood
    return Fit(
        model=posterior.model,
        data=posterior.data_as_read or likelihood.data,
        tree=xr.DataTree.from_dict(
            {"posterior": with_speeds_drawn(posterior, _completed(posterior, draws, seed), seed)}
        ),
        method=method,
        falling=likelihood.steps.direction < 0,
        priors={**posterior.space.priors, **posterior.threshold_space.priors},
        seed=seed,
        threshold=posterior.threshold
        if likelihood.has_failure_times
        or is_learnt(posterior.model.threshold_sd)
        or (posterior.model.modes and likelihood.data.failures)
        else None,
        hidden_failures=likelihood.observations.hidden_failures,
        notes=(*posterior.notes, *threshold_notes(posterior)),
        warnings=(*posterior.warnings, *threshold_warnings(posterior)),
    )
