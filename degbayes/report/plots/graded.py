"""Condition grades."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from degbayes.data.grades import Grades
from degbayes.errors import DegbayesError
from degbayes.prognosis.lifetime.grades import GradedLife
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report.plots import style
from degbayes.system.system import System, checked_system


def name_levels(ax: Axes, grades: Grades | None) -> None:
    """With the best at the top."""
    if grades:
        low, high = sorted(ax.get_ylim())
        ax.set_yticks(grades.reading(np.arange(len(grades.names))), [style.plain(name, 16) for name in grades.names])
        ax.set(ylim=(high, low), ylabel="Grade")


def grades(system: System, *, ax: Axes | None = None) -> Axes:
    """Draw the share of new units in each condition grade, against age.

    Parameters
    ----------
    system : System
        From a fit to grades.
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
    >>> data = db.read(pd.DataFrame({"unit": ["A"], "time": [9], "value": ["Fair"]}), grades=["Good", "Fair", "Poor"])
    >>> ax = db.plot.grades(db.fit(db.Model(drift=0.05, sigma=0.1, cuts=[0.4]), data).system())
    """
    if not (graded := GradedLife.of(checked_system(system))):
        raise DegbayesError("This system has no condition grades. Fit readings that were read with grades=[…].")
    return stacked(graded, ax)


def stacked(graded: GradedLife, ax: Axes | None) -> Axes:
    system, bands = graded.system, graded.bands
    ages = np.linspace(0, float(np.minimum(life(system).quantile(0.9), 3 * np.median(system.rough_life))), 60)
    ax, names = style.axes(ax, "Age", "Share of units"), [style.plain(name, 16) for name in bands.grades.names]
    colours = mpl.colormaps["viridis_r"](np.linspace(0.05, 0.95, len(names)))
    labels = [*names[:-1], f"{names[-1]} or worse"]
    ax.stackplot(ages, graded.chances(ages), labels=labels, colors=colours)
    ax.set(xlim=(0, ages[-1]), ylim=(0, 1))
    style.timed(ax.xaxis, "Age", system.basis.labels)
    return style.legend(ax, min(len(names), 6))
