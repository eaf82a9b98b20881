"""Overhauls, where repairs leave the age as it was. The mean number of failures is then the cumulative hazard."""

import numpy as np

from degbayes.estimate import Array
from degbayes.simulation import codes, costs
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import OverhaulPolicy, Policy
from degbayes.simulation.solvers.base import Solver
from degbayes.system.lives import LifeLaw
from degbayes.system.processes.hitting import SHORT


class MinimalRepair(Solver):
    name, knows_locations = "cumulative hazard", True

    def applies(self, case: Case, policy: Policy) -> bool:
        system = case.system
        minimal = system.repair.age_kept is None or np.all(system.repair.age_kept == 1)
        finite = isinstance(policy, OverhaulPolicy) and policy.interval != np.inf
        return bool(finite and minimal and not (system.process.has_signal or case.costs.discount))

    def error(self, case: Case) -> float:
        return 1e-6 * case.system.units_differ

    def rates(self, case: Case, policy: OverhaulPolicy, refinement: int) -> Array:
        if locations := case.system.locations:
            return locations.mean(self.rates(case.by_location, policy, refinement))
        system, totals = case.system, np.zeros((codes.TOTALS, case.system.draws))
        assert isinstance(system.process, LifeLaw)
        speeds, weights = system.unit_speed.nodes(system.draws, 0.5, 9.0)
        failures = -weights @ system.process.log_terms(policy.interval * speeds, np)[SHORT]
        totals[[codes.SPAN, codes.LENGTH]] = policy.interval
        case.add_action(totals, codes.REPAIR, failures, failures)
        case.add_action(totals, codes.PREVENTIVE, 1.0, 1.0)
        return costs.rates_of(totals)
