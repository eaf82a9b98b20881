"""The keys of a model: which values each takes, and its prior's law."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from degbayes.checks import CHANCE, CORRELATION, NOT_NEGATIVE, POSITIVE, REAL, SHARE, choice
from degbayes.errors import DegbayesError, located, suggest
from degbayes.system.effects import EFFECTS
from degbayes.system.effects.stress import ColumnEffect, Stress, with_degrees
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.lives.modes import MOST_MODES
from degbayes.system.parameter import Parameter, Setting
from degbayes.system.prior import Prior
from degbayes.system.trends.base import BENDS

_OF_SOURCES = {
    **dict.fromkeys(("drift", "sigma", "shape", "rate", "eta", "exponent", "weight", "mean", "cv", "max"), Parameter()),
    **{name: Parameter() for law in LIFE_LAWS.values() for name in law.spellings[0]},
    **dict.fromkeys(("offset", "min"), Parameter(NOT_NEGATIVE)),
    "start": Parameter(REAL, "normal"),
    **dict.fromkeys(BENDS, Parameter(REAL, "normal", Prior(-0.6, 0.6))),
    "zero": Parameter(SHARE, "beta", Prior(0.05, 0.95)),
}
"""Those of processes, trends and size laws, by the last word of the path."""

SIZE = dict.fromkeys(("law", "mean", "cv", "min", "max", "zero", "initial", "generator"))
REPAIR = dict.fromkeys(("age_kept", "factor", "factor_sd", "factor_law", "efficiency", "reset", "varies")) | {
    "shift": SIZE
}
MODE = dict.fromkeys(
    ("process", *(name for law in LIFE_LAWS.values() for name in law.spellings[0]), "causes", "jumps_to")
)
STRESS = dict.fromkeys(("law", "use", "effect", "own", "degrees"))
_QUANTILES = {"lognormal": POSITIVE, "normal": REAL, "beta": CHANCE, "correlation": CORRELATION}


def _declared(path: str) -> Parameter | None:
    (first, *_), last = path.split("."), path.rpartition(".")[2]
    for effect in EFFECTS.values():
        if parameter := effect.parameters().get(path) or effect.parameters().get(f"{first}.*.{last}"):
            return parameter
    return _OF_SOURCES.get(last)


def is_parameter(path: str) -> bool:
    return _declared(path) is not None


def parameter_of(path: str) -> Parameter:
    if (parameter := _declared(path)) is None:
        raise KeyError(path)
    return parameter


def checked_effects(tables: Any) -> dict[str, Any]:
    """The tables of effects that have no key of their own in a model. Each one's paths begin with its name."""
    known = {
        name: {path.removeprefix(f"{name}."): None for path in effect.paths().values()}
        for name, effect in EFFECTS.items()
        if name not in ("onset", "wander", "repair", "stress", "groups", "transform", "correlated", "bands")
        and all(path.startswith(f"{name}.") for path in effect.paths().values())
    }
    if not isinstance(tables, Mapping):
        raise DegbayesError("effects needs a table for each effect, such as [model.effects.NAME].")
    for name in tables.keys() - known.keys():
        remedy = suggest(name, known) if known else "It is for effects that are added to the package, and none is."
        raise DegbayesError(f'"effects.{name}" is not an effect. {remedy}')
    for name, table in tables.items():
        if issubclass(EFFECTS[name], ColumnEffect) and not (isinstance(table, Mapping) and "column" in table):
            raise DegbayesError(f"effects.{name} needs the column that drives it. Add column to its table.")
    return {name: checked_table(name, table, known[name]) for name, table in tables.items()}


def checked_all_learnt(name: str, table: Any) -> dict[str, Any] | bool:
    """A switch, or the table of an effect whose parameters are learnt unless they are stated."""
    learnt = dict.fromkeys(EFFECTS[name].paths(), True)
    return (
        table if table is False else learnt | checked_table(name, {} if table is True else table, dict.fromkeys(learnt))
    )


def checked_stresses(tables: Any) -> dict[str, Any]:
    if not isinstance(tables, Mapping) or not all(isinstance(table, Mapping) for table in tables.values()):
        raise DegbayesError("stress needs a table for each column, such as [model.stress.celsius] with law and use.")
    settings: dict[str, Any] = {}
    for name, table in tables.items():
        settings[name] = {"effect": None} | checked_table(f"stress.{name}", with_degrees(name, table), STRESS)
        with located(f"stress.{name}"):
            if not {"law", "use"} <= set(table):
                raise DegbayesError("give its law (arrhenius, power or exponential), and use, the stress in service.")
            Stress(**settings[name] | {"effect": 0.0})
    return settings


def checked_transform(table: Any) -> dict[str, Any] | bool:
    """A switch, or a table. An empty one is the same as true."""
    if isinstance(table, bool):
        return table
    if isinstance(table, Mapping):
        for name in ("offset", "reference"):
            if isinstance(table.get(name), bool | Mapping | Prior):
                raise DegbayesError(
                    f"transform.{name} cannot be learnt, since the likelihood need have no maximum in it. Give a "
                    "number, or write transform = true to have one chosen."
                )
        fixed = {
            name: REAL.number(f"transform.{name}", table[name]) for name in ("offset", "reference") if name in table
        }
        rest = {name: value for name, value in table.items() if name not in fixed}
        return checked_table("transform", rest, dict.fromkeys(("power", "offset", "reference"))) | fixed or True
    raise DegbayesError(f"transform is {table!r}. Give true, false, or a table with power and offset.")


def checked_correlated(table: Any) -> dict[str, Any] | bool:
    """A switch, or a table. An empty one is the same as true."""
    if isinstance(table, bool):
        return table
    stated = dict(table) if isinstance(table, Mapping) else table
    level = stated.pop("threshold", None) if isinstance(stated, dict) else None
    known = dict.fromkeys(EFFECTS["correlated"].paths())
    fixed = {} if level is None else {"threshold": REAL.number("correlated.threshold", level)}
    return checked_table("correlated", stated, known) | fixed or True


def checked_cuts(cuts: Any) -> tuple[float, ...]:
    edges = tuple(CHANCE.array("cuts", cuts).ravel().tolist())
    if (np.diff(edges) <= 0).any():
        raise DegbayesError(f"cuts is {list(edges)}, but each must be above the one before, as in [0.3, 0.7].")
    return edges


def checked_groups(tables: Any) -> dict[str, Any]:
    """A column whose cv is 0 or false is left out, since its groups are all alike."""
    if not isinstance(tables, Mapping) or not all(
        isinstance(name, str) and isinstance(table, Mapping) for name, table in tables.items()
    ):
        raise DegbayesError("groups needs a table for each column, such as [model.groups.site], which may be empty.")
    on = {name: table for name, table in tables.items() if table.get("cv") is not False}
    settings = {name: checked_table(f"groups.{name}", table, {"cv": None}) for name, table in on.items()}
    return {name: table for name, table in settings.items() if table.get("cv") != 0}


def checked_modes(tables: Any) -> dict[str, Any] | bool:
    """A table for each mode, or false for none."""
    if tables is False:
        return tables
    if not isinstance(tables, Mapping) or not all(
        isinstance(name, str) and name.strip() and isinstance(table, Mapping) for name, table in tables.items()
    ):
        raise DegbayesError("modes needs a table for each mode, such as [model.modes.sudden], which may be empty.")
    if len({name.casefold() for name in tables}) < len(tables) or len(tables) > MOST_MODES:
        raise DegbayesError(f"modes takes at most {MOST_MODES} names, which must differ in more than letter case.")
    settings = {name: checked_table(f"modes.{name}", table, MODE) for name, table in tables.items()}
    for name, table in settings.items():
        choice(f"modes.{name}.process", table.get("process", "weibull"), LIFE_LAWS)
        REAL.number(f"modes.{name}.jumps_to", table.get("jumps_to", 0))
        causes = table.get("causes", [])
        if not (isinstance(causes, list | tuple) and all(isinstance(cause, str) for cause in causes)):
            raise DegbayesError(
                f'modes.{name}.causes is {causes!r}. List the causes in quotes, as in ["seal", "leak"].'
            )
    return settings


def checked(path: str, value: Any) -> Setting | str:
    """A parameter as a number, a prior, or a switch."""
    parameter = parameter_of(path)
    if value is None or value is True:
        return value
    if value is False and path in ("origin_sd", "threshold_sd", "outliers", "unit_cv", "measurement_sd"):
        return value
    if isinstance(value, str) and path == "origin":  # It names a column.
        return value
    if hasattr(value, "owner"):  # Whoever made a PyMC distribution has imported PyMC already.
        from degbayes.model.distribution_prior import DistributionPrior

        with located(path):
            return DistributionPrior(value, parameter.family)
    if isinstance(value, Mapping):
        with located(path):
            if set(value) != {"low", "high"}:
                raise DegbayesError("a prior is its 90% interval, written { low = …, high = … }.")
            value = Prior(**value)
    if callable(value) or isinstance(value, tuple):
        raise DegbayesError(
            f"{path} is {value!r}. Give a number, Prior(low, high), or a distribution like pm.HalfNormal.dist(0.5)."
        )
    if not isinstance(value, Prior):
        return parameter.domain.number(path, value)
    _QUANTILES[parameter.family].number(f"The low of the prior of {path}", value.low)
    _QUANTILES[parameter.family].number(f"The high of the prior of {path}", value.high)
    return value


def checked_table(path: str, table: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """A nested table of settings. `known` maps its keys to None, or to the keys of a table within."""
    if is_dataclass(table):
        table = {field.name: getattr(table, field.name) for field in fields(table)}
    if not isinstance(table, Mapping):
        raise DegbayesError(f"{path} must be a table with keys such as {', '.join(known)}.")
    settings: dict[str, Any] = {}
    for name, value in table.items():
        inner = f"{path}.{name}"
        if name not in known:
            raise DegbayesError(f'"{inner}" is not a key. {suggest(name, known)}')
        if value is None:
            continue
        if known[name]:
            settings[name] = checked_table(inner, value, known[name])
        elif name in ("initial", "generator"):
            settings[name] = np.array(value, dtype=object).tolist()
        else:
            settings[name] = checked(inner, value) if is_parameter(inner) else value
    return settings


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Setting]]:
    """The parameters of a nested table, by path."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        elif is_parameter(prefix + name):
            yield prefix + name, value
