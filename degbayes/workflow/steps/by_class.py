"""A rule for each class of a fleet's units, with the results put together as the fleet's."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from degbayes.estimate import weighted_sum
from degbayes.simulation.costs import Costs
from degbayes.simulation.evaluate import check_policy, evaluation
from degbayes.simulation.fleet.blocks import fleet_warnings, whole_fleet_warnings
from degbayes.simulation.fleet.classes import Fleet, UnitClass, in_classes
from degbayes.simulation.fleet.decide import mark_scheduled, rank, usual_within
from degbayes.simulation.fleet.forecast import TOTALS, Forecast, Period
from degbayes.simulation.fleet.funding import Part
from degbayes.simulation.fleet.futures import BY_PERIOD
from degbayes.simulation.optimize.best_policy import with_saving
from degbayes.simulation.policies import AgePolicy, Policy
from degbayes.simulation.recorded.result import Following
from degbayes.simulation.results import ClassRule, Evaluation, Optimum, Recommendation
from degbayes.workflow.steps.rules import OneRule, Rules

log = logging.getLogger(__name__)


def in_classes_if_needed(one: OneRule, costs: Costs) -> Rules:
    """Classes are needed where the units' own `costs` or conditions differ. The kind of rule is the same for all."""
    case, effort = one.case, one.effort
    if one.readings is None or not (costs.columns or case.system.stress or case.system.groups):
        return one
    kind = one.kind
    if one.stated is None and kind.kind == "failure" and case.costs.preventive is not None:
        kind = AgePolicy()  # It may pay for some.
    if not (fleet := Fleet.of(case, costs, one.data, kind)):
        return one
    check_policy(case, kind, fixed=False, priced=not kind.settled)
    log.info("Sorting the units into classes")
    classes, extra = in_classes(fleet, kind, one.objective, effort.seed)
    if len(classes) == 1 and fleet.stresses.columns.empty:
        return one
    return ByClass(case, one.data, kind, one.current, one.objective, effort, fleet, classes, extra)


@dataclass(frozen=True, eq=False)
class ByClass(Rules):
    fleet: Fleet
    classes: Sequence[UnitClass]
    simplification: float

    @cached_property
    def _each(self) -> list[OneRule]:
        return [OneRule(own.case, own.data, self.stated, None, self.objective, self.effort) for own in self.classes]

    @property
    def _shares(self) -> list[float]:
        return [own.size / sum(other.size for other in self.classes) for own in self.classes]

    def _pooled[E: Evaluation](self, results: Sequence[E]) -> E:
        shares, largest = self._shares, results[int(np.argmax(self._shares))]

        def mean(name: str) -> dict[str, float]:
            own = [getattr(result, name) for result in results]
            return {key: float(np.dot(shares, [one.get(key, 0.0) for one in own])) for key in getattr(largest, name)}

        rules = tuple(
            ClassRule(name, own.size, own.description, result)
            for name, own, result in zip(ascii_uppercase, self.classes, results, strict=False)
        )
        differ = len({result.in_words for result in results}) > 1
        return replace(
            largest,
            cost_rate=weighted_sum([result.cost_rate for result in results], shares),
            availability=weighted_sum([result.availability for result in results], shares),
            breakdown=mean("breakdown"),
            failure_rates=mean("failure_rates"),
            stationary=None,
            warnings=tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
            classes=rules if differ else (),
            simplification=self.simplification,
        )

    def cost_of(self, policy: Policy, known: Sequence[Evaluation] = ()) -> Evaluation:
        return self._pooled([evaluation(own.case, policy.prepare(own.case), self.effort) for own in self.classes])

    @cached_property
    def _today(self) -> Evaluation | None:
        return self.cost_of(self.current) if self.current else None

    def _best[O: Optimum](self, results: Sequence[O]) -> O:
        worth = float(np.dot(self._shares, [result.value_of_information or 0.0 for result in results]))
        best = replace(self._pooled(results), feasible=all(result.feasible for result in results))
        best = replace(best, value_of_information=None if best.value_of_information is None else worth)
        return with_saving(best, self._today) if self._today else best

    @cached_property
    def optimum(self) -> Optimum:
        return self._best([own.optimum for own in self._each])

    @cached_property
    def recommended(self) -> Recommendation:
        chosen = self._best([own.recommended for own in self._each])
        extra = chosen.cost_rate.mean - self.optimum.cost_rate.mean
        share, verdict = extra / (self.optimum.cost_rate.mean or np.inf), chosen.verdict * (len(self.classes) == 1)
        return replace(chosen, extra_cost=extra, extra_share=share, verdict=verdict)

    @property
    def parts(self) -> list[Part]:
        return [part for own in self._each for part in own.parts]

    class_parts = parts

    def following(self, costed: bool) -> list[Following]:
        """A unit that is out of service joins the class of the unit in service that is most like it."""
        alike = self.fleet.most_like(self.data)
        return [
            part._replace(units=np.isin(alike, own.data.units), narrowed=own.narrowed)
            for own, rule in zip(self.classes, self._each, strict=True)
            for part in rule.following(costed)
        ]

    def _told_once(self, by_class: Sequence[Sequence[str]]) -> list[str]:
        """The warnings about the whole fleet's units take the place of those about each class's."""
        told = {warning for own in self.classes for warning in fleet_warnings(own.case.system, own.data)}
        others = (warning for own in by_class for warning in own if warning not in told)
        return list(dict.fromkeys([*self._fleet_warnings, *others]))

    @cached_property
    def _fleet_warnings(self) -> list[str]:
        return whole_fleet_warnings(self.case.system, self.data)

    def decisions(self, within: float | None, capacity: int | None, **asked: Any) -> pd.DataFrame:
        within = usual_within(self.case.system) if within is None else within
        parts = [own.decisions(within, None, **asked) for own in self._each]
        warnings = self._told_once([part.attrs["warnings"] for part in parts])
        about = parts[int(np.argmax(self._shares))].attrs | {"warnings": warnings}
        if not self.is_stated_in_full and (classes := self.recommended.classes):
            parts = [part.assign(rule_class=own.name) for part, own in zip(parts, classes, strict=True)]
            about |= {"rule": self.recommended.in_words}
            about |= {"classes": [{"class": own.name, "rule": own.evaluation.in_words} for own in classes]}
        frame = pd.concat([pd.DataFrame(dict(part.items())) for part in parts], ignore_index=True)
        frame = frame.iloc[np.argsort(pd.Index(self.data.units).get_indexer(frame["unit"]))].reset_index(drop=True)
        rank(frame, frame["life_left_median"])
        if capacity is not None:
            mark_scheduled(frame, capacity)
        frame.attrs = about
        return frame

    def forecast(self, **asked: Any) -> Forecast:
        parts = [own.forecast(**asked) for own in self._each]
        warnings = tuple(self._told_once([part.warnings for part in parts]))
        today = [part.current for part in parts if part.current]
        return replace(_summed(parts), current=_summed(today) if today else None, warnings=warnings)


def _summed(parts: Sequence[Forecast]) -> Forecast:
    def totals(own: Sequence[Forecast | Period], names: Sequence[str]) -> dict[str, Any]:
        return {name: weighted_sum([getattr(one, name) for one in own], [1.0] * len(own)) for name in names}

    by_period = zip(*(part.periods for part in parts), strict=True)
    periods = tuple(replace(own[0], **totals(own, BY_PERIOD)) for own in by_period)
    return replace(parts[0], **totals(parts, TOTALS), periods=periods)
