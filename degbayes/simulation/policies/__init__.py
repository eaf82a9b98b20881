"""Rules for what to do with a reading. A policy knows no process, and never sees the draw being simulated."""

from degbayes.simulation.policies.adaptive import AdaptivePolicy
from degbayes.simulation.policies.age import AgePolicy, FailurePolicy
from degbayes.simulation.policies.alert import AlertPolicy
from degbayes.simulation.policies.base import Policy, Range, level_at, wear_at  # noqa: F401
from degbayes.simulation.policies.block import BlockPolicy
from degbayes.simulation.policies.half_life import HalfLifePolicy
from degbayes.simulation.policies.inspection import InspectionPolicy, PeriodicPolicy, SequentialPolicy  # noqa: F401
from degbayes.simulation.policies.optimal import OptimalPolicy
from degbayes.simulation.policies.overhaul import OverhaulPolicy
from degbayes.simulation.policies.predictive import PredictivePolicy
from degbayes.simulation.policies.repair_count import RepairCountPolicy

POLICIES: dict[str, type[Policy]] = {
    policy.kind: policy
    for policy in (
        FailurePolicy,
        AgePolicy,
        BlockPolicy,
        OverhaulPolicy,
        RepairCountPolicy,
        PeriodicPolicy,
        SequentialPolicy,
        HalfLifePolicy,
        OptimalPolicy,
        AdaptivePolicy,
        PredictivePolicy,
        AlertPolicy,
    )
}
"""The simplest first: it wins a tie."""
