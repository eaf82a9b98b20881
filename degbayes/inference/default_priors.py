"""Weak priors, scaled to the data."""

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE
from degbayes.data.signs.shortfalls import far_short
from degbayes.estimate import Array
from degbayes.inference.likelihood import Likelihood
from degbayes.model.assembly import effects_at, placeholders
from degbayes.model.form import keys_of, mode_tables, tables
from degbayes.model.keys import parameter_of
from degbayes.model.model import Model
from degbayes.prognosis.likelihood.failure_times import earliest_ends, entries
from degbayes.prognosis.likelihood.history import STRESSES, WAIT
from degbayes.system.lives import LIFE_LAWS, LifeLaw
from degbayes.system.lives.modes import UNKNOWN, prefix_of
from degbayes.system.parameter import WEAK, Scales, no_default
from degbayes.system.prior import Prior, around
from degbayes.system.processes import PROCESSES
from degbayes.system.system import System
from degbayes.system.trends import TRENDS


def scales_of(likelihood: Likelihood) -> Scales:
    steps, failures = likelihood.steps, likelihood.observations.failure_times.steps
    gain, drivers, _ = likelihood.observations.pooled
    covariates = {
        f"stress.{name}.effect": drivers[:, STRESSES + at] for at, name in enumerate(likelihood.template.stress)
    }
    levels = steps.direction * np.concatenate([steps.level, failures.level, failures.before])
    extent = (levels, likelihood.oldest, likelihood.template.resolution)
    return Scales(steps, gain, drivers[:, WAIT], covariates, *extent, _typical_failures(likelihood))


def lives_of(system: System) -> dict[str, LifeLaw]:
    """Its single life laws, by the prefix of their paths."""
    if modes := system.failure_modes:
        return {prefix_of(name): law for name, law in modes.laws.items()}
    return {"": system.unforeseen} if system.unforeseen else {}


def _typical_failures(likelihood: Likelihood) -> dict[str, tuple[float, float]]:
    """A mode that no failure is put down to takes those with no cause, or among readings those that came far short."""
    observations, system, data = likelihood.observations, likelihood.template, likelihood.data
    if system.modes:
        row = observations.last_rows
        time, entry = data.age[row], data.entry[row]
    else:
        failures = observations.failure_times
        row, entry = failures.steps.row, entries(failures)
        time = (earliest_ends(failures, observations.kinds) + failures.steps.wait) / 2
    failed = np.isin(data.event[row], (FAILURE, FAILED_AND_MENDED)) & (time > 0)
    cause = modes.index_of(data.cause[row]) if (modes := system.failure_modes) else np.full(len(row), UNKNOWN)
    unnamed = failed & (cause == UNKNOWN)
    if system.modes:
        unnamed[unnamed] = far_short(likelihood.steps, row[unnamed], observations.threshold)
    own = ((prefix, failed & (cause == at)) for at, prefix in enumerate(lives_of(system)))
    return {
        prefix: _typical_failure(time, entry, data.count[row], its if its.any() else unnamed) for prefix, its in own
    }


def _typical_failure(time: Array, entry: Array, count: Array, failed: Array) -> tuple[float, float]:
    """The share comes from the Nelson–Aalen estimate, with inexact failures at their middles."""
    if not failed.any():
        return float(time.max(initial=0)) or 1.0, 1 / (2 + float(count.sum()))
    typical = float(np.quantile(time[failed], 0.5, weights=count[failed], method="inverted_cdf"))
    early = failed & (time <= typical)

    def before(ages: Array) -> Array:
        return np.append(0, np.cumsum(count[np.argsort(ages)]))[np.searchsorted(np.sort(ages), time[early])]

    hazard = np.sum(count[early] / np.maximum(before(entry) - before(time), count[early]))
    return typical, float(np.clip(-np.expm1(-hazard), 1e-12, 0.9))


def default_prior(path: str, model: Model, scales: Scales) -> Prior:
    if fixed := parameter_of(path).default:
        return fixed
    for effect in effects_at(model, placeholders(model, 0.0)):
        if path in effect.settings(keys_of(model)):
            return effect.default_prior(path, scales)
    if (prefix := path[: path.rfind(".") + 1]) in scales.failures:
        law = LIFE_LAWS[(tables(model) | mode_tables(model))[prefix]["process"]]
        return law.default_prior(path.removeprefix(prefix), scales.failures[prefix][0])
    prefix, table = next((prefix, table) for prefix, table in tables(model).items() if path.startswith(prefix))
    name, trend = path.removeprefix(prefix), TRENDS[table.get("trend", "linear")]
    if name in trend.parameters:
        return trend.default_prior(name, scales.oldest)
    if name == "size.cv":
        return around(0.5, 0.9)
    process = PROCESSES.get(table["process"])
    if name in ("start", "weight", "offset") or not (process or table["process"] == "shocks"):
        raise no_default(path)
    of_drift, of_sigma = process.powers(name) if process else (0.0, 1.0)
    sigma = scales.scatter(path, needs_scatter=bool(of_sigma))
    drift = max(scales.rate, sigma / np.sqrt(scales.wait.sum()))
    if not process:  # As if the shocks made all the scatter and half the mean.
        return around(sigma**2 / drift if name == "size.mean" else drift**2 / (2 * sigma**2), WEAK)
    sigma *= 0.5 if model.measurement_sd or model.parts else 1
    return around(drift**of_drift * sigma**of_sigma, WEAK * np.hypot(of_drift, of_sigma))
