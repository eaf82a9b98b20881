from typing import TYPE_CHECKING, Annotated

import typer

from degbayes.cli.options import AsOf

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    horizon: Annotated[
        float | None, typer.Option(help="How far ahead; by default a year, or without dates a life.")
    ] = None,
    as_of: AsOf = None,
) -> "Output":
    """The fleet's failures, spares, inspections and spend over a horizon.

    Example: degbayes forecast models/gyro.toml --horizon 100
    """
    from degbayes.report import objects, text

    return objects.forecast(job.forecast(horizon, as_of)), text.forecast
