"""The B10 life from six failures in a young fleet: ours under the default prior, beside the maximum likelihood.

1,700 simulated units have ages spread evenly up to 1. The scale is such that six should fail, and samples with
another number are drawn again. The posterior comes by quadrature. Usage: few_failures.py [REPEATS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import softmax

import degbayes as db
from degbayes.inference.preparation import prepare

REPEATS, FAILURES = int(sys.argv[1]) if sys.argv[1:] else 200, 6
AGES = np.repeat(np.linspace(0.05, 1, 20), 85)
SCORES = 24 * stats.qmc.Sobol(2, rng=1).random(8192).T - 12
TENTH = -np.log(0.9)


def sample(shape: float, generator: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """The records, and the true B10."""
    scale = (np.sum(AGES**shape) / FAILURES) ** (1 / shape)
    while np.sum(failed := (lives := scale * generator.weibull(shape, len(AGES))) < AGES) != FAILURES:
        pass
    rows = pd.DataFrame({"time": np.minimum(lives, AGES), "failed": failed})
    return rows.value_counts().reset_index(), scale * TENTH ** (1 / shape)


def estimates(rows: pd.DataFrame) -> list[float]:
    """Our B10, the maximum likelihood's, and the lower end of our 90% interval."""
    posterior = prepare(db.Model("weibull"), db.read(rows), None)
    points = posterior.modes[0].around(SCORES)
    weights, drawn = softmax(np.nan_to_num(posterior.log_density(points), nan=-np.inf)), posterior.space.values(points)
    shape, scale = (drawn[name][weights > 1e-12] for name in ("shape", "scale"))
    weights, best = weights[weights > 1e-12], posterior.space.values(posterior.maximum_likelihood().point[:, None])
    ours = brentq(lambda log: weights @ stats.weibull_min.cdf(np.exp(log), shape, scale=scale) - 0.1, -10, 60)
    low = np.quantile(scale * TENTH ** (1 / shape), 0.05, weights=weights, method="inverted_cdf")
    return [np.exp(ours), float(best["scale"][0] * TENTH ** (1 / best["shape"][0])), low]


warnings.simplefilter("ignore")
print(
    "| Shape | B10, ours | B10, maximum | Failed by ours | Failed by the maximum | Lower end too high |\n"
    + "|---" * 6
    + "|"
)
for shape in (0.7, 1, 2, 3, 4.5):
    generator = np.random.default_rng(1)
    ratios = np.array(
        [np.divide(estimates(rows), true) for rows, true in (sample(shape, generator) for _ in range(REPEATS))]
    )
    failed = -np.expm1(-TENTH * ratios[:, :2] ** shape).mean(axis=0)
    cells = [*(f"{x:.2f}" for x in np.median(ratios[:, :2], axis=0)), *(f"{x:.0%}" for x in failed)]
    print(f"| {shape} | {' | '.join(cells)} | {np.mean(ratios[:, 2] > 1):.0%} |", flush=True)
