"""Gains and passage times of any process, by the engine's own steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import call, jit, pointer
from degbayes.numerics.curves import Curves
from degbayes.prognosis.sampling import crossing, part_tables
from degbayes.system.effects.origin import start_quantiles
from degbayes.system.processes import Process
from degbayes.work import in_threads

_PATHS = 400_000
_MOST_STEPS = 1_000_000


def walk(process: Process, age: Array, wait: Array, speed: Array, barrier: Array, life: Draws, seed: int) -> Array:
    """The wear gained and the time taken, up to `wait` or the `barrier`. Arrays are (step, draw). Age 0 is new."""
    size = age.shape[1]
    table, out = (
        part_tables.parts_table(
            process, size if draws.count(process) > 1 else 1, np.median(life) if draws.count(process) == 1 else life
        ),
        np.empty((2, *age.shape)),
    )
    inputs = np.stack(
        [np.where(age > 0, age, part_tables.earliest(process, life)), age + wait, speed, barrier, life + 0 * age]
    )

    def work(start: int, stop: int) -> None:
        scratch = (np.zeros(part_tables.stack_size(process) + 16), np.zeros(16, np.uint64))
        _walk(crossing.advance.address, table, inputs, np.uint64(seed), out, *scratch, start, stop)

    _ = crossing.advance.address
    in_threads(work, age.size, 2000)
    if np.isnan(out).any():
        raise DegbayesError(f"One step holds over {_MOST_STEPS:,} shocks, too many to simulate. Use a gamma process.")
    return np.stack([out[0], np.maximum(out[1] - age, 0)])


@jit
def _walk(
    advance: int, table: Array, inputs: Array, seed: Any, out: Array, stack: Any, state: Any, start: int, stop: int
) -> None:
    for item in range(start, stop):
        k, draw = divmod(item, out.shape[2])
        age, end, speed = inputs[0, k, draw], inputs[1, k, draw], inputs[2, k, draw]
        barrier, life, wear, steps = inputs[3, k, draw], inputs[4, k, draw], 0.0, 0
        state[0], row = streams.branch(seed, item), pointer(table, draw % len(table) * table.shape[1])
        while end - age > 1e-13 * abs(age) and (wear < barrier or age < 0) and steps < _MOST_STEPS:
            span = -age if age < 0 else min(end - age, max(life, age))
            age += call(
                advance,
                (row, pointer(stack, 0), pointer(state, 0), age, wear, speed, span, np.inf if age < 0 else barrier),
            )
            wear, steps = stack[0], steps + 1
        out[0, k, draw], out[1, k, draw] = wear if steps < _MOST_STEPS else np.nan, age


def simulated_passage(
    process: Process, distance: Draws, speed: Callable[[Array], Draws], age: Draws, size: int, distance_sd: Draws = 0.0
) -> Curves:
    """Each row's quantiles, from its own paths. `speed` gives the speed at each chance.

    With a `distance_sd`, each path's distance is normal and cut off at 0.
    """
    paths, life = max(_PATHS // size, 200), process.wait_for(distance, speed(np.full(1, 0.5)), age) * np.ones(size)
    ones = np.ones((paths, size))
    speeds = speed((np.arange(paths)[:, None] + 0.5) / paths) * ones
    if np.any(distance_sd):
        distance = distance - start_quantiles(distance_sd, distance, draws.strata(paths)[1][:, None])
    gain, time = walk(process, age * ones, 1e9 * life * ones, speeds, distance * ones, life, seed=0)
    scores = ndtri(1 - 2 / paths) * np.linspace(-1, 1, 9 if paths < 2000 else 41)
    logs = np.log(np.quantile(np.maximum(time, 1e-12 * life), ndtr(scores), axis=0, method="hazen"))
    knots = logs + 1e-9 * np.arange(len(scores))[:, None]
    return Curves.through(
        knots, scores[:, None] + 0 * knots, (gain < distance).any(axis=0), 1 / np.sqrt(paths * size) + 0.5 / paths
    )
