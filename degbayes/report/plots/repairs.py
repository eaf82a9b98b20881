"""Machines that are repaired."""

import numpy as np
from matplotlib.axes import Axes

from degbayes import checks
from degbayes.data.estimators.cumulative_failures import mean_cumulative_failures
from degbayes.data.reader import Source, read
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.report.plots import style
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.life_loop import TRANSIENT
from degbayes.simulation.engine.runner import Engine
from degbayes.simulation.policies import OverhaulPolicy
from degbayes.system.mixture import Member
from degbayes.system.system import System

_DRAWS, _FAILURES = 100, 300_000


def cumulative_failures(system: System, data: Source, *, seed: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the mean cumulative function: the failures that a unit has had by each age, if all are repaired.

    Parameters
    ----------
    system : System
        The kind of unit. Its curve is simulated.
    data : Readings, DataFrame or path
        A log of failures, which gives Nelson's estimate.
    seed : int, optional
        One seed gives one picture.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Weibull(shape=2.2, scale=9000), repair=db.Repair(age_kept=0.6))
    >>> ax = db.plot.cumulative_failures(system, "data/simulated-compressors.csv")
    """
    case, log = Case.of(system, None, None), read(data)
    if not log.failures:
        raise DegbayesError(f"{log.source} holds no failure to count. Give a log of failures.")
    (ages, seen), grid = mean_cumulative_failures(log), np.linspace(0, log.age.max(), 41)

    def expected(member: Member) -> Array:
        model = draws.take(member.system.anywhere, draws.spaced(member.system.anywhere.draws, member.share(_DRAWS)))
        paths = int(np.clip(_FAILURES * member.weight / model.draws / (1 + seen[-1]), 20, 20_000))
        engine = Engine(Case.of(model, None, None), OverhaulPolicy(np.inf), grid)
        sums = engine.run(member.seed(checks.seed_of(seed)), 0, paths)
        return sums.transients[:, (TRANSIENT.names or ()).index("failures")] / paths

    ax = style.axes(ax, "", "Failures of one unit")
    style.band(ax, grid, Estimate.of(case.mixture.pooled(case.mixture.map(expected), _DRAWS)), "expected")
    shown = np.unique(np.append(draws.spaced(len(ages), 600), len(ages) - 1))
    steps = np.concatenate([[0], ages[shown], grid[-1:]]), np.concatenate([[0], seen[shown], seen[-1:]])
    ax.step(*steps, where="post", color=style.INK, linewidth=1.1, label="recorded", zorder=4)
    ax.set(xlim=(0, grid[-1]), ylim=(0, None))
    style.timed(ax.xaxis, "Age", system.basis.labels.over(log.labels))
    return style.legend(ax)
