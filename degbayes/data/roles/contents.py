"""What a column's contents suggest. A role is taken from them only where no other reading is plausible."""

import re
from collections.abc import Iterable, Mapping
from itertools import groupby

import numpy as np
import pandas as pd

from degbayes.data.grades import MOST_GRADES
from degbayes.data.readings import FAILURE, NO_EVENT, RUNNING
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

_GRADES = 'condition grades, list them from the best to the worst, as in grades = ["Good", "Fair", "Poor"].'
_OTHERWISE = {
    "value": ' If each is a unit, set layout = "columns". If these are failure times, name the file as failures. '
    'If they are several sensors, set signals = "all". If one holds ' + _GRADES,
    "time": " If none is, add one.",
}


def missing(table: Table, role: str, otherwise: str = "") -> DegbayesError:
    return DegbayesError(
        f"{table.source}: which of {_all_of(list(table.cells))} is the {role} column? Say it "
        f'with {role} = "…" under [data], or with --{role}.{otherwise or _OTHERWISE.get(role, "")}'
    )


def _all_of(header: list[str]) -> str:
    """In a very wide table, a run of numbered names is given by its ends."""
    if len(header) <= 60:
        return ", ".join(header)
    runs = [list(run) for _, run in groupby(header, lambda name: re.sub(r"\d+", "0", name))]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 9 else ", ".join(run) for run in runs)


def numeric(table: Table, name: str) -> pd.Series | None:
    """The column as numbers, if most of its cells are. Dates are numbered as they come."""
    column = table.cells[name]
    if cells.is_dated(column):
        return pd.Series(pd.factorize(column)[0].astype(float), column.index)
    values = cells.as_numbers(table, name)
    others = column[values.isna()]
    return values if values.count() > 4 * (~cells.blank(others) & ~cells.infinite(others, "[+-]?")).sum() else None


def is_numeric(table: Table, name: str) -> bool:
    return numeric(table, name) is not None


def numeric_among(table: Table, names: Iterable[str]) -> list[str]:
    return [name for name in names if is_numeric(table, name)]


def recurs(table: Table, name: str) -> bool:
    """Whether a column sorts the rows into several groups."""
    return 1 < table.cells[name].nunique() < len(table.cells)


def changes(column: pd.Series, unit: pd.Series) -> bool:
    """Within some unit."""
    return bool(column.groupby(unit).nunique().max() > 1)


def comes_twice_running(marked: pd.Series, unit: pd.Series) -> bool:
    """Within some unit. The mark then describes the unit, and not what happened at each row."""
    return bool((marked & marked.groupby(unit).shift(fill_value=False)).any())


def rises(values: pd.Series | None) -> bool:
    return values is not None and len(values) > 1 and bool(values.notna().all() and (values.diff()[1:] > 0).all())


def is_schedule(times: pd.Series, others: list[pd.Series]) -> bool:
    """Whether a column has even steps or whole numbers, as planned times do, while the others have not."""

    def even(values: pd.Series) -> bool:
        steps = values.diff()[lambda step: step > 0]
        return len(steps) > 1 and np.allclose(steps, steps.iloc[0], rtol=1e-3)

    def whole(values: pd.Series) -> bool:
        return bool((values.dropna() % 1 == 0).all())

    return any(planned(times) and not all(map(planned, others)) for planned in (even, whole))


def trends(values: pd.Series, time: pd.Series, unit: pd.Series) -> bool:
    """Whether the values move with time within units, as wear does."""
    rows = pd.DataFrame({"value": values, "time": time, "unit": unit}).dropna().sort_values("time", kind="stable")
    by_unit = rows.groupby("unit")[["value", "time"]]
    steps, centred = np.sign(by_unit.diff()["value"].dropna()), rows[["value", "time"]] - by_unit.transform("mean")
    return bool(steps.any() and (abs(steps.mean()) > 0.4 or abs(centred.corr().to_numpy()[0, 1]) > 0.5))


def alike(names: list[str]) -> bool:
    """Whether the names differ only by a number or a letter, as "Bar A" and "Bar B" do."""
    stems = {re.sub(r"\d+|\b[^\W\d]\b|\s", "", words.bare(name)) for name in names}
    return len(names) > 1 and len(stems) == 1 and stems != {"column"}


def free(table: Table, names: Mapping[str, str]) -> list[str]:
    return [name for name in table.cells if name not in names.values() and name not in table.aside]


def stated_or_named(role: str, given: Mapping[str, str], spare: list[str]) -> list[str]:
    return [given[role]] if role in given else words.named(role, spare)


def unit_of_rows(table: Table, names: Mapping[str, str]) -> pd.Series:
    return table.cells[names["unit"]] if "unit" in names else pd.Series(0, table.cells.index)


def take(table: Table, names: dict[str, str], role: str, options: list[str]) -> None:
    if len(options) != 1:
        raise missing(table, role)
    names[role] = options[0]
    table.notes.append(f'Column "{options[0]}" was taken as the {role}, by its contents.')


def check_value(table: Table, names: dict[str, str]) -> None:
    """A column that is only named like a value, such as a depth of cut, must not stand still while another moves."""
    unit, value = unit_of_rows(table, names), names["value"]
    others = free(table, names) if words.role_of(value)[1] < 3 else []
    if not others or table.cells[value].groupby(unit).nunique().max() != 1:
        return
    for name in others:
        if changes(cells.as_numbers(table, name), unit):
            raise missing(table, "value", f' "{value}" never changes within a unit, and "{name}" does.')
    for name in others:
        if table.cells[name].nunique() <= MOST_GRADES and changes(table.cells[name], unit):
            raise missing(table, "value", f' "{value}" never changes within a unit. If "{name}" holds {_GRADES}')


def take_events(table: Table, names: dict[str, str]) -> None:
    """A column among readings, such as "Remarks", that holds only the words for events, and is mostly uneventful."""

    def holds_events(name: str) -> bool:
        column = table.cells[name]
        if not cells.is_text(column) or len(counts := column.value_counts()) > 30:
            return False
        codes = counts.index.map(lambda cell: words.event_of(cells.event_word(str(cell))))
        events = counts[~codes.isin((NO_EVENT, RUNNING))].sum()
        if codes.hasnans or not events or (events >= len(column) / 2 and not words.flag_sense(name)):
            return False
        return not comes_twice_running(column.isin(counts.index[codes == FAILURE]), unit_of_rows(table, names))

    if "event" not in names and len(options := list(filter(holds_events, free(table, names)))) == 1:
        take(table, names, "event", options)


def take_readings(table: Table, names: dict[str, str]) -> None:
    """Whichever of the unit, the time and the value the header does not name."""
    if {"unit", "time", "value"} <= set(names) or not free(table, names):
        return
    numbers = {name: values for name in table.cells if (values := numeric(table, name)) is not None}
    if "unit" not in names:
        _take_unit(table, names, numbers)
    unit = unit_of_rows(table, names)
    if "time" not in names:
        take(table, names, "time", _times(table, names, numbers))
    if "value" not in names:
        options, time = [name for name in free(table, names) if name in numbers], numbers.get(names["time"])
        if len(options) != 1 or time is None or cells.is_dated(table.cells[options[0]]):
            raise missing(table, "value")
        values = numbers[options[0]]
        gaps = np.allclose(values.groupby(unit).cumsum(), time)
        # Failure times, each at one of a few stresses, also make two columns of numbers.
        levels = "unit" not in names and values.nunique() <= len(values) / 2
        take(table, names, "value", [] if gaps or levels or not trends(values, time, unit) else options)


def _take_unit(table: Table, names: dict[str, str], numbers: dict[str, pd.Series]) -> None:
    frame, spare = table.cells, free(table, names)
    if "time" in names:
        repeats = frame[names["time"]].duplicated().any()
    else:  # A column that counts up through the whole table is the time of a single unit.
        repeats = len(spare) + ("value" in names) > 2 and not rises(numbers.get(spare[0]))
    texts = [name for name in spare if name not in numbers and not words.flag_sense(name)]
    if not (repeats or any(recurs(table, name) for name in texts)):
        if names.get("time") in numbers and len(spare) > ("value" not in names):
            _take_numbered_unit(table, names, numbers)
        return
    texts = [name for name in texts if (frame[name] != "").all()]
    extra = len(spare) - len({"time", "value"} - set(names))
    if extra < 1:
        raise missing(table, "time" if "value" in names else "value")
    if extra > 1 and any(frame[name].is_unique for name in texts):  # It may only label the rows.
        raise missing(table, "unit")
    # Names are text, or else the first column, if it repeats.
    take(table, names, "unit", texts or [name for name in spare[:1] if frame[name].duplicated().any()])


def _take_numbered_unit(table: Table, names: dict[str, str], numbers: dict[str, pd.Series]) -> None:
    """Units that were each read at times of their own, which rise under each unit's number."""
    time = numbers[names["time"]]
    groups = [
        name
        for name in free(table, names)
        if name in numbers
        and 1 < numbers[name].nunique() <= len(time) / 2
        and not (time.groupby(numbers[name]).diff() < 0).any()
    ]
    if groups and not rises(time):
        take(table, names, "unit", groups)
    elif table.cells.columns[0] in groups:
        raise missing(table, "unit", ' If all rows are of one unit, add a column "unit" that names it.')


def _times(table: Table, names: dict[str, str], numbers: dict[str, pd.Series]) -> list[str]:
    """The columns that may be the time."""
    unit, spare = unit_of_rows(table, names), [name for name in free(table, names) if name in numbers]
    if dated := [name for name in spare if cells.is_dated(table.cells[name])]:
        return dated
    steps = {name: numbers[name].groupby(unit).diff() for name in spare}
    rising = [name for name in spare if (steps[name] > 0).any() and not (steps[name] < 0).any()]
    if not rising:
        return []
    first, *others = rising
    if others:  # Wear may rise too. Then the times must come first, and be shared by the units or look planned.
        shared = [name for name in rising if numbers[name].nunique() <= 0.7 * len(unit)]
        planned = is_schedule(numbers[first], [numbers[name] for name in others])
        return [first] if shared == [first] or (planned and not shared and not alike(rising)) else rising
    rest = {name: values for name, values in numbers.items() if name != first}
    side_by_side = "unit" not in names and any(alike([first, name]) for name in rest)
    return [] if side_by_side and not is_schedule(numbers[first], list(rest.values())) else rising
