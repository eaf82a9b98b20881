"""A new unit's life, over all draws."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, softmax

from degbayes import checks
from degbayes.display import Summarised, figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws, Estimate
from degbayes.numerics import draws
from degbayes.numerics.special import LARGEST_PROBIT, normal_hazard, probit
from degbayes.prognosis.lifetime.clocks import in_time
from degbayes.prognosis.lifetime.hazard_tail import asymptotic_tail, exact_tail
from degbayes.prognosis.lifetime.locations import over_locations
from degbayes.prognosis.lifetime.mode_shares import (
    MOST_DRAWS,
    OF_WEAR,
    ModeShare,
    causes_of,
    failures_by_draw,
    mode_shares,
)
from degbayes.prognosis.lifetime.own_threshold import over_transformed_thresholds
from degbayes.prognosis.lifetime.passage import (
    SIMULATED,
    Passage,
    birnbaum_saunders,
    mixture_quantiles,
    new_unit_passage,
)
from degbayes.system.compound.sums import TOLERANCE, Sum
from degbayes.system.lives import LifeLaw
from degbayes.system.lives.modes import UNKNOWN
from degbayes.system.mixture import Mixture, leaving_out_refusals
from degbayes.system.processes import hitting
from degbayes.system.processes.drift import Drift
from degbayes.system.system import System, checked_system

MOST_VALUES = 20_000_000
_FAR = 3.0  # An answer this many times beyond the readings is called an extrapolation.
_SWAMPED = (
    "The data hardly limit how long the longest lives are, so the mean life is only a middle estimate. Plan on the B10 "
    "life, or on the reliability at an age that the data cover."
)
_known: WeakKeyDictionary[System, Passage] = WeakKeyDictionary()


@leaving_out_refusals
def life(system: System, method: str = "auto", *, tolerance: float | None = None) -> "Lifetime":
    """The time from new to the first passage of the threshold.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    method : {"auto", "si", "birnbaum_saunders"}
        "si" is the approximation of Si et al. (2012) for Wiener wear on a curved trend, and "birnbaum_saunders" the one
        for monotone wear. Each warns with the size of its error.
    tolerance : float, optional
        Under shocks and sums, a reliability whose error is larger than this is refused.

    Returns
    -------
    Lifetime
        Its reliability, density, hazard, moments and quantiles.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=10)
    >>> round(db.life(system).reliability(8).mean, 3)
    0.914
    """
    if (mixture := Mixture.of(system)).mixed:
        parts = mixture.map(lambda member: life(member.system, method, tolerance=tolerance))
        return _MixedLifetime(system, parts[0]._law, _parts=tuple(parts))
    if tolerance is not None:
        return replace(life(system, method), _tolerance=TOLERANCE.number("tolerance", tolerance))
    checked_system(system).require_origin()
    si = checks.choice("method", method, ("auto", "si", "birnbaum_saunders")) == "si"
    if method == "birnbaum_saunders":
        process = checked_system(system).process
        if system.units_differ or not (process.monotone and process.hitting):
            raise DegbayesError(
                'method "birnbaum_saunders" suits gamma or inverse Gaussian wear of equal units. Use "auto".'
            )
        rows = system.by_location  # Any spread in the distance is left out, and counts in the error it warns of.
        law = birnbaum_saunders(rows.process, rows.distance * np.ones(rows.draws))
        law = in_time(law, rows.clock_effects)
        return Lifetime(system, _with_modes(system, over_locations(law, system.locations) if system.locations else law))
    if si and (checked_system(system).process.has_passage_law or not system.process.hitting):
        raise DegbayesError(
            'method "si" approximates Wiener wear on a curved trend. This life has an exact form: use "auto".'
        )
    return Lifetime(system, _new_unit(system, si=True) if si else life_law(checked_system(system)))


def life_law(system: System) -> Passage:
    """The passage law of a new unit, with one row a draw. It is kept while the system lives."""
    if system not in _known:
        _known[system] = _new_unit(system, si=False)
    return _known[system]


def at_draws(system: System, chosen: Array) -> System:
    """The system at some of its draws. It shares the law of their lives, which is not worked out again."""
    law = life_law(system)
    _known[few := draws.take(system, chosen)] = Passage.from_curves(draws.take(law.curves, chosen), law.method)
    return few


def some_lives(system: System, count: int) -> System:
    """The system at a few draws that span its lives evenly."""
    if system.draws <= count:
        return system
    return at_draws(system, np.argsort(np.add(*life_law(system).curves.span))[draws.spaced(system.draws, count)])


def _new_unit(system: System, si: bool) -> Passage:
    if system.modes:
        return _with_modes(system, _new_unit(system.wear_alone, si) if si else life_law(system.wear_alone))
    if system.locations:
        return over_locations(
            _new_unit(system.by_location, si) if si else life_law(system.by_location), system.locations
        )
    distance = system.distance * np.ones(system.draws)
    if system.scale.bends and system.thresholds_differ:
        law = over_transformed_thresholds(system, si)
    else:
        law = new_unit_passage(system.process, distance, system.unit_speed, si, system.distance_sd)
    return in_time(law, system.clock_effects)


def _with_modes(system: System, wear: Passage) -> Passage:
    if not system.modes:
        return wear
    return wear.or_sooner(system.modes.tails_from(0.0), system.rough_life * np.ones(system.draws))


@dataclass(frozen=True, eq=False, repr=False)
class Lifetime(Summarised):
    """A new unit's life, as `life` returns it.

    Estimates show the spread over the draws. `moments` and `quantile` mix the draws into one prediction.

    Attributes
    ----------
    mean_life : Estimate
        Where a few draws with vast lives would swamp its `mean`, that is their median, and the `moments` are infinite.
    moments : tuple of float
        E T, E T² and E T³.
    quantiles : dict
        The ages by which 10%, 50% and 90% of units have failed, under "0.1", "0.5" and "0.9".
    b_lives : dict of Estimate
        Under "B1" and "B10", the ages by which 1% and 10% have failed. Each one's `mean` and `median` are the
        `quantile`, and its interval is that of the draws' own.
    modes : dict
        For each failure mode, if there are any: its `share` of the failures, and how much of that is `preventable`.
    method : str
        How the life was computed.
    models : tuple
        The name and weight of each model, if it is averaged over several.
    warnings : tuple of str

    Examples
    --------
    >>> import degbayes as db
    >>> lifetime = db.life(db.System(db.Wiener(drift=1, sigma=0.5), threshold=10))
    >>> round(lifetime.mean_life.mean, 3), round(lifetime.quantile(0.1), 2)
    (10.0, 8.07)
    """

    _system: System
    _law: Passage
    _tolerance: float = 0.0

    def _title(self) -> str:
        return f"A new unit's life, by {self.method}"

    def _rows(self) -> dict[str, Estimate]:
        ages = [float(f"{age:.3g}") for age in self.quantiles.values() if np.isfinite(age)]
        return {"mean life": self.mean_life} | {f"reliability at {age:g}": self.reliability(age) for age in ages}

    @property
    def method(self) -> str:
        return self._law.method

    @property
    def models(self) -> tuple[tuple[str, float], ...]:
        return Mixture.of(self._system).models

    def reliability(self, times: ArrayLike) -> Estimate:
        """The chance of no failure by each time.

        Parameters
        ----------
        times : float or array_like
            Ages.

        Returns
        -------
        Estimate
            With one entry for each age.
        """
        law, column = self._law, self._column(times)
        alive, errors = (
            law.bound(column, self._tolerance) if law.bound else (law.tails(column)[1], np.full(1, law.error))
        )
        if (error := errors.mean(axis=-1)).max() > (self._tolerance or 1):
            raise DegbayesError(
                f"tolerance, {self._tolerance:g}, cannot be met: by {law.method} the reliability is only right to "
                f"{error.max():.1g} here. Raise tolerance."
            )
        return Estimate.of(alive, error)

    def density(self, times: ArrayLike) -> Estimate:
        """The probability density of the life at each time, in the form of `reliability`."""
        hazard, score = self._hazard(self._column(times))
        density = hazard * ndtr(-score)
        return Estimate.of(density, 10 * self._law.curves.error * density.mean(axis=-1))

    def hazard(self, times: ArrayLike) -> Estimate:
        """The failure rate among the units that survive to each time, in the form of `reliability`.

        Its `mean` is the hazard of the mean reliability: among survivors, the draws with long lives count more.
        Where almost no unit survives and the life has no closed form, the hazard is approximate: see its `error`.
        """
        hazard, log_reliability, errors = self._hazard_terms(self._column(times))
        weights = softmax(log_reliability, axis=-1)
        shares = np.where(weights > 0, hazard, 0) * weights
        mean, error = shares.sum(axis=-1), (np.where(errors > 0, shares, 0) * errors).sum(axis=-1)
        return replace(Estimate.of(hazard, error), mean=mean if mean.ndim else float(mean))

    def _hazard_terms(self, ages: Array) -> Array:
        """The hazard, the log reliability and the hazard's relative error, by draw."""
        if modes := self._system.modes:
            of_wear, log_reliability, errors = life(self._system.wear_alone)._hazard_terms(ages)
            hazard = of_wear + modes.hazard(UNKNOWN, ages, np)
            log_reliability += modes.log_terms(ages, np)[hitting.SHORT]
            return np.stack([hazard, log_reliability, errors * np.nan_to_num(of_wear / hazard, nan=1.0)])
        hazard, score = self._hazard(ages)
        log_reliability, errors = log_ndtr(-np.clip(score, -1e4, 1e4)), 10 * self._law.curves.error + 0 * hazard
        beyond = np.flatnonzero(ages > np.exp(self._law.curves.span[1]) * (1.0102 if self._certain else 1))
        for start in range(0, len(beyond), 2000):
            at = np.unravel_index(beyond[start : start + 2000], hazard.shape)
            tail = self._tail(np.broadcast_to(ages, hazard.shape)[at], at[-1])
            hazard[at], log_reliability[at], errors[at] = tail or (hazard[at], log_reliability[at], 1.0)
        return np.stack([hazard, log_reliability, errors])

    def _tail(self, age: Array, draw: Array) -> tuple[Array, Array, Draws] | None:
        """Past the table of the life: the hazard, the log reliability and the relative error, if a formula holds."""
        if self._system.locations or self._system.distances_differ or self._system.ages_unevenly:
            return None
        system, curves = draws.take(self._system, draw), draws.take(self._law.curves, draw)
        process = system.process
        if isinstance(process, LifeLaw):
            if system.units_differ:
                return None
            log_density, _, log_reliability = process.log_terms(age, np)
            # Far out, the difference of those two is lost in rounding.
            slope = (process.log_terms(age * (1 - 1e-5), np)[2] - process.log_terms(age * (1 + 1e-5), np)[2]) / 2e-5
            exact = np.exp(np.minimum(log_density - log_reliability, 700))
            return np.where(log_reliability < -1e5, slope / age, exact), log_reliability, 0.0
        if self._certain:
            return np.full(len(age), np.inf), np.full(len(age), -1e8), 0.0
        if process.has_passage_law and (process.hitting or (isinstance(process, Drift) and not system.speeds)):
            law = hitting.birnbaum_saunders if "Birnbaum" in self.method else process.hitting
            return *exact_tail(system, age, law), 0.0
        if system.units_differ or self.method == SIMULATED or "approximation" in self.method:
            return None
        # The leading order is shifted to meet the table a little before its end, where the table is still accurate.
        rows, last = np.arange(len(age)), curves.score[np.arange(len(age)), curves.used - 1]
        knot = np.maximum((curves.score < last[:, None] - 1).sum(axis=1) - 1, 0)
        edge, score = np.exp(curves.log_time[rows, knot]), curves.score[rows, knot]
        (hazard, log_reliability), (at_edge, log_at_edge) = asymptotic_tail(system, age), asymptotic_tail(system, edge)
        hazard = np.maximum(hazard + (normal_hazard(score) * curves.slope[rows, knot] - at_edge * edge) / age, 0)
        return hazard, log_reliability - log_at_edge + log_ndtr(-score), np.where(last > 4, 0.1, 1.0)

    @property
    def _certain(self) -> bool:
        """Whether each draw's life is one number."""
        system = self._system
        return isinstance(system.process, Drift) and not (
            system.units_differ or system.distances_differ or system.locations or system.ages_unevenly or system.modes
        )

    def _column(self, times: ArrayLike) -> Array:
        asked, size = checks.times("times", times), Mixture.of(self._system).size
        if asked.size * size > MOST_VALUES:
            raise DegbayesError(
                f"{asked.size:,} times for each of {size:,} draws is past the limit of {MOST_VALUES:,} "
                "values. Ask for fewer times, or use fewer draws."
            )
        return asked.reshape(*np.shape(times), 1)

    def _hazard(self, times: Array) -> tuple[Array, Array]:
        curves = self._law.curves
        if self._certain:  # The density is averaged over 2% of the age.
            before, after = (self._law.tails(times * by)[1] for by in (0.99, 1.01))
            return (before - after) / (0.02 * times * before + 1e-300), probit(1 - before, before)
        log_time = np.log(np.where(times > 0, times, np.exp(curves.span[0] - (10 if self._law.exact else 0))))
        score, slope = curves.at_log_time(log_time)
        if self._law.exact:
            nudge = 1e-4 / np.maximum(slope, 1)
            early, late = (probit(*self._law.tails(np.exp(log_time + side))) for side in (-nudge, nudge))
            held = np.maximum(abs(early), abs(late)) < LARGEST_PROBIT
            score, slope = np.where(held, (early + late) / 2, score), np.where(held, (late - early) / nudge / 2, slope)
        return normal_hazard(score) * slope / np.exp(log_time), score

    def _moment(self, order: int) -> Array:
        if (locations := self._system.locations) and "approximation" not in self.method:
            return locations.mean(life(self._system.by_location)._moment(order))
        system = self._system
        if isinstance(law := system.process, LifeLaw) and (log_moment := law.log_moment(order)) is not None:
            with np.errstate(over="ignore"):
                return np.exp(log_moment) * system.unit_speed.moment(-order) * np.ones(system.draws)
        tail_power = np.inf if system.modes else system.process.tail_power
        return np.where(order < tail_power, self._law.curves.moment(order), np.inf)

    def _mean_lives(self) -> Estimate:
        means = self._moment(1)
        return Estimate.of(means, 2 * self._law.curves.error * np.median(means) if self._law.curves.error else 0.0)

    @cached_property
    def _is_swamped(self) -> bool:
        """Whether a few draws with vast lives carry the mean over the draws past its own interval."""
        means = self._mean_lives()
        return bool(np.isfinite(means.high) and means.mean > means.high > means.low and not self._may_be_endless)

    @property
    def _may_be_endless(self) -> bool:
        return self._system.process.has_signal and not np.isfinite(self._moment(1)).all()

    @cached_property
    def mean_life(self) -> Estimate:
        means = self._mean_lives()
        return replace(means, mean=means.median, sd=np.inf) if self._is_swamped else means

    @cached_property
    def moments(self) -> tuple[float, ...]:
        """E T, E T² and E T³."""
        with np.errstate(over="ignore"):
            return tuple(np.inf if self._is_swamped else float(self._moment(order).mean()) for order in (1, 2, 3))

    def quantile(self, chances: ArrayLike) -> Any:
        """The ages by which a new unit has failed with these chances.

        Parameters
        ----------
        chances : float or array_like
            Between 0 and 1. The B10 life is at 0.1.

        Returns
        -------
        float or ndarray
        """
        ages = mixture_quantiles(self._tails, checks.CHANCE.array("chances", chances), self._rough_lives()[None])[:, 0]
        return ages if np.ndim(chances) else float(ages[0])

    def _tails(self, ages: Any) -> tuple[Array, Array]:
        return self._law.curves.tails(ages)

    def _rough_lives(self) -> Array:
        return np.exp(np.mean(self._law.curves.span, axis=0))

    @cached_property
    def quantiles(self) -> dict[str, float]:
        return dict(zip(("0.1", "0.5", "0.9"), self.quantile([0.1, 0.5, 0.9]).tolist(), strict=True))

    @cached_property
    def b_lives(self) -> dict[str, Estimate]:
        ages = (self.quantile(0.01), self.quantiles["0.1"])
        by_draw = zip(("B1", "B10"), self._b_lives(), ages, strict=True)
        return {name: replace(Estimate.of(drawn), mean=age, median=age) for name, drawn, age in by_draw}

    def _b_lives(self) -> Array:
        return mixture_quantiles(self._tails, np.array([0.01, 0.1]), self._rough_lives()[:, None])

    @cached_property
    def modes(self) -> dict[str, ModeShare]:
        by_cause = self._failures_by_cause()
        return mode_shares(by_cause, self._system.process.has_signal) if {*by_cause} != {OF_WEAR} else {}

    def _failures_by_cause(self) -> dict[str, Array]:
        system, some = self._system, draws.spaced(self._system.draws, MOST_DRAWS)
        if not system.failure_modes:
            return {OF_WEAR: np.ones((3, 1))}
        wear = draws.take(life_law(system.wear_alone).curves, some) if system.modes else None
        by_draw = failures_by_draw(draws.take(system.failure_modes, some), draws.take(self._law.curves, some), wear)
        return dict(zip(causes_of(system), by_draw, strict=True))

    @property
    def _outgrown_by_noise(self) -> bool:
        process = self._system.process
        return process.trend == "power" and not process.on_clock and bool(np.mean(process.clock.exponent < 0.5) > 0.01)

    def _sum_warnings(self) -> Iterator[str]:
        curves = self._law.curves
        if curves.endless.any():
            yield f"In {curves.endless.mean():.1%} of plausible cases some units never fail: the mean life is infinite."
        elif rough := [
            str(order)
            for order in (1, 2, 3)
            if curves.guessed(order).mean() > 0.01 and np.isfinite(self.moments[order - 1])
        ]:
            yield f"The life has a very long tail, so its moments of order {', '.join(rough)} are only rough."
        if self.method == SIMULATED:
            yield "With a Wiener part, origin_sd or threshold_sd the life is simulated, which widens its intervals."

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warnings = list(system_warnings(self._system))
        curves = self._law.curves
        warnings += [_SWAMPED] * self._is_swamped
        if self._system.modes:  # They end every life.
            pass
        elif isinstance(self._system.process, Sum) or self._system.process.trend == "omori":
            warnings += self._sum_warnings()
        elif curves.endless.any() and self._system.process.has_signal and not _stops(self._system):
            warnings.append(
                f"In {curves.endless.mean():.1%} of plausible cases the mean life is infinite, because the wear "
                'slows down faster than its noise. For Wiener wear on a slowing trend, diffusion = "trend" avoids that.'
            )
        elif self._system.process.trend == "saturating" and not _stops(self._system):
            warnings.append(
                "The wear levels off but its noise goes on, so late failures come from the noise alone and the mean "
                'life is infinite. With diffusion = "trend" the noise levels off too.'
            )
        elif self._outgrown_by_noise:
            warnings.append(
                "With an exponent under 0.5 the noise outgrows the wear in the very long run, and the mean life is "
                'strictly infinite. That tail, a chance under 1e-4, is left out. diffusion = "trend" has no such tail.'
            )
        if curves.error > 5e-4:
            warnings.append(f"The life's probabilities are only right to about {curves.error:.1g}.")
        if "approximation" in self.method:
            times = np.exp(curves.log_time.T)
            off = abs(curves.tails(times)[0] - life_law(self._system).tails(times)[0]).max(axis=0).mean()
            warnings.append(f"The {self.method.split(',')[0]} misses the reliability by up to {off:.2g} here.")
        return tuple(warnings)


@dataclass(frozen=True, eq=False, repr=False)
class _MixedLifetime(Lifetime):
    """The lives under several models, pooled."""

    _parts: tuple[Lifetime, ...] = field(kw_only=True)

    @property
    def _mixture(self) -> Mixture:
        return Mixture.of(self._system)

    @property
    def method(self) -> str:
        return self._mixture.method(part.method for part in self._parts)

    def reliability(self, times: ArrayLike) -> Estimate:
        self._column(times)
        return self._mixture.estimate([part.reliability(times) for part in self._parts])

    def density(self, times: ArrayLike) -> Estimate:
        self._column(times)
        return self._mixture.estimate([part.density(times) for part in self._parts])

    def _hazard_terms(self, ages: Array) -> Array:
        return self._mixture.pooled([part._hazard_terms(ages) for part in self._parts])

    def _moment(self, order: int) -> Array:
        return self._mixture.pooled([part._moment(order) for part in self._parts])

    def _tails(self, ages: Any) -> tuple[Array, Array]:
        """For ages that all draws share."""
        both = self._mixture.pooled([np.stack(part._tails(ages[..., : part._system.draws])) for part in self._parts])
        return both[0], both[1]

    def _rough_lives(self) -> Array:
        return self._mixture.pooled([part._rough_lives() for part in self._parts])

    def _mean_lives(self) -> Estimate:
        return self._mixture.estimate([part._mean_lives() for part in self._parts])

    def _b_lives(self) -> Array:
        return self._mixture.pooled([part._b_lives() for part in self._parts])

    def _failures_by_cause(self) -> dict[str, Array]:
        parts, none = [part._failures_by_cause() for part in self._parts], np.zeros((3, 1))
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: self._mixture.pooled([part.get(name, none) for part in parts], MOST_DRAWS) for name in names}

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        by_model = [[warning for warning in part.warnings if warning != _SWAMPED] for part in self._parts]
        return (*system_warnings(self._system), *[_SWAMPED] * self._is_swamped, *self._mixture.warnings(by_model))


def life_span(system: System) -> tuple[float, float]:
    """A short and a long life, roughly, from the mean wear alone."""
    centre, sd = (system := system.anywhere).unit_speed.log_moments()
    fast, slow = (np.exp(centre + sd**2 / 2 + side * sd) for side in (1.3, -1.3))
    process, distance = system.process, system.distance
    noise = process.spread(distance) ** 2
    near, far = (distance - system.new_wear(np.array(chance)) for chance in (0.9, 0.1))
    spread = 1.3 * system.distance_sd * system.thresholds_differ
    near, far = np.maximum(near - spread, near / 10), far + spread
    short, long = process.wait_for(near, fast), process.wait_for(far * (1 + noise), slow)
    short, long = np.minimum(short, system.settling_time), np.minimum(long, system.settling_time)
    for effect in system.clock_effects:
        short, long = effect.lengthened(short, -1.3), effect.lengthened(long, 1.3)
    return float(np.quantile(short, 0.1)), float(np.quantile(long, 0.9))


def _stops(system: System) -> bool:
    """Whether the wear and its noise both level off, and nothing else ends a life."""
    return system.process.trend == "saturating" and system.process.on_clock and not system.modes


def system_warnings(system: System) -> tuple[str, ...]:
    """What every result must say: the fit's own warnings, a long extrapolation, and units that never fail."""
    warnings = _basis_warnings(system)
    if not (_stops(system) and system.basis.origin_known):
        return warnings
    slowest = np.min(system.unit_speed.quantiles(np.array([1e-9]))) if system.process.speeds_time else 1.0
    stopped = system.process.clock.age_at(np.inf).max() / slowest
    if not (share := float(life_law(system).tails(np.full((1, 1), stopped))[1].mean())) > 1e-9:
        return warnings
    return (
        *warnings,
        f"The wear levels off, and {100 * share:.3g}% of new units never fail, so the mean life is infinite. "
        "If only worn or failed units are replaced, one that lasts for ever is installed sooner or later, and the "
        "long-run cost of replacements tends to 0. Judge such a policy by its costs over a stated time.",
    )


def _basis_warnings(system: System) -> tuple[str, ...]:
    basis, age = system.basis, float(np.median(system.rough_life))
    distance = abs((system.threshold or 0.0) - system.typical_origin)
    if not basis.origin_known:
        return basis.warnings
    if distance > _FAR * basis.furthest:
        limits = system.locations and system.locations.limits
        whole, seen = np.array([distance, basis.furthest]) * (limits.typical_distance if limits else 1)
        beyond = f"The threshold lies {whole:.4g} from the origin, but no reading got further than {seen:.4g}"
    elif age > _FAR * basis.oldest and (median := life(system).quantiles["0.5"]) > _FAR * basis.oldest:
        middle = figure(median) if np.isfinite(median) else "which is endless"
        beyond = f"The median life, {middle}, is far beyond the age that the data cover, {figure(basis.oldest)}"
    else:
        return basis.warnings
    premise = "the wear goes on as it began" if system.process.has_signal else "older units follow the same law"
    return (*basis.warnings, f"{beyond}. This is a long extrapolation: it holds only if {premise}.")
