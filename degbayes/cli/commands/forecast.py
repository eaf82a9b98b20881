from typing import Annotated

import typer

from degbayes import report, workflow
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    horizon: Annotated[
        float | None, typer.Option(help="How far ahead; by default a year, or without dates a life.")
    ] = None,
    periods: Annotated[int, typer.Option(help="Split the horizon into this many equal periods.")] = 1,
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

    service = None if service is None else checks.CHANCE.number("service", service)
    fleet = workflow.InService(job)
    if funding is None:
        found = fleet.forecast(horizon, periods)
    else:
        budget = checks.NOT_NEGATIVE.number("funding", funding)
        found = fleet.funded(horizon, periods).forecast(budget)
    return report.objects.forecast(found if service is None else found.with_spares(service)), report.text.forecast
