from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from degbayes.errors import DegbayesError
from degbayes.files import stem_of

if TYPE_CHECKING:
    from degbayes.cli.job import Job
    from degbayes.cli.output import Output


def run(
    job: "Job",
    out: Annotated[
        Path | None, typer.Option("-o", "--out", metavar="FILE", help="By default the data's name, with .toml.")
    ] = None,
) -> "Output":
    """Write a commented study for a data file. Any keys given as flags go into it.

    Example: degbayes init data/gyro.csv --threshold 0.6 -o first.toml
    """
    from degbayes.report.starter import lacking, starter
    from degbayes.report.terminal import command_line, printable

    if job.study.text or not job.study.data:
        raise DegbayesError(
            "init starts from a data file, not from a study or a fit. Name the readings or failure times."
        )
    table = Path(job.study.data.get("file") or job.study.data["failures"])
    job.check_targets([path := out or table.parent / f"{stem_of(table)}.toml"])
    if path.exists() or path.suffix.lower() != ".toml":
        cause = "exists, and would be lost" if path.exists() else "does not end in .toml"
        raise DegbayesError(f"{path} {cause}. Give -o another name.")
    settings = {f"data.{key}": value for key, value in job.study.data.items()} | dict(job.overrides)
    files = job.write({path: starter(job.data, settings, path.parent).encode(errors="backslashreplace")})
    first = f"Fill in {', '.join(missing)}. Then run" if (missing := lacking(job.data, settings)) else "Next"
    return {"files": files}, lambda _: iter([printable(f"{first}: degbayes plan {command_line(path)}")])
