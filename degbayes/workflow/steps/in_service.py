"""What a study's units in service need: their work list, its schedule, and the forecasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.simulation.fleet.blocks import whole_fleet_warnings
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.forecast import MOST_PERIODS, Forecast
from degbayes.simulation.fleet.funding import FundedFleet, Funding, check_fundable
from degbayes.simulation.schedule.result import Schedule
from degbayes.simulation.schedule.scheduling import schedule_of
from degbayes.simulation.schedule.windows import Windows
from degbayes.workflow.steps.job import Job
from degbayes.workflow.steps.rules import Rules

_PERIODS, _YEARS_FUNDED = 5, 10


@dataclass(frozen=True)
class InService:
    job: Job

    @property
    def _rules(self) -> Rules:
        self.job.warnings += self.job.rules.warnings
        return self.job.rules

    @property
    def _today(self) -> str | float | None:
        """In full, since a part of the fleet would take its own latest date."""
        return Calendar.of(self.job.data, self.job.as_of).instant

    def decisions(self, times: Array, within: float | None, capacity: int | None) -> pd.DataFrame:
        today = self._today  # A lack of readings, or a bad date, is refused before the fit.
        return self._rules.decisions(within, capacity, at=times, as_of=today)

    def checked_windows(self) -> Windows:
        """Any fault in them shows before the fit."""
        if (windows := self.job.study.schedule) is None:
            raise DegbayesError("There are no work windows. List them under [schedule], as in windows = [1, 4, 7].")
        windows.check(self.job.costs)
        windows.times(self._today)
        return windows

    def schedule(self, within: float | None, decisions: pd.DataFrame | None = None) -> Schedule:
        job, windows = self.job, self.checked_windows()
        decisions = self.decisions(np.empty(0), within, None) if decisions is None else decisions
        asked = (job.system, job.data, decisions, job.costs, job.study.durations, windows)
        return schedule_of(*asked, job.seed, job.executor, job.rules.class_parts)

    def _horizon(self, asked: float | None) -> float:
        if asked is not None:
            return asked
        if (data := self.job.data).epoch is not None or data.in_calendar_years:
            return 1.0 if data.in_calendar_years else 365.0
        return float(f"{np.median(self.job.system.rough_life):.2g}")

    def forecast(self, horizon: float | None, periods: int = 1) -> Forecast:
        when = {"as_of": self._today, "horizon": self._horizon(horizon), "periods": periods}
        return self._rules.forecast(**when, current=self.job.study.current)

    def forecast_by_period(self, horizon: float | None) -> Forecast:
        """By years where those suit the life, and otherwise in five periods."""
        data, year = self.job.data, self.job.data.labels.year
        typical = max(life(self.job.system).quantiles["0.5"], data.age.max() * data.has_repaired_failures)
        if horizon is not None:
            whole_years = year and horizon % year == 0 and 2 <= horizon / year <= 30
            return self.forecast(horizon, round(horizon / year) if year and whole_years else _PERIODS)
        if year and year <= typical / 2:
            return self.forecast(_PERIODS * year, _PERIODS)
        span = min(typical, data.age.max() or typical) / _PERIODS
        rounded = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(span))
        return self.forecast(_PERIODS * rounded[np.argmin(abs(np.log(rounded / span)))], _PERIODS)

    def funded(self, horizon: float | None, periods: int) -> FundedFleet:
        job = self.job
        check_fundable(job.data)
        warnings = whole_fleet_warnings(job.system, job.data)
        job.warnings += warnings
        return FundedFleet.of(self._rules.parts, self._horizon(horizon), periods, self._today, job.seed)

    def funding(self, budgets: Array, horizon: float | None) -> Funding:
        """By years or, where the unit of time is none of the calendar's, by that unit."""
        year = self.job.data.labels.mean_year or 1.0
        years = _YEARS_FUNDED if horizon is None else max(round(horizon / year), 1)
        if years > MOST_PERIODS:
            raise DegbayesError(f"funding is yearly, and {years:,} years are too many. Give {MOST_PERIODS} at most.")
        return self.funded(years * year, years).compared(budgets)
