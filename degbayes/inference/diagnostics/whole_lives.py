"""Forecasts of the remaining life along lives whose ends are known, and how good they were."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from degbayes.data.limits import from_own_origins
from degbayes.data.readings import Readings
from degbayes.data.sensors.fusion import as_known_then
from degbayes.estimate import Array
from degbayes.inference.diagnostics.known_lives import KnownLives, least_coverage
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.threshold import FailureLevels
from degbayes.model.model import Model
from degbayes.numerics.draws import spaced, unchecked
from degbayes.numerics.special import normal_density
from degbayes.prognosis.units.remaining_life import failure_chances
from degbayes.prognosis.units.state import UnitState, unit_states
from degbayes.system.effects.correlated import share_at
from degbayes.system.effects.groups import combined_cv
from degbayes.system.locations import Location
from degbayes.system.system import System

WIDENINGS = (0.0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.27, 0.35, 0.45, 0.6, 0.8, 1.0)
"""Each multiplies the remaining life by an independent lognormal factor with median 1 and this log sd."""
REACH, _TRUTH = 4.0, 28
GRID = 0.06 * np.sinh(np.arcsinh(REACH / 0.06) * np.arange(-_TRUTH, _TRUTH + 1) / _TRUTH)
"""Of log(time / truth). It is finest at the truth, which is its middle node."""

DRAWS, _LEVEL_DRAWS = 32, 500
_PARTICLES, _COSTLY_PARTICLES = 64, 16
_WANTED_COVERAGE, _OF_THE_NARROW, _NEAR = 0.9, 0.88, 1.01


@dataclass(frozen=True, eq=False)
class LifeForecasts:
    """Scores are (widening, prediction), and summaries have an entry for each widening."""

    lives: KnownLives
    widenings: tuple[float, ...]
    cdf: Array
    """(widening, prediction, node of `GRID`). What it lacks at the last node is a far longer life, or no failure."""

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

    @cached_property
    def crps(self) -> Array:
        """The continuous ranked probability score of the log life, which is at most `REACH`. Lower is better."""
        return np.square(self.misses).sum(axis=-1)

    @property
    def misses(self) -> Array:
        """The cdf less the truth's step, scaled so that its squares add up to `crps`. It is linear in a mixture."""
        widths = np.convolve(np.diff(GRID[_TRUTH:]), [0.5, 0.5])  # The trapezoid rule, from the truth outwards.
        early, late = self.cdf[..., _TRUTH::-1], 1 - self.cdf[..., _TRUTH:]
        return np.concatenate([early * np.sqrt(widths), late * np.sqrt(widths)], axis=-1)

    @property
    def total_crps(self) -> Array:
        """For each widening, with each prediction counted by its importance."""
        return (self.crps * self.lives.importance).sum(axis=1)

    def log_quantile(self, chance: float) -> Array:
        """Of forecast / truth. It is infinite beyond the grid."""
        above = (self.cdf < chance).sum(axis=-1)
        node = above.clip(1, len(GRID) - 1)
        low, high = (np.take_along_axis(self.cdf, at[..., None], -1)[..., 0] for at in (node - 1, node))
        inside = GRID[node - 1] + (chance - low) / np.maximum(high - low, 1e-300) * np.diff(GRID)[node - 1]
        return np.where(above == 0, -np.inf, np.where(above == len(GRID), np.inf, inside))

    def by_life(self, scores: Array) -> Array:
        """Sums, from (..., prediction) to (..., life). A life's predictions are correlated, but lives are not."""
        return np.add.reduceat(1.0 * scores, np.flatnonzero(np.diff(self.life, prepend=-1)), axis=-1)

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


def choose_widening(mixture: LifeForecasts) -> float:
    """The least whose score is near the best, or more if the coverage needs it.

    It must be 90% in all, and 88% among the narrower half of the forecasts. Those are the ones that work is planned on,
    and vague forecasts early in life could hide their misses. A single miss there is no evidence. Where the lives stop
    short of the threshold, real forecasts reach further than any that was tested. So if the models were clearly too
    sure even there, the widening is taken one step further.
    """
    importance = mixture.lives.importance * np.ones(len(mixture.lives))
    low, high = (mixture.log_quantile(chance)[0].clip(-REACH, REACH) for chance in (0.05, 0.95))
    narrow = high - low <= np.median(high - low)
    crps, coverage = (np.average(scores, axis=1, weights=importance) for scores in (mixture.crps, mixture.covered))
    holds = coverage >= _WANTED_COVERAGE
    of_the_narrow = np.average(mixture.covered, axis=1, weights=importance * narrow)
    both_hold = holds & ((of_the_narrow >= _OF_THE_NARROW) | ((narrow & ~mixture.covered).sum(axis=1) < 2))
    # Some misses no widening can mend. Then the score alone decides.
    enough = np.argmax(both_hold if both_hold.any() else holds)
    step = max(np.argmax(crps <= _NEAR * crps.min()), enough)
    further = mixture.lives.lowered and coverage[0] < least_coverage(mixture.lives.count, len(mixture.lives))
    return mixture.widenings[min(step + further, len(mixture.widenings) - 1)]


def forecast_lives(held_out: LeaveOneOut, lives: KnownLives, widenings: Sequence[float] = WIDENINGS) -> LifeForecasts:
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

    return forecast_with(
        lambda unit: without(blocks.get(unit, -1), unit if learnt else ""), posterior.model, lives, widenings
    )


def forecast_with(
    system_for: Callable[[str], System], model: Model, lives: KnownLives, widenings: Sequence[float] = WIDENINGS
) -> LifeForecasts:
    """`system_for` takes a unit's name, and gives a system. Any threshold of its own counts only for failures."""
    cdf = np.ones((len(lives), len(GRID)))
    for life in range(lives.count):
        at, known = np.flatnonzero(lives.life == life), as_known_then(lives.cut_short(life, tuple(model.stress or ())))
        level = float(lives.level[at[0]])
        if isinstance(model.origin, str):
            known = from_own_origins(known, model.origin)
            level -= float(known.as_read(0, 0.0))
        system = system_for(known.units[0])
        if system.correlated:
            threshold = system.threshold or float(np.mean(system.correlated.threshold))
        elif lives.at_failures:
            threshold = level if system.threshold is None else system.threshold
        else:
            system, threshold = unchecked(system, threshold_sd=0.0, threshold_shift=0.0), level
        system = _for_one_life(system, known, threshold)
        most = _PARTICLES if system.process.has_passage_law else _COSTLY_PARTICLES
        most *= 1 + system.thresholds_differ
        states = [_with_fewer_particles(state, most) for state in unit_states(system, known, among=10**6)]
        states = states if lives.at_failures else [_up_to(state, system, level) for state in states]
        if (working := np.array([not state.failed for state in states])).any():
            times = lives.truth[at[working], None] * np.exp(GRID)
            cdf[at[working]] = failure_chances(system, [state for state in states if not state.failed], times)
    cdf = np.maximum.accumulate(np.nan_to_num(cdf).clip(0, 1), axis=1)
    masses = np.diff(cdf, axis=1)
    widened = [cdf[:, :1] + masses @ _blur(widening) if widening else cdf for widening in widenings]
    return LifeForecasts(lives, tuple(widenings), np.stack(widened))


def _for_one_life(system: System, known: Readings, level: float) -> System:
    """It goes on at its own stress. To its readings, the unknown speed of its group is just more spread in its own."""
    speed, cvs = np.ones(1), []
    for column, group in system.groups.items():
        if np.isnan(of_group := group.speeds_of(known, column)[0]).any():
            cvs.append(group.cv)
        else:
            speed = speed * of_group
    if system.groups:
        system = replace(system.at(Location(1.0, speed)), unit_cv=combined_cv(system.unit_cv, *cvs))
    stress = {column: replace(stress, own=True) for column, stress in system.stress.items()}
    return replace(system, threshold=level, stress=stress, basis=replace(system.basis, rivals=()))


def _up_to(state: UnitState, system: System, level: float) -> UnitState:
    """A curve's pace is that to its own end. To reach any other level takes a share of that time."""
    if state.curve is None:
        return state
    share = share_at(state.curve, system.direction * level).clip(1e-6, 1e6)
    return replace(state, wear=state.wear / share, speed=state.speed / share)


def _with_fewer_particles(state: UnitState, most: int) -> UnitState:
    """Evenly spread over the speeds, which matter most, or else over the levels."""
    kept = np.lexsort((state.wear if state.shift is None else state.wear - state.shift, state.speed))[
        spaced(len(state.draw), most)
    ]
    by_particle: dict[str, Any] = {
        name: x[kept] for name, x in vars(state).items() if isinstance(x, np.ndarray) and x.shape == state.draw.shape
    }
    return replace(state, **by_particle)


@cache
def _blur(widening: float) -> Array:
    """(cell, node): the chance of lying below the node, for a point in the cell plus normal noise."""
    scores = (GRID - GRID[:, None]) / widening
    integral = widening * (scores * ndtr(scores) + normal_density(scores))
    return -np.diff(integral, axis=0) / np.diff(GRID)[:, None]
