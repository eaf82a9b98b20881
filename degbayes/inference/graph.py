"""The PyMC models, and their log density compiled once for each structure."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from degbayes.estimate import Array
from degbayes.inference.integrated import LifeTerms
from degbayes.inference.likelihoods import LIKELIHOODS
from degbayes.inference.peak import Peak
from degbayes.inference.problem import Problem
from degbayes.inference.structure import Numbers, Structure
from degbayes.model.keys import key_of, variable

type Gradient = Callable[[Array], tuple[float, Array]]


def _parameters(structure: Structure, numbers: Numbers) -> dict[str, Any]:
    values, laws = (
        {name: numbers[name] for name in structure.known},
        {"lognormal": pm.LogNormal, "normal": pm.Normal, "beta": pm.Beta},
    )
    for name in structure.in_order:
        values[name] = laws[key_of(name).law](variable(name), *structure.prior(name, values, numbers, pt))
    return values


def observed_model(problem: Problem) -> pm.Model:
    """The form to extend or to draw from: one observed gain a step or, where it is an integral, one term a life."""
    history, structure = problem.history, problem.structure
    steps, at = history.steps, history.steps.counted
    with pm.Model() as model:
        numbers = {name: pt.as_tensor(value) for name, value in problem.numbers.items()}
        values = _parameters(structure, numbers)
        if problem.summed:
            model.add_coord("step", steps.data.line[steps.row[at]])
            numbers["drivers"] = pt.as_tensor(history.drivers[at].T)
            LIKELIHOODS[structure.process].observe(pm, *structure.moments(values, numbers, pt), steps.gain[at])
        elif structure.free:
            pm.Potential("readings", LifeTerms(problem)(pt.stack([values[name] for name in structure.free])))
    return model


@cache
def _compiled(structure: Structure, ranks: tuple[tuple[str, int], ...]) -> Any:
    """The same model on sufficient sums, as (scores, peak, root, numbers...) → log density and gradient."""
    numbers = {name: pt.tensor(name, dtype="float64", shape=(None,) * rank) for name, rank in ranks}
    with pm.Model(check_bounds=False) as model:
        pm.Potential("readings", structure.log_likelihood(_parameters(structure, numbers), numbers, pt))
    scores, point, root = pt.dvector("scores"), pt.dvector("point"), pt.dmatrix("root")
    unconstrained = structure.unconstrained(point + (root * scores).sum(axis=1), numbers, pt)
    density = graph_replace(
        model.logp(), {model.rvs_to_values[model[variable(name)]]: x for name, x in unconstrained.items()}
    )
    density = pm.pytensorf.rewrite_pregrad(density)
    inputs = [scores, point, root, *numbers.values()]
    with model:
        function = pm.compile(inputs, [density, pt.grad(density, scores)], mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn


def gradient(problem: Problem, peak: Peak) -> Gradient:
    """The log posterior and its gradient, in coordinates that make the peak round."""
    arguments = (np.array(peak.point), np.array(peak.root, order="C"), *problem.numbers.values())
    # With fast math, a cold and a warm cache round differently, and one seed would give two answers.
    with pytensor.config.change_flags(numba__fastmath=False):
        compiled = _compiled(problem.structure, tuple((name, value.ndim) for name, value in problem.numbers.items()))
        compiled(np.zeros(len(peak.point)), *arguments)

    def evaluate(scores: Array) -> tuple[float, Array]:
        try:
            density, slope = compiled(scores, *arguments)
        except ZeroDivisionError:
            return -np.inf, np.zeros(len(scores))
        return float(density), slope

    return evaluate
