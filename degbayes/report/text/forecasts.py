"""What the fleet will need, and what each budget leads to."""

from collections.abc import Mapping

from degbayes.data.labels import Labels
from degbayes.display import TimeScale, duration, figure, first_few, many, span, the_next
from degbayes.report.terminal import (
    Lines,
    Object,
    abridged,
    amount,
    band,
    band_of_mean,
    chance,
    percent,
    rough,
    say,
    table,
)
from degbayes.simulation.fleet.forecast import TOTALS
from degbayes.simulation.fleet.futures import BY_PERIOD

FUNDED = {"failures": "failures", "backlog": "backlog", "money_at_risk": "money at risk", "cost": "total spend"}
_AT_THE_END = {"backlog": "backlog at the end", "money_at_risk": "money at risk in the period after"}
_INTERVAL = "90% interval"
_MOST_PURCHASES = 20


def by_policy(forecast: Object) -> dict[str, Object]:
    return {"this policy": forecast, **({"today's policy": forecast["current"]} if "current" in forecast else {})}


def is_expected(forecast: Object, total: str) -> bool:
    return any(own[total]["mean"] for own in by_policy(forecast).values())


def band_of_total(total: Object) -> str:
    """Where nine futures in ten agree, the interval is one value, and the rest can move the mean off it."""
    if (usual := rough(total["low"])) != rough(total["high"]):
        return band_of_mean(total, rough)
    return f"usually {usual}" * (usual != rough(total["mean"]))


def rare_failures(forecast: Object) -> str:
    """Why the failures have no interval, if so. The chance of any is at most their mean."""
    failures = forecast["failures"]
    if failures["high"] or not failures["mean"]:
        return ""
    most = percent(min(failures["mean"], 0.05))
    return f"Failures are rare: the chance of any is at most {most}. They raise the means, but not the intervals."


def totals(forecast: Object, titles: Mapping[str, str], of: str = "") -> Lines:
    """A row for each of these totals, under each policy."""
    plans = by_policy(forecast)
    rows = [
        (title, *(cell for own in plans.values() for cell in (rough(own[key]["mean"]), band_of_total(own[key]))))
        for key, title in titles.items()
    ]
    over = f"{of}over {the_next(forecast['horizon'], forecast['time_unit'])}"
    yield from table((over, *(title for name in plans for title in (name, _INTERVAL))), rows)
    if rare := rare_failures(forecast):
        yield say(rare)


def forecast(result: Object) -> Lines:
    over = the_next(result["horizon"], result["time_unit"])
    names = [name for name in TOTALS if is_expected(result, name)]
    funded = _AT_THE_END if "funding" in result else {}
    if not names:
        yield f"No work and no failures are expected over {over}."
        return
    yield from totals(result, {name: name for name in names} | funded)
    if "spares" in result:
        service = f"{100 * result['service']:g}%"
        yield from ("", say(f"Keep {result['spares']:,} spares to cover {over}, with a chance of {service}."))
        yield "That includes today's backlog: any replacements that are already due."
    if funded:
        yield from ("", *_purchases(result, "period"))
    if len(result["periods"]) > 1:
        yield from _by_period(result, [*BY_PERIOD, *funded])


def _by_period(result: Object, shown: list[str]) -> Lines:
    title, names = period_names(result)
    header = (title, *(title for name in shown for title in (name.replace("_", " "), _INTERVAL)))
    for policy, own in by_policy(result).items():
        rows = [
            (name, *(cell for key in shown for cell in (rough(part[key]["mean"]), band(part[key], rough))))
            for name, part in zip(names, own["periods"], strict=True)
        ]
        yield from ("", f"Under {policy}:", *table(header, rows))


def period_names(result: Object) -> tuple[str, list[str]]:
    """What the forecast's periods are, and a name for each."""
    labels, periods = Labels(result["time_unit"]), result["periods"]
    if periods[0]["end"] != labels.year:
        scale = TimeScale.of_times(labels.time, result["horizon"])
        names = [" to ".join(figure(part[end] / scale.size) for end in ("start", "end")) for part in periods]
        return scale.titled("time ahead"), names
    title = "year ahead" + f" (of {span(8760, labels.time)})" * (labels.year == 8760)
    return title, [str(number + 1) for number in range(len(periods))]


def year_of(funding: Object) -> str:
    """What a budget is for."""
    forecast = funding["budgets"][0]
    return "year" if Labels(forecast["time_unit"]).year else duration(1, forecast["time_unit"]).removeprefix("1 ")


def least_budget(funding: Object, money: str) -> str:
    today, least = amount(funding["money_at_risk"]["mean"], money), funding["least_budget"]
    opening = (
        f"Today's money at risk is {today} a {year_of(funding)}: what new failures would cost in the next "
        f"{year_of(funding)} with no work."
    )
    if least is None:
        return f"{opening} It rises under any budget, since the fleet is younger now than this rule will keep it."
    if not least:
        return f"{opening} It ends no higher with no planned work, but only because failures renew the fleet."
    words = f"The least steady budget that keeps it from rising is {amount(least, money)} a {year_of(funding)}."
    dear = (
        f" But {funding['out_of_reach']:.0%} of the risk is in units that each cost more, and so run until they fail."
    )
    return f"{opening} {words}" + dear * (funding["out_of_reach"] >= 0.05)


def funded_titles(funding: Object) -> list[str]:
    """Those of `FUNDED`. This money at risk is for one period, whatever time the work list's is for."""
    return list((FUNDED | {"money_at_risk": f"money at risk a {year_of(funding)}"}).values())


def outside_the_budget(funding: Object, money: str) -> str:
    words = "Failures are mended outside the budget, and the total spend includes them."
    failed = f" It starts with {amount(funding['failed_already'], money)} for the units that have failed already."
    return words + failed * bool(funding["failed_already"])


def with_interval(estimate: Object) -> str:
    ends = band(estimate, rough) or band_of_total(estimate)
    return rough(estimate["mean"]) + f" ({ends})" * bool(ends)


def buys_first(funded: Object, period: str) -> str:
    """The start of a sentence about one budget's forecast."""
    bought = funded["buys_first"]
    opening = f"In its first {period}, a budget of {figure(funded['funding'])}"
    if not bought:
        return f"{opening} is unlikely to buy any one unit"
    return f"{opening} most likely buys {many(sum(own['count'] for own in bought), 'unit')}"


def purchases(funded: Object) -> list[tuple[str, str, str]]:
    """Each one's name, cost and chance."""
    return [
        (own["unit"] + f" (× {own['count']:,})" * (own["count"] > 1), figure(own["cost"]), chance(own["chance"]))
        for own in funded["buys_first"]
    ]


def _purchases(funded: Object, period: str) -> Lines:
    rows = purchases(funded)
    yield say(buys_first(funded, period) + (":" if rows else "."))
    yield from abridged(("unit", "cost", "chance"), rows, _MOST_PURCHASES) if rows else ()


def by_budget(funding: Object, money: str = "") -> Lines:
    first = funding["budgets"][0]
    rows = [(own["funding"], *(with_interval(own[key]) for key in FUNDED)) for own in funding["budgets"]]
    over = the_next(first["horizon"], first["time_unit"])
    yield say(f"Over {over}, with 90% intervals. The backlog and the money at risk are those at the end.")
    yield say(outside_the_budget(funding, money))
    yield from table((f"budget a {year_of(funding)}", *funded_titles(funding)), rows, ())
    yield say(least_budget(funding, money))


def first_bought(funding: Object) -> Lines:
    for own in funding["budgets"]:
        names = first_few(name for name, *_ in purchases(own))
        yield say(buys_first(own, year_of(funding)) + f": {names}" * bool(names) + ".")


def by_year(funding: Object) -> Lines:
    yield from by_budget(funding)
    for own in funding["budgets"]:
        rows = [(str(at), *(with_interval(year[key]) for key in FUNDED)) for at, year in enumerate(own["periods"], 1)]
        yield from ("", f"With {rough(own['funding'])} a {year_of(funding)}:")
        yield from table((year_of(funding), *funded_titles(funding)), rows, ())
        yield from _purchases(own, year_of(funding))
