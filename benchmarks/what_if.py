"""The grid behind the report's what-if page, against `evaluate`, at random settings and costs.

An inspection costs half or twice what the study says, and a failure from a third to three times.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.optimize.grids import grids_for

ROOT, POINTS = Path(__file__).parents[1], 20
PLANS = {
    "Simulated pumps": ("models/pumps.toml", {}),
    "Gyroscopes": ("data/gyro.csv", {"threshold": 0.6, "inspection": 50, "preventive": 2000, "corrective": 12000}),
    "Simulated survey": ("models/survey.toml", {}),
    "Simulated compressors": ("models/overhaul.toml", {}),
}

print("| Plan | Points | Cost, median | Cost, worst | Ends of its interval, median | Ends, worst |")
print("|---" * 6 + "|")
for name, (source, keys) in PLANS.items():
    plan, generator, misses = db.plan(ROOT / source, **keys), np.random.default_rng(0), []
    for grid in grids_for(plan.case, plan.recommended, None, plan.seed).plain:
        for _ in range(POINTS):
            at = tuple(generator.integers(len(axis.values)) for axis in grid.axes.values())
            settings = {key: axis.values[k] for (key, axis), k in zip(grid.axes.items(), at, strict=True)}
            factors = {"inspection": generator.choice([0.5, 2]), "corrective": 3 ** generator.uniform(-1, 1)}
            stated = {key: value for key in factors if (value := getattr(plan.case.costs, key))}
            costs = replace(plan.case.costs, **{key: value * factors[key] for key, value in stated.items()})
            exact = db.evaluate(plan.system, grid.policy.with_settings(**settings), costs, error=2e-3).cost_rate
            mean, low, high = (Case.of(plan.system, costs, None).cost(rates[at].T) for rates in grid.counts[:3])
            misses.append(abs(np.divide([mean, low.min(), high.max()], [exact.mean, exact.low, exact.high]) - 1))
    parts = np.array(misses)[:, 0], np.array(misses)[:, 1:]
    cells = [f"{summary(part):.1%}" for part in parts for summary in (np.median, np.max)]
    print(f"| {name} | {len(misses)} | {' | '.join(cells)} |", flush=True)
