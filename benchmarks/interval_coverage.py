"""How often the default model's 90% remaining-life intervals hold the true life, on simulated fleets.

Speeds are uniform on 0.4 to 1.6, which no model here assumes. Wear is a gamma process, and the gauge is noisy.
Usage: interval_coverage.py [FLEETS]
"""

import sys

import numpy as np
import pandas as pd

import degbayes as db

UNITS, READINGS, THRESHOLD, STEP = 30, 8, 20.0, 0.01


def covered(seed: int) -> np.ndarray:
    generator = np.random.default_rng(seed)
    speeds = generator.uniform(0.4, 1.6, (UNITS, 1))
    levels = generator.gamma(4 * speeds * STEP, 0.25, (UNITS, round(150 / STEP))).cumsum(axis=1)
    times = np.arange(1, READINGS + 1)
    values = levels[:, np.round(times / STEP).astype(int) - 1] + generator.normal(0, 0.5, (UNITS, READINGS))
    data = pd.DataFrame(
        {"unit": np.repeat(range(UNITS), READINGS), "time": np.tile(times, UNITS), "value": values.ravel()}
    )
    fit = db.fit(db.Model(origin=0), data, seed=seed)
    found = db.decide(fit.system(THRESHOLD), data, db.FailurePolicy())
    left = ((levels >= THRESHOLD).argmax(axis=1) + 0.5) * STEP - READINGS
    held = ((found["remaining_life_low"] <= left) & (left <= found["remaining_life_high"])).to_numpy()[left > 0]
    print(f"fleet {seed}: {held.mean():.0%} covered, by {fit.model}", flush=True)
    return held


shares = [covered(seed).mean() for seed in range(int(sys.argv[1]) if sys.argv[1:] else 20)]
print(f"coverage {np.mean(shares):.1%} ± {np.std(shares, ddof=1) / np.sqrt(len(shares)):.1%} (target: 85% to 95%)")
