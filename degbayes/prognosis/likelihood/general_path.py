"""Lives as the general path model sees them, and their likelihood with each unit's effects integrated out."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from degbayes.data.readings import FAILURE, Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import general_path
from degbayes.prognosis.filters.general_path import FAILED, FAILED_BY, LIFE, NODES, NOTHING, RUNNING
from degbayes.system.pairs import CURVES, refusal
from degbayes.system.system import System
from degbayes.work import in_threads


def compressed(ages: Array, levels: Array) -> tuple[Array, float]:
    """A few weighted readings, as rows of (age, level, weight), and a constant, that stand for them all.

    The ages are the nodes of Gauss's rule for sums over the true ages. So the sum of squares around any curve that is
    close to a polynomial of degree 11 is that of the few, plus the constant.
    """
    distinct, visit, counts = np.unique(ages, return_inverse=True, return_counts=True)
    if len(distinct) <= NODES:
        means = np.bincount(visit, levels) / counts
        return np.column_stack([distinct, means, counts]).astype(float), float(np.sum((levels - means[visit]) ** 2))
    basis = np.linalg.qr(chebvander(2 * (ages - distinct[0]) / np.ptp(distinct) - 1, NODES - 1))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (ages[:, None] * basis))
    root_weights, projection = basis.sum(axis=0) @ vectors, basis.T @ levels
    points = np.column_stack([nodes, projection @ vectors / root_weights, root_weights**2])
    return points, float(np.sum((levels - basis @ projection) ** 2))


@dataclass(frozen=True, eq=False)
class PathLives:
    lives: Array
    """`LIFE` records."""
    points: Array
    """All their `compressed` readings, signed so that wear raises them."""
    last_row: Array
    covariates: Array
    """(life, stress)."""

    @classmethod
    def of(cls, system: System, data: Readings, rows: Array, ends: Array, hidden_failures: bool = False) -> Self:
        """Of the readings in `rows`. The lives whose last rows are among `ends` are known to have failed or to work."""
        life = np.union1d(data.life[rows], data.life[ends])
        last_row, edges = np.searchsorted(data.life, life, "right") - 1, np.searchsorted(data.life[rows], life)
        pieces = [compressed(data.age[of], system.direction * data.value[of]) for of in np.split(rows, edges[1:])]
        lives, sizes = np.zeros(len(life), LIFE), np.array([len(points) for points, _ in pieces])
        if not len(life):
            return cls(lives, np.zeros((0, 3)), last_row, np.zeros((0, len(system.stress))))
        lives["first"], lives["end"], lives["readings"] = (
            sizes.cumsum() - sizes,
            sizes.cumsum(),
            np.diff([*edges, len(rows)]),
        )
        lives["residual"], lives["age"] = [residual for _, residual in pieces], data.age[last_row]
        ending = np.where(data.event[last_row] == FAILURE, FAILED_BY if hidden_failures else FAILED, RUNNING)
        lives["kind"] = np.where(np.isin(last_row, ends) & (lives["age"] > 0), ending, NOTHING)
        return cls(lives, np.vstack([points for points, _ in pieces]), last_row, _covariates(system, data, life))

    @classmethod
    def fitted(cls, system: System, steps: Steps, unread: Array, hidden_failures: bool) -> Self:
        """With the `unread` lives, by their last rows. Where the threshold is certain, readings show a unit to work."""
        data = steps.data
        ends = np.searchsorted(data.life, np.unique(steps.life), "right") - 1
        if hidden_failures or not np.any(system.threshold_sd):
            ends = ends[data.event[ends] == FAILURE]
        return cls.of(system, data, steps.row, np.append(ends, unread), hidden_failures)

    def log_factors(self, system: System) -> Array:
        """(life, draw): what stress makes of each life's speed."""
        effects = draws.rows(system.draws, *(stress.effect for stress in system.stress.values()))
        return np.ascontiguousarray(self.covariates @ effects.T)

    def log_likelihood(self, system: System) -> Array:
        """(life, draw)."""
        terms, log_factors, laws = np.empty((len(self.lives), system.draws)), self.log_factors(system), laws_of(system)

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            general_path.log_likelihoods(self.lives[part], self.points, log_factors[part], laws, terms[part])

        in_threads(work, len(self.lives), 1 + 500 // system.draws)
        return terms

    def misfit(self, system: System) -> Array:
        """For a system with one draw, each life's penalised sum of squares. It is about chi-squared on its readings."""
        means, choleskys, gauge_sds, exponents = laws_of(system)
        law, log_factors = (means[0], choleskys[0], gauge_sds[0] ** -2, exponents[0]), self.log_factors(system)[:, 0]
        return general_path.misfits(self.lives, self.points, log_factors, law)


def _covariates(system: System, data: Readings, life: Array) -> Array:
    """Where no stress is recorded, it is the one in service."""
    table = np.zeros((len(life), len(system.stress)))
    for at, (name, stress) in enumerate(system.stress.items()):
        if name not in data.columns:
            continue
        rows = np.flatnonzero(np.isin(data.life, life) & np.isfinite(data.columns[name]) & (data.age > 0))
        covariate, of_life = stress.covariate(data.columns[name][rows]), np.searchsorted(life, data.life[rows])
        table[of_life, at] = covariate
        for row in rows[table[of_life, at] != covariate][:1]:
            raise refusal(CURVES, f'a stress that changes within a life ({data.place(row)}, "{name}")')
    return table


def laws_of(system: System) -> tuple[Array, Array, Array, Array]:
    """For each draw: the means of a life's effects, their Cholesky factor, the gauge's sd and the trend's exponent."""
    assert system.correlated
    size, effects, sign = system.draws, system.correlated, system.direction
    log_speed, pace_sd = system.unit_speed.log_moments()
    exponent: Any = system.process.exponent if system.process.trend == "power" else 1.0
    log_life = (
        np.log(abs(effects.threshold - system.origin) / (system.process.drift * system.process.step(0.0, 1.0)))
        - log_speed
    )
    means = draws.rows(size, log_life, effects.curvature, sign * system.origin, sign * effects.threshold)
    cholesky = np.stack([draws.rows(size, *row) for row in effects.cholesky(np.maximum(pace_sd, 1e-6), sign)], axis=1)
    gauge_sd = np.maximum(np.sqrt(system.gauge.variance), 1e-5 * abs(means[:, 3] - means[:, 2]))
    return means, cholesky, gauge_sd, draws.rows(size, exponent).ravel()
