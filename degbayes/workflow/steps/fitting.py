"""What a study adds to a fit: the model that its policies need, and whether a saved fit will serve."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from degbayes.data.readings import Failures, Readings
from degbayes.errors import DegbayesError
from degbayes.model.fit import Fit, load
from degbayes.model.form import stated
from degbayes.model.model import Model
from degbayes.workflow.study import Study
from degbayes.workflow.version import exact_version


def model_to_fit(study: Study, data: Readings) -> tuple[Model, list[str]]:
    """The study's, with `auto` narrowed to what its policies and costs can use. Then any warning."""
    model, warnings = study.model, list[str]()
    if model.process != "auto":
        return model, warnings
    policies = [policy for policy in (study.policy, study.current) if policy]
    if isinstance(data, Failures) and any(policy.needs_signal for policy in policies):
        model = replace(model, origin=model.origin or 0.0)  # Stating a level rules out lives with no signal.
    elif isinstance(data, Failures) and _prices_unseen_repairs(study, data):
        with suppress(DegbayesError):  # The study may state what only wear has.
            model = replace(replace(model, process="weibull", repair={"age_kept": 1.0}), process="auto")
            warnings.append(
                "No unit runs on after a failure, so nothing shows what a repair does. Each was taken to leave the "
                "unit as old as it was. If repairs help, state age_kept under [model.repair]."
            )
    if any(policy.kind == "predictive" for policy in policies):  # That policy would refuse the other answers.
        model = replace(model, transform=model.transform or False, accelerates=model.accelerates or "wear")
    return model, warnings


def _prices_unseen_repairs(study: Study, data: Readings) -> bool:
    """Repairs that no record shows would mean one thing under a life and another under wear, which `auto` mixes."""
    unseen = study.model.repair is None and not data.has_repaired_failures
    return unseen and study.costs.repair is not None and study.system.threshold in (None, 1)


def saved_fit_warnings(fit: Fit, study: Study, as_of: Any) -> Iterator[str]:
    if as_of is not None and (later := fit.data.until(as_of)) is not fit.data:
        yield (
            f"The saved fit counts the parts in service only until {fit.data.open_until[:10]}, and not until "
            f"{later.open_until[:10]}, so its lives are too short. Fit again with --as-of."
        )
    asked, used = stated(study.model), stated(fit.model)
    if differing := [
        key for key, value in asked.items() if value not in (used.get(key), "auto") and (value or key in used)
    ]:
        yield f"The saved fit's model was used, though the study's differs in {', '.join(differing)}."


def with_threshold_column(fit: Fit, data: Readings, name: str) -> Fit:
    """A saved fit lacks a column that it did not use, but the table that it was fitted to can give it back."""
    if name not in data.columns or not data.same_as(fit.data):
        return fit
    return replace(fit, data=replace(fit.data, columns={name: data.columns[name], **fit.data.columns}))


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
