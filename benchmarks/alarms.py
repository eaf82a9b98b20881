"""How often the alarm of `plan` rings: in quiet months, and when 25 new readings wear twice as fast.

Each simulated fleet is fitted once, and then given many next months. A fleet has 40 units with 8 readings each, of
which 25 are read again. Units fail at 20, and the mean life is 20 readings. Usage: alarms.py [FLEETS]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from simulated import gains

import degbayes as db
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.recorded.news import Known
from degbayes.simulation.recorded.outturn import scores

FLEETS, QUIET, FAST = int(sys.argv[1]) if sys.argv[1:] else 50, 20, 4
UNITS, THRESHOLD = 25, 20.0
# The process, its sigma, the spread of the units' speeds, the gauge's error, and the rate of sudden failures.
TRUTHS = {
    "Gamma wear, with a scatter as large as a step's mean": ("gamma", 1.0, 0.0, 0.0, 0.0),
    "Wiener wear, units that differ, and a noisy gauge": ("wiener", 0.4, 0.3, 0.3, 0.0),
    "Gamma wear, units that differ, and sudden failures": ("gamma", 0.6, 0.2, 0.0, 0.03),
}


def step(truth: tuple, units: pd.DataFrame, factor: float, generator: np.random.Generator) -> pd.DataFrame:
    """The units one reading later. One that fails suddenly has no reading."""
    process, sigma, _, gauge, sudden = truth
    clock, wait = factor * units["speed"].to_numpy(), np.ones(len(units))
    level = units["level"] + gains(process, 1.0, sigma, clock, wait, generator)
    struck = generator.exponential(1 / max(sudden, 1e-300), len(units))
    value = np.where(struck < 1, np.nan, level + gauge * generator.normal(size=len(units)))
    time, event = units["time"] + np.minimum(struck, 1), np.where(struck < 1, "failure", "")
    return units.assign(level=level, time=time, value=value, event=event)


def of_fleet(truth: tuple, seed: int) -> tuple[list[bool], list[bool], list[bool]]:
    """Whether it rings in each quiet month and in each fast one, and whether each speed's interval holds."""
    warnings.simplefilter("ignore")
    generator, (process, _, cv, gauge, sudden) = np.random.default_rng(seed), truth
    speeds = generator.lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)), UNITS + 15)
    names, rows = [f"U{k}" for k in range(len(speeds))], []
    units = pd.DataFrame({"unit": names, "speed": speeds, "level": 0.0, "time": 0.0})
    for _ in range(8):
        rows.append(units := step(truth, units, 1.0, generator))
        units = units[units["event"] == ""]
    past, units, shown = pd.concat(rows), units.head(UNITS), ["unit", "time", "value", "event"]
    modes = {"sudden": {}} if sudden else False
    model = db.Model(process, origin=0, unit_cv=bool(cv), measurement_sd=bool(gauge), modes=modes)
    fit = db.fit(model, past[shown], threshold=THRESHOLD, draws=1000, seed=seed)
    system, known = fit.system(THRESHOLD), Known.of(Calendar.of(fit.data, None))
    rings, holds = [], []
    for month, factor in enumerate([1.0] * QUIET + [2.0] * FAST):
        data = db.read(pd.concat([past, step(truth, units, factor, generator)])[shown], resets="keep")
        readings, failures = scores(system, data, None, known, fit.data, month)
        rings.append(readings.too_fast or readings.too_scattered or failures.too_many)
        holds.append(readings.speed.low <= factor <= readings.speed.high)
    return rings[:QUIET], rings[QUIET:], holds


if __name__ == "__main__":
    print("| Truth | Quiet months that ring | Fast months that ring | Speeds inside their 90% intervals |")
    print("|---" * 4 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, truth in TRUTHS.items():
            fleets = pool.map(partial(of_fleet, truth), range(FLEETS))
            quiet, fast, holds = map(np.concatenate, zip(*fleets, strict=True))
            counts = [f"{rung.sum()} of {len(rung):,}" for rung in (quiet, fast)]
            print(f"| {name} | {' | '.join(counts)} | {holds.mean():.0%} |", flush=True)
