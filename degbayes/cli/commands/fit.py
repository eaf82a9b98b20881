from pathlib import Path
from typing import Annotated

import typer

from degbayes import report, workflow
from degbayes.cli.options import Force
from degbayes.cli.output import Output

_METHODS = (
    "auto (the default: the posterior, by the quickest method that suits the model), "
    "nuts (the posterior, always by NUTS) or mle (maximum likelihood)."
)


def run(
    job: "workflow.Job",
    method: Annotated[str | None, typer.Option(help=_METHODS)] = None,
    out: Annotated[Path | None, typer.Option("-o", "--out", metavar="FILE", help="Save the fit here.")] = None,
    force: Force = False,
) -> Output:
    """Learn the model's parameters from the readings.

    Example: degbayes fit models/gyro.toml -o gyro.nc
    """
    job.refuse_later_rows()
    fit = job.fit_into(out, method, force) if out else job.fitted(method)
    return report.objects.fit(fit) | {"files": [str(out)] if out else []}, report.text.fit
