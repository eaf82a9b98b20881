"""Wear against time."""

import numpy as np
from matplotlib.axes import Axes

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.data.readings import Failures
from degbayes.display import figure
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Estimate
from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import sample_gains, sample_paths
from degbayes.prognosis.units.state import unit_states
from degbayes.report.plot import style
from degbayes.report.plot.style import BLUE, GREY, INK, ORANGE, RED
from degbayes.simulation.costs import Case, Costs
from degbayes.simulation.engine.trace import trace
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.decide import decide
from degbayes.simulation.policies import PeriodicPolicy, Policy
from degbayes.system.system import System, checked_system

_MOST_LIVES, _PATHS = 40, 2000
_MARKS = {
    "inspection": ("o", INK, 3.5),
    "repair": ("^", ORANGE, 6),
    "replacement": ("s", BLUE, 6),
    "failure": ("X", RED, 8),
}


def _threshold(ax: Axes, system: System, *shown: float) -> None:
    """Draw it, and keep a band that runs far past it from flattening the rest."""
    if system.threshold is None:
        return
    ax.axhline(system.threshold, color=RED, linestyle="--", linewidth=1.3, label="threshold")
    low, high = (end([system.typical_origin, system.threshold, *shown]) for end in (np.nanmin, np.nanmax))
    ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def readings(data: Source, system: System | None = None, *, ax: Axes | None = None) -> Axes:
    """Up to 40 lives against age. A `system` adds the threshold, and where it expects a new unit's level to be."""
    data = read(data)
    if isinstance(data, Failures):
        raise DegbayesError("These are failure times, with no readings to draw. Use plot.reliability(system, data).")
    labels = data.labels if system is None else checked_system(system).basis.labels.over(data.labels)
    aged = data.age_known.all()
    ax = style.axes(ax, labels.timed("Age" if aged else "Age, or time since first read"), labels.level or "Level")
    lives = np.unique(data.life[np.isfinite(data.value)])
    shown = np.isfinite(data.value) & np.isin(data.life, lives[draws.spaced(len(lives), _MOST_LIVES)])
    breaks = np.flatnonzero(np.diff(data.life[shown])) + 1
    name = "readings" if len(lives) <= _MOST_LIVES else f"{_MOST_LIVES} of {len(lives):,} lives"
    lines = (np.insert(column[shown], breaks, np.nan) for column in (data.age, data.value))
    ax.plot(*lines, ".-", color="#555555", linewidth=0.5, markersize=3, alpha=0.7, label=name, zorder=2)
    if system is None:
        return style.legend(ax)
    oldest = float(data.age[shown].max()) or 1.0
    if system.basis.origin_known and aged:
        life = oldest if system.threshold is None else float(np.median(system.process.wait_for(system.distance)))
        ages = np.linspace(0, max(oldest, min(1.1 * life, 3 * oldest)), 80)
        style.band(ax, ages, Estimate.of(sample_paths(system, ages, _PATHS).T), "new unit", "median")
    _threshold(ax, system, *data.value[shown])
    ax.set_xlim(left=0)
    return style.legend(ax, 4)


def unit(system: System, data: Source, name: str, *, ax: Axes | None = None) -> Axes:
    """One unit's readings since it was new, where its level is heading, and when it is likely to fail."""
    data = read(data)
    if str(name) not in data.units:
        raise DegbayesError(f'There is no unit "{name}". {suggest(name, data.units[:50])}')
    own = data.of_units(at := data.units.index(str(name)), at + 1)
    found = decide(system, own, PeriodicPolicy(1, system.threshold))  # Any policy gives the same life.
    if found.empty:
        raise DegbayesError(f'Unit "{name}" is out of service, so it has no remaining life. Use plot.readings.')
    state, row, labels = next(unit_states(system, own)), found.iloc[0], system.basis.labels.over(data.labels)
    ax = style.axes(
        ax, labels.timed("Age" if np.isfinite(state.age) else "Time since first read"), labels.level or "Level"
    )
    now, current = 0.0 if state.age == 0 else own.age[-1], (own.life == own.life[-1]) & (state.age != 0)
    ax.plot(
        own.age[current],
        own.value[current],
        "o-",
        color=INK,
        linewidth=0.8,
        markersize=4,
        label=f"unit {style.plain(str(name), 16)}",
    )
    low, median, high = row.filter(like="remaining_life").to_numpy(float)
    if not state.failed and np.isfinite(median):
        waits, each = np.linspace(0, 1.1 * min(high, 4 * median), 60), np.arange(_PATHS) * len(state.draw) // _PATHS
        drawn, wait = draws.take(system, state.draw[each]), np.diff(waits)[:, None]
        clock = drawn.process.step(now + waits[:-1, None], wait, state.speed[each])
        wear = np.vstack([state.wear[each], sample_gains(drawn.process, clock, wait, np.random.default_rng(0))])
        style.band(ax, now + waits, Estimate.of(drawn.level(wear.cumsum(axis=0))), "forecast", "median")
        said, spread = f"life left {figure(float(f'{median:.3g}'))}", [[median - low], [min(high, waits[-1]) - median]]
        ax.errorbar(
            now + median, system.threshold or 0.0, xerr=spread, fmt="D", color=INK, capsize=4, label=said, zorder=4
        )
    _threshold(ax, system, *own.value[current])
    return style.legend(ax)


def policy(
    system: System, policy: Policy, costs: Costs | None = None, *, seed: int | None = None, ax: Axes | None = None
) -> Axes:
    """A few simulated lives under a policy, with its inspections and actions. Some policies need `costs` to decide."""
    case = Case.of(system, costs, None)
    check_policy(
        case, policy, fixed=True, priced=not getattr(policy, "settled", True) or getattr(policy, "weighs_costs", False)
    )
    policy, labels = policy.prepare(case), system.basis.labels
    found = trace(case, policy, 3.3, checks.seed_of(seed))
    ax = style.axes(ax, labels.timed("Simulated time"), labels.level or "Level")
    ax.plot(*np.transpose(found.path), color=GREY, linewidth=1)
    for what, points in found.marks.items():
        marker, colour, size = _MARKS[what]
        ax.plot(*np.transpose(points), marker, color=colour, markersize=size, label=what, zorder=2 + size)
    if (limit := getattr(policy, "limit", None)) is not None:
        ax.axhline(limit, color=INK, linestyle=":", linewidth=1.2, label="limit")
    _threshold(ax, system, *(level for _, level in found.path))
    ax.set_xlim(left=0)
    return style.legend(ax, 4)
