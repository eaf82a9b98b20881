from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import degbayes as db
from degbayes.cli.options import AsOf, At, Capacity, Within

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    at: At = None,
    within: Within = None,
    as_of: AsOf = None,
    capacity: Capacity = None,
    ahead: Annotated[
        float | None, typer.Option(help="The forecast's horizon; a year, or without dates a life.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "-o", "--out", metavar="DIR", help="The folder for the fit and the work list; STUDY-plan by default."
        ),
    ] = None,
) -> "Output":
    """The main job: fit the readings, choose the policy, list the work and forecast the spend.

    Example: degbayes plan models/gyro.toml
    """
    from degbayes.model.netcdf import encode
    from degbayes.report import objects, text, worklist
    from degbayes.simulation.costs import Case
    from degbayes.simulation.explore import failure_cost_shifts

    folder, times = out or Path(f"{job.name}-plan"), job.times(at)
    if folder.exists() and not folder.is_dir():
        raise db.DegbayesError(f"{folder} is a file. Give -o a folder.")
    best, study = job.optimum, job.study
    parts = dict.fromkeys(("fit", "decide", "forecast")) | {
        "life": objects.life(db.life(job.system), job.ages(at)),
        "optimize": objects.optimum(best),
    }
    files = {}
    if job.fit:
        decisions = job.decisions(times, within, as_of, capacity)
        parts |= {"fit": objects.fit(job.fit), "decide": objects.decisions(decisions, times)}
        try:
            parts["forecast"] = job.forecast(ahead, as_of)
        except db.DegbayesError as error:
            job.warnings.append(f"There is no forecast. {error}")
        lists = {"worklist.csv": worklist.as_csv(decisions), "worklist.xlsx": worklist.as_workbook(decisions)}
        files = {folder / name: content for name, content in {"fit.nc": encode(vars(job.fit)), **lists}.items()}
    case = Case.of(job.system, study.costs, study.durations)
    shifts = failure_cost_shifts(case, study.policy, best.policy, study.objective, job.seed)
    shown = [row | {"policy": objects.policy(row["policy"])} for row in shifts]
    warnings = [warning for part in parts.values() if part for warning in part["warnings"]]
    return {**parts, "failure_cost": shown, "files": job.write(files), "warnings": warnings}, text.plan
