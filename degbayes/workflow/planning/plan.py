"""The main job: from a study to a plan, and from a plan to its files."""

import logging
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.data.reader import Source
from degbayes.data.readings import Failures
from degbayes.display import as_html, estimates
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.inference.diagnostics.backtest import Check, backtest
from degbayes.model.fit import Fit
from degbayes.model.netcdf import encode
from degbayes.prognosis.lifetime.grades import GradedLife
from degbayes.prognosis.lifetime.new_unit import Lifetime, life
from degbayes.prognosis.units.goodness_of_fit import REJECTED
from degbayes.report import objects, workbook, worklist
from degbayes.report.contents import Contents
from degbayes.report.terminal import printable, with_band
from degbayes.simulation.costs import Case
from degbayes.simulation.fleet.forecast import Forecast
from degbayes.simulation.fleet.funding import check_fundable, checked_budgets
from degbayes.simulation.optimize.grids import Grids, grids_for
from degbayes.simulation.results import Evaluation, Recommendation
from degbayes.work import Workers, meanwhile
from degbayes.workflow.planning import progress
from degbayes.workflow.planning.folder import Folder
from degbayes.workflow.planning.history import Older, Record, older_plan
from degbayes.workflow.planning.since import since
from degbayes.workflow.steps.in_service import InService
from degbayes.workflow.steps.job import Job
from degbayes.workflow.study import Study, key_paths

_BACKTESTED = 400  # Readings.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """What is asked of a plan, beyond its study. It is checked before the fit."""

    at: Array
    within: float | None
    capacity: int | None
    ahead: float | None
    funding: Any = ()
    report: bool = True

    def __post_init__(self) -> None:
        checks.settle(self, funding=checked_budgets(self.funding) if np.size(self.funding) else np.empty(0))
        for name, domain in {"within": checks.NOT_NEGATIVE, "ahead": checks.POSITIVE}.items():
            if getattr(self, name) is not None:
                checks.settle(self, **{name: domain.number(name, getattr(self, name))})
        if self.capacity is not None:
            checks.settle(self, capacity=checks.whole("capacity", self.capacity, 0, 10**9))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Plan(Contents):
    """A maintenance plan, as `plan` returns it.

    Attributes
    ----------
    study : Study
        What was asked.
    fit : Fit or None
        The fitted model. It is None without data, and so are `worklist` and `forecast`.
    system : System
        The wear and its threshold, with every draw.
    life : Lifetime
        The life of a new unit.
    optimum : Optimum
        The exact best `policy`, its `cost_rate`, and the `alternatives`.
    recommended : Recommendation
        The simplest policy in round numbers within 0.5% of that. The work list and the forecast follow it.
    worklist : DataFrame or None
        The table of `decide`, with the unit most at risk first.
    schedule : Schedule or None
        The replacements in their work windows, if the study has some.
    forecast, forecast_by_period : Forecast or None
        The fleet's failures, spares and spend.
    funding : Funding or None
        A forecast for each of the `budgets` asked for, today's `money_at_risk`, and the `least_budget` that holds it.
    replay : Replay or None
        The rule on the recorded lives, if enough have run their course. With no policy of today's, its `current` is
        running to failure.
    warnings, notes : tuple of str
        What to read before acting, and every guess that was made.
    trusted : bool
        False if the fit did not converge.

    Examples
    --------
    >>> import degbayes as db
    >>> plan = db.plan("models/age-discounted.toml")
    >>> plan.optimum.policy.kind, plan.trusted
    ('age', True)
    """

    study: Study
    life: Lifetime
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    trusted: bool
    _inputs: tuple[Path, ...]
    _saved_fit: Path | None

    @property
    def _cost(self) -> Estimate:
        return Estimate.of(self.recommended.labels.period[0] * self.recommended.cost_rate.draws)

    def __repr__(self) -> str:
        lines = [
            f"<Plan {self.name}{', whose own check rejects the model' * bool(self.result['rejected'])}: "
            f"{self.result['recommended']['rule']}",
            f" {self.recommended.labels.rate}: {with_band(vars(self._cost))}.",
            f" Units in service: {0 if self.worklist is None else len(self.worklist):,}. "
            f"Warnings: {len(self.warnings)}.{' The fit did not converge.' * (not self.trusted)}>",
        ]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        totals = estimates({self.recommended.labels.rate: self._cost, "Mean life": self.life.mean_life})
        urgent = []
        if self.worklist is not None:
            ranked = self.worklist.attrs.get("assets", self.worklist).set_index("rank").sort_index()
            urgent = [ranked[["asset" if "asset" in ranked else "unit", "action", "due", "risk"]][:10]]
        title = f"{self.result['read_as'] or ''} {self.result['recommended']['rule']}".strip()
        title = "Its own check rejects the model. " * bool(self.result["rejected"]) + title
        return as_html(title, totals, *urgent, warnings=self.warnings)

    def html(self) -> str:
        """Draw the report.

        Returns
        -------
        str
            One HTML page that needs no network, as in report.html.

        Examples
        --------
        >>> import degbayes as db
        >>> "Replace each unit at age" in db.plan("models/age-discounted.toml").html()
        True
        """
        with meanwhile(
            partial(_grids, self.by_class, self.case, self.recommended, self.to_failure, self.seed)
        ) as grids:
            return self._page(grids)

    def _page(self, grids: Future[Grids]) -> str:
        from degbayes.report.page.render import render  # Matplotlib is slow to import.

        log.info("Writing the report")
        return render(self, self.study.text, grids)

    def save(self, folder: str | os.PathLike[str], *, report: bool = True, force: bool = False) -> list[Path]:
        """Write the files of the `plan` command: all of them, or none.

        Parameters
        ----------
        folder : path
            It is made if need be. An older plan in it is kept under ``history``, the report says what has happened
            `since`, and an alarm is a warning. An edited work list is kept under another name, with a warning.
        report : bool
            Whether to write report.html.
        force : bool
            Whether to replace a report.html or fit.nc that is not an unchanged output. An input is never replaced.

        Returns
        -------
        list of Path
            report.html and, if the study has data, fit.nc, worklist.csv and worklist.xlsx.

        Examples
        --------
        >>> import tempfile
        >>> import degbayes as db
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in db.plan("models/age-discounted.toml").save(folder)]
        ['report.html']
        """
        has_data = self.fit is not None
        checked = Folder.checked(
            Path(folder), report=report, has_data=has_data, inputs=self._inputs, saved_fit=self._saved_fit, force=force
        )
        made = self._after(older_plan(Path(folder), self.data, self._as_of))
        told = made.result["since"]["warnings"] if made.result["since"] else []
        saved = checked.save({"warnings": told}, made._files(made.html() if report else None), self._record)
        for message in saved["warnings"]:
            warnings.warn(message, stacklevel=2)
        return [Path(name) for name in saved["files"]]

    def since(self, folder: str | os.PathLike[str]) -> objects.Object | None:
        """Compare it with the older plan in a folder, as `save` does. Nothing is written.

        Parameters
        ----------
        folder : path

        Returns
        -------
        dict or None
            The ``changes`` of action, the scores of the new ``readings`` and ``failures``, the ``alarm`` and a
            ``summary``. It is None if the folder holds no plan.

        Examples
        --------
        >>> import tempfile
        >>> import degbayes as db
        >>> plan = db.plan("models/age-discounted.toml")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = plan.save(folder)
        ...     plan.since(folder)["alarm"]
        False
        """
        older = older_plan(Path(folder), self.data, self._as_of)
        return since(self, self.study, self._record, older) if older else None

    @property
    def _as_of(self) -> Any:
        return None if self.worklist is None else self.worklist.attrs["instant"]

    @cached_property
    def _record(self) -> Record:
        return Record.of(self.result, self.data, self._as_of)

    def _after(self, older: Older | None) -> "Plan":
        if older is None:
            return self
        found = since(self, self.study, self._record, older)
        told = [*found["warnings"], *self.warnings]
        return replace(self, result=self.result | {"since": found, "warnings": told}, warnings=tuple(told))

    def _files(self, page: str | None) -> dict[str, bytes]:
        files = {"report.html": page.encode()} if page else {}
        if self.fit and self.worklist is not None:
            files["fit.nc"] = encode(vars(self.fit))
            files["worklist.csv"] = worklist.as_csv(self.worklist)
            files["worklist.xlsx"] = workbook.as_workbook(self.worklist, self.schedule)
        return files


def plan(
    source: Study | Source | Fit | None = None,
    *,
    fit: Fit | str | os.PathLike[str] | None = None,
    at: ArrayLike = (),
    within: float | None = None,
    as_of: Any = None,
    capacity: int | None = None,
    ahead: float | None = None,
    seed: int | None = None,
    draws: int | None = None,
    executor: Workers = None,
    funding: ArrayLike = (),
    **keys: Any,
) -> Plan:
    """Fit the readings, choose the policy, list the work and forecast the spend, as the `plan` command does.

    Parameters
    ----------
    source : path, DataFrame, Readings, Study or Fit, optional
        A study, a table of readings or failure times, or a fit.
    fit : Fit or path, optional
        A fit to use for the source's readings, in place of a new one. PyMC is then never loaded.
    at : array_like, optional
        Times at which to give a new unit's reliability, and each unit's chance of failing.
    within : float, optional
        Units are ranked by their chance of failing within this time; by default, a tenth of a typical life.
    as_of : date or float, optional
        Today. By default it is the file's latest date or, without dates, each unit's last row.
    capacity : int, optional
        How many of the units most at risk can be worked on.
    ahead : float, optional
        The forecast's horizon: by default a year or, without dates, a typical life.
    seed, draws : int, optional
        The same seed gives the same plan. There are about 4,000 draws by default.
    executor : Executor or Dask client, optional
        Shares out the work.
    funding : array_like, optional
        Yearly budgets for planned replacements, which are compared over `ahead`, or else over ten years.
    **keys
        The study's sections and keys, as `load_study` takes them: `threshold=10`, `costs=Costs(...)`,
        `model={"process": "gamma"}`, `policy="age"`.

    Returns
    -------
    Plan
        Nothing is written until you call its `save`.

    Examples
    --------
    >>> import degbayes as db
    >>> model = db.Model("wiener", drift=0.02, sigma=0.05, origin=0)
    >>> plan = db.plan("data/gyro.csv", model=model, threshold=0.6, preventive=2000, corrective=12000)
    >>> plan.optimum.policy.kind, len(plan.worklist)
    ('age', 5)
    """
    request = Request(checks.times("at", at) if np.size(at) else np.empty(0), within, capacity, ahead, funding)
    job = Job(source, key_paths(keys), fit, seed, draws, executor, "argument", as_of)
    with meanwhile(partial(_backtest, _fitted(job, request))) as tested:
        made = _made(job, request, _chosen(job), tested)
    if not made.trusted:
        warnings.warn("The fit did not converge, so do not act on this plan. Its warnings say why.", stacklevel=2)
    if all(_has_text_form(value) for value in (source, fit, *keys.values()) if value is not None):
        return made
    asked = {"fit": fit, **keys, **_asked(request, as_of), "seed": seed, "draws": draws}
    asked |= {name: getattr(request, name).tolist() or None for name in ("at", "funding")}
    arguments = [_brief(source), *(f"{name}={_brief(value)}" for name, value in asked.items() if value is not None)]
    return replace(made, command=f"degbayes.plan({', '.join(arguments)})")


def _grids(by_class: bool, case: Case, best: Recommendation, to_failure: Evaluation | None, seed: int) -> Grids:
    """A grid is for one rule at one set of conditions, and its limits are numbers."""
    return Grids({}, []) if by_class or case.system.bands else grids_for(case, best, to_failure, seed)


def _has_text_form(value: object) -> bool:
    """Whether a command line could hold it."""
    if isinstance(value, Mapping | list):
        return all(map(_has_text_form, value.values() if isinstance(value, Mapping) else value))
    return type(value) in (str, int, float, bool) or isinstance(value, os.PathLike)


def _brief(value: object) -> str:
    return text if len(text := repr(value)) < 400 and "\n" not in text else f"<{type(value).__name__}>"


def _asked(request: Request, as_of: Any) -> dict[str, Any]:
    lists = {name: ",".join(map(str, getattr(request, name).tolist())) or None for name in ("at", "funding")}
    return lists | {"within": request.within, "as_of": as_of, "capacity": request.capacity, "ahead": request.ahead}


def _forecasts(job: Job, request: Request) -> tuple[Forecast | None, Forecast | None]:
    """Over the horizon and, for failure times, period by period."""
    fleet, by_period = InService(job), None
    try:
        if isinstance(job.data, Failures):
            by_period = fleet.forecast_by_period(request.ahead)
        return by_period if by_period and request.ahead else fleet.forecast(request.ahead), by_period
    except DegbayesError as error:
        job.warnings.append(f"There is no forecast{' over the default horizon' * bool(by_period)}. {error}")
        return None, by_period


def _fitted(job: Job, request: Request) -> Job:
    """Refuse what can be refused before the fit. Then fit."""
    if request.funding.size:
        check_fundable(job.data)
    if job.study.schedule and not InService(job).checked_windows().capacity and request.capacity is not None:
        job.warnings.append("capacity marks the work list only. To limit the windows, give it under [schedule].")
    job.check_plannable()
    progress.begin("fit")
    _ = job.case
    return job


def _backtest(job: Job) -> Check | None:
    with suppress(DegbayesError):  # Not every model or table has one.
        if job.fit:
            return backtest(job.fit, None, job.seed, _BACKTESTED, job.study.system.threshold)
    return None


def _chosen(job: Job) -> Recommendation:
    progress.begin("rule")
    return job.rules.with_fixed_rule


def _made(job: Job, request: Request, recommended: Recommendation, testing: Future[Check | None]) -> Plan:
    rules, study, fleet = job.rules, job.study, InService(job)
    decisions = scheduled = forecast = by_period = replayed = funding = None
    if job.fit:
        progress.begin("work list")
        decisions = fleet.decisions(request.at, request.within, request.capacity)
        scheduled = fleet.schedule(request.within, decisions) if study.schedule else None
        if len(decisions) > workbook.SHEET_ROWS:
            job.warnings.append("The work list is too long for one sheet. Open worklist.xlsx, which has several.")
        progress.begin("forecast")
        forecast, by_period = _forecasts(job, request)
        funding = fleet.funding(request.funding, request.ahead) if request.funding.size else None
        progress.begin("checks")
        replayed = rules.replay(job.tuning)
    lifetime, graded, tested = life(job.system), GradedLife.of(job.system), testing.result()
    parts = {
        "fit": job.fit and objects.fit(job.fit),
        "life": objects.life(lifetime, job.ages(request.at), job.system, graded),
        "optimize": objects.optimum(rules.optimum),
        "recommended": objects.recommendation(recommended, rules.to_failure),
        "decide": None if decisions is None else objects.decisions(decisions, request.at),
        "schedule": scheduled and objects.schedule(scheduled),
        "forecast": forecast and objects.forecast(forecast),
        "forecast_by_period": by_period and objects.forecast(by_period),
        "funding": funding and objects.funding(funding),
        "replay": replayed and objects.replay_in_plan(replayed, "current" if recommended.current else "to_failure"),
    }
    cautions = [warning for part in parts.values() if part for warning in part["warnings"]]
    failure_cost = [row | {"policy": objects.policy(row["policy"])} for row in rules.failure_cost_shifts()]
    cautions += tested.warnings if tested else ()
    result = job.with_messages({**parts, "failure_cost": failure_cost, "since": None, "warnings": cautions})
    result["rejected"] = [warning for warning in result["warnings"] if warning.startswith(REJECTED)]
    return Plan(
        name=job.name,
        study=study,
        data=job.readings,
        fit=job.fit,
        case=job.case,
        life=lifetime,
        graded=graded,
        optimum=rules.optimum,
        recommended=recommended,
        to_failure=rules.to_failure,
        worklist=None if decisions is None else decisions.sort_values("rank"),
        schedule=scheduled,
        forecast=forecast,
        forecast_by_period=by_period,
        backtest=tested,
        replay=replayed,
        funding=funding,
        by_class=bool(rules.class_parts),
        objective=study.objective,
        warnings=tuple(result["warnings"]),
        notes=tuple(result["notes"]),
        trusted=job.trusted,
        _inputs=tuple(job.inputs),
        _saved_fit=job.saved_file and job.saved_file.absolute(),
        result=result,
        seed=job.seed,
        command=job.command("plan", **_asked(request, job.as_of)),
    )


def outcome(job: Job, request: Request, older: Older | None) -> tuple[objects.Object, dict[str, bytes], Record]:
    """All that `Folder.save` takes."""
    with meanwhile(partial(_backtest, _fitted(job, request))) as tested:
        best, rules = _chosen(job), job.rules
        grids = partial(_grids, bool(rules.class_parts), job.case, best, rules.to_failure, job.seed)
        with meanwhile(grids) if request.report else nullcontext() as pending:
            made = _made(job, request, best, tested)._after(older)
            progress.begin("files")
            return made.result, made._files(made._page(pending) if pending else None), made._record


def plan_into(job: Job, path: Path | None, request: Request, force: bool) -> objects.Object:
    """Check the folder, plan, and write the files. The result is the command's JSON object."""
    folder = Folder.for_job(job, path, request.report, job.inputs, force)
    with folder.keeping_fit(job):
        return folder.save(*outcome(job, request, older_plan(folder.path, job.readings, job.as_of)))
