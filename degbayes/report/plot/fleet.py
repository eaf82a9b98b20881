"""The fleet in service."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from degbayes import checks
from degbayes.data.labels import Labels
from degbayes.display import duration
from degbayes.report.plot import style
from degbayes.simulation.fleet.forecast import TOTALS, Forecast


def risks(decisions: pd.DataFrame, most: int = 12, *, ax: Axes | None = None) -> Axes:
    """The units of `decide` that are most at risk."""
    about = style.table(decisions, "decide", "unit", "rank", "risk", "failed").attrs
    top = decisions.nsmallest(checks.whole("most", most, 1, 200), "rank")
    within = duration(about["within"], Labels(*about["labels"]).time) if "within" in about else "the time asked for"
    ax = style.axes(ax, f"Chance of being failed within {within}", shares="x")
    bars = ax.barh(style.rows(ax, top["unit"]), top["risk"], 0.65, color=np.where(top["failed"], style.RED, style.BLUE))
    ax.bar_label(
        bars, ["failed" if row.failed else f"{row.risk:.1%}" for row in top.itertuples()], padding=3, fontsize=9
    )
    ax.set_xlim(0, 1.18 * max(top["risk"].max(), 0.01))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1)])
    return ax


def forecast(found: Forecast, total: str = "cost", *, ax: Axes | None = None) -> Axes:
    """The chance that one of the fleet's totals exceeds each amount, under the policy and under today's."""
    labels = style.expected(found, Forecast, "forecast").labels
    money = f" ({labels.money})" if checks.choice("total", total, TOTALS) == "cost" and labels.money else ""
    across = f"{total.capitalize()} over the next {duration(found.horizon, labels.time)}{money}"
    ax, chances = style.axes(ax, across, "Chance of exceeding it", shares="y"), np.linspace(0.002, 0.998, 250)
    for each, name, colour, dashes in (
        (found, "the plan", style.BLUE, "-"),
        (found.current, "today's", style.INK, "--"),
    ):
        if each:
            amounts = np.quantile(getattr(each, total).draws, chances, method="inverted_cdf")
            ax.plot(amounts, 1 - chances, dashes, color=colour, linewidth=2 if each is found else 1.3, label=name)
    ax.locator_params(axis="x", nbins=4)
    ax.set_ylim(0, 1.02)
    return style.legend(ax)
