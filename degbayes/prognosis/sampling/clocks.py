"""The *worn age*, on which a unit's trend runs. It is negative until an onset, and passes unevenly under a wander."""

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.prognosis.chances import Chances
from degbayes.system.system import System


def clocks_at(drawn: System, chances: Chances) -> tuple[Draws, Draws]:
    """Quantiles of the worn age and the wander of new units."""
    age = -drawn.onset.quantiles(chances.onset) if drawn.onset else 0.0
    return age, drawn.wander.quantiles(chances.wander) if drawn.wander else 0.0


def new_clocks(drawn: System, size: int, generator: np.random.Generator) -> tuple[Draws, Draws]:
    """The same, at random."""
    age = -drawn.onset.quantiles(generator.random(size)) if drawn.onset else 0.0
    return age, drawn.wander.sd * generator.normal(size=size) if drawn.wander else 0.0


def worn_steps(
    drawn: System, age: Draws, wander: Draws, waits: Array, generator: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """The worn age at the start of each of `waits` (step, …), and what each adds. Then the clock at the end."""
    ends = age + np.cumsum(waits, axis=0)
    worn = np.clip(ends, 0.0, waits)
    if drawn.wander:
        worn = worn + 0 * wander
        for step, wait in enumerate(worn):
            worn[step], wander = drawn.wander.step(wait, wander, generator.normal(size=(2, *wait.shape)))
    later = np.maximum(age, 0.0) + np.cumsum(worn, axis=0)
    start = np.maximum(later - worn, np.maximum(age, 0.0))
    return start, worn, np.where(ends[-1] < 0, ends[-1], later[-1]), np.asarray(wander)
