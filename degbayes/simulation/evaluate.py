"""What a given policy costs, in the long run and over a horizon."""

import logging
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws, Estimate
from degbayes.numerics.surface import Surface
from degbayes.prognosis.lifetime.new_unit import life, system_warnings
from degbayes.simulation import codes
from degbayes.simulation.codes import UNAVAILABLE
from degbayes.simulation.costs import PRICED, Case, Costs, Durations
from degbayes.simulation.engine import monte_carlo
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.engine.runner import Start
from degbayes.simulation.policies import InspectionPolicy, Policy
from degbayes.simulation.policies.base import wear_at
from degbayes.simulation.policies.rule import Visit
from degbayes.simulation.results import Evaluation, LongRun, Marks, Transient
from degbayes.simulation.solvers import alert_transient, solver_for
from degbayes.simulation.solvers.base import Solver
from degbayes.simulation.solvers.inspection import InspectionChain
from degbayes.simulation.solvers.refine import Solved, solved
from degbayes.system.system import System
from degbayes.work import Workers

_TOLERANCE = 2e-4
_MOST_WORK = 15_000  # Milliseconds, as solvers count them. Past it, simulating is quicker.
_MOST_MARKS = 2_000_000

log = logging.getLogger(__name__)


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
    """The long-run cost rate and availability of a policy whose settings are all fixed.

    `at` adds results at those times, from a new unit, or from one of this `age` that a visit has just left at `level`.
    `method="auto"` uses a solver where one applies; `"simulate"` always runs the engine, until the relative standard
    error of the mean is under `error`. An `executor` shares out its blocks of draws.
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
    times, wear = None if at is None else checks.times("at", at), _start_wear(system, level, age)
    if times is not None and len(times) * system.draws > _MOST_MARKS:
        raise DegbayesError(
            f"at holds too many times for {system.draws:,} draws. Give {_MOST_MARKS // system.draws} or fewer."
        )
    found = with_level_law(case, evaluation(case, policy.prepare(case), effort, use_solvers))
    if times is None:
        return found
    start = None
    if wear is not None:  # With no history to replay, the policy first meets the unit at this visit.
        visits = [Visit(event, age, age, wear_at(system, level)) for event in (codes.NEW, codes.INSPECTED)]
        start = Start.of(found.policy.bind(case).decide(visits), wear=wear, time=age, age=age, last_action=wear)
    marks = transient(case, found.policy, times, window, start, effort, use_solvers)
    return replace(found, transient=Transient.of(times, window, marks), warnings=found.warnings + marks.warnings)


def check_policy(case: Case, policy: Policy, fixed: bool, priced: bool = True) -> None:
    if not isinstance(policy, Policy):
        raise DegbayesError(f"Expected a policy, such as AgePolicy(age=15), not {policy!r}.")
    if fixed and policy.free:
        raise DegbayesError(
            f"The {policy.kind} policy has no fixed {' or '.join(policy.free)}. Give each a number, or use optimize."
        )
    if priced or any(searched.scale == "wear" for searched in policy.searched.values()):
        case.system.require_origin()
    policy.check(case.system)
    if priced and (missing := [name for name in policy.needs(case.system) if getattr(case.costs, name) is None]):
        raise DegbayesError(
            f"The {policy.kind} policy needs a cost for {' and '.join(missing)}. State each under [costs], "
            f"or with a flag such as --{missing[0]}; 0 is allowed."
        )


def _start_wear(system: System, level: float | None, age: float) -> Draws | None:
    if level is None and not age:
        return None
    if level is None:
        raise DegbayesError("age describes a unit in service. Give its level too.")
    wear = system.wear(checks.REAL.number("level", level))
    if np.any(wear >= system.distance):
        raise DegbayesError(f"level, {level:g}, is at or past the threshold. Start from a unit that still works.")
    return wear


@lru_cache(maxsize=4)
def surface_of(system: System) -> Surface:
    return Surface(replace(system, stress={}))  # Policies run at the stress in service.


def evaluation(case: Case, policy: Policy, effort: Effort, use_solvers: bool = True) -> Evaluation:
    """Of a policy that is checked and prepared."""
    system, solver = case.system, solver_for(case, policy) if use_solvers else None
    found = _by_solver(case, policy, solver) if solver else None
    if found is None:
        log.info("Simulating the %s policy", policy.kind)
        found = monte_carlo.long_run(case, policy, effort, surface_of(system))
    warnings = [*(life(system).warnings if solver and not solver.finest else system_warnings(system)), *found.warnings]
    warnings += policy.caveats(system)
    if case.costs.downtime is None and found.down.mean() > 1e-3:
        warnings.append(
            f"Units are down {found.down.mean():.1%} of the time, which costs nothing: no downtime cost is given."
        )
    priced = [name for name in PRICED if getattr(case.costs, name) is not None]
    return Evaluation(
        policy=policy,
        cost_rate=Estimate.of(found.cost, found.cost_error),
        availability=Estimate.of(1 - found.down, found.down_error),
        breakdown={name: float(found.breakdown[PRICED.index(name)]) for name in priced},
        method=found.method,
        warnings=tuple(warnings),
        labels=system.basis.labels,
    )


def with_level_law[E: Evaluation](case: Case, found: E) -> E:
    if not (isinstance(found.policy, InspectionPolicy) and found.method.startswith(InspectionChain.name)):
        return found
    return replace(found, stationary=InspectionChain().level_law(case, found.policy))


def _by_solver(case: Case, policy: Policy, solver: Solver) -> LongRun | None:
    def solve(chosen: Array, refinement: int) -> Array:
        rates = solver.rates(case.take(chosen), policy, refinement)
        return np.vstack([rates, case.cost(rates)])

    def distance(first: Array, second: Array) -> Array:
        cost = abs(first[-1] - second[-1]) / (_TOLERANCE * second[-1] + 1e-300)
        return np.maximum(cost, abs(first - second)[UNAVAILABLE] / (1e-5 + 1e-3 * second[UNAVAILABLE]))

    found: Solved | None
    if solver.finest:
        surface = surface_of(case.system)
        found = solved(solve, distance, surface, solver.finest, lambda k: _MOST_WORK / solver.work(case, policy, k))
    else:
        rates = solver.rates(case, policy, 0)
        rates = np.vstack([rates, case.cost(rates)])
        found = Solved(rates, solver.error(case) * rates.mean(axis=1), case.system.draws)
    if found is None:
        return None
    cost, shares = found.values[-1], case.prices * found.values[:UNAVAILABLE].mean(axis=1)
    breakdown = shares * cost.mean() / max(shares.sum(), 1e-300)
    down = np.minimum(found.values[UNAVAILABLE], 1)
    return LongRun(cost, down, breakdown, found.error[-1], found.error[UNAVAILABLE], found.method(solver.name))


def transient(
    case: Case,
    policy: Policy,
    times: Array,
    window: float,
    start: Start | None,
    effort: Effort,
    use_solvers: bool = True,
) -> Marks:
    surface, wear = surface_of(case.system), 0.0 if start is None else float(np.mean(start.unit["wear"]))

    def solve(chosen: Array, refinement: int) -> Array:
        return alert_transient.lost(case.take(chosen), policy, times, window, wear, refinement)  # type: ignore[arg-type]

    def distance(first: Array, second: Array) -> Array:
        apart = abs(first - second)
        apart[-1] /= max(second[-1].max(), case.prices.max(), 1e-300)
        return apart.max(axis=(0, 1)) / 1e-3

    if use_solvers and alert_transient.applies(case, policy, wear):
        found = solved(solve, distance, surface, alert_transient.FINEST, lambda refinement: 600 / 6**refinement)
        if found is not None:
            return Marks(found.values, found.error, found.method(alert_transient.NAME))
    log.info("Simulating the %s policy over time", policy.kind)
    return monte_carlo.transient(case, policy, times, window, start, effort, surface)
