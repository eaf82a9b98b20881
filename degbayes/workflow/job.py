"""One run on a study: the steps that the commands share, each done at most once."""

import logging
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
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
from degbayes.data.readings import Failures, Readings
from degbayes.data.records import spare
from degbayes.data.signs.anomalies import without_answered
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.files import stem_of
from degbayes.model.fit import Fit, load
from degbayes.model.model import Model, life_law_of, stated
from degbayes.model.netcdf import columns_named, encode
from degbayes.outputs import Kind, Outputs
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report import objects
from degbayes.report.terminal import command_line
from degbayes.simulation.costs import Case, Costs
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.blocks import fleet_case, fleet_warnings, in_service
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.classes import Fleet, in_classes
from degbayes.simulation.fleet.decide import decide, usual_within
from degbayes.simulation.fleet.forecast import MOST_PERIODS, Forecast, forecast
from degbayes.simulation.fleet.funding import FundedFleet, Funding, Part, check_fundable
from degbayes.simulation.fleet.own_costs import own_costs
from degbayes.simulation.optimize.best_policy import check_plannable, optimize
from degbayes.simulation.optimize.recommend import recommend, with_fixed_rule
from degbayes.simulation.policies import AgePolicy, FailurePolicy, Policy
from degbayes.simulation.recorded.result import Replay
from degbayes.simulation.results import Evaluation, Optimum, Recommendation
from degbayes.simulation.schedule.result import Schedule
from degbayes.simulation.schedule.scheduling import schedule_of
from degbayes.simulation.schedule.windows import Windows
from degbayes.system.system import System, no_threshold
from degbayes.work import Workers
from degbayes.workflow.by_class import ByClass
from degbayes.workflow.flags import flag_value
from degbayes.workflow.offers import limit_column
from degbayes.workflow.replay import Tuning, check_replayable, replay_in_plan, replay_rule
from degbayes.workflow.reuse import earlier_fit, fingerprint
from degbayes.workflow.starter import toml
from degbayes.workflow.study import Study, study_of

_PERIODS, _YEARS_FUNDED = 5, 10

log = logging.getLogger(__name__)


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
        self.as_of: Any = None
        """Today. Parts with no end date have run until then, which the fit must know, so set it before any step."""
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
        fit = self._fitted_afresh(method) if self._loaded is None else self._checked_against_study(self._loaded)
        self.notes += fit.notes
        self.trusted &= fit.trusted
        return fit

    def _fitted_afresh(self, method: str | None) -> Fit:
        settings: dict[str, Any] = {} if method is None else {"method": method}
        settings |= vars(self.study.system) | self._draws
        model, policies = self.study.model, (self.study.policy, self.study.current)
        if model.process == "auto" and isinstance(self.data, Failures) and any(p and p.needs_signal for p in policies):
            model = replace(model, origin=model.origin or 0.0)  # Stating a level rules out lives with no signal.
        elif model.process == "auto" and isinstance(self.data, Failures) and self.study.costs.repair is not None:
            model = self._with_repairs_stated(model)
        if model.process == "auto" and any(p and p.kind == "predictive" for p in policies):
            # That policy would refuse the other answers.
            model = replace(model, transform=model.transform or False, accelerates=model.accelerates or "wear")
        data, settings["seed"] = self.data, self.seed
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

    def _with_repairs_stated(self, model: Model) -> Model:
        """Repairs that no record shows would mean one thing under a life and another under wear, which `auto` mixes."""
        if model.repair is not None or self.data.has_repaired_failures or self.study.system.threshold not in (None, 1):
            return model
        with suppress(DegbayesError):  # The study may state what only wear has.
            model = replace(replace(model, process="weibull", repair={"age_kept": 1.0}), process="auto")
            self.warnings.append(
                "No unit runs on after a failure, so nothing shows what a repair does. Each was taken to leave the "
                "unit as old as it was. If repairs help, state age_kept under [model.repair]."
            )
        return model

    def _checked_against_study(self, fit: Fit) -> Fit:
        fit = self._with_threshold_column(fit)
        if self.as_of is not None and (later := fit.data.until(self.as_of)) is not fit.data:
            self.warnings.append(
                f"The saved fit counts the parts in service only until {fit.data.open_until[:10]}, and not until "
                f"{later.open_until[:10]}, so its lives are too short. Fit again with --as-of."
            )
        asked, used = stated(self.study.model), stated(fit.model)
        if differing := [
            key for key, value in asked.items() if value not in (used.get(key), "auto") and (value or key in used)
        ]:
            self.warnings.append(
                f"The saved fit's model was used, though the study's differs in {', '.join(differing)}."
            )
        return fit

    def _with_threshold_column(self, fit: Fit) -> Fit:
        """A saved fit lacks a column that it did not use, but the table that it was fitted to can give it back."""
        name = self.study.system.threshold
        if not isinstance(name, str) or name not in self.data.columns or not self.data.same_as(fit.data):
            return fit
        return replace(fit, data=replace(fit.data, columns={name: self.data.columns[name], **fit.data.columns}))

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
        if system.modes:
            self.notes.append("The readings show the wear alone. No unit is ended by a failure of any mode.")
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

    @property
    def settled_policy(self) -> Policy:
        """One rule for all: the study's, with any free settings as they are best at the fleet's mean costs."""
        if self.study.policy is not None and self.study.policy.settled:
            return self.study.policy
        self.warnings += self._one_optimum.warnings
        return self._one_recommended.policy

    @cached_property
    def _one_optimum(self) -> Optimum:
        study = self.study
        check_plannable(study.costs, study.policy, study.objective)
        asked = (self.system, study.policy, self.costs, study.durations)
        return optimize(*asked, **vars(study.objective), current=study.current, seed=self.seed, executor=self.executor)

    @cached_property
    def _one_recommended(self) -> Recommendation:
        study, best, effort = self.study, self._one_optimum, Effort(self.seed, executor=self.executor)
        asked = (self.system, study.policy, self.costs, study.durations, study.objective)
        return recommend(*asked, best, effort, self.readings)

    @cached_property
    def by_class(self) -> ByClass | None:
        """Where the units' own costs or conditions differ. The kind of rule is chosen once, for the whole fleet."""
        study, system = self.study, self.system
        if not (self.has_data and (study.costs.columns or system.stress or system.groups)):
            return None
        stated = study.policy or type(self._one_recommended.policy)()
        if study.policy is None and stated.kind == "failure" and self.costs.preventive is not None:
            stated = AgePolicy()  # It may pay for some.
        if not (fleet := Fleet.of(self.case, study.costs, self.data, stated)):
            return None
        check_policy(self.case, stated, fixed=False, priced=not stated.settled)
        log.info("Sorting the units into classes")
        classes, extra = in_classes(fleet, stated, study.objective, self.seed)
        if len(classes) == 1 and fleet.stresses.columns.empty:
            return None
        return ByClass(
            classes, extra, stated, study.current, study.objective, Effort(self.seed, executor=self.executor)
        )

    @property
    def _parts(self) -> list[Part]:
        if not self.by_class:
            return [(self.case, self.data, self.settled_policy)]
        return [(own.case, own.data, rule) for own, rule in self.by_class.rules]

    @cached_property
    def optimum(self) -> Optimum:
        check_plannable(self.study.costs, self.study.policy, self.study.objective)
        return self.by_class.optimum if self.by_class else self._one_optimum

    @cached_property
    def recommended(self) -> Recommendation:
        check_plannable(self.study.costs, self.study.policy, self.study.objective)
        return self.by_class.recommended if self.by_class else self._one_recommended

    @cached_property
    def with_fixed_rule(self) -> Recommendation:
        return with_fixed_rule(self.recommended, self.case, self.study.objective, Effort(self.seed), self.readings)

    @cached_property
    def to_failure(self) -> Evaluation | None:
        """Running to failure, if the recommended rule is something else, and has no policy of today's to beat."""
        rule = self.recommended
        if rule.current or rule.policy.kind == "failure" or getattr(rule.policy, "age", 0) == np.inf:
            return None
        with suppress(DegbayesError):  # Nobody may find the failures, or some units may never fail.
            if self.by_class:
                return self.by_class.evaluation(FailurePolicy())
            tried = (other for other in rule.alternatives if other.policy.kind == "failure")
            return next(tried, None) or self.evaluation(FailurePolicy())
        return None

    def evaluation(self, policy: Policy, **options: Any) -> Evaluation:
        asked = (self.system, policy, self.costs, self.study.durations)
        return db.evaluate(*asked, **options, seed=self.seed, executor=self.executor)

    def decisions(self, times: Array, within: float | None, capacity: int | None) -> pd.DataFrame:
        data = self.data
        if self.by_class:
            within = usual_within(self.system) if within is None else within
            asked_of_each = {"at": times, "within": within, "as_of": self._today, "seed": self.seed}
            frame = self.by_class.decisions(data.units, capacity, **asked_of_each, executor=self.executor)
            frame.attrs["warnings"] = list(dict.fromkeys([*self._of_the_whole_fleet, *frame.attrs["warnings"]]))
            return frame
        asked = (self.system, data, self.settled_policy, self.costs)
        return decide(
            *asked, at=times, within=within, as_of=self.as_of, capacity=capacity, seed=self.seed, executor=self.executor
        )

    @property
    def _today(self) -> str | float | None:
        """A part of the fleet would take its own latest date."""
        return Calendar.of(self.data, self.as_of).instant

    @cached_property
    def _of_the_whole_fleet(self) -> list[str]:
        case, data = fleet_case(self.system, self.data, None, None)
        return fleet_warnings(case.system, data)

    def checked_windows(self) -> Windows:
        """Any fault in them shows before the fit."""
        if (windows := self.study.schedule) is None:
            raise DegbayesError("There are no work windows. List them under [schedule], as in windows = [1, 4, 7].")
        windows.check(self.costs)
        windows.times(Calendar.of(self.data, self.as_of).instant)
        return windows

    def schedule(self, within: float | None, decisions: pd.DataFrame | None = None) -> Schedule:
        windows, study = self.checked_windows(), self.study
        decisions = self.decisions(np.empty(0), within, None) if decisions is None else decisions
        asked = (self.system, self.data, decisions, self.costs, study.durations, windows)
        return schedule_of(*asked, seed=self.seed, executor=self.executor, classes=self._parts if self.by_class else ())

    def _horizon(self, asked: float | None) -> float:
        if asked is not None:
            return asked
        return 365.0 if self.data.epoch is not None else float(f"{np.median(self.system.rough_life):.2g}")

    def funded(self, horizon: float | None, periods: int) -> FundedFleet:
        check_fundable(self.data)
        self.warnings += self._of_the_whole_fleet
        return FundedFleet.of(self._parts, self._horizon(horizon), periods, self._today, self.seed)

    def funding(self, budgets: Array, horizon: float | None) -> Funding:
        """By years or, where the unit of time is none of the calendar's, by that unit."""
        year = self.data.labels.mean_year or 1.0
        years = _YEARS_FUNDED if horizon is None else max(round(horizon / year), 1)
        if years > MOST_PERIODS:
            raise DegbayesError(f"funding is yearly, and {years:,} years are too many. Give {MOST_PERIODS} at most.")
        return self.funded(years * year, years).compared(budgets)

    def forecast(self, horizon: float | None, periods: int = 1) -> Forecast:
        study, data, horizon = self.study, self.data, self._horizon(horizon)
        if self.by_class:
            how = {"as_of": self._today, "current": study.current, "seed": self.seed, "executor": self.executor}
            found = self.by_class.forecast(horizon=horizon, periods=periods, **how)
            return replace(found, warnings=(*self._of_the_whole_fleet, *found.warnings))
        asked = (self.system, data, self.settled_policy, self.costs, study.durations)
        when = {"horizon": horizon, "periods": periods, "as_of": self.as_of}
        return forecast(*asked, **when, current=study.current, seed=self.seed, executor=self.executor)

    def replay(self) -> Replay:
        check_replayable(self.case, self.study.policy, self.study.current)
        effort = Effort(self.seed, executor=self.executor)
        return replay_rule(self.case, self.data, self.settled_policy, self.study.current, effort, self._tuning)

    def replay_in_plan(self) -> Replay | None:
        if self.by_class:
            return None
        rival = self.recommended.current or self.to_failure
        return replay_in_plan(self.case, self.data, self.recommended, rival, self.seed, self._tuning)

    @property
    def _tuning(self) -> Tuning | None:
        study, rule = self.study, self.settled_policy
        if not self.fit or rule is study.policy:
            return None
        system_of = partial(Fit.system, **vars(study.system), fleet=self.data)
        return Tuning(self.fit, system_of, study.policy or type(rule)(), study.objective)

    def forecast_by_period(self, horizon: float | None) -> Forecast:
        """By years where those suit the life, and otherwise in five periods."""
        typical, year = life(self.system).quantiles["0.5"], self.data.labels.year
        typical = max(typical, self.data.age.max() * self.data.has_repaired_failures)
        if horizon is not None:
            whole_years = year and horizon % year == 0 and 2 <= horizon / year <= 30
            return self.forecast(horizon, round(horizon / year) if year and whole_years else _PERIODS)
        if year and year <= typical / 2:
            return self.forecast(_PERIODS * year, _PERIODS)
        span = min(typical, self.data.age.max() or typical) / _PERIODS
        rounded = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(span))
        return self.forecast(_PERIODS * rounded[np.argmin(abs(np.log(rounded / span)))], _PERIODS)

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
