"""Remaining life, mixed over the draws, over what is unknown of the unit, and over models that fit about as well."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.estimate import Array
from degbayes.numerics.roots import interpolated_roots
from degbayes.numerics.special import probit
from degbayes.prognosis.lifetime.passage import Tails, mixture_quantiles
from degbayes.prognosis.units.particles import Particles
from degbayes.prognosis.units.state import UnitState, joined
from degbayes.system.system import System

type View = tuple[float, System, Sequence[UnitState]]
"""A model's weight, its system, and the units' states under it, each with equally many particles."""

CHANCES = np.array([0.05, 0.5, 0.95])
SURELY = 1 - 1e-12
"""A unit this likely to have failed unreported is taken to have done so."""


_MANY = 32
"""For so many units at once, quantiles are interpolated from a few times, wherever that is right to 0.1%."""


class ParticleLives:
    """The remaining lives of some units under one model. `weight` and `rough` are (unit, particle)."""

    def __init__(
        self,
        system: System,
        states: Sequence[UnitState],
        step: float | None = None,
        some: list[Particles] | None = None,
    ) -> None:
        particles, drawn = joined(system, states, some)
        self.law, self.weight = particles.first_passage(drawn, step), particles.weight.reshape(len(states), -1)
        rough = particles.rough_life(drawn)
        if drawn.modes:
            ages = np.repeat([state.age_so_far for state in states], self.weight.shape[1])
            rough = np.minimum(rough, drawn.modes.typical_life)
            self.law = self.law.or_sooner(drawn.modes.tails_from(ages), rough)
        self.rough = rough.reshape(self.weight.shape)

    def by_particle(self, times: Array) -> Array:
        """(cdf or sf, …, unit, particle), at times (…, unit)."""
        both = self.law.tails(np.repeat(times, self.weight.shape[1], axis=-1))
        return np.reshape(both, (2, *times.shape, -1))

    def tails(self, times: Array) -> Array:
        return np.einsum("...up,up->...u", self.by_particle(times), self.weight)

    @property
    def typical(self) -> Array:
        return np.quantile(self.rough, 0.5, axis=1, weights=self.weight, method="inverted_cdf")


def _mixed(views: Sequence[View]) -> tuple[Tails, Array, str]:
    """The tails of each unit's remaining life, a rough life for each as (unit, 1), and the method."""
    models = [(weight, ParticleLives(system, states)) for weight, system, states in views]

    def tails(time: Any) -> tuple[Array, Array]:
        both: Any = sum(weight * lives.tails(time) for weight, lives in models)
        return both[0], both[1]

    method = models[0][1].law.method + f", averaged over {len(models)} models" * (len(models) > 1)
    return tails, models[0][1].typical[:, None], method


def _quantiles(views: Sequence[View], tails: Tails, chances: Array, guess: Array) -> Array:
    """(chance, unit)."""
    if len(guess) < _MANY or all(len(states[0].particles.draw) < 100 for _, _, states in views):
        return mixture_quantiles(tails, chances, guess)
    scores, start = ndtri(chances), np.log(guess[:, 0])
    logs, settled = interpolated_roots(lambda log_time: probit(*tails(np.exp(log_time))), scores, start, 5e-4)
    times = np.exp(logs)
    if (others := np.flatnonzero(~settled)).size:
        tails, guess, _ = _mixed(some_units(views, others))
        times[:, others] = mixture_quantiles(tails, chances, guess)
    return np.asarray(times)


def some_units(views: Sequence[View], places: Array) -> list[View]:
    return [(weight, system, [states[at] for at in places.tolist()]) for weight, system, states in views]


def life_after_surviving(views: Sequence[View], elapsed: Array) -> Array:
    """For each unit, (low, median, high) of the life left once it has worked for `elapsed` since its last row."""
    tails, guess, _ = _mixed(views)
    failed, working = tails(elapsed[None])

    def given_survival(time: Any) -> tuple[Array, Array]:
        passed, short = tails(elapsed + time)
        since = np.where(failed < 0.5, passed - failed, working - short)  # The smaller tail holds more digits.
        return np.maximum(since, 0) / working, short / working

    return mixture_quantiles(given_survival, CHANCES, np.maximum(guess - elapsed[:, None], guess / 10)).T


def remaining_life(views: Sequence[View], times: Array) -> tuple[Array, Array, str]:
    """For each working unit, (low, median, high) and the chances of failure within `times`. Then the method."""
    tails, guess, method = _mixed(views)
    chances, asked = np.zeros(times.shape), times.any(axis=0)
    chances[:, asked] = np.minimum(tails(times.T[asked])[0].T, 1) if asked.any() else 0
    return _quantiles(views, tails, CHANCES, guess).T, chances, method


def life_quantiles(views: Sequence[View], chances: Array) -> Array:
    """Of the remaining life, as (chance, unit)."""
    tails, guess, _ = _mixed(views)
    return _quantiles(views, tails, chances, guess)


def early_quantiles(views: Sequence[View], scores: Array, longest: float) -> Array:
    """A quick form of `life_quantiles`, for chances up to a half that are given as normal scores.

    A few particles stand for the rest, and they lie closest together among the short lives.
    """
    models = []
    for weight, system, states in views:
        edges = np.concatenate([[0], ndtr(np.linspace(-3.6, 1.4, 32 if system.process.has_passage_law else 12)), [1]])
        some = _spanning(system, states, edges) if len(states[0].particles.draw) >= len(edges) else None
        models.append((weight, ParticleLives(system, states, some=some)))
    typical = sum(
        weight * np.log(np.nan_to_num(lives.typical, nan=longest).clip(1e-5 * longest, longest))
        for weight, lives in models
    )
    rungs = max(40, 200 // sum(lives.weight.shape[1] for _, lives in models))
    times = np.exp(typical + 0.05 * np.sinh(np.linspace(-5.8, 4.8, rungs))[:, None])  # Closest at the rough life.
    passed = sum(weight * lives.tails(times)[0] for weight, lives in models)
    reached = np.maximum.accumulate(ndtri(np.clip(np.nan_to_num(passed), 1e-12, 1 - 1e-12)), axis=0)
    ladders = zip(reached.T, np.log(times.T), strict=True)
    logs = np.transpose([np.interp(scores, *ladder) for ladder in ladders])
    return np.asarray(np.exp(logs))


def _spanning(system: System, states: Sequence[UnitState], edges: Array) -> list[Particles]:
    """For each unit, one particle for each band of the chances of its rough life."""
    particles, drawn = joined(system, states)
    some = []
    for state, order in zip(states, np.argsort(particles.rough_life(drawn).reshape(len(states), -1)), strict=True):
        at = np.searchsorted(state.particles.weight[order].cumsum(), (edges[1:] + edges[:-1]) / 2)
        some.append(replace(state.particles[order[at]], weight=np.diff(edges)))
    return some
