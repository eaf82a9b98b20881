"""The fleet in service."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from degbayes import checks
from degbayes.data.labels import Labels
from degbayes.display import duration, figure, the_next
from degbayes.report.plots import style
from degbayes.report.text.forecasts import FUNDED
from degbayes.simulation.fleet.forecast import TOTALS, Forecast
from degbayes.simulation.fleet.funding import Funding

_COLOURS = (style.RED, style.ORANGE, style.BLUE, "#009E73", "#CC79A7", style.GREY)


def risks(decisions: pd.DataFrame, most: int = 12, *, ax: Axes | None = None) -> Axes:
    """Draw the units that are most at risk, or the assets if there are any.

    Parameters
    ----------
    decisions : DataFrame
        The result of `decide`, or a plan's `worklist`.
    most : int
        How many units to show.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Wiener(drift=0.02, sigma=0.05), threshold=0.6)
    >>> ax = db.plot.risks(db.decide(system, "data/gyro.csv", db.AgePolicy(age=25)))
    """
    about = style.table(decisions, "decide", "unit", "rank", "risk", "failed").attrs
    ranked = about["assets"].rename(columns={"asset": "unit"}) if "assets" in about else decisions
    top = ranked.nsmallest(checks.whole("most", most, 1, 200), "rank")
    within = duration(about["within"], Labels(*about["labels"]).time) if "within" in about else "the time asked for"
    ax = style.axes(ax, f"Chance of being failed within {within}", shares="x")
    counts = top["count"] if "count" in top else [1] * len(top)
    names = [name + f" ({count:,} units)" * (count > 1) for name, count in zip(top["unit"], counts, strict=True)]
    bars = ax.barh(style.rows(ax, names), top["risk"], 0.65, color=np.where(top["failed"], style.RED, style.BLUE))
    ax.bar_label(
        bars, ["failed" if row.failed else f"{row.risk:.1%}" for row in top.itertuples()], padding=3, fontsize=9
    )
    ax.set_xlim(0, 1.18 * max(top["risk"].max(), 0.01))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1)])
    return ax


def forecast(found: Forecast, total: str = "cost", *, ax: Axes | None = None) -> Axes:
    """Draw the chance that one of the fleet's totals exceeds each amount, under the policy and under today's.

    Parameters
    ----------
    found : Forecast
        The result of `forecast`.
    total : str
        "cost", "failures", "replacements", "repairs" or "inspections".
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Wiener(drift=0.02, sigma=0.05), threshold=0.6)
    >>> costs = db.Costs(preventive=1, corrective=5)
    >>> ax = db.plot.forecast(db.forecast(system, "data/gyro.csv", db.AgePolicy(age=25), costs, horizon=50))
    """
    labels = style.expected(found, Forecast, "forecast").labels
    money = f" ({labels.money})" if checks.choice("total", total, TOTALS) == "cost" and labels.money else ""
    across = f"{total.capitalize()} over {the_next(found.horizon, labels.time)}{money}"
    ax, chances = style.axes(ax, across, "Chance of exceeding it", shares="y"), np.linspace(0.002, 0.998, 250)
    for totals, name, colour, dashes in (
        (found, "the plan", style.BLUE, "-"),
        (found.current, "today's", style.INK, "--"),
    ):
        if totals:
            amounts = np.quantile(getattr(totals, total).draws, chances, method="inverted_cdf")
            ax.plot(amounts, 1 - chances, dashes, color=colour, linewidth=2 if totals is found else 1.3, label=name)
    ax.locator_params(axis="x", nbins=4)
    ax.set_ylim(0, 1.02)
    return style.legend(ax)


def funding(found: Funding, total: str = "money_at_risk", *, ax: Axes | None = None) -> Axes:
    """Draw what each budget leads to, year by year, with 90% intervals.

    Parameters
    ----------
    found : Funding
        A plan's `funding`.
    total : str
        "money_at_risk", "failures", "backlog" or "cost".
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"years": [12, 15, 18], "event": "running"})
    >>> model = db.Model("weibull", shape=3, scale=20)
    >>> ax = db.plot.funding(db.plan(data, model=model, preventive=1, corrective=6, funding=[0, 1]).funding)
    """
    budgets = style.expected(found, Funding, "plan with funding").budgets
    title, labels = FUNDED[checks.choice("total", total, FUNDED)], budgets[0].labels
    money = f" ({labels.money})" if total in ("money_at_risk", "cost") and labels.money else ""
    ax = style.axes(ax, "Years ahead" if labels.year else labels.timed("Time ahead"), title.capitalize() + money)
    for at, (own, colour) in enumerate(zip(budgets, cycle(_COLOURS), strict=False)):
        values = [found.money_at_risk] * (total == "money_at_risk") + [getattr(year, total) for year in own.periods]
        years = np.arange(len(own.periods) + 1)[-len(values) :]
        mean, low, high = ([getattr(value, part) for value in values] for part in ("mean", "low", "high"))
        ax.plot(years, mean, color=colour, marker="osD^v<>P"[at], markersize=3.5, label=figure(own.funding or 0.0))
        ax.fill_between(years, low, high, color=colour, alpha=0.12, linewidth=0)
    if total == "money_at_risk":
        ax.axhline(found.money_at_risk.mean, color=style.INK, linestyle="--", linewidth=1)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    return style.legend(ax, 4)
