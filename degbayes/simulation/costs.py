"""What actions cost, how long they take, and the bundle that every method starts from."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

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

    A policy is only tried if all its actions have a cost, which may be 0. Text names the column that holds each unit's
    own, as in ``"loss"``, or a multiple of one, as in ``"2500 * area"``. It takes a function that is given the data.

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

    inspection: Any = None
    repair: Any = None
    preventive: Any = None
    corrective: Any = None
    downtime: Any = None
    monitoring: Any = None
    discount: float = 0.0

    def __post_init__(self) -> None:
        for name in PRICED:
            if (value := getattr(self, name)) is not None and not _names_a_column(value):
                settle(self, **{name: NOT_NEGATIVE.number(name, value)})
        settle(self, discount=NOT_NEGATIVE.number("discount", self.discount))

    @property
    def columns(self) -> dict[str, tuple[float, str]]:
        """For each cost that is text, its factor and its column."""
        texts = {name: value for name in PRICED if isinstance(value := getattr(self, name), str)}
        found = {name: _MULTIPLE.fullmatch(text) for name, text in texts.items()}
        return {name: (float(both[1]), both[2]) if both else (1.0, texts[name]) for name, both in found.items()}

    def of_units(self, name: str, units: Iterable[str]) -> Array:
        """That cost for each of these units."""
        return np.full(len(list(units)), getattr(self, name) or 0.0)


_MULTIPLE = re.compile(r"\s*(\d+\.?\d*(?:[eE]\d+)?)\s*[*×]\s*(.*\S)\s*")


def _names_a_column(value: object) -> bool:
    """Text that starts like an amount, such as "2,000" or "$5", is a slip for a number."""
    return isinstance(value, str) and bool(_MULTIPLE.fullmatch(value) or value[:1].isalpha())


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
        for name, (_, column) in (costs.columns if costs else {}).items():
            raise DegbayesError(
                f'{name} names the column "{column}", but there are no data to find it in. Give the data, or a number.'
            )
        checked_system(system).distance  # noqa: B018  It must have a threshold.
        return cls(system, costs or Costs(), durations or Durations(), system)

    @property
    def prices(self) -> Array:
        """By priced action. Where units have their own costs, these are the means."""
        return self._charged(np.array([getattr(self.costs, name) or 0.0 for name in PRICED]))

    def prices_of(self, units: Sequence[str]) -> Array:
        """These units' own, as (unit, priced action)."""
        return self._charged(np.array([self.costs.of_units(name, units) for name in PRICED])).T

    def _charged(self, prices: Array) -> Array:
        """An inspection's price covers measuring again after each gross error.

        A rule that repairs every failure needs no corrective cost. If it renews a failed unit, that is an overhaul.
        """
        prices[CORRECTIVE] = prices[PREVENTIVE if self.costs.corrective is None else CORRECTIVE]
        prices[INSPECTION] /= self.valid_share
        return prices

    @property
    def valid_share(self) -> float:
        """Of the inspections. The others are gross errors, and are made again."""
        return 1 - self.system.outliers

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
