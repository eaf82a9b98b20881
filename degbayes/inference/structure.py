"""The form of a model's posterior, apart from any numbers. Each structure is compiled once, for all data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from degbayes.inference.likelihoods import LIKELIHOODS
from degbayes.processes import PROCESSES
from degbayes.processes.trends import TRENDS

type Numbers = Mapping[str, Any]


@dataclass(frozen=True)
class Structure:
    """Its methods take `numbers` (see `Problem`) and an array library `xp`, NumPy or PyTensor.

    A parameter's *coordinate* is its logarithm. For those that scale with the clock it is taken at the readings' own
    greatest age instead of the stated reference time: there it hardly correlates with the exponent. That change is
    a shear, so it needs no Jacobian.
    """

    process: str
    trend: str
    on_clock: bool
    free: tuple[str, ...]
    known: tuple[str, ...]

    def clock_power(self, name: str) -> float:
        """The power of the clock's unit in a parameter."""
        if not any(name in names for names in PROCESSES[self.process].spellings):
            return 0.0
        of_drift, of_sigma = PROCESSES[self.process].powers(name)
        return of_drift + of_sigma * (0.5 if self.on_clock else 0.0)

    def _clock(self, values: Numbers, numbers: Numbers) -> Any:
        return TRENDS[self.trend](values.get("exponent"), numbers["reference_time"])

    def shear(self, values: Numbers, numbers: Numbers, xp: Any) -> Any:
        """The logarithm of the clock's mean pace over the readings' ages."""
        if self.trend == "linear":
            return 0.0
        oldest = numbers["oldest"]
        return xp.log(self._clock(values, numbers).step(0 * oldest, oldest, xp) / oldest)

    def logarithms(self, coordinates: Any, numbers: Numbers, xp: Any) -> dict[str, Any]:
        """Those of the free parameters."""
        found = {name: coordinates[at] for at, name in enumerate(self.free)}
        shear = self.shear(self.values(found, numbers, xp), numbers, xp)
        return {name: x - self.clock_power(name) * shear if self.clock_power(name) else x for name, x in found.items()}

    def values(self, logarithms: Numbers, numbers: Numbers, xp: Any) -> dict[str, Any]:
        return {name: xp.exp(x) for name, x in logarithms.items()} | {name: numbers[name] for name in self.known}

    def prior_centre(self, name: str, values: Numbers, numbers: Numbers, xp: Any) -> Any:
        """Of a free parameter's logarithm. A default prior is set on the coordinate, a stated one on the parameter."""
        at = self.free.index(name)
        if not self.clock_power(name):
            return numbers["centre"][at]
        return numbers["centre"][at] - numbers["default"][at] * self.clock_power(name) * self.shear(values, numbers, xp)

    def moments(self, values: Numbers, numbers: Numbers, xp: Any) -> tuple[Any, Any]:
        """The mean and variance of the gain over each step."""
        drift, sigma = PROCESSES[self.process].drift_and_sigma(dict(values))
        clock = self._clock(values, numbers).step(numbers["start_age"], numbers["wait"], xp)
        return drift * clock, sigma**2 * (clock if self.on_clock else numbers["wait"])

    def log_likelihood(self, values: Numbers, numbers: Numbers, xp: Any) -> Any:
        mean, variance = self.moments(values, numbers, xp)
        return LIKELIHOODS[self.process].log_likelihood(numbers["sums"], mean, variance, xp).sum(axis=0)
