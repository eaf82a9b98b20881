"""A new unit's life."""

import numpy as np
from matplotlib.axes import Axes

from degbayes.data.reader import Source, read
from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, Readings
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.new_unit import Lifetime, at_draws, life
from degbayes.report.plots import style
from degbayes.system.system import System, checked_system


def _over_life(system: System, chance: float) -> tuple[Lifetime, Array]:
    lifetime = life(at_draws(checked_system(system), draws.spaced(system.draws, 1000)))
    late, middle = lifetime.quantile([chance, 0.5])
    end = min(late, 5 * middle) if np.isfinite(middle) else 10 * float(np.median(system.rough_life))
    return lifetime, np.linspace(0, end, 121)


def _kaplan_meier(data: Readings) -> tuple[Array, Array]:
    """Of each life of known age, up to its first recorded failure or else its last row."""
    failed = np.isin(data.event, (FAILURE, FAILED_AND_MENDED))
    ends = np.flatnonzero((failed | (np.diff(data.life, append=-1) != 0)) & data.age_known)
    ends = ends[np.unique(data.life[ends], return_index=True)[1]]
    ends = ends[np.lexsort((~failed[ends], data.age[ends]))]
    return np.append(0, data.age[ends]), np.cumprod(np.append(1, 1 - failed[ends] / np.arange(len(ends), 0, -1)))


def reliability(system: System, data: Source | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a new unit's chance of no failure by each age.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    data : Readings, DataFrame or path, optional
        Its failure times add their Kaplan–Meier curve.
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
    ax = style.axes(ax, system.basis.labels.timed("Age"), "Chance of no failure", shares="y")
    style.band(ax, ages, lifetime.reliability(ages), "expected")
    if data is not None and (seen := _kaplan_meier(read(data)))[1][-1] < 1:
        ax.step(*seen, where="post", color=style.INK, linewidth=1.1, label="observed", zorder=4)
    ax.set(xlim=(0, ages[-1]), ylim=(0, 1.02))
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
    ax = style.axes(ax, labels.timed("Age"), f"Failures per {labels.one_time}")
    style.band(ax, ages[1:], rates := lifetime.hazard(ages[1:]), "expected")
    ax.set(xlim=(0, ages[-1]), ylim=(0, 1.05 * min(rates.high.max(), 3 * rates.mean.max()) or 1))
    return style.legend(ax)
