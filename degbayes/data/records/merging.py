"""A table of readings and one of failure times, as one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, LIFE_COLUMNS, RETIRED, RUNNING, Failures, Readings
from degbayes.data.records.wear import refuse_rows_after_retirement
from degbayes.errors import DegbayesError


def beside(readings: Readings, failures: Readings | None) -> Readings:
    if failures is None:
        return readings
    if isinstance(readings, Failures) or not isinstance(failures, Failures):
        raise DegbayesError(
            "Beside each other, file must hold readings, and failures must hold failure times. Check both."
        )
    data = _merged(readings, failures)
    refuse_rows_after_retirement(data)
    return data


def _merged(readings: Readings, failures: Failures) -> Readings:
    """One table. A unit that is in both takes its failure times as events of its own history."""
    units = tuple(dict.fromkeys((*readings.units, *failures.units)))
    unit, added = pd.Index(units).get_indexer(failures.units)[failures.unit], len(units) - len(readings.units)
    installed, shared = np.append(readings.installed, np.zeros(added)), unit < len(readings.units)
    for row in np.flatnonzero(np.isnan(installed[unit]))[:1]:
        raise DegbayesError(
            f"{failures.place(row)} also has readings, but their ages are unknown. Add installed there."
        )
    for row in np.flatnonzero(shared & ((failures.count > 1) | (failures.entry > 0) | (failures.after >= 0)))[:1]:
        raise DegbayesError(
            f"{failures.place(row)} also has readings, so it cannot have a count, an entry age or an interval. "
            "Keep it in one file, or rename it if it is another unit."
        )
    extra = pd.DataFrame({name: getattr(failures, name) for name in ("value", "line", *LIFE_COLUMNS, "cause")})
    extra["unit"], extra["time"] = unit, installed[unit] + failures.age
    extra["event"] = np.where(shared & (failures.event == FAILED_AND_MENDED), FAILURE, failures.event)
    logged = pd.DataFrame({name: getattr(readings, name) for name in extra})
    # What the readings already tell is not told twice.
    last = logged.groupby("unit")["time"].max().reindex(unit).to_numpy()
    recorded = pd.MultiIndex.from_frame(logged.loc[logged["event"] == FAILURE, ["unit", "time"]])
    told = pd.MultiIndex.from_frame(extra[["unit", "time"]]).isin(recorded) & (extra["event"] == FAILURE)
    if failures.causes:  # Their causes are kept.
        named = extra[told & (extra["cause"] != "")].groupby(["unit", "time"])["cause"].first()
        found = named.reindex(pd.MultiIndex.from_frame(logged[["unit", "time"]])).fillna("").to_numpy()
        logged["cause"] = np.where((logged["cause"] == "") & (logged["event"] == FAILURE), found, logged["cause"])
    told |= (extra["event"] == RETIRED) & extra["unit"].isin(logged.loc[logged["event"] == RETIRED, "unit"])
    kept = ~(told | ((extra["event"] == RUNNING) & (extra["time"] <= last))).to_numpy()
    rows = pd.concat([logged, extra[kept]], ignore_index=True)
    order, names = np.lexsort((rows["time"], rows["unit"])), dict.fromkeys((*readings.columns, *failures.columns))

    def column(name: str) -> np.ndarray:
        parts = [table.columns.get(name, np.full(len(table), np.nan)) for table in (readings, failures)]
        return np.append(parts[0], parts[1][kept])[order]

    assets = _assets(readings, failures, units)
    running = {units[at] for at in unit[kept & (failures.event == RUNNING)]}
    overlap = f"{len(np.unique(unit[shared]))} units are in both files. Each of their failures ends a life."
    return replace(
        readings,
        units=units,
        asset=assets,
        unexplained=tuple(np.argsort(order)[list(readings.unexplained)].tolist()),
        **{name: rows[name].to_numpy(dtype=getattr(readings, name).dtype)[order] for name in rows},
        installed=installed,
        in_calendar_years=readings.in_calendar_years and not added,
        spare=readings.spare + failures.spare,
        open_ended=tuple(name for name in failures.open_ended if name in running),
        open_until=failures.open_until,
        traits={
            name: assets if assets and trait == readings.asset else trait + ("",) * added
            for name, trait in readings.traits.items()
        },
        epoch=None if readings.epoch is None else np.append(readings.epoch, np.full(added, "NaT", "datetime64[s]")),
        columns={name: column(name) for name in names},
        source=f"{readings.source} or {failures.source}",
        summary=f"{readings.summary} {failures.summary}",
        warnings=(*readings.warnings, *failures.warnings),
        notes=(*readings.notes, *failures.notes, *([overlap] if shared.any() else [])),
    )


def _assets(readings: Readings, failures: Readings, units: tuple[str, ...]) -> tuple[str, ...]:
    """Of both tables' units, in which those with failure times only come last."""
    if bool(readings.asset) != bool(failures.asset):
        raise DegbayesError(f"Only one of {readings.source} and {failures.source} has assets. Read both with asset.")
    if not readings.asset:
        return ()
    asset_of, seen = dict(zip(failures.units, failures.asset, strict=True)), set(readings.asset)
    assets = (*readings.asset, *(asset_of[unit] for unit in units[len(readings.units) :]))
    for at in (at for at in range(len(readings.units), len(units)) if assets[at] in seen):
        raise DegbayesError(
            f"{failures.source}: unit {units[at]} has no readings, but other locations on its asset do. Check its "
            f"name, or record it as a row of {readings.source} with its event."
        )
    return assets
