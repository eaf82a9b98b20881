from pathlib import Path
from typing import Annotated

import typer

from degbayes import report, workflow
from degbayes.cli.output import reporting, show


def run(
    name: Annotated[str | None, typer.Argument(help="The study to copy. Without it, they are listed.")] = None,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="Gets models/ and data/.")] = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List the ready studies, or copy one with its data.

    Example: degbayes example pumps -o first-try
    """
    with reporting():
        result = workflow.examples.list_or_copy(name, out)
    show((result, report.text.examples), as_json, trusted=True)
