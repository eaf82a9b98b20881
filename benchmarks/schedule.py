"""How long a large schedule takes, and whether it truly costs less than the ranking. Usage: schedule.py [UNITS]

The fleets are simulated. Wear is gamma, with drift 0.5 and sigma 0.45, and units fail at 12.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import gammaincc
from timing import clocks

import degbayes as db
from degbayes.simulation.schedule.scheduling import schedule_of
from degbayes.simulation.schedule.windows import Windows

DRIFT, SIGMA, THRESHOLD, AGE = 0.5, 0.45, 12, 16.0
COSTS, POLICY = db.Costs(preventive=100, corrective=600), db.AgePolicy(age=AGE)


def fleet(units: int, unit_cv: float, generator: np.random.Generator) -> pd.DataFrame:
    ages, speeds = generator.uniform(1, 18, 2 * units), generator.lognormal(0, unit_cv, 2 * units)
    wear = generator.gamma(ages * speeds * (DRIFT / SIGMA) ** 2, SIGMA**2 / DRIFT)
    working = pd.DataFrame({"time": ages, "value": wear}).query("value < @THRESHOLD")[:units]
    return working.assign(unit=[f"U{at}" for at in range(units)])


def timed(work: Callable[[], object]) -> tuple[object, np.ndarray]:
    start = clocks()
    return work(), clocks() - start


def speed(units: int) -> None:
    """Each unit has its own unknown speed, and the drift is uncertain. The times include every what-if."""
    model = db.Model("gamma", drift=db.Prior(0.45, 0.55), sigma=SIGMA, origin=0, unit_cv=0.3)
    system, data, share = model.system(THRESHOLD), fleet(units, 0.3, np.random.default_rng(0)), units // 100
    windows = np.arange(1, 25) / 2
    db.schedule(system, data[:50], POLICY, COSTS, windows=windows)  # Compiles.
    decisions, deciding = timed(partial(db.decide, system, data, POLICY, COSTS))
    print(f"{units:,} units, 24 windows. decide: {deciding[0]:.0f} s, {deciding[1]:.0f} CPU s. Beyond that:")
    limits = {
        "crew": {"capacity": 2 * share},
        "crew, budgets and set-ups": {
            "capacity": 3 * share,
            "budget": [240 * share, 400 * share] * 12,
            "setup": 5 * share,
        },
        "set-ups": {"setup": 30 * share},
        "large set-ups, and a crew that needs a third of the windows": {"capacity": 8 * share, "setup": 30 * share},
        "small set-ups, and a crew that needs two thirds": {"capacity": 4 * share, "setup": 5 * share},
    }
    for name, keys in limits.items():
        asked = (system, data, decisions, COSTS, None, Windows(windows=windows, **keys))
        found, (wall, cpu) = timed(partial(schedule_of, *asked, seed=0, executor=None))
        used = (found.windows["count"] > 0).sum()
        print(f"  {name}: {wall:.0f} s, {cpu:.0f} CPU s, gap {found.gap:.3%}, {used} windows used", flush=True)


def lives(levels: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """From each level, at the chances (unit, future), by SciPy's gamma law alone."""
    grid = np.linspace(1e-9, 80, 8001)
    cdfs = gammaincc(grid * (DRIFT / SIGMA) ** 2, (THRESHOLD - levels[:, None]) * DRIFT / SIGMA**2)
    return np.array([np.interp(row, cdf, grid) for row, cdf in zip(chances, cdfs, strict=True)])


def against_the_ranking(units: int = 200, futures: int = 4000, horizon: float = 600.0) -> None:
    """Both plans are played out on the same lives, with every later replacement, until their start is forgotten."""
    generator, windows, until, capacity = np.random.default_rng(1), np.array([1.0, 4, 7, 10]), 13.0, units // 10
    system, data = db.System(db.Gamma(drift=DRIFT, sigma=SIGMA), threshold=THRESHOLD), fleet(units, 0, generator)
    found = db.schedule(system, data, POLICY, COSTS, windows=windows, until=until, capacity=capacity)
    later, order = np.maximum(found.units["best_time"].to_numpy(), until), np.argsort(found.units["rank"].to_numpy())
    ranked = later.copy()
    ranked[order[: capacity * len(windows)]] = np.repeat(windows, capacity)
    planned = np.stack([np.where(found.units["window"].isna(), later, found.units["time"]), ranked])[..., None]

    life = lives(data["value"].to_numpy(), generator.random((units, futures)))
    failures = (life < np.minimum(planned, until)).sum(axis=1)
    clock, cost = np.minimum(life, planned), np.where(life < planned, COSTS.corrective, COSTS.preventive)
    end = horizon * generator.uniform(0.5, 1, life.shape)  # A fixed end would favour one phase of the cycle.
    while (clock < end).any():
        life = lives(np.zeros(1), generator.random((1, life.size))).reshape(life.shape)
        clock = clock + np.minimum(life, AGE)
        cost += (clock < end) * np.where(life < AGE, COSTS.corrective, COSTS.preventive)
    saved = (cost[1] - cost[0]).sum(axis=0)
    print(f"{units} units, and {capacity} slots in each of {len(windows)} windows, over {futures:,} futures:")
    print(
        f"  saving: predicted {found.ranking.extra_cost - found.extra_cost:.0f}, simulated {saved.mean():.0f}", end=""
    )
    print(f" ± {saved.std() / np.sqrt(futures):.0f}")
    for name, outcome, simulated in zip(("schedule", "ranking"), (found, found.ranking), failures, strict=True):
        print(f"  failures by the {name}: predicted {outcome.failures:.2f}, simulated {simulated.mean():.2f}")


if __name__ == "__main__":
    against_the_ranking()
    speed(int(sys.argv[1]) if sys.argv[1:] else 10_000)
