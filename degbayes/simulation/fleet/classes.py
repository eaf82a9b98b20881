"""A fleet in a few classes of units, whose own costs and conditions call for about the same settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import KDTree

from degbayes.data.readings import Readings
from degbayes.display import figure, first_few
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.units.fleet import group_speeds, limits_of
from degbayes.simulation.costs import PRICED, Case, Costs
from degbayes.simulation.fleet.blocks import in_service
from degbayes.simulation.fleet.own_costs import own_costs
from degbayes.simulation.optimize.listed import search_for
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.policies import Policy
from degbayes.system.locations import Locations
from degbayes.system.system import System

MOST_CLASSES, _FINE = 5, 10
TOLERANCE = 0.005
"""Another class must save this share of the fleet's cost."""
_SAME = 0.1  # In logarithms of costs and speeds.


@dataclass(frozen=True, eq=False)
class UnitClass:
    data: Readings
    case: Case
    """At its units' mean costs and conditions."""
    size: int
    description: str
    stress: Mapping[str, float]

    def narrowed(self, system: System) -> System:
        """A system of the whole fleet, at this class's conditions."""
        return _for_units(system, self.data, self.stress)


@dataclass(frozen=True, eq=False)
class Fleet:
    """The units in service, and what sets each apart."""

    whole: Case
    stated: Costs
    """With their columns."""
    data: Readings
    stresses: pd.DataFrame
    """Each unit's, for those at which the units will go on."""
    by_group: bool
    """Whether the speeds of their groups count. A rule that reads the wear notices those by itself."""

    @classmethod
    def of(cls, case: Case, stated: Costs, data: Readings, policy: Policy) -> "Fleet | None":
        """None if its units are all alike. The specimens of a test, which all ran beyond `use`, are no fleet."""
        system, working = case.system, in_service(data)
        if system.assets or not working.any():
            return None
        data, stresses = data.only(working), {}
        # A stated age is one at `use`, which each unit turns into its own.
        for name, law in () if policy.settled and policy.uses_age else system.stress.items():
            onward = _onward(system, data, name)
            recorded = data.columns.get(name, np.array([np.nan]))
            if np.ptp(onward) and np.nanmin(recorded) <= law.use <= np.nanmax(recorded):
                stresses[name] = onward
        by_group = bool(system.groups and not policy.needs_signal and not policy.settled)
        table = pd.DataFrame(stresses, index=range(len(data.units)))
        return cls(case, stated, data, table, by_group) if stated.columns or stresses or by_group else None

    @property
    def counts(self) -> Array:
        return self.data.count[self.data.last_rows]

    def _features(self) -> Array:
        """(unit, feature): the logarithms of its speed, and of each cost over their sum."""
        system, names = self.whole.system, self.data.units
        prices = np.array([self.whole.costs.of_units(name, names) for name in PRICED]) + 1e-300
        shares = np.log(np.maximum(prices / prices.sum(axis=0), 1e-4))
        speed = np.zeros(len(names))
        for name, values in self.stresses.items():
            law = draws.median(system.stress[str(name)])
            speed += law.log_speed(law.covariate(values.to_numpy()))
        if self.by_group:
            speed += np.log(np.median(group_speeds(system, self.data), axis=1))
        return np.column_stack([2 * speed, shares.T])  # A best time goes with the speed, but with a root of a cost.

    def fine_classes(self) -> Array:
        """Each unit's, numbered from 0."""
        features = self._features()
        cell = max(_SAME, np.ptp(features, axis=0).max() / 30)
        points, unit = np.unique(np.round(features / cell), axis=0, return_inverse=True)
        some = points[draws.spaced(len(points), 2000)]
        if len(some) == 1:
            return np.zeros(len(features), dtype=int)
        label = fcluster(linkage(some, "complete"), _FINE, "maxclust")
        nearest = [np.square(some - point).sum(axis=1).argmin() for point in points]
        return np.asarray(np.unique(label[nearest][unit], return_inverse=True)[1])

    def most_like(self, data: Readings) -> Array:
        """For each of these units, which may be out of service, the name of the fleet's unit that is most like it."""
        stresses = pd.DataFrame({name: _onward(self.whole.system, data, str(name)) for name in self.stresses})
        points, first = np.unique(self._features(), axis=0, return_index=True)
        nearest = KDTree(points).query(replace(self, data=data, stresses=stresses)._features())[1]
        return np.asarray(np.array(self.data.units)[first[nearest]])

    def of_units(self, kept: Array) -> UnitClass:
        data, counts = self.data.only(kept), self.counts[kept]
        stress = {str(name): float(np.average(own[kept], weights=counts)) for name, own in self.stresses.items()}
        costs = own_costs(self.stated, data, np.ones(len(counts), dtype=bool))
        case = Case.of(_for_units(self.whole.system, data, stress), costs, self.whole.durations)
        return UnitClass(data, case, int(counts.sum()), self._described(data, kept), stress)

    def _described(self, data: Readings, kept: Array) -> str:
        ranges = {name: own[kept].to_numpy() for name, own in self.stresses.items()}
        for name, (factor, column) in self.stated.columns.items():
            ranges[column] = self.whole.costs.of_units(name, data.units) / (factor or 1.0)
        spans = (dict.fromkeys(figure(float(end)) for end in (own.min(), own.max())) for own in ranges.values())
        parts = [f"{name} {' to '.join(ends)}" for name, ends in zip(ranges, spans, strict=True)]
        table = data.unit_table() if self.by_group else None
        for column in self.whole.system.groups if table is not None else ():
            parts.append(f"{column} {first_few(table[column].unique())}")  # type: ignore[index]
        return "; ".join(parts)


def _onward(system: System, data: Readings, name: str) -> Array:
    return np.array([system.stress[name].onward(data, name, row) for row in data.last_rows.tolist()])


def _for_units(system: System, data: Readings, stress: Mapping[str, float]) -> System:
    """With their locations as its fleet, and with these stresses as those in service."""
    rivals = tuple((name, weight, _for_units(rival, data, stress)) for name, weight, rival in system.basis.rivals)
    laws = {name: law for name, law in system.stress.items() if name in stress}
    speed = np.exp(sum(law.log_speed(law.covariate(stress[name])) for name, law in laws.items()))
    fleet, last = system.fleet, data.last_rows
    if fleet:
        limits = limits_of(system)
        scale = limits.typical_distance / limits.distances(data)[last] if limits else np.ones(len(last))
        fleet = Locations.of(limits, data, scale, group_speeds(system, data), data.count[last])
    return draws.unchecked(
        system,
        process=system.process.at_speed(speed) if laws else system.process,
        stress={**system.stress, **{name: draws.unchecked(law, use=stress[name]) for name, law in laws.items()}},
        fleet=fleet,
        basis=replace(system.basis, rivals=rivals),
    )


def in_classes(fleet: Fleet, stated: Policy, objective: Objective, seed: int) -> tuple[list[UnitClass], float]:
    """The fewest that will do, and the share that this adds to the cost. A rule that is stated is only costed by class.

    The best settings are found for each of many fine classes. Some of those settings are then picked, one at a time,
    and each fine class joins whichever suits it best.
    """
    fine = fleet.fine_classes()
    parts = [fleet.of_units(fine == at) for at in range(fine.max() + 1)]
    if stated.settled or len(parts) == 1:
        return parts, 0.0
    searches = [search_for(part.case, stated, objective, seed) for part in parts]
    rules = [search.best(1 - (objective.min_availability or 0.0)) for search in searches]
    costs = np.array(
        [
            [part.size * np.exp(search.scorer.score(rule.prepare(part.case), False).loss) for rule in rules]
            for part, search in zip(parts, searches, strict=True)
        ]
    )
    picked = _picked(costs)
    joins = costs[:, picked].argmin(axis=1)
    extra = costs[:, picked].min(axis=1).sum() / costs.min(axis=1).sum() - 1
    return [fleet.of_units(joins[fine] == at) for at in np.unique(joins)], float(extra)


def _picked(costs: Array) -> Sequence[int]:
    """From the cost of each fine class (row) under each one's best settings (column)."""
    picked, paid, least = list[int](), np.full(len(costs), np.inf), costs.min(axis=1).sum()
    while len(picked) < MOST_CLASSES and paid.sum() > (1 + TOLERANCE) * least:
        picked.append(int(np.minimum(costs, paid[:, None]).sum(axis=0).argmin()))
        paid = np.minimum(paid, costs[:, picked[-1]])
    return picked
