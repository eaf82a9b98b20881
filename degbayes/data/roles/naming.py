"""The roles that columns are given by their names, in any kind of table."""

from collections.abc import Mapping
from dataclasses import dataclass

from degbayes.data.roles import calendars
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError


@dataclass(frozen=True)
class Roles:
    names: dict[str, str]
    """The column for each role that the table fills. Failure times have no value."""
    layout: str = ""
    """For a wide table, how it was read."""
    warnings: tuple[str, ...] = ()


def by_name(table: Table, taken: Mapping[str, str], spare: list[str], without: tuple[str, ...] = ()) -> dict[str, str]:
    names, meanings = {}, {name: words.role_of(name) for name in spare}
    for role in (role for role in words.ROLES if role not in (*taken, *without, "censored")):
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


def tell(table: Table, names: Mapping[str, str], given: Mapping[str, str]) -> None:
    guessed = {role: name for role, name in names.items() if role not in given and name.lower() != role}
    guessed.pop("installed", None)  # The summary tells it, once it is known to be of use.
    meanings = {"after": "start of each interval", "entry": "age at which each unit was first seen"}
    table.notes += [f'Column "{name}" was taken as the {meanings.get(role, role)}.' for role, name in guessed.items()]


def on_one_clock(table: Table, names: dict[str, str]) -> dict[str, str]:
    """Without an installation date beside operating hours, since it says nothing of where their count starts."""
    calendars.check_time(table, names["time"])
    if "installed" not in names or cells.is_dated(table.cells[names["time"]]):
        return names
    name = names["installed"]
    calendar = bool(words.tokens_of(name) & (words.DATES | {"year"} - words.tokens_of(names["time"])))
    calendar |= calendars.holds_years(table, name) and bool(cells.as_numbers(table, names["time"]).max() < 1800)
    if not (calendar or (cells.is_dated(table.cells[name]) and cells.as_numbers(table, name).isna().all())):
        return names
    table.notes.append(f'Column "{name}" holds dates and "{names["time"]}" does not, so times were taken as ages.')
    return {role: name for role, name in names.items() if role != "installed"}
