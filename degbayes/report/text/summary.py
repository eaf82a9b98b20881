"""A plan on one screen: the decision, the money, the risk and the next actions."""

from degbayes.report.terminal import Lines, Object, chance, percent, period, rough, say, scaled, table, with_band
from degbayes.report.text import fits, forecasts, plans, rules, schedules, since, today, work

_FEWEST_ROWS, _MOST_ROWS = 5, 10
_TOTALS = {"failures": "failures", "replacements": "replacements", "repairs": "repairs", "cost": "spend"}


def one_screen(result: Object, money: str, trusted: bool) -> Lines:
    """`result` is the JSON object of `plan`, and `money` the name of the currency."""
    best, decided = result["recommended"], result["decide"]
    if not trusted:
        yield "Do not act on this plan: the fit did not converge. The warnings say what to try."
    yield from plans.rejection(result)
    if not best["feasible"]:
        yield "No policy reaches the availability asked for. This one comes closest."
    for alarm in plans.alarms(result):
        yield from (say(alarm), "")
    if dates := work.by_dates(result):
        yield from (say(f"The rule: {dates}"), *rules.rule(best | {"rule": f"How the dates are set: {best['rule']}"}))
    else:
        yield from rules.rule(best | {"rule": f"The rule: {best['rule']}"})
    if fixed := rules.fixed_instead(best):
        yield say(f"If you need a fixed rule: {fixed}")
    yield ""
    yield from map(say, _costs(best, money))
    if result["replay"]:
        yield say(result["replay"]["summary"])
    if result["since"]:
        yield from ("", *since.lines(result["since"]))
    if modes := result["life"].get("modes_summary"):
        yield from ("", say(modes), *rules.under_the_rule(best))
    if trend := list(fits.trend(result["fit"])):
        yield from ("", *trend)
    if forecast := result["forecast_by_period"] or result["forecast"]:
        yield from ("", *_fleet_totals(forecast, money))
        if result["funding"]:
            yield "That is with all work done when it falls due, and no limit on the spend."
        if _spends_more_at_first(best, forecast):
            yield say("This policy spends more at first, given the units' state today. The saving is for the long run.")
    if result["funding"]:
        yield from ("", *forecasts.by_budget(result["funding"], money), *forecasts.first_bought(result["funding"]))
    if decided:
        yield from ("", *_next_actions(decided))
    if result["schedule"]:
        yield from ("", say(f"The schedule: {schedules.summary(result['schedule'])}"))
    yield from ("", "Add --verbose for the alternatives, a longer work list, the life and the fit.")


def _costs(best: Object, money: str) -> Lines:
    length, _ = period(best)
    yield f"{rules.cost_of_one(best, money, rough)}."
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
    titles = _TOTALS | ({"cost": f"spend ({money})"} if money else {})
    shown = {key: title for key, title in titles.items() if key == "failures" or forecasts.is_expected(forecast, key)}
    return forecasts.totals(forecast, shown, "fleet, ")


def _next_actions(decided: Object) -> Lines:
    if not decided["units"]:
        yield "No unit is in service."
        return
    noun, time_unit = work.noun_of(decided), decided["time_unit"]
    ranked = work.ranked(decided, noun)
    shown = ranked[: min(max(work.scheduled(ranked), _FEWEST_ROWS), _MOST_ROWS)]
    described = ["governing"] if noun == "asset" else work.own_columns(decided)
    described += ["grade"] * ("grade" in shown[0])
    rows = [
        (
            *(work.own_cell(key, row) for key in (noun, *described)),
            percent(row["risk"]),
            "failed" if row["failed"] else today.life_left(row, time_unit)[0],
            *map(percent, row["risk_within"]),
            work.action(row, time_unit),
        )
        for row in shown
    ]
    life = "life left" + f" ({time_unit})" * (time_unit not in ("", "days"))
    header = (
        noun,
        *(work.OWN_TITLES.get(key, key) for key in described),
        "risk",
        life,
        *work.risk_titles(decided),
        "action",
    )
    yield say(work.work_summary(decided) + f" The {len(shown)} most at risk:" * (len(shown) < len(ranked)))
    yield from table(header, rows, (0, len(header) - 1))
    yield say(work.meaning_of_risk(decided))
    yield from filter(None, [work.meaning_of_money(decided)] * (noun == "unit"))
