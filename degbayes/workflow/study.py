"""The study file: TOML in, checked objects out.

A section's keys are the arguments of the class that it makes, so each is declared, and checked, in one place.
"""

import inspect
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from degbayes import checks
from degbayes.data.grades import Grades
from degbayes.data.labels import Labels
from degbayes.data.reader import HasFusion, Source, read
from degbayes.data.readings import Readings
from degbayes.data.roles.columns import name_or_place
from degbayes.errors import DegbayesError, located, suggest
from degbayes.files import read_bytes
from degbayes.model.form import is_learnt
from degbayes.model.keys import checked
from degbayes.model.model import Model
from degbayes.simulation.costs import Costs, Durations
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.policies import POLICIES, Policy
from degbayes.simulation.schedule.windows import Windows
from degbayes.workflow import examples
from degbayes.workflow.flags import COLUMN_KEYS, FLAGS, TEXT_KEYS

MOST_BYTES, MOST_LEVELS = 1_000_000, 20
_TABLE = str | os.PathLike | pd.DataFrame | Readings
_TOO_DEEP = f"its keys and lists nest past the limit of {MOST_LEVELS} levels. Check that it is a study."
_KEY = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:\.{_KEY}){{{MOST_LEVELS}}}")


@dataclass(frozen=True)
class SystemSection:
    """What counts as a failure, and whether it shows."""

    threshold: Any = None
    hidden_failures: bool = False
    threshold_sd: Any = None

    def __post_init__(self) -> None:
        checks.switch("hidden_failures", self.hidden_failures)
        checks.settle(self, threshold_sd=checked("threshold_sd", self.threshold_sd))
        if is_learnt(self.threshold):
            checks.settle(self, threshold=checked("threshold", self.threshold))
        elif not isinstance(self.threshold, str | None):
            checks.settle(self, threshold=checks.REAL.number("threshold", self.threshold))


def _arguments(maker: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(maker).parameters)


_MAKERS: dict[str, Any] = {
    "model": Model,
    "system": SystemSection,
    "costs": Costs,
    "durations": Durations,
    "objective": Objective,
    "schedule": Windows,
    "labels": Labels,
}
_POLICY_KEYS = ["kind", *dict.fromkeys(key for policy in POLICIES.values() for key in _arguments(policy))]
KEYS = {"data": [key for key in _arguments(read) if key != "fit"]}
KEYS |= {name: _arguments(maker) for name, maker in _MAKERS.items()}
KEYS |= {"policy": _POLICY_KEYS, "current": _POLICY_KEYS}


@dataclass(frozen=True, eq=False)
class Study:
    """What `load_study` returns: a checked object for each section."""

    data: Mapping[str, Any]
    """The arguments of `read`, or nothing."""
    model: Model
    system: SystemSection
    costs: Costs
    durations: Durations
    objective: Objective
    policy: Policy | None
    current: Policy | None
    schedule: Windows | None
    labels: Labels
    path: Path | None = field(repr=False)
    """The study file or data file that was named."""
    text: str = field(repr=False)
    """As written, if it came from a study file."""

    def readings(self, fit: HasFusion | None = None) -> Readings | None:
        """Read the study's data, if it has any. A `fit` that was made from signals lends its health index."""
        return read(**self.data, fit=fit) if self.data else None

    @property
    def files(self) -> list[Path]:
        """Those that it reads."""
        named = (self.path, self.data.get("file"), self.data.get("failures"))
        return [Path(path) for path in named if isinstance(path, str | os.PathLike)]


def load_study(source: Study | Source | None = None, **keys: Any) -> Study:
    """Check a study, and give each of its sections as an object. The data are not read yet.

    Parameters
    ----------
    source : path, DataFrame, Readings or Study, optional
        A study file (.toml), a table of readings or failure times, or a study that is already loaded.
    **keys
        These override the source. A section, such as `costs` or `model`, takes a dict of the keys to change, or an
        object that replaces it whole, such as `Costs`. `policy` and `current` also take the name of a kind, and
        `data` a table. A key that has a flag can be given alone, as in `threshold=10`.

    Returns
    -------
    Study
        With `data` (the arguments of `read`), `model`, `system`, `costs`, `durations`, `objective`, `policy`,
        `current`, `schedule` and `labels`. Its `readings()` reads the data, and `plan` takes it.

    Examples
    --------
    >>> import degbayes as db
    >>> study = db.load_study("models/gyro.toml", corrective=20000)
    >>> study.system.threshold, study.costs.corrective
    (0.6, 20000.0)
    >>> len(study.readings().units)
    5
    """
    return study_of(source, key_paths(keys), "argument")


def key_paths(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Python arguments by their paths, such as "costs.preventive". Sections come first, so that keys refine them."""
    paths = {}
    for name, value in sorted(keys.items(), key=lambda item: item[0] not in KEYS):
        if name not in KEYS and name not in FLAGS:
            homes = [section for section in KEYS if name in KEYS[section]]
            remedy = f'Give it as {homes[0]}={{"{name}": …}}.' if homes else suggest(name, [*KEYS, *FLAGS])
            raise DegbayesError(f'"{name}" is not an argument. {remedy}')
        if value is None:
            continue
        if name in FLAGS:
            paths[FLAGS[name]] = value
        elif isinstance(value, Mapping):
            paths |= {f"{name}.{key}": setting for key, setting in value.items()}
        elif name == "data" or (name in ("policy", "current") and isinstance(value, str)):
            paths["data.file" if name == "data" else f"{name}.kind"] = value
        elif _is_made(name, value):
            paths[name] = value
        else:
            maker = "Policy" if name in ("policy", "current") else _MAKERS[name].__name__
            either = f" or a {maker}" * (name in ("model", "costs", "durations", "policy", "current"))
            raise DegbayesError(f"{name} is a {type(value).__name__}, but it must be a dict of its keys{either}.")
    return paths


def study_of(source: Study | Source | None, overrides: Mapping[str, Any], given_as: str) -> Study:
    """`overrides` maps key paths to values. `given_as` is the word for one of them in a message."""
    tree, path, text = _opened(source)
    # A policy's kind clears the settings of another kind, so it comes before them.
    for key in sorted(overrides, key=lambda key: ("." in key, not key.endswith(".kind"))):
        _set(tree, key, overrides[key])
    origin = f"{path}{f' or the {given_as}s' * bool(overrides)}, " if text else f"In the {given_as}s, "
    if _nests_past(tree, MOST_LEVELS):
        raise DegbayesError(origin + _TOO_DEEP)
    for section in (section for section in tree if section not in KEYS):
        raise DegbayesError(f"{origin}{_unknown(section, KEYS)}")
    with located(origin.removesuffix(", ")):
        _put_in_grades(tree)
    made: dict[str, Any] = {}
    for section in KEYS:
        with located(f"{origin}[{section}]"):
            made[section] = _made(section, tree.get(section, {}))
    return Study(**made, path=path, text=text)


def _put_in_grades(tree: dict[str, Any]) -> None:
    """Where the data are grades, so are the threshold and the limits."""
    data, system = tree.get("data"), tree.get("system")
    if not isinstance(data, dict):
        return
    grades = Grades.of(data["grades"]) if "grades" in data else getattr(data.get("file"), "grades", None)
    if not grades:
        return
    if isinstance(system, dict) and system.get("threshold") is not None:
        grades = grades.failing_at(system["threshold"])
        tree["system"] = system | {"threshold": grades.threshold}
    for section in ("policy", "current"):
        if isinstance(table := tree.get(section), dict) and (limit := table.get("limit")) is not None:
            limit = list(map(grades.limit, limit)) if isinstance(limit, list) else grades.limit(limit)
            tree[section] = table | {"limit": limit}


def _opened(source: Study | Source | None) -> tuple[dict[str, Any], Path | None, str]:
    """The source's sections, path and text."""
    if isinstance(source, Study):
        return {name: getattr(source, name) or {} for name in KEYS}, source.path, source.text
    if not isinstance(source, _TABLE | None):
        raise DegbayesError(f"Expected a study file or a table of readings, not a {type(source).__name__}.")
    if not isinstance(source, str | os.PathLike):
        return {} if source is None else {"data": {"file": source}}, None, ""
    examples.check_copied(path := Path(source))
    if path.suffix.lower() != ".toml":
        return {"data": {"file": str(path)}}, path, ""
    tree = _parsed(text := _text(path), path)
    if isinstance(data := tree.get("data"), dict):
        data |= {key: _beside(path, data[key]) for key in ("file", "failures") if isinstance(data.get(key), str)}
    return tree, path, text


def _beside(study: Path, name: str) -> str:
    """A file that a study names, without any "folder/.." unless a symbolic link makes that matter."""
    joined = str(study.parent / name)
    plain = os.path.normpath(joined)
    with suppress(OSError, ValueError):  # The reader says what is wrong with such a name.
        if os.path.realpath(plain) == os.path.realpath(joined):
            return plain
    return joined


def _made(section: str, table: Any) -> Any:
    if _is_made(section, table):
        return table
    if not isinstance(table, dict):
        raise DegbayesError(f"this must be a section: write [{section}] on a line of its own, above its keys.")
    for key in (key for key in table if key not in KEYS[section]):
        raise DegbayesError(_unknown(key, KEYS[section]))
    if section == "schedule" and not table:
        return None
    return _MAKERS[section](**table) if section in _MAKERS else (_data if section == "data" else _policy)(table)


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
    return levels < 0 or any(_nests_past(branch, levels - 1) for branch in inner)


def _is_made(section: str, value: object) -> bool:
    return section in KEYS and section != "data" and isinstance(value, _MAKERS.get(section, Policy))


def _set(tree: dict[str, Any], path: str, value: Any) -> None:
    *sections, key = path.split(".")
    section: Any = sections and tree.get(sections[0])
    if sections and _is_made(sections[0], section):
        kind = {"kind": section.kind} if isinstance(section, Policy) else {}
        tree[sections[0]] = kind | {part.name: getattr(section, part.name) for part in fields(section) if part.init}
    if path in ("policy.kind", "current.kind") and isinstance(old := tree.get(sections[0]), dict):
        # Settings of another kind would be unknown keys of this one.
        tree[sections[0]] = old if old.get("kind", value) == value else {}
    for name in sections:
        if not isinstance(inner := {} if tree.get(name) is None else tree[name], Mapping):
            raise DegbayesError(f"Cannot set {path}, because {name} is a value and not a section. Check the key.")
        tree[name] = dict(inner)  # The caller's own tables stay as they are.
        tree = tree[name]
    tree[key] = value


def _unknown(key: str, known: Iterable[str]) -> str:
    homes = [section for section, keys in KEYS.items() if key in keys and known is not keys]
    homes = ["system"] if "system" in homes else homes
    elsewhere = f"It belongs under [{homes[0]}]." if homes else suggest(key, known)
    return f'"{key}" is not a key here. {elsewhere}'


def _data(table: dict[str, Any]) -> dict[str, Any]:
    if table and not {"file", "failures"} & set(table):
        raise DegbayesError('there is no file. Name the readings, as in file = "wear.csv".')
    for key in TEXT_KEYS:
        if key in COLUMN_KEYS:
            name_or_place(key, table.get(key, ""))
        elif not isinstance(table.get(key, ""), _TABLE if key in ("file", "failures") else str):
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
