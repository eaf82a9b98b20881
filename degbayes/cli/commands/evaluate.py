from typing import Annotated

import typer

from degbayes import report, workflow
from degbayes.cli.options import At, times
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    at: At = None,
    window: Annotated[float, typer.Option(help="The span for interval reliability.")] = 0.0,
    from_level: Annotated[float | None, typer.Option(help="Start from a unit at this level, not a new one.")] = None,
    from_age: Annotated[float, typer.Option(help="That unit's age.")] = 0.0,
    method: Annotated[str, typer.Option(help="auto (a solver where one applies) or simulate.")] = "auto",
    error: Annotated[float, typer.Option(help="The relative standard error at which a simulation stops.")] = 1e-3,
) -> Output:
    """The cost and availability of a policy with fixed settings.

    Example: degbayes evaluate models/gyro.toml --age 15 --at 20,40
    """
    start = {"level": from_level, "age": from_age}
    over_time = {"at": None if at is None else times(at), "window": window}
    policy = job.policy
    evaluation = job.one_rule.evaluation(policy, **start, **over_time, method=method, error=error)
    if job.system.stress and at is None:
        evaluation = job.rules.cost_of(policy, [evaluation])
    return report.objects.evaluation(evaluation), report.text.evaluation
