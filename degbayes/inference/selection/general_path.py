"""The general path model as a candidate of `auto`, where there are enough whole lives to learn it from.

Its likelihood holds the lives' ends as well as their readings, so its log score is not comparable with the others'. It
is weighed by its forecasts of whole lives alone.
"""

from dataclasses import replace
from typing import Any

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.inference.diagnostics.known_lives import KnownLives
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.candidates import SCREENED, TIE, Candidate, Form
from degbayes.inference.selection.leave_one_out import LeaveOneOut, some_units
from degbayes.model.form import stated
from degbayes.model.model import Model

_FEWEST_LIVES = 8


def has_enough_lives(model: Model, lives: KnownLives | None, is_steady: bool) -> bool:
    """They must end at the threshold or in a failure. Where wear is steady, only failures have more to teach it."""
    if model.process != "auto" or model.correlated is not None or lives is None or lives.lowered:
        return False
    return lives.count_ended >= _FEWEST_LIVES and (lives.at_failures or not is_steady)


def general_path(model: Model, data: Readings, threshold: Any, hidden_failures: bool, seed: int) -> Candidate:
    """On a power trend, if that is clearly better than a linear one."""
    keys = stated(model) | {"process": "drift"}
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
