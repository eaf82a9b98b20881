"""One run on a study: its readings, fit, system and rules, each worked out at most once, and their messages."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import degbayes as db
from degbayes import checks
from degbayes.data.ends import shows_threshold
from degbayes.data.reader import Source
from degbayes.data.readings import Readings
from degbayes.data.records import spare
from degbayes.data.signs.anomalies import without_answered
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.files import stem_of
from degbayes.model.fit import Fit, load
from degbayes.model.form import life_law_of
from degbayes.model.netcdf import columns_named, encode
from degbayes.outputs import Kind, Outputs
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report import objects
from degbayes.report.terminal import command_line
from degbayes.simulation.costs import Case, Costs
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.fleet.blocks import in_service
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.own_costs import own_costs
from degbayes.simulation.optimize.best_policy import check_plannable
from degbayes.simulation.policies import Policy
from degbayes.simulation.recorded.result import Replay
from degbayes.system.system import System, no_threshold
from degbayes.work import Workers
from degbayes.workflow.flags import flag_value
from degbayes.workflow.offers import limit_column
from degbayes.workflow.replay import Tuning, check_replayable, replay_rule
from degbayes.workflow.starter import toml
from degbayes.workflow.steps.by_class import in_classes_if_needed
from degbayes.workflow.steps.fitting import (
    earlier_fit,
    fingerprint,
    model_to_fit,
    saved_fit_warnings,
    with_threshold_column,
)
from degbayes.workflow.steps.rules import OneRule, Rules
from degbayes.workflow.study import Study, study_of


class Job:
    def __init__(
        self,
        source: Study | Source | Fit | None,
        overrides: Mapping[str, Any],
        saved: Fit | str | os.PathLike[str] | None,
        seed: int | None,
        draws: int | None,
        executor: Workers = None,
        given_as: str = "flag",
        as_of: Any = None,
    ) -> None:
        if isinstance(source, Fit) or (isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".nc"):
            if saved is not None:
                raise DegbayesError("Two fits are given. Name one fit, beside a study or a table of readings.")
            source, saved = None, source
        if source is None and saved is None and not overrides:
            raise DegbayesError("Name a study or a file of readings, such as models/gyro.toml.")
        if not isinstance(saved, Fit | str | os.PathLike | None):
            raise DegbayesError(f"fit is a {type(saved).__name__}, but it must be a Fit or the name of its file.")
        self.study, self.overrides = study_of(source, overrides, given_as), overrides
        self.saved, self.seed, self.executor = saved, checks.seed_of(seed), executor
        named = (self.study.path, saved, self.study.data.get("file"), self.study.data.get("failures"), "degbayes")
        self.name = stem_of(Path(next(path for path in named if isinstance(path, str | os.PathLike))))
        self.trusted = True
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.new_fit: Fit | None = None
        self.fit_file: Path | None = None
        """Where an earlier plan may have left a fit."""
        self.as_of = as_of
        """Today. Parts with no end date have run until then, which the fit must know."""
        self._draws: dict[str, Any] = {} if draws is None else {"draws": draws}

    @cached_property
    def _loaded(self) -> Fit | None:
        return self.saved if isinstance(self.saved, Fit | None) else load(self.saved)

    @property
    def saved_file(self) -> Path | None:
        return None if isinstance(self.saved, Fit | None) else Path(self.saved)

    @property
    def inputs(self) -> list[Path]:
        """The files that this run reads."""
        return [path.absolute() for path in (*self.study.files, self.saved_file) if path]

    @property
    def has_data(self) -> bool:
        return bool(self.saved or self.study.data)

    def refuse_later_rows(self) -> None:
        """A fit learns from every row, so it cannot stand for an earlier day."""
        if self.as_of is not None and self.readings:
            Calendar.of(self.readings, self.as_of).refuse_later_rows()

    @cached_property
    def readings(self) -> Readings | None:
        data = self.study.readings(self._loaded) or (self._loaded.data if self._loaded else None)
        data = data.until(self.as_of) if data and self.as_of is not None else data
        data = data and replace(data, labels=self.study.labels.over(data.labels))
        if data and (threshold := self.study.system.threshold or (self._loaded and self._loaded.stated_threshold)):
            data = data.failing_at(threshold)
        data = data and spare.in_use(data, self._named_columns())
        self.notes += data.notes if data else ()
        self.warnings += data.warnings if data else ()
        return data

    def _named_columns(self) -> set[str]:
        fit = self._loaded
        model, threshold = fit.model if fit else self.study.model, self.study.system.threshold
        priced = {column for _, column in self.study.costs.columns.values()}
        return columns_named(model, fit.stated_threshold if fit and threshold is None else threshold) | priced

    @property
    def data(self) -> Readings:
        if self.readings is None:
            raise DegbayesError('There are no readings. Name their file under [data], as in file = "wear.csv".')
        return self.readings

    def fitted(self, method: str | None = None) -> Fit:
        _ = self.costs  # A bad cost is refused before the fit.
        if (fit := self._loaded) is None:
            fit = self._fitted_afresh(method)
        else:
            if isinstance(column := self.study.system.threshold, str):
                fit = with_threshold_column(fit, self.data, column)
            self.warnings += saved_fit_warnings(fit, self.study, self.as_of)
        self.notes += fit.notes
        self.trusted &= fit.trusted
        return fit

    def _fitted_afresh(self, method: str | None) -> Fit:
        data = self.data
        settings: dict[str, Any] = vars(self.study.system) | self._draws | {"seed": self.seed}
        settings |= {} if method is None else {"method": method}
        model, assumed = model_to_fit(self.study, data)
        self.warnings += assumed
        told = settings | vars(self.study.labels) | {"until": data.open_until}
        inputs = fingerprint(self.study.data, model, told) if self.fit_file else ""
        if fit := earlier_fit(self.fit_file, inputs):
            self.notes.append(
                "The fit in the plan's folder was reused, since the readings and the model have not changed."
            )
            return fit
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # The fit's own list is shown.
            self.new_fit = replace(db.fit(model, data, **settings, executor=self.executor), fingerprint=inputs)
        return self.new_fit

    def fit_into(self, file: Path, method: str | None, force: bool) -> Fit:
        outputs = Outputs({file: Kind.FIT}, self.inputs, force)
        outputs.check()
        fit = self.fitted(method)
        self.warnings += outputs.write({file: encode(vars(fit))})
        return fit

    @cached_property
    def fit(self) -> Fit | None:
        return self.fitted() if self.has_data else None

    def backtest(self) -> Any:
        """On the study's readings, if they are not those of a saved fit."""
        fit = self.fitted()
        unseen = self.data if self.saved and not self.data.same_as(fit.data) else None
        return db.check(fit, unseen, threshold=self.study.system.threshold, seed=self.seed)

    def simulate_into(self, file: Path, times: ArrayLike, units: int, force: bool) -> pd.DataFrame:
        outputs = Outputs({file: Kind.SIMULATED}, self.inputs, force)
        outputs.check()
        frame = db.simulate(system := self._any_system(), times, units, seed=self.seed)
        self.warnings += system.basis.warnings
        if system.draws > 1:
            self.notes.append("All units share one draw of the parameters. Another --seed picks another.")
        self.warnings += outputs.write({file: frame.to_csv(index=False, lineterminator="\n").encode()})
        return frame

    def _any_system(self) -> System:
        """It may lack a threshold."""
        failure = vars(self.study.system)
        if self.fit:
            system = self.fit.system(**failure, fleet=self.readings)
        else:
            system = self.study.model.system(**failure, seed=self.seed, **self._draws)
        return replace(system, basis=replace(system.basis, labels=self.study.labels.over(system.basis.labels)))

    @cached_property
    def system(self) -> System:
        lacking = self.study.system.threshold is None and not (self._loaded or life_law_of(self.study.model))
        lacking = lacking and (self.has_data or not (self.study.model.modes and self.study.model.process == "auto"))
        lacking = lacking and not (self.study.model.threshold or (self.has_data and shows_threshold(self.data)))
        if lacking and (not self.has_data or np.isfinite(self.data.value).any()):
            raise self._no_threshold()  # Before a fit that would be wasted.
        if (system := self._any_system()).threshold is None:
            raise self._no_threshold()
        if system.in_shares:
            self.notes.append(f"A policy's levels are shares of the way {system.share_span}, between 0 and 1.")
        return system

    @cached_property
    def costs(self) -> Costs:
        """With any columns looked up."""
        costs = self.study.costs
        return own_costs(costs, self.data, in_service(self.data)) if costs.columns and self.has_data else costs

    @cached_property
    def case(self) -> Case:
        return Case.of(self.system, self.costs, self.study.durations)

    def _no_threshold(self) -> DegbayesError:
        return no_threshold(limit_column(self.data, "threshold") if self.has_data else None)

    @property
    def policy(self) -> Policy:
        if self.study.policy is None:
            raise DegbayesError(
                'No policy is named. Give [policy] a kind and its settings, as in kind = "age", age = 15.'
            )
        return self.study.policy

    @cached_property
    def one_rule(self) -> OneRule:
        study, effort = self.study, Effort(self.seed, executor=self.executor)
        return OneRule(self.case, self.readings, study.policy, study.current, study.objective, effort)

    @cached_property
    def rules(self) -> Rules:
        return in_classes_if_needed(self.one_rule, self.study.costs)

    def check_plannable(self) -> None:
        """Before the fit."""
        check_plannable(self.study.costs, self.study.policy, self.study.objective)

    @property
    def settled_policy(self) -> Policy:
        """One rule for all, for a result that cannot follow several."""
        self.warnings += self.one_rule.warnings
        return self.one_rule.policy

    @property
    def tuning(self) -> Tuning | None:
        if not self.fit or self.one_rule.is_stated_in_full:
            return None
        system_of = partial(Fit.system, **vars(self.study.system), fleet=self.data)
        return Tuning(self.fit, system_of, self.rules.kind, self.study.objective)

    def replay(self) -> Replay:
        current = self.study.current
        check_replayable(self.case, self.study.policy, current)
        rules = self.rules
        self.warnings += rules.warnings
        return replay_rule(self.case, self.data, rules.following(costed=False), current, rules.effort, self.tuning)

    def ages(self, times: Array) -> Array:
        """Those asked for, or else round ones that span the life."""
        if times.size:
            return times
        ages = life(self.system).quantile([0.01, 0.1, 0.3, 0.5, 0.7, 0.9])
        return np.unique([float(f"{age:.3g}") for age in ages if np.isfinite(age)] or [0.0])

    def with_messages(self, result: objects.Object) -> objects.Object:
        earlier = {"notes": self.notes, "warnings": self.warnings}
        messages = {kind: list(dict.fromkeys([*texts, *result.get(kind, ())])) for kind, texts in earlier.items()}
        messages["warnings"] = without_answered(messages["warnings"])
        data = vars(self).get("readings") or (self._loaded and self._loaded.data)
        return result | messages | {"read_as": data.summary if data else None}

    def command(self, name: str, **options: Any) -> str:
        """One that gives this run again, from the folder that holds its files."""
        saved = self.saved_file and self.saved_file.name
        words = ["degbayes", name, *([self.study.path.name] if self.study.path else [])]
        for path, value in sorted(self.overrides.items()):
            is_bare = isinstance(value, str) and flag_value(path, value) == value
            words += ["--set", f"{path}={value if is_bare else toml(value)}"]
        for key, value in {"fit": saved, **options, "seed": self.seed, **self._draws}.items():
            words += [] if value is None else [f"--{key.replace('_', '-')}", value]
        return command_line(*words)
