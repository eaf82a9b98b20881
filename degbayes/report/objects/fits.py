"""The readings, and what a fit made of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import Failures, Readings
from degbayes.display import many
from degbayes.estimate import Estimate
from degbayes.model.fit import Fit
from degbayes.model.form import describe, stated
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report.objects.basics import estimate
from degbayes.report.terminal import Object, rough

_GROUPS_NAMED, _SIGNALS_NAMED = 3, 5


def readings(data: Readings) -> Object:
    frame = data.to_frame()
    shown = ["unit", "time", "value", *(["event"] if data.event.any() else []), *data.life_columns]
    shown += ["mode"] * bool(data.causes)
    records = frame[shown].assign(**({"date": frame["date"].astype("str")} if data.epoch is not None else {}))
    return {
        "kind": "failures" if isinstance(data, Failures) else "readings",
        "units": data.population,
        "rows": len(data),
        "failures": data.failures,
        **health_index(data),
        **({"grades": list(data.grades.names)} if data.grades else {}),
        "records": _records(records, data),
        "notes": list(data.notes),
        "warnings": list(data.warnings),
    }


def _records(frame: pd.DataFrame, data: Readings) -> list[Object]:
    """Of a table whose `time` is the file's."""
    return [row | {"time": data.when(row["time"])} for row in frame.to_dict("records")]


def fit(fitted: Fit) -> Object:
    sources = fitted.summary()["source"]
    return {
        "model": stated(fitted.model),
        "description": describe(stated(fitted.model)),
        **({"comparison": comparison(fitted.comparison)} if fitted.comparison else {}),
        "method": fitted.method,
        "backend": fitted.backend,
        "parameters": {name: estimate(value) | {"source": sources[name]} for name, value in fitted.parameters.items()},
        "priors": dict(fitted.priors),
        **_classical(fitted),
        **health_index(fitted.data),
        **({"groups": grouped} if (grouped := _groups(fitted)) else {}),
        **({"shocks": shocks.to_dict("records")} if len(shocks := fitted.shocks) else {}),
        "outliers": _records(fitted.outliers, fitted.data),
        **({"factors": _records(factors, fitted.data)} if len(factors := fitted.factors) else {}),
        "diagnostics": dict.fromkeys(("r_hat", "ess", "divergences")) | dict(fitted.diagnostics),
        **({} if fitted.log_likelihood is None else {"log_likelihood": fitted.log_likelihood}),
        "notes": [*fitted.data.notes, *fitted.notes],
        "warnings": list(fitted.warnings),
    }


def comparison(rows: Sequence[Mapping[str, Any]]) -> Object:
    return {
        "models": [{key: value for key, value in row.items() if key != "reason"} for row in rows if not row["reason"]],
        "skipped": [{key: value for key, value in row.items() if key != "chosen"} for row in rows if row["reason"]],
    }


def _groups(fitted: Fit) -> list[Object]:
    return [
        {"column": column, "fastest_first": list(ranked), "summary": _fastest(column, ranked)}
        for column in fitted.model.groups or ()
        if (ranked := group_speeds(fitted, column))
    ]


def group_speeds(fit: Fit, column: str) -> dict[str, Estimate]:
    """By the groups' names, fastest first."""
    path = f"groups.{column}.speed."
    named = {name.removeprefix(path): speed for name, speed in fit.parameters.items() if name.startswith(path)}
    return dict(sorted(named.items(), key=lambda group: -group[1].median))


def _fastest(column: str, ranked: dict[str, Estimate]) -> str:
    names = list(ranked)
    if len(names) < 2:
        return f'All units have the same "{column}", so there are no groups to compare.'
    fastest, slowest = ranked[names[0]], ranked[names[-1]]
    followers = " and ".join(f"{name} ({rough(ranked[name].median, 2)})" for name in names[1:-1][: _GROUPS_NAMED - 1])
    words = (
        f'Of the {len(names):,} groups by "{column}", {names[0]} wears fastest, at {rough(fastest.median, 2)} times '
        f"the average speed{f', followed by {followers}' * bool(followers)}. {names[-1]} wears slowest, at "
        f"{rough(slowest.median, 2)} times."
    )
    if np.size(fastest.draws) < 2:
        return words
    if np.mean(fastest.draws > slowest.draws) < 0.95:
        return f"{words} The readings cannot yet tell even those two apart."
    first = np.mean(np.argmax([speed.draws for speed in ranked.values()], axis=0) == 0)
    return words + f" The chance that {names[0]} truly is the fastest is {first:.0%}." * bool(first < 0.95)


def health_index(data: Readings) -> Object:
    """Which signals make it. There are no fields for readings of one signal."""
    if not data.fusion:
        return {}
    index = data.fusion.index
    signals = index.table()
    count = min(int(np.argmax(signals["share"].cumsum() >= 0.8)) + 1, _SIGNALS_NAMED)
    leaders = ", ".join(f"{name} ({share:.0%})" for name, share in signals["share"].head(count).items())
    end = "a typical failure" if index.failures else "the level of the most worn units"
    summary = (
        f"The health index fuses {many(len(signals), 'signal')}, and runs from 0 when new to 1 at "
        f"{end}. The largest shares of that rise come from {leaders}."
    )
    about = {"summary": summary, "regimes": index.effect.regimes, "patterns": index.faults.count.tolist()}
    return {"health_index": about | {"signals": signals.reset_index().to_dict("records")}}


def _classical(fit: Fit) -> Object:
    """Each estimate gets `ours` beside it, where the model has the same."""
    found: Object = {}
    if estimates := fit.classical.get("estimates"):
        ours = {name: estimate.median for name, estimate in fit.parameters.items()}
        ours["B10"] = life(fit.system()).quantiles["0.1"]
        beside = {name: dict(estimate) | {"ours": ours.get(name)} for name, estimate in estimates.items()}
        found["classical"] = {"model": fit.classical["model"], "estimates": beside}
    if beta := fit.classical.get("crow_beta"):
        found["trend"] = {"crow_beta": dict(beta), "verdict": _verdict(beta)}
    return found


def _verdict(beta: Mapping[str, Any]) -> str:
    low, high = beta["low"] or 0.0, beta["high"] or float("inf")
    evidence = f"Crow's beta is {beta['value']:.2f}" + f" (90%: {low:.2f} to {high:.2f})" * bool(low)
    if low > 1:
        return f"The machines are getting worse: they fail more often as they age. {evidence}, which is above 1."
    if high < 1:
        return f"The machines are getting better: they fail less often as they age. {evidence}, which is below 1."
    return f"The log does not show that the machines are getting worse. {evidence}, and 1 would be no trend."
