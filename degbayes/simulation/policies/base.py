"""What every policy offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from degbayes.checks import POSITIVE, REAL, Domain, settle
from degbayes.errors import DegbayesError, located
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, Kernel, kernel
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation.costs import Case
from degbayes.system.system import System

step_kernel = kernel(NUMBERS, NUMBERS, NUMBERS, STREAM, NUMBER, NUMBER, NUMBER)
"""(settings, memory, plan, stream, event, age, reading) → action.

The reading is wear from the typical origin. `memory` is zeroed for each new unit. To WAIT, set plan[0] to the gap
until the next VISIT, and plan[1] to the wear that raises an ALERT sooner; both start as infinite. plan[2] = 0
makes that visit no inspection. To MEND, plan[1] is the wear that the repair must reach, or else the unit is replaced.
FAILED comes when a failure shows or is found.
"""


class Advice(NamedTuple):
    action: Literal["replace", "repair", "inspect", "keep"]
    when: float
    options: Mapping[str, tuple[float, float]] = {}
    """The cost rate and the time of replacement, for each option that was weighed."""

    @property
    def columns(self) -> dict[str, float]:
        parts = ("cost_rate", "when")
        return {f"{name}_{part}": x for name, both in self.options.items() for part, x in zip(parts, both, strict=True)}


@dataclass(frozen=True)
class Range:
    """Search for a policy's setting between `low` and `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        settle(self, low=REAL.number("low", self.low), high=REAL.number("high", self.high))
        if self.low >= self.high:
            raise DegbayesError(f"The range's low, {self.low:g}, is not below its high, {self.high:g}. Swap them.")


type Setting = Any
"""A number (fixed), a `Range` (searched there), or None (searched in a range that suits the system)."""


@dataclass(frozen=True)
class Searched:
    """A setting that `optimize` can choose."""

    scale: Literal["time", "level", "wear", "count"]
    domain: Domain = POSITIVE


LIMIT = Searched("level", REAL)


@dataclass(frozen=True)
class Policy(ABC):
    kind: ClassVar[str]
    step: ClassVar[Kernel]
    searched: ClassVar[dict[str, Searched]] = {}
    inspects: ClassVar[bool] = False
    """Whether each visit is an inspection, and is charged as one."""
    uses_age: ClassVar[bool] = False
    weighs_costs: ClassVar[bool] = False
    """Whether its advice depends on the costs."""
    effort: ClassVar[float] = 1.0
    """How long its `step` takes, in plain visits."""
    monitors: ClassVar[bool] = False
    """Whether the true level is watched all the time, so that a failed unit waits for the crew."""

    def __post_init__(self) -> None:
        for name, searched in self.searched.items():
            value = getattr(self, name)
            with located(name):
                if isinstance(value, Mapping) and set(value) == {"low", "high"}:
                    value = Range(**value)
                elif isinstance(value, tuple) and len(value) == 2:
                    value = Range(*value)
            if isinstance(value, Range):
                searched.domain.number(f"The low of {name}", value.low)
            elif value is not None:
                value = searched.domain.number(name, value)
            settle(self, **{name: value})

    @property
    def free(self) -> tuple[str, ...]:
        """The settings that are still to be chosen."""
        return tuple(name for name in self.searched if isinstance(getattr(self, name), Range | None))

    @property
    def settled(self) -> bool:
        """Whether it can be followed as it stands."""
        return not self.free

    @abstractmethod
    def needs(self, system: System) -> tuple[str, ...]:
        """The costs that must be stated."""

    def check(self, system: System) -> None:
        """Refuse settings that make no sense for this system."""
        least = 0 if system.basis.origin_known else -np.inf
        for name in (name for name, searched in self.searched.items() if searched.scale == "level"):
            value = getattr(self, name)
            for level in (value.low, value.high) if isinstance(value, Range) else () if value is None else (value,):
                if not least <= wear_at(system, level) <= wear_at(system, system.threshold):
                    where = "behind the origin" if wear_at(system, level) < 0 else "past the threshold"
                    raise DegbayesError(
                        f"{name} is {level:g}, which is {where}. Give a level between the origin, "
                        f"{system.typical_origin:g}, and the threshold, {system.threshold:g}."
                    )

    def with_settings(self, **settings: float) -> Self:
        """The policy at one point of a search."""
        return type(self)(**(vars(self) | settings))

    def guess(self, case: Case) -> dict[str, float]:
        """Settings that a search for the least cost should try, where a first look over their ranges could mislead."""
        return {}

    def prepare(self, case: Case) -> Self:
        """The policy with any tables built, from the whole posterior."""
        return self

    def caveats(self, system: System) -> list[str]:
        """What a user should know before trusting the rule on this system."""
        return []

    @abstractmethod
    def settings(self, case: Case) -> list[float]:
        """What `step` reads."""

    @abstractmethod
    def advise(self, case: Case, state: UnitState) -> Advice:
        """The next action for a working unit, and how long after its last reading."""

    def after_failure(self, state: UnitState) -> Advice:
        return Advice("replace", 0.0)

    @abstractmethod
    def describe(self, time_unit: str = "") -> str:
        """The rule in plain words."""


KEEP = Advice("keep", np.inf)


def wear_at(system: System, level: Any) -> Any:
    """A level as a policy sees it. It cannot know each draw's origin."""
    return system.direction * (level - system.typical_origin)


def level_at(system: System, wear: Any) -> Any:
    return system.typical_origin + system.direction * wear
