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
    method: Annotated[str, typer.Option(help="auto, or an approximation: si or birnbaum_saunders.")] = "auto",
    tolerance: Annotated[float | None, typer.Option(help="The largest error allowed in a reliability.")] = None,
) -> "Output":
    """The reliability and life of a new unit.

    Example: degbayes life models/gyro.toml --at 5,10,20
    """
    from degbayes.report import objects, text

    ages = job.ages(at)
    return objects.life(db.life(job.system, method, tolerance=tolerance), ages), text.life
