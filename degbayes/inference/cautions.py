"""What a converged fit may still owe to its prior, or to one unit or reading."""

import numpy as np
from scipy.special import polygamma

from degbayes.estimate import Array
from degbayes.inference.problem import Problem
from degbayes.model.keys import key_of
from degbayes.numerics.draws import spaced
from degbayes.prognosis.filters.driver import filter_for, run_filter

_MOST_READINGS = 5000  # Among more, no single one has much say.
_SWAY = 1.5  # In posterior standard deviations.


def cautions(problem: Problem, points: Array) -> list[str]:
    few = 0 < len(problem.history.mode) <= _MOST_READINGS and problem.structure.process != "sum"
    return _from_the_prior(problem, points) + (
        _from_a_few(problem, points[:, spaced(points.shape[1], 200)]) if few else []
    )


def _from_the_prior(problem: Problem, points: Array) -> list[str]:
    numbers, said = problem.numbers, []
    unconstrained = problem.structure.unconstrained(points, numbers, np)
    for at, name in enumerate(problem.structure.free):
        before = (
            np.sqrt(polygamma(1, numbers["priors"][at]).sum())
            if key_of(name).law == "beta"
            else numbers["priors"][at, 1]
        )
        after = np.std(points[at] * numbers["scale"][at] if numbers["default"][at] else unconstrained[name])
        if after > (0.5 if numbers["default"][at] else 0.8) * before:
            said.append(name)
    if not said:
        return []
    confused = "measurement_sd" in problem.structure.free and {"sigma", "measurement_sd"} & set(said)
    remedy = "Few readings cannot tell sigma from measurement_sd: if you know the gauge's error, state it"
    return [
        f"The prior largely decides {' and '.join(said)}: the readings narrow {'it' if len(said) == 1 else 'them'} "
        f"little. {remedy if confused else 'Add readings, or make sure that the prior says what you know'}."
    ]


def _from_a_few(problem: Problem, points: Array) -> list[str]:
    """To first order, leaving out a term moves each mean by minus its posterior covariance with that term."""
    history, steps, names = problem.history, problem.history.steps, problem.structure.free
    values, said = problem.values(points), []
    scores = (
        (points - points.mean(axis=1, keepdims=True)) / (points.std(axis=1, keepdims=True) + 1e-300) / points.shape[1]
    )
    system = problem.system_at(values)
    run = run_filter(
        system, history, np.arange(system.draws), filter_for(system, history), chances=(0.5, 0.5), trace=True
    )
    units, firsts = np.unique(history.unit, return_index=True)
    by_unit, by_reading = np.add.reduceat(run.log_likelihood, firsts) @ scores.T, run.terms @ scores.T
    step, name = np.unravel_index(abs(by_reading).argmax(), by_reading.shape)
    others = np.delete(abs(by_reading[:, name]), slice(max(step - 1, 0), step + 2))
    if others.size > 5 and abs(by_reading[step, name]) > max(_SWAY, 2 * others.max()):
        row = int(steps.row[step])
        said.append(
            f"{steps.data.place(row)} reads {steps.data.value[row]:g}, and that one step dominates the estimate of "
            f"{names[name]}. Check it, and the reading before it."
        )
    unit, name = np.unravel_index(abs(by_unit).argmax(), by_unit.shape)
    if not said and len(units) > 3 and abs(by_unit[unit, name]) > max(_SWAY, 2 * np.sort(abs(by_unit[:, name]))[-2]):
        said.append(
            f"Unit {steps.data.units[units[unit]]} alone dominates the estimate of {names[name]}. "
            "Check its readings, and whether it belongs with the rest."
        )
    # Under the right model, the squares of the units' pulls on the drift add up to about 1.
    if names[0] == "drift" and not system.units_differ and np.sum(by_unit[:, 0] ** 2) > 1.5 + 6 / np.sqrt(len(units)):
        said.append(
            "The units' rates of wear differ more than this model allows, so its intervals are too narrow. "
            "Set unit_cv = true."
        )
    return said
