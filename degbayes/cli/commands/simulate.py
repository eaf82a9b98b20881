from pathlib import Path
from typing import Annotated

import typer

from degbayes import workflow
from degbayes.cli.options import Force, times
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    at: Annotated[str, typer.Option("--at", metavar="T1,T2,…", help="The ages at which each unit is read.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE", help="The CSV file to write.")],
    units: Annotated[int, typer.Option(help="How many units.")] = 10,
    force: Force = False,
) -> Output:
    """Write simulated readings of new units.

    Example: degbayes simulate models/inspection.toml --units 20 --at 2,4,6,8 -o simulated.csv
    """
    frame = job.simulate_into(out, times(at), units, force)
    result = {"units": units, "rows": len(frame), "files": [str(out)]}
    return result, lambda _: iter([f"Simulated {len(frame):,} readings of {units:,} units."])
