"""What every process offers."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from degbayes.checks import POSITIVE
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, kernel
from degbayes.system.processes.hitting import TINY
from degbayes.system.processes.source import Source

increment_kernel = kernel(NUMBERS, STREAM, NUMBER, NUMBER)
"""(drift and sigma, stream, clock step, variance) → a random gain."""

bridge_kernel = kernel(NUMBERS, STREAM, NUMBER, NUMBER, NUMBER, NUMBER, NUMBER)
"""(drift and sigma, stream, gain, two clock steps, their two variances) → the random first part of that gain."""

law_kernel = kernel(NUMBERS, NUMBER, NUMBER, NUMBER)
"""(out, a gain's mean and variance, λ) → log E exp(−λ·gain).

out[0] + out[1]·log x + out[2]·x + out[3]/x becomes a monotone gain's log density. out[4] and out[5] become the mean
and variance of the law that is weighted by exp(−λ·x).
"""

score_kernel = kernel(NUMBERS, NUMBERS, NUMBER, NUMBER)
"""(out, sums, a gain's mean and variance) → 0. The sums are (n, Σ log x, Σ x, Σ 1/x) over n gains of one monotone law.

out[0:5] become the derivatives of their log likelihood by the mean, the variance and the last three sums.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Process(Source):
    """Wear with independent increments on a clock: mean `drift` and variance `sigma`² for each unit of clock.

    Methods take a `clock` step and the time `elapsed` over it, as arrays whose last axis is the draws.
    """

    drift: Draws
    sigma: Draws

    has_signal: ClassVar[bool] = True
    """Whether a unit has a level that can be read. One that has none follows a `LifeLaw`."""
    diffuse: ClassVar[bool] = True
    """Whether a gain has a density, apart from any chance of none."""
    gain_law: ClassVar[Any] = None
    """A `law_kernel`, which the filters need."""
    gain_score: ClassVar[Any] = None
    """The derivative of a monotone `gain_law`. It is optional, and makes fits to exact readings quicker."""
    hitting: ClassVar[Any]
    """The law of its first passage, from `processes.hitting`."""
    sums: ClassVar[Any] = None
    """Optional, for speed: (gains, each one's group of equal steps) → sufficient statistics, a column a group."""
    sums_log_likelihood: ClassVar[Any]
    """(those statistics, each group's mean and variance, NumPy or PyTensor) → each group's log likelihood."""
    increment: ClassVar[Any]
    bridge: ClassVar[Any]
    """Its two kernels. A process that has none is simulated through its parts."""
    textbook: ClassVar[dict[str, tuple[float, float]]] = {}
    """The field's other parameters, each as the powers of `drift` and `sigma` that make it."""

    @classmethod
    def powers(cls, name: str) -> tuple[float, float]:
        return {"drift": (1.0, 0.0), "sigma": (0.0, 1.0), **cls.textbook}[name]

    @classmethod
    def drift_and_sigma(cls, values: dict[str, Any]) -> tuple[Any, Any]:
        """From any one spelling, as numbers or as tensors."""
        if "drift" in values and ("sigma" in values or len(cls.spellings[0]) == 1):
            return values["drift"], values.get("sigma", 0.0)
        first, second = next(names for names in cls.spellings if set(names) <= set(values))
        inverse = np.linalg.inv([cls.powers(first), cls.powers(second)])
        drift, sigma = (values[first] ** a * values[second] ** b for a, b in inverse)
        return drift, sigma

    @classmethod
    def _spelt(cls, **given: Draws | None) -> tuple[Draws, Draws]:
        stated = {name: POSITIVE.draws(name, value) for name, value in given.items() if value is not None}
        if set(stated) not in map(set, cls.spellings):
            raise DegbayesError(f"{cls.__name__} takes {', or '.join(' and '.join(s) for s in cls.spellings)}.")
        draws.count(stated)
        return cls.drift_and_sigma(stated)

    @property
    def numbers(self) -> dict[str, Any]:
        """All that fixes it, by name."""
        return {name: getattr(self, name) for name in (*self.spellings[0], *self.clock.parameters, "reference_time")}

    def with_numbers(self, numbers: Mapping[str, Any]) -> Self:
        """They are not checked, since they may be tensors."""
        return draws.unchecked(self, **numbers)

    def derived(self, name: str) -> Draws:
        """One of the `textbook` parameters."""
        of_drift, of_sigma = self.textbook[name]
        return self.drift**of_drift * self.sigma**of_sigma

    @property
    def on_clock(self) -> bool:
        """Whether the noise runs on the clock too, so that speed and trend only change the time scale."""
        return True

    @property
    def has_passage_law(self) -> bool:
        return self.on_clock or self.stationary

    def variance(self, clock: Draws, elapsed: Draws) -> Draws:
        return self.sigma**2 * (clock if self.on_clock else elapsed)

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        clock = self.step(age, wait, speed)
        if order < 3:
            return self.drift * clock if order == 1 else self.variance(clock, wait)
        return self.skew(order) * self.drift * clock * (self.sigma**2 / self.drift) ** (order - 1)

    @staticmethod
    def distribution(pm: Any, mean: Any, variance: Any) -> Any:
        """A gain with this mean and variance, as a distribution of the PyMC module `pm`."""
        raise NotImplementedError

    @staticmethod
    def skew(order: int) -> float:
        """A higher cumulant for each unit of clock, at a drift and a sigma of 1."""
        return 0.0

    @property
    def effort(self) -> float:
        """How long a value of its cdf takes, beside a closed form."""
        return 1.0

    def wait_for(self, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0) -> Array:
        """Roughly the time that the mean wear takes over `distance`."""
        with np.errstate(over="ignore"):
            if self.speeds_time:
                end = self.clock.age_at(self.step(0.0, age, speed) + distance / self.drift) / speed
            else:
                end = self.clock.age_at(self.step(0.0, age) + distance / (self.drift * speed))
        return np.clip(end - age, 1e-12 * (age + self.reference_time), 1e30 * self.reference_time)

    def spread(self, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0) -> Array:
        """The wear's sd by then, as a share of the distance."""
        return np.sqrt(self.variance(distance / self.drift, self.wait_for(distance, speed, age))) / distance

    def at_speed(self, speed: Draws) -> Self:
        """With its clock running that much faster."""
        powers = {"reference_time": 1, **self.clock.time_powers} if self.speeds_time else {}
        trend = {name: getattr(self, name) / speed**power for name, power in powers.items()}
        return draws.unchecked(self, drift=self.drift * speed, sigma=self.sigma * speed ** (self.on_clock / 2), **trend)

    def passage_logs(
        self, law: Any, distance: Any, speed: Any, age: Any, wait: Any, xp: Any = np
    ) -> tuple[Any, Any, Any]:
        """The log density in time, the log cdf and the log sf at the end of a wait, by a `hitting.Law`."""
        clock, end = self.step(age, wait, speed, xp), (age + wait) * (speed if self.speeds_time else 1.0)
        moments = xp.broadcast_arrays(distance, self.drift * clock, self.variance(clock, wait))
        log_density, log_cdf, log_sf = law(*moments, xp)
        return log_density + xp.log(xp.maximum(speed * self.clock.pace(end, xp) / clock, TINY)), log_cdf, log_sf

    def summary(self, distance: Draws) -> "Process":
        """One increment law on one trend, with about this process's mean and variance over a life."""
        return self

    def for_filters(self, distance: Draws) -> "Process":
        """Itself or, where the filters have no law for its gains, a Wiener process with the same two moments."""
        return self

    @property
    def tail_power(self) -> Draws:
        """The life's moments of this order and above do not exist."""
        if self.trend == "saturating":
            return 0.0
        return np.where(self.clock.exponent > 1, 0.0, np.inf) if self.trend == "omori" else np.inf

    @abstractmethod
    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        """The chances that wear has, and has not, passed `distance`. Exact if `has_passage_law`."""

    @abstractmethod
    def survivors(self, gain: Draws, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        """P(X ≤ gain) and E[X; X ≤ gain], over the paths that never passed `distance` ≥ `gain`."""

    def jump_excess(self, size: Draws) -> Array:
        """For monotone wear: the mean amount by which its jumps exceed `size`, for each unit of clock."""
        raise NotImplementedError
