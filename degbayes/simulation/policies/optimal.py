"""The best gap and action at every level, as a table."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np

from degbayes.checks import POSITIVE, REAL, settle
from degbayes.display import duration, figure
from degbayes.errors import DegbayesError
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.base import level_at, wear_at
from degbayes.simulation.policies.inspection import InspectionPolicy, Schedule, reachable_limit
from degbayes.simulation.policies.optimal_gaps import best_gaps
from degbayes.system.pairs import allows, check_result
from degbayes.system.system import System

_EVEN_BANDS, _MOST_BANDS = 12, 80


@dataclass(frozen=True)
class OptimalPolicy(InspectionPolicy):
    """Inspect at the best gap for each level, and replace at the best limit.

    `evaluate` and `optimize` fill in the table. It is the best such rule for known, steady, monotone wear that is read
    exactly, and a heuristic otherwise.

    Parameters
    ----------
    shortest : float, optional
        The least gap allowed. By default it is a two-hundredth of a typical life.
    limit : float, optional
        With a table that you state: the reading from which a unit is replaced.
    levels, gaps : sequence of float, optional
        That table: from the reading `levels[k]` on, wait `gaps[k]`.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B"], "time": [3, 8], "value": [2.5, 9.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> db.decide(system, data, db.OptimalPolicy(limit=10, levels=[0, 6], gaps=[4, 1]))["when"].tolist()
    [4.0, 1.0]
    """

    shortest: float | None = None
    _: KW_ONLY
    limit: float | None = None
    levels: tuple[float, ...] = field(default=(), repr=False)
    gaps: tuple[float, ...] = field(default=(), repr=False)

    kind = "optimal"

    def __post_init__(self) -> None:
        if self.shortest is not None:
            settle(self, shortest=POSITIVE.number("shortest", self.shortest))
        if self.limit is None and not (np.size(self.levels) or np.size(self.gaps)):
            return
        if self.limit is None or not 0 < np.size(self.levels) == np.size(self.gaps):
            raise DegbayesError(
                "A table needs limit, levels, and one of gaps for each level. Give all, or none of them."
            )
        levels, gaps = REAL.array("levels", self.levels).tolist(), POSITIVE.array("gaps", self.gaps).tolist()
        settle(self, limit=REAL.number("limit", self.limit), levels=tuple(levels), gaps=tuple(gaps))

    @property
    def settled(self) -> bool:
        return bool(self.levels)

    def check(self, system: System) -> None:
        if not self.levels:
            check_result(system, "the optimal policy, whose table is for steady wear")
        edges = wear_at(system, np.array([*self.levels, self.limit, system.last_level], dtype=float))
        if self.levels and (np.diff(edges) < 0).any():
            raise DegbayesError("The table's levels, its limit and the threshold must follow in that order. Sort them.")

    def prepare(self, case: Case) -> Self:
        if self.levels:
            return self
        wear, gaps, limit, bands = best_gaps(case, self.shortest)
        # Bands are narrow where that saves most, and never so wide that a unit at an unusual level is badly served.
        bands = np.maximum(np.diff(bands), _EVEN_BANDS * np.diff(wear) / limit).cumsum()
        total = np.interp(limit, wear, bands := np.append(0, bands))
        count = min(int(np.ceil(total)), _MOST_BANDS)
        # The first band is half as wide, since its gap is that of a new unit.
        centres = np.arange(count) * total / (count - 0.5)
        starts, centres = (np.interp(at, bands, wear) for at in (centres - centres[1] / 2, centres))
        gaps = np.array([max(float(f"{gap:.4g}"), self.shortest or 0) for gap in np.interp(centres, wear, gaps)])
        decimals = 2 - int(np.floor(np.log10(np.diff(centres).min())))
        changes = np.diff(gaps, prepend=np.inf) != 0
        system = case.system
        levels = np.where(starts > 0, level_at(system, starts).round(decimals), system.typical_origin)[changes]
        level = round(level_at(system, limit), decimals)
        level = level if wear_at(system, level) < wear_at(system, system.last_level) else system.last_level
        return replace(self, limit=level, levels=tuple(levels), gaps=tuple(gaps[changes]))

    def caveats(self, system: System) -> list[str]:
        steady = system.process.monotone and system.process.stationary and system.process.diffuse
        if steady and system.by_location.draws == 1 and allows(system, "the proof that a table of gaps is best"):
            return []
        return [
            "The optimal policy is only sure to be the cheapest for known, steady wear that is read exactly. Here "
            "another kind of policy may cost less."
        ]

    def schedule(self, system: System) -> Schedule:
        starts = [reachable_limit(system, level) for level in self.levels]
        bands = np.column_stack([starts, self.gaps, np.zeros(len(starts))])
        return Schedule(reachable_limit(system, self.limit or 0.0), 1.0, bands)

    def describe(self, time_unit: str = "") -> str:
        return (
            f"Inspect a new unit after {duration(self.gaps[0], time_unit)}, then at the gap that the table gives "
            f"for its reading. Replace it once its reading reaches {figure(self.limit or 0.0)}."
        )
