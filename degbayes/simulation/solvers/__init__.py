"""Deterministic shortcuts to the long run. Each is picked by what the system can do, and tested against the engine."""

from degbayes.simulation.costs import Case
from degbayes.simulation.policies import Policy
from degbayes.simulation.solvers.alert import AlertChain
from degbayes.simulation.solvers.base import Solver
from degbayes.simulation.solvers.block import BlockRenewal
from degbayes.simulation.solvers.inspection import InspectionChain
from degbayes.simulation.solvers.minimal_repair import MinimalRepair
from degbayes.simulation.solvers.renewal import AgeRenewal, RepairSeries

SOLVERS: tuple[type[Solver], ...] = (AgeRenewal, BlockRenewal, RepairSeries, MinimalRepair, InspectionChain, AlertChain)


def solver_for(case: Case, policy: Policy) -> Solver | None:
    solvers = (solver() for solver in SOLVERS if solver.suits(case.system))
    return next((solver for solver in solvers if solver.applies(case, policy)), None)
