"""What the report shows of a plan."""

from dataclasses import dataclass

import pandas as pd

from degbayes.data.readings import Failures, Readings
from degbayes.inference.diagnostics.backtest import Check
from degbayes.model.fit import Fit
from degbayes.prognosis.lifetime.grades import GradedLife
from degbayes.report.objects import Object
from degbayes.simulation.costs import Case
from degbayes.simulation.fleet.forecast import Forecast
from degbayes.simulation.fleet.funding import Funding
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.recorded.result import Replay
from degbayes.simulation.results import Evaluation, Optimum, Recommendation
from degbayes.simulation.schedule.result import Schedule
from degbayes.system.system import System


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Contents:
    name: str
    result: Object
    """What `plan --json` prints."""
    case: Case
    graded: GradedLife | None
    optimum: Optimum
    recommended: Recommendation
    objective: Objective
    to_failure: Evaluation | None
    """Running to failure, which the rule is measured against if no policy of today's is given."""
    data: Readings | None
    fit: Fit | None
    worklist: pd.DataFrame | None
    schedule: Schedule | None
    forecast: Forecast | None
    forecast_by_period: Forecast | None
    """For failure times: five years or five round periods, which the report shows in place of `forecast`."""
    backtest: Check | None
    replay: Replay | None
    """The rule on the recorded lives, beside today's policy or else running to failure."""
    funding: Funding | None
    by_class: bool
    """Whether its costs were worked out class by class, and so not for the `case`."""
    seed: int
    command: str
    """What gives this plan again."""

    @property
    def system(self) -> System:
        return self.case.system

    @property
    def has_readings(self) -> bool:
        """Whether the plan is about wear that is read, or could be."""
        return self.system.process.has_signal and not isinstance(self.data, Failures)
