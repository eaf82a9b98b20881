"""What to know before trusting the states of units in service."""

from collections.abc import Iterator

import numpy as np

from degbayes.data.readings import NO_EVENT, REPAIR, REPLACE, RETIRED, Readings
from degbayes.display import first_few
from degbayes.estimate import Array
from degbayes.prognosis.units.fleet import in_users_units, limits_of
from degbayes.prognosis.units.goodness_of_fit import mismatch_warnings
from degbayes.system.system import System


def state_warnings(system: System, data: Readings) -> Iterator[str]:
    yield from (warning for warning in data.warnings if warning not in system.basis.warnings)
    yield from mismatch_warnings(*in_users_units(system, data, limits_of(system)))
    if system.threshold is not None:
        levels = system.locations.in_shares(data) if system.locations else data
        yield from (_far_beyond if system.thresholds_differ else _sound_again)(system, levels)
    in_service = data.is_last & ~np.isin(data.event, (RETIRED, REPLACE))
    yield from _without_stress(system, data, in_service)
    yield from _repaired_unseen(system, data)
    yield from _new_to_the_fit(system, data, in_service)
    yield from _approximations(system, data)


def _about(data: Readings, rows: Array, what: str, meaning: str) -> Iterator[str]:
    """A warning that names the units of these rows, if there are any."""
    if (units := data.unit[rows]).size:
        yield f"Some units ({len(units):,}) {what}: {first_few(data.units[unit] for unit in units)}. {meaning}"


def _far_beyond(system: System, data: Readings) -> Iterator[str]:
    margin = system.direction * (data.value - system.last_level) - 2 * np.sqrt(np.mean(system.gauge.variance))
    return _about(
        data,
        data.is_last & (data.event == NO_EVENT) & (margin > 0),
        "read more than three times threshold_sd past the threshold",
        "They are taken to be running, because no failure is recorded. If one has failed, give its row the event "
        '"failure".',
    )


def _sound_again(system: System, data: Readings) -> Iterator[str]:
    margin = system.direction * (data.value - system.last_level)
    since_work = np.cumsum(np.roll(data.event == REPAIR, 1)) + data.life
    failed = since_work[(margin >= 3 * np.sqrt(np.mean(system.gauge.variance))) & (not system.bands)]
    return _about(
        data,
        data.is_last & (data.event == NO_EVENT) & (margin < 0) & np.isin(since_work, failed),
        "once read past the threshold, but now read sound",
        'They are judged by where they are now. If they were mended, give that row the event "repair" or "replace".',
    )


def _without_stress(system: System, data: Readings, in_service: Array) -> Iterator[str]:
    for name, stress in system.stress.items():
        recorded = data.unit[~np.isnan(data.columns.get(name, np.full(len(data), np.nan)))]
        lacking = in_service & ~np.isin(data.unit, recorded) & stress.own
        meaning = f"They were taken to run at its level in service, {stress.use:g}."
        yield from _about(data, lacking, f'have no "{name}" on record', meaning)


def _repaired_unseen(system: System, data: Readings) -> Iterator[str]:
    repair = system.repair
    if system.process.has_signal and not (repair.moves_level or (repair.changes_speed and not repair.varies)):
        yield from _about(
            data,
            data.is_last & (data.event == REPAIR),
            "have no reading since their repair",
            "Nothing shows how much wear a repair removes, so they are judged as if it removed none. Read them again, "
            "or state [model.repair].",
        )


def _new_to_the_fit(system: System, data: Readings, in_service: Array) -> Iterator[str]:
    if speeds := system.speeds:
        unseen = [row for row in np.flatnonzero(in_service).tolist() if not speeds.holds(data, row)]
        unseen = [row for row in unseen if speeds.for_new_units or data.units[data.unit[row]] in speeds.units]
        yield from _about(
            data,
            np.array(unseen, dtype=int),
            "are new to the fit, or have rows that it did not see",
            "Their speeds come from their records, and not from their columns or from anything that you added to the "
            "graph. Sample again to use those.",
        )


def _approximations(system: System, data: Readings) -> Iterator[str]:
    if not system.process.has_signal and np.isfinite(data.value).any():
        yield "A life with no wear signal judges each unit by its age alone, so the readings play no part."
    approximate = {
        "shocks and sums": not system.plain and system.process.for_filters(system.distance) is not system.process,
        "a transform with gauge error": system.linearises_gauge,
        "repairs whose effect varies": system.repair.random and (data.event == REPAIR).any(),
    }
    if reasons := [reason for reason, holds in approximate.items() if holds]:
        yield f"Under {' and '.join(reasons)}, each unit's own speed and level are estimated only approximately."
