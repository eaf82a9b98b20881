"""Condition grades. The reading that stands for one is the middle of its band, if all bands were equally wide."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from degbayes.display import Grade
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics.bands import MOST_BANDS

MOST_GRADES = 20
DECLARE = "list them from the best to the worst under [data], as in grades = {}, and give threshold as a grade."


def spelt(grade: object) -> str:
    """The same for 7, 7.0 and "7.0", and for any letter case."""
    text = " ".join(str(grade).split()).casefold()
    try:
        return f"{float(text):g}"
    except ValueError:
        return text


@dataclass(frozen=True)
class Grades:
    names: tuple[str, ...]
    """From the best to the worst."""
    failed: int
    """The place of the first that counts as failed."""

    @classmethod
    def of(cls, names: Any) -> Self:
        """Until a threshold is named, only the worst has failed."""
        names = names.split(",") if isinstance(names, str) else names
        names = names.tolist() if isinstance(names, np.ndarray) else names
        listed = isinstance(names, Sequence) and all(isinstance(x, str | Real) and type(x) is not bool for x in names)
        if not (listed and 2 <= len(names) == len(set(map(spelt, names)) - {""}) <= MOST_GRADES):
            raise DegbayesError(
                f'grades must list from 2 to {MOST_GRADES} different grades, the best first, as in ["Good", "Fair", '
                '"Poor"] or [9, 8, 7, 6, 5, 4].'
            )
        return cls(tuple(name.strip() if isinstance(name, str) else f"{name:g}" for name in names), len(names) - 1)

    def place(self, key: str, grade: object) -> int:
        if spelt(grade) not in (known := [spelt(name) for name in self.names]):
            raise DegbayesError(f"{key} is {grade!r}, but it must be one of the grades: {', '.join(self.names)}.")
        return known.index(spelt(grade))

    def failing_at(self, threshold: object) -> Self:
        if not 0 < (failed := self.place("threshold", threshold)) <= MOST_BANDS:
            raise DegbayesError(
                f"threshold is {threshold!r}, but from 1 to {MOST_BANDS} grades must come before it. List the grades "
                "from the best to the worst, and name the first that counts as failed."
            )
        return type(self)(self.names, failed)

    @property
    def threshold(self) -> str:
        return self.names[self.failed]

    def limit(self, grade: object) -> Grade:
        """As a policy takes it, meaning "this or worse"."""
        if isinstance(grade, Grade):
            return grade
        if (place := self.place("limit", grade)) > self.failed:
            raise DegbayesError(f"limit is {grade!r}, past the threshold of {self.threshold}. Name a better grade.")
        return Grade(place / self.failed, self.names[place])

    def reading(self, place: Any) -> Any:
        return (place + 0.5) / self.failed

    def places(self, readings: Array) -> Array:
        return np.floor(readings * self.failed)

    def named(self, readings: Array) -> Array:
        """A missing reading has no name."""
        return np.array([*self.names, ""], dtype=object)[np.nan_to_num(self.places(readings), nan=-1).astype(int)]
