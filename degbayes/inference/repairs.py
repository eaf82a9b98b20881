"""What is learnt of the recorded repairs, where the model does not say what they do."""

from dataclasses import replace
from typing import Any

from degbayes.data.readings import FAILED_AND_MENDED, Readings
from degbayes.data.steps import Steps
from degbayes.model.form import is_sum
from degbayes.model.model import Model
from degbayes.system.effects.repair_pairs import RepairPairs

_LAWS = {
    "efficiency": "removes a share of the wear since the last action",
    "shift": "removes an amount of wear",
    "reset": "returns the unit to one level",
}


def with_age_kept_learnt(model: Model, data: Readings) -> tuple[Model, list[str]]:
    """For a life with no wear signal, with a note."""
    if "age_kept" in (model.repair or ()) or not data.has_repaired_failures:
        return model, []
    note = (
        "Some units run on after a failure, so it is learnt how much of its age a repair leaves a unit. If each "
        "failure got a new unit, state age_kept = 0 under [model.repair]."
    )
    return replace(model, repair={"age_kept": True}), [note]


def with_repairs_learnt(model: Model, steps: Steps) -> tuple[Model, list[str]]:
    """With a note that says what was taken. The wear is learnt between the repairs, so no law of theirs can bias it."""
    if not steps.repairs.any():
        return model, []
    repair: dict[str, Any] = {"varies": True}
    effects = []
    # These models cannot hold a change of level or of speed, and failures that were mended would share the repairs'.
    shared = (steps.data.event == FAILED_AND_MENDED).any()
    pairs = RepairPairs(steps.apart_from_repairs(moves_level=True, changes_speed=False), estimated=True)
    misses = {} if model.transform or shared else pairs.misses()
    if isinstance(model.origin, str):
        misses.pop("reset", None)
    if law := min(misses, key=misses.__getitem__, default=None):
        amounts = {"law": "gamma", "cv": True} if "repair.shift.cv" in pairs.shown else {}
        repair[law] = {"mean": True, **amounts} if law == "shift" else True
        effects.append(_LAWS[law])
    worn_after = (steps.repairs > 0) & (steps.mended == 0) & (steps.wait > 0)
    if worn_after.any() and not (is_sum(model) or model.accelerates == "time" or shared):
        repair["factor"] = True
        effects.append("multiplies the speed of wear by a factor")
    learnt = f" It is learnt that each {' and '.join(effects)}." * bool(effects)
    note = f"The wear is learnt between the recorded repairs.{learnt} State [model.repair] if you know what they do."
    return replace(model, repair=repair), [note]
