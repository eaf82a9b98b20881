"""When work can be done, and how much of it: the study's [schedule]."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.display import figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.simulation.costs import Costs

MOST_WINDOWS, _MOST_SLOTS = 120, 10**9
_MOST_DAYS = 36_525

type Moment = float | dt.date


@dataclass(frozen=True, kw_only=True)
class Windows:
    """Once made, `windows` is a tuple, and so is each limit that was given, with an entry for each window."""

    windows: Any = None
    until: Any = None
    capacity: Any = None
    budget: Any = None
    setup: Any = 0.0

    def __post_init__(self) -> None:
        listed = [] if self.windows is None else list(self.windows) if _is_list(self.windows) else [self.windows]
        if not listed:
            raise DegbayesError("there are no windows. List their dates or times, as in windows = [1, 4, 7].")
        if len(listed) > MOST_WINDOWS:
            raise DegbayesError(f"there are {len(listed):,} windows, past the limit of {MOST_WINDOWS}. Give fewer.")
        moments = [_moment(f"window {at}", value) for at, value in enumerate(listed, 1)]
        if len({isinstance(moment, float) for moment in moments}) > 1:
            raise DegbayesError("windows mixes dates with times. Give all dates, or all times from the as-of time.")
        checks.settle(self, windows=tuple(moments), until=None if self.until is None else _moment("until", self.until))
        for at in (at for at in range(1, len(moments)) if self.windows[at] <= self.windows[at - 1]):
            raise DegbayesError(
                f"the windows are out of order: {_shown(moments[at])} follows {_shown(moments[at - 1])}. "
                "List each once, from the earliest to the latest."
            )
        if self.until is None and len(moments) == 1:
            raise DegbayesError("there is one window and no until. Set until to the next chance to work after it.")
        if type(self.until) is type(moments[-1]) and self.until < self.windows[-1]:
            raise self._ends_early()
        checks.settle(
            self,
            capacity=self._each("capacity", lambda name, value: checks.whole(name, value, 0, _MOST_SLOTS)),
            budget=self._each("budget", checks.NOT_NEGATIVE.number),
            setup=self._each("setup", checks.NOT_NEGATIVE.number) or (0.0,) * len(moments),
        )
        if self.capacity and not any(self.capacity):
            raise DegbayesError("capacity is 0 in every window, so no job can be done. Raise it, or remove it.")

    def _each(self, name: str, checked: Any) -> tuple[Any, ...] | None:
        if (given := getattr(self, name)) is None:
            return None
        if not _is_list(given):
            return (checked(name, given),) * len(self.windows)
        if len(given) != len(self.windows):
            raise DegbayesError(
                f"{name} is a list of {len(given)}, but windows is a list of {len(self.windows)}. Give one number for "
                "all the windows, or one for each."
            )
        return tuple(checked(f"{name} for window {at}", value) for at, value in enumerate(given, 1))

    def _ends_early(self) -> DegbayesError:
        return DegbayesError(
            f"until, {_shown(self.until)}, is before the last window, {_shown(self.windows[-1])}. Set it to the next "
            "chance to work after that."
        )

    def times(self, as_of: str | float | None) -> Array:
        """Each window's time from the as-of time, and last that of `until`, which by default keeps their pace."""
        times = [_since(moment, as_of) for moment in self.windows]
        end = 2 * times[-1] - times[-2] if self.until is None else _since(self.until, as_of)
        if end < times[-1]:
            raise self._ends_early()
        if isinstance(as_of, str) and end > _MOST_DAYS:
            raise DegbayesError(f"The schedule runs for {end:,.0f} days, past the limit of {_MOST_DAYS:,}. Shorten it.")
        return np.array([*times, end])

    def slots(self, costs: Costs, more_capacity: int = 0, budget_factor: float = 1.0) -> Array:
        """How many replacements each window holds. All cost the same, so a budget is a count too."""
        slots = np.add(self.capacity or [_MOST_SLOTS * 1e6] * len(self.windows), float(more_capacity))
        if self.budget:
            left = np.multiply(self.budget, budget_factor * (1 + 1e-12)) - self.setup
            with np.errstate(over="ignore"):
                slots = np.minimum(slots, np.where(left < 0, 0, np.floor(left / (costs.preventive or 1e-300))))
        return np.asarray(slots, dtype=np.int64)

    def check(self, costs: Costs) -> list[str]:
        """Refuse costs under which nothing can be scheduled. The result is the warnings."""
        needed = ("preventive", "corrective") if costs.repair is None else ("preventive",)
        if missing := [name for name in needed if getattr(costs, name) is None]:
            raise DegbayesError(f"A schedule needs the costs of replacing. Give {' and '.join(missing)} under [costs].")
        crewed = np.not_equal(self.capacity or 1, 0)
        if not (short := np.flatnonzero(crewed & (self.slots(costs) == 0))).size:
            return []
        if not self.slots(costs).any():
            at = max(short, key=lambda at: self.budget[at] - self.setup[at])
            raise DegbayesError(
                f"The budget is too small for any job: at best a window has {figure(self.budget[at])}, but one "
                f"replacement costs {figure(costs.preventive + self.setup[at])}"
                f"{' with its setup' * bool(self.setup[at])}. Raise budget under [schedule]."
            )
        names = ", ".join(_shown(self.windows[at]) for at in short if self.budget[at])
        return [f"In some windows the budget is too small for one job, so they stay empty: {names}."] * bool(names)


def date_of(time: float, as_of: str | float | None) -> str | None:
    return (
        str((pd.Timestamp(as_of) + pd.Timedelta(seconds=round(time * 86400))).date())
        if isinstance(as_of, str)
        else None
    )


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range | pd.Index | pd.Series) or bool(getattr(value, "ndim", 0))


def _moment(name: str, value: object) -> Moment:
    if not isinstance(value, str | dt.date | np.datetime64):
        return checks.NOT_NEGATIVE.number(name, value)
    try:
        return dt.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise DegbayesError(f'{name} is "{value}", which is no date or time. Write it like 2026-03-01 or 90.') from None


def _shown(moment: Moment) -> str:
    return f"{moment:.10g}" if isinstance(moment, float) else str(moment)


def _since(moment: Moment, as_of: str | float | None) -> float:
    if not isinstance(moment, dt.date):
        return moment
    if not isinstance(as_of, str):
        raise DegbayesError(
            f"The schedule has a date, {moment}, but the readings have none. Give times from the as-of time instead."
        )
    if (days := (moment - dt.date.fromisoformat(as_of[:10])).days) < 0:
        raise DegbayesError(
            f"The schedule's date {moment} is before the as-of date, {as_of[:10]}. Remove it, or give an earlier as_of."
        )
    return float(days)
