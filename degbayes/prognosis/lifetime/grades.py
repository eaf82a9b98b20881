"""A new unit's way through the condition grades, if nothing is done."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.new_unit import Lifetime, life
from degbayes.prognosis.sampling.paths import sample_paths
from degbayes.system.effects.bands import Bands
from degbayes.system.system import System

_DRAWS, _PATHS, _MOST_STEPS = 500, 20_000, 200


@dataclass(frozen=True, eq=False)
class GradedLife:
    system: System
    bands: Bands

    @classmethod
    def of(cls, system: System) -> Self | None:
        return cls(system, system.bands) if system.bands else None

    @cached_property
    def _until(self) -> list[Lifetime]:
        """The time until it leaves each working grade."""
        few = draws.take(self.system, draws.spaced(self.system.draws, _DRAWS))
        assert few.bands
        return [life(draws.unchecked(few, threshold_shift=edge - 1.0)) for edge in few.bands.edges[1:]]

    def chances(self, ages: Array) -> Array:
        """(grade, age). The last is the failed grade or worse."""
        return np.diff([until.reliability(ages).mean for until in self._until], axis=0, prepend=0, append=1).clip(0)

    @property
    def mean_stays(self) -> Array:
        return np.diff([until.mean_life.mean for until in self._until], prepend=0)

    def transitions(self, step: float) -> Array:
        """(from, to): the shares of simulated steps, over whole lives. Wear remembers more than its grade."""
        longest = float(np.nan_to_num(self._until[-1].quantile(0.99), posinf=_MOST_STEPS * step))
        starts = step * draws.spaced(int(longest / step) + 1, _MOST_STEPS)
        ages, at = np.unique(np.round(np.append(starts, starts + step) / step) * step, return_inverse=True)
        counts, size = 0, self.bands.grades.failed + 1
        for draw in draws.spaced(self.system.draws, 20):
            one = draws.take(self.system, np.array([draw]))
            assert one.bands
            paths = sample_paths(one, ages, _PATHS // min(self.system.draws, 20), seed=int(draw))
            before, after = np.split(one.bands.grades.places(one.bands.read(paths)).astype(int)[:, at], 2, axis=1)
            counts += np.bincount((before * size + after).ravel(), minlength=size**2)  # type: ignore[assignment]
        table = np.reshape(counts, (size, size)) + 1e-9 * np.eye(size)
        return np.asarray(table / table.sum(axis=1, keepdims=True)).round(6)
