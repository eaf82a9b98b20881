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
    window: Annotated[float, typer.Option(help="The span for interval reliability.")] = 0.0,
    from_level: Annotated[float | None, typer.Option(help="Start from a unit at this level, not a new one.")] = None,
    from_age: Annotated[float, typer.Option(help="That unit's age.")] = 0.0,
    method: Annotated[str, typer.Option(help="auto (a solver where one applies) or simulate.")] = "auto",
    error: Annotated[float, typer.Option(help="The relative standard error at which a simulation stops.")] = 1e-3,
) -> "Output":
    """The cost and availability of a policy with fixed settings.

    Example: degbayes evaluate models/gyro.toml --age 15 --at 20,40
    """
    from degbayes.report import objects, text

    policy, times = job.policy, job.times(at) if at is not None else None
    found = db.evaluate(
        job.system,
        policy,
        job.study.costs,
        job.study.durations,
        at=times,
        window=window,
        level=from_level,
        age=from_age,
        method=method,
        error=error,
        seed=job.seed,
        executor=job.executor,
    )
    return objects.evaluation(found), text.evaluation
