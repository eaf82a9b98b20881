"""What cannot be combined: features in a system, in a fit, with a result and with a shortcut. All else combines."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from degbayes.display import brief
from degbayes.errors import DegbayesError
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.repair import Repair

if TYPE_CHECKING:
    from degbayes.system.system import System

SPED_TIME, CURVES, UNCERTAIN_THRESHOLD = 'accelerates = "time"', "Correlated unit effects", "An uncertain threshold"
_OWN_LIMITS = "a column of origins or thresholds"
_LEVEL_REPAIR = "a repair that moves the level or has a random factor"
_SPEED_REPAIR = "a repair that changes the speed"
_TIMED_NOISE = 'Wiener wear with diffusion = "time"'
_EXACT_SPREAD = "origin_sd under a gauge with no error"
_SUM, _OWN_SPEEDS = "shocks or a sum", "speeds from your own PyMC model"
_ROUNDING, _OWN_TIME = "resolution alone", 'accelerates = "time" for units that differ'
_UNIT_SPEEDS, _PLACES = "unit_cv or sampled speeds", "groups or own limits"
_UNEVEN, _EXACT_ONSET, _GAUGE = "a clock effect", "onset under a gauge with no error", "gauge error or rounding"

GRADES = "Condition grades"
_RECOVERS, _OTHER_GAUGE = "wear other than gamma or inverse Gaussian", "measurement_sd or outliers"
_SPREAD, _ANY_REPAIR = "origin_sd or threshold_sd", "a model of repairs"

IN_A_SYSTEM = {
    GRADES: (_RECOVERS, _SUM, _OTHER_GAUGE, _SPREAD, _ANY_REPAIR, "transform", "onset", "wander", "modes"),
    "transform": (_LEVEL_REPAIR,),
    SPED_TIME: (_TIMED_NOISE, _SPEED_REPAIR),
    "onset": (_SUM, _OWN_SPEEDS, _EXACT_SPREAD),
    CURVES: ("transform", "onset", "groups", _OWN_SPEEDS, SPED_TIME, _OWN_LIMITS, "repair", "modes"),
}
IN_A_FIT = {"transform": (_SUM, _ROUNDING)}
WITH_A_RESULT = {
    "a bridge": ("Use sample_paths", "transform", CURVES, "onset", "wander"),
    "the law of the wear at one age": ("Use sample_paths", CURVES, "onset", "wander", _UNIT_SPEEDS, _PLACES),
    "wear_cumulants": ("Use wear_density or sample_paths", "transform"),
    "the predictive policy": ("Use another policy", CURVES, "transform", _OWN_TIME),
    "the optimal policy, whose table is for steady wear": ("Use another policy", CURVES),
    "a start from a stated level or age": ("Give the unit's readings to forecast", CURVES),
}
"""The remedy, and then the features."""
WITH_A_SHORTCUT = {
    "sufficient statistics": (_UNIT_SPEEDS, _GAUGE, "groups", "transform", _UNEVEN),
    "a quick likelihood": (_SUM, CURVES, "groups", "transform", _UNEVEN, _OWN_TIME),
    "the Kalman filter in the graph": ("transform", "onset"),
    "a mixture of errors in the graph": (_SUM, CURVES, "transform", _EXACT_SPREAD, _EXACT_ONSET),
    "weighing suspect readings": (CURVES,),
    "thinning the readings": (CURVES, GRADES),
    "the alert solver": (_UNIT_SPEEDS, _SPREAD, _UNEVEN),
    "the proof that a table of gaps is best": (_UNIT_SPEEDS, _GAUGE, "onset", "modes"),
}
"""These are not refused: the work is done in another way."""

_REMEDIES = {
    _RECOVERS: "Leave process out",
    _TIMED_NOISE: 'Set diffusion = "trend"',
    _EXACT_SPREAD: "Set measurement_sd, or origin_sd = false",
    _ROUNDING: "Set measurement_sd = true as well",
    CURVES: "Remove it, or fit with correlated = false",
    UNCERTAIN_THRESHOLD: "State threshold, with no threshold_sd",
}


def _features(system: "System") -> dict[str, object]:
    """Each is true if the system has it."""
    process, repair, noisy = system.process, system.repair, np.any(system.measurement_sd)
    return {name: getattr(system, name) for name in ("transform", "onset", "wander", "groups", "modes")} | {
        CURVES: system.correlated,
        GRADES: system.bands,
        _RECOVERS: not (process.monotone and process.diffuse and process.has_signal),
        _OTHER_GAUGE: system.outliers or noisy,
        _SPREAD: system.distances_differ,
        _ANY_REPAIR: repair.moves_level or repair.random or repair.changes_speed,
        SPED_TIME: process.speeds_time,
        _OWN_TIME: process.speeds_time and system.units_differ,
        _ROUNDING: system.resolution and not noisy,
        _TIMED_NOISE: process.speeds_time and not process.on_clock,
        _SUM: isinstance(process, Sum),
        _OWN_LIMITS: system.in_shares,
        _OWN_SPEEDS: system.speeds,
        _EXACT_SPREAD: system.origins_differ and not noisy,
        _EXACT_ONSET: system.onset and not noisy,
        _GAUGE: noisy or system.resolution,
        _UNEVEN: system.ages_unevenly,
        _UNIT_SPEEDS: system.units_differ,
        _PLACES: system.fleet or system.groups,
        _LEVEL_REPAIR: repair.moves_level or repair.random,
        _SPEED_REPAIR: repair.changes_speed,
        "repair": system.correlated and brief(repair) != brief(Repair()),
    }


def check_pairs(system: "System", table: Mapping[str, tuple[str, ...]] = IN_A_SYSTEM) -> None:
    has = _features(system)
    for first, others in table.items():
        for second in others:
            if has[first] and has[second]:
                raise refusal(first, second + " in a fit" * (table is IN_A_FIT), _REMEDIES.get(second))


def check_result(system: "System", result: str) -> None:
    has, (remedy, *features) = _features(system), WITH_A_RESULT[result]
    for feature in features:
        if has[feature]:
            raise refusal(feature, result, remedy)


def allows(system: "System", shortcut: str) -> bool:
    has = _features(system)
    return not any(has[feature] for feature in WITH_A_SHORTCUT[shortcut])


def refusal(first: str, second: str, remedy: str | None = None) -> DegbayesError:
    """It also serves where the data decide whether a feature can be had."""
    remedy = remedy or _REMEDIES.get(first, "Remove one of them")
    return DegbayesError(f"{first} cannot be combined with {second}. {remedy}.")


def other_threshold() -> DegbayesError:
    return refusal(CURVES, "a threshold other than the one that they were fitted for", "Fit again with this one")
