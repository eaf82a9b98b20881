"""An older model's forecasts, scored on what has happened since."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import batched
from typing import Any

import numpy as np
from scipy.special import betainc, gammainc, xlogy

from degbayes.data.reader import read
from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, Failures, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.prognosis.units.remaining_life import ParticleLives
from degbayes.prognosis.units.state import UnitState, joined, unit_states
from degbayes.simulation.fleet.assets import has_failed
from degbayes.simulation.fleet.blocks import fleet_case
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.recorded.news import Anchor, Exposure, Known, Run, as_known_at, exposures, runs
from degbayes.system.mixture import Member, Mixture, leaving_out_refusals
from degbayes.system.system import System

RARE = 0.005
"""For each of the three scores. Two are counts, which cannot use all of it, so together they ring about once in 100."""
_MATTERS = 1.1
"""In a large fleet even a slight fault of the model is beyond chance, so wear or failures must be this far ahead."""
_SAMPLES, _AT_ONCE = 2000, 32


@dataclass(frozen=True, eq=False)
class ReadingScore:
    count: int = 0
    coverage: float | None = None
    """The share that lay inside their 90% intervals."""
    speed: Estimate | None = None
    """The wear seen over the wear expected, with the speeds that chance leaves possible."""
    too_fast: bool = False
    too_scattered: bool = False


@dataclass(frozen=True)
class FailureScore:
    expected: float
    seen: int
    doubt: float = 0.0
    """The relative variance of the number expected, from what the model's parameters leave open."""

    @property
    def too_many(self) -> bool:
        """By the Poisson law, with a gamma law for its mean."""
        if self.seen <= _MATTERS * self.expected:
            return False
        if (spread := self.doubt * self.expected) < 1e-9:
            return bool(gammainc(self.seen, self.expected) < RARE)
        return bool(betainc(self.seen, 1 / self.doubt, spread / (1 + spread)) < RARE)

    def beyond(self, earlier: "FailureScore") -> "FailureScore":
        return replace(self, expected=max(self.expected - earlier.expected, 0.0), seen=self.seen - earlier.seen)


def _states(mixture: Mixture, data: Readings, anchors: Sequence[Anchor], seed: int) -> Iterator[tuple[UnitState, ...]]:
    """At each anchor, under each model. A unit goes on at the stress that it is known to have met."""

    def under(member: Member) -> Iterator[UnitState]:
        system = _at_own_stress(member.system)
        generator = np.random.default_rng(member.seed(seed))
        return unit_states(system, as_known_at(system, data, anchors), 10 * len(anchors), generator)

    return zip(*mixture.map(under), strict=True) if anchors else iter(())


def _at_own_stress(system: System) -> System:
    return draws.unchecked(system, stress={name: draws.unchecked(law, own=True) for name, law in system.stress.items()})


@leaving_out_refusals
def scores(
    system: System, data: Readings, as_of: Any, known: Known, earlier: Readings, seed: int
) -> tuple[ReadingScore, FailureScore]:
    """Of the rows beyond those `known`. The system learnt from the `earlier` table, and no row is a gross error."""
    system = fleet_case(system, data := read(data, fit=system.basis), None, None)[0].system
    calendar = Calendar.of(data, as_of)
    if not _is_nameless(data):
        return _score_readings(system, data, known, seed), _score_failures(system, calendar, known, seed)
    now, then = (_score_failures(system, own, Known({}), seed) for own in (calendar, Calendar.of(earlier, None)))
    if now.seen < then.seen or data.population < earlier.population:
        raise DegbayesError("The table has no unit column and has lost some rows, so none can be told as new.")
    return ReadingScore(), now.beyond(then)


def _is_nameless(data: Readings) -> bool:
    """Failure times with no unit column may have been sorted or regrouped, so only their totals can be compared."""
    return isinstance(data, Failures) and data.units == tuple(map(str, data.line.tolist()))


def _score_readings(system: System, data: Readings, known: Known, seed: int) -> ReadingScore:
    """Each life's new readings are forecast together from its last old one, so that the model cannot catch up.

    All lives share each sample's parameters. The samples then show what chance alone would do to either score.
    """
    mixture, generator = Mixture.of(system), np.random.default_rng([seed, 2])
    measured = all(member.system.process.has_signal for member in mixture.members) and not system.bands
    found = runs(system, data, known) if measured else []
    if not found:
        return ReadingScore()
    values = system.direction * (system.locations.in_shares(data) if system.locations else data).value
    seen, inside, (worn, shown, held) = 0.0, 0, np.zeros((3, _SAMPLES))
    for run, states in zip(found, _states(mixture, data, [run.anchor for run in found], seed), strict=True):
        parts = mixture.map(lambda member, state: _paths(member, state, data, run, generator), states)  # noqa: B023
        start, end, *readings = paths = system.direction * mixture.pooled(parts, _SAMPLES)
        low, high = np.quantile(readings, [0.05, 0.95], axis=1, method="inverted_cdf", keepdims=True)
        inside += int(np.sum((low[:, 0] <= values[run.rows] + 1e-12) & (values[run.rows] - 1e-12 <= high[:, 0])))
        held += ((low <= paths[2:]) & (paths[2:] <= high)).sum(axis=0)
        seen += values[run.rows[-1]] - start.mean()
        worn += end - start
        shown += readings[-1] - start.mean()
    count, expected = sum(len(run.rows) for run in found), float(worn.mean())
    too_scattered = np.mean(held <= inside) < RARE and count - inside > _MATTERS * (count - held.mean())
    too_fast = np.mean(shown >= seen) < RARE and seen > _MATTERS * expected
    speed = None
    if expected > 0:  # Faster wear scatters more, but the gauge does not.
        ratio = float(seen / expected)
        speed = Estimate.of(ratio - (max(ratio, 1) * (worn - expected) + shown - worn) / expected)
        speed = replace(speed, mean=ratio, median=ratio)
    return ReadingScore(count, inside / count, speed, bool(too_fast), bool(too_scattered))


def _paths(member: Member, state: UnitState, data: Readings, run: Run, generator: np.random.Generator) -> Array:
    """By sample: the true level at the anchor and at the last reading, and then each reading."""
    times, visit = np.unique(data.time[run.rows], return_inverse=True)
    particles, drawn = joined(member.system, [state], [state.particles.in_order(member.share(_SAMPLES), generator)])
    wear = particles.paths(drawn, np.diff(times, prepend=run.anchor.time)[:, None], generator)[0]
    levels = np.asarray(drawn.level(np.vstack([particles.wear, wear]), particles.curve))
    return np.vstack([levels[[0, -1]], drawn.read(levels[1:][visit], generator)])


def _score_failures(system: System, calendar: Calendar, known: Known, seed: int) -> FailureScore:
    """The number expected is the hazard, added up over the time that each unit was at risk.

    The hazard starts afresh from each reading, so replacing the worst units in time does not count against it.
    """
    data, mixture = calendar.data, Mixture.of(system)
    found = list(exposures(system, calendar, known))
    crossed = _past_the_threshold(mixture, data, found, seed)
    expected, seen, chances = 0.0, 0, []
    states = _states(mixture, data, [one.anchor for one in found], seed)
    working = (pair for pair in zip(found, states, strict=True) if not has_failed(mixture, pair[1]))
    for batch in batched(working, _AT_ONCE):
        some, by_unit = zip(*batch, strict=True)
        count = data.count[[one.anchor.ahead for one in some]]
        times = np.transpose([(one.start, one.stop) for one in some])
        parts = mixture.map(partial(_lasting, times), zip(*by_unit, strict=True))
        at_start, at_stop = np.maximum(mixture.mean(whole for whole, _ in parts), 1e-12)
        lasted = np.minimum(at_stop / at_start, 1.0)
        recorded, exact = np.transpose([_recorded(system, data, one) for one in some])
        failed = recorded | [one.end in crossed for one in some]
        # A failure that was only found afterwards adds the hazard that it is expected to have met.
        met = 1 + xlogy(lasted, lasted) / np.maximum(1 - lasted, 1e-300)
        expected += float(count @ np.where(failed & ~exact & (lasted < 1), met, -np.log(lasted)))
        seen += int(count @ failed)
        chances.append((count, mixture.pooled([by_draw for _, by_draw in parts], _SAMPLES // 4)))
    return FailureScore(expected, seen, _doubt(chances))


def _recorded(system: System, data: Readings, exposure: Exposure) -> tuple[bool, bool]:
    """Whether it ends in a recorded failure, and whether that came at its very end."""
    if not (exposure.end and data.event[row := exposure.end.row] in (FAILURE, FAILED_AND_MENDED)):
        return False, False
    return True, bool(np.isnan(data.after[row]) and not system.may_fail_unseen)


def _past_the_threshold(mixture: Mixture, data: Readings, found: Sequence[Exposure], seed: int) -> set[Anchor]:
    """The ends at which a reading shows that the unit has failed."""
    system = mixture.members[0].system
    if not system.process.has_signal or system.thresholds_differ:
        return set()
    values = (system.locations.in_shares(data) if system.locations else data).value
    ends = [one.end for one in found if one.end and system.direction * (values[one.end.row] - system.threshold) >= 0]
    if system.reads_exactly:
        return set(ends)
    return {end for end, own in zip(ends, _states(mixture, data, ends, seed), strict=True) if has_failed(mixture, own)}


def _lasting(times: Array, member: Member, states: Sequence[UnitState]) -> tuple[Array, Array]:
    """The chances of lasting both `times`, as (2, unit), and of failing between them, as (unit, draw)."""
    lives = ParticleLives(member.system, states)
    lasting = np.where(times[..., None] > 0, lives.by_particle(np.where(times > 0, times, 1.0))[1], 1.0) * lives.weight
    firsts = np.flatnonzero(np.diff(states[0].particles.draw, prepend=-1))
    before, after = np.add.reduceat(lasting, firsts, axis=-1)
    return lasting.sum(axis=-1), 1 - (after + 1e-300) / (before + 1e-300)


def _doubt(chances: Sequence[tuple[Array, Array]]) -> float:
    """From each batch's counts and chances of failing. Only what moves units together adds to the Poisson law."""
    total: Any = sum(count @ by_draw for count, by_draw in chances)
    if not np.any(total):
        return 0.0
    alone = sum(count @ by_draw.var(axis=1) for count, by_draw in chances)
    return float(max(total.var() - alone, 0.0) / total.mean() ** 2)
