"""Units in service, run on by the engine: each once in each future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.units.state import UnitState
from degbayes.prognosis.units.survival import survived
from degbayes.simulation import codes
from degbayes.simulation.engine.curves import NAMES
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.engine.runner import Engine, Start
from degbayes.simulation.fleet.assets import decision
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.replay import Replay, present
from degbayes.simulation.policies import Policy
from degbayes.system.effects.correlated import CURVE
from degbayes.system.effects.onset import since_onset
from degbayes.system.lives import LifeLaw
from degbayes.system.locations import TYPICAL, Location
from degbayes.system.system import System

BY_PERIOD = ("failures", "replacements", "cost")
TOTALS = ("failures", "replacements", "repairs", "inspections", "cost")

type Particles = tuple[Array, dict[str, Any]]
"""Each path's draw, and the state in which it starts."""


@dataclass(frozen=True, eq=False)
class Futures:
    """A policy up to the `ends` of some periods. Outcomes are those of TOTALS, then of BY_PERIOD for each period."""

    replay: Replay
    ends: Array

    @property
    def names(self) -> tuple[str, ...]:
        return TOTALS + BY_PERIOD * len(self.ends)

    def start(self, state: UnitState, since: float, unit: dict[str, Any]) -> Start:
        """With the decision that is pending. Overdue work is done at once."""
        pending = self.replay.decision(state)
        return Start.of(pending, wait=np.maximum(pending.wait - since - unit.get("delay", 0.0), 0.0), **unit)

    def of_assets(
        self,
        assets: Sequence[Sequence[UnitState]],
        ready: Sequence[Sequence[Particles]],
        calendar: Calendar,
        stream: int,
    ) -> Array:
        """(outcome, path), for each asset in turn. A path takes the particle at its own place from every location."""
        starts, draw, places, paths = [], [], [], len(ready[0][0][0])
        for states, units in zip(assets, ready, strict=True):
            pending, by_path = decision(self.replay, states, calendar), np.arange(paths * len(states))
            by_path = by_path.reshape(len(states), paths).T.ravel()
            own = (pending._replace(memory=memory) for memory in np.split(pending.memory, len(states)))
            joined = Start.join([Start.of(mine, **unit) for mine, (_, unit) in zip(own, units, strict=True)])
            starts.append(Start(draws.take(joined.unit, by_path), joined.memory[by_path]))
            draw.append(np.concatenate([at for at, _ in units])[by_path])
            place = Location.join([state.location for state in states], [at for at, _ in units])
            places.append(place if place is TYPICAL else place.take(by_path))
        location = Location.join(places, [np.arange(len(at)) for at in draw])
        return self.run(starts, np.concatenate(draw), location, stream, np.repeat(list(map(len, assets)), paths))

    def run(
        self, starts: Sequence[Start], draw: Array, location: Location, stream: int, sizes: Array | None = None
    ) -> Array:
        """(outcome, path). Each path takes a row of the starts, or for assets as many as its size."""
        case, policy = self.replay.case, self.replay.policy
        sums = Engine(case, policy, self.ends, 0.0, Start.join(starts), draw, location, sizes).run(stream, 0, 1)
        if sums["unfinished"].any():
            raise too_long(self.ends[-1], policy)
        so_far = sums.transients[0][:, [(TRANSIENT.names or ()).index(name) for name in BY_PERIOD]]
        (failures, replacements, cost), counts = so_far[-1], sums.totals
        inspections = counts[codes.INSPECTION] / (1 - case.system.outliers)
        totals = [failures, replacements, counts[codes.REPAIR], inspections, cost]
        return np.vstack([totals, *np.diff(so_far, axis=0, prepend=0)])


def too_long(horizon: float, policy: Policy) -> DegbayesError:
    return DegbayesError(f"horizon, {horizon:g}, holds too many visits under the {policy.kind} policy. Shorten it.")


def particles(system: System, state: UnitState, since: float, paths: int, generator: np.random.Generator) -> Particles:
    """For the unit `since` its last row. The paths run in order of the draws."""
    shuffled = np.lexsort((generator.random(len(state.draw)), state.draw))
    at = shuffled[((np.arange(paths) + generator.random()) * len(shuffled) / paths).astype(int)]
    wear, age, drawn = state.wear[at], present(state).age, state.drawn(system, at)
    if state.failed:
        wear = np.maximum(wear, drawn.distance)
    elif since and isinstance(drawn.process, LifeLaw):
        exposure = since * state.speed[at]
        unseen = system.hidden_failures and generator.random(paths) < drawn.process.tails_from(-wear)(exposure)[0]
        wear = np.where(unseen, 2 * drawn.distance, wear - exposure)
    elif since and system.hidden_failures:
        running, wait = since_onset(age, since, state.onsets[at]) if state.onset is not None else (age, since)
        clock = drawn.process.step(running, wait, state.speed[None, at])
        wear = wear + sample_gains(drawn.process, clock, wait, generator)[0]
    elif since:
        onset = None if state.onset is None else state.onset[at]
        wear, alive = survived(drawn, wear, state.speed[at], age, since, generator.random(paths), onset)
        kept = draws.resampled(alive, paths)
        at, wear = at[kept], wear[kept]
    unit = {"time": state.service + since, "age": age + since, "failed": state.failed, "wear": wear}
    if state.shift is not None:
        unit["own_distance"] = state.drawn(system, at).distance
    if state.curve is not None:
        unit |= {name: state.curve[field][at] for name, field in zip(NAMES, CURVE.names or (), strict=True)}
    # On a steady trend, a factor on the speed is nearly one on the remaining life.
    wander = generator.lognormal(0.0, system.basis.widening, paths) if system.basis.widening else 1.0
    return state.draw[at], unit | {
        "onset": state.onsets[at],
        "speed": state.speed[at] * wander,
        "last_action": state.last_action[at],
    }
