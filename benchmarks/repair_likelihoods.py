"""The three likelihoods for repairs that slow the wear: their errors, and their speed.

Usage: repair_likelihoods.py errors [REPEATS] | speed
"""

import sys
import time
import warnings

import numpy as np
from simulated import maintained

import degbayes as db

LIKELIHOODS = ("exact", "kalman", "laplace")


def model(likelihood: str) -> db.Model:
    repair = {"factor": True, "factor_sd": True}
    return db.Model("wiener", trend="power", origin=0, reference_time=1, likelihood=likelihood, repair=repair)


def errors(repeats: int) -> None:
    """Of the posterior medians, for 5 units of which 3 inspections in 10 bring a repair."""
    print("| Readings a unit | factor_sd | " + " | ".join(LIKELIHOODS) + " |\n" + "|---" * 5 + "|")
    for readings in (15, 30, 50):
        for sd in (0.1, 0.3, 0.5):
            cells = []
            for likelihood in LIKELIHOODS:
                fits = [db.fit(model(likelihood), maintained(k, 5, readings, sd), draws=2000) for k in range(repeats)]
                found = [[fit.parameters[f"repair.{name}"].median for name in ("factor", "factor_sd")] for fit in fits]
                factor, spread = np.sqrt(np.mean((np.divide(found, [0.8, sd]) - 1) ** 2, axis=0))
                untrusted = sum(not fit.trusted for fit in fits)
                cells.append(f"{factor:.0%} / {spread:.0%}" + f" ({untrusted} untrusted)" * bool(untrusted))
            print(f"| {readings} | {sd} | {' | '.join(cells)} |", flush=True)
    print("Cells are the relative root mean square errors of factor / factor_sd.")


def speed() -> None:
    def rate(likelihood: str, units: int, readings: int) -> tuple[float, float]:
        data, start = maintained(1, units, readings, 0.1), time.perf_counter()
        fit = db.fit(model(likelihood), data)
        return fit.diagnostics["ess"] / (taken := time.perf_counter() - start), taken

    for likelihood in ("exact", "kalman"):  # Warm the caches.
        rate(likelihood, 5, 50)
    (latent, _), (kalman, taken), (_, longer) = (
        rate("exact", 100, 50),
        rate("kalman", 100, 50),
        rate("kalman", 1000, 50),
    )
    print(
        f"Effective draws a second at 100 × 50: Kalman {kalman:.0f}, latent {latent:.0f}: {kalman / latent:.0f} times."
    )
    print(f"Kalman on 10 times the readings takes {longer / taken:.1f} times as long.")


warnings.simplefilter("ignore", UserWarning)
speed() if sys.argv[1] == "speed" else errors(int(sys.argv[2]) if sys.argv[2:] else 6)
