"""What not knowing the parameters costs. Usage: regret.py [REPEATS [TRUTH ...]]

Each planner picks a replacement age from the same simulated readings, under the right family and default priors. The
excess is that age's true cost rate over the least possible. A failure costs ten times a planned replacement.
"""

import sys
import warnings

import numpy as np
from simulated import gains, readings

import degbayes as db

TIMES, THRESHOLD, COSTS = np.arange(2.0, 9, 2), 16, db.Costs(preventive=1, corrective=10)
TRUTHS = {"equal units": 0.0, "unequal units": 0.3}
"""By their unit_cv. Wear is gamma, with drift 1 and sigma 0.5."""


def excesses(unit_cv: float, units: int, repeats: int) -> np.ndarray:
    """(repeat, planner): over the posterior, and with the maximum likelihood plugged in."""
    truth, model = (
        db.System(db.Gamma(1, 0.5), THRESHOLD, unit_cv=unit_cv),
        db.Model("gamma", origin=0, unit_cv=bool(unit_cv)),
    )
    least, spread, found = db.optimize(truth, db.AgePolicy(), COSTS).cost_rate.mean, np.sqrt(np.log1p(unit_cv**2)), []
    for seed in range(repeats):
        generator = np.random.default_rng([units, seed])
        clock = np.diff(TIMES, prepend=0) * generator.lognormal(-(spread**2) / 2, spread, (units, 1))
        data = db.read(readings(TIMES, gains("gamma", 1, 0.5, clock, clock, generator).cumsum(axis=1)))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fits = [db.fit(model, data, method=method, seed=seed, draws=1000) for method in ("auto", "mle")]
        policies = [db.optimize(fit.system(THRESHOLD), db.AgePolicy(), COSTS).policy for fit in fits]
        found.append([db.evaluate(truth, policy, COSTS).cost_rate.mean / least - 1 for policy in policies])
    return np.array(found)


if __name__ == "__main__":
    print("| Truth | Units | Excess, % | Plug-in's excess, % | Ratio |\n|---|---|---|---|---|")
    for name in sys.argv[2:] or TRUTHS:
        for size in (3, 5, 10, 30, 100):
            runs = 100 * excesses(TRUTHS[name], size, int(sys.argv[1]) if sys.argv[1:] else 100)
            means, errors = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
            ratio = means[0] / means[1]
            doubt = np.std(runs[:, 0] - ratio * runs[:, 1], ddof=1) / np.sqrt(len(runs)) / means[1]
            cells = (f"{mean:.2f} ± {error:.2f}" for mean, error in zip([*means, ratio], [*errors, doubt], strict=True))
            print(f"| {name} | {size} | {' | '.join(cells)} |", flush=True)
