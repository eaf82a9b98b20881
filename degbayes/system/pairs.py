"""The pairs of features that no system can have together. All others combine."""

from typing import TYPE_CHECKING

import numpy as np

from degbayes.display import brief
from degbayes.errors import DegbayesError
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.repair import Repair

if TYPE_CHECKING:
    from degbayes.system.system import System

_SPED_TIME, _OWN_LIMITS = 'accelerates = "time"', "a column of origins or thresholds"
_LEVEL_REPAIR = "a repair that moves the level or has a random factor"
_SPEED_REPAIR = "a repair that changes the speed"
_TIMED_NOISE = 'Wiener wear with diffusion = "time"'
_EXACT_SPREAD = "origin_sd under a gauge with no error"
_SUM, _OWN_SPEEDS = "shocks or a sum", "speeds from your own PyMC model"
_CURVES = "Correlated unit effects"

REFUSED = {
    "transform": (_LEVEL_REPAIR,),
    _SPED_TIME: (_TIMED_NOISE, _SPEED_REPAIR),
    "onset": (_SUM, _OWN_SPEEDS, _EXACT_SPREAD),
    _CURVES: ("transform", "onset", "groups", "outliers", _OWN_SPEEDS, _SPED_TIME, _OWN_LIMITS, "repair"),
}
_REMEDIES = {_TIMED_NOISE: 'Set diffusion = "trend"', _EXACT_SPREAD: "Set measurement_sd, or origin_sd = false"}
_REMEDIES[_CURVES] = "Remove it, or fit with correlated = false"


def _features(system: "System") -> dict[str, object]:
    """Each is true if the system has it."""
    process, repair = system.process, system.repair
    return {name: getattr(system, name) for name in ("transform", "onset", "wander", "groups", "outliers")} | {
        _CURVES: system.correlated,
        _SPED_TIME: process.speeds_time,
        _TIMED_NOISE: process.speeds_time and not process.on_clock,
        _SUM: isinstance(process, Sum),
        _OWN_LIMITS: system.in_shares,
        _OWN_SPEEDS: system.speeds,
        _EXACT_SPREAD: system.origins_differ and not np.any(system.measurement_sd),
        _LEVEL_REPAIR: repair.moves_level or repair.random,
        _SPEED_REPAIR: repair.changes_speed,
        "repair": system.correlated and brief(repair) != brief(Repair()),
    }


def check_pairs(system: "System") -> None:
    has = _features(system)
    for first, others in REFUSED.items():
        for second in others:
            if has[first] and has[second]:
                remedy = _REMEDIES.get(first) or _REMEDIES.get(second, "Remove one of them")
                raise refusal(first, second, remedy)


def refusal(first: str, second: str, remedy: str = "Remove one of them") -> DegbayesError:
    return DegbayesError(f"{first} cannot be combined with {second}. {remedy}.")
