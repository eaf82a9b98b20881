"""What evaluating and optimising return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from degbayes.data.labels import Labels
from degbayes.display import Summarised
from degbayes.estimate import Array, Estimate
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.policies import Policy
from degbayes.system.mixture import Mixture

TRANSIENTS = (TRANSIENT.names or ())[:5]
"""Those that `evaluate` gives."""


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
    failure_rates: Array | None = None
    """From the engine: the mean rate of failures by the wear, and then by each mode."""


@dataclass(frozen=True, eq=False)
class TransientLosses:
    """Any method's answer over time: `lost` is (quantity, time, draw), and holds 1 less each share, then the cost."""

    lost: Array
    error: Array
    method: str
    warnings: tuple[str, ...] = ()

    @classmethod
    def pooled(cls, mixture: Mixture, parts: Sequence[Self]) -> Self:
        return cls(
            mixture.pooled([part.lost for part in parts]),
            mixture.error([part.error for part in parts], all(part.method == "simulation" for part in parts)),
            mixture.method(part.method for part in parts),
            mixture.warnings([part.warnings for part in parts]),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Transient(Summarised):
    """Results at given times, counted from the start. Each estimate holds one value a time.

    Attributes
    ----------
    times : ndarray
        The times asked for.
    window : float
        The span of `interval_reliability`.
    availability : Estimate
        The chance of being up at that time.
    reliability : Estimate
        The chance of no failure by then.
    interval_reliability : Estimate
        The chance of staying up from then through the window.
    uptime : Estimate
        The mean share of the time until then that is spent up.
    cost : Estimate
        The mean total until then, discounted.
    method : str
        How they were computed.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> db.evaluate(system, db.AgePolicy(1), costs, at=[2.5], seed=1).transient.cost.mean.round()
    array([20.])
    """

    times: Array
    window: float
    availability: Estimate
    reliability: Estimate
    interval_reliability: Estimate
    uptime: Estimate
    cost: Estimate
    method: str

    def _title(self) -> str:
        return f"At time {self.times[-1]:g}, the last of {len(self.times)}"

    def _rows(self) -> dict[str, Estimate]:
        return {name: getattr(self, name)[-1] for name in TRANSIENTS}

    @classmethod
    def of(cls, times: Array, window: float, curves: TransientLosses) -> Self:
        shares = [Estimate.of(np.clip(1 - curves.lost[k], 0, 1), curves.error[k]) for k in range(4)]
        cost = Estimate.of(np.maximum(curves.lost[4], 0), curves.error[4])
        return cls(times, window, shares[0], shares[1], shares[2], shares[3], cost, curves.method)


@dataclass(frozen=True, eq=False)
class LevelLaw:
    """The long-run distribution of the level just after an inspection or a replacement.

    Attributes
    ----------
    atom : float
        The chance that the unit is new.
    levels, density : ndarray
        The density of the rest, at those levels.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> round(db.evaluate(system, db.PeriodicPolicy(4, 6), costs).stationary.atom, 1)
    0.5
    """

    atom: float
    levels: Array = field(repr=False)
    density: Array = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evaluation(Summarised):
    """What a policy costs. Estimates show the spread over the draws.

    Attributes
    ----------
    policy : Policy
        With any table filled in.
    cost_rate : Estimate
        The long-run cost for each unit of time.
    availability : Estimate
        The long-run share of time up.
    breakdown : mapping
        The mean cost rate by cost key.
    failure_rates : mapping
        Where there are failure modes, the mean number of failures by each, for each unit of time. It is simulated.
    method : str
        The solver, or "simulation".
    transient : Transient or None
        Results over time, if times were asked for.
    stationary : LevelLaw or None
        For inspection policies that a solver costed.
    warnings : tuple of str
        What to know before trusting it.
    models : tuple
        The name and weight of each model, if it is averaged over several.
    classes : tuple
        Where units' own costs or conditions give them different settings, each class's `name`, `size`, `description`
        and `evaluation`. The figures are then the fleet's means, and `policy` is that of the largest class.
    simplification : float
        The share that having so few classes adds to the cost.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> db.evaluate(system, db.FailurePolicy(), db.Costs(corrective=50))
    Run each unit until it fails, then replace it.
               mean  median  low  high
    cost rate     4       4    4     4
    """

    policy: Policy
    cost_rate: Estimate
    availability: Estimate
    breakdown: Mapping[str, float]
    failure_rates: Mapping[str, float] = field(default_factory=dict)
    method: str
    transient: Transient | None = None
    stationary: LevelLaw | None = None
    warnings: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels, repr=False)
    share_span: str = field(default="", repr=False)
    noun: str = field(default="unit", repr=False)
    models: tuple[tuple[str, float], ...] = ()
    classes: tuple["ClassRule", ...] = ()
    simplification: float = 0.0

    def _rows(self) -> dict[str, Estimate]:
        return {"cost rate": self.cost_rate} | (
            {"availability": self.availability} if self.availability.mean < 1 else {}
        )

    @property
    def in_words(self) -> str:
        if self.classes:
            return by_class_in_words(len(self.classes), self.noun)
        return self.policy.in_words(self.labels.time, self.share_span, self.noun)

    def _title(self) -> str:
        return self.in_words


def by_class_in_words(classes: int, noun: str = "unit") -> str:
    return f"Each {noun} follows the rule of its class, of which there are {classes}."


class ClassRule(NamedTuple):
    name: str
    size: int
    description: str
    evaluation: Evaluation


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Optimum(Evaluation):
    """The `Evaluation` of the one policy that is best over all draws, with these besides.

    Attributes
    ----------
    value_of_information : float or None
        The most that further readings could save for each unit of time, or None when the goal is not cost. For
        policies other than age it is rough, since it comes from a sample of the draws.
    feasible : bool
        Whether the policy meets `min_availability`. If none does, this is the one that comes closest.
    alternatives : tuple of Evaluation
        The best of each other kind tried, best first.
    current : Evaluation or None
        Today's policy, if it was given.
    saving : Estimate or None
        Its cost rate less the chosen one.
    probability_better : float or None
        The share of the draws in which that saving is positive.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> db.optimize(system, db.AgePolicy(), costs, current=db.FailurePolicy()).probability_better
    1.0
    """

    value_of_information: float | None
    feasible: bool = True
    alternatives: tuple[Evaluation, ...] = ()
    current: Evaluation | None = None
    saving: Estimate | None = None
    probability_better: float | None = None

    def _rows(self) -> dict[str, Estimate]:
        others = {f"cost rate of the best {other.policy.kind} policy": other.cost_rate for other in self.alternatives}
        return super()._rows() | ({"saving": self.saving} if self.saving else {}) | others


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Recommendation(Optimum):
    """The simplest policy, in round numbers, whose cost is within 0.5% of the best. A plan follows it.

    It has the fields of an `Optimum`, with its own saving, and these besides.

    Attributes
    ----------
    extra_cost : float
        Its mean cost rate less that of the exact best.
    extra_share : float
        The share by which it is worse, in whatever the objective minimises.
    verdict : str
        That in words, and what the rule amounts to if it is a plainer one in disguise.
    fixed : Evaluation or None
        Where the rule sets each unit's dates from a model, the best rule with fixed settings, in round numbers.

    Examples
    --------
    >>> import degbayes as db
    >>> db.plan("models/age-discounted.toml").recommended.extra_share < 0.005
    True
    """

    extra_cost: float
    extra_share: float
    verdict: str
    fixed: Evaluation | None = None
