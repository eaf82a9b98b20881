"""A rule as a planner can follow it, with its cost and its alternatives."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from degbayes.display import TimeScale, many, span
from degbayes.report.objects.lives import by_share
from degbayes.report.objects.replays import COUNTS, contradiction
from degbayes.report.terminal import (
    Lines,
    Object,
    as_text,
    band,
    chance,
    percent,
    period,
    rough,
    say,
    scaled,
    table,
    with_band,
)
from degbayes.report.text.lives import models
from degbayes.simulation.policies import POLICIES

_TIMES = {"delay"} | {
    name for kind in POLICIES.values() for name, setting in kind.searched.items() if setting.scale == "time"
}
_WAITS = {"when", "gap", "keep_when", "repair_when"}


def cost_of_one(result: Object, money: str = "", show: Any = as_text) -> str:
    length, per = period(result)
    per += f", in {money}" * bool(money)
    return f"Cost of one {result['cost_of']}, {per}: {with_band(scaled(result['cost_rate'], length), show)}"


def gap_scale(result: Object) -> TimeScale:
    """For a policy's table of gaps."""
    return TimeScale.of_times(result["time_unit"], float(np.median(result["policy"]["gaps"])))


def rule(result: Object) -> Lines:
    yield say(result["rule"])
    for own in result.get("classes", ()):
        holds = f" ({many(own['units'], 'unit')}: {own['holds']})" if "holds" in own else ""
        yield say(f"  Class {own['class']}{holds}: {own['rule']}")
    if told := simplification(result):
        yield say(told)
    if (levels := (policy := result["policy"]).get("levels")) and "classes" not in result:
        scale = gap_scale(result)
        rows = [*zip(levels, np.divide(policy["gaps"], scale.size), strict=True), (policy["limit"], "replace")]
        yield ""
        header = (f"{'share' if result['in_shares'] else 'reading'} from", scale.titled("inspect after"))
        yield from table(header, [(f"{level:.8g}", gap) for level, gap in rows], ())


def simplification(result: Object) -> str:
    if "simplification" not in result:
        return ""
    share = result["simplification"]
    return "Finer classes would save " + (f"about {share:.1%}." if share >= 5e-4 else "next to nothing.")


def under_the_rule(evaluation: Object) -> Lines:
    if total := sum((rates := evaluation.get("failure_rates", {})).values()):
        yield say(
            f"Under this rule, the failures are: {by_share({name: rate / total for name, rate in rates.items()})}."
        )


def fixed_instead(best: Object) -> str:
    """The best rule that a maintenance system can hold, if the plan's is not one."""
    if not (fixed := best.get("fixed")):
        return ""
    length, per = period(best)
    extra = f"{rough(length * fixed['extra_cost'])} more ({fixed['extra_share']:.1%})"
    extra = extra if fixed["extra_share"] >= 5e-4 else "about the same"
    return f"{fixed['rule']} It costs {rough(length * fixed['cost_rate']['mean'])} {per}, which is {extra}."


def evaluation(result: Object) -> Lines:
    yield from rule(result)
    yield ""
    cost = result["cost_rate"]
    shares = [
        f"{name} {part / cost['mean']:.0%}"
        for name, part in result["breakdown"].items()
        if 0.005 * cost["mean"] < part < np.inf
    ]
    yield cost_of_one(result)
    if len(shares) > 1:
        yield f"  of which {', '.join(shares)}"
    if result["availability"]["mean"] < 1:
        yield f"Availability: {with_band(result['availability'], percent)}"
    yield from under_the_rule(result)
    yield f"Method: {result['method']}; numerical error {cost['error'] * period(result)[0]:.1g}."
    yield from models(result)
    if over_time := result.get("transient"):
        shown = ["availability", "reliability", *(["interval_reliability"] if over_time["window"] else []), "uptime"]
        shown = [name for name in shown if name == "reliability" or any(at["mean"] < 1 for at in over_time[name])]
        scale = TimeScale.of_times(result["time_unit"], float(np.median(over_time["times"])))
        rows = [
            (
                time / scale.size,
                *(percent(over_time[name][at]["mean"]) for name in shown),
                over_time["cost"][at]["mean"],
            )
            for at, time in enumerate(over_time["times"])
        ]
        yield ""
        yield from table(
            (scale.titled("time"), *(name.replace("_", " ") for name in shown), "cost"),
            rows[:: 1 + len(rows) // 31],
            (),
        )


def settings(policy: Object, time_unit: str) -> str:
    shown: Object = {key: value for key, value in policy.items() if isinstance(value, int | float)}
    if time_unit == "days":
        shown |= {key: span(value, time_unit) for key, value in shown.items() if key in _TIMES and np.isfinite(value)}
    return ", ".join(f"{key} {as_text(value)}" for key, value in shown.items() if (key, value) != ("detection", 1))


def optimum(result: Object) -> Lines:
    yield from evaluation(result)
    yield from ("", say(result["verdict"])) if result.get("verdict") else ()
    length, per = period(result)
    if fixed := result.get("fixed"):
        yield from ("", say(f"If you need a fixed rule, at {fixed['extra_share']:.1%} more: {fixed['rule']}"))
    if "saving" in result:
        yield ""
        yield say(
            f"Today's policy costs {as_text(length * result['current']['cost_rate']['mean'])} {per}. This one saves "
            f"{with_band(scaled(result['saving'], length))}. "
            f"The chance that it is cheaper is {chance(result['probability_better'])}."
        )
    if worth := result["value_of_information"]:
        yield f"More data could save a further {rough(length * worth, 2)} or so {per}, at most."
    if result["alternatives"]:
        tried = (result, *result["alternatives"])
        columns = {"policy": [r["policy"]["kind"] for r in tried]}
        columns[f"cost {per}"] = [length * r["cost_rate"]["mean"] for r in tried]
        if any(r["availability"]["mean"] < 1 for r in tried):
            columns["availability"] = [percent(r["availability"]["mean"]) for r in tried]
        columns["best settings"] = [settings(r["policy"], result["time_unit"]) for r in tried]
        yield ""
        yield from table(list(columns), zip(*columns.values(), strict=True), (0, len(columns) - 1))


def failure_cost(best: Object, shifts: Iterable[Object]) -> Lines:
    (length, per), time_unit = period(best), best["time_unit"]
    rows = [
        (row["corrective"], settings(row["policy"], time_unit), length * row["cost_rate"], length * row["regret"])
        for row in shifts
    ]
    yield from table(
        ("if a failure costs", "best settings", f"cost {per}", "extra if you keep the exact best"), rows, (1,)
    )


def rows(result: Object) -> Lines:
    """Any object whose `rows` are flat records. Days become years where they run to thousands, and in cost rates."""
    found, (length, per) = result["rows"], period(result)
    header = list(dict.fromkeys(key for row in found for key in row))
    times = [row[key] for row in found for key in _TIMES | _WAITS if np.isfinite(row.get(key, np.nan))]
    scale = TimeScale.of_times(result["time_unit"], float(np.median(times or [0])))

    def column(key: str) -> tuple[str, list[Any]]:
        title, values = key.replace("_", " "), [row.get(key) for row in found]
        if key in _TIMES | _WAITS:
            return scale.titled(title), [value and value / scale.size for value in values]
        if key.endswith("cost_rate") or key in ("low", "high", "error", "regret"):
            title += f" {per}" * (key.endswith("cost_rate") and bool(result["time_unit"]))
            return title, [value and value * length for value in values]
        return title, values

    columns = dict(map(column, header))
    yield from table(list(columns), zip(*columns.values(), strict=True))


def replay(result: Object) -> Lines:
    yield from rule(result)
    length, per = period(result)
    rules = {"this rule": result} | ({"today's rule": result["current"]} if "current" in result else {})
    rows = [
        (name, *(own[name] for own in rules.values()))
        for name in COUNTS
        if any(own[name] for own in rules.values()) or name == "failures"
    ]
    rows += [("lives that the model finished", *(own["finished"] for own in rules.values()))]
    for name, title in {"cost_rate": "cost of one unit", "predicted": "the model's cost"}.items():
        rates = [scaled(own[name], length) for own in rules.values()]
        rows += [(f"{title}, {per}", *(as_text(rate["mean"]) for rate in rates)), ("  90% interval", *map(band, rates))]
    yield ""
    yield from table((f"on {result['lives']:,} recorded lives", *rules), rows)
    if told := contradiction(result):
        yield from ("", say(told))
    if "saving" in result:
        yield ""
        yield say(f"The saving for one unit, {per}, is {with_band(scaled(result['saving'], length))}.")
