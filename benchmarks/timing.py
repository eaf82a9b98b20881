"""What the benchmarks share."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

HERE = Path(__file__).parent

type Work = Callable[[], object]


def clocks() -> np.ndarray:
    """Seconds by the clock, and on the processor."""
    return np.array([time.perf_counter(), time.process_time()])


def in_turns(*works: Work, repeats: int = 3) -> list[float]:
    """The median seconds of each, after a run that warms the caches. Taking turns evens out the machine's drift."""
    found = [[] for _ in works]
    for _ in range(1 + repeats):
        for work, times in zip(works, found, strict=True):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return [median(times[1:]) for times in found]


def seconds(work: Work, repeats: int = 3) -> float:
    return in_turns(work, repeats=repeats)[0]


def process(*arguments: object, **options: object) -> Work:
    """A whole Python process. `options` go to `subprocess.run`."""
    return partial(subprocess.run, [sys.executable, *map(str, arguments)], check=True, capture_output=True, **options)


def peak_memory(work: Work) -> str:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.0f} MB of arrays"
