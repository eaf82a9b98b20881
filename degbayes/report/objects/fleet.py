"""The units in service: their work list, its schedule, and the forecasts."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from degbayes.display import Year
from degbayes.estimate import Array, Estimate
from degbayes.report.objects.basics import about, estimate, models, policy
from degbayes.report.terminal import Object
from degbayes.simulation.fleet.forecast import TOTALS, Forecast
from degbayes.simulation.fleet.funding import Funding
from degbayes.simulation.fleet.inspected import BY_CODE, RATES
from degbayes.simulation.schedule.result import Schedule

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
_SCHEDULED = ("extra_cost", "failures", "replacements", "spend", "gap", "slot_saving", "budget_saving", "cost_rate")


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
    if isinstance(frame.attrs["as_of"], Year):
        units = [unit | {key: Year(unit[key]) for key in ("time", "reading_time") if key in unit} for unit in units]
    of_assets = ("asset", "locations", "governing", "governing_chance", "time", "failed")
    assets = {"assets": _outlooks(frame.attrs["assets"], of_assets)} if "assets" in frame.attrs else {}
    used, time_unit = frame.attrs["policy"], frame.attrs["labels"][0]
    asked = about(frame.attrs) | {name: frame.attrs[name] for name in ("within", "as_of", "may_fail_unseen")}
    return {
        "policy": policy(used),
        **models(frame.attrs.get("models", ())),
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


def schedule(found: Schedule) -> Object:
    def records(frame: pd.DataFrame) -> Any:
        return frame.astype(object).where(frame.notna(), None).to_dict("records")

    return {
        "policy": policy(found.policy),
        **{name: getattr(found, name) for name in (*_SCHEDULED, "until", "until_date", "as_of", "of_assets")},
        "time_unit": found.labels.time,
        "money": found.labels.money,
        "ranking": vars(found.ranking),
        "windows": records(found.windows),
        "units": records(found.units),
        "unplaced": records(found.unplaced[["unit", "count", "rank", "failure_chance", "extra_cost", "reason"]]),
        **about(vars(found)),
    }


def _if_estimate(value: Any) -> Any:
    return estimate(value) if isinstance(value, Estimate) else value


def funding(found: Funding) -> Object:
    return {
        "budgets": list(map(forecast, found.budgets)),
        "money_at_risk": estimate(found.money_at_risk),
        "least_budget": found.least_budget,
        "out_of_reach": found.out_of_reach,
        "failed_already": found.failed_already,
        "warnings": list(found.warnings),
    }


def forecast(fleet: Forecast) -> Object:
    def totals(predicted: Forecast) -> Object:
        periods = [
            {name: _if_estimate(value) for name, value in vars(period).items() if value is not None}
            for period in predicted.periods
        ]
        sums = {name: estimate(getattr(predicted, name)) for name in TOTALS}
        asked = {name: _if_estimate(value) for name in _ASKED_FOR if (value := getattr(predicted, name)) is not None}
        if predicted.buys_first is not None:
            asked["buys_first"] = list(map(asdict, predicted.buys_first))
        return {"policy": policy(predicted.policy), **sums, **asked, "periods": periods}

    current = {"current": totals(fleet.current)} if fleet.current else {}
    return {
        "horizon": fleet.horizon,
        "time_unit": fleet.labels.time,
        **totals(fleet),
        **models(fleet.models),
        **current,
        "warnings": list(fleet.warnings),
    }
