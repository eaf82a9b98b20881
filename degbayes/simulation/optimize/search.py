"""The search for a policy's best settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize, minimize_scalar
from scipy.special import ndtr

from degbayes.display import duration, figure
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.response import settle_in_noise
from degbayes.prognosis.lifetime.new_unit import life_law, life_span
from degbayes.simulation.costs import Case
from degbayes.simulation.optimize.objective import Objective, Score, Scorer
from degbayes.simulation.policies import OptimalPolicy, OverhaulPolicy, Policy, Range, level_at, wear_at
from degbayes.simulation.policies.overhaul import intervals_searched, never_pays
from degbayes.simulation.solvers import solver_for
from degbayes.system.mixture import Mixture
from degbayes.system.system import System
from degbayes.work import on_cores

_MOST_REPAIRS, _SHORTLIST, _RADIUS = 200, 6, 0.06
CLEARLY_BEHIND = 0.05  # As a share of the loss. Tuning after a first pass seldom gains half of that.
_IN_THE_RACE = 0.02  # As a share of the loss. The last, careful round of tuning seldom gains half of that.


@dataclass(frozen=True)
class Axis:
    """One free setting, as a coordinate from 0 to 1."""

    name: str
    low: float
    high: float
    geometric: bool

    def at(self, share: float) -> float:
        if not 0 < share < 1:
            return self.low if share <= 0 else self.high
        low, high = self.low, self.high
        return low * (high / low) ** share if self.geometric else low + share * (high - low)

    def within(self, value: float) -> Array:
        return np.clip(value, min(self.low, self.high), max(self.low, self.high))

    def share(self, value: Array) -> Array:
        if self.geometric:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def _ages_failed(system: System, chances: Array) -> Array:
    """Roughly the life's quantiles: each of a sample of draws puts its chances on its knots."""
    knots, masses, unit = [], [], 0.0
    for member in Mixture.of(system).members:
        curves = life_law(member.system).curves
        some = draws.take(curves, draws.spaced(len(curves.used), member.share(256)))
        unit = unit or member.weight / len(some.used)
        knots.append(some.log_time.ravel())
        masses.append(np.diff(ndtr(some.score), prepend=0).ravel() * (member.weight / len(some.used) / unit))
    log_time, mass = np.concatenate(knots), np.concatenate(masses)
    order = np.argsort(log_time)
    return np.exp(np.interp(chances, mass[order].cumsum() / mass.sum(), log_time[order]))


def axes_of(system: System, policy: Policy) -> list[Axis]:
    axes = []
    for name in (name for name in policy.free if name not in policy.listed):
        scale, stated, distance = policy.searched[name].scale, getattr(policy, name), wear_at(system, system.threshold)
        if isinstance(stated, Range):
            ends = (stated.low, stated.high)
        elif scale == "count":
            ends = (0, _MOST_REPAIRS)
        elif scale == "chance":
            ends = (1e-5, 0.25)
        elif scale == "level":
            ends = (level_at(system, 0.01 * distance), system.last_level)
        elif scale == "wear":
            ends = (0.05 * distance, 3 * distance)
        elif isinstance(policy, OverhaulPolicy):
            ends = intervals_searched(system)
        elif policy.only_replaces:
            early, middle, late = _ages_failed(system, np.array([1e-7, 0.5, 1 - 1e-6]))
            ends = (
                np.clip(early / 2, 1e-6 * middle, 0.01 * middle),
                min(late * 1.05, (20 if policy.by_calendar else 1e4) * middle),
            )
        else:
            spans = [life_span(member.system) for member in Mixture.of(system).members]
            ends = (min(short for short, _ in spans) / 100, 2 * max(long for _, long in spans))
        axes.append(Axis(name, float(ends[0]), float(ends[1]), scale in ("time", "wear", "chance")))
    return axes


class Search:
    """Finds the settings with the least loss, among those whose unavailability is at most `most_down`."""

    def __init__(self, case: Case, policy: Policy, objective: Objective, seed: int, axes: list[Axis] | None = None):
        self.case, self.policy = case, policy
        self.axes = axes_of(case.system, policy) if axes is None else axes
        self._prepared = cache(self._priced_table)
        self.objective, self.seed = objective, seed
        self.scorer = Scorer(case, objective, seed, self._example())
        self._score: Callable[[Policy, bool], Score] = cache(self.scorer.score)
        self._glance: Callable[[Policy], Score] = cache(self.scorer.glance)

    def __reduce__(self) -> tuple[Any, ...]:
        """What it remembers cannot be pickled, and need not be."""
        return type(self), (self.case, self.policy, self.objective, self.seed, self.axes)

    def _example(self) -> Policy:
        return self._at([0.5] * len(self.axes), whole=True) if self.axes else self._prepared(0.0)

    def _at(self, shares: Array | list[float], whole: bool = False) -> Policy:
        settings = {axis.name: float(axis.at(share)) for axis, share in zip(self.axes, shares, strict=True)}
        counts = {n: np.ceil(v) for n, v in settings.items() if whole and self.policy.searched[n].scale == "count"}
        return self.policy.with_settings(**settings | counts).off_the_cliff(self.case, self.policy)

    def _priced_table(self, extra: float) -> Policy:
        downtime = (self.case.costs.downtime or 0.0) + extra
        return self.policy.prepare(replace(self.case, costs=replace(self.case.costs, downtime=downtime)))

    def best(self, most_down: float = 1.0, near: Policy | None = None, to_beat: float = np.inf) -> Policy:
        """`near` is a good guess, which spares the first look over the whole range.

        Settings that will not reach the loss `to_beat` need not be tuned to the end.
        """
        if not self.axes:
            return self._table(most_down) if isinstance(self.policy, OptimalPolicy) else self.policy
        if self.policy.searched[self.axes[0].name].scale == "count":
            chosen = self._count(most_down)
        elif len(self.axes) == 1:
            chosen = self._line(most_down, to_beat)
        else:
            chosen = self._space(most_down, near, to_beat)
        name, system = self.axes[0].name, self.case.system
        unbounded = len(self.axes) == 1 and self.policy.searched[name].domain.holds(np.inf)
        if unbounded and getattr(self.policy, name) is None and not system.hidden_failures:
            never = self.policy.with_settings(**{name: np.inf})
            if all(solver_for(self.case.under(member), never) for member in self.case.mixture.members):
                (excess, loss), finite = (self._score(policy, True).rank(most_down) for policy in (never, chosen))
                if (excess, loss - 1e-6) <= finite and getattr(chosen, name):
                    return never
        return chosen

    def _table(self, most_down: float) -> Policy:
        """Raise the price of downtime until the table keeps the unit up enough."""
        plain, for_uptime = self._prepared(0.0), self.scorer.objective.goal == "uptime"
        if not for_uptime and (most_down >= 1 or self._score(plain, True).excess(most_down) <= 0):
            return plain
        scale, low, high = float(self.scorer.long_run(plain, False)[0].mean()) or 1.0, -3.0, 14.0
        tried = [plain, self._prepared(scale * np.exp(high))]
        for _ in range(0 if for_uptime else 8):
            middle = (low + high) / 2
            tried.append(self._prepared(scale * np.exp(middle)))
            low, high = (middle, high) if self._score(tried[-1], True).excess(most_down) > 0 else (low, middle)
        return min(tried, key=lambda policy: self._score(policy, True).rank(most_down))

    def _count(self, most_down: float) -> Policy:
        (axis,) = self.axes
        count, ranks = int(np.ceil(axis.low)), {}

        def rank(count: int) -> tuple[float, float]:
            if count not in ranks:
                ranks[count] = self._score(self.policy.with_settings(**{axis.name: count}), False).rank(most_down)
            return ranks[count]

        best, stale = count, 0
        while count <= axis.high and stale < (4 if self.scorer.simulates else 12):
            best, stale = (count, 0) if rank(count) < rank(best) else (best, stale + 1)
            stride = 1 + count // (8 if self.scorer.simulates else 250)
            count = min(count + stride, int(axis.high)) if count < int(axis.high) else count + 1
        return self.policy.with_settings(**{axis.name: best})

    def _shortlist(self, policies: list[Policy], most_down: float) -> list[int]:
        """The places of those that look best at a glance. The first lays out what they all share."""
        scores = [self._glance(policies[0]), *on_cores(self._glance, policies[1:])]
        return sorted(range(len(scores)), key=lambda at: scores[at].rank(most_down))[:_SHORTLIST]

    def first_look(self, most_down: float) -> tuple[Array, int, float]:
        """Along a single axis: the places looked at, the best of them, and its loss."""
        (axis,) = self.axes
        shares = np.linspace(0, 1, 25)
        if self.policy.only_replaces:  # The cost turns where failures set in, which can be a narrow place.
            chances = np.concatenate([np.geomspace(1e-6, 0.03, 10), np.linspace(0.06, 0.98, 24)])
            ages = np.clip(_ages_failed(self.case.system, chances), axis.low, axis.high)
            shares = np.unique(np.append(shares, axis.share(ages)))
        policies = [self._at([float(share)]) for share in shares]
        if self.scorer.simulates and not self.policy.only_replaces and most_down >= 1:
            shortlist = self._shortlist(policies, most_down)
            scores = dict(zip(shortlist, on_cores(lambda at: self._score(policies[at], False), shortlist), strict=True))
        else:
            scores = dict(enumerate(self.scorer.scores(policies)))
        best = min(scores, key=lambda at: scores[at].rank(most_down))
        return shares, best, scores[best].loss

    def _line(self, most_down: float, to_beat: float) -> Policy:
        shares, best, loss = self.first_look(most_down)
        if self.scorer.simulates and most_down >= 1 and loss > to_beat + CLEARLY_BEHIND:
            return self._at([float(shares[best])])

        def rank(share: Any) -> tuple[float, float]:
            return self._score(self._at([float(share)]), True).rank(most_down)

        def around(at: int) -> list[int]:
            return [max(at - 1, 0), at, min(at + 1, len(shares) - 1)]

        # A first look at a sample of the draws can miss the rare ones that fail early.
        while not self.scorer.simulates and rank(
            shares[other := min(around(best), key=lambda k: rank(shares[k]))]
        ) < rank(shares[best]):
            best = other
        low, middle, high = shares[around(best)]
        if not self.scorer.simulates and most_down >= 1 and rank(middle) < min(rank(low), rank(high)):
            minimum = minimize_scalar(lambda share: rank(share)[1], (low, middle, high), tol=1e-4 * (high - low))
            return self._at([minimum.x])
        # Golden sections compare ranks only, so a bound on availability needs no penalty.
        for _ in range(26 if not self.scorer.simulates else 10 if most_down < 1 else 6):
            probe = middle + 0.382 * ((high - middle) if high - middle > middle - low else (low - middle))
            if rank(probe) < rank(middle):
                low, middle, high = (middle, probe, high) if probe > middle else (low, probe, middle)
            else:
                low, high = (low, probe) if probe > middle else (probe, high)
        return self._at([middle])

    def _space(self, most_down: float, near: Policy | None, to_beat: float = np.inf) -> Policy:
        point = self._first_pass(most_down, near)
        if near is not None:
            return self._at(point)
        if not self.scorer.simulates:
            return self._at(self._descend(point, most_down, True, (0.01, 2e-4)))

        def loss_and_excess(careful: bool, point: Array) -> tuple[float, float]:
            score = self._score(self._at(point), careful)
            return score.loss, score.excess(most_down) if most_down < 1 else -1.0

        if to_beat == np.inf:
            return self._at(settle_in_noise(partial(loss_and_excess, True), point, _RADIUS))
        point = settle_in_noise(partial(loss_and_excess, False), point, _RADIUS)
        is_close = loss_and_excess(True, point)[0] < to_beat + _IN_THE_RACE
        return self._at(settle_in_noise(partial(loss_and_excess, True), point, _RADIUS, rounds=int(is_close)))

    def rough(self, most_down: float) -> tuple[Policy, tuple[float, float]]:
        """Settings near the best, for a part of the work, and their rank."""
        policy = self._at(self._first_pass(most_down, None)) if len(self.axes) > 1 else self.best(most_down)
        return policy, self._score(policy, True).rank(most_down)

    def _first_pass(self, most_down: float, near: Policy | None) -> Array:
        """The scores are remembered, so to repeat it costs little."""
        size, simulates = len(self.axes), self.scorer.simulates
        if near is None:
            points = draws.lattice(16 + 12 * size, size)
            if simulates:
                points = points[self._shortlist(list(map(self._at, points)), most_down)]
            if self.scorer.objective.goal == "cost" and (guess := self.policy.guess(self.case)):
                points = np.vstack([points, [axis.share(axis.within(guess[axis.name])) for axis in self.axes]])
            ranks = on_cores(lambda point: self._score(self._at(point), False).rank(most_down), points)
            order = sorted(range(len(points)), key=ranks.__getitem__)
            apart = [k for k in order if np.linalg.norm(points[k] - points[order[0]]) > 0.3]
            starts = points[order[:1] if simulates else order[:1] + apart[:1]]
        else:
            starts = np.clip([[axis.share(getattr(near, axis.name)) for axis in self.axes]], 0, 1)
        ends = [self._descend(start, most_down, False, (0.12, 0.02 if simulates else 0.003)) for start in starts]
        return min(ends, key=lambda end: self._score(self._at(end), False).rank(most_down))

    def _descend(self, start: Array, most_down: float, careful: bool, radii: tuple[float, float]) -> Array:
        seen: list[Array] = [start]

        def score(point: Array) -> Score:
            seen.append(np.clip(point, 0, 1))
            return self._score(self._at(seen[-1]), careful)

        floor = NonlinearConstraint(lambda point: min(score(point).excess(most_down), 20), -np.inf, 0)
        ceiling = score(start).loss + 5
        minimize(
            lambda point: min(score(point).loss, ceiling),
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(start),
            constraints=[floor] if most_down < 1 else [],
            options={
                "initial_tr_radius": radii[0],
                "final_tr_radius": radii[1],
                "maxfev": (15 if self.scorer.simulates else 40) * len(start),
            },
        )
        return min(seen, key=lambda point: self._score(self._at(point), careful).rank(most_down))

    def edge_warnings(self, chosen: Policy) -> list[str]:
        warnings = []
        for axis in self.axes:
            value, stated = getattr(chosen, axis.name), getattr(self.policy, axis.name)
            counted = self.policy.searched[axis.name].scale == "count"
            if value == np.inf or (counted and (value == 0 or axis.low + 1 <= value <= axis.high - 1)):
                continue
            if not counted and axis.within(value) != value:  # It was moved off a cliff.
                continue
            if never_pays(self.case.system, self.policy, chosen):
                age = duration(float(f"{value:.2g}"), self.case.system.basis.labels.time)
                warnings.append(f"No overhaul pays at any age up to {age}. The cost is the average until that age.")
            elif counted or not 0.003 < axis.share(value) < 0.997:
                wider = "Widen its range" if stated else f"Give {axis.name} = {{ low = …, high = … }}"
                at_threshold = self.policy.searched[axis.name].scale == "level" and np.isclose(
                    value, self.case.system.last_level, rtol=0, atol=0.004 * abs(axis.high - axis.low)
                )
                advice = (
                    "It is the threshold, so acting before a failure does not pay"
                    if at_threshold
                    else f"{wider} to look further"
                )
                warnings.append(
                    f"The best {axis.name} of the {chosen.kind} policy, {figure(value)}, lies on the edge of the range "
                    f"searched, {figure(axis.low)} to {figure(axis.high)}. {advice}."
                )
        return warnings
