"""Tables of failure times."""

from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data import statuses
from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, LIFE_COLUMNS, RETIRED, RUNNING, Failures, Readings
from degbayes.data.tables import Table, listed
from degbayes.errors import DegbayesError


def events(table: Table, names: dict[str, str]) -> pd.Series:
    if "event" not in names:
        return pd.Series(FAILED_AND_MENDED, table.cells.index, dtype="int8")
    return statuses.events(table, names["event"]).replace(FAILURE, FAILED_AND_MENDED).astype("int8")


def check(table: Table, name: str, rows: pd.DataFrame, born: pd.Series) -> None:
    """`rows` are in the file's order. They are not sorted, since times out of order are probably gaps."""
    if (unknown := born.isna()).any():
        raise table.fault(unknown, name, "but a date of failure needs an installed column, to give the unit's age.")
    failed = rows["event"] == FAILED_AND_MENDED
    if (early := failed & (rows["time"] <= born)).any():
        raise table.fault(early, name, "but a failure time must be above 0. Count it from when the unit was new.")
    if (stopped := rows["unit"].duplicated(keep="last") & ~failed).any():
        remedy = (
            "on a running or retired row, but this unit has a later row. Only its last row can be that: remove this "
            "one. If the table holds readings, name their column as the value."
        )
        raise table.fault(stopped, name, remedy)
    wait = rows.groupby("unit")["time"].diff()
    if (tied := failed & (wait == 0)).any():
        table.notes.append(
            "Failures at the same time as their unit's last count as further repairs, but the wait of 0 is not fitted: "
            f"{listed(table.lines[rows.index[tied]].tolist())}."
        )
    if (back := wait < 0).any():
        remedy = (
            "which is earlier than this unit's row before. Times count from when the unit was new: if these are gaps "
            "between failures, add them up; if they are separate lives, give each its own unit."
        )
        raise table.fault(back, name, remedy)


def merged(readings: Readings, failures: Failures) -> Readings:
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
    extra = pd.DataFrame({name: getattr(failures, name) for name in ("value", "line", *LIFE_COLUMNS)})
    extra["unit"], extra["time"] = unit, installed[unit] + failures.age
    extra["event"] = np.where(shared & (failures.event == FAILED_AND_MENDED), FAILURE, failures.event)
    own = pd.DataFrame({name: getattr(readings, name) for name in extra})
    # What the readings already tell is not told twice.
    last = own.groupby("unit")["time"].max().reindex(unit).to_numpy()
    recorded = pd.MultiIndex.from_frame(own.loc[own["event"] == FAILURE, ["unit", "time"]])
    told = pd.MultiIndex.from_frame(extra[["unit", "time"]]).isin(recorded) & (extra["event"] == FAILURE)
    told |= (extra["event"] == RETIRED) & extra["unit"].isin(own.loc[own["event"] == RETIRED, "unit"])
    kept = ~(told | ((extra["event"] == RUNNING) & (extra["time"] <= last))).to_numpy()
    rows = pd.concat([own, extra[kept]], ignore_index=True)
    order, names = np.lexsort((rows["time"], rows["unit"])), dict.fromkeys((*readings.columns, *failures.columns))

    def column(name: str) -> np.ndarray:
        parts = [table.columns.get(name, np.full(len(table), np.nan)) for table in (readings, failures)]
        return np.append(parts[0], parts[1][kept])[order]

    overlap = f"{len(np.unique(unit[shared]))} units are in both files. Each of their failures ends a life."
    return replace(
        readings,
        units=units,
        unexplained=tuple(np.argsort(order)[list(readings.unexplained)].tolist()),
        **{name: rows[name].to_numpy(dtype=getattr(readings, name).dtype)[order] for name in rows},
        installed=installed,
        traits={name: trait + ("",) * added for name, trait in readings.traits.items()},
        epoch=None if readings.epoch is None else np.append(readings.epoch, np.full(added, "NaT", "datetime64[s]")),
        columns={name: column(name) for name in names},
        source=f"{readings.source} or {failures.source}",
        summary=f"{readings.summary} {failures.summary}",
        warnings=(*readings.warnings, *failures.warnings),
        notes=(*readings.notes, *failures.notes, *([overlap] if shared.any() else [])),
    )
