"""Several ways to fail, of which the first ends a life."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.checks import settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.system.lives.base import LifeLaw
from degbayes.system.processes.hitting import DENSITY, SHORT, TINY, Logs

MOST_MODES = 12
WEAR, UNKNOWN = -2, -1
"""In place of a mode's index: a cause that is none of the modes, and no cause on record."""
_PIECES = np.linspace(0, 1, 13) ** 2
"""Of a time within which a failure came. They are shortest at its start, where a hazard may be infinite."""


@dataclass(frozen=True, eq=False, repr=False)
class Modes(LifeLaw):
    """Independent failure modes, each with a life of its own. A unit fails by the first.

    It is a `System`'s process where there is no wear signal, and its `modes` beside one.

    Parameters
    ----------
    laws : dict
        A `Weibull` or `Lognormal` life for each mode's name.
    causes : dict, optional
        For a mode, the causes in the records that it stands for beside its own name.
    jumps_to : dict, optional
        For a mode beside wear, the level past which it makes the reading jump.

    Examples
    --------
    >>> import degbayes as db
    >>> modes = db.Modes({"surge": db.Weibull(shape=1, scale=400), "fatigue": db.Weibull(shape=4, scale=300)})
    >>> round(db.life(db.System(modes)).reliability(200).mean, 4)
    0.4978
    """

    laws: Mapping[str, LifeLaw]
    causes: Mapping[str, Iterable[str]] = field(default_factory=dict, metadata=draws.SHARED)
    jumps_to: Mapping[str, float] = field(default_factory=dict, metadata=draws.SHARED)

    title, spellings = "competing-risks", ((),)

    def __post_init__(self) -> None:
        laws = self.laws if isinstance(self.laws, Mapping) else {}
        is_single = (isinstance(law, LifeLaw) and not isinstance(law, Modes) for law in laws.values())
        if not (0 < len(laws) <= MOST_MODES and all(is_single)):
            raise DegbayesError(
                f"The modes are {self.laws!r}. Give 1 to {MOST_MODES} lives by name, as in "
                '{"sudden": Weibull(shape=1, scale=40)}.'
            )
        settle(self, laws={str(name): law for name, law in laws.items()})
        super().__post_init__()

    @property
    def in_series(self) -> list[LifeLaw]:
        return list(self.laws.values())

    @property
    def numbers(self) -> dict[str, Any]:
        return {prefix_of(mode) + name: x for mode, law in self.laws.items() for name, x in law.numbers.items()}

    def with_numbers(self, numbers: Mapping[str, Any]) -> Self:
        laws = {
            mode: law.with_numbers({name: numbers[prefix_of(mode) + name] for name in law.numbers})
            for mode, law in self.laws.items()
        }
        return draws.unchecked(self, laws=laws)

    @property
    def typical_life(self) -> Draws:
        return reduce(np.minimum, (law.typical_life for law in self.in_series))

    def at_speed(self, speed: Draws) -> Self:
        return draws.unchecked(self, laws={name: law.at_speed(speed) for name, law in self.laws.items()})

    def log_terms(self, time: Any, xp: Any) -> Logs:
        each = [law.log_terms(time, xp) for law in self.in_series]
        log_sf = sum(logs[SHORT] for logs in each)
        log_hazard = reduce(xp.logaddexp, (logs[DENSITY] - logs[SHORT] for logs in each))
        return log_hazard + log_sf, xp.log(-xp.expm1(xp.minimum(log_sf, -TINY))), log_sf

    def index_of(self, causes: Array) -> Array:
        """For each of these texts, the mode that it names, or WEAR or UNKNOWN."""
        names = enumerate((mode, *self.causes.get(mode, ())) for mode in self.laws)
        known = {name.casefold(): at for at, of_mode in names for name in of_mode} | {"": UNKNOWN}
        place, distinct = pd.factorize(causes)
        return np.array([known.get(cause.casefold(), WEAR) for cause in distinct], dtype=np.int64)[place]

    def _of_cause(self, cause: Any, by_mode: Iterable[Any]) -> Any:
        """The term of each `cause`, which is the sum of all for an unknown one."""
        unknown = 1.0 * (abs(cause - UNKNOWN) < 0.5)  # A tensor has no ==.
        return sum(term * (unknown + (abs(cause - at) < 0.5)) for at, term in enumerate(by_mode))

    def hazard(self, cause: Any, time: Any, xp: Any) -> Any:
        """Of each cause. It is next to 0 for WEAR."""
        each = (law.log_terms(time, xp) for law in self.in_series)
        return TINY + self._of_cause(cause, (xp.exp(xp.minimum(logs[DENSITY] - logs[SHORT], 600)) for logs in each))

    def hazard_between(self, cause: Any, start: Any, end: Any, xp: Any) -> Any:
        """The integral of `hazard`."""
        gained = (law.log_terms(start, xp)[SHORT] - law.log_terms(end, xp)[SHORT] for law in self.in_series)
        return TINY + xp.maximum(self._of_cause(cause, gained), 0)

    def log_share(self, cause: Any, start: Any, end: Any, exact: bool, xp: Any) -> Any:
        """The log chance that a failure between `start` and `end` has that cause. They are equal for an exact time.

        `exact` says that all are.
        """
        log_share = xp.log(self.hazard(cause, end, xp)) - xp.log(self.hazard(UNKNOWN, end, xp))
        if exact:
            return log_share
        inexact, start = end > start, xp.where(end > start, start, end / 2)
        edges = start + (end - start) * _PIECES.reshape(-1, *[1] * log_share.ndim)
        own, whole = (self.hazard_between(which, edges[:-1], edges[1:], xp) for which in (cause, UNKNOWN))
        failing = xp.exp(whole - xp.cumsum(whole, axis=0)) * -xp.expm1(-whole)
        within = xp.log((failing * (own / whole)).sum(axis=0) + TINY) - xp.log(failing.sum(axis=0))
        return xp.where(inexact, within, log_share)

    def beside_wear(self, cause: Any, start: Any, end: Any, log_failed: Any, log_survived: Any, xp: Any) -> Any:
        """The log likelihood of a failure, over the chance that no mode has struck by `end`.

        The wear alone gives the failure `log_failed`, and has `log_survived` of lasting to `end`.
        """
        inexact, start = end > start, xp.where(end > start, start, end / 2)
        own, whole = (xp.minimum(self.hazard_between(which, start, end, xp), 600) for which in (cause, UNKNOWN))
        by_mode = xp.where(inexact, xp.expm1(whole) * (own / whole), self.hazard(cause, end, xp))
        # Where both the wear and a mode come within one interval, each is first about half of the time.
        by_wear = xp.where(cause >= 0, np.log(TINY), log_failed + inexact * whole * xp.where(cause < UNKNOWN, 0.5, 1.0))
        return xp.logaddexp(by_wear, log_survived + xp.log(by_mode))


def prefix_of(mode: str) -> str:
    """Of the paths of its parameters."""
    return f"modes.{mode}."
