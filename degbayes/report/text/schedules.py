"""A schedule in words and tables. The terminal and the page share them."""

import numpy as np

from degbayes.display import duration, figure, many
from degbayes.report.terminal import Lines, Object, amount, percent, rough, say, table

_MOST_UNPLACED, _MOST_NAMED = 10, 20

type Table = tuple[list[str], list[list[str]]]
"""The titles, and the rows."""


def _noun(result: Object) -> str:
    return "asset" if result["of_assets"] else "unit"


def end_of(result: Object) -> str:
    return result["until_date"] or f"{duration(result['until'], result['time_unit'])} from now"


def _name(window: Object) -> str:
    return window["date"] or figure(window["time"])


def summary(result: Object) -> str:
    used, noun = sum(window["count"] > 0 for window in result["windows"]), _noun(result)
    failed = sum(unit["count"] for unit in result["units"] if unit["failed"])
    saved, money = result["ranking"]["extra_cost"] - result["extra_cost"], result["money"]
    work = (
        f"Replace {many(result['replacements'], noun)} in {used} of {many(len(result['windows']), 'window')}, "
        f"at a cost of {amount(result['spend'], money, figure)}."
    )
    sentences = [work if used else f"No {noun} is worth replacing in these windows."]
    if saved > 1e-6 * result["ranking"]["extra_cost"]:
        sentences.append(f"That is expected to save {amount(saved, money)} against going down the risk ranking.")
    if failed:
        sentences.append(f"Replace the {many(failed, f'failed {noun}')} at once, outside the windows.")
    return " ".join(sentences)


def windows(result: Object) -> Table:
    """Without the columns that do not apply."""
    titles = {
        "count": "Replacements",
        "slots": "Room for",
        "spend": "Spend",
        "budget": "Budget",
        "inspections": "Inspections",
        "slot_saving": "One more slot saves",
        "budget_saving": "A tenth more budget saves",
    }
    rows = result["windows"]
    keys = [key for key in titles if rows[0][key] is not None]
    keys = [key for key in keys if key != "inspections" or any(row[key] for row in rows)]
    first = "Window" if rows[0]["date"] else "Window at" + f" ({result['time_unit']})" * bool(result["time_unit"])
    cells = [[_name(row), *((rough if "saving" in key else figure)(row[key]) for key in keys)] for row in rows]
    return [first, *(titles[key] for key in keys)], cells


def comparison(result: Object) -> Table:
    rows = [
        [name, f"{way['replacements']:,}", figure(way["spend"]), rough(way["failures"]), rough(way["extra_cost"])]
        for name, way in {"This schedule": result, "Down the risk ranking": result["ranking"]}.items()
    ]
    return ["", "Replacements", "Spend", "Expected failures", "Extra cost"], rows


def explanation(result: Object) -> str:
    noun, gap = _noun(result), np.ceil(result["gap"] * 1e4) / 1e4
    proof = f"no schedule lowers it by more than {gap:.2%}" if gap else "no schedule lowers it"
    sentences = [
        f"The extra cost is what the windows, their limits and their set-ups add to replacing each {noun} at its own "
        f"best time. The solver has proved that {proof}. Failures are those of today's working {noun}s, before their "
        f"windows or else before {end_of(result)}."
    ]
    for what, key in {"One more slot": "slot_saving", "A tenth more budget": "budget_saving"}.items():
        if not np.isnan(result[key]):
            saved = amount(result[key], result["money"]) if result[key] else "nothing"
            sentences.append(f"{what} in every window would save {saved}.")
    return " ".join(sentences)


def unplaced(result: Object) -> tuple[str, Table]:
    """A sentence, and those most at risk."""
    units, noun = result["unplaced"], _noun(result)
    total, shown = sum(unit["count"] for unit in units), units[:_MOST_UNPLACED]
    sentence = f"{many(total, noun)} at risk {'has' if total == 1 else 'have'} no window."
    sentence += " These are the likeliest to fail." * (len(shown) < len(units))
    rows = [[_with_count(unit), percent(unit["failure_chance"]), unit["reason"].capitalize()] for unit in shown]
    return sentence, ([noun.capitalize(), f"Chance of failing by {end_of(result)}", "Why"], rows)


def _with_count(unit: Object) -> str:
    return str(unit["unit"]) + f" ({unit['count']:,} units)" * (unit["count"] > 1)


def jobs(result: Object) -> list[tuple[str, str]]:
    """For each window that is used, its name and what is replaced in it, in order of risk."""
    names: dict[int | None, list[str]] = {}
    for unit in sorted(result["units"], key=lambda unit: unit["rank"]):
        names.setdefault(unit["window"], []).append(_with_count(unit))
    return [
        (
            _name(window),
            ", ".join(listed[:_MOST_NAMED]) + f" and {len(listed) - _MOST_NAMED:,} more" * (len(listed) > _MOST_NAMED),
        )
        for at, window in enumerate(result["windows"])
        if (listed := names.get(at))
    ]


def schedule(result: Object) -> Lines:
    yield from (say(summary(result)), "", *table(*windows(result)), "")
    if listed := jobs(result):
        yield from (*(say(f"{'On' if result['until_date'] else 'At'} {name}: {units}") for name, units in listed), "")
    yield from (*table(*comparison(result)), "", say(explanation(result)))
    if result["unplaced"]:
        sentence, (titles, rows) = unplaced(result)
        yield from ("", say(sentence), *table(titles, rows, left=(0, 2)))
