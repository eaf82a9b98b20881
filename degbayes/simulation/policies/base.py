"""What every policy offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np

from degbayes.checks import POSITIVE, REAL, Domain, settle
from degbayes.display import Grade, Share
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Array
from degbayes.numerics.draws import unchecked
from degbayes.prognosis.units.remaining_life import View
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.rule import BoundRule, Rule
from degbayes.system.system import System


@dataclass(frozen=True)
class Range:
    """Where `optimize` searches for a policy's setting. To allow only some values, give the policy a list instead.

    Parameters
    ----------
    low, high : float
        The ends of the range.

    Examples
    --------
    >>> import degbayes as db
    >>> db.AgePolicy(age=db.Range(5, 20)).free
    ('age',)
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        settle(self, low=REAL.number("low", self.low), high=REAL.number("high", self.high))
        if self.low >= self.high:
            raise DegbayesError(f"The range's low, {self.low:g}, is not below its high, {self.high:g}. Swap them.")


@dataclass(frozen=True, repr=False)
class Listed(Range):
    """A range in which only these values are allowed. It is what a policy makes of a list."""

    values: tuple[float, ...]

    def __post_init__(self) -> None:
        """Its values are checked already, and the last may be infinite."""

    def __repr__(self) -> str:
        return repr(list(self.values))


type Setting = Any
"""A number (fixed), a list (chosen among), a `Range` (searched there), or None (searched where suits the system)."""

_MOST_LISTED = 1000
_OF_ASSETS = {
    " a unit ": " an asset ",
    " each unit ": " each asset ",
    " A unit ": " An asset ",
    " its reading ": " any of its readings ",
}


@dataclass(frozen=True)
class Searched:
    """A setting that `optimize` can choose."""

    scale: Literal["time", "level", "wear", "count", "chance"]
    domain: Domain = POSITIVE
    title: str = ""
    """On a plot's axis, if not its name."""

    def number(self, name: str, value: Any) -> float:
        return value if isinstance(value, Grade) else self.domain.number(name, value)

    def among(self, name: str, members: Any) -> Listed | float:
        """The setting that a list stands for."""
        if not 0 < len(members) <= _MOST_LISTED:
            raise DegbayesError(
                f"{name} is a list of {len(members):,} values. List from 1 to {_MOST_LISTED:,} to choose among, as in "
                "[1, 2, 6], or leave it out to have it searched."
            )
        values = sorted({self.number(f"A value listed for {name}", member) for member in members})
        if self.scale == "count" and (broken := [value for value in values if value != np.floor(value)]):
            raise DegbayesError(f"A value listed for {name} is {broken[0]:g}, but it must be {self.domain.words}.")
        return Listed(values[0], values[-1], tuple(values)) if len(values) > 1 else values[0]


LIMIT, INTERVAL = Searched("level", REAL), Searched("time", title="Time between inspections")


@dataclass(frozen=True)
class Policy(ABC):
    kind: ClassVar[str]
    step: ClassVar[Rule]
    searched: ClassVar[dict[str, Searched]] = {}
    by_default: ClassVar[bool] = True
    """Whether `optimize` tries it when no policy is named."""
    needs_signal: ClassVar[bool] = True
    """Whether it reads the wear."""
    mends: ClassVar[bool] = False
    """Whether it repairs units that have failed."""
    by_calendar: ClassVar[bool] = False
    """Whether it keeps a schedule of its own, which a unit in service joins at its last row."""
    inspects: ClassVar[bool] = False
    """Whether it takes readings."""
    weighs_costs: ClassVar[bool] = False
    """Whether its decisions depend on the costs."""
    needs_model: ClassVar[bool] = False
    """Whether each unit's dates come from its remaining life, so that no maintenance system could work them out."""
    for_assets: ClassVar[bool] = False
    """Whether it can be followed for an asset, by taking the most urgent of its locations' answers."""
    for_grades: ClassVar[bool] = False
    """Whether a rule that reads the wear can be put in condition grades."""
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
            if isinstance(value, tuple):
                raise DegbayesError(
                    f"{name} is a tuple of {len(value)}, but a tuple is a range, (low, high). "
                    "To choose among values, give a list, as in [1, 2, 6]."
                )
            if isinstance(value, list | range) or getattr(value, "ndim", None):
                value = searched.among(name, value)
            if isinstance(value, Range):
                searched.domain.number(f"The low of {name}", value.low)
            elif value is not None:
                value = searched.number(name, value)
            settle(self, **{name: value})

    @property
    def free(self) -> tuple[str, ...]:
        """The settings that are still to be chosen."""
        return tuple(name for name in self.searched if isinstance(getattr(self, name), Range | None))

    @property
    def listed(self) -> dict[str, tuple[float, ...]]:
        """The allowed values, in order, of each free setting that was given as a list."""
        return {name: value.values for name in self.searched if isinstance(value := getattr(self, name), Listed)}

    @property
    def settled(self) -> bool:
        """Whether it can be followed as it stands."""
        return not self.free

    @property
    def only_replaces(self) -> bool:
        """At failure, or at a time that it plans. Its cost then follows from the law of the life."""
        return not (self.needs_signal or self.mends)

    @property
    def uses_age(self) -> bool:
        """Whether a unit's age must be known."""
        return False

    @abstractmethod
    def needs(self, system: System) -> tuple[str, ...]:
        """The costs that must be stated."""

    def check(self, system: System) -> None:
        """Refuse settings that make no sense for this system."""
        least = 0 if system.basis.origin_known else -np.inf
        for name in (name for name, searched in self.searched.items() if searched.scale == "level"):
            value = getattr(self, name)
            for level in (value.low, value.high) if isinstance(value, Range) else () if value is None else (value,):
                if system.bands and not isinstance(level, Grade):
                    raise DegbayesError(
                        f"{name} must be a grade, or a list of them. In Python, give system.bands.grades.limit(grade)."
                    )
                if not least <= wear_at(system, level) <= wear_at(system, system.last_level):
                    where = "behind the origin" if wear_at(system, level) < 0 else "past the threshold"
                    if system.in_shares:
                        raise DegbayesError(
                            f"{name} is {level:g}, but units have their own origins or thresholds, so it is a share of "
                            "the way from one to the other. Give a number from 0 to 1, such as 0.8."
                        )
                    raise DegbayesError(
                        f"{name} is {level:g}, which is {where}. Give a level between the origin, "
                        f"{system.typical_origin:g}, and the threshold, {system.threshold:g}."
                    )

    def among_grades(self, system: System) -> Self:
        """Under condition grades, a level that is left open is one of them."""
        if not system.bands:
            return self
        grades = [system.bands.grades.limit(name) for name in system.bands.grades.names[1:]]
        levels = (name for name in self.free if self.searched[name].scale == "level" and getattr(self, name) is None)
        return type(self)(**vars(self) | dict.fromkeys(levels, grades))

    def with_settings(self, **settings: float) -> Self:
        """The policy at one point of a search."""
        return type(self)(**(vars(self) | settings))

    def off_the_cliff(self, case: Case, stated: Self) -> Self:
        """For a search: where the cost leaps beyond an edge, settings just short of it. Those `stated` are kept."""
        return self

    def guess(self, case: Case) -> dict[str, float]:
        """Settings that a search for the least cost should try, where a first look over their ranges could mislead."""
        return {}

    def prepare(self, case: Case) -> Self:
        """The policy with any tables built, from the whole posterior."""
        return self

    def caveats(self, system: System) -> list[str]:
        """What a user should know before trusting the rule on this system."""
        if self.mends and not system.process.has_signal and system.repair.age_kept is None:
            return [
                "Nothing says what a repair does, so each was taken to leave the unit as old as it was. If repairs "
                "help, state age_kept under [model.repair]."
            ]
        return []

    def settings(self, case: Case) -> dict[str, float]:
        """What `step` reads, by name. By default these are the policy's own fields, with levels turned into wear."""
        levels = (name for name, searched in self.searched.items() if searched.scale == "level")
        return vars(self) | {name: wear_at(case.system, getattr(self, name)) for name in levels}

    def table(self, case: Case) -> Array:
        """Any rows that `step` reads."""
        return np.empty(0)

    def bind(self, case: Case) -> BoundRule:
        return BoundRule(self.step, self.settings(case), self.table(case))

    def given(self, typical: System, state: UnitState) -> dict[str, float]:
        """What `step` is told of a unit in service before its first visit. The system has only the median draw."""
        return {}

    def assess(self, case: Case, state: UnitState) -> dict[str, float]:
        """Figures that `step` can only estimate quickly, worked out in full for a unit in service.

        They go into its memory before the latest visit, and `decide` shows them.
        """
        return {}

    def assess_together(self, views: Sequence[View]) -> list[dict[str, float]] | None:
        """For a rule that can `assess` many units at once, and under all the models together."""
        return None

    @abstractmethod
    def describe(self, time_unit: str = "") -> str:
        """The rule in plain words."""

    def in_words(self, time_unit: str, share_span: str, noun: str = "unit") -> str:
        """As `describe`, but with levels as shares where the system has a `share_span`, and perhaps of an "asset"."""
        levels = {"limit", *(name for name, searched in self.searched.items() if searched.scale in ("level", "wear"))}
        shown = {
            name: Share(value, share_span)
            for name, value in vars(self).items()
            if name in levels and isinstance(value, float)
        }
        words = (unchecked(self, **shown) if share_span else self).describe(time_unit)
        for of_unit, of_asset in _OF_ASSETS.items() if noun == "asset" else ():
            words = words.replace(of_unit, of_asset)
        return words


def wear_at(system: System, level: Any) -> Any:
    """A level as a policy sees it. It cannot know each draw's origin."""
    return system.direction * (level - system.typical_origin)


def level_at(system: System, wear: Any) -> Any:
    return system.typical_origin + system.direction * wear
