"""The user's own words for time, level and money."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from degbayes.data.tables import words
from degbayes.data.tables.durations import unit_of
from degbayes.display import YEAR, TimeScale, duration
from degbayes.errors import DegbayesError

_SPANS = "hours hrs days weeks months years cycles km miles stunden tage zyklen heures jours horas dias ciclos".split()  # noqa: SIM905
_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,20})[)\]]")
_YEAR = {"hours": 8760.0, "days": 365.0, "weeks": 52.0, "months": 12.0, "years": 1.0}


@dataclass(frozen=True)
class Labels:
    time: str = ""
    """The unit of time, such as "hours"."""
    level: str = ""
    """What is read, such as "Wall thickness (mm)"."""
    money: str = ""

    def __post_init__(self) -> None:
        for name, text in vars(self).items():
            if not isinstance(text, str) or len(text) > 60:
                raise DegbayesError(f"{name} must be a few words in quotes, of 60 letters at most.")

    @classmethod
    def of_columns(cls, time: str, value: str, known_unit: str) -> Self:
        stated = _IN_BRACKETS.search(time)
        unit = stated[1] if stated else next((word for word in words.bare(time).split() if word in _SPANS), "")
        unit = unit or "years" * ("year" in words.bare(time).split())
        return cls(known_unit or unit, "" if re.fullmatch(r"(?i)value|column \d+", value) else value[:60])

    def over(self, guessed: Self) -> Self:
        return replace(guessed, **{name: text for name, text in vars(self).items() if text})

    @property
    def year(self) -> float | None:
        """A calendar year in the unit of time, if that is one of the calendar's."""
        return _YEAR.get(unit_of(self.time))

    @property
    def mean_year(self) -> float | None:
        """The same, but with leap days where time is in days."""
        return YEAR if self.time == "days" else self.year

    def timed(self, name: str) -> str:
        return f"{name} ({self.time})" if self.time else name

    @property
    def one_time(self) -> str:
        """The unit of time in the singular."""
        return (self.time.removesuffix("s") if len(self.time) > 3 else self.time) or "unit of time"

    @property
    def period(self) -> tuple[float, str]:
        """The time for which a cost is stated: its length, and its name."""
        scale = TimeScale.of_rates(self.time)
        return scale.size, replace(self, time=scale.unit).one_time

    def wear_rate(self, life: float) -> tuple[float, str]:
        """What a rate of wear is multiplied by to be handy over such a life, and its unit, such as "mm a year"."""
        stated = _IN_BRACKETS.search(self.level)
        length = 10.0 ** int(np.log10(life)) if 100 <= life < np.inf else 1.0
        per = f"per {duration(length, self.time).removeprefix('1 ')}"
        if self.time == "days" and not life < 100:
            length, per = YEAR, "a year"
        return length, f"{stated[1]} {per}" if stated else per

    @property
    def rate(self) -> str:
        """The title of a cost rate that has been multiplied by the length of the `period`."""
        return f"Cost per {self.period[1]}" + f" ({self.money})" * bool(self.money)
