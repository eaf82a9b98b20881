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
    funding: Annotated[
        float | None, typer.Option(help="The most to spend on planned replacements in each period.")
    ] = None,
    service: Annotated[
        float | None, typer.Option(help="Give the spares that cover the horizon with this chance, such as 0.95.")
    ] = None,
) -> Output:
    """The fleet's failures, spares, inspections and spend over a horizon.

    Example: degbayes forecast models/gyro.toml --horizon 100
    """
    from degbayes import checks

    job.as_of = date_or_time(as_of)
    service = None if service is None else checks.CHANCE.number("service", service)
    if funding is None:
        found = job.forecast(horizon, periods)
    else:
        budget = checks.NOT_NEGATIVE.number("funding", funding)
        found = job.funded(horizon, periods).forecast(budget)
    return report.objects.forecast(found if service is None else found.with_spares(service)), report.text.forecast
