"""Warnings for a work list whose rule goes by time alone, and so does not suit every unit."""

from collections.abc import Iterator

import pandas as pd

from degbayes.display import first_few
from degbayes.simulation.policies import AgePolicy, Policy
from degbayes.system.system import System

_REMEDY = "Go by their risk and life left, or choose a policy that reads the wear."


def timing_warnings(system: System, policy: Policy, work: pd.DataFrame) -> Iterator[str]:
    """`work` has a row for each thing that is replaced, which is a unit or an asset."""
    if not (policy.only_replaces and system.process.has_signal):
        return
    work = work[~work["failed"].astype(bool) & (work["action"] == "replace")].sort_values("rank")
    if work.empty:
        return
    if (late := work["late"] & (work["life_left_median"] < work["due_in"])).any():
        yield (
            f"The rule ignores the readings, and {_some(work[late])} will probably fail before their replacement is "
            f"due. {_REMEDY}"
        )
    if isinstance(policy, AgePolicy) and (early := (work["due_in"] <= 0) & (work["life_left_low"] > policy.age)).any():
        yield (
            f"The rule ignores the readings, and {_some(work[early])} are due for replacement now, although they will "
            f"very probably last for longer than the rule keeps a new one. {_REMEDY}"
        )


def _some(rows: pd.DataFrame) -> str:
    noun = "unit" if "unit" in rows else "asset"
    return f"some {noun}s ({first_few(rows[noun])})"
