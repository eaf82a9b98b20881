"""How whole processes grow with the data, and with the model. The times are CPU seconds."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import degbayes as db
from races import Row, Rows

LASERS = db.System(db.InverseGaussian(0.002, 0.0105), unit_cv=0.2)
REPEATS = int(os.environ.get("DEGBAYES_REPEATS", 3))


def _used(*arguments: object) -> tuple[float, float]:
    """The CPU seconds and the peak memory of one command."""
    with subprocess.Popen([sys.executable, "-m", "degbayes", *map(str, arguments)], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"degbayes {arguments[0]} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def _warm(*arguments: object) -> list[float]:
    """Their medians, after a run that warms the caches."""
    runs = [_used(*arguments) for _ in range(1 + REPEATS)]
    return [median(column) for column in zip(*runs[1:], strict=True)]


def simulated(system: db.System, folder: str, units: int, readings: int) -> Path:
    file = Path(folder, f"simulated-{units}-{readings}.csv")
    db.simulate(system, np.linspace(0, 4000, readings + 1)[1:], units, seed=1).to_csv(file, index=False)
    return file


def larger_auto() -> Rows:
    sizes = [(15, 16), (150, 16), (15, 160)]
    with TemporaryDirectory() as folder:
        options = ("--threshold", 10, "-o", f"{folder}/fit.nc")
        (base, base_memory), *larger = (_warm("fit", simulated(LASERS, folder, *size), *options) for size in sizes)
    for (units, readings), (seconds, memory) in zip(sizes[1:], larger, strict=True):
        remark = f"CPU seconds; {memory / base_memory:.2f}× the memory, of 3× allowed"
        work = f"`fit` under `auto`, {units} × {readings}"
        yield Row(work, "the same, 15 × 16", seconds, base, 1 / 5, remark, memory <= 3 * base_memory)


def curved_wiener() -> Rows:
    curved = db.System(db.Wiener(0.002, 0.0105, trend="power", exponent=1.5, reference_time=4000), unit_cv=0.2)
    models = [
        (curved, db.Model("wiener", trend="power", unit_cv=True, origin=0)),
        (db.System(db.Gamma(0.002, 0.0105)), db.Model("gamma", origin=0)),
    ]
    policies = {"age": "age = 3000", "periodic": "interval = 500\nlimit = 8"}
    with TemporaryDirectory() as folder:
        fits = [Path(folder, f"{at}.nc") for at in range(len(models))]
        for (system, model), file in zip(models, fits, strict=True):
            db.fit(model, simulated(system, folder, 15, 16), threshold=10).save(file)
        study = Path(folder, "study.toml")
        head = "[system]\nthreshold = 10\n[costs]\npreventive = 1\ncorrective = 5\ninspection = 0.02\n[policy]\n"
        for kind, settings in policies.items():
            for command, stated in (("evaluate", settings), ("optimize", "")):
                study.write_text(f'{head}kind = "{kind}"\n{stated}\n')
                ours, steady = (_warm(command, study, "--fit", file)[0] for file in fits)
                work = f"`{command}`, {kind} policy, curved Wiener fit with a unit effect"
                yield Row(work, "steady gamma wear", ours, steady, 1 / 5, "CPU seconds")
