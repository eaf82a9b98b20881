"""A sequential policy on gamma wear, beside a Numba loop written for that alone."""

from functools import partial

import numba
import numpy as np
from timing import in_turns, seconds

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.runner import Engine
from races import Row, Rows

DRAWS, SAMPLED, ERROR = 4000, 40, 1e-3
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


@numba.njit(parallel=True)
def plain(shapes: np.ndarray, rates: np.ndarray, generators: list[np.random.Generator]) -> np.ndarray:
    found = np.empty(len(shapes))
    for k in numba.prange(len(shapes)):
        generator = generators[np.int64(k)]
        costs = lengths = costs2 = cross = lengths2 = 0.0
        while True:
            for _ in range(10_000):
                cost, length = cycle(shapes[k], rates[k], generator)
                costs, lengths = costs + cost, lengths + length
                costs2, cross, lengths2 = costs2 + cost**2, cross + cost * length, lengths2 + length**2
            found[k] = costs / lengths
            if costs2 - 2 * found[k] * cross + found[k] ** 2 * lengths2 < (ERROR * costs) ** 2:
                break
    return found


@numba.njit
def loop(count: int, generator: np.random.Generator) -> float:
    costs = lengths = 0.0
    for _ in range(count):
        cost, length = cycle(1.0, 1.0, generator)
        costs, lengths = costs + cost, lengths + length
    return costs / lengths


def system(drift: np.ndarray | float, sigma: np.ndarray | float) -> db.System:
    return db.System(db.Gamma(drift, sigma), 12, hidden_failures=True)


def sequential() -> Rows:
    """The loop runs on 40 of the draws, on all cores, and its time is scaled to 4,000."""
    drift, sigma = np.exp(0.1 * np.random.default_rng(1).normal(size=(2, DRAWS)))
    sample = db.Gamma(drift[:SAMPLED], sigma[:SAMPLED])
    inputs = (sample.shape, sample.rate, numba.typed.List(np.random.default_rng(2).spawn(SAMPLED)))
    ours = seconds(lambda: db.evaluate(system(drift, sigma), POLICY, COSTS))
    theirs = seconds(lambda: plain(*inputs), 1) * DRAWS / SAMPLED
    found = db.evaluate(system(drift, sigma), POLICY, COSTS).cost_rate.draws
    checked = np.concatenate([np.arange(200), np.argsort(found)[:10], np.argsort(found)[-10:]])
    alone = [db.evaluate(system(drift[k], sigma[k]), POLICY, COSTS).cost_rate.mean for k in checked]
    missed = abs(found[checked] / alone - 1).max()
    remark = f"At most {missed:.3%} from solving a draw alone"
    yield Row("Sequential policy, 4,000 draws, 0.1% each", "Numba loop", ours, theirs, 1000, remark, missed < ERROR)


def cycles() -> Rows:
    count, before = 4_000_000, numba.config.NUMBA_NUM_THREADS
    engine = Engine(Case.of(system(1.0, 1.0), COSTS, None), POLICY)

    def run(threads: int) -> None:
        numba.config.NUMBA_NUM_THREADS = threads
        engine.run(1, 0, count)
        numba.config.NUMBA_NUM_THREADS = before

    works = partial(run, 1), partial(run, 2), partial(loop, count, np.random.default_rng(1))
    one, two, theirs = in_turns(*works, repeats=15)
    yield Row("The general engine, 4 million cycles, one thread", "Numba loop", one, theirs, 1 / 2)
    yield Row("The same on two threads", "one thread", two, one, 1.7)
