"""A sequential policy over 4,000 draws, each right to 0.1%, beside a plain Numba loop with that standard error.

The loop runs on 40 of the draws, on all cores, and its time is scaled to 4,000.
"""

import numba
import numpy as np
from timing import seconds

import degbayes as db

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


def ours() -> db.Estimate:
    return db.evaluate(db.System(db.Gamma(drift, sigma), 12, hidden_failures=True), POLICY, COSTS).cost_rate


drift, sigma = np.exp(0.1 * np.random.default_rng(1).normal(size=(2, DRAWS)))
sample = db.Gamma(drift[:SAMPLED], sigma[:SAMPLED])
inputs = (sample.shape, sample.rate, numba.typed.List(np.random.default_rng(2).spawn(SAMPLED)))
fast, slow = seconds(ours), seconds(lambda: plain(*inputs)) * DRAWS / SAMPLED
print(f"ours {fast:.3f} s, plain loop {slow:.0f} s: {slow / fast:,.0f} times faster (target: 1,000)")

found = ours().draws
checked = np.concatenate([np.arange(200), np.argsort(found)[:10], np.argsort(found)[-10:]])
alone = [db.System(db.Gamma(drift[k], sigma[k]), 12, hidden_failures=True) for k in checked]
missed = found[checked] / [db.evaluate(system, POLICY, COSTS).cost_rate.mean for system in alone] - 1
print(f"worst gap to solving a draw alone, over {len(checked)} with the extremes: {abs(missed).max():.3%}")
gap = np.sqrt(np.mean((found[:SAMPLED] / plain(*inputs) - 1) ** 2))
print(f"root mean square gap to the loop, whose own error is 0.1%: {gap:.3%}")
