"""Everything that one plan found, as the report needs it."""

from dataclasses import dataclass

import pandas as pd

from degbayes.data.readings import Readings
from degbayes.inference.checking import Check
from degbayes.model.fit import Fit
from degbayes.report.objects import Object
from degbayes.simulation.costs import Case
from degbayes.simulation.fleet.forecast import Forecast
from degbayes.simulation.results import Evaluation, Optimum


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    name: str
    result: Object
    """What `plan --json` prints."""
    case: Case
    best: Optimum
    data: Readings | None
    fit: Fit | None
    decisions: pd.DataFrame | None
    forecast: Forecast | None
    backtest: Check | None
    seed: int
    command: str
    study: str
    """The study's text, if there is one."""
    run_to_failure: Evaluation | None
    """What to measure the saving by, where no current policy is given."""
