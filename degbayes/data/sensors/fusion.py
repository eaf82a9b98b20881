"""Readings whose values are a health index of their other columns, and what to tell the user of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from degbayes.data.readings import FAILURE, Readings
from degbayes.data.sensors.health_index import Fused, Fusion, HealthIndex
from degbayes.data.sensors.learning import learn
from degbayes.data.sensors.log import Log
from degbayes.data.tables.table import listed, quoted
from degbayes.display import many
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Array

FOLDS = 5
_EARLY = 0.25  # Of a life, by when its record must start to show what is new.
_FEW_FAILURES = 10


def learnt(data: Readings, signals: Sequence[str], conditions: Sequence[str], places: Mapping[str, int]) -> Readings:
    """With an index that is learnt from these readings."""
    log = log_of(data, signals, conditions)
    with located(data.source):
        index = learn(log, tuple(signals), tuple(conditions))
    constant = [name for name in signals if name not in index.signals]
    once = " once the conditions are taken out," * bool(index.effect.needed.any())
    notes = [f"These signals are constant or empty,{once} and were left out: {quoted(constant)}."] * bool(constant)
    fusion = Fusion(index, True, places, (*notes, *_description(index)), tuple(_doubts(index, log)))
    return _with(data, fusion)


def applied(data: Readings, fusion: Fusion) -> Readings:
    """With an index that was learnt elsewhere, in place of any of their own."""
    if data.fusion and (data.fusion.index is fusion.index or data.fusion.index.plain == fusion.index.plain):
        return data
    index = fusion.index
    if not any(name in data.columns for name in index.signals):
        raise DegbayesError(
            f"{data.source}: the fit's health index is made of {quoted(index.signals, 5)}, but none of those is a "
            "column of numbers here. Name the columns as they were for the fit."
        )
    needed = [name for name, used in zip(index.conditions, index.effect.needed, strict=True) if used]
    if lacking := [name for name in needed if name not in data.columns]:
        raise DegbayesError(
            f"{data.source}: the fit's health index depends on the conditions {quoted(lacking)}, which are missing "
            "or empty here. Add them."
        )
    notes = ("The health index is the one that was learnt for the fit.",)
    return _with(data, Fusion(index, False, fusion.places, notes))


def held_out(data: Readings) -> Readings:
    """With each unit's values by an index that was learnt without its fold of the units, as a backtest needs."""
    if not (data.fusion and data.fusion.learnt and len(data.units) > 1):
        return data
    index, value, indices = data.fusion.index, data.value.copy(), []
    log, failed = log_of(data, index.signals, index.conditions), np.bincount(data.unit, data.event == FAILURE) > 0
    fold = np.argsort(np.lexsort((data.by_name, ~failed))) % FOLDS
    for rows in (fold[data.unit] == at for at in np.unique(fold)):
        if index.failures and not log.failed[~rows].any():
            raise DegbayesError("The health index cannot be learnt without each unit, since only one has failed.")
        with located("Without some of the units"):
            indices.append(without := learn(log.take(~rows), index.signals, index.conditions))
        value[rows] = without.fuse(log_of(data, without.signals, index.conditions).take(rows)).value
    by_unit = {unit: indices[at] for unit, at in zip(data.units, fold, strict=True)}
    fusion = replace(data.fusion, learnt=False, folds=by_unit)
    return replace(data, value=np.where(np.isnan(data.value), np.nan, value), fusion=fusion)


def as_known_then(data: Readings) -> Readings:
    """For pieces of one unit's record, whose values must not rest on the pattern of wear that showed later."""
    if not data.fusion:
        return data
    index = (data.fusion.folds or {}).get(data.units[0], data.fusion.index)
    if len(index.faults) == 1:
        return data
    value = index.fuse(log_of(data, index.signals, index.conditions)).value
    return replace(data, value=np.where(np.isnan(data.value), np.nan, value))


def log_of(data: Readings, signals: Sequence[str], conditions: Sequence[str]) -> Log:
    """A column that the readings lack is empty."""

    def table(names: Sequence[str]) -> Array:
        cells = [data.columns.get(name, np.full(len(data), np.nan)) for name in names]
        return np.array(cells, dtype=float).reshape(len(names), len(data)).T

    first, last = np.searchsorted(data.life, data.life), np.searchsorted(data.life, data.life, "right") - 1
    start, end = data.age[first], data.age[last]
    progress = (data.age - start) / np.where(end > start, end - start, 1.0)
    early = data.age_known & (start <= _EARLY * end)
    return Log(table(signals), table(conditions), data.life, progress, data.event[last] == FAILURE, early)


def _with(data: Readings, fusion: Fusion) -> Readings:
    index = fusion.index
    log = log_of(data, index.signals, index.conditions)
    fused, has_signals = index.fuse(log), np.isfinite(log.signals).any(axis=1)
    warnings = tuple(_obstacles(data, index, log, fused, has_signals))
    read = np.bincount(data.unit, np.isfinite(fused.value)) > 0
    if not read.any():
        raise DegbayesError(
            f"{data.source}: no row gives a health index. {' '.join(warnings)} Check that the columns are those of the "
            "fit, or fit again with readings like these."
        )
    if (unread := np.flatnonzero(~read & (np.bincount(data.unit, has_signals) > 0))).size:
        names = quoted([data.units[unit] for unit in unread], 5)
        warnings += (f"No row of these units gives a health index, so only their ages count: {names}.",)
    fusion, old = replace(fusion, warnings=(*fusion.warnings, *warnings)), data.fusion
    stale = (*old.notes, *old.warnings) if old else ()
    return replace(
        data,
        value=fused.value,
        fusion=fusion,
        notes=(*(note for note in data.notes if note not in stale), *fusion.notes),
        warnings=fusion.warnings,
        unexplained=(),
        suspects=None,
        spacing=0.0,
    )


def _description(index: HealthIndex) -> Iterator[str]:
    effect, counts = index.effect, index.faults.count
    forms = [f"a level for each of {effect.regimes} regimes"] * (effect.regimes > 1)
    forms += [f"a polynomial of degree {effect.powers.sum(axis=1).max()}"] if len(effect.powers) else []
    if forms:
        yield f"The conditions' effect was taken out of each signal, by {' and '.join(forms)}."
    elif index.conditions:
        yield "The conditions show no effect on the signals, so they were ignored."
    if len(counts) > 1:
        yield (
            f"The signals show {len(counts)} patterns of wear, in {' and '.join(map(str, counts))} lives. They may be "
            "different faults. Each unit's signals are weighed for the pattern that its record suggests."
        )


def _doubts(index: HealthIndex, log: Log) -> Iterator[str]:
    if not index.failures:
        yield (
            "No failure is recorded, so the health index is 1 where the most worn third of the units stand now, which "
            'is not where they fail. If each last row is a failure, set ends = "failure". To judge units in service, '
            "use a fit to units that failed."
        )
    elif index.failures < _FEW_FAILURES:
        yield (
            f"The health index rests on only {many(index.failures, 'failure')}. It is fitted to "
            "them, so other units will fail at more varied levels of it."
        )
    if not log.from_new.any():
        yield (
            "No unit is known to have been read when new, so the health index is 0 at a typical first reading. If each "
            "was new at its first row, set starts_new = true under [data]."
        )


def _obstacles(data: Readings, index: HealthIndex, log: Log, fused: Fused, has_signals: Array) -> Iterator[str]:
    def names(cells: Array) -> str:
        return quoted([name for name, marked in zip(index.signals, cells.any(axis=0), strict=True) if marked], 8)

    def rows(marked: Array) -> str:
        return f"{listed(data.line[marked])} of {data.source}"

    absent = np.isnan(log.signals).all(axis=0)
    empty = np.isnan(log.signals) & ~absent & has_signals[:, None]
    if absent.any():
        yield f"These signals are missing, so the others were weighed anew: {names(absent[None])}."
    troubles = {"have empty cells": empty, "are stuck at one value": fused.stuck}
    for trouble, cells in (troubles | {"lie far outside all that the index has seen": fused.wild}).items():
        if cells.any():
            where = rows(cells.any(axis=1))
            yield f"Some signals {trouble} ({names(cells)}), so the others were weighed anew in {where}."
    if (unseen := fused.unseen & has_signals).any():
        yield f"Rows whose conditions are empty, or unlike those that the index knows, were left out: {rows(unseen)}."
    if (weak := np.isnan(fused.value) & has_signals & ~unseen).any():
        yield f"Rows with too few useful signals were left out: {rows(weak)}."
    used = np.isfinite(fused.value)
    doubt = np.bincount(data.unit, np.where(used, fused.doubt, 0)) / np.maximum(np.bincount(data.unit, used), 1)
    if doubt.max() > 1.1:
        yield (
            f"With fewer signals, the health index is up to {doubt.max():.1f} times as uncertain, in "
            f"{np.sum(doubt > 1.1):,} of the units of {data.source}. Their intervals do not allow for that, and are "
            "too narrow."
        )
