from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from degbayes import report, workflow
from degbayes.cli.options import At, Capacity, Force, Within, numbers, times
from degbayes.cli.output import Output

Out = Annotated[
    Path | None,
    typer.Option("-o", "--out", metavar="DIR", help="The folder for the plan's files; STUDY-plan by default."),
]


def run(
    job: "workflow.Job",
    at: At = None,
    within: Within = None,
    capacity: Capacity = None,
    ahead: Annotated[
        float | None, typer.Option(help="The forecast's horizon; a year, or without dates a life.")
    ] = None,
    funding: Annotated[
        str | None, typer.Option(metavar="B1,B2,…", help="Compare these yearly budgets for planned replacements.")
    ] = None,
    page: Annotated[bool, typer.Option("--report/--no-report", help="Write the report, report.html.")] = True,
    out: Out = None,
    force: Force = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Print the alternatives, a longer work list, the life and the fit.")
    ] = False,
) -> Output:
    """The main job: fit the readings, choose the policy, list the work and forecast the spend.

    Name several studies to plan each kind of asset in one run.

    Example: degbayes plan models/pumps.toml
    """
    request = _request(at, within=within, capacity=capacity, ahead=ahead, funding=funding, report=page)
    result = workflow.plan_into(job, out, request, force)
    if verbose:
        return result, report.text.plan
    return result, partial(report.text.one_screen, money=job.system.basis.labels.money, trusted=job.trusted)


def run_many(
    sources: list[Path],
    job_for: Callable[[Path], "workflow.Job"],
    executor: Any,
    out: Out,
    force: bool,
    page: bool,
    verbose: bool,
    **options: Any,
) -> Output:
    result = workflow.plan_all(sources, job_for, _request(**options, report=page), out, force, executor)
    return result, partial(report.text.batch, verbose=verbose)


def _request(at: At, funding: str | None, **options: Any) -> "workflow.Request":
    options["funding"] = () if funding is None else numbers("--funding", funding)
    return workflow.Request(at=times(at), **options)
