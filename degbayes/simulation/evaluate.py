"""What a given policy costs, in the long run and over a horizon."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.display import span
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Array, Draws, Estimate
from degbayes.numerics.draws import unchecked
from degbayes.numerics.surface import Surface
from degbayes.prognosis.lifetime.mode_shares import OF_WEAR, causes_of
from degbayes.prognosis.lifetime.new_unit import life, system_warnings
from degbayes.simulation import codes
from degbayes.simulation.codes import UNAVAILABLE
from degbayes.simulation.costs import PRICED, Case, Costs, Durations
from degbayes.simulation.engine import monte_carlo
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.engine.runner import Start
from degbayes.simulation.policies import POLICIES, InspectionPolicy, Policy, wear_at
from degbayes.simulation.policies.rule import Visit
from degbayes.simulation.results import Evaluation, LevelLaw, LongRun, Transient, TransientLosses
from degbayes.simulation.solvers import alert_transient, solver_for
from degbayes.simulation.solvers.base import Solver
from degbayes.simulation.solvers.inspection import InspectionChain
from degbayes.simulation.solvers.refine import Solved, solved
from degbayes.system.mixture import Member, leaving_out_refusals
from degbayes.system.pairs import check_result, refusal
from degbayes.system.system import System
from degbayes.work import Workers

_TOLERANCE = 2e-4
_MOST_MARKS = 2_000_000

log = logging.getLogger(__name__)


@leaving_out_refusals
def evaluate(
    system: System,
    policy: Policy,
    costs: Costs,
    durations: Durations | None = None,
    *,
    at: ArrayLike | None = None,
    window: float = 0.0,
    level: float | None = None,
    age: float = 0.0,
    method: str = "auto",
    error: float = 1e-3,
    seed: int | None = None,
    executor: Workers = None,
) -> Evaluation:
    """The long-run cost rate and availability of a policy, and optionally its results over time.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    policy : Policy
        With all its settings fixed.
    costs : Costs
        What each action costs.
    durations : Durations, optional
        How long each action keeps the unit down.
    at : array_like, optional
        Times at which to add the results over time.
    window : float, default 0
        The length of time that `interval_reliability` spans.
    level, age : float, optional
        Start the results over time from a unit of this age that was just seen at this level, and not from a new
        one. A life with no wear signal takes the age alone.
    method : {"auto", "simulate"}
        "auto" uses a solver where one applies.
    error : float, default 0.001
        The relative standard error at which a simulation stops.
    seed : int, optional
        One seed gives one answer.
    executor : Executor, optional
        Shares out blocks of draws.

    Returns
    -------
    Evaluation
        Estimates over the draws, with the method and any warnings.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> round(db.evaluate(system, db.AgePolicy(age=7), costs).cost_rate.mean, 2)
    1.7
    """
    case = Case.of(system, costs, durations)
    check_policy(case, policy, fixed=True)
    use_solvers = checks.choice("method", method, ("auto", "simulate")) == "auto"
    error = checks.CHANCE.number("error", error)
    # However loose the error, enough paths are run to meet the rare and costly ones.
    effort = Effort(checks.seed_of(seed), error, int(np.clip(200 / error, 20_000, Effort.paths)), executor=executor)
    window, age = checks.NOT_NEGATIVE.number("window", window), checks.NOT_NEGATIVE.number("age", age)
    if at is None and (window or age or level is not None):
        raise DegbayesError("window, level and age describe results over time. Give the times too, with at.")
    times, mixture = None if at is None else checks.times("at", at), case.mixture
    mixture.map(lambda member: _start_wear(member.system, level, age))
    if times is not None and len(times) * mixture.size > _MOST_MARKS:
        raise DegbayesError(
            f"at holds too many times for {mixture.size:,} draws. Give {_MOST_MARKS // mixture.size} or fewer."
        )
    result = with_level_law(case, evaluation(case, policy.prepare(case), effort, use_solvers))
    result = replace(result, warnings=(*result.warnings, *unused_costs(case, [result])))
    if times is None:
        return result
    over_time = transient(case, result.policy, times, window, effort, use_solvers, level, age)
    warnings = result.warnings + over_time.warnings
    return replace(result, transient=Transient.of(times, window, over_time), warnings=warnings)


def action_rates(case: Case, result: Evaluation) -> Array:
    """How often each priced action is paid for, in a unit of time. Times a unit's own prices, it is its cost rate."""
    unstated = max(result.cost_rate.mean - sum(result.breakdown.values()), 0.0)  # A corrective cost may be.
    shares = np.array([result.breakdown.get(name, unstated) for name in PRICED])
    rates = shares / np.where(case.prices > 0, case.prices, np.inf)
    return np.asarray(rates * result.cost_rate.mean / (rates @ case.prices or 1.0))


def unused_costs(case: Case, results: Sequence[Evaluation]) -> Iterator[str]:
    """A warning that names the costs which are stated, but which none of these policies would ever pay."""
    needed = {name for result in results for name in result.policy.needs(case.system)}
    unused = [name for name in PRICED if getattr(case.costs, name) and name not in needed]
    if not (unused := [name for name in unused if not any(result.breakdown[name] for result in results)]):
        return
    kinds = dict.fromkeys(result.policy.kind for result in results)
    subject = f"the {next(iter(kinds))} policy" if len(kinds) == 1 else "any policy that was tried"
    reasons = {
        "inspection": "A life with no wear signal has nothing to inspect." * (not case.system.process.has_signal),
        "downtime": "No unit is ever down: state how long the work takes under [durations].",
        "monitoring": 'Only kind = "alert" monitors.',
    }
    told = (reasons.get(name, "") for name in unused)
    yield " ".join([f"The cost stated for {' and for '.join(unused)} is not used by {subject}.", *filter(None, told)])


def check_policy(case: Case, policy: Policy, fixed: bool, priced: bool = True) -> None:
    case.mixture.map(lambda member: _check_policy(case, member, policy, fixed, priced))


def check_current(case: Case, current: Policy | None) -> None:
    if current is not None:
        case.mixture.map(lambda member: _check_current(case, member, current))


def _check_current(case: Case, member: Member, current: Policy) -> None:
    with located("The current policy"):
        _check_policy(case, member, current, fixed=True, priced=True)


def _check_policy(case: Case, member: Member, policy: Policy, fixed: bool, priced: bool) -> None:
    case = case.under(member)
    if not isinstance(policy, Policy):
        raise DegbayesError(f"Expected a policy, such as AgePolicy(age=15), not {policy!r}.")
    if policy.needs_signal:
        case.system.require_signal(f"The {policy.kind} policy", "Choose the failure, age, block or overhaul policy")
    if case.system.bands and policy.needs_signal and not policy.for_grades:
        raise DegbayesError(f"The {policy.kind} policy needs measurements, and not grades. Choose periodic or age.")
    if case.system.assets and not policy.for_assets:
        able = [kind for kind, other in POLICIES.items() if other.for_assets]
        raise DegbayesError(
            f"The {policy.kind} policy cannot be costed for an asset with several locations. Choose one of "
            f"{', '.join(able)}, or remove asset under [data] to plan each location alone."
        )
    if fixed and policy.free:
        raise DegbayesError(
            f"The {policy.kind} policy has no fixed {' or '.join(policy.free)}. Give each a number, or use optimize."
        )
    if priced or any(searched.scale == "wear" for searched in policy.searched.values()):
        case.system.require_origin()
    # Each model estimates its own origin. A limit behind a rival's is reached at the first visit, and is no mistake.
    basis = replace(case.system.basis, origin_known=case.system.basis.origin_known and not member.place)
    policy.check(unchecked(case.system, basis=basis))
    if priced and (missing := [name for name in policy.needs(case.system) if getattr(case.costs, name) is None]):
        raise DegbayesError(
            f"The {policy.kind} policy needs a cost for {' and '.join(missing)}. State each under [costs], "
            f"or with a flag such as --{missing[0]}; 0 is allowed."
        )


def _start_wear(system: System, level: float | None, age: float) -> Draws | None:
    if level is None and not age:
        return None
    if system.assets:
        raise DegbayesError("One level and age cannot describe an asset's locations. Give their readings to forecast.")
    if level is None and not system.process.has_signal:
        return -age
    system.require_signal("level", "Give the age alone")
    if level is None:
        raise DegbayesError("age describes a unit in service. Give its level too.")
    wear = system.wear(checks.REAL.number("level", level))
    if np.any(wear >= system.distance) and not system.thresholds_differ:
        raise DegbayesError(f"level, {level:g}, is at or past the threshold. Start from a unit that still works.")
    return wear


@lru_cache(maxsize=16)
def surface_of(system: System) -> Surface:
    return Surface(replace(system, stress={}))  # Policies run at the stress in service.


def evaluation(case: Case, policy: Policy, effort: Effort, use_solvers: bool = True) -> Evaluation:
    """Of a policy that is checked and prepared."""
    if not (mixture := case.mixture).mixed:
        return _of_one_model(case, policy, effort, use_solvers, causes_of(case.system))
    causes = list(dict.fromkeys(name for member in mixture.members for name in causes_of(member.system)))

    def of_member(member: Member) -> Evaluation:
        own = causes_of(member.system) or [OF_WEAR] * (OF_WEAR in causes)
        return _of_one_model(case.under(member), policy, effort.share(member), use_solvers, own)

    parts = mixture.map(of_member)
    simulated = all(part.method.startswith("simulation") for part in parts)
    warnings = [*system_warnings(case.system), *mixture.warnings([part.warnings for part in parts])]
    warnings += [caveat for caveat in policy.caveats(case.system) if policy.mends and caveat not in warnings]
    if getattr(policy, "weighs_costs", False):
        warnings.append(
            f"The {policy.kind} policy predicts with a model, and is costed as if it knew which of these is right. "
            "That flatters it a little."
        )
    return replace(
        parts[0],
        cost_rate=mixture.estimate([part.cost_rate for part in parts], simulated),
        availability=mixture.estimate([part.availability for part in parts], simulated),
        breakdown={name: mixture.mean(part.breakdown[name] for part in parts) for name in parts[0].breakdown},
        failure_rates={name: mixture.mean(part.failure_rates.get(name, 0.0) for part in parts) for name in causes},
        method=mixture.method(part.method for part in parts),
        warnings=tuple(warnings),
        models=mixture.models,
    )


def _of_one_model(case: Case, policy: Policy, effort: Effort, use_solvers: bool, causes: list[str]) -> Evaluation:
    system, solver = case.system, solver_for(case, policy) if use_solvers else None
    long_run = _by_solver(case, policy, solver, effort.patience) if solver else None
    if long_run is None:
        log.info("Simulating the %s policy", policy.kind)
        long_run = monte_carlo.long_run(case, policy, effort, surface_of(system))
    warnings = list(life(system).warnings if solver and not solver.finest else system_warnings(system))
    if system.classes:
        long_run = replace(long_run, method=f"{long_run.method}, over {system.classes.method}")
    warnings += [*long_run.warnings, *policy.caveats(system), *_beyond_the_data(case, policy, long_run)]
    if case.costs.downtime is None and long_run.down.mean() > 1e-3:
        warnings.append(
            f"Units are down {long_run.down.mean():.1%} of the time, which costs nothing: no downtime cost is given."
        )
    priced = [name for name in PRICED if getattr(case.costs, name) is not None]
    return Evaluation(
        policy=policy,
        cost_rate=Estimate.of(long_run.cost, long_run.cost_error),
        availability=Estimate.of(1 - long_run.down, long_run.down_error),
        breakdown={name: float(long_run.breakdown[PRICED.index(name)]) for name in priced},
        failure_rates=_failure_rates(case, policy, long_run, effort, causes),
        method=long_run.method,
        warnings=tuple(warnings),
        labels=system.basis.labels,
        share_span=system.share_span,
        noun="asset" if system.assets else "unit",
    )


def _beyond_the_data(case: Case, policy: Policy, long_run: LongRun) -> Iterator[str]:
    """A rule that repairs can keep a unit far longer than any was watched, even though the data hold many failures."""
    renewing, basis = [codes.PREVENTIVE, codes.CORRECTIVE], case.system.basis
    renewals = np.sum(long_run.breakdown[renewing] / np.where(case.prices[renewing] > 0, case.prices[renewing], np.inf))
    if policy.mends and 0 < 1.5 * basis.oldest * renewals < 1:
        oldest = span(float(f"{basis.oldest:.3g}"), basis.labels.time)
        yield (
            f"The rule keeps units long after the greatest age in the data, {oldest}. It holds only if older units "
            "follow the same law, so fit again as they age."
        )


def _failure_rates(
    case: Case, policy: Policy, long_run: LongRun, effort: Effort, causes: list[str]
) -> dict[str, float]:
    if not causes:
        return {}
    if long_run.failure_rates is None:
        long_run = monte_carlo.long_run(case, policy, replace(effort, error=np.inf, events=1e7), None)
    return dict(zip(causes, np.asarray(long_run.failure_rates)[-len(causes) :].tolist(), strict=True))


def with_level_law[E: Evaluation](case: Case, result: E) -> E:
    policy, mixture, methods = result.policy, case.mixture, result.method.split("; ")
    if not (isinstance(policy, InspectionPolicy) and all(name.startswith(InspectionChain.name) for name in methods)):
        return result
    laws = mixture.map(lambda member: InspectionChain().level_law(case.under(member), policy))
    if not mixture.mixed:
        return replace(result, stationary=laws[0])
    if len(known := [law for law in laws if law]) < len(laws):
        return result
    way = case.system.direction
    wear = np.unique(np.concatenate([way * law.levels for law in known]))
    orders = [np.argsort(way * law.levels) for law in known]
    density = mixture.mean(
        np.interp(wear, way * law.levels[order], law.density[order], 0, 0)
        for law, order in zip(known, orders, strict=True)
    )
    return replace(result, stationary=LevelLaw(mixture.mean(law.atom for law in known), way * wear, density))


def _by_solver(case: Case, policy: Policy, solver: Solver, patience: float) -> LongRun | None:
    def solve(chosen: Array, refinement: int) -> Array:
        rates = solver.rates(case.take(chosen), policy, refinement)
        return np.vstack([rates, case.cost(rates)])

    def distance(first: Array, second: Array) -> Array:
        cost = abs(first[-1] - second[-1]) / (_TOLERANCE * second[-1] + 1e-300)
        return np.maximum(cost, abs(first - second)[UNAVAILABLE] / (1e-5 + 1e-3 * second[UNAVAILABLE]))

    solution: Solved | None
    if solver.finest:
        surface = surface_of(case.system)
        solution = solved(solve, distance, surface, solver.finest, lambda k: patience / solver.work(case, policy, k))
    else:
        rates = solver.rates(case, policy, 0)
        rates = np.vstack([rates, case.cost(rates)])
        solution = Solved(rates, solver.error(case) * rates.mean(axis=1), case.system.draws)
    if solution is None or np.isnan(solution.values[codes.CORRECTIVE]).all():
        return None
    cost, shares = solution.values[-1], case.prices * solution.values[:UNAVAILABLE].mean(axis=1)
    breakdown = shares * cost.mean() / max(shares.sum(), 1e-300)
    down = np.minimum(solution.values[UNAVAILABLE], 1)
    return LongRun(cost, down, breakdown, solution.error[-1], solution.error[UNAVAILABLE], solution.method(solver.name))


def transient(
    case: Case,
    policy: Policy,
    times: Array,
    window: float,
    effort: Effort,
    use_solvers: bool = True,
    level: float | None = None,
    age: float = 0.0,
) -> TransientLosses:
    def of_model(member: Member) -> TransientLosses:
        start = _start(case.under(member), policy, level, age)
        return _transient(case.under(member), policy, times, window, start, effort.share(member), use_solvers)

    return TransientLosses.pooled(case.mixture, case.mixture.map(of_model))


def _start(case: Case, policy: Policy, level: float | None, age: float) -> Start | None:
    """With no history to replay, the policy first meets the unit at this visit."""
    if (wear := _start_wear(case.system, level, age)) is None:
        return None
    visits = [Visit(event, age, age, wear_at(case.system, level or 0.0)) for event in (codes.NEW, codes.INSPECTED)]
    system = case.system
    check_result(system, "a start from a stated level or age")
    quiet = system.onset is not None and (level is None or not wear_at(system, level))
    if system.onset and not (quiet or system.process.stationary):
        raise refusal("onset", "a curved trend from a stated level", "Give the unit's readings to forecast")
    unit = {"time": age, "age": age, "last_action": wear * system.process.has_signal, "onset": np.nan if quiet else 0.0}
    return Start.of(policy.bind(case).decide(visits), wear=wear, **unit)


def _transient(
    case: Case, policy: Policy, times: Array, window: float, start: Start | None, effort: Effort, use_solvers: bool
) -> TransientLosses:
    surface, wear = surface_of(case.system), 0.0 if start is None else float(np.mean(start.unit["wear"]))

    def solve(chosen: Array, refinement: int) -> Array:
        return alert_transient.lost(case.take(chosen), policy, times, window, wear, refinement)  # type: ignore[arg-type]

    def distance(first: Array, second: Array) -> Array:
        apart = abs(first - second)
        apart[-1] /= max(second[-1].max(), case.prices.max(), 1e-300)
        return apart.max(axis=(0, 1)) / 1e-3

    if use_solvers and alert_transient.applies(case, policy, wear):
        solution = solved(solve, distance, surface, alert_transient.FINEST, lambda refinement: 600 / 6**refinement)
        if solution is not None:
            return TransientLosses(solution.values, solution.error, solution.method(alert_transient.NAME))
    log.info("Simulating the %s policy over time", policy.kind)
    return monte_carlo.transient(case, policy, times, window, start, effort, surface)
