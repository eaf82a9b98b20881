"""What policies cost."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.interpolate import RectBivariateSpline

from degbayes.data.labels import Labels
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.report.plots import style
from degbayes.report.plots.style import BLUE, GREY, INK, PALE
from degbayes.simulation.policies import POLICIES, Policy
from degbayes.simulation.results import Evaluation, Optimum

_SCALES = {name: setting.scale for kind in POLICIES.values() for name, setting in kind.searched.items()}


def _setting(surface: xr.Dataset, name: str, labels: Labels) -> str:
    title = surface[name].attrs.get("long_name") or name.capitalize()
    if _SCALES[name] not in ("level", "wear"):
        return title
    if surface.attrs.get("in_shares"):
        return f"{title}, as a share"
    return f"{title}: {labels.level}" if labels.level else title


def _smoothed(across: Array, up: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Straight lines between the points of a coarse grid would break a slanting valley into pits."""
    axes = (across, up)
    if not (np.isfinite(rates).all() and rates.min() > 0 and all(np.diff(axis).all() for axis in axes)):
        return across, up, rates
    spline = RectBivariateSpline(across, up, np.log(rates), kx=min(3, len(across) - 1), ky=min(3, len(up) - 1))
    across, up = (np.linspace(axis[0], axis[-1], 60) for axis in axes)
    return across, up, np.exp(spline(across, up))


def cost(surface: xr.Dataset, chosen: Policy | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the cost rate against a policy's settings: a curve for one, or contours for two.

    Parameters
    ----------
    surface : xarray.Dataset
        The result of `cost_surface`.
    chosen : Policy, optional
        A policy to mark.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(preventive=1, corrective=5)
    >>> surface = db.cost_surface(system, db.AgePolicy(), costs, age=[4, 6, 8, 10])
    >>> ax = db.plot.cost(surface, db.AgePolicy(age=7))
    """
    sizes = style.expected(surface, xr.Dataset, "cost_surface")["cost_rate"].sizes
    names, labels = [str(name) for name in sizes], Labels(*surface.attrs.get("labels", ()))
    if len(names) > 2 or min(sizes.values()) < 2:
        raise DegbayesError("A plot shows one setting or two, each with two values or more. Sweep over those.")
    surface = surface.sortby(names)
    ax = style.axes(ax, *(_setting(surface, name, labels) for name in names), *[labels.rate] * (len(names) == 1))
    marked = [getattr(chosen, name, None) for name in names]
    if len(names) == 2:
        _contours(ax, *_smoothed(*(surface[name].to_numpy() for name in (*names, "cost_rate"))))
        if None not in marked:
            style.star(ax, marked[0], marked[1], "the plan")
    else:
        style.priced(ax.yaxis, labels)
        _curve(ax, surface, names[0], marked[0])
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False):
        if _SCALES[name] == "time":
            style.timed(axis, axis.get_label_text(), labels)
    return style.legend(ax)


def _contours(ax: Axes, across: Array, up: Array, rates: Array) -> None:
    extra = 100 * (rates.T / (np.nanmin(rates) or 1) - 1)
    steps = [step for step in (1, 3, 10, 30, 100) if step < np.nanmax(extra)] or [1]
    shades = ["#7FB8DB", "#A6CDE6", "#C4DEEF", "#DDECF6", "#F0F6FB", "white"]
    ax.contourf(across, up, extra, [-1, *steps, 1e300], colors=shades[: len(steps) + 1])
    lines = ax.contour(across, up, extra, steps, colors=INK, linewidths=0.6)
    ax.clabel(lines, fmt=lambda step: f"+{step:g}%", fontsize=9)
    ax.plot([], [], color=INK, linewidth=0.6, label="cost over the least")
    ax.grid(False)


def _curve(ax: Axes, surface: xr.Dataset, name: str, marked: float | None) -> None:
    across, rates = surface[name].to_numpy(), surface["cost_rate"].to_numpy()
    ax.plot(across, rates, "o-" if _SCALES[name] == "count" else "-", color=BLUE, linewidth=2, label="expected")
    if (surface["high"] > surface["low"]).any():
        ax.fill_between(across, surface["low"], surface["high"], color=PALE, linewidth=0, label="90% interval")
    if marked is not None and np.isfinite(marked):
        style.star(ax, marked, np.interp(marked, across, rates), "the plan")
    ax.set_ylim(max(ax.get_ylim()[0], 0), min(ax.get_ylim()[1], 3 * np.nanmin(rates)) or None)


def alternatives(best: Optimum, *, ax: Axes | None = None) -> Axes:
    """Draw the cost of the best policy of each kind, and of today's, with 90% intervals.

    Parameters
    ----------
    best : Optimum
        The result of `optimize`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(preventive=1, corrective=5)
    >>> ax = db.plot.alternatives(db.optimize(system, None, costs))
    """
    others = {
        evaluation.policy.kind: evaluation for evaluation in style.expected(best, Optimum, "optimize").alternatives
    }
    tried = {f"{best.policy.kind} (the plan)": best, **others, **({"today's": best.current} if best.current else {})}
    ax = style.axes(ax, "")
    style.priced(ax.xaxis, best.labels)
    for at, evaluation in zip(style.rows(ax, [name.replace("_", " ") for name in tried]), tried.values(), strict=True):
        ax.barh(at, evaluation.cost_rate.mean, 0.55, color=BLUE if evaluation is best else "#C9C9C9")
        ax.plot([evaluation.cost_rate.low, evaluation.cost_rate.high], [at, at], "|-", color=INK, linewidth=1)
    return ax


def availability(found: Evaluation, *, ax: Axes | None = None) -> Axes:
    """Draw the chance of being up over time, beside its long-run value.

    Parameters
    ----------
    found : Evaluation
        The result of `evaluate`, given some times as `at`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(preventive=1, corrective=5)
    >>> down = db.Durations(corrective=2)
    >>> ax = db.plot.availability(db.evaluate(system, db.AgePolicy(age=9), costs, down, at=[5, 10], error=0.05))
    """
    if (over_time := style.expected(found, Evaluation, "evaluate").transient) is None:
        raise DegbayesError("This result holds no times. Give evaluate some, as in at=range(100).")
    ax = style.axes(ax, "", "Chance of being up", shares="y")
    style.band(ax, over_time.times, over_time.availability, "availability")
    ax.axhline(found.availability.mean, color=INK, linestyle="--", linewidth=1, label="long run")
    ax.set(xlim=(0, over_time.times.max() or 1), ylim=(None, min(ax.get_ylim()[1], 1 + 0.02 * np.ptp(ax.get_ylim()))))
    style.timed(ax.xaxis, "Time", found.labels)
    return style.legend(ax)


def sensitivity(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw, for each cost that might be wrong, the best cost rate then and the extra from keeping the plan.

    Parameters
    ----------
    table : DataFrame
        The result of `sensitivity`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(preventive=1, corrective=5)
    >>> ax = db.plot.sensitivity(db.sensitivity(system, db.AgePolicy(), costs))
    """
    labels = Labels(*style.table(table, "sensitivity", "cost", "factor", "cost_rate", "regret").attrs.get("labels", ()))
    ax = style.axes(ax, "")
    style.priced(ax.xaxis, labels)
    at = style.rows(ax, [f"{row.cost} × {row.factor:g}" for row in table.itertuples()])
    ax.barh(at, table["cost_rate"], 0.6, color=BLUE, label="planned again")
    ax.barh(
        at, table["regret"], 0.6, table["cost_rate"], color="white", edgecolor=GREY, hatch="////", label="extra if not"
    )
    return style.legend(ax)
