"""The law of a new unit's level at one age."""

import numpy as np
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.estimate import Estimate
from degbayes.system import pairs
from degbayes.system.compound.shocks import Jump
from degbayes.system.compound.sizes import Size
from degbayes.system.compound.sums import Span, Sum
from degbayes.system.system import System, checked_system


def _as_sum(system: System) -> Sum:
    checked_system(system).require_signal("The law of the wear", "Ask for the life")
    pairs.check_result(system, "the law of the wear at one age")
    return system.process if isinstance(system.process, Sum) else Sum(system.process)


def wear_density(system: System, levels: ArrayLike, age: float) -> Estimate:
    """The density of the true level at one age, failed or not.

    Parameters
    ----------
    system : System
        Its units must all wear at the same speed.
    levels : array_like
        In the readings' units.
    age : float

    Returns
    -------
    Estimate
        With one entry for each level. Atoms, such as that of no shock, are left out.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=10)
    >>> db.wear_density(system, [3, 4], age=4).mean.round(3).tolist()
    [0.29, 0.397]
    """
    process, level = _as_sum(system), checks.REAL.array("levels", levels)[:, None]
    wear, signed = system.wear(level), system.direction * level
    slope = system.scale.slope(signed) * system.scale.covers(signed)
    if system.origins_differ:  # A normal jump needs a mean above 0, so the levels move by as much.
        start = np.maximum(system.origin_sd, 1e-12 * np.max(system.origin_sd))
        process, wear = Sum(*process.parts, Jump(Size("normal", mean=start, cv=1.0))), wear + start
    gains = process.law(wear, Span(0.0, checks.POSITIVE.number("age", age), 1.0), checked=0)
    return Estimate.of(
        slope * gains.density,
        (slope * gains.error / np.maximum(np.abs(wear), 1e-3 * np.abs(wear).max() or 1)).mean(axis=-1),
    )


def wear_cumulants(system: System, age: float, orders: ArrayLike = (1, 2, 3)) -> Estimate:
    """The wear's mean, variance, third central moment and so on, by one age. Wear counts from a unit's own start.

    Parameters
    ----------
    system : System
        Its units must all wear at the same speed.
    age : float
    orders : array_like of int
        From 1 to 12.

    Returns
    -------
    Estimate
        With one entry for each order. A cumulant that does not exist is infinite.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=10)
    >>> db.wear_cumulants(system, age=4).mean.tolist()
    [4.0, 1.0, 0.5]
    """
    process, age = _as_sum(system), checks.NOT_NEGATIVE.number("age", age)
    pairs.check_result(system, "wear_cumulants")
    wanted = [checks.whole("orders", order, 1, 12) for order in checks.REAL.array("orders", orders)]
    return Estimate.of([process.cumulant(order, 0.0, age, 1.0) * np.ones(system.draws) for order in wanted])
