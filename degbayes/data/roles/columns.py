"""Which column is which: as stated, by its name, or else by its contents."""

import re
from collections.abc import Mapping
from numbers import Integral

from degbayes.data.readings import LIFE_COLUMNS
from degbayes.data.roles import assets, calendars, contents, layouts, pairs, surveys
from degbayes.data.roles.lives import failure_columns, life_columns, spans
from degbayes.data.roles.naming import Roles, by_name, on_one_clock, tell
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError, suggest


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
    if (wide := layout in ("columns", "rows")) and "mode" in given:
        raise DegbayesError(f'{table.source}: mode needs a row for each reading, not layout = "{layout}". Remove it.')
    layout = "long" if "mode" in given else layout
    names = given if failures or wide else given | surveys.thickness(table, given)
    if not (failures or layout == "long") and (paired := pairs.lengthen(table, given)):
        return Roles(on_one_clock(table, paired[0]), paired[1])
    if not ("value" in names or wide):
        span = spans.find(table, given, failures)
        if span and not failures:
            failure_columns.unit_of_spans(table, given, span)
        if failures or span or failure_columns.holds_failures(table, given):
            table.aside.clear()
            return failure_columns.of_failures(table, given, span, surely=failures)
    elif failures:
        return failure_columns.of_failures(table, given, {}, surely=True)
    surveys.set_limits_aside(table, names)
    names = names | surveys.location(table, names)
    names |= by_name(table, names, contents.free(table, names), without=("time",))
    calendars.set_lesser_times_aside(table, names)
    names |= by_name(table, names, contents.free(table, names))
    if (layout := layout or layouts.guess(table, names)) != "long":
        if layout == "rows":
            surveys.within_containers(table, names, "unit" in given)
        names, told = layouts.lengthen(table, names, layout)
        return Roles(on_one_clock(table, names), told)
    return _of_a_long_table(table, names, given)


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
        column = named(table, role, name)
        if column in names.values() and not (role == "mode" and column == names.get("event")):
            raise DegbayesError(f'{table.source}: column "{name}" is named twice. Give {role} a column of its own.')
        names[role] = column
    table.cause_column = names.get("mode", "")
    if "asset" in names:
        assets.clean(table, names["asset"])
    return names
