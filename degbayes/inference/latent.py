"""Each repair's factor, and each unit's speed, as latent variables. For NumPy or PyTensor (`xp`).

A life is cut into segments at its repairs, and each segment has one speed. Sampling the factors themselves is slow when
the readings pin the speeds down, and sampling the speeds is slow when they do not. So each log speed is written as its
mean given the one before and its own readings, under a normal approximation, plus a standard score times that sd.
"""

from typing import Any

import numpy as np
from scipy import special

from degbayes.estimate import Array
from degbayes.prognosis.likelihood.history import History


def segments(history: History) -> tuple[Array, dict[str, Any]]:
    """The segment of each counted step, and the numbers that describe the segments."""
    steps, at = history.steps, history.steps.counted
    sizes = steps.repairs[history.edges[1:] - 1] + 1
    firsts = np.cumsum(sizes) - sizes
    segment = (firsts[np.cumsum(steps.first) - 1] + steps.repairs)[at]
    gain = np.maximum(np.bincount(segment, steps.gain[at], sizes.sum()), 0)
    return segment, {"opens": np.isin(np.arange(sizes.sum()), firsts), "segment_gain": gain}


def depth(history: History) -> int:
    """How many doublings span the longest life's segments."""
    return int(history.steps.repairs.max()).bit_length()


def _totals(values: Any, numbers: Any, xp: Any) -> Any:
    index = numbers["segment"].astype("int64")
    if xp is np:
        return np.bincount(index, values, len(numbers["opens"]))
    return xp.zeros_like(numbers["opens"])[index].inc(values)


def _shifted(values: Any, by: int, xp: Any) -> Any:
    return xp.concatenate([xp.zeros(by), values])[:-by]


def log_speeds(
    law: str, doublings: int, values: Any, moments: Any, numbers: Any, scores: Any, xp: Any
) -> tuple[Any, Any, Any]:
    """Each segment's log speed and the log of its own factor, both over their means, and the scores' log density.

    `moments` are the steps' means and variances at the mean speed, and whether the variance grows with the speed.
    """
    opens, gain, factor = numbers["opens"], numbers["segment_gain"], values.get("repair.factor", 1.0)
    relative = values["repair.factor_sd"] / factor
    prior = xp.log1p(xp.where(opens > 0, values.get("unit_cv", 1e-6), relative) ** 2)
    mean, variance = (_totals(part * numbers["sums"][0], numbers, xp) + (gain <= 0) for part in moments[:2])
    precision, seen = gain * (mean if moments[2] else gain) / variance, xp.log((gain + (gain <= 0)) / mean)
    if law == "beta":  # Its factors are bounded, so they are sampled by their log odds instead.
        precision = 0 * precision
    left = 1 / (1 / prior + precision)
    step, keep = left * (precision * seen - 0.5) + xp.sqrt(left) * scores, left / prior * (1 - opens)
    if law == "beta":
        weight = factor * (1 - factor) / values["repair.factor_sd"] ** 2 - 1
        first, second = weight * factor, weight * (1 - factor)
        spread = xp.sqrt(1 / first + 1 / second)
        odds = xp.log(first / second) + spread * scores
        lower, upper = -xp.logaddexp(0, -odds), -xp.logaddexp(0, odds)
        gammaln = (special if xp is np else xp).gammaln
        own = first * lower + second * upper + gammaln(weight) - gammaln(first) - gammaln(second) + xp.log(spread)
        step = xp.where(opens > 0, step, lower - xp.log(factor))
    for doubling in range(doublings):  # Solves speed = keep·(the speed before) + step, for all lives at once.
        step, keep = step + keep * _shifted(step, 2**doubling, xp), keep * _shifted(keep, 2**doubling, xp)
    change = step - (1 - opens) * _shifted(step, 1, xp)
    density = -0.5 * ((change + prior / 2) ** 2 / prior + xp.log(2 * np.pi * prior / left))
    if law == "normal":
        own = change - 0.5 * ((xp.expm1(change) / relative) ** 2 + xp.log(2 * np.pi * relative**2 / left))
    return step, change, (density if law == "lognormal" else xp.where(opens > 0, density, own)).sum()
