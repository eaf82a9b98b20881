from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import degbayes as db
from degbayes.cli.options import At

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    at: At = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "-o", "--out", metavar="DIR", help="The folder for the fit and the work list; STUDY-plan by default."
        ),
    ] = None,
) -> "Output":
    """The main job: fit the readings, choose the policy, and list the work.

    Example: degbayes plan models/gyro.toml
    """
    from degbayes.model.netcdf import encode
    from degbayes.report import objects, text, worklist

    folder, times = out or Path(f"{job.name}-plan"), job.times(at)
    if folder.exists() and not folder.is_dir():
        raise db.DegbayesError(f"{folder} is a file. Give -o a folder.")
    best = job.optimum
    parts = {
        "fit": None,
        "life": objects.life(db.life(job.system), job.ages(at)),
        "optimize": objects.optimum(best),
        "decide": None,
    }
    files = {}
    if job.fit:
        decisions = db.decide(job.system, job.data, best.policy, job.study.costs, at=times, seed=job.seed)
        parts |= {"fit": objects.fit(job.fit), "decide": objects.decisions(decisions, times)}
        files = {folder / "fit.nc": encode(vars(job.fit)), folder / "worklist.csv": worklist.as_csv(decisions)}
    warnings = [warning for part in parts.values() if part for warning in part["warnings"]]
    return {**parts, "files": job.write(files), "warnings": warnings}, text.plan
