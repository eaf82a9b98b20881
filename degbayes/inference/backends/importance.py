"""Pareto-smoothed importance sampling (Vehtari et al. 2024) of the marginal likelihood.

NUTS needs a compiled graph, and several gradients a draw. With so few parameters, a proposal fitted to the posterior
needs about one evaluation a draw, and all of them can run at once.
"""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.inference.backends.proposals import (
    HEAVY,
    LIGHT,
    Pool,
    around_modes,
    effective,
    fitted_mixture,
    log_mixture,
)
from degbayes.inference.backends.registry import Sample
from degbayes.inference.diagnostics.convergence import CHAINS, LEAST_ESS, MOST_PARETO_K, MOST_R_HAT, mixing
from degbayes.inference.mode import LogDensity, Mode, find_modes, ranked
from degbayes.inference.posterior import Posterior
from degbayes.numerics.draws import resampled
from degbayes.system.pairs import allows
from degbayes.work import small_matrices

_BATCH = 400
_WORK_A_DRAW = 40_000  # In readings filtered.

log = logging.getLogger(__name__)


class Resampled(NamedTuple):
    points: Array
    """(coordinate, chain, draw)."""
    log_density: Array
    diagnostics: dict[str, Any]


def sample(posterior: Posterior, draws: int, seed: int) -> Sample:
    """It aims at as many effective draws as draws. Where each is costly half will do, and at worst an eighth."""
    log.info("Sampling the posterior")
    likelihood, total = posterior.likelihood, CHAINS * draws
    work = (
        len(likelihood.observations)
        * (30 if likelihood.needs_lattice else 1)
        * (1 + 9 * bool(likelihood.template.units_differ or likelihood.template.groups))
    )
    most = 1.0 if allows(likelihood.template, "a quick likelihood") and not likelihood.needs_lattice else 1 / 2
    wanted = total * np.clip(_WORK_A_DRAW / work, 1 / 8, most)
    wanted = max(wanted, min(total / 2, 500))
    drawn = resample(posterior.log_density, posterior.modes, CHAINS, draws, wanted, np.random.default_rng(seed))
    statistics = xr.Dataset({"lp": (("chain", "draw"), drawn.log_density)})
    return Sample(posterior.space.dataset(drawn.points), statistics, drawn.diagnostics)


@small_matrices()
def resample(
    density: LogDensity,
    modes: Sequence[Mode],
    chains: int,
    draws: int,
    wanted: float,
    generator: np.random.Generator,
    restarts: int = 3,
) -> Resampled:
    """Adapt a proposal until the weights are worth `wanted` draws, then resample each chain from its own share.

    Repeats of a point stay next to each other, so that ArviZ's effective sample size counts them once.
    """
    pool, count = Pool(density, generator), _BATCH
    is_checked = chains * draws >= LEAST_ESS  # Fewer could never pass.
    mixture = around_modes(modes, LIGHT if len(modes) == 1 and _falls_as_normal(density, modes[0]) else HEAVY)
    for _ in range(14):
        points, heights = pool.add(mixture, count)
        if heights.max() > modes[0].log_density + 1 and restarts:  # The search missed the highest mode.
            higher = find_modes(density, points[:, [heights.argmax()]])
            return resample(density, ranked([*higher, *modes]), chains, draws, wanted, generator, restarts - 1)
        efficiency = float(effective(heights[0] - log_mixture(mixture, points))) / count
        log_weights, pareto_k = _smoothed(pool.rows[0] - pool.log_proposal)
        shares = np.array_split(generator.permutation(len(log_weights)), chains)
        chosen = np.array([share[resampled(softmax(log_weights[share]), draws)] for share in shares])
        diagnostics = mixing(pool.points[:, chosen]) | {"divergences": 0, "pareto_k": pareto_k}
        worth = float(effective(log_weights))
        diagnostics["ess"] = min(diagnostics["ess"], worth)
        settled = pareto_k <= MOST_PARETO_K and (diagnostics["r_hat"] <= MOST_R_HAT or not is_checked)
        enough = worth >= wanted and diagnostics["ess"] >= min(LEAST_ESS, 0.8 * chains * draws) * is_checked
        if (settled and enough) or len(log_weights) > 25 * max(wanted, _BATCH):
            break
        if efficiency < 0.75 or not settled:
            mixture = fitted_mixture(pool.points, pool.rows[0] - pool.log_proposal, most=8)
        needed = 1.1 * (wanted - worth) / max(efficiency, 0.1)
        count = int(np.clip(needed, _BATCH / 2, np.inf if efficiency > 0.55 else len(log_weights)))
    return Resampled(pool.points[:, chosen], pool.rows[0, chosen], diagnostics)


def _smoothed(log_weights: Array) -> tuple[Array, float]:
    """The log weights with their tail smoothed, and that tail's Pareto k."""
    from arviz_stats.base import array_stats

    possible, smoothed = np.isfinite(log_weights), log_weights.copy()
    if possible.sum() < 50:
        return smoothed, np.inf
    smoothed[possible], pareto_k = array_stats.psislw(-log_weights[possible])
    return smoothed, float(pareto_k)


def _falls_as_normal(density: LogDensity, mode: Mode) -> bool:
    """Four sds out, along each axis and each diagonal of two. Heavy tails would then only waste proposals."""
    axes, (first, second) = np.eye(len(mode.point)), np.triu_indices(len(mode.point), 1)
    ways = np.hstack([axes, *((axes[:, first] + sign * axes[:, second]) / np.sqrt(2) for sign in (1, -1))])
    return bool(density(mode.around(4 * np.hstack([ways, -ways]))).max() < mode.log_density - 6.5)
