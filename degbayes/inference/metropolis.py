"""The independence Metropolis sampler, for likelihoods that are integrals.

Their gradients cost many evaluations, and NUTS needs several gradients a draw. With so few parameters, a proposal
fitted to the posterior needs about one evaluation a draw, and all of them can run at once.
"""

import logging
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.inference.chains import CHAINS, Chains
from degbayes.inference.importance import HEAVY, LIGHT, Pool, around_peaks, effective, fitted_mixture, log_mixture
from degbayes.inference.peak import LogDensity, Peak

_BATCH = 500

log = logging.getLogger(__name__)


def sample(density: LogDensity, peaks: Sequence[Peak], draws: int, seed: int) -> Chains:
    """Chains that fail their checks get further runs, with a better proposal and more steps for each draw."""
    generator = np.random.default_rng(seed)
    freedom = LIGHT if len(peaks) == 1 and _falls_as_normal(density, peaks[0]) else HEAVY
    pool, mixture = Pool(density, generator), around_peaks(peaks, freedom)
    for _ in range(6):
        points, heights = pool.add(mixture, _BATCH)
        efficiency = float(effective(heights[0] - log_mixture(mixture, points))) / _BATCH
        if efficiency > 0.75:
            break
        mixture = fitted_mixture(pool.points, pool.rows[0] - pool.log_proposal, most=6)
        if efficiency > 0.55:
            break
    for steps in np.array([1, 2, 5]) * (1 if efficiency > 0.4 else 2):
        starts = generator.choice(len(pool.log_proposal), CHAINS, p=softmax(pool.rows[0] - pool.log_proposal))
        start = (pool.points[:, starts], pool.rows[:, starts])
        points, heights = (
            np.hstack(part) for part in zip(start, pool.add(mixture, CHAINS * draws * steps), strict=True)
        )
        held = _walk(heights[0] - log_mixture(mixture, points), generator)[steps::steps].T
        chains = Chains(np.moveaxis(points[:, held], 0, -1), xr.Dataset({"lp": (("chain", "draw"), heights[0, held])}))
        if chains.diagnostics["r_hat"] <= 1.007 and chains.diagnostics["ess"] >= 0.2 * CHAINS * draws:
            break
        log.info("Sampling again with a better proposal")
        mixture = fitted_mixture(pool.points, pool.rows[0] - pool.log_proposal, most=10)
    return chains


def _falls_as_normal(density: LogDensity, peak: Peak) -> bool:
    """Four sds out, along each axis and each diagonal of two. Heavy tails would then only waste proposals."""
    axes, (first, second) = np.eye(len(peak.point)), np.triu_indices(len(peak.point), 1)
    ways = np.hstack([axes, *((axes[:, first] + sign * axes[:, second]) / np.sqrt(2) for sign in (1, -1))])
    return bool(density(peak.around(4 * np.hstack([ways, -ways]))).max() < peak.height - 6.5)


def _walk(log_weights: Array, generator: np.random.Generator) -> Array:
    """The index of the point that each chain holds, as (step, chain). The first points are the chains' starts."""
    held = np.arange(len(log_weights)).reshape(-1, CHAINS)
    offers = log_weights[held] + generator.exponential(size=held.shape)
    for step in range(1, len(held)):
        held[step] = np.where(offers[step] > log_weights[held[step - 1]], held[step], held[step - 1])
    return held
