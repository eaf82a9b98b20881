"""Numbers as people read them, and results as tables in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from html import escape
from itertools import islice
from typing import Any, Self

import numpy as np

YEAR = 365.25
"""In days, which are the unit of time wherever there are dates."""
_MANY_DAYS = 1000
_CALENDAR = (("years", YEAR, np.inf), ("years", 365, 100), ("months", YEAR / 12, 120), ("weeks", 7, 104))
"""Each unit's name and days, and the most of it that people count."""
_SUMMARY = ("mean", "median", "low", "high")


def estimates(by_name: Mapping[Any, Any]) -> Any:
    """A DataFrame with a row for each estimate."""
    import pandas as pd

    rows = {name: [getattr(estimate, part) for part in _SUMMARY] for name, estimate in by_name.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=_SUMMARY)


def table(columns: Mapping[str, Any]) -> str:
    """Columns of numbers as text, without the middle rows if there are many."""
    import pandas as pd

    return pd.DataFrame(columns).to_string(float_format=figure, max_rows=10)


def as_html(title: str, *frames: Any, warnings: Iterable[str] = ()) -> str:
    tables = (
        frame.to_html(
            float_format=lambda value: f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}",
            na_rep="",
            max_rows=60,
        )
        for frame in frames
    )
    tail = (f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)
    # The class keeps a notebook from reading dollar signs in users' text as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join([*tables, *tail])}</div>'


class Summarised(ABC):
    """A result that prints as a title, a short table of estimates and its warnings, in a terminal or a notebook."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _rows(self) -> Mapping[str, Any]: ...

    def __repr__(self) -> str:
        lines = [estimates(rows).to_string(float_format=figure)] if (rows := self._rows()) else []
        return "\n".join([self._title(), *lines, *(f"Warning: {text}" for text in getattr(self, "warnings", ()))])

    def _repr_html_(self) -> str:
        return as_html(self._title(), estimates(self._rows()), warnings=getattr(self, "warnings", ()))


def brief(value: Any) -> str:
    """A repr of a tree of parameters, without its defaults, and with each array of draws as its count and median."""
    if isinstance(value, np.ndarray) and value.size > 4:
        return f"<{value.size:,} draws, median {figure(float(np.median(value)))}>"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {brief(item)}' for key, item in value.items())}}}"
    if not is_dataclass(value):
        return repr(value)
    shown = [brief(part) for part in getattr(value, "parts", ())]
    for field in () if shown else sorted(fields(value), key=lambda field: field.kw_only is True):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if field.repr and (text := brief(getattr(value, field.name))) != brief(default):
            shown.append(f"{field.name}={text}")
    return f"{type(value).__name__}({', '.join(shown)})"


class Share(float):
    """A level that lies this share of the way between two others, which `span` names."""

    span: str

    def __new__(cls, value: float, span: str = "") -> Self:
        (share := super().__new__(cls, value)).span = span
        return share


class Grade(float):
    """A level that is known by the name of the condition grade that begins there."""

    name: str

    def __new__(cls, level: float, name: str = "") -> Self:
        (grade := super().__new__(cls, level)).name = name
        return grade

    def __repr__(self) -> str:
        return repr(self.name)


class Year(float):
    """A time that is a calendar year, and so has no thousands mark."""


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def figure(value: float) -> str:
    """Four significant digits, with no exponent in the range that people read."""
    if isinstance(value, Share):
        return f"{100 * value:.3g}% of the way {value.span}"
    if isinstance(value, Grade):
        return value.name
    if isinstance(value, Year):
        return f"{value:.6g}"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.4g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


@dataclass(frozen=True)
class TimeScale:
    """The unit in which times are shown, and its size in the data's own unit."""

    unit: str
    size: float = 1.0

    @classmethod
    def of_times(cls, unit: str, typical: float) -> Self:
        """Years, where days run to thousands."""
        return cls("years", YEAR) if unit == "days" and typical >= _MANY_DAYS else cls(unit)

    @classmethod
    def of_rates(cls, unit: str) -> Self:
        """Costs are budgeted by the year, not by the day."""
        return cls.of_times(unit, np.inf)

    def titled(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name


def span(time: float, unit: str, *, round_down: bool = False) -> str:
    """A time with its unit. Days become whole years, months or weeks if they are so, and else years from 1,000 on."""
    for name, days, most in _CALENDAR if unit == "days" and np.isfinite(time) else ():
        slack = 0.75 if days == YEAR else 1e-9 * days  # Years between two dates are a whole number of days.
        count = round(time / days)
        if 1 <= count <= most and -(1e-9 * days if round_down else slack) <= time - count * days <= slack:
            return span(count, name)
    scale = TimeScale.of_times(unit, time)
    time, unit = time / scale.size, scale.unit
    if round_down:
        digit = 10 ** (np.floor(np.log10(time)) - 3)
        time = np.floor(time / digit + 1e-9) * digit
    singular = time == 1 and unit in ("hours", "days", "weeks", "months", "years", "cycles", "miles")
    return f"{figure(time)} {unit[:-1] if singular else unit}".rstrip()


def duration(time: float, unit: str, *, round_down: bool = False) -> str:
    """For sentences in which a bare number would not read as a time."""
    return span(time, unit or f"unit{'s' * (time != 1)} of time", round_down=round_down)


def first_few(names: Iterable[object]) -> str:
    shown = list(islice(map(str, names), 6))
    return ", ".join(shown[:5]) + " and others" * (len(shown) > 5)


def the_next(time: float, unit: str) -> str:
    return f"the next {duration(time, unit).removeprefix('1 ')}"
