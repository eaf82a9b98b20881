"""The first run on a machine: say that code is being compiled, and let a second core help."""

import logging
import os
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from numba.core import event

import degbayes as db
from degbayes.numerics import cache
from degbayes.work import cores

log = logging.getLogger(__name__)


class _Announcer(event.Listener):
    told = False

    def on_start(self, _: Any) -> None:
        if not self.told:
            log.info("Compiling code for this machine, which later runs will not need to do")
        self.told = True

    def on_end(self, _: Any) -> None:
        pass


def _warm_mark() -> Path:
    """Left in the cache by a finished plan. Numba compiles anew for each Python and each installed copy."""
    installed = f"{sys.version} {__file__} {Path(__file__).stat().st_mtime}"
    return cache.folder() / f"warm-{zlib.crc32(os.fsencode(installed)):08x}"


@contextmanager
def first_run(ahead: bool) -> Iterator[None]:
    """With `ahead` and an empty cache, another process fills it with what a plan needs while this one fits."""
    compiler = None
    if ahead and cores() > 1 and not os.path.exists(_warm_mark()):  # noqa: PTH110
        compiler = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
        )
    try:
        with event.install_listener("numba:compile", _Announcer()):
            yield
        if ahead:
            with suppress(OSError):
                _warm_mark().touch()
    finally:
        if compiler:
            compiler.kill()
            compiler.wait()


if __name__ == "__main__":
    system = db.System(db.Wiener(1, 0.5, trend="power", exponent=2), 10, unit_cv=0.1)
    data, costs = db.simulate(system, [1, 2], 2), db.Costs(preventive=1, corrective=2)
    db.forecast(system, data, db.AgePolicy(2), costs, horizon=1)
    db.optimize(system, db.AgePolicy(), costs)
    db.evaluate(db.System(db.Gamma(1, 1), 10), db.AdaptivePolicy(0.01, 1), replace(costs, inspection=0.1), error=0.1)
