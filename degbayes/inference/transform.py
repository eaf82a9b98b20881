"""What a fit decides for a transform, what it refuses, and how the power rescales the other parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from degbayes.data.readings import Readings
from degbayes.estimate import Draws
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.model.model import Model


def with_fixed_scale(model: Model, data: Readings, origin: float, threshold: Draws | None) -> tuple[Model, list[str]]:
    """With an offset, and with a reference level if the origin is not known. It comes with notes that say so."""
    if not model.transform:
        return model, []
    notes, table = [], {} if model.transform is True else dict(model.transform)
    # Readings that are counted from each unit's own origin are put back on top of a typical one.
    offset = 0.0 if data.datum is None else float(np.median(data.datum))
    if model.transform is True:
        levels = np.hstack([data.value[np.isfinite(data.value)], origin, origin if threshold is None else threshold])
        lowest, span = float(levels.min()), float(np.ptp(levels))
        if lowest + offset <= 0.005 * span and span:
            offset = round(0.03 * span - lowest, 3 - int(np.floor(np.log10(span))))
            notes.append(
                f"The levels reach {lowest:g}, too low for a power of the level itself, so the transform's offset is "
                f"fixed at {offset:g}. State offset under [model.transform] to choose another."
            )
    if offset or not table:
        table.setdefault("offset", offset)
    if not isinstance(model.origin, float | str) and "reference" not in table:
        table["reference"] = origin
        notes.append(f"The origin is not known, so drift and sigma describe the wear at the level {origin:g}.")
    return replace(model, transform=table), notes


def transform_notes(likelihood: Likelihood) -> list[str]:
    if not (likelihood.template.linearises_gauge and likelihood.free):
        return []
    return [
        "Under a transform, the quick likelihood linearises the gauge's error, which is an approximation. "
        'method = "nuts" samples the exact model.'
    ]


def log_stretches(likelihood: Likelihood, values: Values, xp: Any) -> tuple[Any, Any]:
    """By how much the transform multiplies a typical gain, and a typical gain's scatter."""
    scale, levels = likelihood.scale_at(values, xp), likelihood.typical_levels
    log_slopes = [scale.log_slope(level, xp) for level in levels]
    scatter = sum(log_slopes) / len(levels)
    if (span := levels[-1] - levels[0]) <= 0:
        return scatter, scatter
    chord = (scale.forward(levels[-1], xp) - scale.forward(levels[0], xp)) / span
    return xp.log(xp.maximum(chord, 1e-100)), scatter
