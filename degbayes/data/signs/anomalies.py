"""Readings that look wrong: likely typos, gross errors, and replacements that nobody recorded."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.data.grades import DECLARE
from degbayes.data.readings import NO_EVENT, Readings
from degbayes.data.signs.screening import Screen
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_MOST_QUOTED = 25
_FEWEST_GRADED_STEPS = 30
_SET_ASIDE = "is probably a gross error and was set aside"
_OR_OUTLIERS = ", or let outliers = true under [model] set it aside."
_TYPO = f"far from its neighbours. If that is a typo, correct it{_OR_OUTLIERS}"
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
    direction = 1.0 if data.fusion else np.sign(usual or np.nansum(np.sign(change))) or 1.0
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
    if (spike & np.isnan(after)).any() and (screen := Screen.of_fleet(Steps.of(data, None, 1.0))):
        spike &= ~screen.sudden_ends
    drop, resets = np.where(spike | np.roll(spike, 1), np.nan, -direction * change), list[int]()
    if (drop > 4 * sd).any():
        level = direction * np.where(spike, np.nan, value)
        resets, glitches = _large_drops(level, drop, data.life[row], sd, abs(usual), lenient)
        spike[glitches] = True
    typos = [f"{data.place(int(at))} reads {data.as_read(at):g}, {_TYPO}" for at in row[spike][:5]]
    typos += [f"{spike.sum() - 5:,} more readings are far from their neighbours."] * bool(spike.sum() > 5)
    return typos, row[resets].tolist()


def _large_drops(
    level: Array, drop: Array, life: Array, sd: float, usual: float, lenient: bool
) -> tuple[list[int], list[int]]:
    """The readings that follow a replacement, and those of glitches. `usual` and `sd` describe the steps of `level`."""
    edges = np.append(np.flatnonzero(np.diff(life, prepend=-1)), len(level))
    greatest = np.nanmax(np.fmax.reduceat(level, edges[:-1]) - np.fmin.reduceat(level, edges[:-1]))
    least = 4 * sd * (1 if lenient else 1 + 12 / len(level))  # Few readings can understate the sd by much.
    new, resets, glitches = np.nanquantile(level[_sample(len(level))], 0.1), [0], list[int]()
    for at in np.flatnonzero((drop > least) & (drop > greatest / 3)).tolist():
        start, end = edges[np.searchsorted(edges, at, "right") - 1 :][:2]
        before, after = level[max(start, resets[-1]) : at], level[at:end]
        if drop[at] <= (before[-1] - np.nanmin(before)) / 2:
            continue
        plain = sd < 2 * usual or (len(before) < 3 and drop[at] > 8 * sd)  # Noise can hardly have made it.
        if glitch := _glitch(before, after, sd, usual):
            glitches += [at + k for k in glitch]
        elif (lenient and plain) or _lasts(before, after, new, sd, usual):
            resets.append(at)
    return resets[1:], glitches


def _glitch(before: Array, after: Array, sd: float, usual: float) -> range:
    """The readings, counted from a drop, in which the level leapt away and then back to where it had been."""
    leap, margin = max((before[-1] - after[0]) / 2, 8 * sd + 2 * usual), 4 * sd + 2 * usual
    for at in np.flatnonzero(np.diff(before) > leap)[-1:]:
        # A unit that broke suddenly and was replaced comes back as new.
        if after[0] > max(before[at] - margin, before[0] + margin):
            return range(at + 1 - len(before), 0)
    for at in np.flatnonzero(np.diff(after[: 2 * _BESIDE + 1]) > leap)[:1]:
        if abs(after[at + 1] - before[-1] - (at + 2) * usual) < margin:
            return range(at + 1)
    return range(0)


def _lasts(before: Array, after: Array, new: float, sd: float, usual: float) -> bool:
    """Noise makes drops too, but the readings beside them agree with each other, or show no wear to be undone."""
    if len(before) < 3 or (np.append(before[-2] - after[0], before[-1] - after[1:2]) < 2 * sd - usual).any():
        return False
    worn, then = np.nanmedian(before[-_BESIDE:]), np.nanmedian(after[:_BESIDE])
    if len(after) < 3 and worn - then < 8 * sd:
        then = max(then, new)
    return bool(worn - then + _BESIDE * usual > max((before[-1] - after[0]) / 2, 3 * sd))


def refuse_resets(data: Readings, threshold: float | None = None) -> None:
    """A drop that leaves a unit past the `threshold`, or that takes it nearer, was no replacement.

    Where it leaves the unit is judged by the next few readings, since a noisy signal may only dip.
    """
    rows = np.array(data.unexplained, dtype=int)
    if rows.size and threshold is not None:
        read = np.flatnonzero(np.isfinite(data.value))
        at = np.searchsorted(read, rows)
        beside = (own[data.life[own] == data.life[own[0]]] for own in (read[k : k + _BESIDE] for k in at))
        before, after = data.value[read[at - 1]], np.array([np.median(data.value[own]) for own in beside])
        rows = rows[(threshold - after) * (before - after) > 0]
    if rows.size:
        likelier = "".join(f"{warning} " for warning in like_grades(data))
        raise DegbayesError(
            f"{likelier}{data.place(rows[0])} goes back to {data.as_read(rows[0]):g}, as if it had been replaced. "
            f'The file has {rows.size:,} such drops. Record each by the event "replace", or set resets = "replace". '
            'If the wear really recovers, set resets = "keep". If the reading is wrong, set outliers = true.'
        )


def like_grades(data: Readings) -> list[str]:
    """A warning, if the readings are a few small whole numbers that mostly stay as they were."""
    read = np.flatnonzero(np.isfinite(data.value))
    values = data.as_read(read).round(9)
    levels, steps = np.unique(values), np.diff(values)[np.diff(data.life[read]) == 0]
    few_levels = not data.grades and np.isin(levels, range(11)).all()
    if len(steps) < _FEWEST_GRADED_STEPS or not few_levels or not 0.6 < np.mean(steps == 0) < 1:
        return []
    falls = (steps < 0).sum() > (steps > 0).sum()
    remedy = DECLARE.format(list(range(int(levels[0]), int(levels[-1]) + 1))[:: -1 if falls else 1])
    return [f"The readings look like condition grades, but were taken as measurements. If they are grades, {remedy}"]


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
    warnings = (*(data.fusion.warnings if data.fusion else ()), *like_grades(data), *typos)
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
    """Without the reader's warnings of typos that were then set aside, or its advice to do what has been done."""
    answered = {warning.partition(" reads ")[0] for warning in warnings if _SET_ASIDE in warning}
    left = [w for w in warnings if not (w.endswith(_TYPO) and w.partition(" reads ")[0] in answered)]
    return [warning.replace(_OR_OUTLIERS, ".") for warning in left] if answered else left
