"""The columns that change what a failure table's row means: a count, an entry age, and an interval's ends."""

import numpy as np
import pandas as pd

from degbayes.data.roles import contents
from degbayes.data.roles.lives import causes, statuses
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

_DOUBTS = {
    "count": 'how many units each row stands for. If so, set count = "{}" under [data], or use --count',
    "entry": 'the age at which each unit was first seen. If so, set entry = "{}" under [data], or use --entry. If it '
    "is when each was new, name it as installed; if it is when each was last found working, name it as after",
    "after": 'the start of the interval in which each unit failed. If so, set after = "{}" under [data], or use '
    "--after, and name the interval's end as time",
    "upper": 'the end of the interval in which each unit failed. If so, set time = "{}" under [data], or use --time, '
    "and name the interval's start as after",
    "outcome": "counts or times of failed or running units. Write one row for the failures and one for the running "
    "units at each time, with the columns time, event and count",
}
_ENDS = frozenset(("end", "to", "stop", "tstop", "exit"))
_SURPYVAL = {-1: "left", 0: "failure", 1: "right", 2: "interval"}


def surpyval(table: Table) -> dict[str, str]:
    """The roles of a table in SurPyval's x, c, n form. Its codes, in which 0 is a failure, become words."""
    header = set(table.cells)
    if not ("c" in header and header & {"x", "xr"} and header <= {"x", "xl", "xr", "c", "n", "tl"}):
        return {}
    if not (codes := cells.as_numbers(table, "c")).isin(_SURPYVAL).all():
        return {}
    table.cells["c"] = codes.map(_SURPYVAL).astype("str")
    table.notes.append('Column "c" was read as SurPyval writes it: 0 is a failure, 1 running, -1 left, 2 interval.')
    roles = {"x": "time", "xr": "time", "xl": "after", "c": "event", "n": "count", "tl": "entry"}
    return {role: name for name, role in roles.items() if name in header}


def is_upper_end(name: str) -> bool:
    return words.life_role(name) == "upper" or " ".join(words.parts(name)[:1]) in _ENDS


def may_be_one(table: Table, name: str) -> bool:
    """For a column that is not all numbers: it holds dates, or a typo."""
    return cells.is_dated(table.cells[name]) or bool(words.life_role(name) and cells.as_numbers(table, name).count())


def find(table: Table, spare: list[str], names: dict[str, str]) -> dict[str, str]:
    """Their roles. None may be passed over, so one whose meaning is in doubt is refused."""
    roles = {name: role for name in spare if (role := _role(table, name, names))}
    ends = [names["time"]] if "time" in names else [name for name in spare if is_upper_end(name)]
    taken: dict[str, str] = {}
    for name, seeming in roles.items():
        role = _sure_role(table, name, seeming, names, ends)
        if not role or role in names or role in taken:
            raise doubt(table, name, seeming)
        taken[role] = name
    if "time" in taken and "after" not in taken | names:
        raise doubt(table, taken["time"], "upper")
    if "time" not in names and len(ends) == 1 and (taken | names).keys() & {"entry", "after"}:
        taken["time"] = ends[0]
    return taken


def doubt(table: Table, name: str, role: str) -> DegbayesError:
    return DegbayesError(
        f'{table.source}: column "{name}" seems to give {_DOUBTS[role].format(name)}. If it means something else, '
        'rename it. If the table holds readings, name their column with value = "…" under [data], or with --value, '
        'or set layout = "columns" if each column is a unit.'
    )


def _role(table: Table, name: str, names: dict[str, str]) -> str:
    """What the name suggests, unless the cells rule it out."""
    column, bare = table.cells[name], words.bare(name)
    outcome = words.names_outcome(name) and not statuses.is_flags(column) and len(table.cells.columns) > 1
    if not (role := words.life_role(name) or "outcome" * outcome):
        return ""
    if cells.is_dated(column):  # A date says nothing of operating hours.
        dated = cells.is_dated(table.cells[names["time"]]) if "time" in names else role in ("after", "upper")
        return role * dated
    values = cells.as_numbers(table, name).dropna()
    numbering = len(values) > (5 if role == "entry" else 3) and (values.diff()[1:] == 1).all()
    if values.empty or (numbering and bare in ("number", "n", "entry", "entry no", "entry number")):
        return ""
    if role == "count" and (values % 1 != 0).any():
        return role * (bare in ("count", "counts", "qty", "quantity", "weights"))
    idle = role in ("count", "entry") and (values == (role == "count")).all() and len(values) == len(column)
    return "" if idle and not words.is_plain_life_role(name) else role


def _sure_role(table: Table, name: str, role: str, names: dict[str, str], ends: list[str]) -> str:
    """Empty where another meaning is plausible."""
    if role == "outcome" or not words.is_plain_life_role(name):
        return ""
    tokens, values = words.tokens_of(name), cells.as_numbers(table, name)
    if role == "count":  # Serial numbers, or one unit's running total, only rise.
        rising = len(values) > 3 and contents.rises(values)
        return "" if rising and ("event" not in names or tokens <= {"number", "num", "n"}) else role
    if role == "entry" and tokens & {"start", "begin"} and "age" not in tokens and not (values == 0).all():
        return _start_role(table, values, names, ends)
    return "time" if role == "upper" else role


def _start_role(table: Table, start: pd.Series, names: dict[str, str], ends: list[str]) -> str:
    """Minitab and JMP start an interval there, R starts the watch, and a logbook starts the life."""
    if len(ends) != 1 or start.isna().all():
        return ""
    end = cells.as_numbers(table, ends[0])
    if end.hasnans or (causes.says(table, names["event"], words.INEXACT).any() if "event" in names else start.hasnans):
        return "after"
    return "entry" if "event" in names and "stop" in ends[0].lower() and np.nanmin(start) < 1900 else ""
