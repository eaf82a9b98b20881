from pathlib import Path
from typing import Annotated

import typer

from degbayes import report, workflow
from degbayes.cli.output import Output


def run(
    job: "workflow.Job",
    out: Annotated[
        Path | None, typer.Option("-o", "--out", metavar="FILE", help="By default the data's name, with .toml.")
    ] = None,
) -> Output:
    """Write a commented study for a data file. Any keys given as flags go into it.

    Example: degbayes init data/gyro.csv --threshold 0.6 -o first.toml
    """
    path, missing = workflow.starter.write_starter(job.study, job.overrides, out, lambda: job.data)
    first = f"Fill in {', '.join(missing)}. Then run" if missing else "Next"
    advice = report.terminal.printable(f"{first}: {report.terminal.command_line('degbayes', 'plan', path)}")
    return {"files": [str(path)]}, lambda _: iter([advice])
