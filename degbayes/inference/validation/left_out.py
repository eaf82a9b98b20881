"""Columns that the model leaves out, though they explain which units wear fast."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from degbayes.estimate import Array
from degbayes.inference.posterior import Posterior
from degbayes.model.fit import Fit
from degbayes.model.form import graph_only, is_sum, stress_columns

_FEWEST_UNITS, _MOST_NAMED = 6, 3
_LEAST_SHARE = 0.5  # Of the variance of the speeds' ranks.
_FALSE_ALARM = 0.002  # For all the columns together.


def left_out_warnings(posterior: Posterior, fit: Fit) -> Iterator[str]:
    """Ranks are compared, so that neither the stress law nor one wild unit decides."""
    model, data = posterior.model, posterior.likelihood.data
    if not (data.columns or data.traits) or fit.own_speeds or graph_only(model):
        return
    if len(speeds := _speeds(posterior, fit)) < _FEWEST_UNITS:
        return
    units, groups = data.unit_table().iloc[speeds.index].replace("", np.nan), list(model.groups or ())
    used = {"unit", model.origin, posterior.threshold, *stress_columns(model), *groups}
    columns = [name for name in units if name not in used and not any(_decides(units[g], units[name]) for g in groups)]
    found = []
    for name in columns:
        known = units[name].notna().to_numpy()
        values, ranks = units[name][known], speeds[known].rank().to_numpy()
        if len(values) < _FEWEST_UNITS or values.nunique() < 2 or not np.ptp(ranks):
            continue
        chance = _FALSE_ALARM / (2 * len(columns))
        if values.dtype.kind == "f" and (share := _by_order(values, ranks, chance)):
            remedy = f'If it drives the wear, state it under [model.stress."{name}"], with its value in service as use'
            found.append((share, name, f'{remedy}. If it is only a label, state [model.groups."{name}"].'))
        elif share := _by_value(values, ranks, chance):
            found.append((share, name, f'State [model.groups."{name}"], or fit each kind of unit apart.'))
    for share, name, remedy in sorted(found, reverse=True)[:_MOST_NAMED]:
        yield (
            f'The column "{name}" is left out of the model, but explains {share:.0%} of how the units rank in speed. '
            f'Unlike units were pooled, so a new unit\'s life holds for no one value of "{name}", and may be far off. '
            f"{remedy}"
        )


def _speeds(posterior: Posterior, fit: Fit) -> pd.Series:
    """By unit: its gain over its time on the fitted clock, which allows for the shape and the stated stresses."""
    likelihood = posterior.likelihood
    history = likelihood.observations.readings
    if not (counted := history.steps.counted).size:
        return pd.Series()
    steps = history.steps.take(counted)
    gain, clock = steps.gain, steps.wait
    if not is_sum(posterior.model):
        values = {path: np.median(x) for path, x in posterior.space.pooled(fit.tree["posterior"].dataset).items()}
        with np.errstate(all="ignore"):
            scale, clock = likelihood.scale_at(values, np), likelihood.clock(values, history.drivers[counted].T, np)
            gain = scale.forward(steps.level, np) - scale.forward(steps.before, np)
    sums = pd.DataFrame({"gain": gain, "clock": clock}).groupby(steps.unit).sum()
    return (sums["gain"] / sums["clock"]).dropna()


def _decides(group: pd.Series, column: pd.Series) -> bool:
    """Whether the groups' own speeds already hold all that the column could explain."""
    return bool(column.groupby(group).nunique().max() <= 1)


def _by_order(values: pd.Series, ranks: Array, chance: float) -> float:
    return _if_clear(np.corrcoef(values.rank(), ranks)[0, 1] ** 2, 1, len(ranks), chance)


def _by_value(values: pd.Series, ranks: Array, chance: float) -> float:
    if (count := values.nunique()) > len(ranks) / 2:
        return 0.0
    means = pd.Series(ranks).groupby(values.to_numpy()).transform("mean").to_numpy()
    return _if_clear(means.var() / ranks.var(), count - 1, len(ranks), chance)


def _if_clear(share: float, terms: int, units: int, chance: float) -> float:
    """The share of variance, less what so many terms explain by luck. It is 0 if it is small or fails the F test."""
    freedom, rest = units - 1 - terms, max(1 - share, 1e-12)
    adjusted = 1 - rest * (units - 1) / freedom
    clear = adjusted >= _LEAST_SHARE and fdtrc(terms, freedom, share * freedom / (rest * terms)) < chance
    return float(adjusted) if clear else 0.0
