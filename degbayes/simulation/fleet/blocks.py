"""A fleet in blocks of units, each of which can be worked on alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from degbayes.data.limits import own_levels
from degbayes.data.reader import Source, read
from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPLACE, RESET, RETIRED, Readings
from degbayes.data.records.repeats import refuse_exact_gauge
from degbayes.data.signs.anomalies import error_warnings, refuse_resets, without_errors
from degbayes.data.signs.origin import find_direction
from degbayes.data.steps import Steps
from degbayes.display import first_few
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.prognosis.lifetime.new_unit import system_warnings
from degbayes.prognosis.units.caveats import state_warnings
from degbayes.prognosis.units.fleet import as_spaced, limits_of, with_assets, with_fleet_known
from degbayes.prognosis.units.state import UnitState, unit_states
from degbayes.prognosis.units.suspect_readings import with_suspects
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.own_costs import own_costs
from degbayes.simulation.policies import Policy
from degbayes.system.mixture import Mixture
from degbayes.system.system import System, checked_system

_LEAST, _MOST_BLOCKS = 16, 250
_MANY_DOWN = 3
"""So many failed units that were never replaced are more likely history than a backlog."""


@dataclass(frozen=True, eq=False)
class Block:
    calendar: Calendar
    first: int
    """The place of its first unit in the fleet."""
    fleet: int
    """The number of units in service in the whole fleet."""

    def states(self, system: System, generator: np.random.Generator | None = None) -> Iterator[UnitState]:
        return unit_states(system, self.calendar.data, self.fleet, generator)


def fleet_case(system: System, data: Source, costs: Costs | None, durations: Durations | None) -> tuple[Case, Readings]:
    """The units of a group that the fit has not seen may lie in many blocks, so its speed is learnt first."""
    data = read(data, fit=checked_system(system).basis)
    case = Case.of(system, own_costs(costs, data, in_service(data)) if isinstance(costs, Costs) else costs, durations)
    readings = with_suspects(system, as_spaced(system, data))
    known = with_fleet_known(system, without_errors(readings), limits_of(system))
    if _is_survey(system, readings):
        known = replace(known, basis=replace(known.basis, surveyed=True))
    for column, group in system.groups.items():
        if unseen := known.groups[column].levels[len(group.levels) :]:
            warning = (
                f'Some values of "{column}" are new to the fit: {first_few(unseen)}. '
                "Their speeds come from their own units' readings here."
            )
            known = replace(known, basis=replace(known.basis, warnings=(*known.basis.warnings, warning)))
    Mixture.of(known).map(
        lambda member: _check_rival(member.system, without_errors(readings)) if member.place else None
    )
    return replace(case, system=with_assets(known, readings)), readings


def _is_survey(system: System, data: Readings) -> bool:
    """Nobody notices a wall passing a minimum that its design sets. Failures on record show that somebody does."""
    limits = limits_of(system)
    if limits and isinstance(limits.threshold, str):
        return True
    return data.of_walls and system.process.has_signal and not (data.failures or system.thresholds_differ)


def _check_rival(model: System, data: Readings) -> None:
    """New readings may hold what a rival never met."""
    data = model.locations.in_shares(data) if model.locations else data
    if not (model.process.stationary or data.age_known.all()):
        raise DegbayesError("It needs each unit's age, and some are unknown.")
    if not model.process.has_signal:
        if np.isfinite(data.value).any():
            raise DegbayesError("It has no wear signal, so it cannot use the readings.")
    elif model.process.monotone and not (np.any(model.measurement_sd) or model.onset):  # An onset refuses for itself.
        origin = model.typical_origin if model.anchored and not model.origins_differ else None
        steps = Steps.of(data, origin, model.direction).apart_from_repairs(model.repair.hides_level, False)
        if (steps.gain[steps.counted] <= 0).any():
            raise DegbayesError("Its wear always grows, but some readings do not.")


def _past_failures(data: Readings) -> Array:
    """The failures whose units are gone: those of runs to failure, and failure times unless units get repaired."""
    failures, ended = data.event == FAILED_AND_MENDED, (data.event == FAILURE) & data.is_last
    return (failures & ~(failures & ~data.is_last).any()) | (ended & data.ran_to_failure)


def in_service(data: Readings) -> Array:
    """Whether each unit is."""
    return np.asarray(((data.event != RETIRED) & ~_past_failures(data))[data.last_rows])


def rows_in_service(data: Readings) -> int:
    """At least 1. A row with a count is one."""
    return max(int(in_service(data).sum()), 1)


def fleet_warnings(system: System, data: Readings, *policies: Policy) -> list[str]:
    """What every result about units in service must say."""
    warnings = [*system_warnings(system), *state_warnings(system, without_errors(data))]
    warnings += [warning for warning in error_warnings(data) if warning not in warnings]
    warnings += _limits_not_in_shares(system, data, policies)
    warnings += _partial_assets(data)
    if any(policy.by_calendar for policy in policies) and (undated := np.isnan(data.installed).sum()):
        warnings.append(
            f"Where a unit's installation is unknown ({undated:,} here), its blocks are counted from its first row. "
            "Add an installed column to count them from that."
        )
    if (past := data.count[_past_failures(data)].sum()) and data.ran_to_failure:
        warnings.append(
            f"The units that ran to failure ({past:,}) are history, so they are on no work list or budget."
            + ' For units in service, give their last rows the event "running", or use the saved fit on their readings.'
            * bool(_past_failures(data).sum() == len(data.units))
        )
    elif past:
        warnings.append(
            f"The failure times have one row a unit, so their failures ({past:,}) are history: they are on no work "
            "list or budget, and nor are the units that took their place, unless those have running rows."
        )
    elif down := data.count[data.is_last & (data.event == FAILED_AND_MENDED)].sum():
        warnings.append(
            f"A unit whose record ends with a failure ({down:,} here) is taken to be down, and waiting for work. "
            "If it is back in service, add a running row."
        )
    elif (down := np.sum(data.is_last & (data.event == FAILURE))) >= _MANY_DOWN:
        warnings.append(
            f"The readings of {down:,} units end with a failure, so they are on the work list as waiting to be "
            'replaced. If they are history, set ends = "failure" under [data], and give the last row of each unit '
            'in service the event "running".'
        )
    return warnings


def whole_fleet_warnings(system: System, data: Readings) -> list[str]:
    """For a result that is put together from parts of the fleet."""
    case, data = fleet_case(system, data, None, None)
    return fleet_warnings(case.system, data)


def _partial_assets(data: Readings) -> Iterator[str]:
    """Assets are taken to be replaced whole, so records that say otherwise are pointed out."""
    if not data.asset:
        return
    last, firsts = data.is_last, data.asset_edges[:-1]
    gone = ((data.event == RETIRED) | _past_failures(data))[last]
    renewals = np.bincount(data.unit, np.isin(data.event, (REPLACE, RESET)) | ((data.event == FAILURE) & ~last))
    fewest, most = (pick.reduceat(np.where(gone, np.nan, renewals), firsts) for pick in (np.fmin, np.fmax))
    remarks = {
        "have a location that is retired, or whose failure is history": (
            np.logical_or.reduceat(gone, firsts) & np.isfinite(most),
            "Their risk counts only the locations that are still in service.",
        ),
        "have a replacement recorded for only some of their locations": (
            most > fewest,
            "The other locations keep their wear and their age. If the whole asset was replaced, record it for each.",
        ),
    }
    for what, (marked, meaning) in remarks.items():
        if names := [data.asset[first] for first in firsts[marked]]:
            yield f"Some assets ({len(names):,}) {what}: {first_few(names)}. {meaning}"


def _limits_not_in_shares(system: System, data: Readings, policies: Sequence[Policy]) -> Iterator[str]:
    """Walls in inches lie between 0 and 1, as shares do."""
    if not (limits := limits_of(system)):
        return
    ends = [own_levels(data, key, getattr(limits, key)) for key in ("origin", "threshold")]
    for limit in {getattr(policy, "limit", None) or 1.0 for policy in policies}:
        if limit < 0.5 and np.mean((limit - ends[0]) * (limit - ends[1]) <= 0) > 0.5:
            yield (
                f"The limit, {limit:g}, is a share of the way from each unit's origin to its threshold, so units are "
                f"replaced when they have used {limit:.0%} of it. If you meant a reading, give its share instead."
            )


def blocks(system: System, calendar: Calendar) -> Iterator[Block]:
    data, fleet = calendar.data, len(calendar.data.units)
    refuse_resets(without_errors(data), None if system.in_shares else system.threshold)
    if system.process.has_signal and not np.any(system.measurement_sd):
        refuse_exact_gauge(data)
    if system.process.has_signal and not system.in_shares:
        learnt = bool(np.isfinite(system.basis.furthest))
        find_direction(without_errors(data), system.typical_origin, system.threshold, strict=False, learnt=learnt)
    data = replace(data, event=np.where(_past_failures(data), RETIRED, data.event).astype(data.event.dtype))
    size, working = max(_LEAST, fleet // _MOST_BLOCKS), rows_in_service(data)
    edges = data.asset_edges  # No asset is split.
    for first, end in pairwise(np.unique(edges[np.searchsorted(edges, [*range(0, fleet, size), fleet])]).tolist()):
        part = replace(calendar, data=data.of_units(first, end), now=calendar.now[first:end])
        yield Block(part, first, working)
