"""What "best" means, and a quick scorer of candidate policies for searches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from degbayes import checks
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.new_unit import some_lives
from degbayes.simulation.codes import UNAVAILABLE
from degbayes.simulation.costs import Case
from degbayes.simulation.engine import monte_carlo
from degbayes.simulation.engine.monte_carlo import Effort, EndlessCycleError
from degbayes.simulation.evaluate import surface_of
from degbayes.simulation.policies import AlertPolicy, Policy
from degbayes.simulation.results import TRANSIENTS, Evaluation, TransientLosses
from degbayes.simulation.solvers import alert_transient, solver_for
from degbayes.simulation.solvers.refine import interpolated
from degbayes.simulation.solvers.renewal import AgeRenewal
from degbayes.system.mixture import Member, RivalError

_RISK = checks.Domain("a number from 0 to just under 1, such as 0.9", 0, 1, takes_low=True)
_FLOOR = checks.Domain("a share above 0 and at most 1, such as 0.98", 0, 1, takes_high=True)
_QUICK, _QUICK_OVER_DRAWS = 60.0, 10.0
"""The milliseconds that a solver may take for one candidate, as solvers count them. Over many draws it has to
interpolate, and so is hardly smoother than the engine."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    risk: float | None = None
    min_availability: float | None = None
    horizon: float | None = None
    goal: str = "cost"

    def __post_init__(self) -> None:
        checks.choice("goal", self.goal, ("cost", "uptime"))
        for name, domain in {"risk": _RISK, "min_availability": _FLOOR, "horizon": checks.POSITIVE}.items():
            if getattr(self, name) is not None:
                checks.settle(self, **{name: domain.number(name, getattr(self, name))})

    @property
    def times(self) -> Array | None:
        """Where availability is looked at, if the horizon matters."""
        if self.horizon is None or (self.goal == "cost" and self.min_availability is None):
            return None
        return np.linspace(0, self.horizon, 121)[1:]

    def summary(self, values: Array) -> float:
        """The mean over the draws, or over the worst of them."""
        if not self.risk:
            return float(values.mean())
        weights = np.clip((1 - self.risk) * len(values) - np.arange(len(values)), 0, 1)
        return float(np.sort(values)[::-1][weights > 0] @ weights[weights > 0] / weights.sum())

    def score(self, cost: Array, down: Array, over_time: TransientLosses | None) -> "Score":
        worst = float(down.mean() if over_time is None else over_time.lost[0].mean(axis=-1).max())
        loss = np.log(self.summary(cost) + 1e-300)
        if self.goal == "uptime":  # Cost only breaks ties.
            loss = np.log(self.summary(down if over_time is None else over_time.lost[3, -1]) + 1e-9) + 1e-4 * loss
        return Score(float(loss), worst)

    def score_of(self, result: Evaluation) -> "Score":
        over_time = None
        if curves := result.transient:
            lost = np.stack([1 - getattr(curves, name).draws for name in TRANSIENTS[:4]])
            over_time = TransientLosses(lost, np.zeros(1), curves.method)
        return self.score(result.cost_rate.draws, 1 - result.availability.draws, over_time)

    def is_met_by(self, result: Evaluation) -> bool:
        """Whether the floor on availability holds, to within the numerical error."""
        error = np.max((result.transient or result).availability.error)
        return bool(self.score_of(result).down <= (1 - (self.min_availability or 0.0)) * (1 + 1e-3) + 1e-9 + error)


@dataclass(frozen=True)
class Score:
    loss: float
    """The logarithm of what is minimised."""
    down: float
    """The unavailability that `min_availability` bounds."""

    def excess(self, most_down: float) -> float:
        return float(np.log((self.down + 1e-9) / (most_down + 1e-9)))

    def rank(self, most_down: float) -> tuple[float, float]:
        return max(self.excess(most_down) - 1e-4, 0.0), self.loss


HOPELESS = Score(700.0, 1.0)


class Scorer:
    """Rates for candidate policies, close enough to rank them, and smooth in their settings.

    A solver runs on a coarse grid, at a few draws that are interpolated to the rest. The engine runs on a sample of
    the draws with common random numbers. `careful` spends more, for the last stage of a search.
    """

    def __init__(self, case: Case, objective: Objective, seed: int, example: Policy) -> None:
        self.objective, self.seed, self._mixture = objective, seed, case.mixture
        self._models = self._mixture.map(lambda member: _ModelScorer(case, member, objective, seed, example))
        self.simulates = any(model.simulates for model in self._models)

    def _pooled(self, rates: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        return self._mixture.pooled([cost for cost, _ in rates]), self._mixture.pooled([down for _, down in rates])

    def long_run(self, policy: Policy, careful: bool) -> tuple[Array, Array]:
        """The cost rate and the share of time down, for each draw or for a sample of them."""
        return self._pooled(self._mixture.map(lambda _, model: model.long_run(policy, careful), self._models))

    def scores(self, policies: list[Policy]) -> list[Score]:
        """A first look at many settings of one kind. Where the life alone decides, a sample of the draws will do."""
        solved = all(solver_for(model.case, policies[0]) for model in self._models)
        if not (solved and policies[0].only_replaces) or self.objective.times is not None:
            return [self.score(policy, False) for policy in policies]
        costs, downs = self._pooled([model.first_look(policies) for model in self._models])
        return [
            self.score(policy, False) if np.isnan(cost).any() else self.objective.score(cost, down, None)
            for policy, cost, down in zip(policies, costs, downs, strict=True)
        ]

    def glance(self, policy: Policy) -> Score:
        """Only good enough to tell which settings are worth a `score`."""
        if not self.simulates or self.objective.times is not None or self.objective.risk:
            return self.score(policy, False)
        try:
            rates = self._pooled(self._mixture.map(lambda _, model: model.glance(policy), self._models))
        except (EndlessCycleError, RivalError):
            return HOPELESS
        return self.objective.score(*rates, None)

    def score(self, policy: Policy, careful: bool) -> Score:
        times, over_time = self.objective.times, None
        try:
            if times is not None:
                parts = [model.transient(policy, times, careful) for model in self._models]
                over_time = TransientLosses.pooled(self._mixture, parts)
            return self.objective.score(*self.long_run(policy, careful), over_time)
        except (EndlessCycleError, RivalError):
            return HOPELESS


class _ModelScorer:
    """A `Scorer`'s work on one model, with that model's share of the draws and paths."""

    def __init__(self, case: Case, member: Member, objective: Objective, seed: int, example: Policy) -> None:
        self.case = case = case.under(member)
        self.member, self.objective, self.seed = member, objective, seed
        classes = case.system.classes
        self._sample = case.take(
            draws.spaced(case.system.draws, member.share(512 // (classes.classes if classes else 1)))
        )
        solver = solver_for(case, example)
        self._degree = surface_of(case.system).degree_within(min(member.share(28, 15), case.system.draws // 2))
        self._solved = case.system.draws if case.system.draws <= 32 else surface_of(case.system).terms(self._degree)
        self._quick = _QUICK if case.system.draws <= 32 else _QUICK_OVER_DRAWS
        self.simulates = solver is None or solver.work(case, example, 0) * self._solved > self._quick

    def _effort(self, careful: bool) -> Effort:
        # The search's streams differ from those that cost its winner, so that luck does not flatter it.
        paths = 65_536 if careful else 16_384
        return Effort(self.seed ^ 0x5EA4C4, error=np.inf, paths=paths, events=70 * paths).share(self.member)

    @cached_property
    def _few(self) -> Case:
        return self._sample.take(draws.spaced(self._sample.system.draws, max(self._sample.system.draws // 8, 4)))

    def glance(self, policy: Policy) -> tuple[Array, Array]:
        effort = self._effort(False)
        effort = replace(effort, paths=effort.paths // 8, events=effort.events / 24)
        run = monte_carlo.long_run(self._few, policy, effort, None)
        return run.cost, run.down

    def long_run(self, policy: Policy, careful: bool) -> tuple[Array, Array]:
        case, solver = self.case, None if self.simulates else solver_for(self.case, policy)
        if solver is not None:
            refinement = int(careful and solver.work(case, policy, 1) * self._solved <= _QUICK)
            if not solver.finest or case.system.draws <= 32:
                rates = solver.rates(case, policy, refinement)
                values = np.stack([case.cost(rates), rates[UNAVAILABLE]])
            else:
                chosen, matrix = surface_of(case.system).design(self._degree)
                rates = solver.rates(case.take(chosen), policy, refinement)
                values = np.stack([case.cost(rates), rates[UNAVAILABLE]])
                values = interpolated(values, matrix, 0.01 * values.mean(axis=1, keepdims=True) + 1e-30)
            if not np.isnan(values).any():
                return values[0], values[1]
        surface = surface_of(self._sample.system) if self.objective.risk else None
        run = monte_carlo.long_run(self._sample, policy, self._effort(careful), surface)
        return run.cost, run.down

    def transient(self, policy: Policy, times: Array, careful: bool) -> TransientLosses:
        case = self._sample
        if case.system.draws == 1 and isinstance(policy, AlertPolicy) and alert_transient.applies(case, policy, 0.0):
            lost = alert_transient.lost(case, policy, times, 0.0, 0.0, int(careful))
            if not np.isnan(lost).any():
                return TransientLosses(lost, np.zeros(1), alert_transient.NAME)
        surface = surface_of(case.system) if self.objective.risk else None
        effort = self._effort(careful)
        return monte_carlo.transient(case, policy, times, 0.0, None, replace(effort, paths=effort.paths // 2), surface)

    def first_look(self, policies: list[Policy]) -> tuple[Array, Array]:
        """The cost rates and shares of time down as (policy, draw), by a solver that is known to apply."""
        solver, case = solver_for(self.case, policies[0]), self.case
        assert solver is not None
        few = replace(case, system=some_lives(case.system, self.member.share(64)))
        if isinstance(solver, AgeRenewal):
            rates = solver.at(few, np.array([[policy.settings(case)["age"]] for policy in policies]))
        else:
            rates = np.stack([solver.rates(few, policy, -1) for policy in policies], axis=1)
        return few.cost(rates), rates[UNAVAILABLE]
