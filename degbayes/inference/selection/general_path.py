"""The general path model as a candidate of `auto`, where there are enough whole lives to learn it from.

Its likelihood holds the lives' ends as well as their readings, so its log score is not comparable with the others'. It
is weighed by its forecasts of whole lives alone.
"""

from dataclasses import replace
from typing import Any

from degbayes.data.readings import FAILURE, Readings
from degbayes.data.spacing import noise_is_independent, usual_spacing
from degbayes.errors import DegbayesError
from degbayes.inference.diagnostics.known_lives import KnownLives
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.candidates import SCREENED, TIE, Candidate, Form
from degbayes.inference.selection.leave_one_out import LeaveOneOut, some_units
from degbayes.model.model import Model, stated

_FEWEST_FAILURES, _FEWEST_LIVES = 10, 20


def has_enough_lives(model: Model, data: Readings, lives: KnownLives | None, favourite: Form) -> bool:
    """Recorded failures teach it most. Lives that only cross a stated threshold must be many, and their wear curved."""
    if model.process != "auto" or model.correlated is not None or lives is None:
        return False
    curved = favourite.trend != "linear" or favourite.transform or favourite.onset
    failures = int((data.event == FAILURE).sum())
    return min(failures, lives.count) >= _FEWEST_FAILURES or (
        curved and not lives.lowered and lives.count >= _FEWEST_LIVES
    )


def general_path(model: Model, data: Readings, threshold: Any, hidden_failures: bool, seed: int) -> Candidate:
    """On a power trend, if that is clearly better than a linear one."""
    keys = stated(model) | {"process": "drift"}
    if model.spacing == usual_spacing(data) and noise_is_independent(data):
        keys["spacing"] = False
    tried = [
        _tried({**keys, "correlated": True, "trend": trend}, (data, threshold, hidden_failures), seed)
        for trend in ([model.trend] if model.trend else ["linear", "power"])
    ]
    return tried[-1] if tried[-1].elpd > tried[0].elpd + TIE else tried[0]


def _tried(keys: dict[str, Any], asked: tuple[Readings, Any, bool], seed: int) -> Candidate:
    candidate = Candidate(Form(keys["trend"], "wear", False, False, ("drift", ""), True, True), keys)
    try:
        posterior = prepare(Model(**keys), *asked)
        return replace(candidate, posterior=posterior, held_out=LeaveOneOut(some_units(posterior, SCREENED), seed))
    except DegbayesError as error:
        return replace(candidate, reason=str(error))
