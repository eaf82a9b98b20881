"""Units in service, run on by the engine: each once in each future."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import batched
from typing import Any, NamedTuple

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.units.particles import Particles
from degbayes.prognosis.units.state import UnitState, joined
from degbayes.simulation import codes
from degbayes.simulation.engine.curves import NAMES
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.engine.runner import Engine, Start
from degbayes.simulation.fleet.advice import Adviser, present
from degbayes.simulation.fleet.assets import decision
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.policies import Policy
from degbayes.simulation.policies.rule import PLAN
from degbayes.system.effects.correlated import CURVE
from degbayes.system.lives import LifeLaw
from degbayes.system.locations import TYPICAL, Location
from degbayes.system.system import System

BY_PERIOD = ("failures", "replacements", "cost")
TOTALS = ("failures", "replacements", "repairs", "inspections", "cost")

type Starts = tuple[Array, dict[str, Any]]
"""Each path's draw, and the state in which it starts."""


@dataclass(frozen=True, eq=False)
class Futures:
    """A policy up to the `ends` of some periods. Outcomes are those of TOTALS, then of BY_PERIOD for each period."""

    adviser: Adviser
    ends: Array

    @property
    def names(self) -> tuple[str, ...]:
        return TOTALS + BY_PERIOD * len(self.ends)

    def start(self, states: Sequence[UnitState], since: Sequence[float], unit: dict[str, Any]) -> Start:
        """With the decisions that are pending, for equally many paths of each unit. Overdue work is done at once."""
        adviser, paths = self.adviser, len(unit["wear"]) // len(states)
        working = [state for state in states if not state.failed]
        assessed = iter((working and adviser.policy.assess_together([(1.0, adviser.case.system, working)])) or ())
        pending = [adviser.decision(state, None if state.failed else next(assessed, None)) for state in states]
        names = ("action", *(PLAN.names or ()))
        plan = {name: np.repeat([getattr(own, name) for own in pending], paths) for name in names}
        plan["wait"] = np.maximum(plan["wait"] - np.repeat(since, paths) - unit.get("delay", 0.0), 0.0)
        memory = np.repeat([own.memory.view(float) for own in pending], paths, axis=0)
        return Start({**Start.of(pending[0], wear=0.0).unit, **plan, **unit}, memory)

    def of_assets(
        self, assets: Sequence[Sequence[UnitState]], ready: Sequence[Sequence[Starts]], calendar: Calendar, stream: int
    ) -> Array:
        """(outcome, path), for each asset in turn. A path takes the particle at its own place from every location.

        An asset pays the mean of its locations' prices.
        """
        starts, draw, places, paths = [], [], [], len(ready[0][0][0])
        for states, units in zip(assets, ready, strict=True):
            pending, by_path = decision(self.adviser, states, calendar), np.arange(paths * len(states))
            by_path = by_path.reshape(len(states), paths).T.ravel()
            own = (pending._replace(memory=memory) for memory in np.split(pending.memory, len(states)))
            joined = Start.join([Start.of(mine, **unit) for mine, (_, unit) in zip(own, units, strict=True)])
            starts.append(Start(draws.take(joined.unit, by_path), joined.memory[by_path]))
            draw.append(np.concatenate([at for at, _ in units])[by_path])
            place = Location.join([state.location for state in states], [at for at, _ in units])
            places.append(place if place is TYPICAL else place.take(by_path))
        location = Location.join(places, [np.arange(len(at)) for at in draw])
        prices = [self.adviser.case.prices_of([state.unit for state in states]).mean(axis=0) for states in assets]
        by_asset = np.repeat(prices, paths, axis=0), np.repeat(list(map(len, assets)), paths)
        return self._run(Start.join(starts), np.concatenate(draw), location, stream, *by_asset)

    def of_units(self, units: Sequence[str], start: Start, draw: Array, location: Location, stream: int) -> Array:
        """(outcome, path), for equally many paths of each unit in turn."""
        prices = np.repeat(self.adviser.case.prices_of(units), len(draw) // len(units), axis=0)
        return self._run(start, draw, location, stream, prices)

    def _run(
        self, start: Start, draw: Array, location: Location, stream: int, prices: Array, sizes: Array | None = None
    ) -> Array:
        """Each path takes a row of the prices, and a row of the start, or for assets as many as its size."""
        case, policy = self.adviser.case, self.adviser.policy
        sums = Engine(case, policy, self.ends, 0.0, start, draw, location, sizes, prices).run(stream, 0, 1)
        if sums["unfinished"].any():
            raise too_long(self.ends[-1], policy)
        so_far = sums.transients[:, [(TRANSIENT.names or ()).index(name) for name in BY_PERIOD]]
        (failures, replacements, cost), counts = so_far[-1], sums.totals
        inspections = counts[codes.INSPECTION] / case.valid_share
        totals = [failures, replacements, counts[codes.REPAIR], inspections, cost]
        return np.vstack([totals, *np.diff(so_far, axis=0, prepend=0)])


def too_long(horizon: float, policy: Policy) -> DegbayesError:
    return DegbayesError(f"horizon, {horizon:g}, holds too many visits under the {policy.kind} policy. Shorten it.")


class Batch(NamedTuple):
    """Units that the engine can start together, with equally many paths of each."""

    states: Sequence[UnitState]
    since: Sequence[float]
    draw: Array
    unit: dict[str, Any]
    location: Location


def in_batches(
    system: System,
    states: Iterable[UnitState],
    calendar: Calendar,
    paths: int,
    most: int,
    generator: np.random.Generator,
) -> Iterator[Batch]:
    """Each has about the `most` paths in all. A row with a count is taken that many times."""
    alike: dict[tuple[bool, bool], list[UnitState]] = defaultdict(list)
    for state in states:
        alike[state.failed, calendar.since(state) > 0] += [state] * state.count
    for some in (some for own in alike.values() for some in batched(own, 1 + most // paths)):
        since = list(map(calendar.since, some))
        draw, unit = starts_of(system, some, since, paths, generator)
        location = Location.join([state.location for state in some], list(draw.reshape(-1, paths)))
        yield Batch(some, since, draw, unit, location)


def starts_of(
    system: System, states: Sequence[UnitState], since: Sequence[float], paths: int, generator: np.random.Generator
) -> Starts:
    """For each unit in turn, `since` its last row. Its paths run in order of the draws.

    The units must be alike in whether they have failed, and in whether any time has passed.
    """
    particles, drawn = joined(system, states, [state.particles.in_order(paths, generator) for state in states])
    wait, failed = np.repeat(since, paths), states[0].failed
    age, time = (
        np.repeat(part, paths) + wait for part in zip(*((present(s).age, s.service) for s in states), strict=True)
    )
    if failed and system.process.has_signal:
        particles = replace(particles, wear=np.maximum(particles.wear, drawn.distance))
    elif since[0] and not failed:
        particles = _after(drawn, particles, wait, paths, generator)
        if drawn.modes and drawn.hidden_failures:
            struck = generator.random(len(wait)) < drawn.modes.tails_from(age - wait)(wait)[0]
            particles = replace(particles, wear=np.where(struck, 2 * drawn.distance, particles.wear))
    unit = {"time": time, "age": age, "failed": failed, "onset": age - particles.age}
    unit |= {name: getattr(particles, name) for name in ("wear", "speed", "last_action", "wander")}
    if system.thresholds_differ:
        by_unit = [particles[at] for at in np.arange(len(age)).reshape(-1, paths)]
        unit["own_distance"] = joined(system, states, by_unit)[1].distance
    if particles.curve is not None:
        unit |= {name: particles.curve[field] for name, field in zip(NAMES, CURVE.names or (), strict=True)}
    return particles.draw, unit


def _after(drawn: System, particles: Particles, wait: Array, paths: int, generator: np.random.Generator) -> Particles:
    """A wait in which no failure was reported."""
    if isinstance(drawn.process, LifeLaw):
        wear, exposure = particles.wear, wait * particles.speed
        unseen = drawn.hidden_failures and generator.random(len(wait)) < drawn.process.tails_from(-wear)(exposure)[0]
        return replace(particles, wear=np.where(unseen, 2 * drawn.distance, wear - exposure))
    if drawn.may_fail_unseen:
        return particles.paths(drawn, wait[None], generator)[1]
    particles, alive = particles.survived(drawn, wait, generator.random(len(wait)), generator)
    return particles[
        np.concatenate([draws.resampled(own, paths) + at * paths for at, own in enumerate(alive.reshape(-1, paths))])
    ]
