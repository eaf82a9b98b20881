"""Which failure modes a model gets from the causes on record, and what is said of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from degbayes.data.readings import Readings
from degbayes.data.signs.shortfalls import far_short
from degbayes.data.steps import Steps
from degbayes.data.tables.table import quoted
from degbayes.display import figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.inference.likelihood import Likelihood
from degbayes.model import parts
from degbayes.model.form import has_uncertain_threshold, is_sum, life_law_of, modes_of
from degbayes.model.model import Model
from degbayes.prognosis.lifetime.mode_shares import OF_WEAR

_MOST_UNASKED, _OTHER, _MOST_NAMED = 6, "other", 8
_OF_A_MODE = 0.2
"""A cause is not the wear if this share of its failures came far short. Of those at random ages, about half do."""
_WEAR = (OF_WEAR, "worn", "worn out", "wearout", "wear out", "wear-out", "degradation", "threshold")


def _unclaimed(model: Model, data: Readings) -> list[str]:
    """The causes that none of the model's modes stands for."""
    claimed = {
        cause.casefold() for name, table in modes_of(model).items() for cause in (name, *table.get("causes", ()))
    }
    return [cause for cause in data.causes if cause.casefold() not in claimed]


def _with_added(model: Model, data: Readings, causes: list[str]) -> tuple[Model, list[str]]:
    """The rarest share one mode, since a failure or two cannot teach a life of its own."""
    modes: dict[str, Any] = dict(modes_of(model))
    room = max(_MOST_UNASKED - len(modes), 1)
    rare = [cause for cause in causes if data.causes[cause] < 2]
    rare = [cause for at, cause in enumerate(causes) if cause in rare or (len(causes) > room and at >= room - 1)]
    if len(rare) < 2 or (len(rare) == len(causes) <= 2 and not modes):
        return replace(model, modes=modes | {cause: {} for cause in causes}), []
    modes |= {cause: {} for cause in causes if cause not in rare}
    name = next((name for name in modes if name.casefold() == _OTHER), _OTHER)
    modes[name] = {**modes.get(name, {}), "causes": [*modes.get(name, {}).get("causes", ()), *rare]}
    return replace(model, modes=modes), [f'The rarest causes were pooled as the mode "{name}": {quoted(rare, 8)}.']


def with_life_modes(model: Model, data: Readings) -> tuple[Model, list[str]]:
    """With a mode for each cause, where there are several and no single life is stated. Then the notes."""
    if model.modes is False or len(causes := _unclaimed(model, data)) < (1 if model.modes else 2):
        return model, []
    if stated := [key for key in parts.SCALES if getattr(model, key) is not None]:
        return model, [f"All causes share one life, since {stated[0]} is stated for it. Remove that to fit each alone."]
    return _with_added(model, data, causes)


def with_modes_beside_wear(model: Model, steps: Steps, threshold: Draws | None) -> tuple[Model, list[str]]:
    """With a mode for each cause that is not the wear itself. Then the notes."""
    data, rows = steps.data, steps.data.failure_rows
    if any(name.casefold() == OF_WEAR for name in modes_of(model)):
        raise DegbayesError(f'The wear is a mode already, so "{OF_WEAR}" cannot name another. Rename or remove it.')
    if model.modes is False or not (causes := _unclaimed(model, data)):
        return model, []
    if model.correlated or not len(steps.row):
        return model, [
            'Every failure was taken as the wear\'s, whatever its cause. process = "weibull" fits each cause.'
        ]
    short = far_short(steps, rows, threshold)
    named = [cause for cause in causes if cause.casefold() in _WEAR]
    # Beside a cause that names the wear, a failure or two cannot show that another is the wear as well.
    judged = [cause for cause in causes if data.causes[cause] > 2 or not named]
    worn = [c for c in causes if c in named or (c in judged and short[data.cause[rows] == c].mean() < _OF_A_MODE)]
    model, notes = _with_added(model, data, [cause for cause in causes if cause not in worn])
    note = (
        f"Failures by {quoted(worn)} were taken as the wear's own. If one is not, give it a table under [model.modes]."
    )
    return model, notes + [note] * bool(worn)


def unexplained_failures(likelihood: Likelihood) -> Array:
    """The rows of those that have no cause on record, and came far short of the threshold."""
    data = likelihood.data
    rows = data.failure_rows[far_short(likelihood.steps, data.failure_rows, likelihood.observations.threshold)]
    return rows[data.cause[rows] == ""]


def mode_warnings(likelihood: Likelihood) -> Iterator[str]:
    model, data = likelihood.model, likelihood.data
    if sum(data.causes.values()) == data.failures > 0:
        recorded = {cause.casefold() for cause in data.causes}
        for name, table in modes_of(model).items():
            if not recorded & {cause.casefold() for cause in (name, *table.get("causes", ()))}:
                yield f'No failure is put down to the mode "{name}". The causes are {quoted([*data.causes], 8)}.'
    if life_law_of(model) or not (model.modes or likelihood.observations.threshold is not None):
        return
    if is_sum(model) and not model.modes:  # One shock can come from anywhere.
        return
    if (has_uncertain_threshold(model) and not model.modes) or not (rows := unexplained_failures(likelihood)).size:
        return
    named = [
        f"{data.units[data.unit[row]]} (row {data.line[row]}, age {figure(data.age[row])})"
        for row in rows[:_MOST_NAMED]
    ]
    more = f" and {len(rows) - len(named):,} more" * (len(rows) > len(named))
    yield (
        f"Some failures ({len(rows):,}) came far short of the threshold: {', '.join(named)}{more}. "
        + (
            "Such failures are fitted as a mode of their own, which no inspection foresees. Look for their cause."
            if model.modes
            else "The wear cannot explain them, so its lives and costs are wrong. Add [model.modes.sudden] to the "
            "study, or leave process to be chosen."
        )
    )
