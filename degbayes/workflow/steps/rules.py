"""The rules that a fleet follows. The simplest case is one rule for all its units."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import degbayes as db
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.fleet.decide import decide
from degbayes.simulation.fleet.forecast import Forecast, forecast
from degbayes.simulation.fleet.funding import Part
from degbayes.simulation.optimize.best_policy import check_plannable, optimize
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.recommend import recommend, with_fixed_rule
from degbayes.simulation.optimize.sensitivity import failure_cost_shifts
from degbayes.simulation.policies import FailurePolicy, Policy
from degbayes.simulation.recorded.result import Following, Replay
from degbayes.simulation.results import Evaluation, Optimum, Recommendation
from degbayes.workflow.replay import Tuning, replay_in_plan


@dataclass(frozen=True, eq=False)
class Rules(ABC):
    """Each result is worked out when it is first asked for."""

    case: Case
    readings: Readings | None
    stated: Policy | None
    """The kind of rule, with whatever the study fixes. With none, every kind is tried."""
    current: Policy | None
    objective: Objective
    effort: Effort

    @property
    @abstractmethod
    def optimum(self) -> Optimum: ...

    @property
    @abstractmethod
    def recommended(self) -> Recommendation: ...

    @property
    @abstractmethod
    def parts(self) -> list[Part]:
        """The units in service, in sets that each follow one rule."""

    @abstractmethod
    def following(self, costed: bool) -> list[Following]:
        """All the units on record, in such sets. If `costed`, each has its recommended rule's evaluation."""

    @abstractmethod
    def cost_of(self, policy: Policy, known: Sequence[Evaluation]) -> Evaluation:
        """If all the units followed it. The `known` results are for the `case`, and are used where that serves."""

    @abstractmethod
    def decisions(self, within: float | None, capacity: int | None, **asked: Any) -> pd.DataFrame: ...

    @abstractmethod
    def forecast(self, **asked: Any) -> Forecast: ...

    @property
    def class_parts(self) -> list[Part]:
        """The `parts`, if each has a case of its own."""
        return []

    @property
    def warnings(self) -> Sequence[str]:
        """What a result that follows the rules must say of how they were chosen."""
        return () if self.is_stated_in_full else self.optimum.warnings

    def replay(self, tuning: Tuning | None) -> Replay | None:
        """A quick one, beside today's rule or else running to failure."""
        rule, rival = self.following(costed=True), self.recommended.current or self.to_failure
        costed = rival if len(rule) == 1 else None
        rivals = [own.under(self.current or FailurePolicy(), costed) for own in rule if rival]
        return replay_in_plan(self.case, self.data, rule, rivals, self.effort.seed, tuning)

    def failure_cost_shifts(self) -> list[dict[str, Any]]:
        """How the best settings move with the cost of a failure, if there is a single set of them."""
        return []

    @property
    def data(self) -> Readings:
        assert self.readings is not None
        return self.readings

    @property
    def kind(self) -> Policy:
        """The rule before its free settings were chosen."""
        return self.stated or type(self.recommended.policy)()

    @property
    def is_stated_in_full(self) -> bool:
        return self.stated is not None and self.stated.settled

    @cached_property
    def with_fixed_rule(self) -> Recommendation:
        return with_fixed_rule(self.recommended, self.case, self.objective, Effort(self.effort.seed), self.readings)

    @cached_property
    def to_failure(self) -> Evaluation | None:
        """Running to failure, if the recommended rule is something else, and has no policy of today's to beat."""
        rule = self.recommended
        if rule.current or rule.policy.kind == "failure" or getattr(rule.policy, "age", 0) == np.inf:
            return None
        with suppress(DegbayesError):  # Nobody may find the failures, or some units may never fail.
            return self.cost_of(FailurePolicy(), rule.alternatives)
        return None


class OneRule(Rules):
    """The study's rule, with any free settings as they are best at the units' mean costs."""

    @property
    def _run(self) -> dict[str, Any]:
        return {"seed": self.effort.seed, "executor": self.effort.executor}

    @cached_property
    def optimum(self) -> Optimum:
        case = self.case
        check_plannable(case.costs, self.stated, self.objective)
        how = vars(self.objective) | self._run
        return optimize(case.system, self.stated, case.costs, case.durations, current=self.current, **how)

    @cached_property
    def recommended(self) -> Recommendation:
        asked = (self.case.system, self.stated, self.case.costs, self.case.durations)
        return recommend(*asked, self.objective, self.optimum, self.effort, self.readings)

    @property
    def policy(self) -> Policy:
        return self.stated if self.stated and self.stated.settled else self.recommended.policy

    @property
    def parts(self) -> list[Part]:
        return [(self.case, self.data, self.policy)]

    def following(self, costed: bool) -> list[Following]:
        rule = (self.recommended.policy, self.recommended) if costed else (self.policy, None)
        return [Following(np.ones(len(self.data.units), bool), self.case, *rule)]

    def evaluation(self, policy: Policy, **options: Any) -> Evaluation:
        return db.evaluate(self.case.system, policy, self.case.costs, self.case.durations, **options, **self._run)

    def cost_of(self, policy: Policy, known: Sequence[Evaluation]) -> Evaluation:
        return next((other for other in known if other.policy.kind == policy.kind), None) or self.evaluation(policy)

    def decisions(self, within: float | None, capacity: int | None, **asked: Any) -> pd.DataFrame:
        asked |= {"within": within, "capacity": capacity}
        return decide(self.case.system, self.data, self.policy, self.case.costs, **asked, **self._run)

    def forecast(self, **asked: Any) -> Forecast:
        case = self.case
        return forecast(case.system, self.data, self.policy, case.costs, case.durations, **asked, **self._run)

    def failure_cost_shifts(self) -> list[dict[str, Any]]:
        return failure_cost_shifts(self.case, self.stated, self.optimum.policy, self.objective, self.effort.seed)
