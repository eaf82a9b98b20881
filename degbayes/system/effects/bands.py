"""Condition grades, as a gauge that tells only the band in which the wear lies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any, Self

import numpy as np

from degbayes.data.grades import Grades
from degbayes.estimate import Array, Draws
from degbayes.numerics.bands import CUTS
from degbayes.system.effects.base import Effect, Keys
from degbayes.system.parameter import Parameter, Setting
from degbayes.system.prior import Prior


@dataclass(frozen=True, eq=False)
class Bands(Effect):
    """Wear runs from 0 when new to 1 where the failed grade begins. `widths` are relative, by working grade."""

    grades: Grades
    widths: Mapping[str, Draws]

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:
        return {"grades.*.width": Parameter(default=Prior(0.15, 7))}

    @classmethod
    def is_on(cls, keys: Keys) -> bool:
        return bool(keys.get("grades"))

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        """Each width is over that of the last working grade."""
        return {} if "cuts" in keys else {f"grades.{name}.width": True for name in keys["grades"][:-2]}

    @classmethod
    def of(cls, keys: Keys, values: Mapping[str, Any]) -> Self:
        names, learnt = tuple(keys["grades"]), [*(values[path] for path in cls.settings(keys)), 1.0]
        widths = np.diff([0, *keys["cuts"], 1]).tolist() if "cuts" in keys else learnt
        return cls(Grades(names, len(names) - 1), dict(zip(names, widths, strict=False)))

    def system_arguments(self) -> dict[str, Any]:
        """To rough work, grades are readings that have been rounded."""
        return {"bands": self, "resolution": 1 / self.grades.failed}

    @property
    def edges(self) -> list[Draws]:
        """Where each grade begins, up to the failed one."""
        *inner, whole = accumulate(self.widths.values())
        return [0.0, *(edge / whole for edge in inner), 1.0]

    @property
    def compiled(self) -> dict[str, Draws]:
        return dict.fromkeys(CUTS, 1.0) | dict(zip(CUTS, self.edges[1:], strict=False))

    def read(self, levels: Array) -> Array:
        return np.asarray(self.grades.reading(sum(levels >= edge for edge in self.edges[1:])))

    def evened(self, levels: Array) -> Array:
        """Wear on the scale of the readings, on which all the bands are equally wide."""
        edges = [float(np.median(edge)) for edge in self.edges]
        return np.interp(levels, edges, np.linspace(0, 1, len(edges))) + np.maximum(levels - 1, 0)
