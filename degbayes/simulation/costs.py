"""What actions cost, how long they take, and the bundle that every method starts from."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from degbayes.checks import NOT_NEGATIVE, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.special import discounted
from degbayes.simulation.codes import CORRECTIVE, DOWN, DOWNTIME, INSPECTION, LENGTH, PREVENTIVE, SPAN
from degbayes.system.mixture import Member, Mixture
from degbayes.system.system import System, checked_system

PRICED = ("inspection", "repair", "preventive", "corrective", "downtime", "monitoring")
"""In the order of their codes."""


@dataclass(frozen=True, kw_only=True)
class Costs:
    """What each action costs, in any one currency.

    A policy is only tried if all its actions have a cost, which may be 0.

    Parameters
    ----------
    inspection, repair : float, optional
        The cost of one such action.
    preventive, corrective : float, optional
        The whole cost of a planned replacement, and of one after a failure.
    downtime : float, optional
        For each unit of time that a unit is down.
    monitoring : float, optional
        For each unit of time, under the alert policy alone.
    discount : float, default 0
        The continuous discount rate, for each unit of time.

    Examples
    --------
    >>> import degbayes as db
    >>> db.Costs(preventive=2000, corrective=12000).corrective
    12000.0
    """

    inspection: float | None = None
    repair: float | None = None
    preventive: float | None = None
    corrective: float | None = None
    downtime: float | None = None
    monitoring: float | None = None
    discount: float = 0.0

    def __post_init__(self) -> None:
        for name in PRICED:
            if getattr(self, name) is not None:
                settle(self, **{name: NOT_NEGATIVE.number(name, getattr(self, name))})
        settle(self, discount=NOT_NEGATIVE.number("discount", self.discount))


@dataclass(frozen=True, kw_only=True)
class Durations:
    """How long each action keeps the unit down. It does not wear or age meanwhile.

    Parameters
    ----------
    repair, preventive, corrective : float, default 0
        In the time unit of the readings.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> result = db.evaluate(system, db.FailurePolicy(), db.Costs(corrective=50), db.Durations(corrective=2.5))
    >>> round(result.availability.mean, 3)  # 12.5 up, then 2.5 down
    0.833
    """

    repair: float = 0.0
    preventive: float = 0.0
    corrective: float = 0.0

    def __post_init__(self) -> None:
        settle(self, **{f.name: NOT_NEGATIVE.number(f.name, getattr(self, f.name)) for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Case:
    """Everything but the policy."""

    system: System
    costs: Costs
    durations: Durations
    posterior: System
    """All that a policy may know. It stays whole while `system` is narrowed to some models or draws."""

    @classmethod
    def of(cls, system: System, costs: Costs | None, durations: Durations | None) -> Self:
        for value, kind in ((costs, Costs), (durations, Durations)):
            if not isinstance(value, kind | None):
                raise DegbayesError(f"Expected {kind.__name__}(preventive=…, corrective=…), not {value!r}.")
        _ = checked_system(system).distance
        return cls(system, costs or Costs(), durations or Durations(), system)

    @property
    def prices(self) -> Array:
        """An inspection's price covers measuring again after each gross error.

        A rule that repairs every failure needs no corrective cost. If it renews a failed unit, that is an overhaul.
        """
        prices = np.array([getattr(self.costs, name) or 0.0 for name in PRICED])
        prices[CORRECTIVE] = prices[PREVENTIVE if self.costs.corrective is None else CORRECTIVE]
        prices[INSPECTION] /= 1 - self.system.outliers
        return prices

    def cost(self, rates: Array) -> Array:
        """Skips what is free, since an infinite count of it would give NaN."""
        paid = np.flatnonzero(self.prices)
        return np.tensordot(self.prices[paid], rates[paid], 1)

    @property
    def mixture(self) -> Mixture:
        return Mixture.of(self.system)

    def under(self, member: Member) -> Self:
        return replace(self, system=member.system)

    def take(self, index: Array | slice) -> Self:
        return replace(self, system=draws.take(self.system, index))

    @property
    def by_location(self) -> Self:
        return replace(self, system=self.system.by_location)

    def add_action(self, totals: Array, action: int, weight: Draws, count: Draws) -> None:
        """Add an action to `totals`, with the time that it keeps the unit down. `weight` is its discounted count."""
        totals[action] += weight
        if duration := getattr(self.durations, PRICED[action]):
            totals[[DOWNTIME, SPAN]] += weight * discounted(duration, self.costs.discount)
            totals[[DOWN, LENGTH]] += count * duration


def rates_of(totals: Array) -> Array:
    return np.concatenate([totals[:SPAN] / totals[SPAN], totals[[DOWN]] / totals[LENGTH]])
