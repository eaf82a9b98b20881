"""Forecasts of the remaining life along lives whose ends are known, and how good they were."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from degbayes.data.limits import from_own_origins
from degbayes.data.readings import Readings
from degbayes.data.sensors.fusion import as_known_then
from degbayes.estimate import Array
from degbayes.inference.diagnostics.known_lives import KnownLives, Recorded
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.threshold import FailureLevels
from degbayes.model.form import has_uncertain_threshold, stress_columns
from degbayes.model.model import Model
from degbayes.prognosis.units.remaining_life import ParticleLives
from degbayes.prognosis.units.state import UnitState, unit_states
from degbayes.system.effects.correlated import share_at
from degbayes.system.locations import Location
from degbayes.system.system import System

REACH, _TRUTH, _NEAR = 4.0, 28, 3
GRID = 0.06 * np.sinh(np.arcsinh(REACH / 0.06) * np.arange(-_TRUTH, _TRUTH + 1) / _TRUTH)
"""Of log(time / truth). It is finest at the truth, which is its middle node."""

DRAWS, _LEVEL_DRAWS = 32, 500
_PARTICLES, _COSTLY_PARTICLES = 64, 16


@dataclass(frozen=True, eq=False)
class LifeForecasts:
    lives: KnownLives
    cdf: Array
    """(prediction, node of `GRID`). What it lacks at the last node is a far longer life, or no failure."""

    @classmethod
    def mixed(cls, forecasts: Sequence[Self], weights: Sequence[float] | Array) -> Self:
        """Of a weighted set of models, on the same lives."""
        return replace(forecasts[0], cdf=np.average([model.cdf for model in forecasts], axis=0, weights=weights))

    @property
    def life(self) -> Array:
        return self.lives.life

    @property
    def rank(self) -> Array:
        """The chance that was given to a life shorter than the true one."""
        return self.cdf[..., _TRUTH]

    @property
    def covered(self) -> Array:
        return (self.rank >= 0.05) & (self.rank <= 0.95)

    @property
    def chance_of_truth(self) -> Array:
        """What was given to a life within 3% of the true one, or to one that outlasts its record."""
        before, after = self.cdf[..., _TRUTH - _NEAR], self.cdf[..., _TRUTH + _NEAR]
        return np.where(self.lives.ended, after - before, 1 - self.rank)

    def log_quantile(self, chance: float) -> Array:
        """Of forecast / truth. It is infinite beyond the grid."""
        above = (self.cdf < chance).sum(axis=-1)
        node = above.clip(1, len(GRID) - 1)
        low, high = (np.take_along_axis(self.cdf, at[..., None], -1)[..., 0] for at in (node - 1, node))
        inside = GRID[node - 1] + (chance - low) / np.maximum(high - low, 1e-300) * np.diff(GRID)[node - 1]
        return np.where(above == 0, -np.inf, np.where(above == len(GRID), np.inf, inside))

    @property
    def coverage(self) -> Array:
        return self.covered.mean(axis=-1)

    @property
    def error(self) -> Array:
        return median_error(self.log_quantile(0.5))

    @property
    def baseline_error(self) -> float:
        return float(median_error(np.log(self.lives.baseline / self.lives.truth)))


def median_error(log_ratios: Array) -> Array:
    return np.asarray(np.median(np.minimum(abs(log_ratios), REACH), axis=-1))


def lives_to_forecast(model: Model, recorded: Recorded, hidden_failures: bool, of_wear: bool) -> list[KnownLives]:
    """To their failures if no one level ends them, and otherwise to a level. `of_wear` leaves other modes out of it.

    Where that level is short of the threshold, censored lives are also followed towards it, as far as they go.
    """
    uncertain = has_uncertain_threshold(model) and not (model.threshold and recorded.threshold is not None)
    by_failures = (uncertain or (model.modes and not of_wear)) and not hidden_failures
    # Under an uncertain threshold or other modes, a failure says nothing of when its life reached any stated level.
    failures_tell = not (hidden_failures or uncertain or model.modes)
    lives = (recorded.to_failures() if by_failures else None) or recorded.to_level(failures_tell)
    goes_on = recorded.censored and lives.lowered and failures_tell and recorded.threshold is not None
    return [lives, recorded.to_threshold()] if goes_on else [lives]


def forecast_lives(held_out: LeaveOneOut, lives: KnownLives) -> LifeForecasts:
    """With parameters that were fitted without each life's unit, or without its group."""
    posterior, observations = held_out.posterior, held_out.posterior.likelihood.observations
    index = {int(block): at for at, block in enumerate(held_out.blocks)}
    groups = zip(observations.data.units, observations.groups.of_unit.tolist(), strict=True)
    blocks = {unit: index.get(group, -1) for unit, group in groups}

    if learnt := lives.at_failures and posterior.threshold_space.size:
        levels = FailureLevels.of(posterior, posterior.space.values(held_out.points(-1, DRAWS)))
        drawn = levels.sample(_LEVEL_DRAWS, 0)

    @cache
    def without(block: int, unit: str) -> System:
        values = posterior.space.values(held_out.points(block, DRAWS))
        return posterior.likelihood.system_at({**values, **(levels.without_unit(drawn, unit, DRAWS) if learnt else {})})

    return forecast_with(lambda unit: without(blocks.get(unit, -1), unit if learnt else ""), posterior.model, lives)


def forecast_with(system_for: Callable[[str], System], model: Model, lives: KnownLives) -> LifeForecasts:
    """`system_for` takes a unit's name, and gives a system. Any threshold of its own counts only for failures."""
    cdf = np.ones((len(lives), len(GRID)))
    for life in range(lives.count):
        at, known = (
            np.flatnonzero(lives.life == life),
            as_known_then(lives.cut_short(life, tuple(stress_columns(model)))),
        )
        level = float(lives.level[at[0]])
        if isinstance(model.origin, str):
            known = from_own_origins(known, model.origin)
            level -= float(known.as_read(0, 0.0))
        system = system_for(known.units[0])
        if (tied := system.tied_threshold) is not None:
            threshold = system.threshold or tied
        elif lives.at_failures:
            threshold = level if system.threshold is None else system.threshold
        else:
            system, threshold = system.by_level_alone, level
        system = _for_one_life(system, known, threshold)
        most = _PARTICLES if system.process.has_passage_law else _COSTLY_PARTICLES
        most *= 1 + bool(system.thresholds_differ or system.wander or system.correlated)
        states = list(unit_states(system, known, size=most))
        states = states if lives.at_failures else [_up_to(state, system, level) for state in states]
        if (working := np.array([not state.failed for state in states])).any():
            times = lives.truth[at[working], None] * np.exp(GRID)
            ahead = ParticleLives(system, [state for state in states if not state.failed], step=0.2)
            cdf[at[working]] = ahead.tails(times.T)[0].T
    return LifeForecasts(lives, np.maximum.accumulate(np.nan_to_num(cdf).clip(0, 1), axis=1))


def _for_one_life(system: System, known: Readings, level: float) -> System:
    """It goes on at its own stress. To its readings, the unknown speed of its group is just more spread in its own."""
    speeds = {column: group.speeds_of(known, column)[0] for column, group in system.groups.items()}
    unknown = [column for column, speed in speeds.items() if np.isnan(speed).any()]
    if (system := system.in_unknown_groups(unknown)).groups:
        system = system.at(Location(1.0, math.prod(speeds[column] for column in system.groups)))
    stress = {column: replace(stress, own=True) for column, stress in system.stress.items()}
    return replace(system, threshold=level, stress=stress, basis=replace(system.basis, rivals=()))


def _up_to(state: UnitState, system: System, level: float) -> UnitState:
    """A curve's pace is that to its own end. To reach any other level takes a share of that time."""
    if (own := state.particles).curve is None:
        return state
    share = share_at(own.curve, system.direction * level).clip(1e-6, 1e6)
    return replace(state, particles=replace(own, wear=own.wear / share, speed=own.speed / share))
