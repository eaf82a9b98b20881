"""The report's pictures: which ones a plan gets, and what each says."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure

from degbayes.errors import DegbayesError
from degbayes.prognosis.lifetime.mode_shares import causes_of
from degbayes.report import plots
from degbayes.report.contents import Contents
from degbayes.report.plots.graded import stacked
from degbayes.report.plots.style import SIZE
from degbayes.report.text.forecasts import FUNDED
from degbayes.simulation.evaluate import evaluate
from degbayes.simulation.optimize.grids import Grids, surfaces_from

type Wanted = Iterator[tuple[str, str, Callable[..., object]]]
"""Each picture's title, what to see in it, and how to draw it on `ax`."""

# Text stays text, in the reader's own fonts, and the same plan gives the same bytes.
_SVG = {
    "svg.fonttype": "none",
    "svg.hashsalt": "degbayes",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
}
_GAP, _RIGHT, _TICKS = 4.0, 22.0, 26.0  # Points.


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str


def _make_room(figure: Figure, ax: Axes) -> None:
    """Fit the margins to the labels and the legend. A layout engine would draw everything twice."""
    (width, height), box = figure.bbox.size, ax.bbox
    renderer = RendererSVG(width, height, io.StringIO())
    labels = ax.yaxis.get_tightbbox(renderer)
    left, top = _GAP + (box.x0 - labels.x0 if labels else _RIGHT), 2 * _GAP
    bottom = _TICKS + ax.xaxis.label.get_window_extent(renderer).height
    if legend := ax.get_legend():
        size = legend.get_window_extent(renderer)
        top = _GAP + size.height
        legend.set_bbox_to_anchor(
            (max(0, min(left - _GAP, width - size.width)) / width, 1 - top / height), figure.transFigure
        )
    ax.set_position((left / width, bottom / height, 1 - (left + _RIGHT) / width, 1 - (bottom + top) / height))


def drawn(wanted: Wanted) -> list[Picture]:
    pictures = []
    for title, caption, draw in wanted:
        with mpl.rc_context(_SVG), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure, content = Figure(SIZE, dpi=72), io.BytesIO()
            figure.set_layout_engine("none")  # Whatever the user's Matplotlib settings say.
            try:
                draw(ax=(ax := figure.add_axes((0.15, 0.14, 0.8, 0.78))))
            except DegbayesError as error:
                pictures.append(Picture(title, f"This could not be drawn. {error}", ""))
                continue
            _make_room(figure, ax)
            figure.savefig(content, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        pictures.append(
            Picture(title, caption, f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}")
        )
    return pictures


def of_the_fleet(plan: Contents) -> Wanted:
    if forecast := plan.forecast_by_period or plan.forecast:
        caption = "Read across from a chance to find the budget. It covers both luck and what the data leave unknown."
        yield "What to budget", caption, partial(plots.forecast, forecast)
    if plan.worklist is not None and len(plan.worklist) > 1:
        yield (
            "Where the risk lies",
            f"The {'assets' if 'asset' in plan.worklist else 'units'} most likely to fail if nothing is done.",
            partial(plots.risks, plan.worklist),
        )


def of_the_funding(plan: Contents) -> Wanted:
    captions = {
        "money_at_risk": "What failures would cost in the next year with no work. The dashed line is today.",
        "failures": "In each year. Bands are 90% intervals.",
        "backlog": "The units that are due and waiting, at the end of each year.",
        "cost": "In each year: planned work, failures and inspections.",
    }
    if found := plan.funding:
        for total, caption in captions.items():
            yield f"{FUNDED[total].capitalize()}, by budget", caption, partial(plots.funding, found, total)


def of_the_past(plan: Contents) -> Wanted:
    if plan.replay:
        caption = "Each line is one life, from new to its replacement. A dotted one was finished by the model."
        yield "The rule on your recorded lives", caption, partial(plots.replay, plan.replay)


def of_the_schedule(plan: Contents) -> Wanted:
    if plan.schedule:
        caption = "Each bar pays for the planned replacements and the set-up. Failures and inspections cost extra."
        yield "Spend in each window", caption, partial(plots.schedule, plan.schedule)


def of_the_life(plan: Contents) -> Wanted:
    for pictures in (_of_the_wear, _of_the_failures, _of_a_new_unit):
        yield from pictures(plan)


def _of_the_wear(plan: Contents) -> Wanted:
    system, data = plan.system, plan.data
    if data is not None and plan.has_readings:
        stressed = " The band is for the stress in service." * bool(system.stress)
        where = "a level of its own, around the threshold" if np.any(system.threshold_sd) else "the threshold"
        caption = f"Nine in ten new units should stay inside the band. A unit fails at {where}.{stressed}"
        caption += " Each unit is drawn as a share of the way to its own." * system.in_shares
        yield "How units wear", caption, partial(plots.readings, data, system)
        if plan.worklist is not None and len(working := plan.worklist[~plan.worklist["failed"].astype(bool)]):
            name = working.nsmallest(1, "rank")["unit"].iloc[0]
            caption = "The diamond marks its median time of failure, and the bar holds nine chances in ten."
            draw = partial(plots.unit, system, data, name, as_of=plan.worklist.attrs["instant"])
            yield "The working unit most at risk", caption, draw
    if plan.fit and plan.fit.fusion:
        caption = "A signal counts for more if it moves far beside its noise, and is alike at every failure."
        yield "Which signals matter", caption, partial(plots.signals, plan.fit)
    if plan.fit and plan.fit.model.groups:
        caption = "At 2, a group wears twice as fast as the average. One with few readings is drawn towards the rest."
        for column in plan.fit.model.groups:
            yield f"Speed by {column}", caption, partial(plots.groups, plan.fit, column)


def _of_the_failures(plan: Contents) -> Wanted:
    system, data = plan.system, plan.data
    if data is not None and data.has_repaired_failures:
        caption = "The mean number of failures that a unit has had by each age. It bends up if machines get worse."
        caption += " The curve is for the stress in service, and the steps for those on record." * bool(system.stress)
        yield "Mean cumulative failures", caption, partial(plots.cumulative_failures, system, data, seed=plan.seed)
    if data is not None and data.has_failure_table:
        carried = " The model has carried each failure to the stress in service." * bool(system.stress)
        caption = "The points should follow the curve. A Weibull life is a straight line, with its shape as the slope."
        carried += " It shows each unit's first failure." * data.has_repaired_failures * (not system.process.has_signal)
        yield "Probability plot", caption + carried, partial(plots.probability, system, data)
    for mode in causes_of(system):
        caption = "As if units could fail in no other way. Those that did count as having lasted until then."
        yield f"Probability plot: {mode}", caption, partial(plots.probability, system, data, mode=mode)


def _of_a_new_unit(plan: Contents) -> Wanted:
    system, best, case = plan.system, plan.recommended, plan.case
    if plan.graded:
        yield (
            "Grades by age",
            "The share of new units in each grade, if nothing is done.",
            partial(stacked, plan.graded),
        )
    caption = "The share of new units that reach each age, if nothing is done."
    yield "How long units last", caption, partial(plots.reliability, system)
    yield "When failures come", "Where this rises with age, replacing early can pay.", partial(plots.hazard, system)
    if system.process.has_signal and not (best.classes or system.bands):
        caption = "A few simulated lives of one unit." + " The level is only an illustration." * (not plan.has_readings)
        caption += " It stands in a typical location." * bool(system.locations)
        yield "The plan at work", caption, partial(plots.policy, system, best.policy, case.costs, seed=plan.seed)
    if best.availability.mean < 1 and not plan.by_class:

        def availability(ax: object) -> None:
            times = np.linspace(0, 4 * float(np.median(system.rough_life)), 81)
            evaluation = evaluate(
                system, best.policy, case.costs, case.durations, at=times, error=0.004, seed=plan.seed
            )
            plots.availability(evaluation, ax=ax)  # type: ignore[arg-type]

        yield "How often a unit is up", "From new. It settles as replacements fall out of step.", availability


def of_the_choice(plan: Contents, grids: Grids) -> Wanted:
    best = plan.recommended
    if best.alternatives or best.current:
        yield (
            "Policies side by side",
            "Bars are expected costs, and lines their 90% intervals.",
            partial(plots.alternatives, best),
        )
    for surface in (
        () if plan.by_class or plan.system.bands else surfaces_from(plan.case, best.policy, grids, plan.seed)
    ):
        names = " and ".join(str(name).replace("_", " ") for name in surface["cost_rate"].dims)
        caption = "A quick calculation. Where it is flat, the setting can be rounded to suit you."
        yield f"Cost against {names}", caption, partial(plots.cost, surface, best.policy)


def of_the_model(plan: Contents) -> Wanted:
    if not (fit := plan.fit):
        return
    if plan.backtest and plan.backtest.lives:
        caption = "Each bar is a forecast of one unit's remaining life. Nine in ten should cross the dashed line."
        yield "Do its remaining lives hold?", caption, partial(plots.lives, plan.backtest)
    if plan.backtest and not fit.data.grades:
        caption = "Each reading was predicted from earlier ones. A curve far under the diagonal is overconfident."
        yield "Do its intervals hold?", caption, partial(plots.calibration, plan.backtest)
    if fit.data.has_failure_table:
        caption = (
            "The steps are the share of units seen to reach each age with no failure. They should follow the curve."
        )
        yield "Does it match the failures?", caption, partial(plots.reliability, plan.system, fit.data)
    if fit.comparison:
        yield (
            "Which models were tried?",
            "Further right is worse. Within about 2 is a tie."
            + " The general path model is not shown, since it was judged by whole lives alone."
            * any(row.get("correlated") and not row["reason"] for row in fit.comparison),
            partial(plots.comparison, fit),
        )
    for name in list(fit.priors)[:6]:
        yield (
            f"Parameter: {name}",
            "The narrower the shaded posterior beside the dashed prior, the more the data say.",
            partial(plots.parameter, fit, name),
        )
