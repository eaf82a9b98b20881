"""Laws of a random amount of wear."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from degbayes.checks import NOT_NEGATIVE, POSITIVE, SHARE, choice, settle, whole
from degbayes.display import brief
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import NUMBERS, STREAM, call, jit, kernel, offset, pointer
from degbayes.numerics.special import log1p
from degbayes.system.compound import phase_type, size_transforms

LAWS = {
    "fixed": ("mean",),
    "uniform": ("min", "max"),
    "exponential": ("mean",),
    "gamma": ("mean", "cv"),
    "lognormal": ("mean", "cv"),
    "inverse_gaussian": ("mean", "cv"),
    "pareto": ("mean", "cv"),
    "phase_type": ("mean", "cv"),
    "normal": ("mean", "cv"),
}
_FIXED, _UNIFORM, _EXPONENTIAL, _GAMMA, _LOGNORMAL, _INVERSE_GAUSSIAN, _PARETO, _PHASE_TYPE, _NORMAL = range(len(LAWS))
_NUMBERS = ("mean", "cv", "min", "max")


@jit
def _pick(stream: Any, chances: Any, count: int) -> int:
    remainder = streams.uniform(stream)
    for k in range(count):
        remainder -= chances[k]
        if remainder < 0:
            return k
    return count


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
    if law == _NORMAL:
        return first * (1 + second * streams.normal(stream))
    if law == _PARETO:
        return first * (row[4] + (1 - row[4]) * streams.uniform(stream)) ** (-1 / second)
    if law == _PHASE_TYPE:  # After the initial chances, each phase has its mean stay and the chances of the next.
        count, total = int(second), 0.0
        phase = _pick(stream, offset(row, 4), count - 1)
        while phase < count:
            phase_row = offset(row, 4 + count + phase * (count + 1))
            total, phase = (
                total - phase_row[0] * math.log(streams.uniform(stream)),
                _pick(stream, offset(phase_row, 1), count),
            )
        return first * total
    shape = 1.0 if law == _EXPONENTIAL else second**-2
    return first / shape * streams.gamma(stream, shape)


@dataclass(frozen=True, eq=False, repr=False)
class Size:
    """The law of a random amount of wear, such as one shock's damage.

    `zero` is the chance of no amount at all. The other keys describe the amount when there is one.

    Parameters
    ----------
    law : str, default "fixed"
        "fixed" and "exponential" take `mean`, and "uniform" takes `min` and `max`. "gamma", "lognormal",
        "inverse_gaussian", "pareto", "phase_type" and "normal" take `mean` and `cv`. Shocks cannot be "normal".
    mean, cv : float or array of draws
        The mean and the coefficient of variation.
    min, max : float or array of draws
        The ends of a uniform law. A Pareto law may be cut at `max`; `mean` and `cv` then describe it before the cut.
    zero : float or array of draws, default 0
        The chance that the amount is 0.
    initial, generator : array_like
        A phase-type law's initial probabilities and its matrix of rates, in place of `mean` and `cv`.

    Examples
    --------
    >>> import degbayes as db
    >>> size = db.Size("gamma", mean=2, cv=0.5, zero=0.25)
    >>> print(size.moment(1))
    1.5
    """

    law: str = "fixed"
    _: KW_ONLY
    mean: Any = None
    cv: Any = None
    min: Any = None
    max: Any = None
    zero: Draws = 0.0
    initial: Any = None
    generator: Any = None

    def __post_init__(self) -> None:
        given = {name for name in (*_NUMBERS, "initial", "generator") if getattr(self, name) is not None}
        if given != set(wanted := keys_for(self.law, given)):
            raise DegbayesError(f'The size law "{self.law}" takes {" and ".join(wanted)}. Give just that.')
        for name in given & set(_NUMBERS):
            settle(self, **{name: (NOT_NEGATIVE if name == "min" else POSITIVE).draws(name, getattr(self, name))})
        settle(self, zero=SHARE.draws("zero", self.zero))
        if self.initial is not None:
            initial, generator = phase_type.checked(self.initial, self.generator)
            settle(self, initial=tuple(initial.tolist()), generator=tuple(map(tuple, generator.tolist())))
        elif self.law == "phase_type":
            if np.ndim(self.cv):
                raise DegbayesError("A phase-type law's cv sets its number of phases, so it must be one number.")
            phase_type.matching_cv(self.cv)
        draws.count(self)
        if self.max is not None and np.any(self.max <= (self.min if self.law == "uniform" else self._pareto[0])):
            raise DegbayesError("The size's max is not above its least value. Raise it.")

    def __repr__(self) -> str:
        return brief(self)

    def scaled(self, by: Draws) -> "Size":
        if self.generator is not None:
            raise DegbayesError(
                "A phase-type size with its own generator cannot be put in shares of each unit's own origin and "
                "threshold. Give its mean and cv instead."
            )
        amounts = {name: getattr(self, name) for name in ("mean", "min", "max")}
        return draws.unchecked(self, **{name: by * amount for name, amount in amounts.items() if amount is not None})

    @property
    def _pareto(self) -> tuple[Draws, Draws, Draws]:
        """The least value, the power of the tail, and the chance that is cut off."""
        power = 1 + np.sqrt(1 + self.cv**-2)
        least = self.mean * (power - 1) / power
        return least, power, 0.0 if self.max is None else (least / self.max) ** power

    @property
    def _phases(self) -> tuple[Draws, Array, Array]:
        """A scale, and the law that it multiplies."""
        if self.initial is None:
            return self.mean, *phase_type.matching_cv(self.cv)
        return 1.0, np.array(self.initial), np.array(self.generator)

    @property
    def _cv(self) -> Draws:
        return {"fixed": 0.0, "exponential": 1.0}.get(self.law, self.cv)

    def moment(self, order: int) -> Draws:
        """E Y^order, harmless shocks included. It is infinite if it does not exist."""
        mean, cv = self.mean, self._cv
        match self.law:
            case "uniform":
                moment = sum(self.min**k * self.max ** (order - k) for k in range(order + 1)) / (order + 1)
            case "lognormal":
                moment = mean**order * (1 + cv**2) ** (order * (order - 1) / 2)
            case "inverse_gaussian":
                moment = mean**order * sum(
                    math.comb(order - 1 + k, k) * math.perm(order - 1, k) * (cv**2 / 2) ** k for k in range(order)
                )
            case "normal":
                moment = mean**order * sum(
                    math.comb(order, k) * math.prod(range(1, k, 2)) * cv**k for k in range(0, order + 1, 2)
                )
            case "pareto":
                least, power, cut = self._pareto
                excess = np.where(power == order, 1e-12, power - order)
                kept = 1.0 if self.max is None else -np.expm1(excess * np.log(least / self.max))
                moment = np.where(
                    (excess > 1e-12) | (cut > 0), power * least**order * kept / (excess * (1 - cut)), np.inf
                )
            case "phase_type":
                scale, initial, generator = self._phases
                moment = scale**order * phase_type.moment(initial, generator, order)
            case _:
                moment = mean**order * math.prod(1 + k * cv**2 for k in range(order))
        return (1 - self.zero) * moment

    def transform(self, s: Array) -> Array:
        """E exp(−s·(Y − floor)), harmless shocks included."""
        mean, cv = self.mean, self._cv
        match self.law:
            case "fixed":
                transform = np.exp(-s * mean)
            case "uniform":
                transform = -np.exp(-s * self.min) * np.expm1(-s * (self.max - self.min)) / (s * (self.max - self.min))
            case "exponential":
                transform = 1 / (1 + s * mean)
            case "gamma":
                transform = np.exp(-log1p(s * mean * cv**2) / cv**2)
            case "inverse_gaussian":
                transform = np.exp(-2 * s * mean / (1 + np.sqrt(1 + 2 * s * mean * cv**2)))
            case "lognormal":
                transform = size_transforms.lognormal(s, mean, cv)
            case "pareto":
                least, power, cut = self._pareto
                beyond = 0.0 if self.max is None else cut * size_transforms.pareto(s, self.max, power)
                transform = (size_transforms.pareto(s, least, power) - beyond) / (1 - cut)
            case "phase_type":
                scale, initial, generator = self._phases
                transform = size_transforms.phase_type(s * scale, initial, generator)
            case _:
                transform = np.exp(s * (self.floor - mean) + (s * mean * cv) ** 2 / 2)
        return self.zero * np.exp(s * self.floor) + (1 - self.zero) * transform

    @property
    def floor(self) -> Draws:
        """What the amount is all but certain to exceed."""
        return np.minimum(self.mean * (1 - 8 * self.cv), 0) if self.law == "normal" else 0.0

    @property
    def by_quadrature(self) -> bool:
        return self.law in ("lognormal", "pareto")

    def table(self, size: int) -> Array:
        columns = [getattr(self, name) for name in LAWS[self.law]]
        if self.law == "pareto":
            columns = list(self._pareto)
        elif self.law == "phase_type":
            scale, initial, generator = self._phases
            stay = -1 / np.diag(generator)[:, None]
            columns = [
                scale,
                len(initial),
                *initial,
                *np.hstack([stay, generator * stay * (1 - np.eye(len(stay)))]).ravel(),
            ]
        return draws.rows(size, list(LAWS).index(self.law), self.zero, *columns, 0.0)

    def sample(self, count: int, seed: int = 0) -> Array:
        """Random amounts, which cycle through the draws."""
        out, state = np.empty(count), np.random.default_rng(seed).integers(2**63, size=1, dtype=np.uint64)
        _sample(sample_size.address, self.table(draws.count(self)), state, out)
        return out


@jit
def _sample(address: int, table: Array, state: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = call(address, (pointer(table, k % len(table) * table.shape[1]), pointer(state, 0)))


def keys_for(law: str, given: set[str]) -> tuple[str, ...]:
    """The keys that this law needs, in the spelling that `given` points to."""
    wanted = LAWS[choice("law", law, LAWS)]
    if law == "phase_type" and given & {"initial", "generator"}:
        return ("initial", "generator")
    return (*wanted, "max") if law == "pareto" and "max" in given else wanted


def as_size(size: Any) -> Size:
    """From a `Size`, a table of its keys, or a fixed amount."""
    return size if isinstance(size, Size) else Size(**size) if hasattr(size, "keys") else Size(mean=size)


def fit_phase_type(target: Size | ArrayLike, most_phases: int = 20) -> Size:
    """Fit a phase-type law to another law, or to a sample.

    Parameters
    ----------
    target : Size or array_like
        A law with known parameters, or a sample of sizes, whose zeros are harmless shocks.
    most_phases : int, default 20
        The most phases that the law may have, up to 100.

    Returns
    -------
    Size
        A mixture of Erlang laws, with the target's mean.

    Examples
    --------
    >>> import degbayes as db
    >>> size = db.fit_phase_type([0.5, 1, 1.5, 2, 5], most_phases=4)
    >>> print(size.law, f"{size.moment(1):.2f}")
    phase_type 2.00
    """
    if isinstance(target, Size):
        if draws.count(target) > 1:
            raise DegbayesError("A phase-type law is fitted to one law. Give known parameters.")
        values = np.sort(replace(target, zero=0.0).sample(1_000_000)).reshape(2000, -1).mean(axis=1)
        zero = float(np.mean(target.zero))
    else:
        values = NOT_NEGATIVE.array("The sample", target)
        zero = float(np.mean(values == 0))
    if len(values := values[values > 0]) < 2:
        raise DegbayesError("The sample needs at least two sizes above 0.")
    if isinstance(target, Size):
        values *= float(np.mean(target.moment(1))) / (1 - zero) / values.mean()
    initial, generator = phase_type.fitted(values, whole("most_phases", most_phases, 1, phase_type.MOST_PHASES))
    return Size("phase_type", initial=initial, generator=generator, zero=zero)
