"""What a repair does to a unit's level and speed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from degbayes.checks import NOT_NEGATIVE, POSITIVE, REAL, SHARE, choice, settle, switch
from degbayes.data.readings import REPAIR
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, call, kernel
from degbayes.system.compound.shocks import damaging
from degbayes.system.compound.sizes import Size
from degbayes.system.effects.base import Effect, Graph, Keys, option, parameter
from degbayes.system.effects.repair_pairs import RepairPairs
from degbayes.system.parameter import WEAK, Scales, Setting, no_default
from degbayes.system.prior import Prior, around

FACTOR_LAWS = ("lognormal", "beta", "normal")
_LOGNORMAL, _BETA, _NORMAL = range(len(FACTOR_LAWS))
_LEVEL_EFFECTS = ("efficiency", "reset", "shift")
_LEAST_KEPT = 1e-3  # Between two failures at one time. A falling hazard is infinite at an age of 0.
_SHIFT_PARAMETERS = ("mean", "cv", "min", "max", "zero")


@kernel(NUMBERS, STREAM)
def sample_factor(row: Any, stream: Any) -> float:
    """One repair's factor on the speed, from a row of `Repair.table`."""
    law, mean, sd = row[0], row[1], row[2]
    if sd == 0:
        return mean
    if law == _LOGNORMAL:
        return streams.lognormal(stream, mean, sd / mean)
    if law == _NORMAL:
        return max(mean + sd * streams.normal(stream), 0.0)
    weight = mean * (1 - mean) / sd**2 - 1
    return streams.beta(stream, weight * mean, weight * (1 - mean))


@kernel(NUMBERS, NUMBERS, STREAM, NUMBER, NUMBER, NUMBER)
def sample_wear(row: Any, size: Any, stream: Any, sample_size: float, wear: float, last_action: float) -> float:
    """The wear left by one repair. `sample_size` is that kernel's address, or 0 without a shift."""
    if not math.isnan(row[4]):
        return row[4]
    if sample_size:
        return max(wear - call(np.int64(sample_size), (size, stream)), min(wear, 0.0))
    return wear - row[3] * (wear - last_action)


@dataclass(frozen=True, eq=False, kw_only=True)
class Repair(Effect):
    """A repair multiplies the speed by a fresh factor, may move the level in one of three ways, and leaves the age.

    A life with no wear signal takes only `age_kept`.

    Parameters
    ----------
    age_kept : float or array of draws, optional
        The share that a repair keeps of the age gained since the repair before. At 0 a unit is as good as new, and at
        1 as bad as old.
    factor, factor_sd : float or array of draws
        The mean and sd of each repair's factor on the speed.
    factor_law : {"lognormal", "beta", "normal"}
        The factors' distribution. A beta factor stays in (0, 1], and a normal one is cut at 0.
    efficiency : float or array of draws, optional
        The share that a repair removes of the wear gained since the last action.
    reset : float or array of draws, optional
        The level that a repair leaves.
    shift : Size, optional
        The random amount that a repair removes, at most back to the origin.
    varies : bool
        Whether real repairs scatter around that, so that a step which holds one says nothing of the wear.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), 12, repair=db.Repair(factor=1.2, reset=3))
    >>> system.repair.moves_level
    True
    """

    age_kept: Draws | None = parameter("repair.age_kept", SHARE, "beta", default=Prior(0.05, 0.95), off=None)
    factor: Draws = parameter("repair.factor", default=Prior(0.5, 2.0), off=1.0)
    factor_sd: Draws = parameter("repair.factor_sd", NOT_NEGATIVE, default=Prior(0.02, 0.5), off=0.0)
    factor_law: str = option("repair.factor_law", "lognormal")
    efficiency: Draws | None = parameter("repair.efficiency", SHARE, "beta", default=Prior(0.05, 0.95), off=None)
    reset: Draws | None = parameter("repair.reset", REAL, "normal", off=None)
    shift: Size | None = option("repair.shift", None)
    varies: bool = option("repair.varies", False)

    def __post_init__(self) -> None:
        if len(named := [name for name in _LEVEL_EFFECTS if getattr(self, name) is not None]) > 1:
            raise DegbayesError(
                f"A repair has both {named[0]} and {named[1]}, but it moves the level one way. Keep one."
            )
        switch("varies", self.varies)
        choice("factor_law", self.factor_law, FACTOR_LAWS)
        domains = {"factor": POSITIVE, "factor_sd": NOT_NEGATIVE, "efficiency": SHARE, "reset": REAL, "age_kept": SHARE}
        for name, domain in domains.items():
            if getattr(self, name) is not None:
                settle(self, **{name: domain.draws(name, getattr(self, name))})
        if self.shift is not None:
            settle(self, shift=damaging(self.shift))
        draws.count(self)
        too_wide = np.greater(self.factor_sd, 0) & (self.factor_sd**2 >= self.factor * (1 - self.factor))
        if self.factor_law == "beta" and np.any(too_wide | (self.factor > 1)):
            raise DegbayesError(
                "A beta factor lies in (0, 1], so it needs factor ≤ 1 and factor_sd² < factor·(1 − factor). "
                'Lower them, or use factor_law = "lognormal".'
            )

    @property
    def moves_level(self) -> bool:
        return any(getattr(self, name) is not None for name in _LEVEL_EFFECTS)

    @property
    def hides_level(self) -> bool:
        """Whether the level after a repair is not simply the level before it."""
        return self.moves_level or self.varies

    @property
    def random(self) -> bool:
        """Whether the factor differs from one repair to the next."""
        return bool(np.any(self.factor_sd))

    @property
    def changes_speed(self) -> bool:
        return self.random or bool(np.any(self.factor != 1))

    @property
    def keeps_age(self) -> bool:
        """Whether the record of a life with no wear signal runs on through its failures."""
        return self.age_kept is not None and bool(np.any(self.age_kept))

    def table(self, size: int, reset_wear: Draws | None) -> Array:
        """Under a life law the wear is minus the exposure, so the age that is not kept is an efficiency."""
        efficiency = 0.0 if self.efficiency is None else self.efficiency
        efficiency = efficiency if self.age_kept is None else 1 - self.age_kept
        law = FACTOR_LAWS.index(self.factor_law)
        return draws.rows(
            size, law, self.factor, self.factor_sd, efficiency, np.nan if reset_wear is None else reset_wear
        )

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        table = keys["repair"]
        stated = {path: table[name] for name in table if (path := f"repair.{name}") in cls.parameters()}
        sizes = table.get("shift", {})
        return stated | {f"repair.shift.{name}": sizes[name] for name in sizes if name in _SHIFT_PARAMETERS}

    @classmethod
    def of(cls, keys: Keys, values: Mapping[str, Any]) -> Self:
        sizes = keys["repair"].get("shift")
        shift = sizes and {name: values.get(f"repair.shift.{name}", stated) for name, stated in sizes.items()}
        return draws.unchecked(super().of(keys, values), shift=shift)

    def default_prior(self, path: str, scales: Scales) -> Prior:
        if path == "repair.reset":
            return Prior(scales.levels.min(), scales.levels.max())
        if path not in (pairs := RepairPairs(scales.steps, self.varies)).shown:
            raise no_default(path)
        return around(0.5, 0.9) if path == "repair.shift.cv" else around(pairs.amounts.mean(), WEAK)

    def system_arguments(self) -> dict[str, Any]:
        return {"repair": vars(self)}

    def step_speed(self, graph: Graph, steps: Steps, speed: Any) -> Any:
        rows = repairs_seen(graph.steps)
        if not rows.size or (isinstance(self.factor_sd, float) and not self.factor_sd):
            return speed * self.factor**steps.repairs
        if "factors" not in graph.model:
            graph.model.add_coord("repair", rows)
            graph.model.register_rv(self._factors(graph.pm, len(rows)), "factors", dims=("repair",))
        log_product = graph.pt.concatenate([[0.0], graph.pt.log(graph.model["factors"]).cumsum()])
        first = np.searchsorted(graph.data.life[rows], steps.life)
        return speed * graph.pt.exp(log_product[first + steps.repairs] - log_product[first])

    def _factors(self, pm: Any, count: int) -> Any:
        if self.factor_law == "beta":
            return pm.Beta.dist(mu=self.factor, sigma=self.factor_sd, size=count)
        if self.factor_law == "normal":
            return pm.TruncatedNormal.dist(self.factor, self.factor_sd, lower=0, size=count)
        log_variance = pm.math.log1p((self.factor_sd / self.factor) ** 2)
        return pm.LogNormal.dist(pm.math.log(self.factor) - log_variance / 2, log_variance**0.5, size=count)

    def start(self, graph: Graph, level: Any) -> Any:
        steps, shared = graph.steps, graph.starts_from("share")
        reset_level, efficiency = cast(tuple[Any, Any], (self.reset, self.efficiency))
        if self.reset is not None and (reset := graph.starts_from("reset")).any():
            where = np.where if isinstance(level, np.ndarray) and isinstance(self.reset, float) else graph.pt.where
            return where(reset, steps.direction * reset_level, level)
        if self.efficiency is None or not shared.any():
            return level
        # A repair leaves a weighted mean of the level before it and what the last action left, and so on back.
        actions = np.flatnonzero(steps.first | (steps.mended > 0))
        order = np.arange(len(actions))
        depth = (order - np.maximum.accumulate(np.where(shared[actions], 0, order)))[:, None]
        lags = np.arange(depth.max() + 1)
        earlier = np.where(shared, np.roll(steps.level, 1), level)[actions][np.maximum(order[:, None] - lags, 0)]
        weights = efficiency**lags * ((lags <= depth) - efficiency * (lags < depth))
        return graph.pt.as_tensor(level)[actions].set((weights * earlier).sum(axis=1))

    def observe(self, graph: Graph) -> None:
        sizes: Any = self.shift or {}
        values = {path: getattr(self, name) for name, path in self.paths().items()}
        values |= {f"repair.shift.{name}": value for name, value in sizes.items()}
        RepairPairs(graph.steps, self.varies).observe(graph.pm, values, graph.unexplained)


def virtual_age(age_kept: Any, age: Any, wait: Any, xp: Any = np) -> Any:
    """What is left of the `age` at a repair, for a unit that then runs for `wait` (Kijima's first model)."""
    return 0 * age if age_kept is None else age * xp.where(wait > 0, age_kept, xp.maximum(age_kept, _LEAST_KEPT))


def last_unseen_repair(entry: Draws, gap: float) -> Array:
    """The expected age at the last repair before a unit's record began, where failures come `gap` apart."""
    return np.asarray(entry + gap * np.expm1(-entry / gap))


def age_kept_refusal() -> DegbayesError:
    return DegbayesError(
        'age_kept is for a life with no wear signal. Set process = "weibull", or give the repair an efficiency.'
    )


def repairs_seen(steps: Steps) -> Array:
    """The rows of the repairs that a reading of the same life follows."""
    data = steps.data
    last_reading = np.full(data.life[-1] + 1, -1)
    last_reading[steps.life] = steps.row
    return np.flatnonzero((data.event == REPAIR) & (np.arange(len(data)) < last_reading[data.life]))
