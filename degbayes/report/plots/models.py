"""What the readings taught, and how well the model does."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from scipy.special import bdtrik

from degbayes import checks
from degbayes.errors import DegbayesError
from degbayes.inference.diagnostics.backtest import Check
from degbayes.model.fit import Fit
from degbayes.model.keys import parameter_of
from degbayes.numerics import draws
from degbayes.report.objects.fits import group_speeds
from degbayes.report.plots import style
from degbayes.report.plots.style import BLUE, GREY, INK, PALE

_BINS = 40
_MARKS = {
    "U": "units differ",
    "G": "gauge error",
    "L": "transformed level",
    "O": "delayed onset",
    "W": "wandering speed",
    "T": "speed acts on time",
    "*": "noise follows the wear",
}


def parameter(fit: Fit, name: str, *, ax: Axes | None = None) -> Axes:
    """Draw a parameter's prior beside its posterior, each scaled to one height.

    A default prior is that of the median unit.

    Parameters
    ----------
    fit : Fit
        A sampled fit.
    name : str
        The parameter's path, such as "drift" or "repair.factor".
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> fit = db.fit(db.Model("wiener", origin=0), "data/gyro.csv")
    >>> ax = db.plot.parameter(fit, "drift")
    """
    if not style.expected(fit, Fit, "fit").priors:
        raise DegbayesError("This fit sampled no parameter, so it has no posterior to draw.")
    law = parameter_of(checks.choice("name", name, fit.priors)).family
    forward, back = (np.log, np.exp) if law == "lognormal" else (np.asarray, np.asarray)
    ax = style.axes(ax, name, "Plausibility")
    prior = forward(fit.priors[name].quantiles(law, np.linspace(0.01, 0.99, 400)))
    heights = 1 / np.gradient(prior := np.unique(prior))
    ax.plot(back(prior), heights / heights.max(), "--", color=INK, linewidth=1.2, label="before the data")
    drawn = forward(fit.parameters[name].draws)[:4000]
    width = 1.06 * min(drawn.std(), np.ptp(np.quantile(drawn, [0.25, 0.75])) / 1.34) * len(drawn) ** -0.2 + 1e-12
    grid = np.linspace(drawn.min() - 2 * width, drawn.max() + 2 * width, 160)
    heights = np.exp(-0.5 * ((grid[:, None] - drawn) / width) ** 2).sum(axis=1)
    ax.fill_between(back(grid), heights / heights.max(), facecolor=PALE, edgecolor=BLUE, linewidth=1.5, label="after")
    if law == "lognormal" and np.ptp(np.append(prior, grid)) > np.log(30):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(style.numbers())
    ax.set(yticks=[], ylim=(0, 1.05))
    return style.legend(ax)


def groups(fit: Fit, column: str | None = None, most: int = 15, *, ax: Axes | None = None) -> Axes:
    """Draw each group's speed with its 90% interval, fastest first.

    Parameters
    ----------
    fit : Fit
        A fit of a model with `groups`.
    column : str, optional
        Which column's groups. By default, the model's first.
    most : int
        How many rows to draw. With more groups, the fastest and the slowest are named, and the rest share one row.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> model = db.Model("wiener", drift=0.0003, sigma=0.005, origin="Nominal", groups={"Circuit": {"cv": 0.5}})
    >>> ax = db.plot.groups(db.fit(model, "data/simulated-survey.csv", method="mle"))
    """
    if not (columns := style.expected(fit, Fit, "fit").model.groups):
        raise DegbayesError("This fit has no groups. Name their column, as in [model.groups.site], and fit again.")
    column = next(iter(columns)) if column is None else checks.choice("column", column, columns)
    ranked, most = group_speeds(fit, column), checks.whole("most", most, 3, 200)
    if not ranked:
        raise DegbayesError(f'This fit\'s draws hold no speeds for the groups by "{column}". Fit it again.')
    names, gap = list(ranked), most - 1 - max(most // 5, 1)
    low, median, high = np.array([(speed.low, speed.median, speed.high) for speed in ranked.values()]).T
    ax = style.axes(ax, f"Speed by {column} (1 is the average)")
    rest = np.arange(gap, gap + len(names) - most + 1) if len(names) > most else np.arange(0)
    named = np.setdiff1d(np.arange(len(names)), rest)
    rows = np.where(named < gap, named, named - max(len(rest) - 1, 0))
    ax.plot(median[named], rows, "o", color=BLUE, markersize=5, label="median", zorder=3)
    ax.hlines(rows, low[named], high[named], color=BLUE, linewidth=1.2, label="90% interval")
    if len(rest):
        ax.plot(
            median[rest[draws.spaced(len(rest), 300)]], np.full(min(len(rest), 300), gap), "|", color=GREY, alpha=0.6
        )
        names[gap : gap + len(rest)] = [f"{len(rest):,} more"]
    style.rows(ax, names)
    ax.axvline(1, color=INK, linestyle=":", linewidth=1)
    ax.set_xscale("log")
    decades = np.log10(max(high.max(), 1) / min(low.min(), 1))
    multiples = [1] if decades > 2.5 else [1, 2, 5] if decades > 1 else [1, 1.5, 2, 3, 5, 7]
    ax.xaxis.set_major_locator(LogLocator(subs=multiples) if decades > 0.4 else MaxNLocator(5))
    ax.xaxis.set_major_formatter(style.numbers())
    ax.xaxis.set_minor_locator(NullLocator())
    ax.tick_params(axis="y", labelsize=9)
    return style.legend(ax)


def _name(row: Any) -> str:
    process = {"inverse_gaussian": "inv. Gaussian", "wiener": "Wiener"}.get(row.process, row.process)
    trend = row.trend.replace("exponential", "exp.").replace("saturating", "sat.")
    shapes = {mark: getattr(row, key, False) for mark, key in zip("LOW", ("transform", "onset", "wander"), strict=True)}
    shapes["T"] = getattr(row, "accelerates", "") == "time"
    marks = [mark for mark, on in (shapes | {"U": row.unit_effect, "G": row.measurement_error}).items() if on]
    return f"{process}{'*' * bool(row.diffusion)}, {', '.join((trend, *marks))}"


def comparison(found: pd.DataFrame | Fit, most: int = 8, *, ax: Axes | None = None) -> Axes:
    """Draw how far each model lies behind the best. Bars are one standard error.

    Parameters
    ----------
    found : DataFrame or Fit
        The result of `compare`, or a fit that picked its own model.
    most : int
        How many models to show, besides the chosen one.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> model = db.Model(trend="linear", origin=0, unit_cv=False, measurement_sd=False)
    >>> ax = db.plot.comparison(db.compare(model, "data/gyro.csv"))
    """
    table = (
        pd.DataFrame(found.comparison) if isinstance(found, Fit) else style.table(found, "compare", "behind", "chosen")
    )
    if table.empty:
        raise DegbayesError("This fit's model was named, so none were compared. Run compare.")
    table = table[
        table["behind"].notna() & ((np.arange(len(table)) < checks.whole("most", most, 1, 100)) | table["chosen"])
    ]
    names = [_name(row) for row in table.itertuples()]
    ax = style.axes(ax, "Log score behind the best")
    at, chosen = np.array(style.rows(ax, names)), table["chosen"].to_numpy(bool)
    ax.errorbar(
        table["behind"], at, xerr=table["behind_se"].fillna(0), fmt="o", color=INK, markerfacecolor="white", linewidth=1
    )
    style.star(ax, table["behind"][chosen], at[chosen], "chosen")
    used = {mark for name in names for mark in name.replace("*", ", *").split(", ")}
    key = [f"{mark}: {meaning}." for mark, meaning in _MARKS.items() if mark in used]
    lines = (" ".join(key[at : at + 2]) for at in range(0, len(key), 2))
    ax.set_xlabel("\n".join(("Log score behind the best", *lines)), fontsize=9, loc="right")
    return style.legend(ax)


def calibration(found: Check, *, ax: Axes | None = None) -> Axes:
    """Draw how many held-out readings fell inside each width of interval. A right model stays near the diagonal.

    Parameters
    ----------
    found : Check
        The result of `check`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> fit = db.fit(db.Model("wiener", drift=0.02, sigma=0.05, origin=0), "data/gyro.csv")
    >>> ax = db.plot.calibration(db.check(fit))
    """
    distance = abs(2 * style.expected(found, Check, "check").table["rank"].to_numpy() - 1)
    widths, count = np.linspace(0, 1, _BINS + 1), len(distance)
    ax = style.axes(ax, "Interval promised", "Readings inside it", shares="xy")
    low, high = (np.r_[0, np.ceil(bdtrik(chance, count, widths[1:-1])) / count, 1] for chance in (0.05, 0.95))
    ax.plot(widths, (distance[:, None] <= widths).mean(axis=0), color=BLUE, linewidth=2, label="backtest", zorder=3)
    ax.plot([0, 1], [0, 1], "--", color=INK, linewidth=1, label="ideal")
    ax.fill_between(widths, low, high, color=PALE, linewidth=0, label="range of chance")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return style.legend(ax)


def lives(result: Check, *, ax: Axes | None = None) -> Axes:
    """Forecasts of remaining life over the truth, with their 90% intervals, along the lives that `check` tested.

    Parameters
    ----------
    result : Check
        The result of `check`.
    ax : Axes, optional

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> fit = db.fit(db.Model("wiener", origin=0), "data/gyro.csv", method="mle")
    >>> ax = db.plot.lives(db.check(fit))
    """
    if (tested := style.expected(result, Check, "check").lives) is None:
        raise DegbayesError("No life could be followed to its end, so there is nothing to draw. Plot calibration.")
    table, ax = tested.table, style.axes(ax, "Share of the life gone", "Forecast ÷ true remaining life", shares="x")
    share = (table["cut"] + 0.14 * ((table["life"] + 0.5) / tested.count - 0.5)).to_numpy()
    low, median, high = (
        (table[name] / table["truth"]).clip(0.01, 100).to_numpy() for name in ("low", "median", "high")
    )
    held = table["rank"].between(0.05, 0.95).to_numpy()
    for kept, colour, label in ((held, BLUE, "90% interval held"), (~held, "#D55E00", "missed")):
        ax.vlines(share[kept], low[kept], high[kept], color=colour, linewidth=0.8, alpha=0.5)
        ax.plot(share[kept], median[kept], ".", color=colour, markersize=4, label=label)
    ax.axhline(1, linestyle="--", color=INK, linewidth=1, label="truth")
    ax.set_yscale("log", base=2)
    if np.max(high) < 8 * np.min(low):  # Powers of 2 would leave the axis almost bare.
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter("{x:.3g}")
    return style.legend(ax)
