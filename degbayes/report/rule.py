"""The plan's rule as a planner can follow it. The terminal and the page share these words."""

import numpy as np

from degbayes.report import text, today
from degbayes.report.objects import Object
from degbayes.report.today import rough
from degbayes.simulation.policies import POLICIES

_FIRST = 3


def by_dates(result: Object) -> str:
    """For a rule that only a model can follow, the first of the dates that it gives. It is otherwise empty."""
    decided = result["decide"]
    if not (decided and POLICIES[result["recommended"]["policy"]["kind"]].needs_model):
        return ""
    noun = "asset" if "assets" in decided else "unit"
    planned = [row for row in decided[f"{noun}s"] if np.isfinite(row["when"]) and not row["failed"]]
    if not planned:
        return ""
    first = sorted(planned, key=lambda row: (max(row["due_in"], 0), row["rank"]))[:_FIRST]
    steps = "; ".join(f"{row['action']} {noun} {row[noun]} {_when(row, decided['time_unit'])}" for row in first)
    return f"Give each {noun} its own date, from the work list. First: {steps}."


def _when(row: Object, time_unit: str) -> str:
    due = today.due(row, time_unit)
    if isinstance(row["due"], str):
        return due.rpartition(", ")[2]
    return due + " units of time" * (not time_unit and row["due_in"] > 0)


def fixed_instead(best: Object) -> str:
    """The best rule that a maintenance system can hold, if the plan's is not one."""
    if not (fixed := best.get("fixed")):
        return ""
    length, per = text.period(best)
    extra = f"{rough(length * fixed['extra_cost'])} more ({fixed['extra_share']:.1%})"
    extra = extra if fixed["extra_share"] >= 5e-4 else "about the same"
    return f"{fixed['rule']} It costs {rough(length * fixed['cost_rate']['mean'])} {per}, which is {extra}."
