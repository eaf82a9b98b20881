"""How a stress, such as temperature or load, speeds up the clock."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.checks import POSITIVE, REAL, Domain, choice, settle
from degbayes.estimate import Array, Draws

_KELVIN, _PER_EV = 273.15, 11604.518

DOMAINS = {
    "arrhenius": Domain("a temperature in °C, above absolute zero", -_KELVIN),
    "power": POSITIVE,
    "exponential": REAL,
}


@dataclass(frozen=True, eq=False)
class Stress:
    """The speed is multiplied by exp(`effect` × covariate), which is 1 at `use`. Arrhenius' effect is in eV."""

    law: str
    use: float
    effect: Draws = 0.0

    def __post_init__(self) -> None:
        domain = DOMAINS[choice("law", self.law, DOMAINS)]
        settle(self, use=domain.number("use", self.use), effect=REAL.draws("effect", self.effect))

    def covariate(self, stress: Any) -> Array:
        if self.law == "arrhenius":
            return np.asarray(_PER_EV * (1 / (self.use + _KELVIN) - 1 / (stress + _KELVIN)))
        return np.log(stress / self.use) if self.law == "power" else np.asarray(stress - self.use)
