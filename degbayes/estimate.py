"""A quantity with its spread over the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from degbayes.display import as_html, estimates, table

type Array = NDArray[Any]
type Draws = float | Array
"""A known number, or one value for each posterior draw. Draws always lie along the last axis."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A quantity with its spread over the posterior.

    An estimate at several times holds arrays, and indexing it gives the estimate at one of them.

    Attributes
    ----------
    mean, median, sd : float or ndarray
        Over the draws.
    low, high : float or ndarray
        They bound the central 90% of the draws.
    error : float or ndarray
        The numerical error of `mean`.
    draws : ndarray
        With the draws along its last axis.

    Examples
    --------
    >>> import degbayes as db
    >>> db.Estimate.of(range(101))
    Estimate(mean=50, median=50, sd=29.15, low=5, high=95, error=0)
    """

    mean: Any
    median: Any
    sd: Any
    low: Any
    high: Any
    error: Any
    draws: Array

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

    def __repr__(self) -> str:
        if not np.ndim(self.mean):
            return f"Estimate({', '.join(f'{part.name}={getattr(self, part.name):.4g}' for part in fields(self)[:-1])})"
        columns = {name: np.ravel(getattr(self, name)) for name in ("mean", "median", "low", "high")}
        return f"Estimate, with its 90% interval\n{table(columns)}"

    def _repr_html_(self) -> str:
        rows = {at: self[at] for at in range(len(self))} if np.ndim(self.mean) else {"": self}
        return as_html("Estimate, with its 90% interval", estimates(rows))

    def __len__(self) -> int:
        return len(self.mean)

    def __bool__(self) -> bool:
        return True


def weighted_sum(estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """Their draws run through the posterior in the same order, though they may be of different numbers."""
    size = max(len(estimate.draws) for estimate in estimates)
    pairs = list(zip(estimates, weights, strict=True))
    total = sum(weight * own.draws[np.arange(size) * len(own.draws) // size] for own, weight in pairs)
    error = np.sqrt(sum((weight * own.error) ** 2 for own, weight in pairs))
    return replace(Estimate.of(total, error), mean=float(sum(weight * own.mean for own, weight in pairs)))


def _plain(value: ArrayLike) -> Any:
    array = np.asarray(value, dtype=float)
    return array if array.ndim else float(array)
