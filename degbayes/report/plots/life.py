"""A new unit's life."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from degbayes.data.labels import Labels
from degbayes.data.reader import Source, read
from degbayes.display import span
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.mode_shares import causes_of
from degbayes.prognosis.lifetime.new_unit import Lifetime, at_draws, life
from degbayes.prognosis.units.observed_lives import failures_by, observed_lives, with_recorded_stresses
from degbayes.report.plots import style
from degbayes.system.mixture import Mixture
from degbayes.system.system import System


def _over_life(system: System, chance: float) -> tuple[Lifetime, Array]:
    lifetime = life(system if Mixture.of(system).mixed else at_draws(system, draws.spaced(system.draws, 1000)))
    late, middle = lifetime.quantile([chance, 0.5])
    endless = (1.5 if np.isfinite(system.settling_time).all() else 10) * np.median(system.rough_life)
    end = min(late, 5 * middle) if np.isfinite(middle) else float(endless)
    return lifetime, np.linspace(0, end, 121)


def _observed(system: System, lifetime: Lifetime, data: Source, mode: str | None = None) -> tuple[Array, Array, str]:
    """The ages of the non-parametric estimate's steps, from its start; the reliability after each; and its name."""
    readings = read(data)
    counted = None if mode is None else failures_by(system, readings, mode)
    lives = observed_lives(with_recorded_stresses(system, readings), readings, counted)
    if lives is None or not lives.estimate.failures.any():
        return np.empty(0), np.empty(0), ""
    estimate = lives.estimate
    steps = np.append(True, estimate.failures > 1e-3)
    # The data say nothing of the ages before anyone watched, so there the model stands in.
    reliability = np.append(1, estimate.reliability) * lifetime.reliability(estimate.start).mean
    name = lives.estimator + f", from age {span(estimate.start, system.basis.labels.time)}" * bool(estimate.start)
    return np.append(estimate.start, estimate.time)[steps], reliability[steps], name


def probability(system: System, data: Source | None = None, *, mode: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a new unit's chance of having failed on Weibull paper, where a Weibull life is a straight line.

    Parameters
    ----------
    system : System
        The kind of unit.
    data : Readings, DataFrame or path, optional
        Its failure times add points: the middle of each Kaplan–Meier step, or Turnbull's estimate for intervals. Times
        under a stress or after a repair are carried to a new unit in service. Where no unit was watched from new, the
        points start from the system's own curve.
    mode : str, optional
        One of the system's failure modes, or "wear" beside them. Other failures then count as suspensions.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on. Their values are ages and chances.

    Examples
    --------
    >>> import degbayes as db
    >>> ax = db.plot.probability(db.System(db.Weibull(shape=2.6, scale=14)), "data/simulated-bearings.csv")
    """
    if mode is not None and mode not in causes_of(system):
        remedy = suggest(mode, causes_of(system)) if system.failure_modes else "It has none, so leave mode out."
        raise DegbayesError(f'"{mode}" is not a failure mode of this system. {remedy}')
    lifetime, usual = _over_life(system if mode is None else system.failing_by(mode), 0.99)
    ax = style.axes(ax, "", "Chance of having failed")
    times, surviving, name = (np.empty(0), np.empty(0), "") if data is None else _observed(system, lifetime, data, mode)
    failed = 1 - (surviving[1:] if name.startswith("Turnbull") else (surviving[1:] + surviving[:-1]) / 2)
    shown = np.flatnonzero(failed < 1 - 1e-5)
    shown = shown[np.unique(np.geomspace(1, len(shown), 400).round().astype(int)) - 1] if len(shown) > 400 else shown
    times, failed = times[1:][shown], failed[shown]
    ends = lifetime.quantile([0.01, 0.1] if len(times) else [0.005, 0.9]).clip(1e-6 * usual[-1], usual[-1])
    ages = np.geomspace(min([ends[0], *times]) / 1.3, max([ends[1], *times]) * 1.5, 121)
    chances = Estimate.of(1 - lifetime.reliability(ages).draws)
    style.band(ax, ages, chances, "model", "median")
    if len(times):
        ax.plot(times, failed, "o", color=style.INK, markersize=3, label=name, zorder=4)
    low = max(min([0.005, *failed / 2]), 1e-9)
    high = min(max([0.2, chances.median[-1], *(1 - (1 - failed) ** 1.3)]), 0.99999 if len(times) else 0.999)
    ax.set_xscale("log")
    ax.set_yscale("function", functions=(_weibull_scale, lambda height: -np.expm1(-np.exp(height))))
    ticks = [*10.0 ** np.arange(-8, 0), *([0.002, 0.005, 0.02, 0.05, 0.2] if low > 1e-4 else []), 0.5, 0.9, 0.999]
    ax.set_yticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
    decades = np.log10(ages[-1] / ages[0])
    multiples = [1] if decades > 2.3 else [1, 3] if decades > 1.4 else [1, 2, 5]
    ax.xaxis.set_major_locator(LogLocator(subs=multiples) if decades > 0.8 else MaxNLocator(5))
    ax.xaxis.set_major_formatter(style.numbers())
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="x", color="#E8E8E8", linewidth=0.7)
    ax.set(xlim=ages[[0, -1]], ylim=(low, high))
    style.timed(ax.xaxis, "Age", system.basis.labels)
    return style.legend(ax)


def _weibull_scale(chance: ArrayLike) -> Array:
    return np.log(-np.log1p(-np.clip(chance, 1e-300, 1 - 1e-16)))


def reliability(system: System, data: Source | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a new unit's chance of no failure by each age.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    data : Readings, DataFrame or path, optional
        Its failure times add their Kaplan–Meier or Turnbull estimate, as in `probability`.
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
    >>> ax = db.plot.reliability(system, "data/simulated-failures.csv")
    """
    lifetime, ages = _over_life(system, 0.99)
    ax = style.axes(ax, "", "Chance of no failure", shares="y")
    style.band(ax, ages, lifetime.reliability(ages), "expected")
    if data is not None:
        times, surviving, name = _observed(system, lifetime, data)
        ax.step(times, surviving, where="post", color=style.INK, linewidth=1.1, label=name, zorder=4)
    ax.set(xlim=(0, ages[-1]), ylim=(0, 1.02))
    style.timed(ax.xaxis, "Age", system.basis.labels)
    return style.legend(ax)


def hazard(system: System, *, ax: Axes | None = None) -> Axes:
    """Draw the rate of failure among the units that have reached each age.

    Parameters
    ----------
    system : System
        The wear and its threshold.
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
    >>> ax = db.plot.hazard(system)
    """
    (lifetime, ages), labels = _over_life(system, 0.95), system.basis.labels
    ax = style.axes(ax, "", "Failures")
    style.band(ax, ages[1:], rates := lifetime.hazard(ages[1:]), "expected")
    ax.set(xlim=(0, ages[-1]), ylim=(0, 1.05 * min(rates.high.max(), 3 * rates.mean.max()) or 1))
    scale = style.timed(ax.xaxis, "Age", labels)
    ax.set_ylabel(style.plain(f"Failures per {Labels(scale.unit).one_time}"))
    style.count_in(ax.yaxis, 1 / scale.size)
    return style.legend(ax)
