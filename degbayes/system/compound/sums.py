"""Independent sources of wear, added up. The law of their gain comes from inverting its transform."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.checks import POSITIVE, REAL, Domain, settle
from degbayes.display import brief
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.inversion import FINEST
from degbayes.numerics.roots import solve_rising
from degbayes.system.compound import shock_passage
from degbayes.system.compound.shock_gains import step_law
from degbayes.system.compound.shocks import Jump, Shocks
from degbayes.system.compound.sum_distribution import Gains, Term, gain_law, has_atoms
from degbayes.system.lives import LifeLaw
from degbayes.system.processes.base import Process
from degbayes.system.processes.drift import Drift
from degbayes.system.processes.gamma import Gamma
from degbayes.system.processes.source import Source
from degbayes.system.processes.wiener import Wiener

TOLERANCE = Domain(f"a number from {FINEST:g} to 0.01, since rounding allows no less", FINEST, 0.01, True, True)


class Span(NamedTuple):
    """A sum's clock step. Its parts keep their own clocks, so it is just when, for how long and how fast."""

    age: Draws
    wait: Draws
    speed: Draws


@dataclass(frozen=True, eq=False, repr=False)
class Part:
    """One term of a `Sum`, with its own start and weight.

    Parameters
    ----------
    source : process, Shocks or Jump
        The source of wear. It cannot itself be a `Sum`.
    start : float or array of draws, default 0
        The age at which it begins, which may be negative. Its trend counts time from there.
    weight : float or array of draws, default 1
        The factor that multiplies its clock.

    Examples
    --------
    >>> import degbayes as db
    >>> late = db.Part(db.Drift(2), start=5)
    >>> print(f"{db.life(db.System(db.Sum(late), threshold=10)).mean_life.mean:.1f}")
    10.0
    """

    source: Source
    start: Draws = 0.0
    weight: Draws = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.source, Source) or isinstance(self.source, Sum):
            raise DegbayesError(f"A part must be one process, such as Gamma(drift=1, sigma=1), not {self.source!r}.")
        settle(self, start=REAL.draws("start", self.start), weight=POSITIVE.draws("weight", self.weight))
        if isinstance(self.source, Jump) and np.any(self.weight != 1):
            raise DegbayesError("A jump has no clock for a weight to scale. Remove weight.")
        if isinstance(self.source, Jump) and self.source.size.law == "normal" and np.any(self.start > 0):
            raise DegbayesError('A normal size can be negative, so it suits only a jump at the start. Use "gamma".')

    def __repr__(self) -> str:
        return brief(self)

    def term(self, span: Span) -> Term:
        """A span from age 0 includes what came before."""
        if not (np.ndim(self.start) or self.start or isinstance(self.source, Jump)):
            return Term(self.source, span.age, span.wait, span.speed * self.weight, np.greater(span.wait, 0))
        since = np.where(np.greater(span.age, 0), span.age - self.start, -np.inf)
        wait = np.where(since > 0, span.wait, span.age + span.wait - self.start)
        active = (since < 0) & (wait >= 0) if isinstance(self.source, Jump) else wait > 0
        return Term(self.source, np.maximum(since, 0), np.maximum(wait, 0), span.speed * self.weight, active)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Sum(Process):
    """Independent sources of wear, added up.

    Parameters
    ----------
    *parts : process, Shocks, Jump or Part
        The terms. Wrap one in a `Part` to give it a start or a weight.
    tolerance : float, default 1e-8
        The bound on the error of each probability that comes from inverting the sum's transform.

    Examples
    --------
    >>> import degbayes as db
    >>> shocks = db.Shocks(rate=0.1, size=db.Size("exponential", mean=3))
    >>> process = db.Sum(db.Gamma(drift=1, sigma=0.5), shocks)
    >>> print(f"{db.life(db.System(process, threshold=20)).mean_life.mean:.1f}")
    16.0
    """

    by_index: Mapping[int, Part]
    tolerance: float

    gain_law = hitting = increment = bridge = None

    def __init__(self, *parts: Source | Part, tolerance: float = 1e-8) -> None:
        if not parts:
            raise DegbayesError("A sum needs at least one part.")
        settle(self, by_index=dict(enumerate(part if isinstance(part, Part) else Part(part) for part in parts)))
        for law in (part.source for part in self.parts if isinstance(part.source, LifeLaw)):
            raise law.refusal("A part of a sum")
        if any(part.source.speeds_time for part in self.parts):
            raise DegbayesError('accelerates = "time" cannot be combined with shocks or a sum. Remove it.')
        settle(self, drift=np.nan, sigma=np.nan, tolerance=TOLERANCE.number("tolerance", tolerance))
        settle(self, trend="linear", exponent=None, offset=None, reference_time=1.0)
        draws.count(self)

    @property
    def parts(self) -> tuple[Part, ...]:
        return tuple(self.by_index.values())

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        return all(part.source.monotone for part in self.parts)

    @property
    def diffuse(self) -> bool:  # type: ignore[override]
        return not has_atoms([part.source for part in self.parts])

    @property
    def stationary(self) -> bool:
        return all(part.source.stationary and not np.any(part.start) for part in self.parts)

    @property
    def ambiguous(self) -> bool:
        return any(part.source.ambiguous for part in self.parts)

    @property
    def on_clock(self) -> bool:
        return False

    @property
    def has_passage_law(self) -> bool:
        return self.monotone

    @property
    def effort(self) -> float:
        slow = [
            part.source.varies or getattr(getattr(part.source, "size", None), "by_quadrature", False)
            for part in self.parts
        ]
        return 15.0 + 150 * sum(slow)

    def step(self, age: Draws, wait: Draws, speed: Draws = 1.0, xp: Any = np) -> Span:
        return Span(age, xp.minimum(wait, 1e150), speed)

    def terms(self, span: Span) -> list[Term]:
        return [part.term(span) for part in self.parts]

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        with np.errstate(over="ignore"):
            return sum(term.cumulant(order) for term in self.terms(Span(age, wait, speed)))

    def variance(self, clock: Any, elapsed: Draws) -> Draws:
        return self.cumulant(2, *clock)

    def wait_for(self, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0) -> Array:
        if self.stationary:
            return np.asarray(distance / (speed * np.maximum(self.cumulant(1, 0.0, 1.0, 1.0), 1e-100)))
        # What is there from the start counts for at most half, and wear that levels off need only get most of its way.
        initial = self.cumulant(1, age, 0.0, speed)
        paces = [
            part.source.cumulant(1, 0.0, part.source.reference_time, speed) / part.source.reference_time
            for part in self.parts
        ]
        guess = np.log(distance / (sum(paces) + 1e-100) + age)
        eventual = np.maximum(self.cumulant(1, age, np.exp(guess + 25), speed) - initial, 1e-300)
        target = np.minimum(np.maximum(distance - initial, distance / 2), 0.8 * eventual)

        def log_ratio(log_wait: Array) -> Array:
            return np.log(np.clip((self.cumulant(1, age, np.exp(log_wait), speed) - initial) / target, 1e-9, 1e9))

        return np.exp(solve_rising(log_ratio, 0.0, guess + 0 * target, 1e-3, reach=25))

    def spread(self, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0) -> Array:
        return np.sqrt(self.cumulant(2, age, self.wait_for(distance, speed, age), speed)) / distance

    def scaled(self, by: Draws) -> Self:
        parts = {at: draws.unchecked(part, source=part.source.scaled(by)) for at, part in self.by_index.items()}
        return draws.unchecked(self, by_index=parts)

    def at_speed(self, speed: Draws) -> Self:
        parts = {at: draws.unchecked(part, weight=part.weight * speed) for at, part in self.by_index.items()}
        return draws.unchecked(self, by_index=parts)

    def summary(self, distance: Draws) -> Process:
        life = float(np.median(self.wait_for(distance)))
        (half, mean), variance = (
            (self.cumulant(1, 0.0, life * share, 1.0) for share in (0.5, 1)),
            self.cumulant(2, 0.0, life, 1.0),
        )
        exponent = np.clip(np.log2((mean + 1e-100) / (half + 1e-100)), 0.1, 20)
        trend: dict[str, Any] = (
            {} if self.stationary else {"trend": "power", "exponent": exponent, "reference_time": life}
        )
        sigma = np.sqrt(np.maximum(variance, 1e-8 * mean**2) / life) + 1e-100
        return (
            Gamma(mean / life + 1e-100, sigma, **trend)
            if self.monotone
            else Wiener(mean / life, sigma, diffusion="trend", **trend)
        )

    def for_filters(self, distance: Draws) -> Process:
        like = self.summary(distance)
        trend = {name: getattr(like, name) for name in ("trend", "exponent", "reference_time")}
        return Wiener(like.drift, like.sigma, diffusion="trend", **trend)

    def law(self, gain: Draws, span: Span, tolerance: float | None = None, checked: int = 1) -> Gains:
        return gain_law(self.terms(span), gain, tolerance or self.tolerance, checked)

    def passage(self, distance: Draws, clock: Any, elapsed: Draws) -> tuple[Array, Array]:
        survival = self.law(distance, clock).cdf
        return 1 - survival, survival

    def passage_logs(
        self, law: Any, distance: Any, speed: Any, age: Any, wait: Any, xp: Any = np
    ) -> tuple[Any, Any, Any]:
        """For the sums that can be fitted. It sums over the number of shocks, and so needs no `law`."""
        return shock_passage.passage_logs(lambda wait: step_law(self, age, wait, speed, xp), distance, wait, xp)

    def survivors(self, gain: Draws, distance: Draws, clock: Any, elapsed: Draws) -> tuple[Array, Array]:
        gains = self.law(gain, clock)
        return gains.cdf, gain * gains.cdf - gains.shortfall

    def jump_excess(self, size: Draws) -> Array:
        total: Draws = 0.0
        for part in self.parts:
            if isinstance(source := part.source, Shocks):
                one_shock = Sum(Jump(source.size)).law(size, Span(0.0, 0.0, 1.0))
                total = total + part.weight * source.rate * (source.size.moment(1) - size + one_shock.shortfall)
            elif isinstance(source, Process):
                total = total + part.weight * (
                    source.drift * np.equal(size, 0) if isinstance(source, Drift) else source.jump_excess(size)
                )
        return np.asarray(total)

    @property
    def tail_power(self) -> Draws:
        """The life's moments of this order and above do not exist."""
        total: Draws = 0.0
        for part in self.parts:
            source = part.source
            if isinstance(source, Jump) or source.trend == "saturating":
                continue
            if source.trend != "omori":
                return np.inf
            # At an exponent of 1 the clock is a logarithm, so the chance of no shock falls as a power of time.
            rate = source.rate * (1 - source.size.zero) if isinstance(source, Shocks) else np.inf
            at_one = part.weight * rate * source.clock.pace(0.0) * source.clock.offset
            total = total + np.where(
                source.clock.exponent == 1, at_one, np.where(source.clock.exponent < 1, np.inf, 0.0)
            )
        return total
