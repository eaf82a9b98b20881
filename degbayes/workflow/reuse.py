"""A plan that finds a fit of the very same inputs in its folder does not fit again."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from degbayes.errors import DegbayesError
from degbayes.model.fit import Fit, load
from degbayes.model.model import Model, stated
from degbayes.workflow.version import exact_version


def fingerprint(data: Mapping[str, Any], model: Model, settings: Mapping[str, Any]) -> str:
    """Of the data's files and keys, all that `fit` is told, and the package's code. It is empty for data in memory."""
    files = [data[key] for key in ("file", "failures") if data.get(key) is not None]
    if not all(isinstance(file, str | os.PathLike) and Path(file).is_file() for file in files):
        return ""
    digest = hashlib.sha256(
        repr((exact_version(), sorted(data.items()), stated(model), sorted(settings.items()))).encode()
    )
    for path in map(Path, files):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def earlier_fit(path: Path | None, inputs: str) -> Fit | None:
    if path and inputs and path.is_file():
        with suppress(DegbayesError):
            if (fit := load(path)).fingerprint == inputs and fit.method != "known":
                return fit
    return None
