"""Whether a sampler's draws can be trusted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from degbayes.estimate import Array

CHAINS = 4
MOST_R_HAT, LEAST_ESS, MOST_PARETO_K = 1.01, 400, 0.7


def mixing(draws: Array) -> dict[str, float]:
    """The worst R-hat and the least bulk effective sample size of (variable, chain, draw). One chain is halved."""
    from arviz_stats.base import array_stats  # It takes over a second to import, and a saved fit needs none of it.

    halves = draws[..., : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1) if draws.shape[1] == 1 else draws
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat, ess = array_stats.rhat(halves), array_stats.ess(draws, method="bulk")
    return {"r_hat": float(np.max(r_hat)), "ess": float(np.min(ess))}


def diagnose(draws: xr.Dataset, statistics: xr.Dataset) -> dict[str, Any]:
    """Over every variable that varies."""
    shape = (draws.sizes["chain"], draws.sizes["draw"])
    stacked = np.concatenate([x.transpose(..., "chain", "draw").to_numpy().reshape(-1, *shape) for x in draws.values()])
    varying = stacked[np.ptp(stacked, axis=(1, 2)) > 0]
    return mixing(varying if len(varying) else stacked) | {"divergences": int(np.sum(statistics.get("diverging", 0)))}


def complaints(diagnostics: Mapping[str, Any]) -> list[str]:
    r_hat, ess, divergences = (diagnostics[name] for name in ("r_hat", "ess", "divergences"))
    pareto_k = diagnostics.get("pareto_k", 0)
    checks = {
        f"r_hat is {r_hat:.3f}, above {MOST_R_HAT}": r_hat <= MOST_R_HAT,
        f"the effective sample size is {ess:.0f}, under {LEAST_ESS}": ess >= LEAST_ESS,
        f"{divergences} transitions diverged": not divergences,
        f"Pareto k is {pareto_k:.2f}, above {MOST_PARETO_K}": pareto_k <= MOST_PARETO_K,
    }
    return [complaint for complaint, passed in checks.items() if not passed]
