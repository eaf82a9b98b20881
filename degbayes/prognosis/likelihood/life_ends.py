"""What the end of each life says of the level at which it fails.

A life that still runs is a censored level. One that failed had its level somewhere within the last piece of its wear:
the jump that broke it or, if the failure was only found at an inspection, all the gain since the one before. Beside
failure modes, a life that one of them ended is censored too, and a failure with no cause may be of either kind.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from degbayes.data.readings import FAILURE, REPAIR, Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.chances import lattice
from degbayes.prognosis.filters.driver import filter_for, run_filter
from degbayes.prognosis.likelihood.history import History
from degbayes.system.effects.transform import Scale
from degbayes.system.lives.modes import WEAR, Modes
from degbayes.system.system import System

PARTICLES = 8
_NEAREST = 0.05  # As a share of the readings' span, how near the origin a learnt threshold may lie.
_SLACK = 0.1
"""Even a threshold that is certain is a round number. So beside modes, a failure counts as the wear's if it came within
about this share of the distance."""


class Reach(NamedTuple):
    """For each life: the signed level that it reached, how far below that it may have failed, and their variance."""

    level: Any
    overshoot: Any
    variance: Any
    log_rate: Any
    """Of the level over the final step. It turns a density of the level into one of the time."""


@dataclass(frozen=True, eq=False)
class LifeEnds:
    """An entry for each life that has a reading. Levels are signed, and methods serve both NumPy and PyTensor."""

    last: Array
    """The place of its last reading among the steps."""
    final: Steps
    """The step to that reading or, if the life goes on `unread`, the one from it to the life's last row."""
    end: Array
    """The row up to which it is followed."""
    failed: Array
    """Whether the wear may have ended it."""
    cause: Array
    unread: Array
    spanned: Array
    """Whether the final step runs from one reading to the next, with no repair."""
    shown: Array
    """Whether those show its gain exactly."""
    window: Array
    """The share of the final step, at its end, within which a failure came. It is 0 if the time is exact."""
    peak: Array
    """A level that it is known to have survived."""
    start: Array
    """The level that it had to survive, to be in the data at all."""
    origin: float
    rise: float
    monotone: bool
    stated: Array | None
    """Its threshold, unless that is learnt."""

    @classmethod
    def of(cls, system: System, steps: Steps, hidden_failures: bool, threshold: Draws | None) -> Self:
        data = steps.data
        first, last = steps.firsts, np.flatnonzero(steps.last)
        read, repairs = steps.take(last), np.append(0, np.cumsum(data.event == REPAIR))
        end = np.searchsorted(data.life, read.life, "right") - 1
        # A repair after the last reading hides the level, so the life is followed only up to that reading.
        end = np.where((repairs[end] > repairs[read.row]) & system.repair.hides_level, read.row, end)
        cause = system.modes.index_of(data.cause[end]) if system.modes else np.full(len(end), WEAR)
        failed, ahead = (data.event[end] == FAILURE) & (cause < 0), data.age[end] - data.age[read.row]
        usual = float(np.median(steps.wait[steps.wait > 0])) if steps.wait.any() else 1.0
        wait = np.where(unread := ahead > 0, ahead, np.where(read.wait > 0, read.wait, usual))
        spanned = ~unread & (first < last) & (read.wait > 0) & (read.mended == 0)
        final = replace(read, start_age=np.where(unread, data.age[read.row], read.start_age), wait=wait)
        final = replace(final, before=np.where(spanned, read.before, read.level))
        since_seen = _since_seen(data, end, failed, hidden_failures)
        origin = steps.direction * system.typical_origin
        start = np.where(data.age_known[read.row] | (first == last), origin, steps.level[first])
        rise = float(np.ptp(np.append(steps.level, origin))) or 1.0
        peak = np.fmax(survived_levels(steps, system.reads_exactly), origin - 10 * rise)
        window = np.minimum(since_seen / wait, 1)
        stated = None if threshold is None else np.broadcast_to(threshold, len(data))[final.row]
        shown, monotone = spanned & system.reads_exactly, system.process.monotone
        return cls(
            last, final, end, failed, cause, unread, spanned, shown, window, peak, start, origin, rise, monotone, stated
        )

    def take(self, lives: Array) -> Self:
        arrays: dict[str, Any] = {name: x[lives] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, final=self.final.take(lives), **arrays)

    def until_read(self, lives: Array) -> Self:
        """As if the lives that are marked still ran at their last readings, and had no later rows."""
        return replace(self, failed=self.failed & ~lives, unread=self.unread & ~lives)

    def worn(self, age: Any, wait: Any, xp: Any) -> Self:
        """With each final step counted from when its life began to wear. `wait` must be positive."""
        window = xp.minimum(self.window * self.final.wait / wait, 1)
        return replace(self, final=replace(self.final, start_age=age, wait=wait), window=window)

    def reach(self, level: Any, variance: Any, gain: Any, gain_variance: Any, scale: Scale, xp: Any) -> Reach:
        """From the true level at the last reading with its variance, and the moments of the final step's gain.

        A large gain is likelier to hold the level of failure, in proportion to its size. Under gamma wear that makes
        the overshoot's mean exact, and the other monotone processes borrow its formula.
        """
        unread, gain = 1.0 * self.unread, xp.maximum(gain, 1e-12 * self.rise)
        seen = scale.forward(self.final.level, xp) - scale.forward(self.final.before, xp)
        risen = self._risen(seen, 2 * variance * scale.slope(level, xp) ** 2, gain, gain_variance, xp)
        if self.monotone:
            jump = gain_variance / gain
            biased, share = gain + jump, (jump + self.window * gain) / (jump + gain)
            overshoot = share * xp.where(self.shown, xp.maximum(seen, 0), biased)
            scatter = overshoot * jump * (1 - share * self.shown) / 3
        else:
            biased = xp.sqrt(gain**2 + 2 * gain_variance)
            overshoot = self.window * xp.where(self.unread, biased, gain)
            scatter = self.window * gain_variance / 2
        scatter = xp.where(self.unread, gain_variance * (1 - self.window * 2 / 3), scatter * self.failed)
        worn = scale.forward(level, xp) + unread * xp.where(self.failed, biased, gain)
        top = scale.inverse(worn, xp)
        variance = (variance * scale.slope(level, xp) ** 2 + scatter) / scale.slope(top, xp) ** 2
        overshoot = top - scale.inverse(worn - overshoot, xp)
        log_rate = xp.log(risen / self.final.wait / scale.slope(top, xp))
        return Reach(xp.where(self.failed, top, xp.maximum(top, self.peak)), overshoot, variance, log_rate)

    def _risen(self, seen: Any, noise: Any, gain: Any, gain_variance: Any, xp: Any) -> Any:
        """The mean of the final step's gain where it is positive, given what was `seen` with that much `noise`.

        A passage's density in time is that of its level times this gain over the wait (Kendall's identity).
        """
        tiny = (1e-9 * self.rise) ** 2
        trust = self.spanned * gain_variance / (gain_variance + noise + tiny)
        mean = gain + trust * (seen - gain)
        variance = trust * (noise + (1e-8 if self.monotone else 1e-2) * gain_variance)
        return (mean + xp.sqrt(mean**2 + 2 / np.pi * variance + tiny)) / 2

    def filtered_reach(self, system: System, history: History, particles: int, rough: bool) -> Reach:
        """As (draw, life), from each life's speed and level given its readings, which are those of `history`."""
        if system.sequential:
            hidden = particles_for(system) > 1
            states = last_states(system, history, particles, rough)[1] if hidden else _as_read(system, history)
            return self.forecast(system, history, states)
        by_row = draws.take(system, (slice(None), None))  # type: ignore[arg-type]
        moments = pooled_moments(history.steps, self)
        return self.reach(self.final.level, by_row.gauge.variance, *moments, by_row.scale, np)

    def forecast(self, system: System, history: History, states: Array) -> Reach:
        """As (draw, life), from the states that `last_states` gives."""
        by_row, final = draws.take(system, (slice(None), None)), self.final  # type: ignore[arg-type]
        levels, variance, speed, worn_age, wander = states
        level, variance, process = levels.mean(axis=0), levels.var(axis=0) + variance.mean(axis=0), by_row.process
        age, wait, pace = final.start_age, final.wait, history.step_timing(system)[2][self.last].T
        if by_row.wander:  # It looks the same backwards, so one formula serves the step before a reading too.
            wait = by_row.wander.worn(wait, wander, ndtri(lattice(len(speed))[4])[:, None, None])
            age = np.maximum(worn_age / (pace if process.speeds_time else 1.0) - wait * ~self.unread, 0.0)
        clocks, slope = process.step(age, wait, speed * pace), by_row.scale.slope(level)
        gain, gain_variance = process.drift * clocks.mean(axis=0), process.variance(clocks.mean(axis=0), final.wait)
        lag = _lag_at_failure(variance * slope**2, gain, gain_variance, self.monotone) * (self.failed & ~self.unread)
        scatter = self.unread * process.drift**2 * clocks.var(axis=0)
        lag = lag + self.failed * scatter / np.maximum(gain, 1e-300)  # A faster unit is likelier to fail at any time.
        return self.reach(level + lag / slope, variance + scatter / slope**2, gain, gain_variance, by_row.scale, np)

    def log_likelihood(self, system: System, reach: Reach) -> Array:
        """(life, draw)."""
        mean, sd = (np.reshape(part, (-1, 1)) for part in (system.drawn_threshold, system.threshold_sd))
        modes = draws.take(system.modes, (slice(None), None))  # type: ignore[arg-type]
        return np.transpose(self.of_levels(reach, mean, sd, np, log_ndtr, modes))

    def of_levels(
        self, reach: Reach, learnt: Any, sd: Any, xp: Any, log_cdf: Callable[[Any], Any], modes: Modes | None = None
    ) -> Any:
        """Each life's log likelihood, over the chance that none of the `modes` has struck it.

        Of a failure with no reading, or one that a mode may have caused, what was seen is the time.
        """
        mean = self.final.direction * (learnt if self.stated is None else self.stated)
        sd = xp.where(sd > 0, sd, _SLACK * (mean - self.origin)) if modes else sd
        density, survival = self._log_terms(reach, mean, sd, xp, log_cdf)
        density = density + xp.where(self.unread | bool(modes), reach.log_rate, 0.0)
        if modes:
            age = np.where(self.failed, self.final.data.age[self.end], 1.0).clip(1e-300)
            density = modes.beside_wear(self.cause, age, age, density, survival, xp)
        terms = xp.where(self.failed, density, survival)
        return xp.where(mean > self.origin + _NEAREST * self.rise, terms, -np.inf) if self.stated is None else terms

    def _log_terms(self, reach: Reach, mean: Any, sd: Any, xp: Any, log_cdf: Callable[[Any], Any]) -> tuple[Any, Any]:
        """Of failing at that reach and of surviving it, given the signed `mean` and `sd` of the levels of failure."""
        spread = xp.sqrt(sd**2 + reach.variance + (1e-4 * self.rise) ** 2)
        half = xp.maximum(reach.overshoot / spread / 2, 1e-4)
        score = -abs(reach.level - reach.overshoot / 2 - mean) / spread
        upper, lower = log_cdf(score + half), log_cdf(score - half)
        density = upper + xp.log(-xp.expm1(lower - upper)) - xp.log(2 * half * spread)
        entered = log_cdf((mean - self.start) / spread)
        return density - entered, log_cdf((mean - reach.level) / spread) - entered


def end_log_likelihood(system: System, history: History, ends: LifeEnds) -> Array:
    """(life, draw). The levels are taken as normal, so the rough filter serves."""
    return ends.log_likelihood(system, ends.filtered_reach(system, history, PARTICLES, rough=True))


def particles_for(system: System, most: int = PARTICLES) -> int:
    """Under a wander they share one pass of the filter, and have more to cover."""
    return 4 * most if system.wander else 1 if system.plain else most


def last_states(system: System, history: History, particles: int, rough: bool) -> tuple[Array, Array]:
    """The readings' log likelihood as (life, draw). Then, as (5, particle, draw, life), the state at the last reading:
    its level, the variance that is left of that, its speed, its worn age and its wander."""
    particles = particles_for(system, particles)
    draw, chances = np.repeat(np.arange(system.draws), particles), np.tile(lattice(particles)[:4], system.draws)
    run = run_filter(system, history, draw, filter_for(system, history, rough), chances=chances)
    parts = (run.level, 0 * run.level, run.speed, run.age, run.wander)
    found, as_read = np.array([x.reshape(len(x), system.draws, particles).T for x in parts]), _as_read(system, history)
    found[:2] = as_read[:2] if system.reads_exactly else found[:2]
    return run.log_likelihood[:, ::particles], np.where(np.isfinite(found).all(axis=(0, 1)), found, as_read)


def _as_read(system: System, history: History) -> Array:
    """The same states, by the last readings alone."""
    last, variance = history.steps.take(history.lasts), np.reshape(system.gauge.variance, (-1, 1))
    return np.array(np.broadcast_arrays(last.level, variance, np.ones((1, system.draws, 1)), last.end_age, 0.0))


def _lag_at_failure(variance: Array, gain: Draws, gain_variance: Draws, monotone: bool) -> Array:
    """How far a filter, which knows nothing of the failure, lies behind the true level then.

    A life fails in a step with a chance in proportion to its gain. So the level moves by its covariance with that gain,
    over the gain's mean. Noise that outruns the drift can only move it by a little more than the filter's own sd.
    """
    jump = gain_variance / np.maximum(gain, 1e-300)
    lag = jump * variance / (variance + gain_variance + monotone * jump**2 + 1e-300)
    return lag if monotone else lag / np.sqrt(1 + lag**2 / (2.5 * variance + 1e-300))


def pooled_moments(steps: Steps, ends: LifeEnds) -> tuple[Array, Array]:
    """The mean and variance of each final step's gain, from the mean and variance of all the gains that were read."""
    steps = steps.take(steps.counted)
    rate = steps.gain.sum() / (steps.wait.sum() or 1.0)
    variance = np.sum((steps.gain - rate * steps.wait) ** 2) / (steps.wait.sum() or 1.0)
    return rate * ends.final.wait, variance * ends.final.wait


def survived_levels(steps: Steps, reads_exactly: bool) -> Array:
    """Each life's highest reading. Behind a noisy gauge only those just before a repair count, so it may be NaN."""
    counts = reads_exactly | (np.roll(steps.mended > 0, -1) & ~steps.last)
    return np.fmax.reduceat(np.where(counts, steps.level, np.nan), steps.firsts)


def _since_seen(data: Readings, end: Array, failed: Array, hidden_failures: bool) -> Array:
    """For each failure that was only found at an inspection, the time since the one before, and otherwise 0.

    Unless failures are hidden, that shows in their rows, most of which then keep to the spacing of the readings.
    """
    gaps = np.where(np.diff(data.life, prepend=-1) == 0, np.diff(data.age, prepend=0), data.age)
    in_step = np.isclose(gaps[end], gaps[end - 1], rtol=0.12, atol=0) & (data.life[end - 1] == data.life[end])
    found = hidden_failures or in_step[failed].sum() > 0.75 * max(failed.sum(), 2)
    return gaps[end] * failed * found
