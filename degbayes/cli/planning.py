"""One study's plan: its result, and the contents of its files."""

import logging
from contextlib import suppress
from typing import Any

from degbayes.cli.job import Job
from degbayes.errors import DegbayesError
from degbayes.inference.checking import backtest
from degbayes.model.netcdf import encode
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report import objects, worklist
from degbayes.report.plan import Plan
from degbayes.simulation.costs import Case
from degbayes.simulation.evaluate import evaluate
from degbayes.simulation.optimize.sensitivity import failure_cost_shifts
from degbayes.simulation.policies import FailurePolicy

type Planned = tuple[objects.Object, dict[str, bytes]]

_BACKTESTED = 400  # Readings.

log = logging.getLogger(__name__)


def planned(
    job: Job,
    at: str | None,
    within: float | None,
    as_of: str | None,
    capacity: int | None,
    ahead: float | None,
    report: bool,
) -> Planned:
    times, best, study, decisions, forecast, files = job.times(at), job.optimum, job.study, None, None, {}
    if job.fit:
        decisions = job.decisions(times, within, as_of, capacity)
        try:
            forecast = job.forecast(ahead, as_of)
        except DegbayesError as error:
            job.warnings.append(f"There is no forecast. {error}")
        if len(decisions) > worklist.SHEET_ROWS:
            job.warnings.append("The work list is too long for one sheet. Open worklist.xlsx, which has several.")
        files["fit.nc"] = encode(vars(job.fit))
        files |= {"worklist.csv": worklist.as_csv(decisions), "worklist.xlsx": worklist.as_workbook(decisions)}
    parts = {
        "fit": job.fit and objects.fit(job.fit),
        "life": objects.life(life(job.system), job.ages(at)),
        "optimize": objects.optimum(best),
        "decide": None if decisions is None else objects.decisions(decisions, times),
        "forecast": forecast and objects.forecast(forecast),
    }
    case = Case.of(job.system, study.costs, study.durations)
    shifts = failure_cost_shifts(case, study.policy, best.policy, study.objective, job.seed)
    result = {
        **parts,
        "failure_cost": [row | {"policy": objects.policy(row["policy"])} for row in shifts],
        "warnings": [warning for part in parts.values() if part for warning in part["warnings"]],
    }
    if report:
        command = job.command("plan", at=at, within=within, as_of=as_of, capacity=capacity, ahead=ahead)
        files = {
            "report.html": _page(job, result, case=case, decisions=decisions, forecast=forecast, command=command)
        } | files
    return result, files


def _page(job: Job, result: objects.Object, **found: Any) -> bytes:
    """A failed backtest adds its warnings to `result`."""
    from degbayes.report.page import render

    log.info("Writing the report")
    study, best, tested, to_failure = job.study, job.optimum, None, None
    with suppress(DegbayesError):  # Not every model or table has a backtest.
        tested = backtest(job.fit, None, job.seed, _BACKTESTED) if job.fit else None
        result["warnings"] += tested.warnings if tested else ()
    if not (best.current or best.policy.kind == "failure" or getattr(best.policy, "age", 0) == float("inf")):
        with suppress(DegbayesError):
            to_failure = evaluate(job.system, FailurePolicy(), study.costs, study.durations, seed=job.seed)
    shown: dict[str, Any] = {
        "name": job.name,
        "result": job.with_messages(result),
        "best": best,
        "study": study.text,
        "seed": job.seed,
    }
    return render(Plan(**shown, **found, data=job.readings, fit=job.fit, backtest=tested, run_to_failure=to_failure))
