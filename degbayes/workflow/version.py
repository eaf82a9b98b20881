"""Which code is running. Two checkouts can share a version number and still differ."""

import hashlib
from functools import cache
from pathlib import Path

import degbayes


@cache
def exact_version() -> str:
    """The version, and a digest of the source. A process keeps its first answer, as it does its loaded code."""
    files = sorted(Path(degbayes.__file__).parent.rglob("*.py"), key=lambda path: path.parts)
    source = "\0".join(path.read_text("utf-8") for path in files)  # As text, so that line endings do not count.
    return f"{degbayes.__version__}+{hashlib.sha256(source.encode()).hexdigest()[:12]}"
