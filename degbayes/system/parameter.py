"""What a model's parameter may be, and the scales of the data from which it gets a default prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from degbayes.checks import POSITIVE, Domain
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.system.prior import Prior

type Setting = float | Prior | bool | None
"""A known number, a prior, or a switch. True and None ask for the default prior."""

WEAK = 1.5
"""The sd of a weak prior's logarithm: its 90% interval spans a factor of 12 either way."""


@dataclass(frozen=True)
class Parameter:
    domain: Domain = POSITIVE
    family: str = "lognormal"
    """Of its priors: one of `prior.SUPPORTS`."""
    default: Prior | None = None
    """The default prior, if that needs no data to scale it."""


@dataclass(frozen=True, eq=False)
class Scales:
    """`gain`, `wait` and each of `covariates` have an entry for each step or failure time that shows wear."""

    steps: Steps
    gain: Array
    wait: Array
    covariates: Mapping[str, Array]
    """By the path of the parameter that multiplies them."""
    levels: Array
    """All the levels that the data name, in the user's units."""
    oldest: float
    resolution: float
    failures: Mapping[str, tuple[float, float]]
    """For each life law, by the prefix of its paths: the median age at its failures or, with none, the oldest age, and
    roughly the share that it fails by then."""

    @cached_property
    def rate(self) -> float:
        return float(self.gain.sum() / self.wait.sum()) if self.gain.size else 0.0

    def scatter(self, needed_by: str, needs_scatter: bool = True) -> float:
        """The sd of a gain over one unit of time, around a straight line."""
        squares = (self.gain - self.rate * self.wait) ** 2 + self.resolution**2 / 12
        sd = float(np.sqrt(np.mean(squares / self.wait))) if self.gain.size else 0.0
        if not self.gain.size or (
            not sd > 1e-7 * abs(self.rate) * np.sqrt(self.wait.mean()) and (needs_scatter or self.rate <= 0)
        ):
            raise DegbayesError(
                f"{self.steps.data.source}: the readings show no scatter to learn {needed_by} from, since they give "
                f"only one step or lie on one straight line. Add readings, or state {needed_by} as a number or as "
                "{ low = …, high = … }."
            )
        return sd


def no_default(path: str) -> DegbayesError:
    return DegbayesError(f"{path} has no default prior. State it as a number or as {{ low = …, high = … }}.")


def variable(path: str) -> str:
    """A parameter's name in a posterior. A stress column's name may hold a slash, which PyMC and netCDF refuse."""
    return path.replace("/", "∕")
