"""What every life law offers."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.compiled import NUMBER, NUMBERS, Kernel, kernel
from degbayes.system.parameter import WEAK
from degbayes.system.prior import Prior, around
from degbayes.system.processes.base import Process
from degbayes.system.processes.hitting import SHORT, TINY, Logs

failure_age_kernel = kernel(NUMBERS, NUMBER, NUMBER)
"""(the law's parameters, an age, a chance) → the age that a unit of this age outlives with that chance."""


@dataclass(frozen=True, eq=False, repr=False)
class LifeLaw(Process):
    """The law of a life, as a process that shows nothing until it fails.

    A unit's *exposure* is its age at the stress in service, times its own speed, less what repairs have taken off.
    Where a unit has a `wear`, that holds minus its exposure, and so stays under the threshold.
    """

    drift: ClassVar[None] = None  # type: ignore[misc]
    sigma: ClassVar[None] = None  # type: ignore[misc]
    trend: str = field(default="linear", init=False)
    exponent: None = field(default=None, init=False)
    offset: None = field(default=None, init=False)
    bend_1: None = field(default=None, init=False)
    bend_2: None = field(default=None, init=False)
    bend_3: None = field(default=None, init=False)
    bend_4: None = field(default=None, init=False)
    bend_5: None = field(default=None, init=False)
    reference_time: float = field(default=1.0, init=False)
    has_signal, diffuse, hitting = False, False, None

    title: ClassVar[str]
    """Its name within a sentence."""
    time_scale: ClassVar[str]
    """The name of the parameter that is a time, and so is divided by a stress's factor."""
    default_spread: ClassVar[Prior]
    """The default prior of the other parameter."""
    failure_age: ClassVar[Kernel]

    @classmethod
    def refusal(cls, subject: str, remedy: str = "Remove it") -> DegbayesError:
        return DegbayesError(
            f"{subject} needs a wear signal, and a {cls.title} life has none. {remedy}, or use a process such as gamma."
        )

    @classmethod
    def default_prior(cls, name: str, typical_life: float) -> Prior:
        """That of the time scale is for the quantile of the life that the data show best, near `typical_life`."""
        return around(typical_life, WEAK) if name == cls.time_scale else cls.default_spread

    @abstractmethod
    def log_terms(self, time: Any, xp: Any) -> Logs:
        """The log density, cdf and survival, finite far in both tails. `xp` is NumPy or PyTensor."""

    @staticmethod
    def standard_score(chance: float) -> float:
        """The quantile of the standardised log life."""
        raise NotImplementedError

    def log_quantile_offset(self, score: Any) -> Any:
        """The logarithm of the life at that score, over the time scale."""
        raise NotImplementedError

    def log_moment(self, order: int) -> Draws | None:
        """log E T^order, if that has a closed form."""
        return None

    @property
    def hazard_power(self) -> Draws | None:
        """Set if a speed multiplies the whole hazard, by this power of itself."""
        return None

    @property
    def in_series(self) -> list["LifeLaw"]:
        """The single laws of which it is the least."""
        return [self]

    @property
    def numbers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.spellings[0]}

    def with_numbers(self, numbers: Mapping[str, Any]) -> Self:
        return draws.unchecked(self, **{name: numbers[name] for name in self.spellings[0]})

    @property
    def typical_life(self) -> Draws:
        return getattr(self, self.time_scale)

    def passage_logs(self, law: Any, distance: Any, speed: Any, age: Any, wait: Any, xp: Any = np) -> Logs:
        """`age` is what the unit's repairs have left of it."""
        end = speed * (age + wait) + 0 * distance
        log_density, log_cdf, log_sf = self.log_terms(end, xp)
        if xp is np and not np.any(age):
            return log_density + xp.log(speed), log_cdf, log_sf
        so_far = xp.where(age > 0, self.log_terms(xp.where(age > 0, speed * age, end), xp)[SHORT], 0.0)
        log_cdf = xp.where(age > 0, xp.log(-xp.expm1(xp.minimum(log_sf - so_far, -1e-100))), log_cdf)
        return log_density - so_far + xp.log(speed), log_cdf, log_sf - so_far

    def tails_from(self, exposure: Draws) -> Callable[[Draws], tuple[Array, Array]]:
        """For a unit that still works: a wait → the chances that it does, and does not, fail within it."""
        so_far = np.where(np.greater(exposure, 0), self.log_terms(exposure, np)[SHORT], 0.0)

        def tails(wait: Draws) -> tuple[Array, Array]:
            log_survival = np.minimum(self.log_terms(exposure + wait, np)[SHORT] - so_far, 0) * np.greater(wait, 0)
            return abs(np.expm1(log_survival)), np.exp(log_survival)

        return tails

    @property
    def stationary(self) -> bool:
        return False

    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        return self.tails_from(0.0)(clock)

    def wait_for(self, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0) -> Array:
        return self.typical_life / speed * np.ones(np.shape(distance))

    def at_speed(self, speed: Draws) -> Self:
        return draws.unchecked(self, **{self.time_scale: self.typical_life / speed})

    def spread(self, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0) -> Array:
        return np.zeros(np.shape(distance))

    def cumulant(self, *_: Any, **__: Any) -> Any:
        raise self.refusal("The law of the wear", "Ask for the life")

    survivors = cumulant


def finite_log(time: Any, xp: Any) -> Any:
    """The logarithm of a time, which may be 0 or infinite."""
    return xp.log(xp.clip(time, TINY, 1 / TINY))
