"""Results as the commands' JSON objects. Their fields are a promise to users' scripts."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import Failures, Readings
from degbayes.display import YEAR, Grade, span
from degbayes.estimate import Array, Estimate
from degbayes.model.fit import Fit
from degbayes.model.model import describe, stated
from degbayes.prognosis.lifetime.new_unit import Lifetime
from degbayes.report import failures, grades, groups, sensors
from degbayes.report.terminal import Object
from degbayes.simulation.fleet.forecast import TOTALS, Forecast
from degbayes.simulation.fleet.funding import Funding
from degbayes.simulation.fleet.inspected import BY_CODE, RATES
from degbayes.simulation.policies import Policy
from degbayes.simulation.results import TRANSIENTS, Evaluation, Optimum, Recommendation
from degbayes.system.prior import Prior
from degbayes.system.system import System

OWN_LEVELS = ("origin", "threshold", "limit")
"""What the work list adds where units have their own limits."""
_ENDS = ("low", "median", "high")
_ASKED_FOR = ("service", "spares", "funding", "backlog", "money_at_risk")
_WORK = (
    "measure_again",
    "count",
    "risk",
    "money_at_risk",
    "rule_class",
    "rank",
    "due",
    "overdue",
    "late",
    "scheduled",
    "scheduled_count",
    "date",
    "failure_date",
    "life_end_date",
    "elapsed",
    "due_in",
    "grade",
    "reading",
    "reading_time",
    "reading_date",
    *BY_CODE,
)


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


def scaled(summary: Object, factor: float) -> Object:
    """An estimate in another unit."""
    return {part: factor * value for part, value in summary.items()}


def _per_year(time_unit: str, name: str, rate: Object | float | None) -> Object:
    """The field for a rate or its estimate, where time is in days."""
    if time_unit != "days":
        return {}
    return {f"{name}_per_year": scaled(rate, YEAR) if isinstance(rate, dict) else rate and YEAR * rate}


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
        **sensors.fields(data),
        "records": records.to_dict("records"),
        "notes": list(data.notes),
        "warnings": list(data.warnings),
    }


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
        **failures.classical(fitted),
        **sensors.fields(fitted.data),
        **({"groups": grouped} if (grouped := _groups(fitted)) else {}),
        **({"shocks": shocks.to_dict("records")} if len(shocks := fitted.shocks) else {}),
        "outliers": fitted.outliers.to_dict("records"),
        **({"factors": factors.to_dict("records")} if len(factors := fitted.factors) else {}),
        "diagnostics": dict.fromkeys(("r_hat", "ess", "divergences")) | dict(fitted.diagnostics),
        **({} if fitted.log_likelihood is None else {"log_likelihood": fitted.log_likelihood}),
        "notes": [*fitted.data.notes, *fitted.notes],
        "warnings": list(fitted.warnings),
    }


def _groups(fitted: Fit) -> list[Object]:
    return [
        {"column": column, "fastest_first": list(ranked), "summary": groups.sentence(column, ranked)}
        for column in fitted.model.groups or ()
        if (ranked := groups.speeds(fitted, column))
    ]


def comparison(rows: Sequence[Mapping[str, Any]]) -> Object:
    return {
        "models": [{key: value for key, value in row.items() if key != "reason"} for row in rows if not row["reason"]],
        "skipped": [{key: value for key, value in row.items() if key != "chosen"} for row in rows if row["reason"]],
    }


def _models(models: Sequence[tuple[str, float]]) -> Object:
    """Those that a result is averaged over, if there are several."""
    return {"models": [{"model": name, "weight": weight} for name, weight in models]} if models else {}


def life(lifetime: Lifetime, times: Array, system: System) -> Object:
    time_unit = system.basis.labels.time
    hazard = lifetime.hazard(times)
    rough = times[(hazard.error > 0.04 * hazard.mean) & (lifetime.reliability(times).mean < 1e-3)]
    late = [span(min(rough), time_unit)] if len(rough) else []
    caveats = [f"The hazard from age {age} on is approximate: almost no unit lasts." for age in late]
    return {
        "time_unit": time_unit,
        "times": times,
        **{name: estimate(getattr(lifetime, name)(times)) for name in ("reliability", "density")},
        "hazard": estimate(hazard),
        "mean_life": estimate(lifetime.mean_life),
        "moments": lifetime.moments,
        "quantiles": lifetime.quantiles,
        "b_lives": {name: estimate(age) for name, age in lifetime.b_lives.items()},
        **_modes(lifetime, system.repair.keeps_age),
        **grades.of_a_new_unit(system, times),
        "method": lifetime.method,
        **_models(lifetime.models),
        "warnings": [*lifetime.warnings, *caveats],
    }


def _modes(lifetime: Lifetime, repaired: bool) -> Object:
    if not (modes := lifetime.modes):
        return {}
    rows = [
        {"mode": name, "share": estimate(mode.share), "preventable": mode.preventable} for name, mode in modes.items()
    ]
    return {"modes": rows, "repaired": repaired, "modes_summary": failures.modes_summary(modes, repaired)}


def policy(rule: Policy) -> Object:
    return {"kind": rule.kind, **{key: x.name if isinstance(x, Grade) else x for key, x in vars(rule).items()}}


def _classes(evaluated: Evaluation) -> Object:
    rows = [
        {"class": own.name, "units": own.size, "holds": own.description, "policy": policy(own.evaluation.policy)}
        | {"rule": own.evaluation.in_words, "cost_rate": estimate(own.evaluation.cost_rate)}
        for own in evaluated.classes
    ]
    return {"classes": rows, "simplification": evaluated.simplification} if rows else {}


def evaluation(evaluated: Evaluation) -> Object:
    result = {
        "policy": policy(evaluated.policy),
        "rule": evaluated.in_words,
        "cost_of": evaluated.noun,
        "time_unit": evaluated.labels.time,
        "in_shares": bool(evaluated.share_span),
        "cost_rate": estimate(evaluated.cost_rate),
        **_per_year(evaluated.labels.time, "cost", estimate(evaluated.cost_rate)),
        "availability": estimate(evaluated.availability),
        "breakdown": dict(evaluated.breakdown),
        **({"failure_rates": dict(evaluated.failure_rates)} if evaluated.failure_rates else {}),
        **_classes(evaluated),
        "method": evaluated.method,
        **_models(evaluated.models),
    }
    if over_time := evaluated.transient:
        marks = {name: estimate(getattr(over_time, name)) for name in TRANSIENTS}
        result["transient"] = {
            "times": over_time.times,
            "window": over_time.window,
            **marks,
            "method": over_time.method,
        }
    if evaluated.stationary:
        result["stationary"] = vars(evaluated.stationary)
    return result | {"warnings": list(evaluated.warnings)}


def optimum(best: Optimum) -> Object:
    result = evaluation(best) | {
        "value_of_information": best.value_of_information,
        **_per_year(best.labels.time, "value_of_information", best.value_of_information),
        "feasible": best.feasible,
        "alternatives": [evaluation(other) for other in best.alternatives],
    }
    if best.current and best.saving:
        result["current"], result["saving"] = evaluation(best.current), estimate(best.saving)
        result |= _per_year(best.labels.time, "saving", estimate(best.saving))
        result["probability_better"] = best.probability_better
    return result


def recommendation(chosen: Recommendation, to_failure: Evaluation | None) -> Object:
    result = optimum(chosen) | {name: getattr(chosen, name) for name in ("extra_cost", "extra_share", "verdict")}
    if fixed := chosen.fixed:
        extra = fixed.cost_rate.mean - chosen.cost_rate.mean
        result["fixed"] = evaluation(fixed) | {
            "extra_cost": extra,
            "extra_share": extra / (chosen.cost_rate.mean or np.inf),
        }
    if to_failure:
        better = float(np.mean(to_failure.cost_rate.draws > chosen.cost_rate.draws))
        result["to_failure"] = {"cost_rate": estimate(to_failure.cost_rate), "probability_better": better}
    return result


def _options(row: Any) -> Object:
    if not hasattr(row, "keep_when") or np.isnan(row.keep_when):
        return {}
    parts = ("cost_rate", "when")
    return {"options": {name: {part: getattr(row, f"{name}_{part}") for part in parts} for name in ("keep", "repair")}}


def _outlooks(frame: pd.DataFrame, first: tuple[str, ...]) -> list[Object]:
    """For each row of units or of assets."""
    chances, risks = (frame.filter(like=name).to_numpy() for name in ("failure_probability_", "risk_within_"))
    first, last = (tuple(name for name in names if name in frame) for names in (first, (*OWN_LEVELS, *_WORK)))
    return [
        {
            **{name: getattr(row, name) for name in first},
            "remaining_life": {end: getattr(row, f"remaining_life_{end}") for end in _ENDS},
            "life_left": {end: getattr(row, f"life_left_{end}") for end in _ENDS},
            **({"wear_rate": {end: getattr(row, f"wear_rate_{end}") for end in _ENDS}} if RATES[0] in frame else {}),
            "failure_probability": chance,
            "risk_within": risk,
            "action": row.action,
            "when": row.when,
            **_options(row),
            **{name: getattr(row, name) for name in last},
        }
        for row, chance, risk in zip(frame.itertuples(), chances, risks, strict=True)
    ]


def decisions(frame: pd.DataFrame, times: Array) -> Object:
    units = _outlooks(frame, ("unit", "asset", "time", "age", "level", "level_low", "level_high", "failed"))
    of_assets = ("asset", "locations", "governing", "governing_chance", "time", "failed")
    assets = {"assets": _outlooks(frame.attrs["assets"], of_assets)} if "assets" in frame.attrs else {}
    used, time_unit = frame.attrs["policy"], frame.attrs["labels"][0]
    asked = about(frame.attrs) | {name: frame.attrs[name] for name in ("within", "as_of", "may_fail_unseen")}
    return {
        "policy": policy(used),
        **_models(frame.attrs.get("models", ())),
        **({"classes": frame.attrs["classes"]} if "classes" in frame.attrs else {}),
        "rule": frame.attrs.get("rule")
        or used.in_words(time_unit, frame.attrs["share_span"], "asset" if assets else "unit"),
        "in_shares": bool(frame.attrs["share_span"]),
        "time_unit": time_unit,
        "times": times,
        **assets,
        "units": units,
        **asked,
    }


def _if_estimate(value: Any) -> Any:
    return estimate(value) if isinstance(value, Estimate) else value


def funding(found: Funding) -> Object:
    return {
        "budgets": list(map(forecast, found.budgets)),
        "money_at_risk": estimate(found.money_at_risk),
        "least_budget": found.least_budget,
        "warnings": [],
    }


def forecast(fleet: Forecast) -> Object:
    def totals(predicted: Forecast) -> Object:
        periods = [
            {name: _if_estimate(value) for name, value in vars(period).items() if value is not None}
            for period in predicted.periods
        ]
        sums = {name: estimate(getattr(predicted, name)) for name in TOTALS}
        asked = {name: _if_estimate(value) for name in _ASKED_FOR if (value := getattr(predicted, name)) is not None}
        return {"policy": policy(predicted.policy), **sums, **asked, "periods": periods}

    current = {"current": totals(fleet.current)} if fleet.current else {}
    return {
        "horizon": fleet.horizon,
        "time_unit": fleet.labels.time,
        **totals(fleet),
        **_models(fleet.models),
        **current,
        "warnings": list(fleet.warnings),
    }
