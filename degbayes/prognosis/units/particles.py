"""All that is uncertain of a unit, as weighted particles. A new unit is one with no history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances
from degbayes.prognosis.lifetime.passage import Passage, passage
from degbayes.prognosis.sampling.clocks import clocks_at, worn_steps
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.survival import survived
from degbayes.prognosis.units.threshold import own_thresholds
from degbayes.system.system import System


@dataclass(frozen=True, eq=False)
class Particles:
    """Arrays are (particle,) or (unit, particle). A *drawn* system has each particle's parameters, in that shape."""

    draw: Array
    weight: Array
    wear: Array
    speed: Array
    """The unit's own, with its repairs' factors and the stress at which it goes on."""
    last_action: Array
    """The wear that the last repair or replacement left."""
    age: Array
    """The worn age, at the stress from now on."""
    wander: Array
    future: Array
    """The wander now, and the normal score of its mean from now on."""
    shift: Array
    """How far above its draw's threshold the particle fails."""
    curve: Array | None = None
    """Under the general path model, its own `CURVE`."""

    @classmethod
    def new(cls, drawn: System, draw: Array, weight: Array, chances: Chances) -> Self:
        wear = drawn.new_wear(chances.origin) if drawn.origins_differ else 0.0
        columns = (
            weight,
            wear,
            drawn.unit_speed.quantiles(chances.speed),
            wear,
            *clocks_at(drawn, chances),
            ndtri(chances.future),
            own_thresholds(drawn, drawn.direction * drawn.level(wear), chances.threshold)[0],
        )
        return cls(draw, *(column + np.zeros(draw.shape) for column in columns))

    @classmethod
    def merge(cls, parts: Sequence[Self], how: Callable[[list[Array]], Array] = np.concatenate) -> Self:
        names = (name for name, column in vars(parts[0]).items() if column is not None)
        return cls(**{name: how([vars(part)[name] for part in parts]) for name in names})

    def __getitem__(self, index: Any) -> Self:
        return self.merge([self], lambda columns: columns[0][index])

    def __setitem__(self, index: Any, other: Self) -> None:
        """Only for those who are still making them."""
        for name, column in vars(self).items():
            if column is not None:
                column[index] = vars(other)[name]

    def sample(self, count: int) -> Self:
        """That many of one unit's, which are equally likely."""
        return replace(self[draws.resampled(self.weight, count)], weight=np.full(count, 1 / count))

    def in_order(self, count: int, generator: np.random.Generator) -> Self:
        """A random `sample` in order of the draws, so that each place has about the same draw for every unit."""
        shuffled = np.argsort(self.draw + generator.random(len(self.draw)))
        running = self.weight[shuffled].cumsum()
        return self[shuffled[np.searchsorted(running, (np.arange(count) + generator.random()) / count * running[-1])]]

    def drawn(self, system: System) -> System:
        return draws.take(system, self.draw).with_own_thresholds(self.shift)

    def _passage(self, drawn: System) -> tuple[Array, Array, Array]:
        """The distance that is left, the speed and the age. Under a life law, the wear holds minus the exposure."""
        distance = np.maximum(drawn.distance - self.wear, 1e-9 * np.abs(drawn.distance))
        return distance, self.speed, np.maximum(self.age, 0.0) if drawn.process.has_signal else -self.wear

    def rough_life(self, drawn: System, early: float = 0.0) -> Array:
        """The time in which the mean wear gets to the threshold, or to `early` sds short of it."""
        distance, speed, age = self._passage(drawn)
        if early:
            distance = distance * np.exp(-early * np.minimum(drawn.process.spread(distance, speed, age), 1.0))
        wait = drawn.process.wait_for(distance, speed, age)
        return np.maximum(-self.age, 0.0) + wait * (wait / self._worn(drawn, wait))

    def _worn(self, drawn: System, wait: Array) -> Array:
        return drawn.wander.worn(wait, self.wander, self.future) if drawn.wander else wait

    def wear_rate(self, drawn: System) -> Array:
        """How fast the mean level moves towards failure, over the next hundredth of the way."""
        gain = 0.01 * np.abs(drawn.distance)
        wait = drawn.process.wait_for(gain, self.speed, np.maximum(self.age, 0.0))
        moved = np.abs(drawn.level(self.wear + gain, self.curve) - drawn.level(self.wear, self.curve))
        return np.where(self.age < 0, 0.0, moved / wait * (self._worn(drawn, wait) / wait))

    def first_passage(self, drawn: System, step: float | None = None) -> Passage:
        """The remaining life, with one row a particle. `step` is that of any Volterra equation."""
        law, delay = passage(drawn.process, *self._passage(drawn), step=step), np.maximum(-self.age, 0.0)
        if not (drawn.wander or delay.any()):
            return law
        return law.warped(lambda time: self._worn(drawn, np.maximum(time - delay, 0.0)), self.rough_life(drawn))

    def paths(self, drawn: System, waits: Array, generator: np.random.Generator) -> tuple[Array, Self]:
        """The wear after each of `waits` (step, …), failed or not. Then the particles at the end."""
        start, worn, age, wander = worn_steps(drawn, self.age, self.wander, waits, generator)
        gains = sample_gains(drawn.process, drawn.process.step(start, worn, self.speed), worn, generator)
        wear = self.wear + gains.cumsum(axis=0)
        return wear, replace(self, wear=wear[-1], age=age, wander=wander)

    def survived(
        self, drawn: System, wait: Draws, chances: Array, generator: np.random.Generator
    ) -> tuple[Self, Array]:
        """After a wait with no failure, with the wear at these quantiles. Then the chance of getting there."""
        start, worn, age, wander = worn_steps(drawn, self.age, self.wander, wait + 0 * self.age[None], generator)
        wear, alive = self.wear.copy(), np.ones(len(self.draw))
        if (at := np.flatnonzero(worn[0] > 0)).size:
            moving = (part[at] for part in (wear, self.speed, start[0], worn[0], chances))
            wear[at], alive[at] = survived(draws.take(drawn, at), *moving)
        return replace(self, wear=wear, age=age, wander=wander), alive

    def repaired(self, drawn: System, generator: np.random.Generator) -> Self:
        wear, factor = repaired(drawn, self.wear, self.last_action, generator)
        return replace(self, wear=wear, last_action=wear, speed=self.speed * np.maximum(factor, 1e-6))


class Conditioned(NamedTuple):
    """Some units given their histories. The particles' weights do not yet hold `works`."""

    particles: Particles
    level: Array
    """The true level of each particle, whether it works or not."""
    works: Array
    """Each particle's chance that the readings leave it short of the threshold."""
    reading: Array
    """For each unit, its last, or what a repair is thought to have left."""


type Condition = Callable[[Array, Array, Array, Chances], Conditioned]
"""(units' last rows, and then for each particle of each: its draw, its weight and its chances) → what they are now."""
