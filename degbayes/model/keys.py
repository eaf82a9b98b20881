"""The keys of a model: which values each takes, and its prior's law."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from degbayes.checks import NOT_NEGATIVE, POSITIVE, REAL, SHARE, Domain
from degbayes.errors import DegbayesError, located, suggest
from degbayes.system.effects.stress import Stress
from degbayes.system.prior import BOUNDS, Prior

type Setting = float | Prior | bool | None


@dataclass(frozen=True)
class Key:
    domain: Domain
    law: str = "lognormal"
    default: Prior | None = None
    """The prior that `true` switches on, where that needs no readings to scale it."""


PARAMETERS = {
    **dict.fromkeys(
        ("drift", "sigma", "shape", "rate", "eta", "exponent", "weight", "mean", "cv", "max"), Key(POSITIVE)
    ),
    "origin": Key(REAL, "normal"),
    "unit_cv": Key(NOT_NEGATIVE, default=Prior(0.05, 1.5)),
    "measurement_sd": Key(NOT_NEGATIVE),
    "factor": Key(POSITIVE, default=Prior(0.5, 2.0)),
    "factor_sd": Key(NOT_NEGATIVE, default=Prior(0.02, 0.5)),
    "efficiency": Key(SHARE, "beta", Prior(0.05, 0.95)),
    "reset": Key(REAL, "normal"),
    "offset": Key(NOT_NEGATIVE),
    "start": Key(REAL, "normal"),
    "effect": Key(REAL, "normal"),
    "min": Key(NOT_NEGATIVE),
    "zero": Key(SHARE, "beta", Prior(0.05, 0.95)),
}
SIZE = dict.fromkeys(("law", "mean", "cv", "min", "max", "zero", "initial", "generator"))
REPAIR = {**dict.fromkeys(("factor", "factor_sd", "factor_law", "efficiency", "reset")), "shift": SIZE}


def key_of(path: str) -> Key:
    return PARAMETERS[path.rpartition(".")[2]]


def variable(path: str) -> str:
    """A parameter's name in a posterior. A stress column's name may hold a slash, which PyMC and netCDF refuse."""
    return path.replace("/", "∕")


def checked_stresses(tables: Any) -> dict[str, Any]:
    if not isinstance(tables, Mapping) or not all(isinstance(table, Mapping) for table in tables.values()):
        raise DegbayesError("stress needs a table for each column, such as [model.stress.celsius] with law and use.")
    found = {}
    for name, table in tables.items():
        found[name] = {"effect": None} | checked_table(f"stress.{name}", table, dict.fromkeys(("law", "use", "effect")))
        with located(f"stress.{name}"):
            if not {"law", "use"} <= set(table):
                raise DegbayesError("give its law (arrhenius, power or exponential), and use, the stress in service.")
            Stress(table["law"], table["use"])
    return found


def checked(path: str, value: Any) -> Setting:
    """A parameter as a number, a prior, or a switch."""
    key = key_of(path)
    if value is None or value is True:
        return value
    if value is False and path in ("unit_cv", "measurement_sd"):
        return value
    if isinstance(value, Mapping):
        with located(path):
            if set(value) != {"low", "high"}:
                raise DegbayesError("a prior is its 90% interval, written { low = …, high = … }.")
            value = Prior(**value)
    if not isinstance(value, Prior):
        return key.domain.number(path, value)
    BOUNDS[key.law].number(f"The low of the prior of {path}", value.low)
    BOUNDS[key.law].number(f"The high of the prior of {path}", value.high)
    return value


def checked_table(path: str, table: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """A nested table of settings. `known` maps its keys to None, or to the keys of a table within."""
    if is_dataclass(table):
        table = {field.name: getattr(table, field.name) for field in fields(table)}
    if not isinstance(table, Mapping):
        raise DegbayesError(f"{path} must be a table with keys such as {', '.join(known)}.")
    found: dict[str, Any] = {}
    for name, value in table.items():
        inner = f"{path}.{name}"
        if name not in known:
            raise DegbayesError(f'"{inner}" is not a key. {suggest(name, known)}')
        if value is None:
            continue
        if known[name]:
            found[name] = checked_table(inner, value, known[name])
        elif name in ("initial", "generator"):
            found[name] = np.array(value, dtype=object).tolist()
        else:
            found[name] = checked(inner, value) if name in PARAMETERS else value
    return found


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Setting]]:
    """The parameters of a nested table, by path."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif name in PARAMETERS:
            yield prefix + name, value


def filled(table: Mapping[str, Any], values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The same table, with `values` in place of its parameters."""
    return {
        name: filled(value, values, f"{prefix}{name}.")
        if isinstance(value, Mapping)
        else values.get(prefix + name, value)
        for name, value in table.items()
    }
