"""The general path model as a candidate of `auto`, where there are enough whole lives to learn it from.

Its likelihood holds the lives' ends as well as their readings, so its log score is not comparable with the others'. It
is weighed by its forecasts of whole lives alone.
"""

from typing import Any

from degbayes.data.readings import Readings
from degbayes.inference.diagnostics.known_lives import KnownLives
from degbayes.inference.selection.candidates import TIE, Candidate, Form, apart_from_search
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
    keys, asked = stated(model) | {"process": "drift", "correlated": True}, (data, threshold, hidden_failures)
    tried = [
        apart_from_search(
            Form(trend, "wear", False, False, ("drift", ""), True, True), keys | {"trend": trend}, asked, seed
        )
        for trend in ([model.trend] if model.trend else ["linear", "power"])
    ]
    return tried[-1] if tried[-1].elpd > tried[0].elpd + TIE else tried[0]
