"""From a system and its fleet to the system that knows the fleet's locations."""

from dataclasses import replace

import numpy as np

from degbayes.data.limits import Limit, OwnLimits, from_own_origins
from degbayes.data.readings import RETIRED, Readings
from degbayes.prognosis.units.fleet import group_speeds, with_assets, with_fleet_known
from degbayes.system.locations import MOST_CLASSES, Locations
from degbayes.system.system import System

_MOST_ROWS, _FEWEST_DRAWS = 6144, 256


def has_own_limits(origin: object, threshold: Limit | None) -> bool:
    return threshold is not None and (isinstance(origin, str) or isinstance(threshold, str))


def located(system: System, data: Readings, origin: object, threshold: Limit | None) -> System:
    """With own limits, `system` comes with no threshold and goes back in shares, for the typical location.

    Every result is then worked out for each class of location, so only as many draws are kept as can be afforded.
    """
    has_limits = has_own_limits(origin, threshold)
    if isinstance(origin, str) and not has_limits:
        system = replace(system, basis=replace(system.basis, origin_known=False, origin_column=origin))
    if not (has_limits or system.groups):
        return with_assets(system, data)
    last = data.last_rows
    weight = data.count[last] * (data.event[last] != RETIRED)
    weight = weight if weight.any() else data.count[last]
    limits, scale = None, np.ones(len(last))
    if threshold is not None and has_limits:
        limits = OwnLimits(origin if isinstance(origin, str) else system.typical_origin, threshold, system.direction)
        distance = limits.distances(data)[last]
        limits = replace(limits, typical_distance=float(np.exp(np.average(np.log(distance), weights=weight))))
        system.check_scale(system.typical_origin + system.direction * distance.max())
        system, scale = _in_shares(system, limits), limits.typical_distance / distance
    kinds = len(np.unique(scale)) * np.prod([len(group.levels) or MOST_CLASSES for group in system.groups.values()])
    system = system.thinned(max(_MOST_ROWS // int(kinds), _FEWEST_DRAWS))
    system = with_fleet_known(
        system, from_own_origins(data, origin) if isinstance(origin, str) and not limits else data, limits
    )
    kept, speed = weight > 0, group_speeds(system, data)
    return with_assets(replace(system, fleet=Locations.of(limits, data, scale[kept], speed[kept], weight[kept])), data)


def _in_shares(system: System, limits: OwnLimits) -> System:
    rising, span = system.from_origin(), limits.typical_distance
    return replace(
        rising.scaled(1 / span), threshold=1.0, basis=replace(rising.basis, furthest=rising.basis.furthest / span)
    )
