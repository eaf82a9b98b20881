"""What every JSON object is made of."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from degbayes.display import Grade
from degbayes.estimate import Estimate
from degbayes.report.terminal import Object
from degbayes.simulation.policies import Policy
from degbayes.system.prior import Prior


def dumps(result: Object) -> str:
    return json.dumps(_plain(result), allow_nan=False)


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so null stands for both."""
    match value:
        case float():
            return float(value) if np.isfinite(value) else None
        case dict():
            return {key: _plain(inner) for key, inner in value.items()}
        case list() | tuple():
            return [_plain(inner) for inner in value]
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case Prior():
            return _plain({"low": value.low, "high": value.high})
    return value


def about(attrs: Mapping[str, Any]) -> Object:
    return {name: attrs[name] for name in ("method", "warnings")}


def estimate(value: Estimate) -> Any:
    if np.ndim(value.mean):
        return [estimate(value[at]) for at in range(len(value))]
    return {part.name: getattr(value, part.name) for part in fields(value) if part.name != "draws"}


def models(weights: Sequence[tuple[str, float]]) -> Object:
    """Those that a result is averaged over, if there are several."""
    return {"models": [{"model": name, "weight": weight} for name, weight in weights]} if weights else {}


def policy(rule: Policy) -> Object:
    return {"kind": rule.kind, **{key: x.name if isinstance(x, Grade) else x for key, x in vars(rule).items()}}
