from typing import Annotated

import typer

from degbayes import report, workflow
from degbayes.cli.options import AsOf, date_or_time
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    horizon: Annotated[
        float | None, typer.Option(help="How far ahead; by default a year, or without dates a life.")
    ] = None,
    periods: Annotated[int, typer.Option(help="Split the horizon into this many equal periods.")] = 1,
    as_of: AsOf = None,
) -> Output:
    """The fleet's failures, spares, inspections and spend over a horizon.

    Example: degbayes forecast models/gyro.toml --horizon 100
    """
    job.as_of = date_or_time(as_of)
    return report.objects.forecast(job.forecast(horizon, periods)), report.text.forecast
