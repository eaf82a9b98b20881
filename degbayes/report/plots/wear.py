"""Wear against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.data.readings import Failures, Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import sample_paths
from degbayes.prognosis.units.fleet import as_spaced
from degbayes.prognosis.units.suspect_readings import with_suspects
from degbayes.report.plots import style
from degbayes.report.plots.graded import name_levels
from degbayes.report.plots.style import BLUE, GREY, INK, ORANGE, RED
from degbayes.report.text import today
from degbayes.simulation.costs import Case, Costs
from degbayes.simulation.engine.trace import trace
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.decide import of_one_unit
from degbayes.simulation.policies import Policy
from degbayes.system.pairs import GRADES, refusal
from degbayes.system.system import System, checked_system

_MOST_LIVES, _PATHS = 40, 2000
_MARKS = {
    "inspection": ("o", INK, 3.5),
    "repair": ("^", ORANGE, 6),
    "replacement": ("s", BLUE, 6),
    "failure": ("X", RED, 8),
}


def _threshold(ax: Axes, origin: float, threshold: float | None, *shown: float) -> None:
    """Draw it, and keep a band that runs far past it from flattening the rest."""
    if threshold is None:
        return
    ax.axhline(threshold, color=RED, linestyle="--", linewidth=1.3, label="threshold")
    low, high = (end([origin, threshold, *shown]) for end in (np.nanmin, np.nanmax))
    ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def _drawn(system: System, levels: Array) -> Estimate:
    return Estimate.of(system.bands.evened(levels) if system.bands else levels)


def _errors(ax: Axes, data: Readings, shown: Array) -> None:
    """Mark the readings that were set aside. One that is off the scale goes on the edge."""
    if (
        data.suspects is None
        or not (rows := data.suspects.row[data.suspects.set_aside & shown[data.suspects.row]]).size
    ):
        return
    ax.set_ylim(limits := ax.get_ylim())
    ax.plot(
        data.age[rows],
        data.value[rows].clip(min(limits), max(limits)),
        "x",
        color=ORANGE,
        label="gross error",
        clip_on=False,
    )


def readings(data: Source, system: System | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the readings of up to 40 lives against age.

    Parameters
    ----------
    data : Readings, DataFrame or path
        The readings.
    system : System, optional
        Adds the threshold, and the band that should hold a new unit's level. Where units have their own limits, each
        is drawn as a share of the way from its origin to its threshold.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> ax = db.plot.readings("data/gyro.csv")
    """
    data = read(data, fit=None if system is None else checked_system(system).basis)
    data = as_spaced(system, data) if system and system.bands else data
    as_read = data if system is None else with_suspects(system, data)
    if isinstance(data, Failures):
        raise DegbayesError("These are failure times, with no readings to draw. Use plot.probability(system, data).")
    data = without_errors(as_read := system.locations.in_shares(as_read) if system and system.locations else as_read)
    labels = data.labels if system is None else system.basis.labels.over(data.labels)
    across = "Age" if data.age_known.all() else "Age, or time since first read"
    ax = style.axes(ax, across, style.level(labels, system.share_span if system else ""))
    lives = np.unique(data.life[np.isfinite(data.value)])
    shown = np.isfinite(data.value) & np.isin(data.life, lives[draws.spaced(len(lives), _MOST_LIVES)])
    breaks = np.flatnonzero(np.diff(data.life[shown])) + 1
    name = "readings" if len(lives) <= _MOST_LIVES else f"{_MOST_LIVES} of {len(lives):,} lives"
    lines = (np.insert(column[shown], breaks, np.nan) for column in (data.age, data.value))
    ax.plot(*lines, ".-", color="#555555", linewidth=0.5, markersize=3, alpha=0.7, label=name, zorder=2)
    if system:
        _new_unit(ax, system, data, shown)
    _errors(ax, as_read, np.isin(data.life, data.life[shown]))
    name_levels(ax, data.grades)
    style.timed(ax.xaxis, across, labels)
    return style.legend(ax, 4 if len(ax.get_legend_handles_labels()[0]) < 5 else 3)


def _new_unit(ax: Axes, system: System, data: Readings, shown: Array) -> None:
    """Its band, where the readings are on the same scales, and the threshold."""
    if system.basis.origin_known and data.age_known.all():
        oldest = float(data.age[shown].max()) or 1.0
        life = oldest if system.threshold is None else float(np.median(system.rough_life))
        ages = np.linspace(0, max(oldest, min(1.1 * life, 3 * oldest)), 80)
        style.band(ax, ages, _drawn(system, sample_paths(system, ages, _PATHS).T), "new unit", "median")
    _threshold(ax, system.typical_origin, system.threshold, *data.value[shown])
    ax.set_xlim(left=0)


def unit(system: System, data: Source, name: str, *, as_of: Any = None, ax: Axes | None = None) -> Axes:
    """Draw one unit's readings since it was new, where its level is heading, and when it is likely to fail.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    data : Readings, DataFrame or path
        The readings.
    name : str
        The unit's name in the readings.
    as_of : str or float, optional
        Today, as in `decide`. The life left counts from then.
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
    >>> ax = db.plot.unit(system, "data/gyro.csv", "5")
    """
    checked_system(system).require_signal("plot.unit", "Use plot.probability")
    data = read(data, fit=system.basis)
    if str(name) not in data.units:
        raise DegbayesError(f'There is no unit "{name}". {suggest(name, data.units[:50])}')
    system, data, state, row = of_one_unit(system, data, str(name), as_of)
    history = data.of_units(at := data.units.index(str(name)), at + 1)
    labels = system.basis.labels.over(data.labels)
    ax = style.axes(ax, "", labels.level or "Level")
    now, current = 0.0 if state.age == 0 else history.age[-1], (history.life == history.life[-1]) & (state.age != 0)
    ax.plot(
        history.age[kept := current & np.isfinite(without_errors(history).value)],
        history.value[kept],
        "o-",
        color=INK,
        linewidth=0.8,
        markersize=4,
        label=f"unit {style.plain(str(name), 16)}",
    )
    threshold = row.get("threshold", system.threshold)
    left = {end: row[f"life_left_{end}"] for end in ("low", "median", "high")}
    low, median, high = (row["elapsed"] + left[end] if left[end] else row[f"remaining_life_{end}"] for end in left)
    if row["elapsed"]:
        ax.axvline(now + row["elapsed"], color=GREY, linestyle=":", linewidth=1.2, label="today")
    if not state.failed and np.isfinite(median):
        waits, particles = np.linspace(0, 1.1 * min(high, 4 * median), 60), state.particles.sample(_PATHS)
        drawn = draws.take(state.system(system), particles.draw)
        worn = np.vstack([particles.wear, particles.paths(drawn, np.diff(waits)[:, None], np.random.default_rng(0))[0]])
        # On a curve, the level may run off to infinity soon after the threshold.
        worn = np.minimum(worn, drawn.distance) if drawn.scale.bends or drawn.correlated else worn
        levels = state.data.as_read(state.row, drawn.level(worn, particles.curve))
        style.band(ax, now + waits, _drawn(system, levels), "forecast", "median")
        label = f"life left {today.life_left({'life_left': left}, labels.time)[0]}"
        spread = [[median - low], [min(high, waits[-1]) - median]]
        ax.errorbar(now + median, threshold, xerr=spread, fmt="D", color=INK, capsize=4, label=label, zorder=4)
    _threshold(ax, row.get("origin", system.typical_origin), threshold, *history.value[kept])
    _errors(ax, history, current)
    name_levels(ax, data.grades)
    style.timed(ax.xaxis, "Age" if np.isfinite(state.age) else "Time since first read", labels)
    return style.legend(ax)


def policy(
    system: System, policy: Policy, costs: Costs | None = None, *, seed: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a few simulated lives under a policy, with its inspections and actions.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    policy : Policy
        With every setting fixed.
    costs : Costs, optional
        Needed by a policy that weighs costs to decide.
    seed : int, optional
        Another seed gives other lives.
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
    >>> ax = db.plot.policy(system, db.PeriodicPolicy(interval=2, limit=8))
    """
    case = Case.of(system, costs, None)
    system.require_signal("plot.policy", "Use plot.probability")
    if system.bands:
        raise refusal(GRADES, "plot.policy", "Use plot.grades")
    check_policy(
        case, policy, fixed=True, priced=not getattr(policy, "settled", True) or getattr(policy, "weighs_costs", False)
    )
    policy, labels = policy.prepare(case), system.basis.labels
    lives = trace(case, policy, 3.3, checks.seed_of(seed))
    ax = style.axes(ax, "", style.level(labels, system.share_span))
    ax.plot(*np.transpose(lives.path), color=GREY, linewidth=1)
    for what, points in lives.marks.items():
        marker, colour, size = _MARKS[what]
        ax.plot(*np.transpose(points), marker, color=colour, markersize=size, label=what, zorder=2 + size)
    if (limit := getattr(policy, "limit", None)) is not None:
        ax.axhline(limit, color=INK, linestyle=":", linewidth=1.2, label="limit")
    _threshold(ax, system.typical_origin, system.threshold, *(level for _, level in lives.path))
    ax.set_xlim(left=0)
    style.timed(ax.xaxis, "Simulated time", labels)
    return style.legend(ax, 4)
