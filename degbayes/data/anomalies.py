"""Readings that look wrong: likely typos, gross errors, and replacements that nobody recorded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.data.readings import NO_EVENT, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_MOST_QUOTED = 25
_SET_ASIDE = "is probably a gross error and was set aside"
_TYPO = "far from its neighbours. If that is a typo, correct it, or let outliers = true under [model] set it aside."
_BESIDE = 5  # The readings on either side by which a drop is judged to last.


def _sample(size: int) -> Array:
    """Enough rows to find a median by, at no fixed stride, which could fall in step with the units."""
    return np.arange(size) if size < 50_000 else np.random.default_rng(0).integers(size, size=20_000)


def _steps(data: Readings) -> tuple[Array, Array, float]:
    """The rows with a value, the change up to each (NaN at a life's start or after an event), and its robust sd."""
    row = np.flatnonzero(np.isfinite(data.value))
    value, unit = (data.value, data.unit) if len(row) == len(data) else (data.value[row], data.unit[row])
    change = np.full(len(row), np.nan)
    np.subtract(value[1:], value[:-1], out=change[1:])
    change[1:][unit[1:] != unit[:-1]] = np.nan
    after_events = np.searchsorted(row, np.flatnonzero(data.event != NO_EVENT), "right")
    change[after_events[after_events < len(row)]] = np.nan
    known = change[_sample(len(row))]
    known = known[np.isfinite(known)]
    if len(known) < 5:
        return row, change, np.inf
    away = abs(known - np.median(known))
    return row, change, float(1.4826 * np.median(away) or 1.2533 * away.mean() or np.inf)


def find(data: Readings, lenient: bool) -> tuple[list[str], list[int]]:
    """Warnings of likely typos, and the rows that follow a likely replacement.

    `lenient` is for a user who knows of replacements: it also finds those early in a life.
    """
    row, change, sd = _steps(data)
    if not np.isfinite(sd):
        return [], []
    onward_steps = change[~data.repeated[row]]
    if np.isnan(onward_steps := onward_steps[_sample(len(onward_steps))]).all():
        return [], []
    usual = np.nanmedian(onward_steps)
    direction = np.sign(usual or np.nansum(np.sign(change))) or 1.0
    back, onward = sorted(direction * extreme(change) for extreme in (np.fmin.reduce, np.fmax.reduce))
    if back >= -4 * sd and onward <= 20 * sd:
        return [], []
    value, after = data.value[row], np.roll(change, -1)
    # A spike leaves and comes back. At either end of a life, a slipped decimal point shows against all the rest.
    spike = (change * after < 0) & (
        np.fmin(abs(change), abs(after)) > np.fmax(8 * sd + 2 * abs(usual), 3 * abs(change + after))
    )
    low, high = np.quantile(value[_sample(len(row))], [0.1, 0.9])
    alone = np.isnan(change) != np.isnan(after)
    spike |= alone & (np.fmax(abs(change), abs(after)) > 20 * sd) & (abs(value - (low + high) / 2) > 6 * (high - low))
    typos = [f"{data.place(int(at))} reads {data.as_read(at):g}, {_TYPO}" for at in row[spike][:5]] + [
        f"{spike.sum() - 5:,} more readings are far from their neighbours."
    ] * bool(spike.sum() > 5)
    drop = np.where(spike | np.roll(spike, 1), np.nan, -direction * change)
    if not (drop > 4 * sd).any():
        return typos, []
    level, starts = direction * np.where(spike, np.nan, value), np.flatnonzero(np.diff(data.life[row], prepend=-1))
    greatest, resets, last = np.nanmax(np.fmax.reduceat(level, starts) - np.fmin.reduceat(level, starts)), [], 0
    least = 4 * sd * (1 if lenient else 1 + 12 / len(row))  # Few readings can understate the sd by much.
    for at in np.flatnonzero((drop > least) & (drop > greatest / 3)).tolist():
        first = max(starts[np.searchsorted(starts, at, "right") - 1], last)
        # Noise makes drops too, but one reading on either side is then back near the other side's level.
        beside = (level[at - 2] - level[at], level[at - 1] - level[at + 1] if np.isfinite(after[at]) else np.inf)
        lasts = lenient or (at - first >= 3 and not min(beside) < 2 * sd - abs(usual))
        ahead = level[at : min(at + _BESIDE, *starts[starts > at][:1], len(row))]
        fall = np.nanmedian(level[max(first, at - _BESIDE) : at]) - np.nanmedian(ahead)
        lasts = lasts and (lenient or fall + _BESIDE * abs(usual) > drop[at] / 2)
        if lasts and drop[at] > (level[at - 1] - np.nanmin(level[first:at])) / 2:
            resets.append(int(row[last := at]))
    return typos, resets


def refuse_resets(data: Readings) -> None:
    if data.unexplained:
        row = data.unexplained[0]
        raise DegbayesError(
            f"{data.place(row)} goes back to {data.as_read(row):g}, as if it had been replaced. The file has "
            f'{len(data.unexplained):,} such drops. Record each by the event "replace", or set resets = "replace". '
            'If the wear really recovers, set resets = "keep". If the reading is wrong, set outliers = true.'
        )


def without_errors(data: Readings) -> Readings:
    """With the readings that are set aside blanked. Their rows and events stay."""
    if data.suspects is None or data.is_cleaned:
        return data
    value = data.value.copy()
    value[data.suspects.row[data.suspects.set_aside]] = np.nan
    data = replace(data, value=value)
    if not (data.unexplained or data.warnings):
        return data
    typos, resets = find(
        data if data.datum is None else replace(data, value=data.as_read(slice(None)), datum=None), False
    )
    units = set(data.unit[list(data.unexplained)])
    warnings = (*(data.fusion.warnings if data.fusion else ()), *typos)
    return replace(data, warnings=warnings, unexplained=tuple(row for row in resets if data.unit[row] in units))


def error_warnings(data: Readings) -> Iterator[str]:
    """Quotes the suspects, from readings that have not been cleaned."""
    if (suspects := data.suspects) is None:
        return
    doubted = np.flatnonzero(suspects.doubted)
    for row, aside in zip(suspects.row[doubted[:_MOST_QUOTED]], suspects.set_aside[doubted], strict=False):
        verdict = _SET_ASIDE if aside else "may be a gross error, but was kept"
        yield f"{data.place(row)} reads {data.as_read(row):.10g}, which {verdict}. Check it, or measure again."
    if len(doubted) > _MOST_QUOTED:
        lines = ", ".join(map(str, data.line[suspects.row[doubted[_MOST_QUOTED:][:100]]]))
        rest = len(doubted) - _MOST_QUOTED
        yield f"{rest:,} more readings may be gross errors, in rows {lines}{' and others' * (rest > 100)}."


def without_answered(warnings: list[str]) -> list[str]:
    """Without the reader's warnings of typos that were then set aside."""
    answered = {warning.partition(" reads ")[0] for warning in warnings if _SET_ASIDE in warning}
    return [w for w in warnings if not (w.endswith(_TYPO) and w.partition(" reads ")[0] in answered)]
