from typing import Annotated

import typer

import degbayes as db
from degbayes import report, workflow
from degbayes.cli.options import At, times
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    at: At = None,
    method: Annotated[str, typer.Option(help="auto, or an approximation: si or birnbaum_saunders.")] = "auto",
    tolerance: Annotated[float | None, typer.Option(help="The largest error allowed in a reliability.")] = None,
) -> Output:
    """The reliability and life of a new unit.

    Example: degbayes life models/gyro.toml --at 5,10,20
    """
    from degbayes.prognosis.lifetime.grades import GradedLife

    ages = job.ages(times(at))
    lifetime = db.life(job.system, method, tolerance=tolerance)
    return report.objects.life(lifetime, ages, job.system, GradedLife.of(job.system)), report.text.life
