"""The likelihood of readings with each life's onset integrated out.

A life has *variants*, one for each node of a quadrature over its onset and one for an onset that is still to come. In
each, the ages count from that onset, so they go through the filters as if they were more lives. The nodes lie in
*cells*, which end at readings and crowd where the wear first shows. Within a cell they follow Gauss's rule, and their
weights are scaled to the cell's exact probability, which keeps the rule sound under a very narrow law.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr

from degbayes.data.signs.onset import quiet
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.quadrature import legendre
from degbayes.prognosis.chances import lattice
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import life_log_likelihood
from degbayes.prognosis.likelihood.history import AGE, WAIT, History
from degbayes.prognosis.likelihood.life_ends import PARTICLES, LifeEnds, last_states, particles_for
from degbayes.system.effects.onset import Onset, since_onset
from degbayes.system.pairs import refusal
from degbayes.system.system import System

_CELLS_AT_ONCE = 2_000_000
_UNREAD_CELLS = 8
_RUNG = 3.0  # The nodes depend on the gauge's sd only through the next power of this, so that draws can share them.
_CLEAR = 7.0  # A reading this many of those from the first one shows that the wear has begun.
_AROUND = np.concatenate([-(2 ** np.arange(20)), [0], 2 ** np.arange(20)])


@dataclass(frozen=True, eq=False)
class Variants:
    """Each array has an entry a variant, in order of life and onset."""

    readings: History
    filtered: History
    """The variants that have readings to filter, as lives."""
    life: Array
    """Counted from 0."""
    onset: Array
    """Infinite if it is still to come."""
    log_weight: Array
    low: Array
    high: Array
    """The ages between which its cell lies."""
    wears_from: Array
    """The first of the `readings` that is filtered. Those of its life before that only show the origin."""

    @property
    def has_readings(self) -> Array:
        return self.wears_from < self.readings.edges[self.life + 1]

    def history(self, variant: int) -> History:
        at = np.count_nonzero(self.has_readings[:variant])
        return self.filtered.take(np.arange(*self.filtered.edges[at : at + 2]))

    def log_joint(self, system: System, fineness: float = 1.0) -> Array:
        """Of each variant's onset and readings, as (variant, draw)."""
        terms = self.log_unfiltered(system)
        if len(self.filtered.mode):
            terms[self.has_readings] += life_log_likelihood(system, self.filtered, fineness)
        return terms

    def log_ends(self, system: System, ends: LifeEnds) -> Array:
        """Of each life's end given its readings, as (life, draw)."""
        ends, log_joint, starts = ends.take(self.life), self.log_unfiltered(system), _starts(self.life)
        chances = lattice(particles_for(system))[..., None]
        speed = system.unit_speed.quantiles(chances[0]) + np.zeros((chances.shape[1], system.draws))
        wander = system.wander.quantiles(chances[3]) if system.wander else 0.0
        new = np.broadcast_arrays(system.direction * system.origin, 0.0, speed, 0.0, wander)
        states = np.repeat(np.array(new)[..., None], len(self.life), axis=3)
        if (read := self.has_readings).any():
            of_readings, states[..., read] = last_states(system, self.filtered, PARTICLES, True)
            log_joint[read] += np.fmax(of_readings, -1e12)
        age, wait = since_onset(ends.final.start_age, ends.final.wait, self.onset)
        ends = ends.worn(age, np.maximum(wait, 1e-9 * ends.final.wait), np)
        reach = ends.forecast(system, self.readings, states)
        terms = ends.log_likelihood(system, reach._replace(log_rate=np.where(wait > 0, reach.log_rate, -np.inf)))
        return _log_sums(log_joint + terms, starts) - _log_sums(log_joint, starts)

    def log_unfiltered(self, system: System) -> Array:
        """The same without the readings that are filtered."""
        assert system.onset
        terms = self._log_prior(system.onset) + np.zeros(system.draws)
        if not np.any(system.measurement_sd) or system.origins_differ:
            return terms
        error = self.readings.steps.level[:, None] - system.direction * system.origin
        sd, half = np.maximum(system.measurement_sd, 1e-150), system.resolution / 2
        if half:
            each = _log_normal_mass((error - half) / sd, (error + half) / sd)
        else:
            each = -0.5 * (error / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        # Readings that no variant takes as quiet would only cost the running sum its digits.
        ends = np.maximum.reduceat(self.wears_from, _starts(self.life))
        used = np.arange(len(error)) < np.repeat(ends, np.diff(self.readings.edges))
        used &= self.readings.mode != layout.FROM_READING
        running = np.cumsum(np.pad(np.where(used[:, None], np.fmax(each, -1e7), 0.0), ((1, 0), (0, 0))), axis=0)
        return terms + running[self.wears_from] - running[self.readings.edges[self.life]]

    def _log_prior(self, law: Onset) -> Array:
        opens = (np.diff(self.life, prepend=-1) != 0) | (np.diff(self.low, prepend=-1) != 0)
        starts, cell = np.flatnonzero(opens), np.cumsum(opens) - 1
        node = np.where(np.isinf(self.onset), 1.0, self.onset)[:, None]
        within = self.log_weight[:, None] - law.score(node) ** 2 / 2 - np.log(node)
        mass = _log_normal_mass(law.score(self.low[starts, None]), law.score(self.high[starts, None]))
        return within - _log_sums(within, starts)[cell] + mass[cell]


def onset_log_likelihood(system: System, history: History, fineness: float = 1.0) -> Array:
    """(life, draw)."""
    terms = np.empty((len(history.unit), system.draws))
    for at, variants in _blocks(system, history, fineness):
        terms[:, at] = _log_sums(variants.log_joint(draws.take(system, at), fineness), _starts(variants.life))
    return terms


def onset_ends_log_likelihood(system: System, history: History, ends: LifeEnds) -> Array:
    """Of the lives' ends given their readings, as (life, draw). An onset may come after the last of those."""
    terms = np.empty((len(history.unit), system.draws))
    for at, variants in _blocks(system, history, 0.0, tuple(ends.final.wait * ends.unread)):
        terms[:, at] = variants.log_ends(draws.take(system, at), ends)
    return terms


def _blocks(
    system: System, history: History, fineness: float, unread: tuple[float, ...] = ()
) -> Iterator[tuple[Array, Variants]]:
    """Draws that share their variants, in numbers that fit in memory."""
    rungs = _rungs(system)
    for rung in np.unique(rungs):
        at = np.flatnonzero(rungs == rung)
        variants = variants_of(draws.take(system, at), history, fineness, unread)
        size = len(at) * len(variants.life) * (PARTICLES if unread else 1)
        yield from ((some, variants) for some in np.array_split(at, min(len(at), 1 + size // _CELLS_AT_ONCE)))


def variants_of(system: System, history: History, fineness: float = 1.0, unread: tuple[float, ...] = ()) -> Variants:
    """With nodes that suit the system's noisiest draw. They also cover the time for which each life went `unread`."""
    gauge = (float(_rungs(system).max()), system.resolution)
    nodes = 2 if not fineness else 3 if fineness <= 1 else 6
    return _variants(history, *gauge, nodes, system.origins_differ, system.process.stationary, unread)


def _rungs(system: System) -> Array:
    with np.errstate(divide="ignore"):
        return _RUNG ** np.ceil(np.log(system.measurement_sd) / np.log(_RUNG)) * np.ones(system.draws)


@lru_cache(maxsize=8)
def _variants(
    history: History,
    gauge_sd: float,
    resolution: float,
    size: int,
    own_origins: bool,
    stationary: bool,
    unread: tuple[float, ...],
) -> Variants:
    steps, edges = history.steps, history.edges
    for row in steps.row[steps.first & np.isnan(steps.before)][:1]:
        raise refusal(
            "onset",
            "a life whose age or starting level is unknown",
            f"{steps.data.place(row)} begins one: state origin, and give every unit's age",
        )
    if history.accumulates:
        raise refusal("onset", 'accelerates = "time" under a stress that changes within a life')
    age, life, points = steps.data.age[steps.row], steps.life_index, legendre(size)
    from_first = steps.level - steps.level[edges[life]]
    wear = from_first if own_origins else steps.level - steps.before[edges[life]]
    if gauge_sd:
        begun = (abs(from_first) > _CLEAR * gauge_sd + 1.001 * resolution) & (age > 0)
    else:
        begun = ~quiet(steps, resolution)
    # A unit whose level a repair moves is taken to have been wearing at the reading before.
    begun |= np.roll((steps.mended > 0) & (history.mode != layout.FROM_LAST) & ~steps.first, -1)
    scatter, tables = _scatter(steps, np.cumsum(begun) > (np.cumsum(begun) - begun)[edges[life]]), []
    for at, rows in enumerate(map(slice, edges[:-1], edges[1:])):
        shown = int(begun[rows].argmax()) if begun[rows].any() else None
        cells = _cells(age[rows], wear[rows], shown, gauge_sd + resolution / 2, scatter)
        if shown is not None and (len(cells) < 2 or not (gauge_sd or resolution or wear[rows][shown])):
            raise DegbayesError(
                f"{steps.data.place(steps.row[rows][shown])} leaves no time for an onset: the unit is off the origin "
                "before it has aged, or is repaired before it has worn. Check origin, or set measurement_sd = true."
            )
        if shown is None and unread and unread[at]:
            cells = np.append(cells, cells[-1] + unread[at] * np.arange(1, _UNREAD_CELLS + 1) / _UNREAD_CELLS)
        # A gain's law changes fastest as the onset nears a reading, so the rule is laid on the root of that gap.
        root = np.sqrt(cells[-1] - cells)[:, None]
        nodes, weights = root[:-1] + np.diff(root, axis=0) * points[0], np.diff(-root, axis=0) * points[1]
        table = [cells[-1] - nodes**2, np.log(weights * nodes), cells[:-1, None], cells[1:, None]]
        tables.append(np.reshape(np.broadcast_arrays(at, *table), (5, nodes.size)))
        if shown is None:
            tables.append(np.array([[at], [np.inf], [0.0], [cells[-1]], [np.inf]]))
    owner, onset, log_weight, low, high = np.hstack(tables)
    owner = owner.astype(int)

    sizes = np.diff(edges)[owner]
    variant = np.repeat(np.arange(len(owner)), sizes)
    row = np.arange(len(variant)) + np.repeat(edges[owner] - np.cumsum(sizes) + sizes, sizes)
    # Quiet readings all show one level, which the filter must follow if it is the unit's own.
    kept = (age[row] > onset[variant]) | own_origins
    wears_from = edges[owner] + np.bincount(variant[~kept], minlength=len(owner))
    variant, lives = variant[kept], history.take(row[kept])
    opens, drivers = np.diff(variant, prepend=-1) != 0, lives.drivers.copy()
    start_age, wait = since_onset(lives.steps.start_age, lives.steps.wait, onset[variant])
    drivers[:, AGE], drivers[:, WAIT] = start_age * (not stationary), wait
    before = np.where(opens, steps.before[edges[owner[variant]]], lives.steps.before)
    shifted = replace(lives.steps, life=variant, start_age=start_age, wait=wait, before=before)
    filtered = replace(lives, steps=shifted, mode=np.where(opens, layout.FROM_ORIGIN, lives.mode), drivers=drivers)
    return Variants(history, filtered, owner, onset, log_weight, low, high, wears_from)


def _cells(age: Array, wear: Array, shown: int | None, blur: float, scatter: float) -> Array:
    """The edges of one life's cells. By the reading `shown` it has begun to wear, and `blur` may hide some wear."""
    ages, last = np.append(0.0, age), len(age) if shown is None else shown + 1
    if blur:
        looks_quiet = np.flatnonzero(np.append(0.0, wear)[: last + (shown is None)] <= blur).max()
        edges = ages[np.clip(looks_quiet + _AROUND, 0, last)]
    else:
        edges = ages[last] - (shown is not None) * (ages[last] - ages[last - 1]) * np.array([1, 0.56, 0.25, 0.06, 0])
    if shown is not None and age[later := min(shown + 3, len(age) - 1)] > age[shown]:
        # Steady wear points back to its onset more sharply than the readings are spaced.
        rate = max((wear[later] - wear[shown]) / (age[later] - age[shown]), 1e-150)
        lead = max(wear[shown] / rate, 0.0)
        if (width := np.sqrt(scatter * lead) / rate) < (ages[last] - ages[last - 1]) / (4 if blur else 8):
            sharp = age[shown] - lead + width * np.array([-6, -3, -1, 1, 3, 6])
            edges = np.append(edges, sharp[(sharp > edges.min()) & (sharp < edges.max())])
    return np.unique(edges)


def _scatter(steps: Steps, begun: Array) -> float:
    """The variance of a gain for each unit of time, from the changes in rate between neighbouring steps of wear."""
    usable = np.roll(begun, 1) & ~steps.first & (steps.wait > 0) & np.isfinite(steps.before)
    if not (at := np.flatnonzero(usable[:-1] & usable[1:])).size:
        return 1e150
    change = steps.gain[at + 1] / steps.wait[at + 1] - steps.gain[at] / steps.wait[at]
    return float(np.mean(change**2 / (1 / steps.wait[at] + 1 / steps.wait[at + 1])))


def _starts(group: Array) -> Array:
    return np.flatnonzero(np.diff(group, prepend=-1))


def _log_sums(terms: Array, starts: Array) -> Array:
    """The log of the sum of exponentials, over each run of rows."""
    top = np.maximum(np.maximum.reduceat(terms, starts), -1e300)
    spread = np.repeat(top, np.diff(starts, append=len(terms)), axis=0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.add.reduceat(np.exp(terms - spread), starts))


def _log_normal_mass(low: Array, high: Array) -> Array:
    near, far = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
    with np.errstate(divide="ignore"):
        return np.asarray(near + np.log(-np.expm1(np.minimum(far - near, 0))))
