"""A system's weighted set of models, which every result goes through."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Concatenate
from weakref import WeakKeyDictionary

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.system.system import System, checked_system

_FEWEST_DRAWS = 1000  # Weights are rounded to whole draws.
_known: WeakKeyDictionary[System, "Mixture"] = WeakKeyDictionary()


class RivalError(DegbayesError):
    """A model other than the chosen one cannot do what was asked."""

    place: int
    """Among the mixture's members."""


@dataclass(frozen=True, eq=False)
class Member:
    """One model of a mixture. Its system has no more draws than its share of the mixture's."""

    name: str
    weight: float
    system: System
    place: int = 0

    def share(self, work: float, least: int = 1) -> int:
        """Its part of a number of paths or draws."""
        return max(round(work * self.weight), least)

    def seed(self, seed: int) -> int:
        """So that the models' simulation errors are independent."""
        return seed ^ (self.place << 16)


@dataclass(frozen=True, eq=False)
class Mixture:
    """The chosen model and its rivals. A system with none is a mixture of itself, which changes no number.

    A result is worked out for each member and then pooled. Each member fills the same places among the pooled draws in
    every result, so results can be compared draw by draw.
    """

    members: tuple[Member, ...]
    size: int
    """The number of pooled draws."""

    @classmethod
    def of(cls, system: System) -> "Mixture":
        if not (rivals := _weighted_rivals(checked_system(system))):
            return cls((Member(system.basis.model, 1.0, system),), system.draws)
        if system not in _known:
            models = [(system.basis.model, 1 - sum(weight for _, weight, _ in rivals), system), *rivals]
            size = max(system.draws, _FEWEST_DRAWS)
            counts = _counts([weight for _, weight, _ in models], size)
            members = (
                Member(name, count / size, _as_member(model, system, count), place)
                for place, ((name, _, model), count) in enumerate(zip(models, counts, strict=True))
            )
            _known[system] = cls(tuple(members), size)
        return _known[system]

    @property
    def mixed(self) -> bool:
        return len(self.members) > 1

    @property
    def weights(self) -> Array:
        return np.array([member.weight for member in self.members])

    @property
    def models(self) -> tuple[tuple[str, float], ...]:
        """Each model's name and weight, for a result to show. It is empty for one model."""
        return tuple((member.name, member.weight) for member in self.members) if self.mixed else ()

    def map[T](self, work: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
        """`work` for each member, with its entry in each column. A rival's refusal becomes a `RivalError`."""
        results = []
        for member, *entries in zip(self.members, *columns, strict=True):
            try:
                results.append(work(member, *entries))
            except DegbayesError as error:
                if not member.place:
                    raise
                refusal = RivalError(f"Under the {member.name}: {error}")
                refusal.place = member.place
                raise refusal from error
        return results

    def pooled(self, values: Sequence[Array], size: int | None = None) -> Array:
        """One equally weighted sample from each member's, along the last axis."""
        if not self.mixed:
            return values[0]
        counts = _counts(self.weights, size or self.size)
        return np.concatenate([v[..., _evenly(v.shape[-1], n)] for v, n in zip(values, counts, strict=True)], axis=-1)

    def split(self, pooled: Array) -> list[Array]:
        """The inverse of `pooled`: for each member, a value for each of its draws."""
        parts = np.split(pooled, np.cumsum(_counts(self.weights, self.size))[:-1], axis=-1)
        return [
            part[..., np.unique(_evenly(member.system.draws, part.shape[-1]), return_index=True)[1]]
            for member, part in zip(self.members, parts, strict=True)
        ]

    def mean(self, values: Iterable[Any]) -> Any:
        return sum(member.weight * value for member, value in zip(self.members, values, strict=True))

    def error(self, errors: Sequence[Any], independent: bool = False) -> Any:
        """The numerical error of a pooled mean."""
        if not (independent and self.mixed):
            return self.mean(errors)
        return np.sqrt(self.mean(weight * error**2 for weight, error in zip(self.weights, errors, strict=True)))

    def estimate(self, estimates: Sequence[Estimate], independent: bool = False) -> Estimate:
        error = self.error([estimate.error for estimate in estimates], independent)
        return Estimate.of(self.pooled([estimate.draws for estimate in estimates]), error)

    def method(self, methods: Iterable[str]) -> str:
        return "; ".join(dict.fromkeys(methods)) + f", averaged over {len(self.members)} models" * self.mixed

    def warnings(self, by_member: Sequence[Sequence[str]]) -> tuple[str, ...]:
        """One that holds for only some of the models names its model."""
        shared = [warning for warning in by_member[0] if all(warning in others for others in by_member)]
        named = (
            f"Under the {member.name} (weight {member.weight:.0%}): {warning}"
            for member, warnings in zip(self.members, by_member, strict=True)
            for warning in warnings
            if warning not in shared
        )
        return (*shared, *named)


def leaving_out_refusals[**P, T](work: Callable[Concatenate[System, P], T]) -> Callable[Concatenate[System, P], T]:
    """If a rival refuses, start again without it, so that all parts of a result rest on the same models."""

    @wraps(work)
    def retried(system: System, *args: P.args, **kwargs: P.kwargs) -> T:
        while True:
            try:
                return work(system, *args, **kwargs)
            except RivalError as refusal:
                system = _without(system, refusal)

    return retried


def left_out_warning(weight: float, reason: str) -> str:
    return f"A model of weight {weight:.0%} was left out, and the others share its weight. {reason}"


def _without(system: System, refusal: RivalError) -> System:
    rivals = _weighted_rivals(system)
    _, lost, _ = rivals.pop(refusal.place - 1)
    warning = left_out_warning(lost, str(refusal))
    kept = tuple((name, weight / (1 - lost), rival) for name, weight, rival in rivals)
    return draws.unchecked(system, basis=replace(system.basis, rivals=kept, warnings=(*system.basis.warnings, warning)))


def _weighted_rivals(system: System) -> list[tuple[str, float, System]]:
    return [rival for rival in system.basis.rivals if rival[1] > 0]


def _as_member(model: System, whole: System, count: int) -> System:
    """It fails as the whole does, and leaves it to the whole to give the fit's warnings and to judge extrapolation."""
    basis = replace(model.basis, rivals=(), warnings=(), oldest=np.inf, furthest=np.inf, labels=whole.basis.labels)
    basis = replace(basis, surveyed=whole.basis.surveyed)
    if model.threshold != whole.threshold and model.process.has_signal and whole.process.has_signal:
        model = replace(model, threshold=whole.threshold)
    thinned = model.thinned(count)
    return draws.unchecked(thinned, basis=basis, hidden_failures=whole.hidden_failures)


def _counts(weights: Sequence[float] | Array, size: int) -> list[int]:
    """Whole numbers in proportion, each at least 1, that add up to `size`."""
    counts = np.maximum(np.diff(np.round(np.cumsum(weights) * size), prepend=0), 1).astype(int)
    counts[counts.argmax()] += size - counts.sum()
    return counts.tolist()


def _evenly(size: int, count: int) -> Array:
    """`count` evenly spaced indices, which repeat if there are too few."""
    return ((np.arange(count) + 0.5) * size / count).astype(int)
