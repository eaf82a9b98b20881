"""The study file: TOML in, checked objects out.

A section's keys are the arguments of the class that it makes, so each is declared, and checked, in one place.
"""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from degbayes import checks
from degbayes.data.labels import Labels
from degbayes.data.reader import read
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError, located, suggest
from degbayes.files import read_bytes
from degbayes.model.model import Model
from degbayes.simulation.costs import Costs, Durations
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.policies import POLICIES, Policy

MOST_BYTES, MOST_LEVELS = 1_000_000, 20
_TOO_DEEP = f"its keys and lists nest past the limit of {MOST_LEVELS} levels. Check that it is a study."
_KEY = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:\.{_KEY}){{{MOST_LEVELS}}}")


@dataclass(frozen=True)
class Failure:
    """The `[system]` section."""

    threshold: float | None = None
    hidden_failures: bool = False

    def __post_init__(self) -> None:
        checks.switch("hidden_failures", self.hidden_failures)
        if self.threshold is not None:
            checks.settle(self, threshold=checks.REAL.number("threshold", self.threshold))


def _arguments(maker: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(maker).parameters)


_MAKERS: dict[str, Any] = {
    "model": Model,
    "system": Failure,
    "costs": Costs,
    "durations": Durations,
    "objective": Objective,
    "labels": Labels,
}
_POLICY_KEYS = ["kind", *dict.fromkeys(key for policy in POLICIES.values() for key in _arguments(policy))]
KEYS = {"data": _arguments(read)} | {name: _arguments(maker) for name, maker in _MAKERS.items()}
KEYS |= {"policy": _POLICY_KEYS, "current": _POLICY_KEYS}


@dataclass(frozen=True)
class Study:
    data: Mapping[str, Any]
    """The arguments of `read`, or nothing."""
    model: Model
    system: Failure
    costs: Costs
    durations: Durations
    objective: Objective
    policy: Policy | None
    current: Policy | None
    labels: Labels
    text: str
    """As written, if it came from a file."""

    def readings(self) -> Readings | None:
        return read(**self.data) if self.data else None


def load_study(path: Path | None, overrides: Mapping[str, Any]) -> Study:
    """From a TOML file, or from a data file alone. `overrides` maps key paths such as "model.trend" to values."""
    is_study = path is not None and path.suffix.lower() == ".toml"
    text = _text(path) if path and is_study else ""
    tree = _parsed(text, path) if path and is_study else {"data": {"file": str(path)}} if path else {}
    if path and is_study and isinstance(data := tree.get("data"), dict):
        data |= {key: str(path.parent / data[key]) for key in ("file", "failures") if isinstance(data.get(key), str)}
    for key, value in overrides.items():
        _set(tree, key, value)
    origin = f"{path}{' or a flag' if overrides else ''}, " if is_study else "In the flags, "
    if _nests_past(tree, MOST_LEVELS):
        raise DegbayesError(origin + _TOO_DEEP)
    for section, table in tree.items():
        if section not in KEYS:
            raise DegbayesError(f"{origin}{_unknown(section, KEYS)}")
        with located(f"{origin}[{section}]"):
            if not isinstance(table, dict):
                raise DegbayesError(f"this must be a section: write [{section}] on a line of its own, above its keys.")
            _check_keys(table, KEYS[section])
    made: dict[str, Any] = {}
    for section in KEYS:
        with located(f"{origin}[{section}]"):
            table = tree.get(section, {})
            made[section] = (
                _MAKERS[section](**table) if section in _MAKERS else (_data if section == "data" else _policy)(table)
            )
    return Study(**made, text=text)


def _text(path: Path) -> str:
    content = read_bytes(path, MOST_BYTES)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise DegbayesError(f"{path}: this is not UTF-8 text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        if _LONG_KEY.search(text):  # The parser's time and memory grow with the square of a dotted key's length.
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise DegbayesError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise DegbayesError(
            f"{path}: this is not valid TOML: {error}. Text needs quotes, decimals take a point, and folders a /."
        ) from None


def _nests_past(tree: Any, levels: int) -> bool:
    inner = tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    return levels < 0 or any(_nests_past(each, levels - 1) for each in inner)


def _set(tree: dict[str, Any], path: str, value: Any) -> None:
    *sections, key = path.split(".")
    if path in ("policy.kind", "current.kind") and isinstance(old := tree.get(sections[0]), dict):
        # Settings of another kind would be unknown keys of this one.
        tree[sections[0]] = old if old.get("kind", value) == value else {}
    for section in sections:
        tree = tree.setdefault(section, {})
        if not isinstance(tree, dict):
            raise DegbayesError(f"Cannot set {path}, because {section} is a value and not a section. Check the key.")
    tree[key] = value


def _unknown(key: str, known: Iterable[str]) -> str:
    homes = [section for section, keys in KEYS.items() if key in keys and known is not keys]
    elsewhere = f"It belongs under [{homes[0]}]." if homes else suggest(key, known)
    return f'"{key}" is not a key here. {elsewhere}'


def _check_keys(table: Mapping[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            raise DegbayesError(_unknown(key, known))


def _data(table: dict[str, Any]) -> dict[str, Any]:
    if table and not {"file", "failures"} & set(table):
        raise DegbayesError('there is no file. Name the readings, as in file = "wear.csv".')
    for key in ("file", "failures", "unit", "time", "value", "event", "installed", "sheet", "encoding"):
        if not isinstance(table.get(key, ""), str):
            raise DegbayesError(f"{key} is {table[key]!r}, but it must be a name in quotes.")
    return table


def _policy(table: dict[str, Any]) -> Policy | None:
    if not table:
        return None
    if "kind" not in table:
        raise DegbayesError(f"there is no kind. Set it (or --policy) to one of: {', '.join(POLICIES)}.")
    kind = POLICIES[checks.choice("kind", table["kind"], POLICIES)]
    settings = {key: value for key, value in table.items() if key != "kind"}
    for key in settings.keys() - _arguments(kind):
        takes = ", ".join(_arguments(kind)) or "no settings"
        raise DegbayesError(f'"{key}" is not a setting of the {kind.kind} policy, which takes {takes}. Remove it.')
    return kind(**settings)
