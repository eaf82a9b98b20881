from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    method: Annotated[str, typer.Option(help="nuts (sample the posterior) or mle (maximum likelihood).")] = "nuts",
    out: Annotated[Path | None, typer.Option("-o", "--out", metavar="FILE", help="Save the fit here.")] = None,
) -> "Output":
    """Learn the model's parameters from the readings.

    Example: degbayes fit models/gyro.toml -o gyro.nc
    """
    from degbayes.model.netcdf import encode
    from degbayes.report import objects, text

    if out:
        job.check_targets([out])
    found = job.fitted(method)
    return objects.fit(found) | {"files": job.write({out: encode(vars(found))} if out else {})}, text.fit
