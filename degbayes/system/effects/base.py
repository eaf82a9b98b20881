"""What every effect offers."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any, ClassVar, Protocol, Self

from degbayes.checks import POSITIVE, Domain
from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.system.parameter import Parameter, Scales, Setting, no_default
from degbayes.system.prior import Prior

type Keys = Mapping[str, Any]
"""A model's keys, as they were stated."""


class Graph(Protocol):
    """The PyMC model that is being built. It lends its libraries, so that planning never has to import them."""

    pm: Any
    pt: Any
    model: Any
    data: Readings
    steps: Steps
    """The readings, each with the step that leads up to it."""
    life_unit: Array
    """The index of each life's unit."""
    unexplained: Collection[str]
    """The parameters that only readings just before and after repairs teach."""
    mixes_errors: bool
    """Whether any reading may be a gross error. If not, those that were found have been set aside."""

    def starts_from(self, what: str) -> Array:
        """Which steps start from "origin", from a repair's "reset", or from the "share" that a repair left."""

    def dims(self, name: str, steps: Steps) -> tuple[str]:
        """A new dimension, whose labels are these steps' rows in the user's file."""


def parameter(
    path: str, domain: Domain = POSITIVE, family: str = "lognormal", *, default: Prior | None = None, off: Any = MISSING
) -> Any:
    """A field that can be learnt. If it has an `off` value it takes that when absent, and else its default prior."""
    return field(default=off, metadata={"path": path, "parameter": Parameter(domain, family, default)})


def option(path: str, default: Any = MISSING) -> Any:
    """A field that is only ever stated."""
    return field(default=default, metadata={"path": path})


@dataclass(frozen=True, eq=False)
class Effect:
    """One way in which units or readings differ: its parameters, its piece of the graph, and its part in a `System`.

    Its fields hold numbers or draws in a system, and tensors in the graph. Each method has a default that does nothing.
    """

    @classmethod
    def paths(cls) -> dict[str, str]:
        """By field."""
        return {part.name: part.metadata["path"] for part in fields(cls) if part.metadata}

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:
        """By path."""
        return {part.metadata["path"]: part.metadata["parameter"] for part in fields(cls) if len(part.metadata) > 1}

    @classmethod
    def is_on(cls, keys: Keys) -> bool:
        return any(keys.get(path.partition(".")[0]) not in (None, False) for path in cls.paths().values())

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        """Its parameters that are in play, by path."""
        absent = {part.metadata.get("path"): part.default is MISSING for part in fields(cls)}
        stated = {path: stated_at(keys, path, absent[path]) for path in cls.parameters()}
        return {path: value for path, value in stated.items() if value or absent[path]}

    @classmethod
    def of(cls, keys: Keys, values: Mapping[str, Any]) -> Self:
        """With the `values` of its parameters, by path. They are not checked, since they may be tensors."""
        effect, learnt = object.__new__(cls), cls.parameters()
        for part in fields(cls):
            path = part.metadata["path"]
            value = values.get(path, part.default) if path in learnt else stated_at(keys, path, part.default)
            if value is MISSING:
                raise DegbayesError(f"{path} is not given, and has no default. State it.")
            vars(effect)[part.name] = value
        return effect

    @classmethod
    def from_table(cls, name: str, table: object) -> Self:
        """As a `System` is given it."""
        needed = [part.name for part in fields(cls) if part.default is MISSING]
        if isinstance(table, Mapping) and {*needed} <= {*table} <= {*cls.paths()}:
            return cls(**table)
        if not isinstance(table, cls):
            raise DegbayesError(f"{name} is {table!r}. Give a table with its {' and '.join(needed)}.")
        return table

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """For a parameter whose default depends on the data."""
        raise no_default(path)

    def system_arguments(self) -> dict[str, Any]:
        """How it enters a `System`, and so how it is drawn for a new unit."""
        return {}

    def life_speed(self, graph: Graph, speed: Any) -> Any:
        """Each life's speed, given what other effects have made of it so far."""
        return speed

    def step_speed(self, graph: Graph, steps: Steps, speed: Any) -> Any:
        """The same for each of `steps`, which are the readings' steps or the times to failure."""
        return speed

    def start(self, graph: Graph, level: Any) -> Any:
        """The level from which each reading's step starts, signed so that wear raises it."""
        return level

    def observe(self, graph: Graph) -> None:
        """Add any observations of its own."""


class ClockEffect(Effect):
    """It decides how much of a time counts as *worn age*, given one standard normal score z for the life.

    A greater z makes for a longer life.
    """

    name: ClassVar[str]

    @property
    @abstractmethod
    def compiled(self) -> dict[str, Draws]:
        """Its fields in the records of compiled code."""

    @property
    def mean_delay(self) -> Draws:
        """The time that it adds to a mean life."""
        return 0.0

    def wearing(self, steps: Steps) -> Steps:
        """With no `before` for the steps in which exact readings show that the clock stood still."""
        return steps

    @abstractmethod
    def worn_by(self, time: Draws, z: Draws) -> Array:
        """A new unit's worn age at that time."""

    @abstractmethod
    def z_for(self, time: Draws, worn: Draws) -> Array:
        """The inverse of `worn_by` in z."""

    @abstractmethod
    def lengthened(self, life: Draws, z: float) -> Array:
        """About the time at which it has worn for `life`."""


def stated_at(keys: Keys, path: str, absent: Any) -> Any:
    value: Any = keys
    for name in path.split("."):
        if value is True or name not in value:  # A switch states nothing.
            return absent
        value = value[name]
    return value
