"""A log of removals: each row is one life, from the date a part was installed to the date it came out."""

import pandas as pd

from degbayes.data.readings import RUN_UNTIL, RUNNING
from degbayes.data.roles import calendars
from degbayes.data.roles.lives import statuses
from degbayes.data.tables import cells
from degbayes.data.tables.table import Table


def as_lives(table: Table, names: dict[str, str], times: pd.DataFrame, alone: bool) -> pd.Series:
    """Give the parts that are still in service an end in `times`, and each earlier part a name of its own.

    Unless the table stands `alone`, names are kept, because readings or an asset may hold the same lives. The result
    is the end that each of those in service was given.
    """
    dated = times["time"].dtype.kind == "M"
    if "installed" not in names or "after" in names or not (dated or calendars.are_years("year", times["time"])):
        return times["time"].iloc[:0]
    still_in = times["time"].isna()
    running = statuses.events(table, names["event"]) == RUNNING if "event" in names else still_in
    remedy = "but this unit is no longer running, and every row needs its time. Give the date on which it stopped."
    table.refuse(still_in & ~running, names["time"], remedy)
    if still_in.any():
        times.loc[still_in, "time"] = latest = times.max().max()
        shown, remedy = (
            (f"{latest:%Y-%m-%d}", "give that date as the as-of date")
            if dated
            else (f"{latest:g}", "fill in that year")
        )
        table.notes.append(
            f'{"Running units" if "event" in names else "Units"} with no date in column "{names["time"]}" {RUN_UNTIL} '
            f"{shown}, the latest date in the file: {table.listed(still_in)}. If the "
            f"records go on later, {remedy}, or lives will look too short."
        )
    if "unit" in names and alone and dated:
        _name_earlier_parts(table, names, times, running)
    return times["time"][still_in]


def _name_earlier_parts(table: Table, names: dict[str, str], times: pd.DataFrame, running: pd.Series) -> None:
    rows = times.assign(place=table.cells[names["unit"]]).sort_values("installed", kind="stable")
    if cells.empty(rows["place"]).any() or rows["installed"].hasnans or rows.duplicated(["place", "installed"]).any():
        return
    following = rows.groupby("place")["installed"].shift(-1)
    if not (earlier := following.notna()).any():
        return
    remedy = 'Write "failure" or "retired".' if "event" in names else "Give the date on which it came out."
    table.refuse(
        earlier & running[rows.index], names.get("event", names["time"]), f"but a later part took its place. {remedy}"
    )
    table.refuse(
        following < rows["time"], names["time"], "which is after this unit was next installed. Correct either date."
    )
    place = rows["place"].astype("str")
    table.cells[names["unit"]] = place.mask(earlier, place + " (" + rows["installed"].astype("str") + ")")
    table.notes.append(
        f'Each date in column "{names["installed"]}" was taken to start the life of a new part. The earlier parts are '
        f'named by that date, as in "{table.cells.at[earlier.idxmax(), names["unit"]]}".'
    )
