"""What the user has stated about a table."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from degbayes.checks import choice, switch
from degbayes.data.grades import Grades
from degbayes.data.records.repeats import REPEATS
from degbayes.data.roles import layouts
from degbayes.data.roles.signals import Columns
from degbayes.data.sensors.health_index import Fusion
from degbayes.errors import DegbayesError

_CHOICES = {
    "resets": ("replace", "keep"),
    "repeats": REPEATS,
    "ends": ("failure",),
    "layout": layouts.LAYOUTS,
    "decimal": (".", ","),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keys of `read`, checked."""

    stated: dict[str, str | int]
    """The column for each role that has one: its name, or its position."""
    dayfirst: bool | None
    starts_new: bool
    resets: str | None
    repeats: str | None
    ends: str | None
    sheet: str | None
    layout: str | None
    decimal: str | None
    encoding: str | None
    signals: Columns | None
    conditions: Columns | None
    fusion: Fusion | None
    grades: Grades | None
    two_tables: bool

    def __post_init__(self) -> None:
        for key in ("sheet", "encoding"):
            if not isinstance(text := getattr(self, key), str | None):
                raise DegbayesError(f"{key} must be a name in quotes, but it is of type {type(text).__name__}.")
        if self.dayfirst is not None:
            switch("dayfirst", self.dayfirst)
        switch("starts_new", self.starts_new)
        for key, known in _CHOICES.items():
            if (word := getattr(self, key)) is not None:
                choice(key, word, known)
        if self.fuses:
            self._refuse_clashes_with_signals()
        elif self.conditions is not None:
            raise DegbayesError('conditions are taken out of signals, but none is named. Add signals, such as "all".')

    def _refuse_clashes_with_signals(self) -> None:
        subject = "signals" if self.signals is not None else "the fit's health index"
        clashes = {
            "value": "value" in self.stated,
            "grades": self.grades is not None,
            f'layout = "{self.layout}"': self.layout in layouts.WIDE,
            f'repeats = "{self.repeats}"': self.repeats in ("mean", "worst"),
        }
        for key, is_stated in clashes.items():
            if is_stated:
                raise DegbayesError(f"{key} cannot be combined with {subject}. Remove it.")

    @property
    def fuses(self) -> bool:
        """Whether the values are a health index."""
        return self.signals is not None or self.fusion is not None

    @property
    def names(self) -> dict[str, str]:
        """Of the columns that are stated by name."""
        return {role: column for role, column in self.stated.items() if isinstance(column, str)}

    def without(self, roles: Collection[str]) -> Self:
        return replace(self, stated={role: column for role, column in self.stated.items() if role not in roles})
