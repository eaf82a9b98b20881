"""Turnbull's estimate of reliability, for failures that are only known to lie in intervals."""

import numpy as np

from degbayes.data.estimators.kaplan_meier import KaplanMeier, at_or_past
from degbayes.estimate import Array

_TOLERANCE, _MOST_STEPS, _MOST_WORK = 1e-8, 5000, 2e7


def turnbull(lower: Array, upper: Array, count: Array, entry: Array) -> KaplanMeier:
    """The non-parametric maximum-likelihood estimate, as a life table whose failures need not be whole.

    Each life ended after `lower` and by `upper`, which is infinite for a running unit and equal to `lower` for an exact
    time. The estimate is determined at the table's times, and not between them. It is found by expectation and
    maximisation on the hazards, so that late entry needs none of Turnbull's (1976) unseen units.
    """
    failed = np.isfinite(upper)
    lower = np.where(lower == upper, np.nextafter(lower, 0), lower)
    time = np.unique(np.concatenate([[0.0], entry, lower, upper[failed]]))
    entered, start, end = (np.searchsorted(time, ages) for ages in (entry, lower, upper[failed]))
    size = len(time)
    others = at_or_past(start[~failed], count[~failed], size) - at_or_past(entered, count, size)
    # Only the innermost intervals hold failures. An entry ends one too (Frydman 1994).
    innermost = np.isin(np.arange(size) - 1, start) & np.isin(np.arange(size), np.append(end, entered))
    (start, end), group = np.unique([start[failed], end], axis=1, return_inverse=True)
    weight = np.bincount(group, count[failed])
    hazard, reliability = innermost / (1.0 + innermost[::-1].cumsum()[::-1]), np.zeros(size)
    for _ in range(int(np.clip(_MOST_WORK / size, 100, _MOST_STEPS))):
        previous, reliability = reliability, np.cumprod(1 - np.minimum(hazard, 1 - 1e-6))
        share = weight / np.maximum(reliability[start] - reliability[end], 1e-300)
        covering = np.cumsum(np.bincount(start + 1, share, size + 1) - np.bincount(end + 1, share, size + 1))[:size]
        failures = np.maximum(covering, 0) * -np.diff(reliability, prepend=1.0)
        at_risk = np.maximum(others + failures[::-1].cumsum()[::-1], failures)
        hazard = failures / np.maximum(at_risk, 1e-9)
        if abs(reliability - previous).max() < _TOLERANCE:
            break
    return KaplanMeier(time, at_risk, failures, float(entry.max()))
