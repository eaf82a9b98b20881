"""Policies whose cycle follows from the law of the life alone."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.special import discounted
from degbayes.prognosis.lifetime.assets import replaced_life
from degbayes.prognosis.lifetime.new_unit import life_law
from degbayes.prognosis.lifetime.passage import SIMULATED, passage
from degbayes.simulation import codes, costs
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import AgePolicy, FailurePolicy, Policy, RepairCountPolicy
from degbayes.simulation.solvers.base import Solver
from degbayes.system.system import System


@lru_cache(maxsize=4)
def time_up_by(system: System, discount: float) -> Callable[[Draws], Array]:
    return replaced_life(system).curves.survival_integral(discount)


class AgeRenewal(Solver):
    name, knows_locations, knows_assets, knows_modes = "renewal reward", True, True, True

    def applies(self, case: Case, policy: Policy) -> bool:
        return isinstance(policy, AgePolicy | FailurePolicy) and life_law(case.system).method != SIMULATED

    def error(self, case: Case) -> float:
        return 3 * replaced_life(case.system).curves.error

    def rates(self, case: Case, policy: Policy, refinement: int) -> Array:
        return self.at(case, policy.settings(case)["age"])

    def at(self, case: Case, age: Draws) -> Array:
        """`age` may be an array (..., draw)."""
        if assets := case.system.assets:
            return assets.mean(self._by_row(case, assets.spread(age)))
        if locations := case.system.locations:
            return locations.mean(self._by_row(case.by_location, locations.spread(age)))
        return self._by_row(case, age)

    def _by_row(self, case: Case, age: Draws) -> Array:
        system, rate = case.system, case.costs.discount
        failed, working = replaced_life(system).curves.tails(age)
        up = time_up_by(system, 0.0)(age)
        up_faded = time_up_by(system, rate)(age) if rate else up
        fade, totals = np.exp(-rate * age) if rate else 1.0, np.zeros((9, *failed.shape))
        if system.hidden_failures:
            totals[codes.SPAN], totals[codes.LENGTH] = discounted(age, rate), age
            totals[[codes.DOWNTIME, codes.DOWN]] = np.maximum(totals[[codes.SPAN, codes.LENGTH]] - [up_faded, up], 0)
            failed_faded = fade * failed
        else:
            totals[codes.SPAN], totals[codes.LENGTH] = up_faded, up
            failed_faded = fade * failed + (rate * np.maximum(discounted(age, rate) - up_faded, 0) if rate else 0)
        case.add_action(totals, codes.PREVENTIVE, fade * working, working)
        case.add_action(totals, codes.CORRECTIVE, failed_faded, failed)
        return costs.rates_of(totals)


@lru_cache(maxsize=2)
def _mean_gaps(system: System) -> tuple[Array, Array, Draws]:
    """The mean time to the first failure, that to a later one at the first speed, and the mean of 1/factor."""
    slow = system.unit_speed.moment(-1) * np.ones(system.draws)
    distances = (system.distance, system.distance - (0.0 if system.reset_wear is None else system.reset_wear))
    first, later = (slow * passage(system.process, distance).curves.moment(1) for distance in distances)
    first = first + system.mean_delay
    mean, variance = system.repair.factor, system.repair.factor_sd**2
    if system.repair.factor_law != "beta":
        return first, later, (1 + variance / mean**2) / mean
    both = mean * (1 - mean)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = np.divide(both - 2 * variance, np.maximum(mean * both - (1 + mean) * variance, 0))
    return first, later, np.where(variance > 0, abs(inverse), 1 / mean)


class RepairSeries(Solver):
    """Under steady wear the mean time to cover a distance is inversely proportional to the speed."""

    name, knows_locations = "mean passage times", True

    def applies(self, case: Case, policy: Policy) -> bool:
        repair = case.system.repair
        return (
            isinstance(policy, RepairCountPolicy)
            and case.system.process.stationary
            and case.system.process.has_passage_law
            and not (case.costs.discount or case.system.distances_differ or case.system.wander)
            and (repair.reset is not None or not repair.moves_level)
            and not (repair.factor_law == "normal" and np.any(repair.factor_sd))
        )

    def error(self, case: Case) -> float:
        return 1e-6

    def rates(self, case: Case, policy: RepairCountPolicy, refinement: int) -> Array:
        if locations := case.system.locations:
            return locations.mean(self.rates(case.by_location, policy, refinement))
        first, later, gap_ratio = _mean_gaps(case.system)
        repairs = min(policy.repairs, 1e15)
        log = np.log(np.minimum(gap_ratio, 1e100))
        with np.errstate(invalid="ignore", over="ignore"):
            series = np.where(log == 0, repairs, np.exp(log) * np.expm1(repairs * log) / np.expm1(log))
            totals = np.zeros((9, len(first)))
            totals[[codes.SPAN, codes.LENGTH]] = first + later * series
        case.add_action(totals, codes.REPAIR, repairs, repairs)
        case.add_action(totals, codes.CORRECTIVE, 1.0, 1.0)
        return costs.rates_of(totals)
