"""The commands' JSON objects as lines for a terminal."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
from rich.cells import cell_len

from degbayes.data.labels import Labels
from degbayes.display import TimeScale, duration, figure, span, the_next
from degbayes.report import failures, grades, money, schedule, since, terminal, today
from degbayes.report.objects import Object, scaled
from degbayes.report.terminal import Lines, as_text, band, band_of_mean, percent, printable, say, table, with_band
from degbayes.simulation.fleet.forecast import TOTALS
from degbayes.simulation.fleet.futures import BY_PERIOD
from degbayes.simulation.policies import POLICIES

_MOST_ROWS, _MOST_GROUPS = 40, 10
_TIMES = {"delay"} | {
    name for kind in POLICIES.values() for name, setting in kind.searched.items() if setting.scale == "time"
}
OWN_TITLES = {"count": "count", "money_at_risk": "money at risk", "rule_class": "class"}
_WAITS = {"when", "gap", "keep_when", "repair_when"}
_METHODS = {
    "nuts": "NUTS",
    "importance": "Pareto-smoothed importance sampling",
    "quadrature": "quadrature",
    "metropolis": "Metropolis sampling",
    "mle": "maximum likelihood",
    "known": "none, since there was nothing to fit",
}


def readings(result: Object) -> Lines:
    yield f"{result['rows']:,} rows of {result['kind']}, of {result['units']:,} units."
    yield from list(_health_index(result))[:-1]
    units: dict[str, list[Object]] = {}
    for record in result["records"]:
        units.setdefault(record["unit"], []).append(record)
    shown = list(units.values())[:_MOST_ROWS]
    if result["kind"] == "failures" and len(units) == result["rows"]:
        header: list[str] = [
            key for key in ("unit", "count", "entry", "after", "time", "event", "mode") if key in shown[0][0]
        ]
        rows = [[record[key] for key in header] for (record,) in shown]
    else:
        keys = ["time", *["value"] * (result["kind"] == "readings")]
        header = ["unit", "rows", *(f"{end} {key}" for key in keys for end in ("first", "last"))]
        rows = [[r[0]["unit"], len(r), *(r[end][key] for key in keys for end in (0, -1))] for r in shown]
    yield ""
    yield from table(header, rows)
    if len(units) > _MOST_ROWS:
        yield f"  … and {len(units) - _MOST_ROWS:,} more; --json lists every row."


def _health_index(result: Object) -> Lines:
    if not (index := result.get("health_index")):
        return
    yield from (say(index["summary"]), "")
    signals = index["signals"]
    changes = [key for key in signals[0] if key.startswith("change_")] or ["change"]
    titles = [key.replace("change_", "change, pattern ") for key in changes]
    rows = [
        (row["signal"], f"{round(100 * row['share'])}%", *(float(f"{row[key]:.3g}") for key in (*changes, "noise")))
        for row in signals[:_MOST_ROWS]
    ]
    yield from table(("signal", "share", *titles, "noise"), rows)
    yield from [f"  … and {len(signals) - _MOST_ROWS:,} more; --json lists them all."] * (len(signals) > _MOST_ROWS)
    yield ""


def how_fitted(result: Object) -> str:
    """The method, with the diagnostics that mean something for it."""
    method, diagnostics = result["method"], result["diagnostics"]
    forms = {"r_hat": "r_hat {:.3f}", "pareto_k": "Pareto k {:.2f}", "ess": "{:,.0f} effective draws"}
    forms |= {"divergences": "{} divergences"} if method == "nuts" else {}
    figures = ", ".join(
        form.format(diagnostics[key]) for key, form in forms.items() if diagnostics.get(key) is not None
    )
    return f"Method: {_METHODS.get(method, method)}{'; ' * bool(figures)}{figures}."


def shared_parameters(result: Object) -> Object:
    """Without the speed of each group, since there may be thousands."""
    speeds = tuple(f"groups.{grouping['column']}.speed." for grouping in result.get("groups", ()))
    return {name: value for name, value in result["parameters"].items() if not name.startswith(speeds)}


def _groups(result: Object, grouping: Object) -> Lines:
    column, names = grouping["column"], grouping["fastest_first"]
    speeds = {name: result["parameters"][f"groups.{column}.speed.{name}"] for name in names[:_MOST_GROUPS]}
    rows = [(name, speed["median"], band(speed)) for name, speed in speeds.items()]
    yield from (say(grouping["summary"]), "", *table((column, "speed", "90% interval"), rows))
    if len(names) > len(rows):
        yield f"  … and {len(names) - len(rows):,} slower; --json lists them all."
    yield ""


def fit(result: Object) -> Lines:
    model, middle = result["model"], "value" if result["method"] in ("mle", "known") else "median"
    yield say(f"Model: {result['description']}.")
    if model.get("trend", "linear") != "linear":
        yield f"drift is the mean wear for each unit of time up to age {figure(model['reference_time'])}."
    for name, stress in model.get("stress", {}).items():
        yield say(f"All results are for {name} at {figure(stress['use'])}.")
    yield ""
    rows = [(name, value["median"], band(value), value["source"]) for name, value in shared_parameters(result).items()]
    yield from table(("parameter", middle, "90% interval", "source"), rows, (0, 3))
    yield ""
    yield from failures.classical_table(result)
    yield from failures.trend(result)
    yield from _health_index(result)
    for grouping in result.get("groups", ()):
        yield from _groups(result, grouping)
    if factors := result.get("factors"):
        rows = [(repair["unit"], repair["time"], repair["median"], band(repair)) for repair in factors[:12]]
        yield from table(("unit", "repaired at", "factor", "90% interval"), rows)
        yield from [f"  … and {len(factors) - 12:,} more; --json lists them all."] * (len(factors) > 12) + [""]
    if errors := result["outliers"]:
        cells = [
            (*(error[key] for key in ("unit", "row", "time", "value")), percent(error["probability"]))
            for error in errors[:12]
        ]
        yield from table(("unit", "row", "time", "reading", "chance of a gross error"), cells)
        yield from [f"  … and {len(errors) - 12:,} more; --json lists them all."] * (len(errors) > 12) + [""]
    if shocks := result.get("shocks"):
        likely = sum(step["probability"] > 0.5 for step in shocks)
        yield f"{likely:,} of {len(shocks):,} steps probably held a shock; --json gives each one's chance."
    yield how_fitted(result)
    if "log_likelihood" in result:
        yield f"Log-likelihood: {result['log_likelihood']:.4f}"


def comparison(result: Object) -> Lines:
    def form(row: Object) -> tuple[str, ...]:
        process = row["process"] + (", diffusion trend" if row["diffusion"] == "trend" else "")
        shape = [row["trend"], *(key for key in ("transform", "onset", "wander", "correlated") if row.get(key))]
        shape += ["accelerates time"] * (row.get("accelerates") == "time")
        return process, ", ".join(shape), *("yes" if row[key] else "no" for key in ("unit_effect", "measurement_error"))

    header = ("process", "shape", "units differ", "gauge error", "elpd", "behind", "±", "weight", "")
    rows = [
        (
            *form(r),
            *(f"{r[key]:.1f}" * (not r.get("correlated")) for key in ("elpd", "behind", "behind_se")),
            f"{r['weight']:.0%}",
            "chosen" * r["chosen"],
        )
        for at, r in enumerate(result["models"])
        if at < 12 or r["weight"] or r["chosen"]
    ]
    yield from (say(result["verdict"]), "", *table(header, rows, (0, 1, 2, 3)))
    if len(rows) < len(result["models"]):
        yield f"  … and {len(result['models']) - len(rows)} more; --json lists them all."
    reasons = Counter(row["reason"] for row in result["skipped"])
    for reason, count in reasons.items():
        names = dict.fromkeys(row["process"] for row in result["skipped"] if row["reason"] == reason)
        yield from ("", say(f"Left out, {count} of {' and '.join(names)}: {reason}"))


def check(result: Object) -> Lines:
    yield say(result["lives"]["summary"] if result["lives"] else "Remaining lives could not be tested on these units.")
    yield ""
    yield f"{result['predictions']:,} readings were predicted from earlier ones, with {result['method']}."
    yield f"The 90% intervals held {result['coverage']:.1%} of them."
    yield f"Mean error (CRPS): {as_text(result['crps'])}. A straight line gets {as_text(result['baseline_crps'])}."


def models(result: Object) -> Lines:
    if shares := [f"the {row['model']} ({row['weight']:.0%})" for row in result.get("models", ())]:
        yield f"The results are averaged over these models, by weight: {'; '.join(shares)}."


def life_scale(result: Object) -> TimeScale:
    return TimeScale.of_times(result["time_unit"], result["quantiles"]["0.5"])


def life(result: Object) -> Lines:
    scale = life_scale(result)
    _, median, late = (as_text(age / scale.size) for age in result["quantiles"].values())
    unit = printable(f", in {scale.unit}") * bool(scale.unit)
    yield f"Mean life of a new unit{unit}: {with_band(scaled(result['mean_life'], 1 / scale.size))}."
    yield f"Half fail by age {median}, and nine tenths by {late}."
    for name, estimate in result["b_lives"].items():
        age = scaled(estimate, 1 / scale.size)
        interval = f" (90%: {band(age)})" * bool(band(age))
        yield f"{name} life, by which {name[1:]}% have failed: {as_text(age['median'])}{interval}."
    yield ""
    yield from failures.mode_table(result)
    rows = [
        (time / scale.size, percent(alive["mean"]), band_of_mean(alive, percent), hazard["mean"] * scale.size)
        for time, alive, hazard in zip(result["times"], result["reliability"], result["hazard"], strict=True)
    ]
    yield from table((scale.titled("age"), "reliability", "90% interval", "hazard"), rows, ())
    yield from grades.tables(result, scale)
    yield ""
    yield f"Method: {result['method']}."
    yield from models(result)


def period(result: Object) -> tuple[float, str]:
    """What a cost rate is multiplied by, and the words that follow it."""
    length, name = Labels(result["time_unit"]).period
    return length, f"per {printable(name)}"


def _cost(result: Object) -> str:
    length, per = period(result)
    return f"Cost of one {result['cost_of']}, {per}: {with_band(scaled(result['cost_rate'], length))}"


def gap_scale(result: Object) -> TimeScale:
    """For a policy's table of gaps."""
    return TimeScale.of_times(result["time_unit"], float(np.median(result["policy"]["gaps"])))


def rule(result: Object) -> Lines:
    yield say(result["rule"])
    yield from money.classes(result)
    if (levels := (policy := result["policy"]).get("levels")) and "classes" not in result:
        scale = gap_scale(result)
        rows = [*zip(levels, np.divide(policy["gaps"], scale.size), strict=True), (policy["limit"], "replace")]
        yield ""
        header = (f"{'share' if result['in_shares'] else 'reading'} from", scale.titled("inspect after"))
        yield from table(header, [(f"{level:.8g}", gap) for level, gap in rows], ())


def evaluation(result: Object) -> Lines:
    yield from rule(result)
    yield ""
    cost = result["cost_rate"]
    shares = [
        f"{name} {part / cost['mean']:.0%}"
        for name, part in result["breakdown"].items()
        if 0.005 * cost["mean"] < part < np.inf
    ]
    yield _cost(result)
    if len(shares) > 1:
        yield f"  of which {', '.join(shares)}"
    if result["availability"]["mean"] < 1:
        yield f"Availability: {with_band(result['availability'], percent)}"
    yield from failures.under_the_rule(result)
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
            f"The chance that it is cheaper is {terminal.chance(result['probability_better'])}."
        )
    if worth := result["value_of_information"]:
        yield f"More data could save a further {figure(float(f'{length * worth:.2g}'))} or so {per}, at most."
    if result["alternatives"]:
        tried = (result, *result["alternatives"])
        columns = {"policy": [r["policy"]["kind"] for r in tried]}
        columns[f"cost {per}"] = [length * r["cost_rate"]["mean"] for r in tried]
        if any(r["availability"]["mean"] < 1 for r in tried):
            columns["availability"] = [percent(r["availability"]["mean"]) for r in tried]
        columns["best settings"] = [settings(r["policy"], result["time_unit"]) for r in tried]
        yield ""
        yield from table(list(columns), zip(*columns.values(), strict=True), (0, len(columns) - 1))


def action(unit: Object, time_unit: str) -> str:
    flags = today.flags(unit, time_unit)
    step = unit["action"] if np.isinf(unit["when"]) else f"{unit['action']} {today.due(unit, time_unit)}"
    return step + f" ({', '.join(flags)})" * bool(flags)


def counted(units: Iterable[Object]) -> int:
    return sum(unit.get("count", 1) for unit in units)


def _due_now(units: list[Object]) -> Lines:
    for step in ("replace", "repair", "inspect"):
        if due := [unit for unit in units if today.is_due(unit, step)]:
            reasons = {
                "failed": counted(unit for unit in due if unit["failed"]),
                "overdue": counted(unit for unit in due if unit["overdue"] and not unit["failed"]),
            }
            total = counted(due)
            shares = [f"{'all ' * (total > 1) if n == total else f'{n:,} '}{why}" for why, n in reasons.items() if n]
            yield f"{total:,} to {step} now" + f" ({', '.join(shares)})" * bool(shares)


def work_summary(decided: Object) -> str:
    noun = "asset" if "assets" in decided else "unit"
    total = counted(units := decided[f"{noun}s"])
    groups = {
        "failed and waiting": [unit for unit in units if unit["failed"] and not unit["due_in"] <= 0],
        "probably failed": [unit for unit in units if today.has_probably_failed(unit)],
        "likely to fail before the next action": [unit for unit in units if today.may_fail_first(unit)],
    }
    tally = ", ".join([*_due_now(units), *(f"{counted(group):,} {what}" for what, group in groups.items() if group)])
    return f"Of {total:,} {noun}{'s' * (total != 1)} in service: {tally or 'none needs work now'}."


def has_counts(decided: Object) -> bool:
    return counted(decided["units"]) > len(decided["units"])


def own_columns(decided: Object) -> list[str]:
    """Those of `OWN_TITLES` that say anything. Money at risk does where it is not just a multiple of the risk."""
    units = decided["units"]
    prices = [unit["money_at_risk"] / unit["risk"] for unit in units if unit.get("money_at_risk")] or [1.0]
    shown = (has_counts(decided), max(prices) > 1.001 * min(prices), "rule_class" in units[0])
    return [name for name, says in zip(OWN_TITLES, shown, strict=True) if says]


def has_levels(decided: Object) -> bool:
    return any(map(today.was_read, decided["units"]))


def age_scale(decided: Object) -> TimeScale:
    ages = [unit["age"] for unit in decided["units"] if np.isfinite(unit["age"])]
    return TimeScale.of_times(decided["time_unit"], float(np.median(ages or [0])))


def own_levels(decided: Object) -> list[str]:
    """Those of each unit's own levels that a work list shows, in the order in which wear reaches them."""
    return [name for name in ("grade", "limit", "threshold") if name in decided["units"][0]]


def _options(decided: Object, weighed: Iterable[Object]) -> Lines:
    length, per = period(decided)

    def cells(unit: Object, option: Object) -> tuple[float, str]:
        due: Object = {"due_in": option["when"] - unit["elapsed"], "due": None}
        return length * option["cost_rate"], today.due(due, decided["time_unit"]) if due["due_in"] < np.inf else "never"

    rows = [
        (unit["unit"], *(x for option in unit["options"].values() for x in cells(unit, option))) for unit in weighed
    ]
    return table(("unit", f"if kept: cost {per}", "replace", f"if repaired: cost {per}", "replace"), rows)


def _by_risk(rows: Iterable[Object]) -> tuple[list[Object], int]:
    """In order, and how many to show."""
    pressing = sorted(rows, key=lambda row: row["rank"])
    return pressing, max(_MOST_ROWS // 2, sum(row.get("scheduled", False) for row in pressing))


def _ahead(row: Object, time_unit: str) -> tuple[str, ...]:
    """The cells that end the row of a unit or an asset."""
    life = ("failed", "") if row["failed"] else today.life_left(row, time_unit)
    return (*life, *map(percent, row["risk_within"]), action(row, time_unit))


def risk_titles(result: Object) -> list[str]:
    return [f"fails in {span(time, result['time_unit'])}" for time in result["times"]]


def _ahead_titles(result: Object) -> tuple[str, ...]:
    return ("life left", "90% interval", *risk_titles(result), "action")


def _left_out(rest: list[Object], noun: str) -> Lines:
    if not rest:
        return
    overdue = counted(row for row in rest if row["overdue"])
    yield f"  … and {counted(rest):,} {noun}s at less risk; {overdue:,} {'is' if overdue == 1 else 'are'} overdue."
    if again := [row[noun] for row in rest if row["action"] == "inspect" and not row["when"]]:
        yield say(
            f"Of those, inspect now: {', '.join(again[:12])}{f' and {len(again) - 12:,} more' * (len(again) > 12)}."
        )


def _assets(result: Object) -> Lines:
    pressing, shown = _by_risk(result["assets"])
    rows = [
        (row["asset"], percent(row["risk"]), row["locations"], row["governing"], *_ahead(row, result["time_unit"]))
        for row in pressing[:shown]
    ]
    header = ("asset", "risk", "locations", "governing", *_ahead_titles(result))
    yield from table(header, rows, (0, 3, len(header) - 1))
    yield from _left_out(pressing[shown:], "asset")
    yield from ("", "An asset fails with its first location, and the governing one is the most likely to be that.")
    yield from ("The locations most at risk, each with its asset's action:", "")


def units(result: Object) -> Lines:
    if not result["units"]:
        yield "No unit is in service."
        return
    pressing, shown = _by_risk(result["units"])
    if on_assets := "assets" in result:
        yield from _assets(result)
        shown = _MOST_ROWS // 2
    time_unit, ages = result["time_unit"], age_scale(result)
    counts, levels = own_columns(result), ["level"] * has_levels(result) + own_levels(result)
    rows = [
        (
            *(unit["unit"], percent(unit["risk"]), *(unit[name] for name in counts)),
            *(today.age(unit) / ages.size, *(today.level(unit) if name == "level" else unit[name] for name in levels)),
            *_ahead(unit, time_unit),
        )
        for unit in pressing[:shown]
    ]
    header = (
        "location" if on_assets else "unit",
        "risk",
        *map(OWN_TITLES.__getitem__, counts),
        ages.titled("age"),
        *levels,
        *_ahead_titles(result),
    )
    yield from table(header, rows, (0, len(header) - 1))
    if not on_assets:
        yield from _left_out(pressing[shown:], "unit")
    elif len(pressing) > shown:
        yield f"  … and {len(pressing) - shown:,} more; --json lists them all."
    if weighed := [unit for unit in pressing[:shown] if "options" in unit]:
        yield from ("", *_options(result, weighed))
    yield ""
    last_row = "the asset's last row" if on_assets else "its last row"
    now = last_row if result["as_of"] is None else as_text(result["as_of"])
    within = printable(duration(result["within"], result["time_unit"]))
    yield f"Risk is the chance of being failed within {within} of {now}, if nothing is done."
    yield "Other times count from then too." + " A level is that at the unit's last row." * has_levels(result)
    if "limit" in levels:
        yield "A unit's limit is the reading at which the policy acts on it."
    if has_counts(result):
        yield "A row stands for its count of like units, and its risk is that of each one."


def decisions(result: Object) -> Lines:
    yield from rule(result)
    yield ""
    yield from units(result)


def forecast(result: Object) -> Lines:
    plans = {"this policy": result, **({"today's policy": result["current"]} if "current" in result else {})}
    names = [name for name in TOTALS if any(totals[name]["mean"] for totals in plans.values())]
    funded = ["backlog", "money_at_risk"] * ("funding" in result)
    if not names:
        yield f"No work and no failures are expected over {the_next(result['horizon'], result['time_unit'])}."
        return
    rows = [
        (name.replace("_", " "), *(x for own in plans.values() for x in (own[name]["mean"], band_of_mean(own[name]))))
        for name in names + funded
    ]
    yield from table(
        (
            f"over {the_next(result['horizon'], result['time_unit'])}",
            *(x for name in plans for x in (name, "90% interval")),
        ),
        rows,
    )
    yield from money.spares(result)
    if len(result["periods"]) > 1:
        (title, names), shown = period_names(result), [*BY_PERIOD, *funded]
        for plan_name, totals in plans.items():
            header = (title, *(x for name in shown for x in (name.replace("_", " "), "90% interval")))
            rows = [
                (name, *(x for key in shown for x in (part[key]["mean"], band(part[key]))))
                for name, part in zip(names, totals["periods"], strict=True)
            ]
            yield from ("", f"Under {plan_name}:", *table(header, rows))


def period_names(result: Object) -> tuple[str, list[str]]:
    """What the forecast's periods are, and a name for each."""
    labels, periods = Labels(result["time_unit"]), result["periods"]
    if periods[0]["end"] != labels.year:
        scale = TimeScale.of_times(labels.time, result["horizon"])
        names = [" to ".join(figure(part[end] / scale.size) for end in ("start", "end")) for part in periods]
        return scale.titled("time ahead"), names
    title = "year ahead" + f" (of {span(8760, labels.time)})" * (labels.year == 8760)
    return title, [str(number + 1) for number in range(len(periods))]


def _failure_cost(best: Object, shifts: Iterable[Object]) -> Lines:
    (length, per), time_unit = period(best), best["time_unit"]
    rows = [
        (row["corrective"], settings(row["policy"], time_unit), length * row["cost_rate"], length * row["regret"])
        for row in shifts
    ]
    yield from table(
        ("if a failure costs", "best settings", f"cost {per}", "extra if you keep the exact best"), rows, (1,)
    )


def rejection(result: Object) -> Lines:
    for reason in result["rejected"][:1]:
        yield say(f"Do not rely on this plan, since its own check rejects the model. {reason}")


def _replayed(result: Object) -> Lines:
    yield from map(say, filter(None, (result["summary"], result["contradiction"])))


def plan(result: Object) -> Lines:
    yield from rejection(result)
    yield from (say(since.alarm(result["since"])), "") if since.alarm(result["since"]) else ()
    parts: dict[str, tuple[Callable[[Any], Lines], str]] = {
        "The plan": (optimum, "recommended"),
        "Since the last plan": (partial(since.lines, most=_MOST_ROWS), "since"),
        "On your recorded lives": (_replayed, "replay"),
        "If the cost of a failure is wrong": (partial(_failure_cost, result["recommended"]), "failure_cost"),
        "Units in service": (units, "decide"),
        "Schedule": (schedule.lines, "schedule"),
        "Forecast": (forecast, "forecast_by_period" if result["forecast_by_period"] else "forecast"),
        "Funding": (money.by_year, "funding"),
        "Life": (life, "life"),
        "Fit": (fit, "fit"),
    }
    for title, (show, key) in parts.items():
        if result[key]:
            yield from (title, "=" * len(title))
            yield from show(result[key])
            yield ""


def plans(result: Object, verbose: bool = False) -> Lines:
    for study in result["studies"]:
        yield from (title := printable(study["study"]), "=" * cell_len(title))
        if "error" in study:
            yield "Refused: see the error below."
        else:
            yield from () if verbose else rejection(study)
            yield from [printable(study["read_as"])] if study["read_as"] else []
            yield from ("", *plan(study)) if verbose else (*rule(study["recommended"]), _cost(study["recommended"]))
            yield from ["The fit did not converge, so this cannot be trusted."] * bool(study["status"])
            yield from [f"Wrote {printable(', '.join(study['files']))}"] * bool(study["files"])
        yield ""


def examples(result: Object) -> Lines:
    for example in result["examples"]:
        yield fill(
            example["about"], terminal.WIDTH, initial_indent=f"{example['name']:<22}", subsequent_indent=" " * 22
        )
    yield ""
    study = printable(terminal.command_line(*result["files"][:1]))
    yield f"Next: degbayes plan {study}" if study else "Copy one: degbayes example NAME"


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
