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
    """The process whose wear has this mean `rate` and, at `time`, this coefficient of variation.

    Shocks take the shape of `size`, exponential by default, and scale it.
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
    """A sum that has the mean, variance and third central moment of `wear`, which is many units' wear at one `time`.

    Each of `processes` (a `Size` stands for shocks) gets that mean and variance. The two whose third moments lie
    nearest on either side of the sample's share the weight.
    """
    values = REAL.array("wear", wear)
    count, mean = len(values), float(values.mean())
    if count < 3 or not (mean > 0 and np.ptp(values)):
        raise DegbayesError("wear needs three or more values that differ, counted from the origin towards failure.")
    sd, third = float(values.std(ddof=1)), count / ((count - 1) * (count - 2)) * np.sum((values - mean) ** 3)
    moments: dict[str, Any] = {"rate": mean / POSITIVE.number("time", time), "cv": sd / mean, "time": time}
    sources = [
        calibrate("shocks", size=p, **moments) if isinstance(p, Size) else calibrate(p, **moments) for p in processes
    ]
    thirds = np.array([source.cumulant(3, 0.0, time, 1.0) for source in sources], dtype=float)
    below, above = np.where(thirds < third, thirds, -np.inf), np.where(thirds >= third, thirds, np.inf)
    if not np.isfinite(above.min(initial=np.inf) - below.max(initial=-np.inf)):
        raise DegbayesError(
            f"The sample's skewness is {third / sd**3:.3g}, but these processes give "
            f"{', '.join(f'{x:.3g}' for x in thirds / sd**3)}. Add one that lies on its other side."
        )
    weight = (third - below.max()) / (above.min() - below.max())
    pairs = ((sources[below.argmax()], 1 - weight), (sources[above.argmin()], weight))
    # A weight scales the clock, so Wiener noise must run on it.
    return Sum(*(Part(s if s.monotone else replace(s, diffusion="trend"), weight=w) for s, w in pairs if w > 0))  # type: ignore[call-arg]
