"""Round values for a policy's settings, the coarsest first."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from degbayes.display import YEAR
from degbayes.errors import DegbayesError
from degbayes.simulation.policies import OptimalPolicy, Policy, Range, level_at, wear_at
from degbayes.system.system import System

_ROUND_DIGITS, _MOST_DIGITS = 2, 7
_MOST_WEEKS = 104
_ROWS = (2, 3, 4, 6, 8, 12)
_MOST_MOVES = 3

type Rank = tuple[float, float]
"""How far a policy is past the floor on availability, and past the cost allowed. Neither is positive if it will do."""


def steps_for(value: float, dated: bool, fine: bool) -> list[float]:
    """What a value may be a multiple of. `dated` is for a time in days, and `fine` allows more than two digits."""
    tens = int(np.floor(np.log10(abs(value))))
    by_digits = [10.0 ** (tens + 1 - digits) for digits in range(_ROUND_DIGITS, _MOST_DIGITS + 1)]
    if not dated:
        return by_digits if fine else by_digits[:1]
    units = (YEAR, YEAR / 12, *[7.0] * (value <= 7 * _MOST_WEEKS), *[1.0] * (value < 100))
    calendar = [unit for unit in units if value > 0.75 * unit]
    finer = [step for step in by_digits if step < min(calendar, default=np.inf)]
    return calendar + (finer if fine else finer[: value < 10])


def multiple(count: float, step: float) -> float:
    return float(f"{count * step:.12g}")


def around(value: float, step: float) -> list[float]:
    """The multiples on either side, the nearer first."""
    counts = {np.floor(value / step + 1e-9), np.ceil(value / step - 1e-9)}
    return sorted((multiple(count, step) for count in counts), key=lambda rounded: abs(rounded - value))


@dataclass(frozen=True, eq=False)
class Rounder:
    """Rounds the settings of `exact` that the user left free in `stated`, keeping within any range."""

    system: System
    stated: Policy
    exact: Policy
    dated: bool
    rank: Callable[[Policy], Rank]

    def policies(self, fine: bool) -> Iterator[Policy]:
        """Those that `rank` accepts, the roundest first."""
        tried = self._tables(self.exact, fine) if isinstance(self.exact, OptimalPolicy) else self._settings(fine)
        return (policy for policy in tried if policy and max(self.rank(policy)) <= 0)

    def _with(self, settings: Mapping[str, Any]) -> Policy | None:
        for name, value in settings.items():
            if isinstance(allowed := getattr(self.stated, name), Range) and not allowed.low <= value <= allowed.high:
                return None
        try:
            (policy := replace(self.exact, **settings)).check(self.system)
        except DegbayesError:
            return None
        return policy

    def _rank(self, settings: Mapping[str, Any]) -> Rank:
        return self.rank(policy) if (policy := self._with(settings)) else (np.inf, np.inf)

    def _settings(self, fine: bool) -> Iterator[Policy | None]:
        free = {name: getattr(self.exact, name) for name in self.stated.free if name not in self.stated.listed}
        values = {name: value for name, value in free.items() if value and np.isfinite(value)}
        steps = {
            name: steps_for(value, self.dated and self.exact.searched[name].scale == "time", fine)
            for name, value in values.items()
        }

        def harm(name: str) -> Rank:
            return min(self._rank({name: rounded}) for rounded in around(values[name], steps[name][0]))

        while True:
            yield self._with(self._on_grid(values, {name: ladder[0] for name, ladder in steps.items()}))
            if not (refinable := [name for name, ladder in steps.items() if len(ladder) > 1]):
                return
            steps[max(refinable, key=harm)].pop(0)

    def _on_grid(self, values: Mapping[str, float], steps: Mapping[str, float]) -> dict[str, float]:
        """A corner of the cell that will do, or else a few moves from the best, as one setting can offset another."""
        sides = (around(value, steps[name]) for name, value in values.items())
        corners = [dict(zip(values, point, strict=True)) for point in product(*sides)]
        if (passing := next((point for point in corners if max(self._rank(point)) <= 0), None)) is not None:
            return passing
        best = min(corners, key=self._rank)
        for _ in range(_MOST_MOVES * (len(values) > 1)):
            moves = [
                best | {name: multiple(round(best[name] / step) + way, step)}
                for name, step in steps.items()
                for way in (-1, 1)
                if abs(round(best[name] / step) + way) <= max(100, abs(values[name]) / step + _MOST_MOVES)
            ]
            earlier, best = best, min([best, *moves], key=self._rank)
            if best is earlier or max(self._rank(best)) <= 0:
                break
        return best

    def _tables(self, table: OptimalPolicy, fine: bool) -> Iterator[Policy | None]:
        """Tables of few rows, each with the gap that the full table gives at its middle."""
        if self.stated.settled:
            yield table
            return
        limit, system = table.limit or 0.0, self.system
        starts, reach = wear_at(system, np.array(table.levels)), wear_at(system, limit)
        middles = (starts + np.append(starts[1:], reach)) / 2
        middles[0] = starts[0]
        ladder = steps_for(limit or reach, False, fine)
        for step in ladder[1:] if fine else ladder:
            limits = sorted(around(limit, step), key=lambda level: self._rank({"limit": level}))
            for rows in _ROWS:
                # Rows narrow towards the limit, where the gap changes by the greatest share.
                wear = reach * (1 - (1 - np.arange(rows) / rows) ** 1.3)
                levels = [table.levels[0], *(around(level, step)[0] for level in level_at(system, wear[1:]))]
                levels = [level for level in dict.fromkeys(levels) if system.direction * (limits[0] - level) > 0]
                edges = wear_at(system, np.array([*levels, limits[0]]))
                centres = np.append(starts[0] + 0.3 * np.diff(edges[:2]), (edges[1:-1] + edges[2:]) / 2)
                gaps = [self._gap(gap, table.shortest or 0.0) for gap in np.interp(centres, middles, table.gaps)]
                kept = np.diff(gaps, prepend=np.inf) != 0
                if levels:
                    yield self._with(
                        {"limit": limits[0], "levels": np.array(levels)[kept], "gaps": np.array(gaps)[kept]}
                    )

    def _gap(self, gap: float, shortest: float) -> float:
        steps = steps_for(gap, self.dated, fine=False)
        allowed = (rounded for step in steps for rounded in around(gap, step) if rounded >= shortest)
        return next((rounded for rounded in allowed if abs(rounded / gap - 1) <= 0.05), gap)
