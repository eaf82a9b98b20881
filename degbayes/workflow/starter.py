"""A commented study for a data file."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from degbayes.data import reader
from degbayes.data.ends import shows_threshold
from degbayes.data.readings import Failures, Readings
from degbayes.data.tables import words
from degbayes.errors import DegbayesError
from degbayes.files import check_writable, stem_of, write_all
from degbayes.report.terminal import is_control, printable
from degbayes.workflow import offers
from degbayes.workflow.study import Study

_NEEDED = ("system.threshold", "costs.preventive", "costs.corrective")
# Each key with an example, and what it means.
_OFFERED: dict[str, tuple[Any, str]] = {
    "system.threshold": (10, "needed: the reading at which a unit has failed"),
    "system.threshold_sd": (0.5, "if units fail at different levels around it"),
    "system.hidden_failures": (True, "if a failure is only found at an inspection"),
    "costs.preventive": (1000, "needed: the whole cost of a planned replacement"),
    "costs.corrective": (5000, "needed: the whole cost of a replacement after failure"),
    "costs.inspection": (50, "with it, inspection policies are tried too"),
    "costs.downtime": (100, "for each unit of time that a unit is down"),
    "model.process": ("gamma", "or wiener, inverse_gaussian; left out, the data decide"),
    "model.trend": ("linear", "or power, exponential"),
    "model.origin": (0, "the reading of a new unit: state it if you know it"),
    "model.measurement_sd": (0.1, "the gauge's error, if you know it"),
    "model.origin_sd": (True, "if new units differ around the origin, as walls do around the nominal"),
    "model.outliers": (True, "if some readings may be plain errors, such as a slipped decimal point"),
    "policy.kind": ("age", "or periodic, sequential, ...; left out, the best kind is chosen"),
    "current.kind": ("failure", "today's policy, with its settings, to measure the saving by"),
    "labels.time": ("hours", "words for the report"),
    "labels.level": ("Wear (mm)", ""),
    "labels.money": ("EUR", ""),
}
_OFFERED_FOR_FAILURES = {
    path: _OFFERED[path]
    for path in ("costs.preventive", "costs.corrective", "costs.downtime", "labels.time", "labels.money")
} | {
    "system.hidden_failures": (True, "if each failure is only known to have come by its time"),
    "model.process": ("weibull", "or lognormal, wiener, gamma; left out, the data decide"),
    "costs.repair": (200, "the cost of mending a failure; with it, overhauls are planned too"),
    "policy.kind": ("age", "or block, failure, overhaul; left out, the best kind is chosen"),
    "current.kind": ("failure", "today's policy, to measure the saving by; or block, with its interval"),
}
_LIFE_KEYS = {
    "mode": "the column with the cause of each failure, if units fail in several ways",
    "count": "the column that says how many units a row stands for",
    "entry": "the column with the age at which each unit was first seen, if the records began later",
    "after": "the column that says when a unit was last seen working, if failures are found at inspections",
}


def toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {toml(inner)}" for key, inner in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return "".join(f"\\U{ord(c):08x}" if is_control(c) else c for c in text)


def _path_from(folder: Path, file: str) -> str:
    try:
        path = os.path.relpath(file, folder)
    except ValueError:  # On Windows, no relative path leads to another drive.
        path = os.path.abspath(file)  # noqa: PTH100
    return path.replace(os.path.sep, "/")


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else toml(name)


def write_starter(
    study: Study, overrides: Mapping[str, Any], out: Path | None, read: Callable[[], Readings]
) -> tuple[Path, list[str]]:
    """The study file written, and the keys still to fill in. The data are `read` once the file is known to be free."""
    if study.text or not study.data:
        raise DegbayesError(
            "init starts from a data file, not from a study or a fit. Name the readings or failure times."
        )
    table = Path(study.data.get("file") or study.data["failures"])
    check_writable([path := out or table.parent / f"{stem_of(table)}.toml"])
    if (taken := path.exists(follow_symlinks=False)) or path.suffix.lower() != ".toml":
        cause = "exists, and would be lost" if taken else "does not end in .toml"
        raise DegbayesError(f"{path} {cause}. Give -o another name.")
    data, repeated = _readings(study, read)
    settings = {f"data.{key}": value for key, value in study.data.items()} | dict(overrides)
    write_all({path: starter(data, settings, path.parent, repeated).encode(errors="backslashreplace")})
    needed = [*["data.repeats"] * repeated, *_NEEDED[isinstance(data, Failures) or shows_threshold(data) :]]
    return path, [key.partition(".")[2] for key in needed if key not in settings]


def _readings(study: Study, read: Callable[[], Readings]) -> tuple[Readings, bool]:
    """The data, and whether they were refused only for want of `repeats`."""
    try:
        return read(), False
    except DegbayesError as error:
        if "repeats" in study.data or "repeats" not in str(error):
            raise
    return reader.read(**study.data, repeats="keep"), True


def starter(data: Readings, settings: Mapping[str, Any], folder: Path, repeated: bool = False) -> str:
    """`settings` maps key paths to values. The study will lie in `folder`."""
    given = {f"labels.{name}": text for name, text in vars(data.labels).items() if text} | dict(settings)
    for path in given.keys() & {"data.file", "data.failures"}:
        given[path] = _path_from(folder, given[path])
    about = f"{len(data):,} rows of {data.population:,} units"
    if isinstance(data, Failures):
        present = [*data.life_columns, *["mode"] * bool(data.causes)]
        offered: dict[str, tuple[Any, str]] = {
            f"data.{key}": (key, meaning) for key, meaning in _LIFE_KEYS.items() if key not in present
        }
        offered |= _OFFERED_FOR_FAILURES
        about += f", whose columns give {' and '.join(data.life_columns)}" * bool(data.life_columns)
    else:
        offered = dict(_OFFERED)
        if shows_threshold(data):
            offered["system.threshold"] = (10, "the level at which a unit fails; left out, the failures teach it")
        about += f", with readings from {np.nanmin(data.value):g} to {np.nanmax(data.value):g}"
    if data.unexplained:
        offered["data.resets"] = ("replace", 'needed: some drops look like replacements; "keep" if they are real')
    if repeated:
        offered["data.repeats"] = ("keep", 'needed: some units have several readings at one time; or "mean", "worst"')
    if not data.age_known.all():
        dated = next((name for name in data.traits if words.DATES & set(words.parts(name))), "installed")
        offered["data.installed"] = (dated, "the column that says when each unit was new, if there is one")
        offered["data.starts_new"] = (True, "if each unit was new at its first row; otherwise ages are unknown")
    lines = [f"# A study of {about}.", "# To use a key, remove the # before it and put in your own value."]
    lines += [f"# {printable(message)}" for message in (*data.notes, *data.warnings)]
    suggested = {tuple(path.split(".")): offer for path, offer in offered.items()}
    # A table that is given whole cannot be added to.
    suggested |= {path: offer for path, offer in offers.of_columns(data).items() if ".".join(path[:2]) not in given}
    return "\n".join([*lines, *_sections({tuple(path.split(".")): v for path, v in given.items()}, suggested)]) + "\n"


def _sections(given: Mapping[tuple[str, ...], Any], offered: offers.Offers) -> Iterator[str]:
    paths = list(dict.fromkeys([*(path for path in given if path[0] == "data"), *offered, *given]))
    for section in dict.fromkeys(path[0] for path in paths):
        yield from ("", f"[{section}]")
        for path in (path for path in paths if path[0] == section):
            example, meaning = offered.get(path, (None, ""))
            line = f"{'# ' * (path not in given)}{'.'.join(map(_key, path[1:]))} = {toml(given.get(path, example))}"
            yield f"{line:<28}  # {meaning}" if meaning else line
