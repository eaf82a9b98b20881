"""What the rules share that work out a gap for each unit, and replace it once the gap is too short."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.simulation.policies.base import Policy, Range, Setting
from degbayes.system.system import System


@dataclass(frozen=True)
class OwnGapsPolicy(Policy):
    inspects = for_assets = True

    def __post_init__(self) -> None:
        super().__post_init__()
        least, most = min(_ends(vars(self)["shortest"], 0.0)), max(_ends(vars(self)["longest"], np.inf))
        if least > most:
            raise DegbayesError(f"shortest, {least:g}, is more than longest, {most:g}. Swap them.")

    def needs(self, system: System) -> tuple[str, ...]:
        return ("inspection", "preventive", "corrective")

    def with_settings(self, **settings: float) -> Self:
        """Where the two cross, the one that is being searched gives way."""
        longest, shortest = ((vars(self) | settings)[name] for name in ("longest", "shortest"))
        if longest is not None and shortest > longest:
            settings = settings | ({"shortest": longest} if "shortest" in settings else {"longest": shortest})
        return super().with_settings(**settings)


def _ends(setting: Setting, default: float) -> list[float]:
    if isinstance(setting, Range):
        return [setting.low, setting.high]
    return [default if setting is None else setting]
