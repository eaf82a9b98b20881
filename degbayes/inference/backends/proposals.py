"""Proposals for importance sampling: mixtures of Student distributions, and the pool of points drawn from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from degbayes.estimate import Array
from degbayes.inference.mode import Mode
from degbayes.numerics.draws import resampled

HEAVY, LIGHT = 7.0, 20.0
"""Degrees of freedom: for tails that are safe around any mode, and for a density known to be nearly normal."""


@dataclass(frozen=True, eq=False)
class Student:
    centre: Array
    scale: Array
    """A square root of the scale matrix."""
    freedom: float = HEAVY

    def sample(self, count: int, generator: np.random.Generator) -> Array:
        scores = generator.normal(size=(len(self.centre), count))
        scales = np.sqrt(generator.chisquare(self.freedom, count) / self.freedom)
        return self.centre[:, None] + self.scale @ scores / scales

    def log_density(self, points: Array) -> Array:
        size, freedom = len(self.centre), self.freedom
        radius = np.square(np.linalg.inv(self.scale) @ (points - self.centre[:, None])).sum(axis=0)
        constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        return constant - np.linalg.slogdet(self.scale)[1] - (freedom + size) / 2 * np.log1p(radius / freedom)


type Mixture = Sequence[tuple[float, Student]]
"""Each law with its weight, in any unit."""


def around_modes(modes: Sequence[Mode], freedom: float = HEAVY) -> Mixture:
    shares = softmax([mode.log_mass for mode in modes]) + 0.1
    return [
        (share, Student(mode.point, 1.1 * mode.covariance_root, freedom))
        for share, mode in zip(shares, modes, strict=True)
    ]


def log_mixture(mixture: Mixture, points: Array) -> Array:
    total = sum(weight for weight, _ in mixture)
    return logsumexp([np.log(weight / total) + law.log_density(points) for weight, law in mixture], axis=0)


def effective(log_weights: Array) -> Array:
    """The effective number of draws, along the last axis."""
    return 1 / np.square(softmax(log_weights, axis=-1)).sum(axis=-1)


class Pool:
    """Every point tried, with the rows that `evaluate` gave for it. Together they make a sample of one mixture."""

    def __init__(self, evaluate: Callable[[Array], Array], generator: np.random.Generator) -> None:
        self._evaluate, self._generator = evaluate, generator
        self._mixture: list[tuple[float, Student]] = []
        self._batches: list[tuple[Array, Array]] = []

    def add(self, mixture: Mixture, count: int) -> tuple[Array, Array]:
        """Returns the new points, in random order, and their rows."""
        shares = np.array([weight for weight, _ in mixture]) / sum(weight for weight, _ in mixture)
        parts = list(zip(shares, self._generator.multinomial(count, shares), mixture, strict=True))
        points = np.hstack([law.sample(size, self._generator) for _, size, (_, law) in parts])
        points = points[:, self._generator.permutation(count)]
        self._mixture += [(share * count, law) for share, _, (_, law) in parts]
        self._batches.append((points, np.atleast_2d(self._evaluate(points))))
        self.points, self.rows = (np.hstack(part) for part in zip(*self._batches, strict=True))
        self.log_proposal = log_mixture(self._mixture, self.points)
        return self._batches[-1]


def fitted_mixture(points: Array, log_weights: Array, most: int) -> Mixture:
    """By weighted expectation–maximisation, with one wide law added to keep the tails safe."""
    size = len(points)
    while effective(log_weights) < min(8 * size, np.isfinite(log_weights).sum() / 4):
        log_weights = 0.8 * log_weights
    weights, worth = softmax(log_weights), float(effective(log_weights))
    spread = np.atleast_2d(np.cov(points, aweights=weights, ddof=0))
    whole = Student(points @ weights, np.linalg.cholesky(spread + 1e-9 * np.diag(np.diag(spread) + 1e-12)))
    seeds = resampled(weights, int(np.clip(worth // (15 * size), 1, most)))
    mixture = [(1.0, Student(points[:, at], whole.scale)) for at in seeds]
    # Points that hold under a thousandth of the weight between them move nothing, and they are often most of them.
    points, weights = points[:, (matters := weights > 1e-3 / len(weights))], weights[matters]
    for _ in range(30 if len(seeds) > 1 else 1):
        shares = weights * softmax([np.log(weight) + law.log_density(points) for weight, law in mixture], axis=0)
        mixture = []
        for share in shares[shares.sum(axis=1) * worth > 2]:
            centre, count = points @ share / share.sum(), share.sum() * worth
            scatter = (points - centre[:, None]) * share @ (points - centre[:, None]).T * worth
            scale = np.linalg.cholesky((scatter + 2 * whole.scale @ whole.scale.T) / (count + 2))
            mixture.append((share.sum(), Student(centre, 0.95 * scale)))
    return [*mixture, (0.08, Student(whole.centre, 1.6 * whole.scale))]
