"""Thickness surveys: locations within circuits, and each location's nominal and minimum beside its readings."""

import re
from collections.abc import Mapping

from degbayes.data.roles import contents
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table

JOINED = " / "
"""Between the columns that name a unit together, and between their cells."""

_THICKNESS = "wt thk thick thickness wall wanddicke wandstarke dicke epaisseur espesor espessura spessore"
_WALL = f"t value level reading {_THICKNESS}"
_UNITS = "mm in inch inches mil mils um"
_MINIMUM = "min minimum minimal mindest minimale minimo minima"
_ORIGIN = "nominal nom original orig initial init new as built baseline origin nenn nominale 0 t0"
_THRESHOLD = "required req reqd allowable allowed allow permissible acceptable retirement retire retiral renewal "
_THRESHOLD += "discard reject rejection critical limit threshold mawt mrt structural requise requerido"
_MEASURED = "measured meas measurement actual act current remaining ut ultrasonic gemessen gemessene ist mesuree medido"
_POINTS = "cml tml cmls tmls messstelle messpunkt"
_LOCATIONS = "location loc point pt position pos spot station grid punto ponto punkt"
_CIRCUITS = "circuit circ ckt loop circuito kreislauf"
_ASSETS = "line pipeline pipe piping spool system equipment equip asset vessel tank unit component plant site area "
_ASSETS += "section segment leitung ligne linea"
_LABELS = "id no nr num number name tag ref code"
_QUALIFIERS = "corrosion condition thickness monitoring measurement measuring inspection test ut"
_DERIVED = re.compile(
    r"\b(rate|allowance|previous|prev|prior|next|due|(remaining|remnant|half) life|retirement date)\b"
)

_KNOWN = f"{_WALL} {_UNITS} {_MINIMUM} {_ORIGIN} {_THRESHOLD} {_MEASURED} {_POINTS} {_LOCATIONS} {_CIRCUITS} {_LABELS}"
_WORD = re.compile("|".join(sorted(set(f"{_KNOWN} {_ASSETS}".split()), key=lambda word: (-len(word), word))))


def _says(name: str, needed: str, allowed: str) -> bool:
    """Whether a name has one of the needed words, and otherwise only allowed ones. They may be run together."""
    tokens = set()
    for word in words.bare(name[:200]).split():
        tokens |= set(pieces if "".join(pieces := _WORD.findall(word)) == word else [word])
    return bool(tokens & set(needed.split())) and tokens <= set(f"{needed} {allowed}".split())


def limit_of(name: str) -> str:
    """Whether a column's name is that of each unit's "origin" or "threshold"."""
    if _says(name, _ORIGIN, f"{_WALL} {_UNITS} {_MEASURED}") and not cells.is_datum(name):
        return "origin"
    allowed = f"{_WALL} {_UNITS} failure wear max maximum design"
    return "threshold" * _says(name, f"{_THRESHOLD} {_MINIMUM}", allowed)


def _may_be_a_reading(name: str) -> bool:
    """A "minimum thickness" may be the least that was measured."""
    return _says(name, _MINIMUM, f"{_WALL} {_UNITS}") and not _says(name, "t", f"min {_UNITS}")


def _names_point(name: str) -> bool:
    allowed = f"{_LABELS} {_LOCATIONS} {_QUALIFIERS}"
    return _says(name, _POINTS, allowed) or (_says(name, _LOCATIONS, allowed) and "monitoring" in name.lower())


def _names_location(name: str) -> bool:
    return _says(name, f"{_POINTS} {_LOCATIONS}", f"{_LABELS} {_QUALIFIERS}")


def _names_circuit(name: str) -> bool:
    return _says(name, _CIRCUITS, f"{_LABELS} {_ASSETS} corrosion")


def names_container(name: str) -> bool:
    """Such as a circuit or a vessel, which holds several locations."""
    return _names_circuit(name) or _says(name, _ASSETS, f"{_LABELS} process")


def _numbers(table: Table, names: list[str]) -> list[str]:
    return [n for n in names if not cells.is_dated(table.cells[n]) and contents.is_numeric(table, n)]


def limits(table: Table, given: Mapping[str, str]) -> list[str]:
    spare = [name for name in table.cells if name not in given.values()]
    timed = "time" in given or any(words.role(name) == "time" or cells.is_datum(name) for name in spare)
    timed = timed or any(cells.is_dated(table.cells[name]) for name in spare)
    # With no other time, t_min is in minutes.
    return _numbers(table, [name for name in spare if limit_of(name) and (timed or not _says(name, "t", "min"))])


def is_of_walls(table: Table, value: str) -> bool:
    """Whether the readings are named as a thickness, or lie beside the monitoring locations or limits of a survey."""
    named = words.tokens_of(value) & set(_THICKNESS.split())
    header = list(table.cells)
    return bool(named) or any(map(_names_point, header)) or {"origin", "threshold"} <= set(map(limit_of, header))


def thickness(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """In a survey, the measured thickness under a name that would not be the value's elsewhere, such as "t" or "WT".

    What a survey works out from its readings, such as the corrosion rate, is set aside.
    """
    spare = [name for name in table.cells if name not in given.values()]
    if not (any(map(_names_point, spare)) or len(limits(table, given)) + any(map(_names_location, spare)) > 1):
        return {}
    table.aside |= {name for name in spare if _DERIVED.search(words.bare(name))}
    timed = "time" in given or any(words.bare(name) != "t" for name in words.named("time", spare))
    wall = [name for name in spare if _says(name, f"{_WALL} {_MEASURED}", f"{_UNITS} {_MINIMUM} avg mean average")]
    wall = _numbers(table, [name for name in wall if not limit_of(name) and (timed or words.bare(name) != "t")])
    rivals = words.named("value", contents.free(table, given), surely=True)
    return {"value": wall[0]} if "value" not in given and len(wall) == 1 and set(rivals) <= set(wall) else {}


def set_limits_aside(table: Table, given: Mapping[str, str]) -> None:
    """A limit is never guessed to be the value. Only a minimum that nothing else could stand in for still may be."""
    named = limits(table, given)
    table.aside |= {name for name in named if not _may_be_a_reading(name)}
    others = [name for name in contents.free(table, given) if name not in named and not _names_location(name)]
    if "value" in given or any(words.role(name) == "value" or cells.is_datum(name) for name in others):
        table.aside |= set(named)


def check_value(table: Table, names: Mapping[str, str]) -> None:
    """A guessed value that is named as a limit must at least change within some unit."""
    value = names["value"]
    if limit_of(value) and not contents.changes(table.cells[value], contents.unit_of_rows(table, names)):
        raise contents.missing(table, "value", f' "{value}" looks like each unit\'s {limit_of(value)}.')


def location(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """The column of locations, where they are the units and not merely where the units stand."""
    spare = contents.free(table, given)
    named = list(filter(_names_point, spare)) or list(filter(_names_location, spare))
    named = [name for name in named if not cells.blank(table.cells[name]).all()]
    if "unit" in given or not named:
        return {}
    name = max(named, key=lambda name: table.cells[name].nunique())
    others, times = [other for other in spare if other not in named], contents.stated_or_named("time", given, spare)
    return {"unit": name} if _names_point(name) or _locates_readings(table, name, times, others, given) else {}


def _locates_readings(table: Table, name: str, times: list[str], others: list[str], given: Mapping[str, str]) -> bool:
    """Whether each location has a record of its own."""
    if units := [other for other in words.named("unit", others) if not _names_circuit(other)]:
        return all(_tells_apart(table, name, [unit, *times]) for unit in units)
    if not times or _holds_several(table, [name, *times], others, given):
        return False
    return contents.recurs(table, name) or bool(table.aside)


def _holds_several(table: Table, keys: list[str], spare: list[str], given: Mapping[str, str]) -> bool:
    """Whether several units stand at one location at one time, which are the `keys`."""
    keys = keys + list(filter(names_container, spare)) + ([given["asset"]] if "asset" in given else [])
    return bool(_dividing_texts(table, [name for name in spare if name not in keys], keys))


def _tells_apart(table: Table, name: str, keys: list[str]) -> bool:
    """Whether most of the rows that agree in the keys differ in this column."""
    clashes = table.cells.duplicated(keys).sum()
    return bool(clashes > 0.2 * len(table.cells) and table.cells.duplicated([*keys, name]).sum() < clashes / 2)


def _dividing(table: Table, names: list[str], keys: list[str]) -> list[str]:
    """The columns that may name several units among the rows that agree in the keys."""
    return [name for name in names if contents.recurs(table, name) and _tells_apart(table, name, keys)]


def _dividing_texts(table: Table, names: list[str], keys: list[str]) -> list[str]:
    return _dividing(table, [name for name in names if not _numbers(table, [name])], keys)


def within_containers(table: Table, names: dict[str, str], stated: bool) -> None:
    """Where the same names are used again in each circuit, a unit is its circuit and its name together."""
    if "unit" not in names or "asset" in names:
        return
    unit, time, others = names["unit"], names.get("time"), contents.free(table, names)
    if time and _names_circuit(unit) and not stated:
        if _dividing(table, others, [unit, time]):
            raise contents.missing(table, "unit", f' To take two together, write unit = "{unit}{JOINED}…".')
    elif reused := _reusing_containers(table, unit, time, others):
        names["unit"] = join(table, [*sorted(reused, key=list(table.cells).index), unit])
        container, example = reused.popitem()
        table.notes.append(
            f'Names in column "{unit}", such as "{example}", come again under another "{container}", so each unit was '
            f'taken as "{names["unit"]}".'
        )
    elif time and _names_location(unit):
        table.notes += [
            f'Rows of one "{unit}" at one time differ in column "{name}". If they are of different units, write '
            f'unit = "{name}{JOINED}{unit}" under [data].'
            for name in _dividing_texts(table, others, [unit, time])
        ]


def _reusing_containers(table: Table, unit: str, time: str | None, others: list[str]) -> dict[str, object]:
    """The columns that are needed to tell the units apart, each with a name that comes again under it."""
    frame, outer = table.cells, dict[str, object]()
    containers = [name for name in others if names_container(name) and contents.recurs(table, name)]
    for name in sorted(containers, key=_names_circuit, reverse=True):
        if cells.are_merged(frame[name], blank := cells.blank(frame[name])):
            table.fill_down(name, blank, "one")
        keys = frame[[*outer, unit, name]].apply(lambda column: column.mask(cells.blank))
        keys[unit] = keys[unit].ffill()
        reused = keys.dropna(subset=name).drop_duplicates().duplicated([*outer, unit])
        if reused.any() and (_holds(name, unit) or (time and _tells_apart(table, name, [*outer, unit, time]))):
            outer[name] = keys.loc[reused.idxmax(), unit]
    return outer


def _holds(container: str, unit: str) -> bool:
    """By their headers alone. At a mere location, units or components may follow one another."""
    located = _names_location(unit) and not _says(container, "unit component", _LABELS)
    return located or _names_point(unit) or _names_circuit(container)


def join(table: Table, names: list[str]) -> str:
    """Add a column that names each unit by several, and give its name."""
    for name in names:
        blank = cells.blank(table.cells[name])
        table.refuse(blank.head(1), name, "but it is part of the unit's name. Fill it in.")
        table.fill_down(name, blank, "one")
    first, *rest = (cells.as_names(table.cells[name]) for name in names)
    table.cells[joined := JOINED.join(names)] = first.str.cat(rest, sep=JOINED)
    return joined
