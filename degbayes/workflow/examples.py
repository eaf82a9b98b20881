"""The ready studies and their data: inside the wheel, or beside the package in a checkout."""

import tomllib
from itertools import takewhile
from pathlib import Path
from typing import Any

from degbayes.errors import DegbayesError, suggest
from degbayes.files import write_all

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent


def check_copied(path: Path) -> None:
    """A missing study is never taken for the ready one of its name, whose data are not the user's."""
    if (
        path.parent == Path("models")
        and path.name in (ready.name for ready in _ROOT.glob("models/*"))
        and not path.exists()
    ):
        raise DegbayesError(
            f"{path}: there is no such file. Check its name and its folder. To copy the ready study of that name "
            f"here, run: degbayes example {path.stem}"
        )


def list_or_copy(name: str | None, out: Path) -> dict[str, Any]:
    studies = {path.stem: path for path in sorted(_ROOT.glob("models/*.toml"))}
    if name is not None and name not in studies:
        raise DegbayesError(f'There is no ready study "{name}". {suggest(name, studies)}')
    listed = [{"name": stem, "about": _about(path)} for stem, path in studies.items() if name in (None, stem)]
    return {"examples": listed, "files": _copied(studies[name], out) if name else [], "notes": [], "warnings": []}


def _about(path: Path) -> str:
    opening = takewhile(
        lambda line: line.startswith("#") and "degbayes " not in line, path.read_text("utf-8").splitlines()
    )
    return " ".join(line.lstrip("# ") for line in opening)


def _copied(study: Path, out: Path) -> list[str]:
    data = tomllib.loads(study.read_text("utf-8")).get("data", {})
    sources = [study, *((study.parent / data[key]).resolve() for key in ("file", "failures") if key in data)]
    contents = {out / source.parent.name / source.name: source.read_bytes() for source in sources}
    for path in (path for path, content in contents.items() if path.is_file() and path.read_bytes() != content):
        raise DegbayesError(f"{path} exists and differs, and would be lost. Give -o another folder.")
    write_all({path: content for path, content in contents.items() if not path.is_file()})
    return list(map(str, contents))
