"""Whether a table holds failure times, when nobody has said so. One that may be readings as well is refused."""

from dataclasses import dataclass

import pandas as pd

from degbayes.data.readings import FAILURE
from degbayes.data.roles import calendars, contents
from degbayes.data.roles.lives import causes, failure_columns, life_columns, spans, statuses
from degbayes.data.roles.naming import Roles, by_name
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table


@dataclass(frozen=True, eq=False)
class _Sketch:
    """How a table would be read if it held failure times."""

    names: dict[str, str]
    unit: pd.Series | None
    status: str
    """Empty if there is none."""
    ends_lives: bool
    """Whether there is one, and it reads as a failure table's."""
    rest: list[str]
    numbers: list[str]
    texts: list[str]
    """The columns with no role yet: all, those that hold numbers or dates, and the others."""

    @property
    def one_row_each(self) -> bool:
        return self.unit is None or self.unit.is_unique

    @property
    def has_spare_numbers(self) -> bool:
        """Beside those that the time needs."""
        return len(self.numbers) > ("time" not in self.names)


def failure_roles(table: Table, given: dict[str, str]) -> Roles | None:
    """None for a table of readings. A column of units that shows on the way is added to `given`."""
    if span := spans.find(table, given, failures=False):
        _take_unit_of_spans(table, given, span)
    elif not _holds_failures(table, given):
        return None
    return failure_columns.find(table, given, span, surely=False)


def has_histories(table: Table, given: dict[str, str]) -> bool:
    """Whether units have several rows, and those are of readings."""
    units = contents.stated_or_named("unit", given, contents.free(table, given))
    return bool(units) and not table.cells[units[0]].is_unique and not _holds_failures(table, dict(given))


def _holds_failures(table: Table, given: dict[str, str]) -> bool:
    spare = contents.free(table, given)
    if words.named("value", spare, surely=True) or sum(map(cells.is_datum, spare)) > 1:
        return False
    values, sketch = words.named("value", spare), _sketch(table, given)
    if values and (not sketch.ends_lives or set(values) & set(sketch.numbers)):
        if sketch.ends_lives and sketch.one_row_each:
            raise contents.missing(table, "value")
        return False
    if _counts_may_be_readings(table, sketch):
        raise contents.missing(
            table, "value", " If they are not readings but failure times, name the file as failures."
        )
    return _has_life_columns(table, given, sketch) or _has_no_readings(table, given, sketch)


def _sketch(table: Table, given: dict[str, str]) -> _Sketch:
    spare = contents.free(table, given)
    options = [given["event"]] if "event" in given else statuses.candidates(table, spare)
    options = options or _mode_as_status(table, given)
    status = options[0] if options else ""
    plain = [name for name in spare if name not in options and not words.life_role(name)]
    names = given | by_name(table, given, plain, without=("time",))
    calendars.set_lesser_times_aside(table, names)
    plain = [name for name in contents.free(table, names) if name in plain]
    names |= (failure_columns.time_by_name if status else by_name)(table, names, plain)
    unit = table.cells[names["unit"]] if "unit" in names else None
    taken = {role: name for role, name in names.items() if role != "value"}
    rest = [name for name in contents.free(table, taken) if name not in options]
    numbers = contents.numeric_among(table, rest)
    texts = [name for name in rest if name not in numbers]
    return _Sketch(names, unit, status, bool(status) and statuses.ends_lives(table, status, unit), rest, numbers, texts)


def _mode_as_status(table: Table, given: dict[str, str]) -> list[str]:
    """Not where other numbers may be readings, since the column may then say how a unit was run, or label it."""
    if not (name := causes.column(table, given)):
        return []
    spare = contents.free(table, given | {"mode": name})
    units = contents.stated_or_named("unit", given, spare)
    plain = (other for other in spare if other not in units and not words.life_role(other))
    numbers = len(contents.numeric_among(table, plain)) + ("time" in given)
    one_row_each = table.cells[units[0]].is_unique if units else words.bare(name) != "mode" or "mode" in given
    return [name] * (numbers <= 1 or one_row_each)


def _counts_may_be_readings(table: Table, sketch: _Sketch) -> bool:
    """They may be if no status is given, and some name comes with several times."""
    if sketch.status or "time" not in sketch.names or "count" not in map(words.life_role, sketch.numbers):
        return False
    labels = sketch.texts if sketch.unit is None else [sketch.names["unit"]]
    return not all(table.cells[name].is_unique for name in labels)


def _has_life_columns(table: Table, given: dict[str, str], sketch: _Sketch) -> bool:
    """A count, an entry age or an interval, which only failure times have."""
    if contents.alike(sketch.numbers):
        return False
    texts = [name for name in sketch.texts if not (sketch.ends_lives and life_columns.may_be_one(table, name))]
    names = sketch.names | ({"event": sketch.status} if sketch.status else {})
    if not (life := life_columns.find(table, [name for name in sketch.rest if name not in texts], names)):
        return False
    # With no status, "left" may be a wheel and "count" a reading, unless nothing else could be one.
    alone = len(set(sketch.numbers) - set(life.values())) <= ("time" not in names)
    if not (sketch.ends_lives or "time" in life or (alone and not sketch.status and sketch.one_row_each)):
        name = next(iter(life.values()))
        raise life_columns.doubt(table, name, words.life_role(name))
    if sketch.unit is None:
        may_repeat = sketch.status and "count" not in life
        _take_unit(table, given, sketch, [name for name in texts if may_repeat or table.cells[name].is_unique])
    return True


def _has_no_readings(table: Table, given: dict[str, str], sketch: _Sketch) -> bool:
    """Numbers beside the time are readings, unless a status shows them to be stresses."""
    numbers = sketch.numbers
    if not sketch.status and (sketch.one_row_each or len(numbers) == 1) and len(numbers) < 4:
        statuses.refuse_unnamed(table, numbers[-1:] if sketch.has_spare_numbers else sketch.rest)
    if sketch.has_spare_numbers and not sketch.ends_lives:
        return False
    if sketch.unit is None:
        _take_unit(table, given, sketch, sketch.texts)
    elif sketch.texts and not sketch.status:
        raise contents.missing(
            table, "value", " If these are failure times, name their status as event, or else the file as failures."
        )
    return True


def _take_unit(table: Table, given: dict[str, str], sketch: _Sketch, texts: list[str]) -> None:
    """Text that repeats may name units that failed several times, or groups of units, or be a status."""
    for name in texts:
        if contents.recurs(table, name) and _names_repaired_units(table, sketch, name):
            contents.take(table, given, "unit", [name])
            return
    if len(unique := _naming_each_row(table, texts)) == 1:
        contents.take(table, given, "unit", unique)


def _names_repaired_units(table: Table, sketch: _Sketch, name: str) -> bool:
    """Whether each name has its failures, and then the end of its watch. One that only may do so is refused."""
    if not sketch.status:
        raise contents.missing(
            table,
            "unit",
            f' If "{name}" says which units failed, write "failure" or "running" in it. If each row is the failure '
            "of another unit, name the file as failures.",
        )
    if words.names_groups(name):
        return False
    failed, later = statuses.events(table, sketch.status) == FAILURE, table.cells[name].duplicated(keep="last")
    if failed.equals(later):
        return True
    time = contents.numeric(table, sketch.names["time"]) if "time" in sketch.names else None
    if failed[later].all() and (time is None or not (time.groupby(table.cells[name]).diff() < 0).any()):
        raise contents.missing(table, "unit", " If each row is another unit, name the file as failures.")
    return False


def _take_unit_of_spans(table: Table, given: dict[str, str], span: dict[str, str]) -> None:
    spare = contents.free(table, given | span)
    if not contents.stated_or_named("unit", given, spare):
        texts = [name for name in spare if not (contents.is_numeric(table, name) or words.flag_sense(name))]
        unique = _naming_each_row(table, texts)
        if len(unique) == 1 and not statuses.candidates(table, unique):
            contents.take(table, given, "unit", unique)


def _naming_each_row(table: Table, texts: list[str]) -> list[str]:
    return [name for name in texts if table.cells[name].is_unique and (table.cells[name] != "").all()]
