"""The location of each unit in a table: its own limits, and the speed of its groups."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from degbayes.data.grades import spelt
from degbayes.data.limits import OwnLimits
from degbayes.data.readings import RETIRED, Readings
from degbayes.data.spacing import thinned
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.group_speeds import with_groups_learnt
from degbayes.system.assets import Assets
from degbayes.system.locations import Location
from degbayes.system.system import System

_MOST_LIVES, _MOST_ROWS, _FEWEST_DRAWS = 16_000, 300_000, 256


def limits_of(system: System) -> OwnLimits | None:
    return system.fleet.limits if system.fleet else None


def as_spaced(system: System, data: Readings) -> Readings:
    """Thinned as for the fit, or with its grades counted as they were there."""
    if system.bands or data.grades:
        own, known = (
            list(map(spelt, x.names)) if x else [] for x in (data.grades, system.bands and system.bands.grades)
        )
        if not system.bands or own[: len(known)] != known:
            raise DegbayesError(
                f"{data.source} and the fit have different grades. List the fit's as grades under [data], or fit again."
            )
        return data.failing_at(system.bands.grades.threshold)
    if not system.spacing or data.spacing == system.spacing:
        return data
    return thinned(data, system.spacing, system.stress, noisy=bool(np.any(system.measurement_sd)))


def in_users_units(system: System, data: Readings, limits: OwnLimits | None) -> tuple[System, Readings]:
    """A system in shares and its readings, both as wear from each unit's origin. The threshold is the typical one."""
    if limits is None:
        return system, data
    scaled = draws.unchecked(system.scaled(limits.typical_distance), threshold=limits.typical_distance, fleet=None)
    return scaled, limits.as_wear(data)


def with_fleet_known(system: System, data: Readings, limits: OwnLimits | None) -> System:
    """With draws of the speed of any group that the fit has not seen, from its units' readings here."""
    if not system.groups:
        return system
    alone, wear = in_users_units(system.alone, data, limits)
    # Failure times to thresholds that differ are left to a new fit.
    groups = with_groups_learnt(draws.unchecked(alone, threshold=None) if limits else alone, wear, 0).groups
    rivals = tuple(
        (name, weight, with_fleet_known(rival, data, limits_of(rival))) for name, weight, rival in system.basis.rivals
    )
    return replace(system, groups=groups, basis=replace(system.basis, rivals=rivals))


def with_assets(system: System, data: Readings) -> System:
    """With the assets of these readings, if they have any. Only as many draws are kept as can be afforded."""
    if data.asset == (system.assets.names if system.assets else ()):
        return system
    rivals = tuple((name, weight, with_assets(rival, data)) for name, weight, rival in system.basis.rivals)
    system = draws.unchecked(system, assets=None, basis=replace(system.basis, rivals=rivals))
    if not data.asset:
        return system
    limits, last = limits_of(system), data.last_rows
    scale = limits.typical_distance / limits.distances(data)[last] if limits else np.ones(len(last))
    kept = data.event[last] != RETIRED
    kept, asset = kept | ~kept.any(), np.unique(data.asset, return_inverse=True)[1]
    columns = (asset, scale, group_speeds(system, data), data.count[last].astype(int))
    assets = Assets.of(data.asset, *(column[kept] for column in columns))
    for_lives, for_engine = _MOST_LIVES // int(np.count_nonzero(assets.counts)), _MOST_ROWS // int(assets.counts.sum())
    most = min(max(for_lives, _FEWEST_DRAWS), max(for_engine, _FEWEST_DRAWS // 4))
    return draws.take(draws.unchecked(system, assets=assets), draws.spaced(system.draws, most))


def group_speeds(system: System, data: Readings) -> Array:
    """(unit, draw): what all its groups make of each unit's speed."""
    speeds = np.ones((len(data.units), system.draws))
    for column, group in system.groups.items():
        speeds *= group.speeds_of(data, column)
    return speeds


def runs_of_units(system: System, data: Readings) -> Iterator[tuple[int, int, Location]]:
    """The first and the end of each run of neighbouring units that share a location."""
    limits, last = limits_of(system), data.last_rows
    scale = limits.typical_distance / limits.distances(data)[last] if limits else np.ones(len(last))
    speed = group_speeds(system, data)
    changes = (np.diff(scale) != 0) | np.diff(speed, axis=0).any(axis=1)
    for first, end in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(last)]):
        yield first, end, Location(float(scale[first]), speed[first] if system.draws > 1 else float(speed[first, 0]))
