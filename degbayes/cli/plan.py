from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from degbayes.cli.options import AsOf, At, Capacity, Within

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output

Out = Annotated[
    Path | None,
    typer.Option("-o", "--out", metavar="DIR", help="The folder for the plan's files; STUDY-plan by default."),
]


def run(
    job: "Job",
    at: At = None,
    within: Within = None,
    as_of: AsOf = None,
    capacity: Capacity = None,
    ahead: Annotated[
        float | None, typer.Option(help="The forecast's horizon; a year, or without dates a life.")
    ] = None,
    report: Annotated[bool, typer.Option(help="Write the report, report.html.")] = True,
    out: Out = None,
) -> "Output":
    """The main job: fit the readings, choose the policy, list the work and forecast the spend.

    Name several studies to plan each kind of asset in one run.

    Example: degbayes plan models/gyro.toml
    """
    from degbayes.cli.planning import planned
    from degbayes.report import text

    folder = out or Path(f"{job.name}-plan")
    job.check_targets([folder / name for name in job.plan_files(report)])
    with job.keeping_fit(folder):
        result, files = planned(job, at, within, as_of, capacity, ahead, report)
        return result | {"files": job.write({folder / name: content for name, content in files.items()})}, text.plan


def run_many(
    sources: list[Path], job_for: Callable[[Path], "Job"], executor: Any, out: Path | None, **options: Any
) -> "Output":
    from degbayes.cli.batch import plan_all
    from degbayes.cli.planning import planned
    from degbayes.report import text

    return plan_all(sources, job_for, partial(planned, **options), out, options["report"], executor), text.plans
