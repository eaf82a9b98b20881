"""What each kind of rule truly costs, once it is tuned on a fitted fleet. Usage: rules.py [REPEATS]

Wear is gamma, with drift 1 and sigma 0.5, and units fail at 20. Each fleet has 20 units with five readings. The rule is
tuned on the posterior, and is then costed on the true system. The oracle knows the parameters and each unit's speed,
and follows the best rule of any shape.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from simulated import gains, readings

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import evaluation

TIMES, THRESHOLD, UNITS = np.arange(2.0, 11, 2), 20, 20
COSTS = db.Costs(inspection=5, preventive=100, corrective=600)
KINDS = (db.AdaptivePolicy, db.SequentialPolicy, db.HalfLifePolicy, db.AgePolicy)


def oracle(unit_cv: float, cells: int = 200) -> float:
    """The cost rate at which the best cycle breaks even, by dynamic programming over the level, for each speed."""
    spread, (scores, weights) = np.sqrt(np.log1p(unit_cv**2)), np.polynomial.hermite_e.hermegauss(15)
    speeds, clock = np.exp(spread * scores - spread**2 / 2), np.linspace(0.05, 25, 500)[:, None]
    below = stats.gamma.cdf((np.arange(cells) + 0.5) * THRESHOLD / (cells - 0.5), 4 * clock, scale=0.25)
    moves, lasts = np.diff(below, prepend=0), cumulative_trapezoid(below, clock, axis=0, initial=0) + clock[0]

    def loss(rate: float) -> float:
        values = np.zeros((cells, len(speeds)))  # By the cells that are left, less one.
        for left in range(cells):
            waiting = COSTS.corrective * (1 - below[:, left, None]) - rate * lasts[:, left, None] / speeds
            onward = COSTS.inspection * below[:, left, None] + moves[:, left:0:-1] @ values[:left]
            inspected = (waiting + onward) / (1 - moves[:, :1])
            replaced = waiting + COSTS.preventive * below[:, left, None]
            values[left] = np.minimum(np.minimum(inspected, replaced).min(axis=0), COSTS.preventive)
        return weights @ values[-1]

    return brentq(loss, 1, 10, xtol=1e-3)


def true_costs(unit_cv: float, seed: int) -> list[float]:
    generator, spread = np.random.default_rng(seed), np.sqrt(np.log1p(unit_cv**2))
    clock = np.diff(TIMES, prepend=0) * generator.lognormal(-(spread**2) / 2, spread, (UNITS, 1))
    data = readings(TIMES, gains("gamma", 1, 0.5, clock, clock, generator).cumsum(axis=1))
    fitted = db.fit(db.Model("gamma", origin=0, unit_cv=True), data, seed=seed, draws=1600).system(THRESHOLD)
    # The rule goes on believing the fit, while the units follow the truth.
    case = replace(Case.of(fitted, COSTS, None), system=db.System(db.Gamma(1, 0.5), THRESHOLD, unit_cv=unit_cv))
    return [evaluation(case, db.optimize(fitted, kind(), COSTS).policy, Effort(seed)).cost_rate.mean for kind in KINDS]


if __name__ == "__main__":
    print(f"| Speeds differ by | Oracle | {' | '.join(f'`{kind.kind}`' for kind in KINDS)} |\n{'|---' * 6}|")
    for cv in (0.2, 0.6):
        runs = np.array([true_costs(cv, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 6)])
        errors = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
        cells = (f"{mean:.2f} ± {error:.2f}" for mean, error in zip(runs.mean(axis=0), errors, strict=True))
        print(f"| {cv:.0%} | {oracle(cv):.2f} | {' | '.join(cells)} |", flush=True)
