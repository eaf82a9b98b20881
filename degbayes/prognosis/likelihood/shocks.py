"""The likelihood of exact readings under shocks, alone or on top of drift, gamma or Wiener wear.

A step's density sums over its number of shocks. Their total is fixed or gamma, and its convolution with the wear is a
one-peaked integral, taken by the trapezoid rule on a variable that crowds the nodes around the peak.
"""

import numpy as np
from scipy.special import gammaln, log_expit, logsumexp, xlogy

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.history import History
from degbayes.system.compound.shocks import Shocks
from degbayes.system.compound.sums import Span, Sum
from degbayes.system.processes import Gamma, Process, Wiener
from degbayes.system.processes.drift import Drift

_NODES = 33
_MOST_SHOCKS = 300
_CELLS_AT_ONCE = 15_000
SAME = 1e-7
"""Two gains this close, relatively, are the same atom."""


def can_fit(process: Process) -> bool:
    sources = [part.source for part in process.parts] if isinstance(process, Sum) else []
    shocks = [s for s in sources if isinstance(s, Shocks) and s.size.law in ("fixed", "exponential", "gamma")]
    wear = [source for source in sources if isinstance(source, Drift | Gamma | Wiener)]
    return len(shocks) == 1 and len(wear) == len(sources) - 1 <= 1


def step_terms(process: Sum, history: History) -> tuple[Array, Array]:
    """(counted step, draw): the log likelihood, and the chance that the step held a damaging shock."""
    steps = history.take(history.steps.counted).steps
    size, at_once = draws.count(process), 1 + _CELLS_AT_ONCE // max(len(steps.row), 1)
    span, gain = Span(steps.start_age[:, None], steps.wait[:, None], 1.0), steps.gain[:, None]
    pieces = [
        _by_count(draws.take(process, slice(start, start + at_once)), span, gain) for start in range(0, size, at_once)
    ]
    none, whole = (np.hstack(part) for part in zip(*pieces, strict=True))
    return whole, -np.expm1(none - np.where(np.isfinite(whole), whole, 0))


def _by_count(process: Sum, span: Span, gain: Array) -> tuple[Array, Array]:
    """The log of the term for no shock, and of the sum."""
    terms, ones = process.terms(span), np.ones((len(gain), draws.count(process)))
    shocks, source = next((term, term.source) for term in terms if isinstance(term.source, Shocks))
    wear, size = next((term for term in terms if term is not shocks), None), source.size
    mean, variance = (0 * ones, 0 * ones) if wear is None else (wear.cumulant(k) * ones for k in (1, 2))
    expected, shape = (
        source.rate * (1 - size.zero) * shocks.clock * ones,
        {"fixed": np.inf, "exponential": 1.0}.get(size.law) or size.cv**-2,
    )
    columns = np.broadcast_arrays(gain, mean, variance, size.mean * ones, shape, expected)
    monotone = wear is None or wear.source.monotone
    with np.errstate(all="ignore"):
        none = _wear(gain, mean, variance, monotone) - expected
        whole, last = none.copy(), np.full(none.shape, -np.inf)
        # An atom outweighs any density.
        going = ~((variance == 0) & np.isfinite(none))
        for count in range(1, _MOST_SHOCKS):
            gains, means, variances, each, shapes, counts = (column[going] for column in columns)
            if size.law == "fixed":
                term = _wear(gains - count * each, means, variances, monotone)
            else:
                term = _convolved(gains, means, variances, count * shapes, shapes / each, monotone)
            term = np.nan_to_num(term + xlogy(count, counts) - counts - gammaln(count + 1), nan=-np.inf, neginf=-np.inf)
            whole[going] = np.logaddexp(whole[going], term)
            done = (term < whole[going] - 14) & (term <= last[going]) & (count * each > gains - means)
            last[going] = term
            going[going] = ~(done | (np.isneginf(term) & (count * each > gains)))
            if not going.any():
                break
    return none, whole


def _log_gamma(x: Array, shape: Array, rate: Array) -> Array:
    return np.where(x > 0, shape * np.log(rate * x) - rate * x - gammaln(shape) - np.log(x), -np.inf)


def _wear(gain: Array, mean: Array, variance: Array, monotone: bool) -> Array:
    """The log density of the wear's own gain or, where that is certain, the log of its chance."""
    atom = np.where(abs(gain - mean) <= SAME * (abs(mean) + abs(gain).max()), 0.0, -np.inf)
    if monotone:
        return np.where(variance > 0, _log_gamma(gain, mean**2 / variance, mean / variance), atom)
    return np.where(variance > 0, -0.5 * ((gain - mean) ** 2 / variance + np.log(2 * np.pi * variance)), atom)


def _convolved(gain: Array, mean: Array, variance: Array, shape: Array, rate: Array, monotone: bool) -> Array:
    """The log density of the wear plus a gamma amount."""
    alone = _log_gamma(gain - mean, shape, rate)
    if not variance.any():
        return alone
    if monotone:  # The variable is the log odds of the shocks' share of the gain.
        own, own_rate = mean**2 / variance, mean / variance
        tilt = (rate - own_rate) * gain
        both = shape + own + tilt
        share = 2 * shape / (both + np.sqrt(both**2 - 4 * tilt * shape))
        centre, bend = np.log(share / (1 - share)), shape * (1 - share) ** 2 + own * share**2
        scale = (
            xlogy(shape, rate * gain)
            + xlogy(own, own_rate * gain)
            - gammaln(shape)
            - gammaln(own)
            - own_rate * gain
            - np.log(gain)
        )
        left, right = 20 / shape, 20 / own
    else:  # The variable is the log of the amount.
        pull = gain - mean - rate * variance
        root = (abs(pull) + np.sqrt(pull**2 + 4 * shape * variance)) / 2
        amount = np.where(pull > 0, root, shape * variance / root)
        centre, bend = np.log(amount), shape + amount**2 / variance
        scale, left, right = (
            xlogy(shape, rate) - gammaln(shape) - 0.5 * np.log(2 * np.pi * variance),
            20 / shape,
            0 * shape,
        )
    width = np.minimum(2.5 / np.sqrt(bend), 2)
    ends = [
        np.arcsinh(
            np.minimum(tail, 400 / (1 + bend)) / width + 7 / (np.sqrt(bend) * width) * (bend > 1) + 3 * (bend <= 1)
        )
        for tail in (left, right)
    ]
    turns, spacing = np.linspace(-ends[0], ends[1], _NODES if shape.min() >= 1 else 2 * _NODES, retstep=True)
    x = centre + width * np.sinh(turns)
    if monotone:
        log_share = log_expit(x)
        heights = (shape + own) * log_share - own * x - tilt * np.exp(log_share)
    else:
        heights = shape * x - rate * np.exp(x) - (gain - mean - np.exp(x)) ** 2 / (2 * variance)
    return np.where(variance > 0, scale + logsumexp(heights, b=np.cosh(turns), axis=0) + np.log(width * spacing), alone)
