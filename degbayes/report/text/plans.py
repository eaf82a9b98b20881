"""A whole plan at length, several in brief, and the ready studies."""

from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import Any

from rich.cells import cell_len

from degbayes.report.terminal import WIDTH, Lines, Object, command_line, printable, say
from degbayes.report.text import fits, forecasts, lives, rules, schedules, since, work

_MOST_CHANGES = 40


def rejection(result: Object) -> Lines:
    for reason in result["rejected"][:1]:
        yield say(f"Do not rely on this plan, since its own check rejects the model. {reason}")


def _replayed(result: Object) -> Lines:
    yield from map(say, filter(None, (result["summary"], result["contradiction"])))


def plan(result: Object) -> Lines:
    yield from rejection(result)
    if alarm := since.alarm(result["since"]):
        yield from (say(alarm), "")
    parts: dict[str, tuple[Callable[[Any], Lines], str]] = {
        "The plan": (rules.optimum, "recommended"),
        "Since the last plan": (partial(since.lines, most=_MOST_CHANGES), "since"),
        "On your recorded lives": (_replayed, "replay"),
        "If the cost of a failure is wrong": (partial(rules.failure_cost, result["recommended"]), "failure_cost"),
        "Units in service": (work.units, "decide"),
        "Schedule": (schedules.schedule, "schedule"),
        "Forecast": (forecasts.forecast, "forecast_by_period" if result["forecast_by_period"] else "forecast"),
        "Funding": (forecasts.by_year, "funding"),
        "Life": (lives.life, "life"),
        "Fit": (fits.fit, "fit"),
    }
    for title, (show, key) in parts.items():
        if result[key]:
            yield from (title, "=" * len(title))
            yield from show(result[key])
            yield ""


def batch(result: Object, verbose: bool = False) -> Lines:
    for study in result["studies"]:
        yield from (title := printable(study["study"]), "=" * cell_len(title))
        if "error" in study:
            yield "Refused: see the error below."
        else:
            yield from () if verbose else rejection(study)
            yield from [printable(study["read_as"])] if study["read_as"] else []
            yield from (
                ("", *plan(study))
                if verbose
                else (*rules.rule(study["recommended"]), rules.cost_of_one(study["recommended"]))
            )
            yield from ["The fit did not converge, so this cannot be trusted."] * bool(study["status"])
            yield from [f"Wrote {printable(', '.join(study['files']))}"] * bool(study["files"])
        yield ""


def examples(result: Object) -> Lines:
    for example in result["examples"]:
        yield fill(example["about"], WIDTH, initial_indent=f"{example['name']:<22}", subsequent_indent=" " * 22)
    yield ""
    study = printable(command_line(*result["files"][:1]))
    yield f"Next: degbayes plan {study}" if study else "Copy one: degbayes example NAME"


def alarms(result: Object) -> list[str]:
    """What the records say against the last plan, or against this one."""
    return list(filter(None, (since.alarm(result["since"]), result["replay"] and result["replay"]["contradiction"])))
