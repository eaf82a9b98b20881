"""Each function here runs degbayes beside a peer or a baseline, on the same work, and yields rows for `speed.py`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    ours: float
    theirs: float
    """Both are seconds for the same work."""
    target: float | None = None
    """The least ratio of their time to ours."""
    remark: str = ""
    accurate: bool = True

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        met = self.accurate and ratio >= (self.target or 0)
        verdict = "" if self.target is None else f"{_ratio(self.target)}: {'met' if met else '**missed**'}"
        cells = (self.work, self.beside, f"{self.ours:.3g}", f"{self.theirs:.3g}", _ratio(ratio), verdict, self.remark)
        return f"| {' | '.join(cells)} |"


type Rows = Iterator[Row]


def _ratio(ratio: float) -> str:
    if ratio < 1:
        return f"{1 / ratio:.2g}× the time"
    return f"{ratio:,.0f}× faster" if ratio >= 10 else f"{ratio:.2g}× faster"


def fleet(units: int, readings: int, process: str = "gamma", lengths: int = 1, unit_cv: float = 0.0) -> pd.DataFrame:
    """Simulated wear from 0, with drift 1 and sigma 0.5, over steps of that many different lengths."""
    generator = np.random.default_rng(1)
    waits = 1 + generator.integers(lengths, size=(units, readings)) / lengths
    spread = np.sqrt(np.log1p(unit_cv**2))
    means = waits * generator.lognormal(-(spread**2) / 2, spread, (units, 1))
    gains = generator.gamma(4 * means, 0.25) if process == "gamma" else generator.normal(means, 0.5 * np.sqrt(waits))
    columns = {"time": waits.cumsum(axis=1).ravel(), "value": gains.cumsum(axis=1).ravel()}
    return pd.DataFrame({"unit": np.repeat(np.arange(units), readings), **columns})
