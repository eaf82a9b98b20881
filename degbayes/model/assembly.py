"""A model's parameters by path, and the system that values of them make."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from degbayes.errors import DegbayesError, located
from degbayes.estimate import Draws
from degbayes.model import keys
from degbayes.model import parts as sources
from degbayes.model.form import is_sum, jump_levels, keys_of, life_law_of, mode_tables, modes_of, origin_guessed, tables
from degbayes.numerics.draws import sobol, unchecked
from degbayes.system.compound.sums import Sum
from degbayes.system.effects import EFFECTS, Effect
from degbayes.system.effects.stress import ColumnEffect, Stress
from degbayes.system.effects.threshold import mean_and_shift
from degbayes.system.lives import LIFE_LAWS, Modes
from degbayes.system.prior import Prior
from degbayes.system.processes import Process
from degbayes.system.system import Basis, System

if TYPE_CHECKING:
    from degbayes.model.model import Model


def modes_at(model: "Model", values: Mapping[str, Any]) -> Modes:
    laws = {}
    for name, (prefix, table) in zip(modes_of(model), mode_tables(model).items(), strict=True):
        with located(prefix[:-1]):
            laws[name] = LIFE_LAWS[table["process"]](**{key: values[prefix + key] for key in sources.spelling(table)})
    causes = {name: tuple(table["causes"]) for name, table in modes_of(model).items() if "causes" in table}
    return Modes(laws=laws, causes=causes, jumps_to=jump_levels(model))  # type: ignore[call-arg]


def effects_at(model: "Model", values: Mapping[str, Any]) -> list[Effect]:
    """Those that are switched on, each with these values of its parameters."""
    given = keys_of(model)
    return [effect.of(given, values) for effect in EFFECTS.values() if effect.is_on(given)]


def stresses_at(model: "Model", values: Mapping[str, Any]) -> dict[str, Stress]:
    """By column, with those of any added `SpeedEffect`."""
    given = keys_of(model)
    effects = (
        kind.of(given, values) for kind in EFFECTS.values() if issubclass(kind, ColumnEffect) and kind.is_on(given)
    )
    return {column: stress for effect in effects for column, stress in effect.by_column.items()}


def parameters(model: "Model", defaults: bool = True) -> dict[str, Any]:
    """Each parameter in play, by path: a number, a prior, or None for a default prior.

    With `defaults`, None is left only where the default needs data.
    """
    given = keys_of(model)
    settings = {
        prefix + name: value
        for prefix, table in (tables(model) | mode_tables(model)).items()
        for name, value in sources.parameters(table).items()
    }
    for effect in EFFECTS.values():
        settings |= effect.settings(given) if effect.is_on(given) else {}
    switched = (path for path, value in settings.items() if value is True)
    return settings | {path: keys.parameter_of(path).default if defaults else None for path in switched}


def placeholders(model: "Model", origin: float) -> dict[str, float]:
    """The known values, and for the rest any number that keeps their effects on."""
    others = {"origin": origin, "reset": origin, "factor_sd": 0.001, "min": 0.0, "max": 1e300}
    settings = ({"origin": None} | parameters(model)).items()
    settings = {path: x for path, x in settings if path != "threshold"}.items()  # No number would suit every origin.
    return {path: x if isinstance(x, float) else others.get(path.rpartition(".")[2], 0.9) for path, x in settings}


def template(model: "Model", falling: bool, origin: float) -> System:
    """A system that has the model's effects."""
    return assembled(
        model, placeholders(model, origin), None, False, Basis(falling, origin_guessed=origin_guessed(model))
    )


def require_priors(settings: Mapping[str, float | Prior | None]) -> dict[str, Prior]:
    """Those of the parameters that are not known."""
    if unknown := [path for path, value in settings.items() if value is None]:
        raise DegbayesError(
            f"There are no readings to learn {' and '.join(unknown)} from. Give a data file, or state "
            f"{unknown[0]} under [model] as a number or as {{ low = …, high = … }}."
        )
    return {path: value for path, value in settings.items() if isinstance(value, Prior)}


def prior_draws(settings: Mapping[str, Any], size: int, seed: int) -> dict[str, Draws]:
    priors = require_priors(settings)
    points = zip(priors.items(), sobol(size, len(priors), seed).T, strict=True)
    drawn = {path: prior.quantiles(keys.parameter_of(path).family, chances) for (path, prior), chances in points}
    return dict(settings) | drawn


def process_of(model: "Model", values: Mapping[str, Any]) -> Process:
    if model.modes and life_law_of(model):
        return modes_at(model, values)
    parts = []
    for prefix, table in tables(model).items():
        with located(prefix[:-1]) if prefix else nullcontext():
            of_part = {name: values[prefix + name] for name in sources.parameters(table)}
            parts.append(sources.made(table, of_part, model.reference_time or 1.0))
    if is_sum(model) or not isinstance(process := parts[0].source, Process):
        return Sum(*parts)
    return unchecked(process, accelerates="time") if model.accelerates == "time" else process


def assembled(
    model: "Model", values: Mapping[str, Any], threshold: float | None, hidden_failures: bool, basis: Basis, **more: Any
) -> System:
    """The system in which each parameter's path takes its value or its draws."""
    for effect in effects_at(model, values):
        more |= effect.system_arguments()
    more["stress"] = stresses_at(model, values)
    if life_law_of(model):
        more.pop("origin")
    elif model.modes:
        more["modes"] = modes_at(model, values)
    if "threshold" in values:
        threshold, more["threshold_shift"] = mean_and_shift(values, threshold)
    system = System(process_of(model, values), threshold, hidden_failures=hidden_failures, basis=basis, **more)
    repair = system.repair
    if repair.factor_law == "normal" and np.any(repair.factor < 3 * repair.factor_sd):
        cut = "A normal repair factor can be negative. It is cut at 0, which stops the wear: prefer a lognormal one."
        return replace(system, basis=replace(basis, warnings=(*basis.warnings, cut)))
    return system
