"""Which column is which: as stated, by its name, or else by its contents."""

import re
from collections.abc import Mapping
from numbers import Integral

from degbayes.data.roles import assets, calendars, contents, layouts, pairs, surveys
from degbayes.data.roles.lives import failure_columns, life_columns, recognition, spans
from degbayes.data.roles.naming import Roles, by_name, on_one_clock, tell
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError, suggest

_OF_FAILURES = ("count", "after")


def find(table: Table, stated: Mapping[str, str | int], failures: bool, layout: str | None) -> Roles:
    """`failures` says that the table holds failure times, as stating a count or an interval does."""
    given, wide = stated_roles(table, stated), layout in layouts.WIDE
    if not wide:
        assets.name_units(table, given)
    if not given.keys() & {"value", "event"}:
        given = life_columns.surpyval(table) | given
    _refuse_clashes(table, given, layout)
    entered = "entry" in given and not (wide or "value" in given or recognition.has_histories(table, given))
    if failures or entered or given.keys() & _OF_FAILURES:
        span = {} if wide else spans.find(table, given, failures=True)
        return failure_columns.find(table, given, span, surely=True)
    layout = "long" if "mode" in given else layout
    names = given if wide else given | surveys.thickness(table, given)
    if layout != "long" and (roles := pairs.lengthen(table, given)):
        return roles
    if not (wide or "value" in names) and (roles := recognition.failure_roles(table, given)):
        return roles
    return _of_readings(table, names, given, layout)


def _refuse_clashes(table: Table, given: dict[str, str], layout: str | None) -> None:
    for role in _OF_FAILURES:
        if role in given and "value" in given:
            raise DegbayesError(
                f"{table.source}: {role} is for failure times, but value names a column of readings. "
                "Remove one of them."
            )
    if layout in layouts.WIDE and "mode" in given:
        raise DegbayesError(f'{table.source}: mode needs a row for each reading, not layout = "{layout}". Remove it.')


def _of_readings(table: Table, names: dict[str, str], given: dict[str, str], layout: str | None) -> Roles:
    surveys.set_limits_aside(table, names)
    names = names | surveys.location(table, names)
    names |= by_name(table, names, contents.free(table, names), without=("time",))
    calendars.set_lesser_times_aside(table, names)
    names |= calendars.dates_beside_births(table, given)
    names |= by_name(table, names, contents.free(table, names))
    if (layout := layout or layouts.guess(table, names)) == "long":
        return _of_a_long_table(table, names, given)
    if layout == "rows":
        surveys.within_containers(table, names, "unit" in given)
    return layouts.lengthen(table, names, layout)


def _of_a_long_table(table: Table, names: dict[str, str], given: dict[str, str]) -> Roles:
    tell(table, names, given)
    assets.name_units(table, names)
    contents.take_readings(table, names)
    for role in ("time", "value"):
        if role not in names:
            raise contents.missing(table, role)
    surveys.within_containers(table, names, "unit" in given)
    if "value" not in given:
        surveys.check_value(table, names)
        contents.check_value(table, names)
    contents.take_events(table, names)
    return Roles(on_one_clock(table, names))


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
    for name, place in table.places.items():
        if place == int(column):
            return name
    raise DegbayesError(
        f"{table.source}: {key} = {column} is the position of no column. They are counted from 1 to "
        f"{max(table.places.values())}, and an empty one cannot be used."
    )


def stated_roles(table: Table, stated: Mapping[str, str | int]) -> dict[str, str]:
    unit, names = stated.get("unit"), dict[str, str]()
    if (
        isinstance(unit, str)
        and unit not in table.cells
        and set(parts := unit.split(surveys.JOINED)) <= set(table.cells)
    ):
        surveys.join(table, parts)
    for role, name in stated.items():
        column = named(table, role, name)
        if column in names.values() and not (role == "mode" and column == names.get("event")):
            raise DegbayesError(f'{table.source}: column "{column}" is named twice. Give {role} a column of its own.')
        names[role] = column
    table.cause_column = names.get("mode", "")
    if "asset" in names:
        assets.clean(table, names["asset"])
    return names
