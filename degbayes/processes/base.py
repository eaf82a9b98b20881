"""What every process offers."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import POSITIVE, choice, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, Kernel, kernel
from degbayes.processes.trends import TRENDS, Trend

increment_kernel = kernel(NUMBERS, STREAM, NUMBER, NUMBER)
"""(drift and sigma, stream, clock step, variance) → a random gain."""

bridge_kernel = kernel(NUMBERS, STREAM, NUMBER, NUMBER, NUMBER, NUMBER, NUMBER)
"""(drift and sigma, stream, gain, two clock steps, their two variances) → the random first part of that gain."""

law_kernel = kernel(NUMBERS, NUMBER, NUMBER, NUMBER)
"""(out, a gain's mean and variance, λ) → log E exp(−λ·gain).

out[0] + out[1]·log x + out[2]·x + out[3]/x becomes a monotone gain's log density. out[4] and out[5] become the mean
and variance of the law that is weighted by exp(−λ·x).
"""


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """Wear with independent increments on a clock: mean `drift` and variance `sigma`² for each unit of clock.

    Methods take a `clock` step and the time `elapsed` over it, as arrays whose last axis is the draws.
    """

    drift: Draws
    sigma: Draws
    _: KW_ONLY
    trend: str = "linear"
    exponent: Draws | None = None
    reference_time: float = 1.0

    monotone: ClassVar[bool]
    diffuse: ClassVar[bool] = True
    """Whether a gain has a density, given by `gain_law`."""
    gain_law: ClassVar[Kernel]
    hitting: ClassVar[Any]
    """The law of its first passage, from `processes.hitting`."""
    increment: ClassVar[Kernel]
    bridge: ClassVar[Kernel]
    textbook: ClassVar[dict[str, tuple[float, float]]] = {}
    """The field's other parameters, each as the powers of `drift` and `sigma` that make it."""
    spellings: ClassVar[tuple[tuple[str, ...], ...]] = (("drift", "sigma"),)
    """The sets of parameters that each fix the process."""

    def __post_init__(self) -> None:
        choice("trend", self.trend, TRENDS)
        if self.stationary and self.exponent is not None:
            raise DegbayesError('A linear trend has no exponent. Remove it, or set trend = "power" or "exponential".')
        for name in (*self.spellings[0], *(() if self.stationary else ("exponent",))):
            settle(self, **{name: POSITIVE.draws(name, getattr(self, name))})
        settle(self, reference_time=POSITIVE.number("reference_time", self.reference_time))
        draws.count(self)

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

    def derived(self, name: str) -> Draws:
        """One of the `textbook` parameters."""
        of_drift, of_sigma = self.textbook[name]
        return self.drift**of_drift * self.sigma**of_sigma

    @property
    def parts(self) -> tuple["Process", ...]:
        """The independent terms whose sum is this process."""
        return (self,)

    @property
    def clock(self) -> Trend:
        return TRENDS[self.trend](1.0 if self.exponent is None else self.exponent, self.reference_time)

    @property
    def stationary(self) -> bool:
        return self.trend == "linear"

    @property
    def on_clock(self) -> bool:
        """Whether the noise runs on the clock too, so that speed and trend only change the time scale."""
        return True

    @property
    def has_passage_law(self) -> bool:
        return self.on_clock or self.stationary

    def variance(self, clock: Draws, elapsed: Draws) -> Draws:
        return self.sigma**2 * (clock if self.on_clock else elapsed)

    def step(self, age: Draws, wait: Draws, speed: Draws = 1.0) -> Array:
        """The clock step over a wait, kept where the laws can be computed."""
        with np.errstate(over="ignore", invalid="ignore"):
            clock = speed * self.clock.step(age, wait)
        return np.clip(np.nan_to_num(clock), 1e-150 * self.reference_time, 1e150 * self.reference_time)

    @abstractmethod
    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        """The chances that wear has, and has not, passed `distance`. Exact if `has_passage_law`."""

    @abstractmethod
    def survivors(self, gain: Draws, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        """P(X ≤ gain) and E[X; X ≤ gain], over the paths that never passed `distance` ≥ `gain`."""

    def jump_excess(self, size: Draws) -> Array:
        """For monotone wear: the mean amount by which its jumps exceed `size`, for each unit of clock."""
        raise NotImplementedError
