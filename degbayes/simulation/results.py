"""What evaluating and optimising return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from degbayes.data.labels import Labels
from degbayes.display import as_html, estimates
from degbayes.estimate import Array, Estimate
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.policies import Policy

TRANSIENTS = TRANSIENT.names or ()


@dataclass(frozen=True, eq=False)
class LongRun:
    """Any method's answer, with one cost rate and one share of time down for each draw."""

    cost: Array
    down: Array
    breakdown: Array
    cost_error: float
    down_error: float
    method: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Marks:
    """Any method's answer over time: `lost` is (mark, time, draw), and holds 1 less each share, then the cost."""

    lost: Array
    error: Array
    method: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Transient:
    """Estimates for each of `times`, counted from the start."""

    times: Array
    window: float
    availability: Estimate
    """The chance of being up at that time."""
    reliability: Estimate
    """The chance of no failure by then."""
    interval_reliability: Estimate
    """The chance of staying up from then through the window."""
    uptime: Estimate
    """The mean share of the time until then that is spent up."""
    cost: Estimate
    """The mean total until then, discounted."""
    method: str

    @classmethod
    def of(cls, times: Array, window: float, marks: Marks) -> Self:
        shares = [Estimate.of(np.clip(1 - marks.lost[k], 0, 1), marks.error[k]) for k in range(4)]
        cost = Estimate.of(np.maximum(marks.lost[4], 0), marks.error[4])
        return cls(times, window, shares[0], shares[1], shares[2], shares[3], cost, marks.method)


@dataclass(frozen=True, eq=False)
class LevelLaw:
    """The long-run law of the level just after an inspection or a replacement: an atom at the origin, and a density."""

    atom: float
    levels: Array
    density: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    policy: Policy
    cost_rate: Estimate
    availability: Estimate
    breakdown: Mapping[str, float]
    """The mean cost rate by cost key."""
    method: str
    transient: Transient | None = None
    stationary: LevelLaw | None = None
    warnings: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels, repr=False)

    def _rows(self) -> dict[str, Estimate]:
        return {"cost rate": self.cost_rate} | (
            {"availability": self.availability} if self.availability.mean < 1 else {}
        )

    def _repr_html_(self) -> str:
        return as_html(self.policy.describe(self.labels.time), estimates(self._rows()), warnings=self.warnings)


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum(Evaluation):
    """The evaluation of the one policy that is best over all draws."""

    value_of_information: float | None
    """The most that further readings could save for each unit of time, or None when the goal is not cost.

    For policies other than age it is rough, since it comes from a sample of the draws.
    """
    feasible: bool = True
    """Whether the policy meets `min_availability`. If none does, this is the one that comes closest."""
    alternatives: tuple[Evaluation, ...] = ()
    """The best of each other kind tried, best first."""
    current: Evaluation | None = None
    saving: Estimate | None = None
    probability_better: float | None = None

    def _rows(self) -> dict[str, Estimate]:
        others = {f"cost rate of the best {each.policy.kind} policy": each.cost_rate for each in self.alternatives}
        return super()._rows() | ({"saving": self.saving} if self.saving else {}) | others
