"""The rule to give a planner: the simplest, in round numbers, that costs next to nothing more than the best."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np

from degbayes.data.readings import Readings
from degbayes.display import duration
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.simulation import codes
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import with_level_law
from degbayes.simulation.optimize.best_policy import evaluation_for, optimize, with_saving
from degbayes.simulation.optimize.listed import search_for
from degbayes.simulation.optimize.objective import Objective, Scorer
from degbayes.simulation.optimize.rounding import Rank, Rounder
from degbayes.simulation.policies import (
    POLICIES,
    AgePolicy,
    BlockPolicy,
    FailurePolicy,
    OptimalPolicy,
    OverhaulPolicy,
    PeriodicPolicy,
    Policy,
    RepairCountPolicy,
)
from degbayes.simulation.policies.overhaul import never_pays
from degbayes.simulation.policies.rule import Visit
from degbayes.simulation.results import Evaluation, Optimum, Recommendation
from degbayes.system.mixture import RivalError, leaving_out_refusals
from degbayes.system.system import System

TOLERANCE = 0.005
_SELDOM = 0.03  # A share of the units, or of their time in service.
_MOST_COSTED = 3  # Roundings of one kind that get a full evaluation, in each of the two passes.
_FIXED = (FailurePolicy, AgePolicy, BlockPolicy, OverhaulPolicy, RepairCountPolicy, PeriodicPolicy)

log = logging.getLogger(__name__)


@leaving_out_refusals
def recommend(
    system: System,
    stated: Policy | None,
    costs: Costs,
    durations: Durations | None,
    objective: Objective,
    best: Optimum,
    effort: Effort,
    fleet: Readings | None,
) -> Recommendation:
    """`best` is what `optimize` gave for the same arguments. The rule must suit the `fleet` in service."""
    log.info("Rounding the policy")
    case = Case.of(system, costs, durations)
    chooser = _Chooser(case, stated, objective, best, replace(effort, lenient=True), fleet)
    chosen: Evaluation
    if never_pays(system, stated, best.policy):
        chosen, is_round = replace(best, policy=OverhaulPolicy(np.inf)), True
    else:
        chosen, is_round = chooser.chosen()
    extra = float(np.expm1(objective.score_of(chosen).loss - objective.score_of(best).loss))
    sentences = [_verdict(chosen, best, objective, extra, is_round), _disguise(case, chosen.policy, effort.seed)]
    chosen = chosen if chosen is best else with_level_law(case, chosen)
    shown = {part.name: getattr(chosen, part.name) for part in fields(Evaluation)}
    result = Recommendation(
        **shown,
        value_of_information=best.value_of_information,
        feasible=best.feasible,
        alternatives=tuple(other for other in chooser.offered if other.policy.kind != chosen.policy.kind),
        extra_cost=chosen.cost_rate.mean - best.cost_rate.mean,
        extra_share=extra,
        verdict=" ".join(filter(None, sentences)),
    )
    return with_saving(result, best.current) if best.current else result


def with_fixed_rule(
    chosen: Recommendation, case: Case, objective: Objective, effort: Effort, fleet: Readings | None
) -> Recommendation:
    """Beside a rule that only a model can follow, the best of those tried that a maintenance system can hold."""
    plain = [other for other in chosen.alternatives if type(other.policy) in _FIXED and objective.is_met_by(other)]
    if not (chosen.policy.needs_model and plain):
        return chosen
    first, *others = sorted(plain, key=lambda other: objective.score_of(other).loss)
    best = Optimum(**vars(first), value_of_information=None, alternatives=tuple(others))
    with suppress(RivalError):
        first = _Chooser(case, None, objective, best, replace(effort, error=3 * effort.error), fleet).chosen()[0]
    rest = tuple(first if other.policy.kind == first.policy.kind else other for other in chosen.alternatives)
    return replace(chosen, fixed=first, alternatives=rest)


def rule_to_follow(
    case: Case, policy: Policy, effort: Effort, fleet: Readings | None, objective: Objective | None = None
) -> Policy:
    """With whatever it leaves open settled as a plan would settle it, by default for the least cost."""
    if not policy.settled:
        asked, objective = (case.system, policy, case.costs, case.durations), objective or Objective()
        best = optimize(*asked, **vars(objective), seed=effort.seed, executor=effort.executor)
        policy = recommend(*asked, objective, best, effort, fleet).policy
    return policy.prepare(case)


def tuned_again(case: Case, stated: Policy, rule: Policy, objective: Objective, seed: int) -> Policy:
    """The `rule`, if it would do for this case too. Otherwise the best settings near it."""
    search, most_down = search_for(case, stated, objective, seed), 1 - (objective.min_availability or 0.0)
    best = search.best(most_down, near=rule).prepare(case)

    def will_do(careful: bool) -> bool:
        own, least = (search.scorer.score(one, careful).rank(most_down) for one in (rule, best))
        return own[0] <= least[0] and own[1] <= least[1] + np.log1p(TOLERANCE)

    # The quick score picked `best`, so it errs in favour of that.
    return rule if will_do(False) or will_do(True) else best


@dataclass(frozen=True, eq=False)
class _Chooser:
    case: Case
    stated: Policy | None
    objective: Objective
    best: Optimum
    effort: Effort
    fleet: Readings | None

    @cached_property
    def offered(self) -> list[Evaluation]:
        """The best of each kind, without a table that another kind beats."""
        tried = [self.best, *self.best.alternatives]
        winner = min(tried, key=lambda other: (not self._is_feasible(other), self.objective.score_of(other).loss))
        return [other for other in tried if other is winner or not isinstance(other.policy, OptimalPolicy)]

    @cached_property
    def _most_loss(self) -> float:
        return self.objective.score_of(self.best).loss + np.log1p(TOLERANCE)

    @cached_property
    def _most_down(self) -> float:
        """Where no policy meets the floor, a rounded one may be as near to the closest as it is in cost."""
        if self.best.feasible:
            return 1 - (self.objective.min_availability or 0.0) + 1e-12
        return self.objective.score_of(self.best).down * (1 + TOLERANCE)

    @property
    def _knows_ages(self) -> bool:
        """Of every unit, at its last row."""
        return self.fleet is None or bool(self.fleet.age_known[self.fleet.is_last].all())

    def _is_feasible(self, exact: Evaluation) -> bool:
        return self.objective.is_met_by(exact) or self.objective.score_of(exact).down <= self._most_down

    def chosen(self) -> tuple[Evaluation, bool]:
        """And whether its settings are round."""
        close = [e for e in self.offered if self._is_feasible(e) and self.objective.score_of(e).loss <= self._most_loss]
        if not self._knows_ages and not self.best.policy.uses_age:
            close = [exact for exact in close if not exact.policy.uses_age]  # It could not be followed.
        # A table is harder to type in than any rule with a few settings.
        close.sort(key=lambda e: (isinstance(e.policy, OptimalPolicy), list(POLICIES).index(e.policy.kind)))
        rounders, costed = [self._rounder(exact) for exact in close], set[Policy]()
        for fine in (False, True):
            for exact, rounder in zip(close, rounders, strict=True):
                fresh = (policy for policy in self._candidates(rounder, fine) if policy not in costed)
                for _, policy in zip(range(_MOST_COSTED), fresh, strict=False):
                    if policy == exact.policy:
                        return exact, not fine
                    costed.add(policy)
                    # If the exact rule was simulated, the round one is too, with the same random numbers.
                    effort = replace(self.effort, patience=0) if exact.method.startswith("simulation") else self.effort
                    score = self.objective.score_of(result := evaluation_for(self.objective, self.case, policy, effort))
                    if score.loss <= self._most_loss and score.down <= self._most_down:
                        return result, not fine
        return (close or [self.best])[0], False

    def _candidates(self, rounder: Rounder, fine: bool) -> Iterator[Policy]:
        """A planned replacement that nearly no unit lives to see is first tried as none at all."""
        exact, system = rounder.exact, self.case.system
        for name in exact.searched if exact.only_replaces and not system.hidden_failures else ():
            time = getattr(exact, name)
            if getattr(rounder.stated, name) is None and np.isfinite(time) and _is_seldom_reached(system, time):
                never = exact.with_settings(**{name: np.inf})
                yield from [never] * (max(rounder.rank(never)) <= 0)
        yield from rounder.policies(fine)

    def _rounder(self, exact: Evaluation) -> Rounder:
        """A quick scorer gives the change from the exact settings, with the same random numbers for both."""
        scorer = cache(lambda: Scorer(self.case, self.objective, self.effort.seed, exact.policy))
        quick, full = cache(lambda policy: scorer().score(policy, True)), self.objective.score_of(exact)

        def rank(policy: Policy) -> Rank:
            if policy == exact.policy:
                return 0.0, full.loss - self._most_loss
            score, base = quick(policy), quick(exact.policy)
            down = full.down * (score.down + 1e-12) / (base.down + 1e-12) if self._most_down < 1 else 0.0
            return max(down - self._most_down, 0.0), full.loss + score.loss - base.loss - self._most_loss

        dated = self.fleet is not None and self.fleet.epoch is not None
        stated = (self.stated or type(exact.policy)()).among_grades(self.case.system)
        return Rounder(self.case.system, stated, exact.policy, dated, rank)


def _is_seldom_reached(system: System, age: float) -> bool:
    return bool(life(system).reliability(np.array([age])).mean[0] < _SELDOM)


def _verdict(chosen: Evaluation, best: Optimum, objective: Objective, extra: float, is_round: bool) -> str:
    limit = f"{TOLERANCE:.1%} of the best" + " and meet the floor on availability" * bool(objective.min_availability)
    caveat = "" if is_round else f"No rounder settings were found that come within {limit}."
    if chosen.cost_rate is best.cost_rate:
        return caveat
    measure = "time down" if objective.goal == "uptime" else "cost in the worst draws" if objective.risk else "cost"
    change = f"adds {extra:.2%} to the {measure}" if extra >= 5e-5 else f"adds nothing measurable to the {measure}"
    if extra >= 5e-5 and "simulation" in chosen.method + best.method:
        error = np.hypot(chosen.cost_rate.error, best.cost_rate.error) / (best.cost_rate.mean or np.inf)
        change += f" (simulated, to about ±{error:.1%})" if objective.goal == "cost" and error >= 5e-4 else ""
    what = "Rounding" if chosen.policy.kind == best.policy.kind else "This simpler rule"
    exact = best.in_words
    return f"{what} {change}. {caveat}{' ' * bool(caveat)}The exact best is: {exact}"


def _disguise(case: Case, policy: Policy, seed: int) -> str:
    """What a rule amounts to, if it keeps units in service for about as long as a plainer one does."""
    system, age = case.system, getattr(policy, "age", np.inf)
    if policy.inspects and not policy.weighs_costs:
        first = case.mixture.map(lambda m: policy.bind(case.under(m)).decide([Visit(codes.NEW, 0.0, 0.0, 0.0)]).wait)
        age = float(case.mixture.mean(first))
    if not np.isfinite(age):
        return ""
    if not system.hidden_failures and _is_seldom_reached(system, age):
        return f"Over {1 - _SELDOM:.0%} of units fail before any planned work, so in effect this runs them to failure."
    if not policy.inspects:
        return ""
    counting = Case.of(system, Costs(inspection=0, repair=0, preventive=1, corrective=1), None)

    def log_renewal_rate(rule: Policy) -> float:
        return Scorer(counting, Objective(), seed, rule).score(rule, False).loss

    own = log_renewal_rate(policy)  # An age rule renews at least once in that age.
    if own < -np.log(age) - _SELDOM or abs(log_renewal_rate(AgePolicy(age)) - own) > _SELDOM:
        return ""
    return (
        "Nearly every unit is replaced at its first visit, so in effect this is an age rule: replace at age "
        f"{duration(age, system.basis.labels.time)}."
    )
