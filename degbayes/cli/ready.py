"""The ready studies and their data: inside the wheel, or beside the package in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def root() -> Path:
    return _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(root().glob("models/*.toml"))}
