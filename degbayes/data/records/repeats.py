"""Rows in order, and what becomes of those that one unit has at one time."""

import numpy as np
import pandas as pd

from degbayes.data.readings import NO_EVENT, REPAIR, Readings
from degbayes.data.tables.table import Table, listed
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

REPEATS = ("keep", "mean", "worst")


def in_order(rows: pd.DataFrame, table: Table, repeats: str | None) -> pd.DataFrame:
    """By unit and time, without the rows that are written twice, and with repeated readings treated as asked."""
    unit, time = rows["unit"].to_numpy(), rows["time"].to_numpy()
    if ((unit[1:] < unit[:-1]) | ((unit[1:] == unit[:-1]) & (time[1:] < time[:-1]))).any():
        order = np.lexsort((time, unit))
        rows, unit, time = rows.iloc[order], unit[order], time[order]
    if not (tied := (unit[1:] == unit[:-1]) & (time[1:] == time[:-1])).any():
        return rows
    rows = rows.drop(_copies(rows[np.append(tied, False) | np.append(False, tied)], table, repeats))
    return _merged(rows, table, repeats) if repeats else rows


def _copies(close: pd.DataFrame, table: Table, repeats: str | None) -> pd.Index:
    # Where readings are taken several at a time, two of them may well agree.
    repeated = close.duplicated() & ((close["event"] != NO_EVENT) | (repeats is None))
    # Where nothing else is written twice, two repairs on one day are two repairs.
    if repeated.any() and ((close["event"] == REPAIR) & close["value"].isna())[repeated].all():
        table.note(repeated, "Repairs at the same time as another were counted too")
        repeated[:] = False
    unique = close[~repeated]
    # A reading that is written once more with its event is one reading.
    same = (unique[["unit", "time", "value"]] == unique[["unit", "time", "value"]].shift(-1)).all(axis=1)
    same &= (unique["event"] == NO_EVENT) & (unique["event"].shift(-1) != NO_EVENT)
    dropped = close.index.difference(unique.index[~same])
    if len(dropped):
        table.notes.append(f"Rows that repeat another were left out: {listed(table.lines[dropped])}.")
    return dropped


def _merged(rows: pd.DataFrame, table: Table, repeats: str) -> pd.DataFrame:
    """A *visit* is a unit's readings at one time with no work between them. Its last row holds any event."""
    unit, time, value, event = (rows[name].to_numpy() for name in ("unit", "time", "value", "event"))
    again = (np.diff(unit) == 0) & (np.diff(time) == 0) & (event[:-1] == NO_EVENT) & np.isfinite(value[1:])
    if not again.any():
        return rows
    visit, closes = np.cumsum(np.append(True, ~again)), np.append(~again, True)
    count = len(np.unique(visit[~closes]))
    where = f"Where a unit has several readings at one time ({count:,} here),"
    if repeats == "keep":
        table.notes.append(f"{where} all were kept, each with its own gauge error.")
        return rows
    means = rows[closes].assign(value=rows["value"].groupby(visit).mean().to_numpy())
    if repeats == "mean":
        table.notes.append(f"{where} their mean was taken, so any gauge error is that of a mean.")
        return means
    direction = _direction(means, table)
    extreme, move = ("highest", "rise") if direction > 0 else ("lowest", "fall")
    table.notes.append(f"{where} the {extreme} was taken as the worst, since the readings {move} with time.")
    return rows.loc[(direction * rows["value"]).fillna(0).groupby(visit).idxmax()].assign(event=event[closes])


def _direction(visits: pd.DataFrame, table: Table) -> float:
    """From the changes within units, with the largest trimmed, or else from a clear trend across units."""
    unit, time, value, event = (visits[name].to_numpy() for name in ("unit", "time", "value", "event"))
    changes: Array = np.diff(value)[(np.diff(unit) == 0) & (event[:-1] == NO_EVENT)]
    if (sizes := abs(changes[abs(changes) > 0])).size:
        reach = 3 * np.median(sizes)
        if moved := np.nansum(changes.clip(-reach, reach)):
            return float(np.sign(moved))
    elif (read := np.isfinite(value)).sum() > 2 and np.ptp(time[read]) and np.ptp(value[read]):
        correlation = np.corrcoef(time[read], value[read])[0, 1]
        if correlation**2 * (read.sum() - 2) > 9 * (1 - correlation**2):
            return float(np.sign(correlation))
    raise DegbayesError(
        f'{table.source}: repeats = "worst" needs to know which way wear runs, and these readings do not show it. '
        'Add earlier readings, keep only the worst in the file, or use repeats = "keep" or "mean".'
    )


def refuse_unasked(data: Readings) -> None:
    for row in np.flatnonzero(data.repeated)[:1]:
        raise DegbayesError(
            f"{data.place(row)} reads {data.value[row]:g}, but row {data.line[row - 1]} gives {data.value[row - 1]:g} "
            'for the same time. If both are right, set repeats = "keep", "mean" or "worst" under [data]. If work was '
            "done in between, give the earlier row its event."
        )


def refuse_exact_gauge(data: Readings) -> None:
    for row in np.flatnonzero(data.repeated)[:1]:
        raise DegbayesError(
            f'{data.place(row)} has several readings at one time, which repeats = "keep" puts down to gauge error, but '
            'the model has none. Set measurement_sd = true under [model], or use repeats = "mean" or "worst".'
        )
