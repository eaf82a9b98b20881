"""Whole processes, beside a plain PyMC script. DEGBAYES_READINGS and DEGBAYES_THRESHOLD name a file of your own."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import HERE, in_turns, process

import degbayes as db
from races import Row, Rows, fleet

PLAIN = HERE / "plain_pymc.py"


def small_fit() -> Rows:
    with TemporaryDirectory() as folder:
        fleet(15, 16).to_csv(file := Path(folder, "simulated.csv"), index=False)
        ours = process("-m", "degbayes", "fit", file, "--process", "gamma", "--origin", 0)
        times = in_turns(ours, process(PLAIN, file))
    yield Row("Gamma fit, 15 × 16, whole warm process", "plain PyMC", *times, 1 / 0.6)


def _lasers(folder: str) -> tuple[tuple[object, ...], tuple[object, ...]]:
    """The arguments of the default plan, with inspection costed, and of the plain script."""
    if not (file := os.environ.get("DEGBAYES_READINGS", "")):
        lasers, file = db.System(db.InverseGaussian(0.002, 0.0105), unit_cv=0.2), f"{folder}/simulated.csv"
        db.simulate(lasers, 250 * np.arange(1, 17), 15, seed=1).to_csv(file, index=False)
    asked = ("--threshold", os.environ.get("DEGBAYES_THRESHOLD", 10), "--preventive", 1, "--corrective", 5)
    return ("-m", "degbayes", "plan", file, *asked, "--inspection", 0.02), (PLAIN, file)


def default_plan() -> Rows:
    with TemporaryDirectory() as folder:
        (plan, plain), out = _lasers(folder), Path(folder, "plan")

        def afresh() -> None:
            (out / "fit.nc").unlink(missing_ok=True)
            process(*plan, "-o", out)()

        theirs, first, second = in_turns(process(*plain), afresh, process(*plan, "--corrective", 8, "-o", out))
    yield Row("`plan`, default model, 15 × 16, with inspection", "plain PyMC, one fit", first, theirs, 1 / 1.5)
    yield Row("The same again, with another cost", "plain PyMC, one fit", second, theirs)


def _cold(*arguments: object) -> float:
    with TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        start = time.perf_counter()
        process(*arguments, cwd=folder, env=os.environ | caches)()
        return time.perf_counter() - start


def first_run() -> Rows:
    with TemporaryDirectory() as folder:
        ours, plain = (_cold(*arguments) for arguments in _lasers(folder))
    yield Row("The default `plan` on a cold cache", "plain PyMC, cold, one fit", ours, plain, 1 / 3)
