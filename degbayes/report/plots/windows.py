"""The work windows."""

import numpy as np
from matplotlib.axes import Axes

from degbayes.display import figure
from degbayes.report.plots import style
from degbayes.simulation.schedule.result import Schedule

_MOST_TICKS, _MOST_LABELS = 5, 12


def schedule(found: Schedule, *, ax: Axes | None = None) -> Axes:
    """Draw the windows along a timeline, with each one's spend, budget and number of replacements.

    Parameters
    ----------
    found : Schedule
        The result of `schedule`, or a plan's `schedule`.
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
    >>> ax = db.plot.schedule(db.schedule(system, "data/gyro.csv", db.AgePolicy(age=25), costs, windows=[2, 6, 10]))
    """
    windows, labels = style.expected(found, Schedule, "schedule").windows, found.labels
    across = "Window" if found.until_date else labels.timed("Time from now")
    ax = style.axes(ax, across, "Spend" + f" ({labels.money})" * bool(labels.money))
    times, span = windows["time"].to_numpy(), found.until or 1.0
    width = float(np.clip(0.7 * np.diff(times).min(initial=span), span / 150, span / 8))
    bars = ax.bar(times, windows["spend"], width, color=style.BLUE, label="spend")
    if len(times) <= _MOST_LABELS:
        counts = [f"{count:,}" if count else "" for count in windows["count"]]
        plate = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        ax.bar_label(bars, counts, label_type="center", fontsize=9, bbox=plate)
        bars.set_label("spend, with units")
    if windows["budget"].notna().all():
        ax.hlines(windows["budget"], times - 0.6 * width, times + 0.6 * width, color=style.RED, label="budget")
    unused = times[windows["count"] == 0]
    if unused.size:
        ax.plot(
            unused, 0 * unused, "o", color=style.GREY, markerfacecolor="white", clip_on=False, zorder=4, label="unused"
        )
    ax.set_xlim(min(0, times[0] - width), max(span, times[-1] + width))
    ax.set_ylim(0, 1.12 * (np.nanmax(windows[["spend", "budget"]].to_numpy(float)) or 1))
    ticks, apart = [0], np.ptp(ax.get_xlim()) / (_MOST_TICKS if found.until_date else 2 * _MOST_TICKS)
    for at, time in enumerate(times):
        ticks += [at] * bool(time - times[ticks[-1]] >= apart)
    ax.set_xticks(times[ticks], [windows["date"][at] or figure(times[at]) for at in ticks], fontsize=9)
    return style.legend(ax)
