"""Checks of the values that users hand in. Each returns the value in the form that the rest relies on."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from inspect import signature
from numbers import Rational, Real
from typing import Any

import numpy as np

from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array, Draws

MOST_TIMES = 10_000


@dataclass(frozen=True)
class Domain:
    """The numbers that a key may take."""

    words: str
    low: float = -np.inf
    high: float = np.inf
    takes_low: bool = False
    takes_high: bool = False

    def holds(self, value: Any) -> Any:
        above = value >= self.low if self.takes_low else value > self.low
        return above & (value <= self.high if self.takes_high else value < self.high)

    def number(self, name: str, value: object) -> float:
        if isinstance(value, Rational) and abs(value) > sys.float_info.max:  # type: ignore[operator]
            raise DegbayesError(f"{name} is too large a number to work with. It must be {self.words}.")
        if isinstance(value, bool) or not isinstance(value, Real) or not self.holds(float(value)):
            shown = f"{value:g}" if isinstance(value, float) else repr(value)
            raise DegbayesError(f"{name} is {shown}, but it must be {self.words}.")
        return float(value)

    def draws(self, name: str, value: object) -> Draws:
        """A number, or a read-only array of draws."""
        if not (isinstance(value, list | tuple) or np.ndim(value)):  # type: ignore[arg-type]
            return self.number(name, value[()] if isinstance(value, np.ndarray) else value)
        array = self.array(name, value)
        array.flags.writeable = False
        return array

    def array(self, name: str, values: object) -> Array:
        try:
            array = np.array(values, dtype=float).ravel()
        except OverflowError:
            raise DegbayesError(f"{name} holds too large a number. Each value must be {self.words}.") from None
        except (TypeError, ValueError):
            raise DegbayesError(f"{name} must hold numbers only.") from None
        if not array.size:
            raise DegbayesError(f"{name} is empty. Give it at least one number.")
        if not (inside := self.holds(array)).all():
            raise DegbayesError(f"{name} holds {array[~inside][0]:g}, but each value must be {self.words}.")
        return array


REAL = Domain("a finite number")
POSITIVE = Domain("a number above 0", 0)
POSITIVE_OR_INFINITE = Domain("a number above 0", 0, takes_high=True)
NOT_NEGATIVE = Domain("a number, 0 or more", 0, takes_low=True)
SHARE = Domain("a number from 0 to 1", 0, 1, takes_low=True, takes_high=True)
CORRELATION = Domain("a number between −1 and 1", -1, 1)
CHANCE = Domain("a number between 0 and 1, such as 0.9", 0, 1)


def choice(name: str, value: object, known: Iterable[str]) -> str:
    words = list(known)
    if not isinstance(value, str) or value not in words:
        raise DegbayesError(f"{name} is {value!r}, which is not known. {suggest(value, words)}")
    return value


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DegbayesError(f"{name} is {value!r}, but it must be true or false.")
    return bool(value)


def whole(name: str, value: object, least: int, most: int) -> int:
    domain = Domain(f"a whole number from {least:,} to {most:,}", least, most, takes_low=True, takes_high=True)
    if domain.number(name, value) % 1:
        raise DegbayesError(f"{name} is {value}, but it must be {domain.words}.")
    return int(value)  # type: ignore[call-overload]


def seed_of(value: object) -> int:
    """A seed; none is 0, so that a run repeats unless asked otherwise."""
    return 0 if value is None else whole("seed", value, 0, 2**63)


def times(name: str, values: object, most: int = MOST_TIMES) -> Array:
    array = NOT_NEGATIVE.array(name, values)
    if array.size > most:
        raise DegbayesError(f"{name} holds {array.size:,} times, past the limit of {most:,}. Ask for fewer.")
    return array


def as_instance[T](name: str, value: object, kind: type[T]) -> T:
    """`value` is one already, or a table of its arguments."""
    if isinstance(value, kind):
        return value
    keys = signature(kind).parameters
    if not isinstance(value, Mapping):
        raise DegbayesError(f"{name} is {value!r}. Give a table, with keys such as {', '.join(list(keys)[:3])}.")
    for key in (key for key in value if key not in keys):
        raise DegbayesError(f'{name} has the unknown key "{key}". {suggest(key, keys)}')
    if missing := [key for key, given in keys.items() if given.default is given.empty and key not in value]:
        raise DegbayesError(f"{name} lacks {' and '.join(missing)}. Add {'it' if len(missing) == 1 else 'them'}.")
    return kind(**value)


def by_column[T](name: str, value: object, kind: type[T]) -> dict[str, T]:
    if not (isinstance(value, Mapping) and all(isinstance(column, str) for column in value)):
        raise DegbayesError(f'{name} is {value!r}. Give a table for each column by name, as in {{"load": {{…}}}}.')
    return {column: as_instance(f"{name}.{column}", table, kind) for column, table in value.items()}


def settle(frozen: object, **values: object) -> None:
    """Store checked values on a frozen dataclass while it is being made."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
