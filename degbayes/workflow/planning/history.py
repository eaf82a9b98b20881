"""The older plans in a folder. Each is kept under its date, with a record of what it knew and advised."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any, Self

import pandas as pd

from degbayes.data.readings import REPLACE, Readings
from degbayes.errors import DegbayesError
from degbayes.model.fit import Fit, load
from degbayes.report.objects import Object, dumps
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.recorded.news import Known

HISTORY, RECORD = "history", ".plan.json"
_ADVICE = ("action", "due", "due_in", "risk", "failed", "reading", "grade", "measure_again")


@dataclass(frozen=True)
class Record:
    date: str = field(compare=False)
    """Its as-of date or, if its data had no dates, the day on which it was made."""
    known: Known
    rule: str = ""
    cost_rate: float | None = None
    units: Mapping[str, Object] = field(default_factory=dict)
    """By name, the `_ADVICE` for each unit in service, and when it was `born`."""
    policy: Object | None = field(default=None, compare=False)
    """The rule as its JSON object, if it is one for all units."""
    files: tuple[str, ...] = field(default=(), compare=False)
    previous: str = field(default="", compare=False)
    """The name under which the plan before it is kept."""

    @classmethod
    def of(cls, result: Object, data: Readings | None, as_of: Any) -> Self:
        """From the JSON object of a plan."""
        best, decided, units, known = result["recommended"], result["decide"], {}, Known({})
        if data is not None:
            known, last = Known.of(Calendar.of(data, as_of)), data.last_rows
            born = data.zero + data.time[last] - data.age[last] * (data.event[last] != REPLACE)
            births = dict(zip(data.units, born.tolist(), strict=True))
            for unit in decided["units"]:
                units[unit["unit"]] = {name: unit.get(name) for name in _ADVICE} | {"born": births[unit["unit"]]}
        rule = " ".join([best["rule"], *(f"{own['class']}: {own['rule']}" for own in best.get("classes", ()))])
        day = decided["as_of"] if decided and isinstance(decided["as_of"], str) else date.today().isoformat()
        policy = None if "classes" in best else json.loads(dumps(best["policy"]))
        return cls(day, known, rule, best["cost_rate"]["mean"], json.loads(dumps(units)), policy)

    def encode(self) -> bytes:
        return dumps(vars(self) | {"known": vars(self.known)}).encode()

    @classmethod
    def found_in(cls, folder: Path) -> Self | None:
        with suppress(OSError, ValueError, TypeError, KeyError):
            fields = json.loads((folder / RECORD).read_bytes())
            date.fromisoformat(fields["date"])
            return cls(**fields | {"known": Known(**fields["known"]), "files": tuple(fields["files"])})
        return cls._from_its_files(folder)

    @classmethod
    def _from_its_files(cls, folder: Path) -> Self | None:
        """A plan that was copied without its record still tells most of it."""
        if not ((work := folder / "worklist.csv").is_file() and (fit := _fit_in(folder))):
            return None
        calendar, units = Calendar.of(fit.data, None), {}
        with suppress(OSError, ValueError):
            rows = pd.read_csv(work, dtype="str", usecols=["unit", "action", "due_in"], keep_default_na=False)
            for row in rows.assign(due_in=pd.to_numeric(rows["due_in"], errors="coerce")).to_dict("records"):
                units[row.pop("unit")] = row
        made = date.fromtimestamp(work.stat().st_mtime).isoformat()
        day = calendar.as_of if isinstance(calendar.as_of, str) else made
        return cls(day, Known.of(calendar), units=units, files=("report.html", "fit.nc", work.name, "worklist.xlsx"))

    def lacks_some_of(self, data: Readings, now: float | None) -> bool:
        later = now is not None and self.known.now is not None and now > self.known.now
        return later or bool(self.known.new_rows(data).any())


@dataclass(frozen=True, eq=False)
class Older:
    """The plan that a new one is compared with."""

    record: Record
    fit: Fit | None


def _fit_in(folder: Path) -> Fit | None:
    with suppress(DegbayesError):
        return load(folder / "fit.nc") if (folder / "fit.nc").is_file() else None
    return None


def _plans(folder: Path) -> Iterator[tuple[Path, Record]]:
    """The newest first."""
    place, seen = folder, set()
    while place not in seen and (record := Record.found_in(place)):
        yield place, record
        seen.add(place)
        place = folder / HISTORY / Path(str(record.previous)).name if record.previous else place


def older_plan(folder: Path, data: Readings | None, as_of: Any) -> Older | None:
    """The latest that did not know all of these data, so that planning a month twice loses none of its news."""
    latest = None
    now = Known.of(Calendar.of(data, as_of)).now if data is not None else None
    for place, record in _plans(folder):
        if data is not None and record.lacks_some_of(data, now):
            return Older(record, _fit_in(place))
        latest = latest or Older(record, None)
    return latest


def kept(folder: Path, record: Record) -> tuple[dict[Path, Path], Record]:
    """Where each file of the plan in the folder is to be copied from, by its new place. Then the new plan's record.

    A plan is not kept if the new one knows and advises just the same.
    """
    if (older := Record.found_in(folder)) is None or older == record:
        return {}, replace(record, previous=older.previous if older else "")
    names = (older.date + f"-{number}" * (number > 1) for number in count(1))
    name = next(name for name in names if not (folder / HISTORY / name).exists(follow_symlinks=False))
    files = [folder / Path(str(file)).name for file in (*older.files, RECORD)]
    copies = {folder / HISTORY / name / file.name: file for file in files if file.is_file()}
    return copies, replace(record, previous=name)
