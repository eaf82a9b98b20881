"""What the benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median time, after one run that warms the caches."""
    work()
    found = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        found.append(time.perf_counter() - start)
    return median(found)


def process_seconds(*arguments: object, repeats: int = 3) -> float:
    """Of a whole Python process."""
    command = [sys.executable, *map(str, arguments)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)
