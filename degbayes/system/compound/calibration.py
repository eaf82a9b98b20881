"""Processes set from a few moments, with no likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degbayes.checks import POSITIVE, REAL, choice
from degbayes.errors import DegbayesError
from degbayes.system.compound.extended import Dilog
from degbayes.system.compound.shocks import Shocks
from degbayes.system.compound.sizes import Size
from degbayes.system.compound.sums import Part, Sum
from degbayes.system.processes import PROCESSES
from degbayes.system.processes.source import Source

_KINDS = ("wiener", "gamma", "inverse_gaussian", "dilog", "shocks")


def calibrate(process: str, *, rate: float, cv: float, time: float, size: Size | None = None) -> Source:
    """Make a process from a mean rate of wear and its spread at one time.

    Parameters
    ----------
    process : {"wiener", "gamma", "inverse_gaussian", "dilog", "shocks"}
        The kind of process.
    rate : float
        The mean wear for each unit of time.
    cv : float
        The coefficient of variation of the wear at `time`.
    time : float
        The age at which `cv` holds.
    size : Size, optional
        For shocks, the law of size that is scaled to fit. The default is exponential.

    Returns
    -------
    Wiener, Gamma, InverseGaussian, Dilog or Shocks
        The process with that mean and spread.

    Examples
    --------
    >>> import degbayes as db
    >>> process = db.calibrate("gamma", rate=2, cv=0.25, time=4)
    >>> print(process.drift, process.sigma)
    2.0 1.0
    """
    rate, cv, time = (POSITIVE.number(name, value) for name, value in (("rate", rate), ("cv", cv), ("time", time)))
    if choice("process", process, _KINDS) != "shocks":
        return Dilog(rate, cv * rate) if process == "dilog" else PROCESSES[process](rate, cv * rate * np.sqrt(time))
    size = size or Size("exponential", mean=1)
    scale = cv**2 * rate * time * size.moment(1) / size.moment(2)
    keys: dict[str, Any] = {
        name: value * scale for name in ("mean", "min", "max") if (value := getattr(size, name)) is not None
    }
    keys |= {} if size.generator is None else {"generator": np.divide(size.generator, scale)}
    return Shocks(rate / (scale * size.moment(1)), replace(size, **keys))


def blend(
    wear: ArrayLike, time: float, processes: Sequence[str | Size] = ("wiener", "gamma", "inverse_gaussian")
) -> Sum:
    """Make a sum of processes that has the mean, variance and third central moment of a sample of wear.

    Parameters
    ----------
    wear : array_like
        Three or more units' wear at one age, counted from the origin towards failure.
    time : float
        That age.
    processes : sequence of str or Size, default ("wiener", "gamma", "inverse_gaussian")
        The candidates, named as for `calibrate`. A `Size` stands for shocks. Each gets the sample's mean and variance.

    Returns
    -------
    Sum
        The two candidates whose third moments lie nearest on either side of the sample's, with weights that sum to 1.

    Examples
    --------
    >>> import degbayes as db
    >>> process = db.blend([7, 9, 10, 11, 13.5], time=10)
    >>> [type(part.source).__name__ for part in process.parts]
    ['Wiener', 'Gamma']
    """
    values = REAL.array("wear", wear)
    count, mean = len(values), float(values.mean())
    if count < 3 or not (mean > 0 and np.ptp(values)):
        raise DegbayesError("wear needs three or more values that differ, counted from the origin towards failure.")
    sd, third_moment = float(values.std(ddof=1)), count / ((count - 1) * (count - 2)) * np.sum((values - mean) ** 3)
    moments: dict[str, Any] = {"rate": mean / POSITIVE.number("time", time), "cv": sd / mean, "time": time}
    sources = [
        calibrate("shocks", size=kind, **moments) if isinstance(kind, Size) else calibrate(kind, **moments)
        for kind in processes
    ]
    third_moments = np.array([source.cumulant(3, 0.0, time, 1.0) for source in sources], dtype=float)
    below, above = (
        np.where(third_moments < third_moment, third_moments, -np.inf),
        np.where(third_moments >= third_moment, third_moments, np.inf),
    )
    if not np.isfinite(above.min(initial=np.inf) - below.max(initial=-np.inf)):
        raise DegbayesError(
            f"The sample's skewness is {third_moment / sd**3:.3g}, but these processes give "
            f"{', '.join(f'{x:.3g}' for x in third_moments / sd**3)}. Add one that lies on its other side."
        )
    weight = (third_moment - below.max()) / (above.min() - below.max())
    pairs = ((sources[below.argmax()], 1 - weight), (sources[above.argmin()], weight))
    on_clock: dict[str, Any] = {"diffusion": "trend"}  # A weight scales the clock, so Wiener noise must run on it.
    return Sum(*(Part(s if s.monotone else replace(s, **on_clock), weight=w) for s, w in pairs if w > 0))
