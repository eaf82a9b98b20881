"""Which column is which: as stated, by its name, or else by its contents."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral

from degbayes.data.readings import FAILURE, LIFE_COLUMNS
from degbayes.data.tables import assets, cells, contents, layouts, life_columns, statuses, surveys, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError, suggest


@dataclass(frozen=True)
class Roles:
    names: dict[str, str]
    """The column for each role that the table fills. Failure times have no value."""
    layout: str = ""
    """For a wide table, how it was read."""
    warnings: tuple[str, ...] = ()


def find(table: Table, stated: Mapping[str, str | None], failures: bool, layout: str | None) -> Roles:
    given = stated_roles(table, stated)
    if layout not in ("columns", "rows"):
        assets.name_units(table, given)
    if "value" not in given and "event" not in given:
        given = life_columns.surpyval(table) | given
    if stated_life := [role for role in LIFE_COLUMNS if role in given]:
        if "value" in given:
            raise DegbayesError(
                f"{table.source}: {stated_life[0]} is for failure times, but value names a column of readings. "
                "Remove one of them."
            )
        failures = True
    names = given if failures or layout in ("columns", "rows") else given | surveys.thickness(table, given)
    if not (failures or "value" in names or layout in ("columns", "rows")):
        failures = _holds_failures(table, given)
    if failures:
        table.aside.clear()
        return _of_failures(table, given)
    surveys.set_limits_aside(table, names)
    names = names | surveys.location(table, names)
    names |= _by_name(table, names, contents.free(table, names))
    if (layout := layout or layouts.guess(table, names)) != "long":
        if layout == "rows":
            surveys.within_containers(table, names, "unit" in given)
        names, told = layouts.lengthen(table, names, layout)
        return Roles(_without_dated_installation(table, names), told)
    _tell(table, names, given)
    assets.name_units(table, names)
    contents.take_readings(table, names)
    for role in ("time", "value"):
        if role not in names:
            raise contents.missing(table, role)
    surveys.within_containers(table, names, "unit" in given)
    if "value" not in given:
        surveys.check_value(table, names)
    contents.take_events(table, names)
    return Roles(_without_dated_installation(table, names))


def name_or_place(key: str, column: object) -> str | int:
    if isinstance(column, str):
        return column
    if isinstance(column, Integral) and not isinstance(column, bool):
        return int(column)
    raise DegbayesError(f"{key} is {column!r:.40}, but a column is a name in quotes, or a position counted from 1.")


def named(table: Table, key: str, column: str | int) -> str:
    """Digits in quotes are a position too, unless a column is called so."""
    header = list(table.cells.columns)
    if isinstance(column, str):
        if matches := [column] if column in header else [name for name in header if name.lower() == column.lower()]:
            return str(matches[0])
        if not re.fullmatch(r"[0-9]{1,9}", column):
            raise DegbayesError(f'{table.source}: {key} = "{column}" names no column. {suggest(column, header)}')
    for name in (name for name, place in table.places.items() if place == int(column)):
        return name
    raise DegbayesError(
        f"{table.source}: {key} = {column} is the position of no column. They are counted from 1 to "
        f"{max(table.places.values())}, and an empty one cannot be used."
    )


def stated_roles(table: Table, stated: Mapping[str, str | None]) -> dict[str, str]:
    header, names = list(table.cells.columns), dict[str, str]()
    for role, name in stated.items():
        if name is None:
            continue
        if role == "unit" and name not in header and set(parts := name.split(surveys.JOINED)) <= set(header):
            surveys.join(table, parts)
        if (column := named(table, role, name)) in names.values():
            raise DegbayesError(f'{table.source}: column "{name}" is named twice. Give {role} a column of its own.')
        names[role] = column
    if "asset" in names:
        assets.clean(table, names["asset"])
    return names


def _by_name(table: Table, taken: Mapping[str, str], spare: list[str], without: str = "") -> dict[str, str]:
    names, meanings = {}, {name: words.role_of(name) for name in spare}
    for role in (role for role in words.ROLES if role not in (*taken, without, "censored")):
        surest = max((sure for meant, sure in meanings.values() if meant == role), default=0)
        matches = [name for name, meaning in meanings.items() if meaning == (role, surest)]
        if len(matches) > 1 and surest > 1:
            raise DegbayesError(
                f'{table.source}: either "{matches[0]}" or "{matches[1]}" could be the {role} column. '
                f'Say which, such as {role} = "{matches[0]}" under [data], or with --{role}.'
            )
        if len(matches) == 1:
            names[role] = matches[0]
    return names


def _tell(table: Table, names: Mapping[str, str], given: Mapping[str, str]) -> None:
    guessed = {role: name for role, name in names.items() if role not in given and name.lower() != role}
    guessed.pop("installed", None)  # The summary tells it, once it is known to be of use.
    meanings = {"after": "start of each interval", "entry": "age at which each unit was first seen"}
    table.notes += [f'Column "{name}" was taken as the {meanings.get(role, role)}.' for role, name in guessed.items()]


def _without_dated_installation(table: Table, names: dict[str, str]) -> dict[str, str]:
    """A date says nothing of where a count of operating hours starts."""
    if "installed" not in names or cells.is_dated(table.cells[names["time"]]):
        return names
    name = names["installed"]
    calendar = set(words.parts(name)) & (words.DATES | {"year"} - set(words.parts(names["time"])))
    if not (calendar or (cells.is_dated(table.cells[name]) and cells.as_numbers(table, name).isna().all())):
        return names
    table.notes.append(f'Column "{name}" holds dates and "{names["time"]}" does not, so times were taken as ages.')
    return {role: name for role, name in names.items() if role != "installed"}


def _holds_failures(table: Table, given: dict[str, str]) -> bool:
    """Whether these are failure times. Where they may be readings as well, the table is refused."""
    spare = contents.free(table, given)
    meanings = {name: words.role_of(name) for name in spare}
    values = {name: sure for name, (role, sure) in meanings.items() if role == "value"}
    if max(values.values(), default=0) > 1 or sum(map(cells.is_datum, spare)) > 1:
        return False
    status = [given["event"]] if "event" in given else statuses.candidates(table, spare)
    names = given | _by_name(table, given, [name for name in spare if name not in status and not words.life_role(name)])
    unit = table.cells[names["unit"]] if "unit" in names else None
    rest = [name for name in spare if name not in status and (name in values or name not in names.values())]
    numbers = [name for name in rest if contents.numeric(table, name) is not None]
    lives = bool(status) and statuses.ends_lives(table, status[0], unit)
    if set(values) & set(numbers) or (values and not lives):
        if lives and (unit is None or unit.is_unique):
            raise contents.missing(table, "value")
        return False
    unnamed = [name for name in rest if name in numbers or (lives and life_columns.may_be_one(table, name))]
    events = {"event": status[0]} if status else {}
    if life := {} if contents.alike(numbers) else life_columns.find(table, unnamed, names | events):
        # With no status, "left" may be a wheel and "count" a reading, unless nothing else could be one.
        plain = len(set(numbers) - set(life.values())) <= ("time" not in names | life)
        if not (lives or "time" in life or (plain and not status and (unit is None or unit.is_unique))):
            name = next(iter(life.values()))
            raise life_columns.doubt(table, name, words.life_role(name))
        if unit is None:
            texts = [name for name in rest if name not in unnamed]
            single = [name for name in texts if table.cells[name].is_unique]
            _unit_of_failures(table, given, names, texts if status and "count" not in life else single, status)
        return True
    if not status and (unit is None or unit.is_unique or len(numbers) == 1) and len(numbers) < 4:
        statuses.refuse_unnamed(table, rest if len(numbers) <= ("time" not in names) else numbers[-1:])
    if not lives and len(numbers) > ("time" not in names):
        return False
    if unit is None:
        _unit_of_failures(table, given, names, [name for name in rest if name not in numbers], status)
    elif not status and set(rest) - set(numbers):
        raise contents.missing(
            table, "value", " If these are failure times, name their status as event, or else the file as failures."
        )
    return True


def _unit_of_failures(
    table: Table, given: dict[str, str], names: dict[str, str], texts: list[str], status: list[str]
) -> None:
    """Text that repeats may name units that failed several times, or groups of units, or be a status."""
    frame = table.cells
    for name in (name for name in texts if 1 < frame[name].nunique() < len(frame)):
        if status and words.names_groups(name):
            continue
        if not status:
            raise contents.missing(
                table,
                "unit",
                f' If "{name}" says which units failed, write "failure" or "running" in it. If each row is the failure '
                "of another unit, name the file as failures.",
            )
        failed, later = statuses.events(table, status[0]) == FAILURE, frame[name].duplicated(keep="last")
        time = contents.numeric(table, names["time"]) if "time" in names else None
        if failed.equals(later):  # Each name's failures, and then the end of its watch.
            contents.take(table, given, "unit", [name])
            return
        if failed[later].all() and (time is None or not (time.groupby(frame[name]).diff() < 0).any()):
            raise contents.missing(table, "unit", " If each row is another unit, name the file as failures.")
    if len(unique := [name for name in texts if frame[name].is_unique and (frame[name] != "").all()]) == 1:
        contents.take(table, given, "unit", unique)


def _of_failures(table: Table, given: dict[str, str]) -> Roles:
    names = dict(given)
    if "event" not in names and (options := statuses.candidates(table, contents.free(table, names))):
        names["event"] = statuses.one_of(table, options)
    spare = contents.free(table, names)
    plain = [name for name in spare if not (words.life_role(name) or words.flag_sense(name))]
    names |= _by_name(table, names, plain, without="value")
    names |= life_columns.find(table, contents.free(table, names), names)
    guessed_unit = "unit" in names and "unit" not in given and words.bare(names["unit"]) != "unit"
    if "count" in names and guessed_unit and not table.cells[names["unit"]].is_unique:
        del names["unit"]
    _tell(table, names, given)
    if "event" not in names:
        statuses.refuse_unnamed(table, contents.free(table, names))
    if "time" not in names:
        numbers = [name for name in contents.free(table, names) if contents.numeric(table, name) is not None]
        contents.take(table, names, "time", numbers)
    return Roles(_without_dated_installation(table, names), warnings=tuple(_doubts(table, names)))


def _doubts(table: Table, names: dict[str, str]) -> Iterator[str]:
    """Of the columns that a failure table leaves out, those that may still be its status or its unit."""
    failed = statuses.events(table, names["event"]) == FAILURE if "event" in names else None
    for name in contents.free(table, names):
        column = table.cells[name]
        if not 1 < column.nunique() < len(column):
            continue
        if failed is None and "after" not in names and column.nunique() < 6 and contents.numeric(table, name) is None:
            yield (
                f'Every row of {table.source} was taken as a failure. If column "{name}" says otherwise, write '
                '"failure" or "running" in it.'
            )
        if failed is not None and not {"unit", "count"} & set(names) and failed.equals(column.duplicated(keep="last")):
            yield (
                f'Every row of {table.source} was taken as another unit. If column "{name}" names units that failed '
                f'several times, set unit = "{name}" under [data].'
            )
