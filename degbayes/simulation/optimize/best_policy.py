"""One policy for the whole posterior."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from degbayes import checks
from degbayes.display import figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Estimate
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.life_loop import MOST_EVENTS
from degbayes.simulation.engine.monte_carlo import Effort, EndlessCycleError
from degbayes.simulation.evaluate import (
    check_current,
    check_policy,
    evaluation,
    transient,
    unused_costs,
    with_level_law,
)
from degbayes.simulation.optimize.listed import search_for
from degbayes.simulation.optimize.objective import Objective, Score
from degbayes.simulation.optimize.search import CLEARLY_BEHIND, Search
from degbayes.simulation.optimize.value_of_information import value_of_information
from degbayes.simulation.policies import POLICIES, AgePolicy, FailurePolicy, Policy
from degbayes.simulation.results import Evaluation, Optimum, Transient
from degbayes.system.mixture import RivalError, leaving_out_refusals
from degbayes.system.system import System
from degbayes.work import Workers, spread

_ERRORS_BEHIND, _COARSEST = 15, 4
_PATIENCE = 1500

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Candidate:
    search: Search
    evaluation: Evaluation
    score: Score
    feasible: bool

    @property
    def noise(self) -> float:
        """The numerical error of the loss."""
        cost, up = self.evaluation.cost_rate, self.evaluation.availability
        for_uptime = self.search.scorer.objective.goal == "uptime"
        return float(up.error / (1 + 1e-9 - up.mean) if for_uptime else cost.error / (cost.mean or 1))


@leaving_out_refusals
def optimize(
    system: System,
    policy: Policy | None = None,
    costs: Costs | None = None,
    durations: Durations | None = None,
    *,
    risk: float | None = None,
    min_availability: float | None = None,
    horizon: float | None = None,
    goal: str = "cost",
    current: Policy | None = None,
    seed: int | None = None,
    executor: Workers = None,
) -> Optimum:
    """Choose the one policy with the least mean cost rate over all the draws.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    policy : Policy, optional
        Its free settings are searched. With none, every kind whose actions have a cost is tried, except
        alert, block and half_life.
    costs : Costs
        What each action costs.
    durations : Durations, optional
        How long each action keeps the unit down.
    risk : float, optional
        With risk = p, minimise the mean of the worst 1 − p share of the draws.
    min_availability : float, optional
        A floor on the mean long-run availability.
    horizon : float, optional
        The floor holds at every time up to this one, and uptime counts up to it.
    goal : {"cost", "uptime"}
        Minimise the cost rate, or maximise the share of time up.
    current : Policy, optional
        Today's policy, to measure the saving by.
    seed : int, optional
        One seed gives one answer.
    executor : Executor, optional
        Shares out the kinds of policy.

    Returns
    -------
    Optimum
        The best policy's evaluation, with the alternatives and the value of information.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> round(db.optimize(system, db.AgePolicy(), costs).policy.age, 1)
    7.3
    """
    case, effort = Case.of(system, costs, durations), Effort(checks.seed_of(seed), executor=executor, lenient=True)
    objective = Objective(risk=risk, min_availability=min_availability, horizon=horizon, goal=goal)
    check_current(case, current)
    ranked, skipped = ranked_candidates(case, policy, objective, effort)
    best, chosen = ranked[0], ranked[0].evaluation
    today = current and evaluation(case, current.prepare(case), effort)
    costed = [*(other.evaluation for other in ranked), *([today] if today else [])]
    warnings = [*unused_costs(case, costed), *chosen.warnings, *skipped]
    warnings += [caveat for other in costed if other.policy.mends for caveat in other.policy.caveats(system)]
    if not best.feasible:
        warnings.append(
            f"No policy tried meets min_availability = {min_availability:g}. The closest is shown: its availability "
            f"is {1 - best.score.down:.4g}. Shorten the actions or the delay, widen the ranges, or lower the floor."
        )
    if horizon is not None and objective.times is None:
        warnings.append('horizon plays no part without min_availability or goal = "uptime": the cost rate is long-run.')
    # Running to failure is an infinite age, and under another draw or model the best age may be finite.
    search = next((c.search for c in ranked if isinstance(c.search.policy, AgePolicy)), best.search)
    search = search if isinstance(chosen.policy, FailurePolicy) else best.search
    information = None
    if goal == "cost":
        log.info("Finding what more readings would be worth")
        information, caveat = value_of_information(search, chosen, min_availability is not None)
        warnings += caveat
    optimum = Optimum(
        **vars(replace(chosen, warnings=tuple(dict.fromkeys(warnings)))),
        value_of_information=information,
        feasible=best.feasible,
        alternatives=tuple(candidate.evaluation for candidate in ranked[1:]),
    )
    optimum = with_level_law(case, optimum)
    return with_saving(optimum, today) if today else optimum


def with_saving[O: Optimum](chosen: O, today: Evaluation) -> O:
    saved = today.cost_rate.draws - chosen.cost_rate.draws
    saving = Estimate.of(saved, np.hypot(today.cost_rate.error, chosen.cost_rate.error))
    return replace(chosen, current=today, saving=saving, probability_better=float(np.mean(saved > 0)))


def check_plannable(costs: Costs, policy: Policy | None, objective: Objective) -> None:
    """What can be refused before any fit: every policy needs the cost of a failure."""
    if costs.corrective is None and costs.repair is None and (policy is None or objective.goal == "cost"):
        raise DegbayesError(
            "Choosing a policy needs costs. State corrective (a replacement after failure) and preventive (a planned "
            "one) under [costs], or as --corrective and --preventive. For units that are repaired, state repair too."
        )


def ranked_candidates(
    case: Case, policy: Policy | None, objective: Objective, effort: Effort
) -> tuple[list[Candidate], list[str]]:
    """The best of each kind, the winner first, and why any kind was given up."""
    (kinds, skipped), candidates, refusals = _kinds(case, policy, objective), [], list[DegbayesError]()
    # With one kind the search stays here, and the executor serves the engine.
    shared, per_kind = (effort.executor, replace(effort, executor=None)) if len(kinds) > 1 else (None, effort)
    if len(kinds) > 1 and case.mixture.size > 1:
        outcomes = _raced(case, objective, replace(per_kind, patience=_PATIENCE), kinds, shared)
    else:
        outcomes = spread(partial(_best_of, case, objective, per_kind), kinds, shared)
    for kind, outcome in zip(kinds, outcomes, strict=True):
        if isinstance(outcome, Candidate):
            candidates.append(outcome)
        elif policy is not None:
            raise outcome
        else:
            skipped.append(f"The {kind.kind} policy was left out. {outcome}")
            refusals += [outcome] * isinstance(outcome, RivalError)
    if not candidates:
        raise refusals[0] if refusals else DegbayesError(skipped[0])
    ranked = sorted(candidates, key=lambda c: (0.0 if c.feasible else c.score.down, c.score.loss))
    top = ranked[0]
    # A simpler kind wins unless it is worse by more than the numerical error.
    ties = (
        c for c in candidates if c.feasible and c.score.loss - top.score.loss <= 1e-6 + 2 * np.hypot(c.noise, top.noise)
    )
    winner = next(ties, top)
    return [winner, *(candidate for candidate in ranked if candidate is not winner)], skipped


def _kinds(case: Case, policy: Policy | None, objective: Objective) -> tuple[list[Policy], list[str]]:
    """Kinds are compared on the same models, so one that a rival refuses is left out, and the reason returned."""
    case.system.require_origin()
    kinds, refusals, skipped = [], [], []
    for kind in [kind() for kind in POLICIES.values() if kind.by_default] if policy is None else [policy]:
        try:
            check_policy(case, kind, fixed=False, priced=policy is None or objective.goal == "cost")
            kinds.append(kind)
        except DegbayesError as error:
            refusals.append(error)
            skipped += [f"The {kind.kind} policy was left out. {error}"] * isinstance(error, RivalError)
    if not kinds:
        raise refusals[min(1, len(refusals) - 1)]
    unbounded = objective.goal == "cost" and objective.min_availability is None
    if policy is None and unbounded and not case.system.hidden_failures and (reason := _why_visits_never_end(case)):
        visiting = [kind.kind for kind in kinds if not kind.only_replaces]
        skipped += [f"The policies that inspect ({', '.join(visiting)}) were left out, since {reason}"] * bool(visiting)
        kinds = [kind for kind in kinds if kind.only_replaces]
    searches = any(kind.free and not kind.monitors for kind in kinds)
    if searches and unbounded and case.system.hidden_failures and case.costs.downtime is None:
        raise DegbayesError(
            "With hidden_failures and no downtime cost, the cheapest policy never looks at the unit. "
            "State downtime under [costs], or min_availability under [objective]."
        )
    return kinds, skipped


def _why_visits_never_end(case: Case) -> str:
    """To one unit in a hundred: under every model its wear levels off, or its life is vastly longer than others'."""
    systems = (member.system for member in case.mixture.members)
    if all(np.isfinite(model.settling_time).all() and np.isinf(life(model).quantile(0.99)) for model in systems):
        return "they would go on visiting the units that never fail."
    short, long = life(case.system).quantile([0.1, 0.99])
    if np.isfinite(long) and long > MOST_EVENTS * short:
        return (
            f"new units' lives range from under {figure(short)} to over {figure(long)}, and no one rule of visits "
            "suits both. State what sets the units apart, as a stress or a group."
        )
    return ""


def _best_of(case: Case, objective: Objective, effort: Effort, policy: Policy) -> Candidate | DegbayesError:
    log.info("Searching for the best %s policy", policy.kind)
    try:
        return _searched(search_for(case, policy, objective, effort.seed), effort)
    except (EndlessCycleError, RivalError) as error:
        return error


class _FirstPass(NamedTuple):
    search: Search
    policy: Policy
    rank: tuple[float, float]


def _raced(
    case: Case, objective: Objective, effort: Effort, kinds: list[Policy], executor: Workers
) -> list[Candidate | DegbayesError]:
    """Every kind gets a first pass. The leader is tuned, and the others only while they might catch up with it."""
    passes = spread(partial(_first_pass, case, objective, effort.seed), kinds, executor)
    running = [first for first in passes if isinstance(first, _FirstPass)]
    if objective.min_availability is not None or not running:
        return spread(partial(_finished, np.inf, np.inf, effort), passes, executor)
    leader = min(running, key=lambda first: first.rank)
    led = _finished(np.inf, np.inf, effort, leader)
    to_beat = led.score.loss if isinstance(led, Candidate) else np.inf
    others = [first for first in passes if first is not leader]
    outcomes = spread(partial(_finished, leader.rank[1] + CLEARLY_BEHIND, to_beat, effort), others, executor)
    outcomes.insert(passes.index(leader), led)
    return outcomes


def _first_pass(case: Case, objective: Objective, seed: int, policy: Policy) -> _FirstPass | DegbayesError:
    log.info("Searching for the best %s policy", policy.kind)
    try:
        search = search_for(case, policy, objective, seed)
        return _FirstPass(search, *search.rough(1 - (objective.min_availability or 0.0)))
    except (EndlessCycleError, RivalError) as error:
        return error


def _finished(
    most_loss: float, to_beat: float, effort: Effort, first: _FirstPass | DegbayesError
) -> Candidate | DegbayesError:
    """One whose first pass is over `most_loss` is costed at those settings."""
    if isinstance(first, DegbayesError):
        return first
    search, objective = first.search, first.search.objective
    try:
        if first.rank[1] <= most_loss or to_beat == np.inf:
            return _searched(search, effort, to_beat)
        result = evaluation_for(objective, search.case, first.policy, _to_rank(search, first.policy, to_beat, effort))
        return Candidate(search, result, objective.score_of(result), objective.is_met_by(result))
    except (EndlessCycleError, RivalError) as error:
        return error


def _to_rank(search: Search, policy: Policy, to_beat: float, effort: Effort) -> Effort:
    """A policy that is far behind need not be costed as finely as the one that will be followed."""
    if to_beat == np.inf or not search.scorer.simulates:
        return effort
    behind = search.scorer.score(policy, False).loss - to_beat
    coarser = float(np.clip(behind / (_ERRORS_BEHIND * effort.error), 1, _COARSEST))
    return replace(effort, error=coarser * effort.error, paths=int(effort.paths / coarser), patience=0)


def evaluation_for(objective: Objective, case: Case, policy: Policy, effort: Effort) -> Evaluation:
    """With the results over time, if the objective looks at them."""
    result, times = evaluation(case, policy, effort), objective.times
    if times is None:
        return result
    return replace(result, transient=Transient.of(times, 0.0, transient(case, policy, times, 0.0, effort)))


def _searched(search: Search, effort: Effort, to_beat: float = np.inf) -> Candidate:
    case, objective = search.case, search.scorer.objective
    allowed = aim = 1.0 if objective.min_availability is None else 1 - objective.min_availability
    for _ in range(3):
        chosen = search.best(aim, to_beat=to_beat)
        result = evaluation_for(objective, case, chosen, _to_rank(search, chosen, to_beat, effort))
        score, feasible = objective.score_of(result), objective.is_met_by(result)
        if feasible or search.scorer.score(chosen, True).excess(aim) > 1e-3:
            break
        aim *= allowed / score.down  # The quick scorer was too kind: aim further inside the floor.
    result = replace(result, warnings=(*result.warnings, *search.edge_warnings(chosen)))
    return Candidate(search, result, score, feasible)
