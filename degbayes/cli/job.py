"""One run of a command: its study, and the steps that commands share, each done at most once."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.cli import ready
from degbayes.cli.options import as_flag, date_or_time, numbers
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.files import check_writable, stem_of, write_all
from degbayes.inference.fitting import fit
from degbayes.model.fit import Fit, load
from degbayes.model.model import stated
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report import objects
from degbayes.report.terminal import command_line
from degbayes.simulation.fleet.decide import decide
from degbayes.simulation.fleet.forecast import Forecast, forecast
from degbayes.simulation.optimize.best_policy import check_plannable, optimize
from degbayes.simulation.policies import Policy
from degbayes.simulation.results import Optimum
from degbayes.study import load_study
from degbayes.system.system import System, no_threshold
from degbayes.work import Workers

PLAN_FILES = ("report.html", "fit.nc", "worklist.csv", "worklist.xlsx")


class Job:
    def __init__(
        self,
        source: Path | None,
        overrides: Mapping[str, Any],
        saved: Path | None,
        seed: int,
        draws: int | None,
        executor: Workers = None,
    ) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.trusted, self.executor = True, executor
        if source and source.suffix.lower() == ".nc" and not saved:
            source, saved = None, source
        if not (source or saved or overrides):
            raise DegbayesError("Name a study or a file of readings, as in: degbayes plan models/gyro.toml")
        self.name = stem_of(source or saved or Path(str(overrides.get("data.failures", "degbayes"))))
        self.source, self.saved, self.seed = source and self._found(source), saved, checks.seed_of(seed)
        self.study, self.overrides = load_study(self.source, overrides), overrides
        self._draws: dict[str, Any] = {} if draws is None else {"draws": draws}

    def _found(self, source: Path) -> Path:
        """The ready studies are found from any folder: in the wheel, or in the checkout that is installed."""
        if source.parent == Path("models") and not source.exists() and (ready.root() / source).is_file():
            self.notes.append(f"There is no {source} here, so the ready study of that name was used.")
            return ready.root() / source
        return source

    @cached_property
    def _loaded(self) -> Fit | None:
        return load(self.saved) if self.saved else None

    @cached_property
    def readings(self) -> Readings | None:
        data = self.study.readings() or (self._loaded.data if self._loaded else None)
        data = data and replace(data, labels=self.study.labels.over(data.labels))
        self.notes += data.notes if data else ()
        self.warnings += data.warnings if data else ()
        return data

    @property
    def data(self) -> Readings:
        if self.readings is None:
            raise DegbayesError('There are no readings. Name their file under [data], as in file = "wear.csv".')
        return self.readings

    def fitted(self, method: str = "nuts") -> Fit:
        found = self._loaded
        if found is None:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # The fit's own list is shown.
                failure = vars(self.study.system)
                found = fit(
                    self.study.model,
                    self.data,
                    method=method,
                    **failure,
                    seed=self.seed,
                    **self._draws,
                    executor=self.executor,
                )
        else:
            asked, used = stated(self.study.model), stated(found.model)
            if differing := [
                key for key, value in asked.items() if value not in (used.get(key), "auto") and (value or key in used)
            ]:
                self.warnings.append(
                    f"The saved fit's model was used, though the study's differs in {', '.join(differing)}."
                )
        self.notes += found.notes
        self.trusted &= found.trusted
        return found

    @cached_property
    def fit(self) -> Fit | None:
        return self.fitted() if self.saved or self.study.data else None

    def system_for_paths(self) -> System:
        failure = vars(self.study.system)
        if self.fit:
            system = self.fit.system(**failure)
        else:
            system = self.study.model.system(**failure, seed=self.seed, **self._draws)
        return replace(system, basis=replace(system.basis, labels=self.study.labels.over(system.basis.labels)))

    @cached_property
    def system(self) -> System:
        if self.study.system.threshold is None and not (self._loaded and self._loaded.threshold is not None):
            raise no_threshold()
        return self.system_for_paths()

    @property
    def policy(self) -> Policy:
        if self.study.policy is None:
            raise DegbayesError(
                'No policy is named. Give [policy] a kind and its settings, as in kind = "age", age = 15.'
            )
        return self.study.policy

    @property
    def settled_policy(self) -> Policy:
        """The study's policy, with any free settings chosen."""
        if self.study.policy is not None and self.study.policy.settled:
            return self.study.policy
        self.warnings += self.optimum.warnings
        return self.optimum.policy

    @cached_property
    def optimum(self) -> Optimum:
        study = self.study
        check_plannable(study.costs, study.policy, study.objective)
        return optimize(
            self.system,
            study.policy,
            study.costs,
            study.durations,
            **vars(study.objective),
            current=study.current,
            seed=self.seed,
            executor=self.executor,
        )

    def decisions(self, times: Array, within: float | None, as_of: str | None, capacity: int | None) -> pd.DataFrame:
        data, today = self.data, date_or_time(as_of)
        asked = (self.system, data, self.settled_policy, self.study.costs)
        return decide(
            *asked, at=times, within=within, as_of=today, capacity=capacity, seed=self.seed, executor=self.executor
        )

    def forecast(self, horizon: float | None, as_of: str | None) -> Forecast:
        study, data = self.study, self.data
        if horizon is None:
            horizon = (
                365.0
                if data.epoch is not None
                else float(f"{np.median(self.system.process.wait_for(self.system.distance)):.2g}")
            )
        asked = (self.system, data, self.settled_policy, study.costs, study.durations)
        return forecast(
            *asked,
            horizon=horizon,
            as_of=date_or_time(as_of),
            current=study.current,
            seed=self.seed,
            executor=self.executor,
        )

    def times(self, at: str | None) -> Array:
        return np.empty(0) if at is None else checks.times("--at", numbers("--at", at))

    def ages(self, at: str | None) -> Array:
        """Those asked for, or round ones that span the life."""
        if at is not None:
            return self.times(at)
        ages = life(self.system).quantile([0.01, 0.1, 0.3, 0.5, 0.7, 0.9])
        return np.unique([float(f"{age:.3g}") for age in ages if np.isfinite(age)] or [0.0])

    def with_messages(self, result: objects.Object) -> objects.Object:
        own = {"notes": self.notes, "warnings": self.warnings}
        messages = {kind: list(dict.fromkeys([*said, *result.get(kind, ())])) for kind, said in own.items()}
        data = vars(self).get("readings") or (self._loaded and self._loaded.data)
        return {"read_as": data.summary if data else None} | result | messages

    def command(self, name: str, **options: Any) -> str:
        """One that gives this run again, from the folder that holds its files."""
        flags = {"fit": self.saved and self.saved.name, **options, "seed": self.seed, **self._draws}
        words = ["degbayes", name, *([self.source.name] if self.source else [])]
        words += [
            word for path, value in self.overrides.items() for word in ("--set", f"{path}={as_flag(path, value)}")
        ]
        words += [word for key, x in flags.items() if x is not None for word in (f"--{key.replace('_', '-')}", str(x))]
        return command_line(*words)

    def check_targets(self, paths: Sequence[Path]) -> None:
        check_writable(paths)
        inputs = (self.source, self.study.data.get("file"), self.study.data.get("failures"))
        for path in paths:
            if path.exists() and any(given and Path(given).exists() and path.samefile(given) for given in inputs):
                raise DegbayesError(f"{path} is an input of this run, and would be lost. Give -o another name.")

    def write(self, contents: Mapping[Path, bytes]) -> list[str]:
        write_all(contents)
        return [str(path) for path in contents]

    def plan_files(self, report: bool) -> list[str]:
        return [name for name in PLAN_FILES if (report if name == "report.html" else self.saved or self.study.data)]

    @contextmanager
    def keeping_fit(self, folder: Path) -> Iterator[None]:
        """If a later step fails or is interrupted, save the fit apart from any older plan, and say how to go on."""
        try:
            yield
        except BaseException as error:
            fit = vars(self).get("fit")
            if self.saved or fit is None or fit.method == "known":
                raise
            try:
                older = any((folder / name).exists() for name in PLAN_FILES)
                fit.save(path := (folder / "unfinished" if older else folder) / "fit.nc")
                advice = f"The fit is kept. To go on from it, run again with: {command_line('--fit', path)}"
            except (DegbayesError, OSError):
                advice = "The fit could not be kept."
            if isinstance(error, DegbayesError):
                raise DegbayesError(f"{error} {advice}") from None
            error.add_note(advice)
            raise
