"""Classes of units, budgets and spares, in words and tables. The terminal and the page share them."""

from degbayes.data.labels import Labels
from degbayes.display import duration, many, the_next
from degbayes.report.terminal import Lines, Object, band, say, table
from degbayes.report.today import rough

FUNDED = {"failures": "failures", "backlog": "backlog", "money_at_risk": "money at risk", "cost": "total spend"}


def classes(result: Object) -> Lines:
    for own in result.get("classes", ()):
        holds = f" ({many(own['units'], 'unit')}: {own['holds']})" if "holds" in own else ""
        yield say(f"  Class {own['class']}{holds}: {own['rule']}")
    yield from [say(told)] if (told := simplification(result)) else ()


def simplification(result: Object) -> str:
    if "simplification" not in result:
        return ""
    share = result["simplification"]
    return "Finer classes would save " + (f"about {share:.1%}." if share >= 5e-4 else "next to nothing.")


def spares(forecast: Object) -> Lines:
    if "spares" in forecast:
        over = the_next(forecast["horizon"], forecast["time_unit"])
        chance = f"{100 * forecast['service']:g}%"
        yield from ("", say(f"Keep {forecast['spares']:,} spares to cover {over}, with a chance of {chance}."))


def year_of(funding: Object) -> str:
    """What a budget is for."""
    forecast = funding["budgets"][0]
    return "year" if Labels(forecast["time_unit"]).year else duration(1, forecast["time_unit"]).removeprefix("1 ")


def least_budget(funding: Object, money: str) -> str:
    today, least = f"{rough(funding['money_at_risk']['mean'])} {money}".strip(), funding["least_budget"]
    opening = f"The money at risk is {today} today: what failures would cost in a {year_of(funding)} with no work."
    if least is None:
        return f"{opening} It rises under any budget, since the fleet is younger now than this rule will keep it."
    if not least:
        return f"{opening} It ends no higher with no planned work, but only because failures renew the fleet."
    amount = f"{rough(least)} {money}".strip()
    return f"{opening} The least steady budget that keeps it from rising is {amount} a {year_of(funding)}."


def with_interval(estimate: Object) -> str:
    ends = band(estimate, rough)
    return rough(estimate["mean"]) + f" ({ends})" * bool(ends)


def by_budget(funding: Object, money: str = "") -> Lines:
    first = funding["budgets"][0]
    rows = [(own["funding"], *(with_interval(own[key]) for key in FUNDED)) for own in funding["budgets"]]
    over = the_next(first["horizon"], first["time_unit"])
    yield say(f"Over {over}, with 90% intervals. The backlog and the money at risk are those at the end.")
    yield from table((f"budget a {year_of(funding)}", *FUNDED.values()), rows, ())
    yield say(least_budget(funding, money))


def by_year(funding: Object) -> Lines:
    yield from by_budget(funding)
    for own in funding["budgets"]:
        rows = [(str(at), *(with_interval(year[key]) for key in FUNDED)) for at, year in enumerate(own["periods"], 1)]
        yield from ("", f"With {rough(own['funding'])} a {year_of(funding)}:")
        yield from table((year_of(funding), *FUNDED.values()), rows, ())
