"""Remaining life, mixed over the draws, over what is unknown of the unit, and over models that fit about as well."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.roots import interpolated_roots
from degbayes.numerics.special import probit
from degbayes.prognosis.lifetime.passage import Passage, Tails, mixture_quantiles, passage
from degbayes.prognosis.units.particles import own_order
from degbayes.prognosis.units.state import UnitState, at_particles
from degbayes.system.system import System

type View = tuple[float, System, Sequence[UnitState]]
"""A model's weight, its system, and the units' states under it, each with equally many particles."""

CHANCES = np.array([0.05, 0.5, 0.95])
SURELY = 1 - 1e-12
"""A unit this likely to have failed unreported is taken to have done so."""


def _law(
    system: System, states: Sequence[UnitState], ranks: Array | None = None, step: float | None = None
) -> tuple[Passage, Array]:
    """With one row a particle, and a rough life for each as (unit, particle). `ranks` picks some, by that life."""
    drawn = at_particles(system, states, [state.draw for state in states])
    if system.thresholds_differ:
        drawn = drawn.with_own_thresholds(np.concatenate([state.shift for state in states]))
    distance = np.maximum(
        drawn.distance - np.concatenate([state.wear for state in states]), 1e-9 * np.abs(drawn.distance)
    )
    speed = np.concatenate([state.speed for state in states])
    # An unknown age gets this far only under a linear trend, where age plays no part.
    age = np.repeat(np.nan_to_num([state.age for state in states]), len(states[0].draw))
    if not system.process.has_signal:
        age = -np.concatenate([state.wear for state in states])
    onset = np.concatenate([state.onsets for state in states])
    age, delay = (np.maximum(age - onset, 0), np.maximum(onset - age, 0)) if onset.any() else (age, onset)
    guess = drawn.process.wait_for(distance, speed, age).reshape(len(states), -1)
    process = drawn.process
    if ranks is not None:
        order = np.argsort(guess + delay.reshape(guess.shape), axis=1)[:, ranks]
        at = (order + guess.shape[1] * np.arange(len(states))[:, None]).ravel()
        process, guess = draws.take(process, at), guess.ravel()[at].reshape(order.shape)
        distance, speed, age, delay = distance[at], speed[at], age[at], delay[at]
    law = passage(process, distance, speed, age, step=step)
    if not system.onset:
        return law, guess
    return replace(law, tails=lambda time: law.tails(np.maximum(time - delay, 0))), guess + delay.reshape(guess.shape)


def failure_chances(system: System, states: Sequence[UnitState], times: Array) -> Array:
    """Under one model, the chance that each working unit fails within `times`, which are (unit, time)."""
    law, guess = _law(system, states, step=0.2)  # The step that a fleet's Volterra equations take.
    return law.tails(np.repeat(times.T, guess.shape[1], axis=-1))[0].reshape(-1, *guess.shape).mean(axis=-1).T


def particle_law(system: System, states: Sequence[UnitState], widening: float) -> tuple[Passage, Array]:
    """With one row a particle, and a rough life for each as (unit, particle).

    Each particle's remaining life is multiplied by lognormal factors, which are independent of its state.
    """
    law, guess = _law(system, states)
    if not widening:
        return law, guess
    particles = guess.shape[1]
    size = particles * -(-256 // particles)
    ranks = np.argsort(np.argsort(np.arange(size) * np.sqrt(3) % 1))
    order = [own_order(state.data, state.row, state.draw, salt=1) for state in states]
    factors = np.exp(widening * ndtri((ranks + 0.5) / size)).reshape(-1, particles)[:, np.concatenate(order)]

    def tails(time: Any) -> tuple[Array, Array]:
        passed, short = law.tails(time[..., None, :] / factors)
        return passed.mean(axis=-2), short.mean(axis=-2)

    return replace(
        law, tails=tails, method=f"{law.method}, widened by a lognormal factor with log sd {widening:g}"
    ), guess


def _mixed(views: Sequence[View]) -> tuple[Tails, Array, str]:
    """The tails of each unit's remaining life, a rough life for each as (unit, 1), and the method."""
    laws = [(weight, *particle_law(system, states, views[0][1].basis.widening)) for weight, system, states in views]

    def tails(time: Any) -> tuple[Array, Array]:
        both: Any = sum(
            weight * np.reshape(law.tails(np.repeat(time, guess.shape[1], axis=-1)), (2, *time.shape, -1)).mean(axis=-1)
            for weight, law, guess in laws
        )
        return both[0], both[1]

    _, law, guess = laws[0]
    method = law.method + (f", averaged over {len(laws)} models" if len(laws) > 1 else "")
    return tails, np.median(guess, axis=1, keepdims=True), method


def _quantiles(views: Sequence[View], tails: Tails, chances: Array, guess: Array) -> Array:
    """(chance, unit). In a large fleet they are interpolated from a few times, wherever that is right to 0.1%."""
    if not any(states[0].coarse and len(states[0].draw) >= 100 for _, _, states in views):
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
    """A quick form of `life_quantiles`, with no widening, for chances up to a half that are given as normal scores.

    A few particles stand for the rest, and they lie closest together among the short lives.
    """
    laws = []
    for weight, system, states in views:
        size, kept = len(states[0].draw), 32 if system.process.has_passage_law else 12
        edges = np.unique(np.round(size * np.append(ndtr(np.linspace(-3.4, 1.4, kept)), [0, 1])).astype(int))
        laws.append((weight * np.diff(edges) / size, *_law(system, states, (edges[:-1] + edges[1:]) // 2)))
    typical = sum(
        np.log(np.nan_to_num(guess, nan=longest).clip(1e-5 * longest, longest)) @ weights for weights, _, guess in laws
    )
    rungs = max(40, 200 // sum(len(weights) for weights, _, _ in laws))
    times = np.exp(typical + 0.05 * np.sinh(np.linspace(-5.8, 4.8, rungs))[:, None])  # Closest at the rough life.
    passed = sum(
        law.tails(np.repeat(times, len(weights), axis=-1))[0].reshape(*times.shape, -1) @ weights
        for weights, law, _ in laws
    )
    reached = np.maximum.accumulate(ndtri(np.clip(np.nan_to_num(passed), 1e-12, 1 - 1e-12)), axis=0)
    ladders = zip(reached.T, np.log(times.T), strict=True)
    logs = np.transpose([np.interp(scores, *ladder) for ladder in ladders])
    return np.asarray(np.exp(logs))
