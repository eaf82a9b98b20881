"""Planning with nothing stated but the threshold and costs, and how fitting scales with gauge error.

Usage: default_model.py [FILE THRESHOLD]. Without a file it simulates 15 units × 16 readings, like a test of lasers.
The baseline fits one gamma process, so the file's readings must rise from 0.
"""

import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import HERE, process_seconds

import degbayes as db

with TemporaryDirectory() as folder:
    file, threshold = sys.argv[1:] or (Path(folder, "simulated.csv"), 10)
    if not sys.argv[1:]:
        lasers = db.System(db.InverseGaussian(0.002, 0.0105), unit_cv=0.2)
        db.simulate(lasers, 250 * np.arange(1, 17), 15, seed=1).to_csv(file, index=False)
    plain = process_seconds(HERE / "plain_pymc.py", "gamma", file)
    for extra in ((), ("--inspection", 0.02)):
        flags = ("--threshold", threshold, "--preventive", 1, "--corrective", 5, *extra, "-o", folder)
        ours = process_seconds("-m", "degbayes", "plan", file, *flags, repeats=1)
        kinds = "five policies" if extra else "two policies"
        print(f"plan, {kinds}: {ours:.1f} s, plain PyMC {plain:.1f} s: ratio {ours / plain:.1f} (target: at most 8)")

model = db.Model("gamma", origin=0, unit_cv=True, measurement_sd=True)
for units in (30, 300):
    data = db.simulate(db.System(db.Gamma(1, 0.5), unit_cv=0.3, measurement_sd=0.5), np.arange(1, 17), units, seed=1)
    tracemalloc.start()
    start = time.perf_counter()
    fit = db.fit(model, data)
    taken, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"gamma, unit effect and gauge error, {units} × 16: {taken:.0f} s, {peak:.0f} MB, trusted: {fit.trusted}")
