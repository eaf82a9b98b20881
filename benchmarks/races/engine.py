"""A sequential policy on gamma wear, beside a Numba loop written for that alone."""

from functools import partial

import numba
import numpy as np
from timing import in_turns

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.runner import Engine
from races import Row, Rows

POLICY = db.SequentialPolicy(longest=6.5, shortest=1, ramp=9, limit=5.6)
COSTS = db.Costs(inspection=25, preventive=50, corrective=100, downtime=250)


@numba.njit
def cycle(shape: float, rate: float, generator: np.random.Generator) -> tuple[float, float]:
    wear = cost = length = 0.0
    while True:
        gap = 1 + 5.5 * max(1 - wear / 9, 0)
        gain = generator.gamma(shape * gap, 1 / rate)
        cost, length = cost + 25, length + gap
        if wear + gain >= 12:
            down = 0.0
            for _ in range(10):
                gap /= 2
                first = gain * generator.beta(shape * gap, shape * gap)
                if wear + first >= 12:
                    gain, down = first, down + gap
                else:
                    wear, gain = wear + first, gain - first
            return cost + 100 + 250 * (down + gap / 2), length
        wear += gain
        if wear >= 5.6:
            return cost + 50, length


@numba.njit
def loop(count: int, generator: np.random.Generator) -> float:
    costs = lengths = 0.0
    for _ in range(count):
        cost, length = cycle(1.0, 1.0, generator)
        costs, lengths = costs + cost, lengths + length
    return costs / lengths


def cycles() -> Rows:
    count, before = 4_000_000, numba.config.NUMBA_NUM_THREADS
    engine = Engine(Case.of(db.System(db.Gamma(1, 1), 12, hidden_failures=True), COSTS, None), POLICY)

    def run(threads: int) -> None:
        numba.config.NUMBA_NUM_THREADS = threads
        engine.run(1, 0, count)
        numba.config.NUMBA_NUM_THREADS = before

    works = partial(run, 1), partial(run, 2), partial(loop, count, np.random.default_rng(1))
    one, two, theirs = in_turns(*works, repeats=15)
    yield Row("The general engine, 4 million cycles, one thread", "Numba loop", one, theirs, 1 / 2)
    yield Row("The same on two threads", "one thread", two, one, 1.7)
