"""Whole processes, beside a plain PyMC script. DEGBAYES_READINGS and DEGBAYES_THRESHOLD name a file of your own."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import HERE, in_turns, process

import degbayes as db
from races import Row, Rows, fleet

PLAIN, MODELS = HERE / "plain_pymc.py", HERE.parent / "models"
GYROS = HERE.parent / "data/gyro.csv"


def small_fit() -> Rows:
    with TemporaryDirectory() as folder:
        fleet(15, 16).to_csv(file := Path(folder, "simulated.csv"), index=False)
        ours = process("-m", "degbayes", "fit", file, "--process", "gamma", "--origin", 0)
        times = in_turns(ours, process(PLAIN, "gamma", file))
    yield Row("Gamma fit, 15 × 16, whole warm process", "plain PyMC", *times, 1 / 0.6)


def gyros() -> Rows:
    with TemporaryDirectory() as folder:
        ours = process("-m", "degbayes", "plan", MODELS / "gyro.toml", "-o", folder)
        times = in_turns(ours, process(PLAIN, "wiener", GYROS))
    yield Row("`plan` for the gyros", "plain PyMC, the fit alone", *times, 1 / 2)


def default_plan() -> Rows:
    with TemporaryDirectory() as folder:
        if not (file := os.environ.get("DEGBAYES_READINGS", "")):
            lasers, file = db.System(db.InverseGaussian(0.002, 0.0105), unit_cv=0.2), f"{folder}/simulated.csv"
            db.simulate(lasers, 250 * np.arange(1, 17), 15, seed=1).to_csv(file, index=False)
        costs = ("--preventive", 1, "--corrective", 5)
        plan = ("-m", "degbayes", "plan", file, "--threshold", os.environ.get("DEGBAYES_THRESHOLD", 10), *costs)
        plans = (process(*plan, *extra, "-o", folder) for extra in ((), ("--inspection", 0.02)))
        plain, *times = in_turns(process(PLAIN, "gamma", file), *plans)
    for kinds, ours in zip(("two", "five"), times, strict=True):
        yield Row(f"`plan`, default model, 15 × 16, {kinds} policies", "plain PyMC, one fit", ours, plain, 1 / 8)


def _cold(*arguments: object) -> float:
    with TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        start = time.perf_counter()
        process(*arguments, cwd=folder, env=os.environ | caches)()
        return time.perf_counter() - start


def first_run() -> Rows:
    ours, plain = _cold("-m", "degbayes", "plan", MODELS / "gyro.toml"), _cold(PLAIN, "wiener", GYROS)
    yield Row("`plan` for the gyros, on a cold cache", "plain PyMC, cold, the fit alone", ours, plain)


def report() -> Rows:
    with TemporaryDirectory() as folder:
        plan = ("-m", "degbayes", "plan", MODELS / "pumps.toml", "-o", folder)
        ours, bare = in_turns(process(*plan), process(*plan, "--no-report"))
    yield Row("`plan` for the pumps, with its report", "the same without", ours, bare, 3 / 4)
