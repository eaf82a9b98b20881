"""The integrator's rule over a lognormal speed, for a likelihood that is not compiled."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from degbayes.estimate import Array, Draws
from degbayes.prognosis.filters import layout

BLOCK, _DROP = 4, 12.0


def log_variance(cv: Draws, size: int) -> Array:
    """Of a lognormal speed, for each of `size` draws. It is never quite 0."""
    return np.maximum(np.log1p(np.square(cv)), 1e-16) + np.zeros(size)


def over_speed(log_likelihood: Callable[[Array], Array], count: int, variance: Array) -> tuple[Array, ...]:
    """The log integrals (integral, draw). Then the first log speed, the spacing, and the log integrand at each node.

    `log_likelihood` takes log speeds as (integral, draw, node). `variance` is that of the log speed, by draw.
    """
    variance = variance[:, None]

    def integrand(log_speed: Array) -> Array:
        return log_likelihood(log_speed) - (log_speed + variance / 2) ** 2 / (2 * variance)

    with np.errstate(all="ignore"):
        first, spacing, log_weights = _nodes(integrand, np.zeros((count, 1, 1)) - variance / 2, variance)
        total = logsumexp(log_weights, axis=2) + np.log(spacing / np.sqrt(2 * np.pi * variance))[..., 0]
    return total, first, spacing, log_weights


def _nodes(integrand: Callable[[Array], Array], centre: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Evenly spaced nodes that cover each integrand: the first one, their spacing, and the log integrand at each."""
    widest = 0.85 * np.minimum(np.sqrt(variance), 0.35)
    spacing = widest + 0 * centre
    for turn in range(30):
        log_weights = integrand(centre + spacing * np.arange(-1, 2))
        low, middle, high = np.split(log_weights, 3, axis=2)
        curvature = 2 * middle - low - high
        move = np.nan_to_num(np.clip((high - low) / 2 / np.maximum(curvature, 1e-300) * spacing, -1, 1))
        wanted = np.minimum(0.85 * spacing / np.sqrt(np.clip(curvature, 0.02, 100)), widest)
        settled = np.isnan(wanted) | ((abs(move) < 2 * spacing) & (0.6 * wanted < spacing) & (spacing < 1.2 * wanted))
        # Far up a steep wall Newton's steps are short, but the best node is no step back.
        move = np.where(np.maximum(low, high) > middle, np.sign(move) * np.maximum(abs(move), spacing), move)
        if settled.all() or turn == 29:
            break
        centre, spacing = np.where(settled, centre, centre + move), np.where(settled, spacing, wanted)
    left = right = 1
    while right < layout.SIDE and (log_weights[..., -1] > log_weights.max(axis=2) - _DROP).any():
        log_weights = np.dstack([log_weights, integrand(centre + spacing * (right + 1 + np.arange(BLOCK)))])
        right += BLOCK
    while left < layout.SIDE and (log_weights[..., 0] > log_weights.max(axis=2) - _DROP).any():
        left += BLOCK
        log_weights = np.dstack([integrand(centre + spacing * (np.arange(BLOCK) - left)), log_weights])
    first = centre - left * spacing
    for _ in range(3):  # Units that still run make a cliff, which the curvature at the mode does not show.
        if not (abs(logsumexp(log_weights[..., ::2], axis=2) - logsumexp(log_weights[..., 1::2], axis=2)) > 0.1).any():
            break
        blocks = np.array_split(np.arange(log_weights.shape[2]) + 0.5, 1 + log_weights.shape[2] // (3 * BLOCK))
        between = np.dstack([integrand(first + spacing * block) for block in blocks])
        log_weights, spacing = np.stack([log_weights, between], axis=3).reshape(*between.shape[:2], -1), spacing / 2
    return first, spacing, log_weights
