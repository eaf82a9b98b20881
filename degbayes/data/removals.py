"""A log of removals: each row is one life, from the date a part was installed to the date it came out."""

import pandas as pd

from degbayes.data.readings import RUN_UNTIL, RUNNING
from degbayes.data.tables import statuses
from degbayes.data.tables.table import Table, listed


def as_lives(table: Table, names: dict[str, str], times: pd.DataFrame, alone: bool) -> pd.Series:
    """Give the parts that are still in service an end in `times`, and each earlier part a name of its own.

    Unless the table stands `alone`, names are kept, because readings or an asset may hold the same lives. The result
    is the end that each of those in service was given.
    """
    if times["time"].dtype.kind != "M" or not {"installed", "event"} <= names.keys() or "after" in names:
        return times["time"].iloc[:0]
    if (still_in := times["time"].isna() & (statuses.events(table, names["event"]) == RUNNING)).any():
        times.loc[still_in, "time"] = latest = times.max().max()
        table.notes.append(
            f'Running units with no date in column "{names["time"]}" {RUN_UNTIL} {latest:%Y-%m-%d}, '
            f"the latest date in the file: {listed(table.lines[times.index[still_in]].tolist())}. If the records go "
            "on later, give that date as the as-of date, or lives will look too short."
        )
    if "unit" in names and alone:
        _name_earlier_parts(table, names, times)
    return times["time"][still_in]


def _name_earlier_parts(table: Table, names: dict[str, str], times: pd.DataFrame) -> None:
    rows = times.assign(place=table.cells[names["unit"]]).sort_values("installed", kind="stable")
    unnamed = rows["place"].isna() | (rows["place"] == "")
    if unnamed.any() or rows["installed"].hasnans or rows.duplicated(["place", "installed"]).any():
        return
    following = rows.groupby("place")["installed"].shift(-1)
    if not (earlier := following.notna()).any():
        return
    running = statuses.events(table, names["event"])[rows.index] == RUNNING
    if (wrong := earlier & running).any():
        raise table.fault(wrong, names["event"], 'but a later part took its place. Write "failure" or "retired".')
    if (wrong := following < rows["time"]).any():
        raise table.fault(wrong, names["time"], "which is after this unit was next installed. Correct either date.")
    place = rows["place"].astype("str")
    table.cells[names["unit"]] = place.mask(earlier, place + " (" + rows["installed"].astype("str") + ")")
    table.notes.append(
        f'Each date in column "{names["installed"]}" was taken to start the life of a new part. The earlier parts are '
        f'named by that date, as in "{table.cells.at[earlier.idxmax(), names["unit"]]}".'
    )
