"""How the on-line filter converges from a far-off start, and what a result costs as the history grows.

It starts at 10 times the true speed, with an sd of 100. Errors are relative, since repairs shrink the speed itself.
"""

import sys
import time

import numpy as np
from simulated import maintained

import degbayes as db

UNITS, READINGS, SEEN = 100, 30, (3, 10, 30)
WEAR = db.Wiener(1, 1, trend="power", exponent=2)

print("| Share of inspections with a repair | Factor's variance | " + " | ".join(f"After {n}" for n in SEEN) + " |")
print("|---" * (2 + len(SEEN)) + "|")
for repaired in (0.05, 0.5, 0.95):
    for variance in (0.01, 0.1, 1.0):
        system = db.System(WEAR, 1e9, repair=db.Repair(factor=0.8, factor_sd=variance**0.5))
        errors = []
        for _, unit in maintained(1, UNITS, READINGS, variance**0.5, repaired).groupby("unit"):
            tracker = db.track(system, speed=10, speed_sd=100)
            for row in unit.itertuples():
                tracker = tracker.read(row.time, row.value)
                errors += [abs(tracker.speed.mean / row.speed - 1)] if row.time in SEEN else []
                tracker = tracker.repair() if row.event else tracker
        medians = np.median(np.reshape(errors, (UNITS, -1)), axis=0)
        print(
            f"| {repaired} | {variance} | "
            + " | ".join(f"{error:.0%}" if error < 10 else "lost" for error in medians)
            + " |"
        )

tracker = db.track(db.System(db.Wiener(np.linspace(0.9, 1.1, 4000), 1), 1e9, unit_cv=0.3))
for age in range(1, 1001):
    tracker = tracker.read(age, age)
    if age in (10, 100, 1000):
        start = time.perf_counter()
        speed = tracker.speed.mean
        print(
            f"A speed of {speed:.2f}, after {age} readings and over 4,000 draws: {time.perf_counter() - start:.3f} s."
        )
print("PyMC imported:", "pymc" in sys.modules)
