"""What has happened since the last plan: which actions changed and why, and how its forecasts did."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from degbayes.data.readings import FAILED_AND_MENDED, REPAIR, Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.display import figure
from degbayes.errors import DegbayesError
from degbayes.prognosis.units.fleet import as_spaced
from degbayes.prognosis.units.suspect_readings import with_suspects
from degbayes.report.contents import Contents
from degbayes.report.objects import Object, estimate
from degbayes.report.text import since as words
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import check_policy, evaluation
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.policies import POLICIES
from degbayes.simulation.recorded.outturn import FailureScore, ReadingScore, scores
from degbayes.workflow.planning.history import Older, Record
from degbayes.workflow.study import Study

log = logging.getLogger(__name__)


def since(plan: Contents, study: Study, record: Record, older: Older) -> Object:
    """The JSON object. `record` is the new plan's."""
    before, warnings = older.record, []
    readings, failures = ReadingScore(), FailureScore(0.0, 0)
    if plan.data is not None and before.lacks_some_of(plan.data, record.known.now):
        try:
            readings, failures = _scores(plan, plan.data, study, older)
        except DegbayesError as error:
            warnings.append(f"The last plan's forecasts could not be scored, so no alarm can ring. {error}")
    ahead = {"wear": readings.too_fast, "scatter": readings.too_scattered, "failures": failures.too_many}
    found = {
        "date": before.date,
        "rule": before.rule or None,
        "rule_changed": _rule_changed(before, record),
        "extra_share_if_kept": _extra_if_kept(plan, before) if _rule_changed(before, record) else None,
        "cost_rate": before.cost_rate,
        "changes": list(_changes(plan, before, record)),
        "still_due": _still_due(plan, before, record),
        "added": [unit for unit in record.units if unit not in before.known.last],
        "gone": [unit for unit in before.units if unit not in record.units],
        "readings": {
            "count": readings.count,
            "coverage": readings.coverage,
            "speed": readings.speed and estimate(readings.speed),
        },
        "failures": {"expected": failures.expected, "seen": failures.seen},
        "alarm": any(ahead.values()),
        "beyond_chance": [name for name, holds in ahead.items() if holds],
        "scored": not warnings,
    }
    warnings += [words.alarm(found)] * any(ahead.values())
    return found | {"summary": words.summary(found, plan.recommended.noun), "warnings": warnings}


def _rule_changed(before: Record, record: Record) -> bool:
    return before.rule not in ("", record.rule)


def _scores(plan: Contents, data: Readings, study: Study, older: Older) -> tuple[ReadingScore, FailureScore]:
    """The new model says which readings are gross errors, since the old one would take any surprise for one."""
    if older.fit is None:
        raise DegbayesError("Its fit.nc is missing, or cannot be read.")
    if (older.fit.data.epoch is None) != (data.epoch is None):
        raise DegbayesError("Only one of the two tables has dates.")
    log.info("Scoring the last plan's forecasts")
    data = replace(data, suspects=with_suspects(plan.system, as_spaced(plan.system, data)).suspects)
    data = replace(without_errors(data), suspects=None)
    system = older.fit.system(**vars(study.system), fleet=data)
    as_of = None if plan.worklist is None else plan.worklist.attrs["instant"]
    return scores(system, data, as_of, older.record.known, older.fit.data, plan.seed)


def _extra_if_kept(plan: Contents, before: Record) -> float | None:
    """What the older rule now adds to the cost. Near the best the cost is flat, so a little news moves the rule."""
    settings, best, bands = dict(before.policy or {}), plan.recommended, plan.system.bands
    if plan.by_class or plan.objective != Objective() or not (settings and best.cost_rate.mean):
        return None
    with suppress(DegbayesError, KeyError, TypeError):  # The model may have changed, or the record be damaged.
        settings |= {"limit": bands.grades.limit(settings["limit"])} if bands and "limit" in settings else {}
        check_policy(plan.case, policy := POLICIES[settings.pop("kind")](**settings), fixed=True)
        kept = evaluation(plan.case, policy.prepare(plan.case), Effort(plan.seed))
        return float(kept.cost_rate.mean / best.cost_rate.mean - 1)
    return None


def _is_due(advice: Object) -> bool:
    return advice["action"] in ("replace", "repair") and advice["due_in"] is not None and advice["due_in"] <= 0


def _in_words(advice: Object) -> str:
    timed = advice["action"] in ("replace", "repair")
    return str(advice["action"]) + (" now" if _is_due(advice) else " later" * timed)


def _was_replaced(unit: str, before: Record, record: Record) -> bool:
    born = record.units[unit]["born"]
    return bool(born >= before.known.last.get(unit, born + 1) and born > before.units[unit].get("born", born - 1))


def _listed(plan: Contents, before: Record) -> Iterator[Object]:
    """The units on both work lists, the most at risk first. An asset's governing location stands for it."""
    decided = plan.result["decide"] or {"units": []}
    governing = {asset["governing"] for asset in decided.get("assets", ())}
    for unit in sorted(decided["units"], key=lambda unit: unit["rank"]):
        if unit["unit"] in before.units and (unit["unit"] in governing or not governing):
            yield unit


def _still_due(plan: Contents, before: Record, record: Record) -> list[str]:
    return [
        str(unit.get("asset", name))
        for unit in _listed(plan, before)
        if _is_due(before.units[name := unit["unit"]]) and _is_due(unit) and not _was_replaced(name, before, record)
    ]


def _is_cleared(old: Object, new: Object) -> bool:
    return bool(old.get("measure_again") and not new["measure_again"])


def _why(unit: str, before: Record, record: Record, repaired: bool, has_new_rows: bool) -> str:
    old, new, replaced = before.units[unit], record.units[unit], _was_replaced(unit, before, record)
    read = new["reading"] is not None and new["reading"] != old.get("reading") and has_new_rows
    after = f", and was {figure(old['reading'])}" if old.get("reading") is not None and not replaced else ""
    reasons = {
        "It has failed.": new["failed"] and not old.get("failed"),
        "Its last reading is no longer in doubt.": _is_cleared(old, new) and not replaced,
        "It was replaced.": replaced,
        "It was repaired.": repaired,
        f"It now reads {figure(new['reading'] or 0.0)}{after}.": read and not new["failed"],
        f"Its grade is now {new.get('grade')}.": new.get("grade") != old.get("grade") and not new["failed"],
        "The rule changed.": _rule_changed(before, record) and not (replaced or new["failed"]),
    }
    otherwise = "Its time has come." if old["action"] == new["action"] and _is_due(new) else "The new fit moved it."
    return " ".join(reason for reason, holds in reasons.items() if holds) or otherwise


def _changes(plan: Contents, before: Record, record: Record) -> Iterator[Object]:
    if (data := plan.data) is None:
        return
    is_new = before.known.new_rows(data)
    mended = is_new & ((data.event == REPAIR) | ((data.event == FAILED_AND_MENDED) & ~data.is_last))
    repaired, recorded = ({data.units[unit] for unit in data.unit[rows].tolist()} for rows in (mended, is_new))
    for unit in _listed(plan, before):
        old, new = before.units[name := unit["unit"]], record.units[name]
        fails = new["failed"] and old.get("failed") is False
        if (same := _in_words(old) == _in_words(new)) and not (fails or _is_cleared(old, new)):
            continue
        yield {key: unit[key] for key in ("unit", "asset") if key in unit} | {
            "before": old["action"],
            "action": new["action"],
            "due": new["due"],
            "change": f"{'still' if same else f'from {_in_words(old)} to'} {_in_words(new)}",
            "why": _why(name, before, record, name in repaired, name in recorded),
        }
