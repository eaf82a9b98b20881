"""The options that every command shares, among them a flag for each key of a study."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from degbayes import workflow
from degbayes.cli.output import reporting, show
from degbayes.errors import DegbayesError
from degbayes.workflow.flags import FLAGS, flag_value

_SHOWN = {
    "system.threshold": "The level at which a unit has failed, or the column that holds each unit's own.",
    "data.asset": "The column that names the asset on which each unit is a location.",
    "data.signals": "Columns of sensors to fuse into one health index, with commas, or all.",
    "data.conditions": "Columns of operating conditions, such as the load.",
    "data.grades": "The condition grades, from the best to the worst, as in Good,Fair,Poor.",
    "data.mode": "The column that gives the cause of each failure.",
    "data.ends": "failure, if each unit's last row is its failure.",
    "model.process": "auto (the default), wiener, gamma, inverse_gaussian, drift, shocks, jump, dilog, weibull or "
    "lognormal.",
    "model.trend": "linear, power, exponential, saturating, omori or free.",
    "model.origin": "The level of a new unit, or the column that holds each unit's own.",
    "costs.preventive": "The cost of a planned replacement.",
    "costs.corrective": "The cost of a replacement after failure.",
    "costs.inspection": "The cost of an inspection.",
    "costs.repair": "The cost of a repair.",
    "policy.kind": "failure, age, block, periodic, sequential, optimal, adaptive, half_life, alert, overhaul, "
    "repair_count or predictive.",
}
_SWITCHES = ("starts_new", "hidden_failures")
_PANEL = "Study keys (most others are flags too, such as --sigma 0.1..0.5)"

At = Annotated[str | None, typer.Option("--at", metavar="T1,T2,…", help="Times to report at.")]
Within = Annotated[float | None, typer.Option(help="Rank the units by their chance of failing within this time.")]
Capacity = Annotated[int | None, typer.Option(help="How many of the units or assets most at risk can be worked on.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace a file even if it is not an unchanged output of degbayes.")
]


def _common(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    seed: Annotated[int, typer.Option(help="The same seed gives the same answer.")] = 0,
    saved: Annotated[Path | None, typer.Option("--fit", metavar="FILE", help="Use a saved fit.")] = None,
    draws: Annotated[
        int | None, typer.Option(help="Draws from the posterior or the priors; about 4,000 by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share out the work over this Dask cluster.")
    ] = None,
    groups: Annotated[
        list[str] | None,
        typer.Option(
            "--group", metavar="COLUMN", help="Units with the same value here share a speed.", rich_help_panel=_PANEL
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Any key, as in --set durations.repair=2.", rich_help_panel=_PANEL
        ),
    ] = None,
) -> None:
    """Only its signature is used."""


def _dated(
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="Today: by default the file's latest date.")] = None,
) -> None:
    """Only its signature is used."""


def _keywords(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [own.replace(kind=own.KEYWORD_ONLY) for own in inspect.signature(function).parameters.values()]


def _flag(key: str, path: str) -> inspect.Parameter:
    names = ("--policy", "--kind") if key == "kind" else (f"--{key.replace('_', '-')}",)
    if key in _SWITCHES:
        names = (f"{names[0]}/--no-{names[0][2:]}",)
    option = typer.Option(
        *names, help=_SHOWN.get(path), hidden=path not in _SHOWN, rich_help_panel=_PANEL, metavar="VALUE"
    )
    kind = bool | None if key in _SWITCHES else str | None
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def _date_or_time(text: str | None) -> str | float | None:
    try:
        return text and float(text)
    except ValueError:
        return text


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise DegbayesError(
            f'{flag} is "{text}", but it must be numbers with commas between, such as 5,10,20.'
        ) from None


def times(at: str | None) -> Any:
    import numpy as np

    from degbayes import checks

    return np.empty(0) if at is None else checks.times("--at", numbers("--at", at))


def _overrides(flags: dict[str, str], given: dict[str, Any]) -> dict[str, Any]:
    """Takes the study's keys out of `given`."""
    texts = {path: text for key, path in flags.items() if (text := given.pop(key)) is not None}
    for setting in given.pop("settings") or ():
        path, equals, texts[path] = setting.partition("=")
        if not equals:
            raise DegbayesError(f'--set is "{setting}", but it must be KEY=VALUE, such as model.trend=power.')
    columns = given.pop("groups")
    groups: dict[str, Any] = {"model.groups": {column: {} for column in columns}} if columns else {}
    return groups | {path: flag_value(path, text) for path, text in texts.items()}


def with_common_options(
    run: Callable[..., Any], run_many: Callable[..., Any] | None, dated: bool
) -> Callable[..., None]:
    """`run` takes a `Job` and its own options, and returns an `Output`. `run_many` does so for several studies."""
    options = [*_keywords(run)[1:], *_keywords(_dated) * dated, *_keywords(_common)]
    flags = {key: path for key, path in FLAGS.items() if key not in inspect.signature(run).parameters}

    def command(source: Any, as_json: bool, scheduler: str | None, **given: Any) -> None:
        run_settings = {name: given.pop(name) for name in ("saved", "seed", "draws")}
        run_settings["as_of"] = _date_or_time(given.pop("as_of", None))
        sources = source if isinstance(source, list) and source else [source or None]
        ahead = run_many is not None and not scheduler
        with reporting(), workflow.compiling.first_run(ahead), workflow.cluster.connected(scheduler) as client:
            job_for: Callable[..., workflow.Job] = partial(
                workflow.Job, overrides=_overrides(flags, given), **run_settings
            )
            if run_many and len(sources) > 1:
                if run_settings["saved"]:
                    raise DegbayesError("--fit belongs to one study, but several are named. Plan that one alone.")
                result, lines = run_many(sources, job_for, client, **given)
                trusted = all(row["status"] == 0 for row in result["studies"])
            else:
                result, lines = run(job := job_for(sources[0], executor=client), **given)
                result, trusted = job.with_messages(result), job.trusted
        show((result, lines), as_json, trusted)

    argument = typer.Argument(metavar="STUDY" + "..." * bool(run_many), help="A study (.toml) or a file of readings.")
    kind = Annotated[list[Path] | None, argument] if run_many else Annotated[Path | None, argument]
    first = inspect.Parameter("source", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
    parameters = [first, *options, *(_flag(key, path) for key, path in flags.items())]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__doc__ = run.__doc__
    return command
