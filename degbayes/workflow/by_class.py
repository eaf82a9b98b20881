"""The results of a fleet's classes, put together as the fleet's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from degbayes.estimate import Estimate
from degbayes.simulation.costs import Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import evaluation
from degbayes.simulation.fleet.blocks import fleet_warnings
from degbayes.simulation.fleet.classes import UnitClass
from degbayes.simulation.fleet.decide import decide, mark_scheduled
from degbayes.simulation.fleet.forecast import TOTALS, Forecast, Period, forecast
from degbayes.simulation.fleet.futures import BY_PERIOD
from degbayes.simulation.optimize.best_policy import optimize, with_saving
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.recommend import recommend
from degbayes.simulation.policies import Policy
from degbayes.simulation.results import ClassRule, Evaluation, Optimum, Recommendation
from degbayes.system.system import System


def _added(estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """Their draws run through the posterior in the same order, though they may be of different numbers."""
    size = max(len(estimate.draws) for estimate in estimates)
    pairs = list(zip(estimates, weights, strict=True))
    total = sum(weight * own.draws[np.arange(size) * len(own.draws) // size] for own, weight in pairs)
    error = np.sqrt(sum((weight * own.error) ** 2 for own, weight in pairs))
    return replace(Estimate.of(total, error), mean=float(sum(weight * own.mean for own, weight in pairs)))


@dataclass(frozen=True, eq=False)
class ByClass:
    classes: Sequence[UnitClass]
    simplification: float
    stated: Policy
    """The kind of rule, with whatever the study fixes."""
    current: Policy | None
    objective: Objective
    effort: Effort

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
            cost_rate=_added([result.cost_rate for result in results], shares),
            availability=_added([result.availability for result in results], shares),
            breakdown=mean("breakdown"),
            failure_rates=mean("failure_rates"),
            stationary=None,
            warnings=tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
            classes=rules if differ else (),
            simplification=self.simplification,
        )

    def evaluation(self, policy: Policy) -> Evaluation:
        """Of one rule for all."""
        return self._pooled([evaluation(own.case, policy.prepare(own.case), self.effort) for own in self.classes])

    @cached_property
    def _today(self) -> Evaluation | None:
        return self.evaluation(self.current) if self.current else None

    def _best[O: Optimum](self, results: Sequence[O]) -> O:
        worth = float(np.dot(self._shares, [result.value_of_information or 0.0 for result in results]))
        best = replace(self._pooled(results), feasible=all(result.feasible for result in results))
        best = replace(best, value_of_information=None if best.value_of_information is None else worth)
        return with_saving(best, self._today) if self._today else best

    def _asked(self, own: UnitClass) -> tuple[System, Policy, Costs, Durations]:
        return own.case.system, self.stated, own.case.costs, own.case.durations

    @cached_property
    def _optima(self) -> list[Optimum]:
        how: dict[str, Any] = vars(self.objective) | {"seed": self.effort.seed, "executor": self.effort.executor}
        return [optimize(*self._asked(own), **how) for own in self.classes]

    @cached_property
    def _recommendations(self) -> list[Recommendation]:
        pairs = zip(self.classes, self._optima, strict=True)
        return [recommend(*self._asked(own), self.objective, best, self.effort, own.data) for own, best in pairs]

    @cached_property
    def optimum(self) -> Optimum:
        return self._best(self._optima)

    @cached_property
    def recommended(self) -> Recommendation:
        chosen = self._best(self._recommendations)
        extra = chosen.cost_rate.mean - self.optimum.cost_rate.mean
        share, verdict = extra / (self.optimum.cost_rate.mean or np.inf), chosen.verdict * (len(self.classes) == 1)
        return replace(chosen, extra_cost=extra, extra_share=share, verdict=verdict)

    @property
    def rules(self) -> list[tuple[UnitClass, Policy]]:
        """Each class with the rule that it follows."""
        if self.stated.settled:
            return [(own, self.stated) for own in self.classes]
        return [(own, result.policy) for own, result in zip(self.classes, self._recommendations, strict=True)]

    def _not_of_the_fleet(self, by_class: Sequence[Sequence[str]]) -> list[str]:
        """Without the warnings about the units, which are given once for all the classes."""
        told = {warning for own in self.classes for warning in fleet_warnings(own.case.system, own.data)}
        return list(dict.fromkeys(warning for own in by_class for warning in own if warning not in told))

    def decisions(self, order: Sequence[str], capacity: int | None, **asked: Any) -> pd.DataFrame:
        """With the units in this `order`."""
        parts = [decide(own.case.system, own.data, rule, own.case.costs, **asked) for own, rule in self.rules]
        warnings = self._not_of_the_fleet([part.attrs["warnings"] for part in parts])
        about = parts[int(np.argmax(self._shares))].attrs | {"warnings": warnings}
        if not self.stated.settled and (classes := self.recommended.classes):
            parts = [part.assign(rule_class=own.name) for part, own in zip(parts, classes, strict=True)]
            about |= {"rule": self.recommended.in_words}
            about |= {"classes": [{"class": own.name, "rule": own.evaluation.in_words} for own in classes]}
        frame = pd.concat([pd.DataFrame(dict(part.items())) for part in parts], ignore_index=True)
        frame = frame.iloc[np.argsort(pd.Index(order).get_indexer(frame["unit"]))].reset_index(drop=True)
        keys = [-frame[name].to_numpy(float) for name in ("risk", "money_at_risk") if name in frame]
        frame["rank"] = np.argsort(np.lexsort((frame["life_left_median"].to_numpy(float), *keys))) + 1
        if capacity is not None:
            counted = frame.assign(count=frame.get("count", 1))
            mark_scheduled(counted, capacity)
            frame = counted if "count" in frame else counted.drop(columns=["count", "scheduled_count"])
        frame.attrs = about
        return frame

    def forecast(self, **asked: Any) -> Forecast:
        parts = [
            forecast(own.case.system, own.data, rule, own.case.costs, own.case.durations, **asked)
            for own, rule in self.rules
        ]
        warnings = tuple(self._not_of_the_fleet([part.warnings for part in parts]))
        today = [part.current for part in parts if part.current]
        return replace(_summed(parts), current=_summed(today) if today else None, warnings=warnings)


def _summed(parts: Sequence[Forecast]) -> Forecast:
    def totals(own: Sequence[Forecast | Period], names: Sequence[str]) -> dict[str, Any]:
        return {name: _added([getattr(one, name) for one in own], [1.0] * len(own)) for name in names}

    by_period = zip(*(part.periods for part in parts), strict=True)
    periods = tuple(replace(own[0], **totals(own, BY_PERIOD)) for own in by_period)
    return replace(parts[0], **totals(parts, TOTALS), periods=periods)
