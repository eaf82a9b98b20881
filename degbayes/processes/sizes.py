"""Laws of a random amount of wear."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from degbayes.checks import NOT_NEGATIVE, POSITIVE, SHARE, choice, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import NUMBERS, STREAM, kernel

LAWS = {
    "fixed": ("mean",),
    "uniform": ("min", "max"),
    "exponential": ("mean",),
    "gamma": ("mean", "cv"),
    "lognormal": ("mean", "cv"),
    "inverse_gaussian": ("mean", "cv"),
}
_FIXED, _UNIFORM, _EXPONENTIAL, _GAMMA, _LOGNORMAL, _INVERSE_GAUSSIAN = range(len(LAWS))


@kernel(NUMBERS, STREAM)
def sample_size(row: Any, stream: Any) -> float:
    """One amount, from a row of `Size.table`."""
    law, first, second = row[0], row[2], row[3]
    if streams.uniform(stream) < row[1]:
        return 0.0
    if law == _FIXED:
        return first
    if law == _UNIFORM:
        return first + (second - first) * streams.uniform(stream)
    if law == _LOGNORMAL:
        return streams.lognormal(stream, first, second)
    if law == _INVERSE_GAUSSIAN:
        return streams.wald(stream, first, first / second**2)
    shape = 1.0 if law == _EXPONENTIAL else second**-2
    return first / shape * streams.gamma(stream, shape)


@dataclass(frozen=True, eq=False)
class Size:
    """`zero` is the chance of no amount at all; the other keys describe the amount when there is one."""

    law: str = "fixed"
    _: KW_ONLY
    mean: Draws | None = None
    cv: Draws | None = None
    min: Draws | None = None
    max: Draws | None = None
    zero: Draws = 0.0

    def __post_init__(self) -> None:
        wanted = LAWS[choice("law", self.law, LAWS)]
        if {name for name in ("mean", "cv", "min", "max") if getattr(self, name) is not None} != set(wanted):
            raise DegbayesError(f'The size law "{self.law}" takes {" and ".join(wanted)}. Give just that.')
        for name in wanted:
            settle(self, **{name: (NOT_NEGATIVE if name == "min" else POSITIVE).draws(name, getattr(self, name))})
        settle(self, zero=SHARE.draws("zero", self.zero))
        table = self.table(draws.count(self))
        if self.law == "uniform" and (table[:, 2] > table[:, 3]).any():
            raise DegbayesError("The size's min is above its max. Swap them.")

    @property
    def average(self) -> Draws:
        ends = [end for end in (self.mean, self.min, self.max) if end is not None]
        return (1 - self.zero) * sum(ends) / len(ends)

    def table(self, size: int) -> Array:
        first, second, *_ = *(getattr(self, name) for name in LAWS[self.law]), 0.0
        return draws.rows(size, list(LAWS).index(self.law), self.zero, first, second)
