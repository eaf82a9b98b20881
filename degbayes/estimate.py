"""A quantity with its spread over the posterior."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from degbayes.display import as_html, estimates

type Array = NDArray[Any]
type Draws = float | Array
"""A known number, or one value for each posterior draw. Draws always lie along the last axis."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """`low` and `high` bound the central 90% of the draws; `error` is the numerical error of `mean`.

    An estimate at several times holds arrays, and indexing it gives the estimate at one of them.
    """

    mean: Any
    median: Any
    sd: Any
    low: Any
    high: Any
    error: Any
    draws: Array = field(repr=False)

    @classmethod
    def of(cls, draws: ArrayLike, error: ArrayLike = 0.0) -> Self:
        values = np.atleast_1d(np.asarray(draws, dtype=float))
        if values.shape[-1] == 1:
            value, errors = _plain(values[..., 0]), _plain(np.broadcast_to(error, values.shape[:-1]))
            return cls(value, value, _plain(np.where(np.isfinite(value), 0.0, np.inf)), value, value, errors, values)
        finite = np.isfinite(values).all(axis=-1)
        # Interpolating towards an infinite draw would give NaN.
        low, median, high = np.quantile(
            values, [0.05, 0.5, 0.95], axis=-1, method="linear" if finite.all() else "inverted_cdf"
        )
        with np.errstate(invalid="ignore", over="ignore"):
            sd = np.where(finite, (values - values[..., :1]).std(axis=-1), np.inf)
            mean = np.clip(values.mean(axis=-1), values.min(axis=-1), values.max(axis=-1))
        summary = (mean, median, sd, low, high, np.broadcast_to(error, np.shape(mean)))
        return cls(*map(_plain, summary), draws=values)  # type: ignore[misc]

    def __getitem__(self, index: int) -> Self:
        return type(self)(*(_plain(getattr(self, part.name)[index]) for part in fields(self)))

    def _repr_html_(self) -> str:
        rows = {at: self[at] for at in range(len(self))} if np.ndim(self.mean) else {"": self}
        return as_html("Estimate, with its 90% interval", estimates(rows))

    def __len__(self) -> int:
        return len(self.mean)

    def __bool__(self) -> bool:
        return True


def _plain(value: ArrayLike) -> Any:
    array = np.asarray(value, dtype=float)
    return array if array.ndim else float(array)
