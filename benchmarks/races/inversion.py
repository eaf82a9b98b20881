"""Reliability under gamma wear plus exponential shocks, to 1e-6, beside a trapezoid rule on the Gil-Pelaez integral.

The rule gets the fewest nodes that reach that error, found by a search over its step and its length.
"""

import numpy as np
from scipy import stats
from scipy.special import gammainc
from timing import peak_memory, seconds

import degbayes as db
from races import Row, Rows

TIMES, LEVEL, ERROR = np.linspace(10, 100, 200), 99, 1e-6
# The shocks' rate, 1/20, is the wear's own, so given their number the total is gamma.
COUNTS = np.arange(80)[:, None]
EXACT = (stats.poisson.pmf(COUNTS, 0.1 * TIMES) * gammainc(COUNTS + 0.1 * TIMES, 0.05 * LEVEL)).sum(axis=0)


def terms(step: float, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    frequency = step * np.arange(1, nodes + 1)
    exponent = -0.1 * np.log(1 - 20j * frequency) + 0.1 * (1 / (1 - 20j * frequency) - 1)
    weights = step / np.pi * np.exp(-1j * frequency * LEVEL) / frequency
    return np.exp(np.outer(TIMES, exponent)), weights, 0.5 - step / (2 * np.pi) * (4 * TIMES - LEVEL)


def trapezoid(step: float, nodes: int) -> np.ndarray:
    values, weights, first = terms(step, nodes)
    return first - (values @ weights).imag


def fewest(step: float) -> int:
    """From this many nodes on, the error holds. Fewer can meet it only by a lucky cancellation."""
    values, weights, first = terms(step, 20_000)
    missed = abs(first[:, None] - np.cumsum(values * weights, axis=1).imag - EXACT[:, None]).max(axis=0)
    return int(np.flatnonzero(missed > ERROR)[-1]) + 2


def system(rate: float | np.ndarray) -> db.System:
    return db.System(db.Sum(db.Gamma(shape=0.1, rate=0.05), db.Shocks(rate, db.Size("exponential", mean=20))), LEVEL)


def inversion() -> Rows:
    nodes, step = min((fewest(step), step) for step in np.geomspace(0.003, 0.012, 25))
    known = system(0.1)
    ours = seconds(lambda: db.life(known, tolerance=ERROR).reliability(TIMES), 200)
    plain = seconds(lambda: trapezoid(step, nodes), 50)
    missed = abs(db.life(known, tolerance=ERROR).reliability(TIMES).mean - EXACT).max()
    beside = f"trapezoid rule, {nodes:,} nodes"
    yield Row("Reliability under wear and shocks", beside, ours, plain, 20, f"Error {missed:.1g}", missed <= ERROR)

    def many() -> None:
        db.life(system(np.linspace(0.05, 0.2, 4000)), tolerance=ERROR).reliability(TIMES)

    remark = peak_memory(many)
    yield Row("The same over 4,000 draws", "4,000 times that rule", seconds(many), 4000 * plain, remark=remark)
