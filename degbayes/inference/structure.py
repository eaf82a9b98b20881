"""The form of a model's posterior, apart from any numbers. Each structure is compiled once, for all data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from degbayes.inference import latent
from degbayes.inference.likelihoods import LIKELIHOODS
from degbayes.model.keys import key_of
from degbayes.system.processes import PROCESSES, hitting
from degbayes.system.trends import TRENDS, Trend

type Numbers = Mapping[str, Any]


@dataclass(frozen=True)
class Structure:
    """Its methods take `numbers` (see `Problem`) and an array library `xp`, NumPy or PyTensor.

    A parameter is *unconstrained* as its logarithm, its log odds, or itself. Its *coordinate* is the same, except that
    a real parameter is put on the readings' scale, and one that scales with the clock is taken for the median unit, at
    the readings' own greatest age and mean stress. There it hardly correlates with the others. That change is a shear,
    so it needs no Jacobian.
    """

    process: str
    trend: str
    on_clock: bool
    free: tuple[str, ...]
    known: tuple[str, ...]
    effects: tuple[str, ...]
    """The paths of the stresses' effects, in the order of their covariates."""
    gains: bool = True
    spells: str = ""
    """The likelihood of the failure times, if there are any."""
    factor_law: str = ""
    doublings: int = 0
    """These two are set if the repair factors are latent."""

    def clock_power(self, name: str) -> float:
        """The power of the clock's unit in a parameter."""
        if self.process not in PROCESSES or not any(name in names for names in PROCESSES[self.process].spellings):
            return 0.0
        of_drift, of_sigma = PROCESSES[self.process].powers(name)
        return of_drift + of_sigma * (0.5 if self.on_clock else 0.0)

    @property
    def in_order(self) -> list[str]:
        """The free parameters. Those that scale with the clock come last, since their priors depend on the rest."""
        return sorted(self.free, key=lambda name: bool(self.clock_power(name)))

    def _trend(self, values: Numbers, numbers: Numbers) -> Trend:
        return TRENDS[self.trend](values.get("exponent"), values.get("offset"), numbers["reference_time"])

    def clock(self, values: Numbers, numbers: Numbers, drivers: Any, xp: Any) -> Any:
        """The clock step for the rows of `History.drivers`, at the mean unit effect and repair factor."""
        step = self._trend(values, numbers).step(drivers[0], drivers[1], xp)
        if "repair.factor" in values:
            step = step * values["repair.factor"] ** drivers[2]
        for at, effect in enumerate(self.effects):
            step = step * xp.exp(values[effect] * drivers[3 + at])
        return step

    def shear(self, values: Numbers, numbers: Numbers, xp: Any) -> Any:
        """The logarithm of the clock's pace for the median unit, in the readings' typical conditions."""
        pace = self.clock(values, numbers, numbers["typical"], xp) / numbers["typical"][1]
        return xp.log(pace) - (0.5 * xp.log1p(values["unit_cv"] ** 2) if "unit_cv" in values else 0.0)

    def unconstrained(self, coordinates: Any, numbers: Numbers, xp: Any) -> dict[str, Any]:
        """The free parameters."""
        found = {
            name: numbers["shift"][at] + numbers["scale"][at] * coordinates[at] for at, name in enumerate(self.free)
        }
        shear = self.shear(self.values(found, numbers, xp), numbers, xp)
        return {name: x - self.clock_power(name) * shear if self.clock_power(name) else x for name, x in found.items()}

    def values(self, unconstrained: Numbers, numbers: Numbers, xp: Any) -> dict[str, Any]:
        back = {"lognormal": xp.exp, "normal": lambda x: x, "beta": lambda x: 1 / (1 + xp.exp(-x))}
        found = {name: back[key_of(name).law](x) for name, x in unconstrained.items()}
        return found | {name: numbers[name] for name in self.known}

    def prior(self, name: str, values: Numbers, numbers: Numbers, xp: Any) -> tuple[Any, Any]:
        """The numbers of a free parameter's law. A default prior is set on the coordinate, a stated one on itself."""
        at, power = self.free.index(name), self.clock_power(name)
        first, second = numbers["priors"][at, 0], numbers["priors"][at, 1]
        return first - numbers["default"][at] * power * self.shear(values, numbers, xp) if power else first, second

    def moments(self, values: Numbers, numbers: Numbers, xp: Any, speed: Any = 1.0) -> tuple[Any, Any]:
        """The mean and variance of the gain over each step."""
        drift, sigma = PROCESSES[self.process].drift_and_sigma(dict(values))
        clock = speed * self.clock(values, numbers, numbers["drivers"], xp)
        return drift * clock, sigma**2 * (clock if self.on_clock else numbers["drivers"][1])

    def speeds(self, values: Numbers, numbers: Numbers, scores: Any, xp: Any) -> tuple[Any, Any, Any]:
        """See `latent.log_speeds`."""
        moments = (*self.moments(values, numbers, xp), self.on_clock)
        return latent.log_speeds(self.factor_law, self.doublings, values, moments, numbers, scores, xp)

    def log_likelihood(self, values: Numbers, numbers: Numbers, xp: Any, scores: Any = None) -> Any:
        """Of independent gains, from their sums, and of failure times. It includes any latent `scores`' own density."""
        speed, total = 1.0, 0.0
        if self.factor_law:
            log_speed, _, total = self.speeds(values, numbers, scores, xp)
            speed = xp.exp(log_speed)[numbers["segment"].astype("int64")]
        if self.gains:
            mean, variance = self.moments(values, numbers, xp, speed)
            total += LIKELIHOODS[self.process].log_likelihood(numbers["sums"], mean, variance, xp).sum(axis=0)
        return total + self.spell_terms(values, numbers, xp).sum(axis=0) if self.spells else total

    def spell_terms(self, values: Numbers, numbers: Numbers, xp: Any) -> Any:
        drivers, trend = numbers["spell_drivers"], self._trend(values, numbers)
        mean, variance = self.moments(values, {**numbers, "drivers": drivers}, xp)
        law = hitting.birnbaum_saunders if self.spells == "birnbaum_saunders" else PROCESSES[self.process].hitting
        log_pace = xp.log(trend.pace(drivers[0] + drivers[1], xp) / trend.step(drivers[0], drivers[1], xp))
        logs = law(numbers["spell_distance"] + 0 * mean, mean, variance + 0 * mean, xp)
        return hitting.observed(logs, log_pace, numbers["spell_kind"], xp)
