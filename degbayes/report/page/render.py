"""The page from its template, which escapes every value."""

from concurrent.futures import Future
from functools import partial

from jinja2 import Environment, PackageLoader, StrictUndefined

from degbayes import __version__
from degbayes.display import duration, figure, the_next
from degbayes.report.contents import Contents
from degbayes.report.page import figures
from degbayes.report.page.headline import Headline
from degbayes.report.page.what_if import what_if
from degbayes.report.page.work_list import asset_list, unit_list
from degbayes.report.terminal import (
    as_text,
    band,
    band_of_mean,
    further_notes,
    percent,
    printable,
    rough,
    scaled,
    whole_percent,
)
from degbayes.report.text import fits, forecasts, lives, plans, rules, schedules, since, work
from degbayes.simulation.fleet.forecast import TOTALS
from degbayes.simulation.fleet.futures import BY_PERIOD
from degbayes.simulation.optimize.grids import Grids

_FIRST_ROWS = 25
_TOTALS = dict(zip(TOTALS, ("Failures", "Replacements (spares)", "Repairs", "Inspections", "Spend"), strict=True))
_FILTERS = (
    *(
        as_text,
        figure,
        percent,
        rough,
        scaled,
        whole_percent,
        fits.bounds,
        fits.how_fitted,
        fits.shared_parameters,
        fits.widths,
    ),
    *(forecasts.band_of_total, forecasts.period_names, lives.life_scale, rules.gap_scale, rules.settings),
)


def _shown(value: object) -> object:
    """Every text that the template prints passes through here."""
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


def render(plan: Contents, study_text: str, grids: Future[Grids]) -> str:
    """The `grids` are not needed until most of the pictures are drawn."""
    environment = Environment(
        loader=PackageLoader("degbayes.report.page"),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.filters |= {
        "interval": partial(band, show=rough),
        "interval_of_mean": partial(band_of_mean, show=rough),
    }
    result, labels = plan.result, plan.system.basis.labels
    decided = result["decide"] if result["decide"] and result["decide"]["units"] else None
    groups = {
        "fleet": figures.of_the_fleet,
        "schedule": figures.of_the_schedule,
        "funding": figures.of_the_funding,
        "past": figures.of_the_past,
        "wear": figures.of_the_life,
        "model": figures.of_the_model,
    }
    pictures = {name: figures.drawn(wanted(plan)) for name, wanted in groups.items()}
    pictures["choice"] = figures.drawn(figures.of_the_choice(plan, grids.result()))
    return environment.get_template("report.html").render(
        plan=plan,
        study_text=study_text,
        result=result,
        labels=labels,
        period=labels.period[0],
        span=lambda value: duration(value, labels.time),
        the_next=lambda value: the_next(value, labels.time),
        headline=Headline(plan),
        alarms=plans.alarms(result),
        dates=work.by_dates(result),
        fixed_rule=rules.fixed_instead(result["recommended"]),
        what_if=what_if(plan, grids.result()),
        since=since,
        forecasts=forecasts,
        rules=rules,
        notes=further_notes(result),
        decided=decided,
        meaning_of_money=decided and work.meaning_of_money(decided),
        summary=decided and work.work_summary(decided),
        unit_list=decided and unit_list(decided, labels, plan.worklist),
        asset_list=decided and "assets" in decided and asset_list(decided, labels),
        schedule=schedules,
        first_rows=_FIRST_ROWS,
        totals=_TOTALS,
        by_period=BY_PERIOD,
        pictures=pictures,
        version=__version__,
    )
