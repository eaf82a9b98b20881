"""A plan on one screen: the decision, the money, the risk and the next actions."""

from degbayes.display import duration, the_next
from degbayes.report import failures, replay, rule, schedule, since, text, today
from degbayes.report.money import by_budget
from degbayes.report.objects import Object, scaled
from degbayes.report.terminal import Lines, as_text, band_of_mean, chance, percent, say, table, with_band
from degbayes.report.today import rough

_FEWEST_ROWS, _MOST_ROWS = 5, 10
_TOTALS = {"failures": "failures", "replacements": "replacements", "repairs": "repairs", "cost": "spend"}


def lines(result: Object, money: str, trusted: bool) -> Lines:
    """`result` is the JSON object of `plan`, and `money` the name of the currency."""
    best, decided = result["recommended"], result["decide"]
    if not trusted:
        yield "Do not act on this plan: the fit did not converge. The warnings say what to try."
    yield from text.rejection(result)
    if not best["feasible"]:
        yield "No policy reaches the availability asked for. This one comes closest."
    for alarm in filter(None, (since.alarm(result.get("since")), replay.contradiction(result["replay"]))):
        yield from (say(alarm), "")
    if dates := rule.by_dates(result):
        yield from (say(f"The rule: {dates}"), *text.rule(best | {"rule": f"How the dates are set: {best['rule']}"}))
    else:
        yield from text.rule(best | {"rule": f"The rule: {best['rule']}"})
    if fixed := rule.fixed_instead(best):
        yield say(f"If you need a fixed rule: {fixed}")
    yield ""
    yield from map(say, _costs(best, money))
    if result["replay"]:
        yield say(result["replay"]["summary"])
    if result.get("since"):
        yield from ("", *since.lines(result["since"]))
    if modes := result["life"].get("modes_summary"):
        yield from ("", say(modes), *failures.under_the_rule(best))
    if trend := list(failures.trend(result["fit"])):
        yield from ("", *trend)
    if forecast := result["forecast_by_period"] or result["forecast"]:
        yield from ("", *_fleet_totals(forecast, money))
        if _spends_more_at_first(best, forecast):
            yield say("This policy spends more at first, given the units' state today. The saving is for the long run.")
    if result["funding"]:
        yield from ("", *by_budget(result["funding"], money))
    if decided:
        yield from ("", *_next_actions(decided))
    if result["schedule"]:
        yield from ("", say(f"The schedule: {schedule.summary(result['schedule'])}"))
    yield from ("", "Add --verbose for the alternatives, a longer work list, the life and the fit.")


def _costs(best: Object, money: str) -> Lines:
    length, per = text.period(best)
    per += f", in {money}" * bool(money)
    yield f"Cost of one {best['cost_of']}, {per}: {with_band(scaled(best['cost_rate'], length), rough)}."
    if "saving" in best:
        saving, current = best["saving"], rough(length * best["current"]["cost_rate"]["mean"])
        if saving["mean"] >= 0:
            change = f"saves {with_band(scaled(saving, length), rough)}"
        else:
            change = f"adds {rough(-length * saving['mean'])}"
        yield f"Today's policy costs {current}, so this one {change}."
        yield f"The chance that it is cheaper is {chance(best['probability_better'])}, if the model is right."
    else:
        if rival := best.get("to_failure"):
            yield f"Running to failure would cost {rough(length * rival['cost_rate']['mean'])}."
            better = chance(rival["probability_better"])
            yield f"The chance that this rule is cheaper is {better}, if the model is right."
        yield "To see the saving, state today's policy under [current] in the study."
    if best["availability"]["mean"] < 1:
        yield f"Availability: {with_band(best['availability'], percent)}."


def _spends_more_at_first(best: Object, forecast: Object) -> bool:
    if "saving" not in best or "current" not in forecast:
        return False
    return bool(best["saving"]["mean"] > 0 and forecast["cost"]["mean"] > forecast["current"]["cost"]["mean"])


def _fleet_totals(forecast: Object, money: str) -> Lines:
    plans = {"this policy": forecast, **({"today's policy": forecast["current"]} if "current" in forecast else {})}
    titles = _TOTALS | ({"cost": f"spend ({money})"} if money else {})
    rows = [
        (title, *(cell for totals in plans.values() for cell in _mean_and_band(totals[key])))
        for key, title in titles.items()
        if key == "failures" or any(totals[key]["mean"] for totals in plans.values())
    ]
    horizon = the_next(forecast["horizon"], forecast["time_unit"])
    return table((f"fleet, over {horizon}", *(x for name in plans for x in (name, "90% interval"))), rows)


def _mean_and_band(total: Object) -> tuple[str, str]:
    return rough(total["mean"]), band_of_mean(total, rough) or f"{rough(total['low'])} to {rough(total['high'])}"


def _next_actions(decided: Object) -> Lines:
    if not decided["units"]:
        yield "No unit is in service."
        return
    noun, time_unit = "asset" if "assets" in decided else "unit", decided["time_unit"]
    ranked = sorted(decided[f"{noun}s"], key=lambda row: row["rank"])
    scheduled = sum(row.get("scheduled", False) for row in ranked)
    shown = ranked[: min(max(scheduled, _FEWEST_ROWS), _MOST_ROWS)]
    described = ["governing"] if noun == "asset" else text.own_columns(decided)
    rows = [
        (
            *(row[key] for key in (noun, *described)),
            percent(row["risk"]),
            "failed" if row["failed"] else today.life_left(row, time_unit)[0],
            *map(percent, row["risk_within"]),
            text.action(row, time_unit),
        )
        for row in shown
    ]
    life = "life left" + f" ({time_unit})" * (time_unit not in ("", "days"))
    header = (
        noun,
        *(text.OWN_TITLES.get(key, key) for key in described),
        "risk",
        life,
        *text.risk_titles(decided),
        "action",
    )
    now = "its last row" if decided["as_of"] is None else as_text(decided["as_of"])
    yield say(text.work_summary(decided) + f" The {len(shown)} most at risk:" * (len(shown) < len(ranked)))
    yield from table(header, rows, (0, len(header) - 1))
    yield say(
        f"Risk is the chance of being failed within {duration(decided['within'], time_unit)} of {now}, "
        "if nothing is done."
    )
