"""The gains of exact readings under shocks, alone or on top of drift, gamma or Wiener wear."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from degbayes.estimate import Array
from degbayes.inference.graph.variables import double, observe
from degbayes.numerics.draws import unchecked
from degbayes.system.compound.shock_gains import MOST_SHOCKS, SAME, Form, Moments, step_law, with_shocks, without_shocks
from degbayes.system.compound.sums import Part, Sum
from degbayes.system.processes import Process
from degbayes.system.processes.hitting import TINY


def observe_shock_gains(
    name: str, template: Sum, values: Mapping[str, Any], *, age: Any, wait: Any, gain: Any, dims: Any, speed: Any = 1.0
) -> TensorVariable:
    """Add the observed gains to the model in context. `values` replaces the template's numbers, by their paths."""
    form, moments = step_law(sum_at(template, values), double(age), double(wait), speed, pt)
    return observe(name, "CompoundPoisson", _ShockGain(form, SAME * np.abs(gain).max()), [*moments], gain, dims)


def sum_at(template: Sum, values: Mapping[str, Any]) -> Sum:
    summed = any(path.startswith("parts.") for path in values)
    parts = {
        index: _filled(part, _under(f"parts.{index}." if summed else "", values))
        for index, part in template.by_index.items()
    }
    return unchecked(template, by_index=parts)


def _under(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {path.removeprefix(prefix): value for path, value in values.items() if path.startswith(prefix)}


def _filled(part: Part, values: dict[str, Any]) -> Part:
    def fill(tree: Any, given: dict[str, Any], **children: Any) -> Any:
        return unchecked(tree, **{key: given[key] for key in given.keys() & vars(tree).keys()} | children)

    source = part.source
    if not isinstance(source, Process):
        values["size"] = fill(vars(source)["size"], _under("size.", values))
    elif any(values.keys() >= set(names) for names in source.spellings):
        values["drift"], values["sigma"] = source.drift_and_sigma(values)
    return fill(part, values, source=fill(source, values))


@dataclass(frozen=True)
class _ShockGain:
    form: Form
    slack: float

    def logp(self, gain: Any, *parameters: Any) -> Any:
        gain, *columns = pt.broadcast_arrays(gain, *parameters)
        moments = Moments(*columns)
        none, atom = without_shocks(self.form, moments, gain, self.slack, pt)
        # The terms peak between the expected count and the count that explains the gain, then fall as Poisson's do.
        explains = (gain - moments.mean + pt.sqrt(moments.variance + TINY)) / moments.size
        most = pt.maximum(explains, moments.expected) + 5 * pt.sqrt(moments.expected + TINY) + 3
        most = pt.where(atom | pt.isnan(most), 1, pt.minimum(most, MOST_SHOCKS - 1)).astype("int64")
        # Each step takes only the terms that it needs.
        step = pt.repeat(pt.arange(gain.shape[0]), most)
        before = pt.arange(step.shape[0]) - (most.cumsum() - most)[step]
        chosen = Moments(*(column[step] for column in columns))
        terms = with_shocks(self.form, chosen, double(before + 1), gain[step], self.slack, pt)
        table = pt.full((gain.shape[0], most.max()), np.float64(-np.inf))[step, before].set(terms)
        peak = pt.maximum(table.max(axis=1), none)
        shift = pt.where(peak > -np.inf, peak, 0.0)
        total = pt.exp(none - shift) + pt.exp(table - shift[:, None]).sum(axis=1)
        return pt.where(atom, none, peak + pt.log(pt.where(peak > -np.inf, total, 1.0)))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Any) -> Array:
        mean, variance, expected, size, size_shape = (np.broadcast_to(x, shape) for x in parameters)
        count = rng.poisson(np.minimum(expected, 1e18))
        damage = count * size if self.form.fixed_size else rng.gamma(count * size_shape, size / size_shape)
        if not self.form.monotone:
            return damage + rng.normal(mean, np.sqrt(variance))
        return damage + np.where(variance > 0, rng.gamma(mean**2 / variance, variance / mean), mean)
