import tomllib
from itertools import takewhile
from pathlib import Path
from typing import Annotated

import typer

from degbayes.cli import ready
from degbayes.errors import DegbayesError, suggest


def run(
    name: Annotated[str | None, typer.Argument(help="The study to copy. Without it, they are listed.")] = None,
    out: Annotated[Path, typer.Option("-o", "--out", metavar="DIR", help="Gets models/ and data/.")] = Path(),
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List the ready studies, or copy one with its data.

    Example: degbayes example pumps -o first-try
    """
    from degbayes.cli.output import reporting, show
    from degbayes.report import text

    with reporting():
        studies = ready.studies()
        if name is not None and name not in studies:
            raise DegbayesError(f'There is no ready study "{name}". {suggest(name, studies)}')
        listed = [{"name": own, "about": _about(path)} for own, path in studies.items() if name in (None, own)]
        files = _copied(studies[name], out) if name else []
    show(({"examples": listed, "files": files, "notes": [], "warnings": []}, text.examples), as_json, trusted=True)


def _about(path: Path) -> str:
    opening = takewhile(
        lambda line: line.startswith("#") and "degbayes " not in line, path.read_text("utf-8").splitlines()
    )
    return " ".join(line.lstrip("# ") for line in opening)


def _copied(study: Path, out: Path) -> list[str]:
    from degbayes.files import write_all

    data = tomllib.loads(study.read_text("utf-8")).get("data", {})
    sources = [study, *((study.parent / data[key]).resolve() for key in ("file", "failures") if key in data)]
    contents = {out / source.parent.name / source.name: source.read_bytes() for source in sources}
    for path in (path for path, content in contents.items() if path.is_file() and path.read_bytes() != content):
        raise DegbayesError(f"{path} exists and differs, and would be lost. Give -o another folder.")
    write_all(contents)
    return [str(path) for path in contents]
