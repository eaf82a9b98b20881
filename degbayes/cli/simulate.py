from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import degbayes as db

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    at: Annotated[str, typer.Option("--at", metavar="T1,T2,…", help="The ages at which each unit is read.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="FILE", help="The CSV file to write.")],
    units: Annotated[int, typer.Option(help="How many units.")] = 10,
) -> "Output":
    """Write simulated readings of new units.

    Example: degbayes simulate models/inspection.toml --units 20 --at 2,4,6,8 -o simulated.csv
    """
    job.check_targets([out])
    times, system = job.times(at), job.system_for_paths()
    frame = db.simulate(system, times, units, seed=job.seed)
    if system.draws > 1:
        job.notes.append("All units share one draw of the parameters. Another --seed picks another.")
    files = job.write({out: frame.to_csv(index=False, lineterminator="\n").encode()})
    result = {"units": units, "rows": len(frame), "files": files, "warnings": list(system.basis.warnings)}
    return result, lambda _: iter([f"Simulated {len(frame):,} readings of {units:,} units."])
