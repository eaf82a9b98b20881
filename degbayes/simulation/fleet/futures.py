"""Units in service, run on by the engine: each once in each future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.units.state import UnitState, at_particles
from degbayes.prognosis.units.survival import survived
from degbayes.simulation import codes
from degbayes.simulation.engine.curves import NAMES
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.engine.runner import Engine, Start
from degbayes.simulation.fleet.assets import decision
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.replay import Replay, present
from degbayes.simulation.policies import Policy
from degbayes.simulation.policies.rule import PLAN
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

    def start(self, states: Sequence[UnitState], since: Sequence[float], unit: dict[str, Any]) -> Start:
        """With the decisions that are pending, for equally many paths of each unit. Overdue work is done at once."""
        replay, paths = self.replay, len(unit["wear"]) // len(states)
        working = [state for state in states if not state.failed]
        assessed = iter((working and replay.policy.assess_together([(1.0, replay.case.system, working)])) or ())
        pending = [replay.decision(state, None if state.failed else next(assessed, None)) for state in states]
        names = ("action", *(PLAN.names or ()))
        plan = {name: np.repeat([getattr(own, name) for own in pending], paths) for name in names}
        plan["wait"] = np.maximum(plan["wait"] - np.repeat(since, paths) - unit.get("delay", 0.0), 0.0)
        memory = np.repeat([own.memory.view(float) for own in pending], paths, axis=0)
        return Start({**Start.of(pending[0], wear=0.0).unit, **plan, **unit}, memory)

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


def particles(
    system: System, states: Sequence[UnitState], since: Sequence[float], paths: int, generator: np.random.Generator
) -> Particles:
    """For each unit in turn, `since` its last row. Its paths run in order of the draws.

    The units must be alike in whether they have failed, and in whether any time has passed.
    """
    first, units, draw = states[0], np.arange(len(states))[:, None], np.array([state.draw for state in states])
    shuffled = np.argsort(draw + generator.random(draw.shape), axis=1) + draw.shape[1] * units
    places = ((np.arange(paths) + generator.random(units.shape)) * draw.shape[1] / paths).astype(int)
    at = shuffled[units, places].ravel()

    def picked(name: str) -> Array:
        return np.concatenate([getattr(state, name) for state in states])[at]

    def drawn_system() -> System:
        drawn = at_particles(system, states, list(picked("draw").reshape(-1, paths)))
        return drawn.with_own_thresholds(None if first.shift is None else picked("shift"))

    wear, wait, age = picked("wear"), np.repeat(since, paths), np.repeat([present(s).age for s in states], paths)
    if first.failed:
        wear = np.maximum(wear, drawn_system().distance)
    elif since[0]:
        drawn, speed = drawn_system(), picked("speed")
        onset = picked("onsets") if any(state.onset is not None for state in states) else None
        if isinstance(drawn.process, LifeLaw):
            exposure, hidden = wait * speed, system.hidden_failures
            unseen = hidden and generator.random(len(at)) < drawn.process.tails_from(-wear)(exposure)[0]
            wear = np.where(unseen, 2 * drawn.distance, wear - exposure)
        elif system.may_fail_unseen:
            running, worn = (age, wait) if onset is None else since_onset(age, wait, onset)
            wear = (
                wear + sample_gains(drawn.process, drawn.process.step(running, worn, speed[None]), worn, generator)[0]
            )
        else:
            wear, alive = survived(drawn, wear, speed, age, wait, generator.random(len(at)), onset)
            kept = (np.array([draws.resampled(own, paths) for own in alive.reshape(-1, paths)]) + paths * units).ravel()
            at, wear = at[kept], wear[kept]
    time = np.repeat([state.service for state in states], paths) + wait
    unit = {"time": time, "age": age + wait, "failed": first.failed, "wear": wear}
    if first.shift is not None:
        unit["own_distance"] = drawn_system().distance
    if first.curve is not None:
        curves = picked("curve")
        unit |= {name: curves[field] for name, field in zip(NAMES, CURVE.names or (), strict=True)}
    # On a steady trend, a factor on the speed is nearly one on the remaining life.
    wander = generator.lognormal(0.0, system.basis.widening, len(at)) if system.basis.widening else 1.0
    own = {"onset": picked("onsets"), "speed": picked("speed") * wander, "last_action": picked("last_action")}
    return picked("draw"), unit | own
