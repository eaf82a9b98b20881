"""Phase-type laws: the time that a Markov chain takes to leave its phases. Each is (initial, generator)."""

from math import factorial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln, logsumexp

from degbayes.checks import REAL, SHARE
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

MOST_PHASES = 100


def checked(initial: Any, generator: Any) -> tuple[Array, Array]:
    start, rates = SHARE.array("initial", initial), REAL.array("generator", generator)
    if len(start) > MOST_PHASES or np.shape(generator) != (len(start), len(start)):
        raise DegbayesError(
            f"generator must be square, with a row for each entry of initial, and at most {MOST_PHASES}."
        )
    rates = rates.reshape(len(start), -1)
    slack = 1e-9 * abs(rates).max()
    faults = {
        "initial must add up to 1 (give any chance of no damage as zero)": abs(start.sum() - 1) > 1e-6,
        "the generator's rates off the diagonal must not be negative": (
            rates[~np.eye(len(start), dtype=bool)] < 0
        ).any(),
        "no row of the generator may add up to more than 0": (rates.sum(axis=1) > slack).any(),
        "every phase of the generator must lead to an exit": np.linalg.eigvals(rates).real.max() >= -slack,
    }
    for fault in (fault for fault, present in faults.items() if present):
        raise DegbayesError(f"This is no phase-type law: {fault}.")
    return start / start.sum(), rates


def moment(initial: Array, generator: Array, order: int) -> float:
    return factorial(order) * float(initial @ np.linalg.matrix_power(np.linalg.inv(-generator), order).sum(axis=1))


def _erlangs(weights: Array, shapes: Array, rates: Array) -> tuple[Array, Array]:
    initial = np.concatenate([weight * np.eye(shape)[0] for weight, shape in zip(weights, shapes, strict=True)])
    return initial, block_diag(*(r * (np.eye(k, k=1) - np.eye(k)) for k, r in zip(shapes, rates, strict=True)))


def matching_cv(cv: float) -> tuple[Array, Array]:
    """With mean 1: two exponentials with equal shares of the mean, or two Erlang laws one phase apart."""
    if cv >= 1:
        weights = (1 + np.array([1, -1]) * np.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
        return _erlangs(weights, np.ones(2, dtype=int), 2 * weights)
    if (size := max(int(np.ceil(cv**-2 - 1e-9)), 2)) > MOST_PHASES:
        raise DegbayesError(f'A phase-type law with cv {cv:g} needs over {MOST_PHASES} phases. Use the law "gamma".')
    skip = (size * cv**2 - np.sqrt(max(size * (1 + cv**2) - size**2 * cv**2, 0))) / (1 + cv**2)
    skip = max(skip, 0.0)
    return np.append([1 - skip, skip], np.zeros(size - 2)), (size - skip) * (np.eye(size, k=1) - np.eye(size))


def fitted(values: Array, phases: int) -> tuple[Array, Array]:
    """The likeliest mixture of up to six equally long Erlang laws, by expectation–maximisation. It keeps the mean."""
    candidates, logs = [], np.log(values)
    for branches in range(1, min(6, phases, len(values)) + 1):
        for shape in np.unique(np.geomspace(1, phases // branches, 8).round().astype(int)):
            weights, log_likelihood = np.full(branches, 1 / branches), -np.inf
            rates = shape / np.quantile(values, (np.arange(branches) + 0.5) / branches)
            for _ in range(300):
                terms = (
                    (np.log(weights) + shape * np.log(rates) - gammaln(shape))[:, None]
                    + (shape - 1) * logs
                    - np.outer(rates, values)
                )
                totals = logsumexp(terms, axis=0)
                responsibilities = np.exp(terms - totals) + 1e-300
                weights, rates = (
                    responsibilities.mean(axis=1),
                    shape * responsibilities.sum(axis=1) / (responsibilities @ values),
                )
                improvement, log_likelihood = totals.mean() - log_likelihood, totals.mean()
                if improvement < 1e-7:
                    break
            candidates.append((log_likelihood - 2 * branches / len(values), weights, np.full(branches, shape), rates))
    return _erlangs(*max(candidates, key=lambda candidate: candidate[0])[1:])
