"""Whole processes, beside a plain PyMC script.

DEGBAYES_READINGS lists files of your own, as FILE=THRESHOLD with commas between. The first stands in for the simulated
lasers, and is the one that the plain script fits.
"""

import os
import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from timing import HERE, Work, in_turns, process, seconds

from races import Row, Rows, fleet
from races.scaling import LASERS, simulated

PLAIN = HERE / "plain_pymc.py"


def small_fit() -> Rows:
    with TemporaryDirectory() as folder:
        fleet(15, 16).to_csv(file := Path(folder, "simulated.csv"), index=False)
        ours = process("-m", "degbayes", "fit", file, "--process", "gamma", "--origin", 0)
        times = in_turns(ours, process(PLAIN, file))
    yield Row("Gamma fit, 15 × 16, whole warm process", "plain PyMC", *times, 1 / 0.6)


def _plan(file: object, threshold: object = 10) -> tuple[object, ...]:
    costs = ("--inspection", 2, "--preventive", 100, "--corrective", 1000)
    return "-m", "degbayes", "plan", file, f"--threshold={threshold}", *costs


def _files(folder: str) -> list[list[object]]:
    """Each with its threshold."""
    listed = os.environ.get("DEGBAYES_READINGS")
    return [own.split("=") for own in listed.split(",")] if listed else [[simulated(LASERS, folder, 15, 16), 10]]


def _afresh(plan: tuple[object, ...], out: Path) -> Work:
    def work() -> None:
        shutil.rmtree(out, ignore_errors=True)
        process(*plan, "-o", out)()

    return work


def default_plan() -> Rows:
    with TemporaryDirectory() as folder:
        (first, *others), out = _files(folder), Path(folder, "plan")
        again = process(*_plan(*first), "--corrective", 1500, "-o", out)
        plain, fresh, second = in_turns(process(PLAIN, first[0]), _afresh(_plan(*first), out), again)
        yield Row(f"`plan` on {Path(first[0]).name}", "plain PyMC, one fit", fresh, plain, 1 / 1.2)
        yield Row("The same again, with another cost", "the same", second, plain, 1 / 0.5)
        open_survey = ("-m", "degbayes", "plan", _open_survey(folder))
        for plan in (open_survey, *(_plan(*own) for own in others)):
            taken = seconds(_afresh(plan, out), repeats=1)
            yield Row(f"`plan` on {Path(plan[3]).name}", "the same", taken, plain, 1 / 4)


def _open_survey(folder: str) -> Path:
    """The ready survey, with its model and policy left open."""
    study, data = Path(folder, "survey.toml"), (HERE.parent / "data/simulated-survey.csv").as_posix()
    study.write_text(
        f'[data]\nfile = "{data}"\n[model]\norigin = "Nominal"\n[model.groups.Circuit]\n'
        '[system]\nthreshold = "Minimum"\n'
        "[costs]\ninspection = 150\npreventive = 8000\ncorrective = 120000\n"
    )
    return study


def larger_plan() -> Rows:
    sizes = [(15, 16), (150, 16), (15, 160)]
    with TemporaryDirectory() as folder:
        plans = (_afresh(_plan(simulated(LASERS, folder, *size)), Path(folder, "plan")) for size in sizes)
        base, *larger = in_turns(*plans, repeats=1)
    for (units, readings), taken in zip(sizes[1:], larger, strict=True):
        yield Row(f"`plan`, {units} × {readings}", "the same, 15 × 16", taken, base, 1 / 3)


def _cold(*arguments: object) -> float:
    with TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor"}
        start = time.perf_counter()
        process(*arguments, cwd=folder, env=os.environ | caches)()
        return time.perf_counter() - start


def first_run() -> Rows:
    with TemporaryDirectory() as folder:
        first = _files(folder)[0]
        ours, plain = _cold(*_plan(*first)), seconds(process(PLAIN, first[0]))
    yield Row("The default `plan` on a cold cache", "plain PyMC, warm, one fit", ours, plain, 1 / 4)
