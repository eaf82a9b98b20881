"""The PyMC models, and their log density compiled once for each structure."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from degbayes.estimate import Array
from degbayes.inference import latent
from degbayes.inference.integrated import UnitTerms
from degbayes.inference.likelihoods import LIKELIHOODS
from degbayes.inference.peak import Peak
from degbayes.inference.problem import Problem
from degbayes.inference.structure import Numbers, Structure
from degbayes.model.keys import key_of, variable

type Gradient = Callable[[Array], tuple[float, Array]]

log = logging.getLogger(__name__)


def _parameters(structure: Structure, numbers: Numbers) -> dict[str, Any]:
    values, laws = (
        {name: numbers[name] for name in structure.known},
        {"lognormal": pm.LogNormal, "normal": pm.Normal, "beta": pm.Beta},
    )
    for name in structure.in_order:
        values[name] = laws[key_of(name).law](variable(name), *structure.prior(name, values, numbers, pt))
    return values


def observed_model(problem: Problem) -> pm.Model:
    """The form to extend or to draw from: one observed gain a step or, where it is an integral, one term a unit."""
    history, structure = problem.history, problem.sampled
    steps, at = history.steps, history.steps.counted
    with pm.Model() as model:
        numbers = {name: pt.as_tensor(value) for name, value in problem.numbers.items()}
        values, speed = _parameters(structure, numbers), 1.0
        if not (problem.summed or problem.latent):
            if structure.free:
                pm.Potential("readings", UnitTerms(problem)(pt.stack([values[name] for name in structure.free])))
            return model
        if problem.latent:
            scores = pm.Flat("scores", shape=len(problem.numbers["opens"]))
            log_speed, change, density = structure.speeds(values, numbers, scores, pt)
            pm.Potential("speeds", density)
            pm.Deterministic(
                "factors", values.get("repair.factor", 1.0) * pt.exp(change[problem.numbers["opens"] == 0])
            )
            speed = pt.exp(log_speed)[latent.segments(history)[0]]
        if structure.gains:
            model.add_coord("step", steps.data.line[steps.row[at]])
            moments = structure.moments(values, numbers | {"drivers": pt.as_tensor(history.drivers[at].T)}, pt, speed)
            LIKELIHOODS[structure.process].observe(pm, *moments, steps.gain[at])
        if structure.spells:
            pm.Potential("failures", structure.spell_terms(values, numbers, pt))
    return model


@cache
def _compiled(structure: Structure, ranks: tuple[tuple[str, int], ...], cached: bool) -> Any:
    """The same model on sufficient sums, as (scores, peak, root, numbers...) → log density and gradient.

    `cached` only keeps a function that reads PyTensor's disk cache apart from one that does not.
    """
    numbers = {name: pt.tensor(name, dtype="float64", shape=(None,) * rank) for name, rank in ranks}
    scores, point, root, size = pt.dvector("scores"), pt.dvector("point"), pt.dmatrix("root"), len(structure.free)
    with pm.Model(check_bounds=False) as model:
        pm.Potential("readings", structure.log_likelihood(_parameters(structure, numbers), numbers, pt, scores[size:]))
    own = scores[:size] if structure.factor_law else scores
    unconstrained = structure.unconstrained(point + (root * own).sum(axis=1), numbers, pt)
    density = graph_replace(
        model.logp(), {model.rvs_to_values[model[variable(name)]]: x for name, x in unconstrained.items()}
    )
    density = pm.pytensorf.rewrite_pregrad(density)
    inputs = [scores, point, root, *numbers.values()]
    with model:
        function = pm.compile(inputs, [density, pt.grad(density, scores)], mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn


def gradient(problem: Problem, peak: Peak, size: int) -> Gradient:
    """The log posterior and its gradient, in coordinates that make the peak round. Latent scores follow them."""
    arguments = (np.array(peak.point), np.array(peak.root, order="C"), *problem.numbers.values())
    ranks = tuple((name, value.ndim) for name, value in problem.numbers.items())

    def ready(cached: bool) -> Any:
        # With fast math, a cold and a warm cache round differently, and one seed would give two answers.
        with pytensor.config.change_flags(numba__fastmath=False, numba__cache=cached):
            function = _compiled(problem.sampled, ranks, cached)
            function(np.zeros(size), *arguments)
        return function

    try:
        compiled = ready(pytensor.config.numba__cache)
    except Exception:  # A damaged file can fail to unpickle in any way. Any other fault will come again.
        log.info("PyTensor's cache failed, so compiling without it. If that recurs, run: pytensor-cache purge")
        compiled = ready(cached=False)

    def evaluate(scores: Array) -> tuple[float, Array]:
        try:
            density, slope = compiled(scores, *arguments)
        except ZeroDivisionError:
            return -np.inf, np.zeros(len(scores))
        return float(density), slope

    return evaluate
