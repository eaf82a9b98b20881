"""Polynomials over the draws' parameters: to interpolate a costly result, or take the noise out of a simulated one."""

from functools import cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import qr

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.work import small_matrices

_HIGHEST = 16


class Surface:
    """The draws of a tree of parameters, as points in uncorrelated coordinates."""

    @small_matrices()
    def __init__(self, tree: object) -> None:
        self.size = draws.count(tree)
        varying = [leaf for leaf in draws.leaves(tree) if np.ptp(leaf) > 0]
        columns = np.reshape([np.log(leaf) if leaf.min() > 0 else leaf for leaf in varying], (-1, self.size))
        columns = (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)
        _, spreads, axes = np.linalg.svd(columns, full_matrices=False)
        self.points = axes[spreads > 1e-6 * np.sqrt(self.size)] * np.sqrt(self.size)
        self._designs: dict[int, tuple[Array, Array]] = {}

    def terms(self, degree: int) -> int:
        return comb(degree + len(self.points), degree)

    def degree_within(self, terms: int) -> int:
        return max((degree for degree in range(_HIGHEST + 1) if self.terms(degree) <= terms), default=0)

    @small_matrices()
    def _basis(self, degree: int) -> Array:
        """Orthonormal columns, the lowest degrees first."""
        columns = [np.ones(self.size)]
        values = [np.polynomial.hermite_e.hermevander(axis, degree) for axis in self.points]
        for order in range(1, degree + 1):
            for axes in combinations_with_replacement(range(len(self.points)), order):
                columns.append(np.prod([values[axis][:, axes.count(axis)] for axis in set(axes)], axis=0))
        return qr(np.transpose(columns), mode="economic")[0]

    @small_matrices()
    def design(self, degree: int) -> tuple[Array, Array]:
        """The draws at which to compute, and the matrix (those, all) that interpolates between them.

        Pivoting picks approximate Fekete points, at which interpolation is close to the best polynomial fit.
        """
        if degree not in self._designs:
            basis = self._basis(degree)
            weighted = basis / np.linalg.norm(basis, axis=1, keepdims=True) ** 0.7
            chosen = qr(weighted.T, mode="r", pivoting=True)[1][: basis.shape[1]]
            self._designs[degree] = chosen, np.linalg.solve(basis[chosen].T, basis.T)
        return self._designs[degree]

    @cached_property
    def outermost(self) -> Array:
        """All draws, the furthest from the centre first."""
        return np.argsort(-np.square(self.points).sum(axis=0), kind="stable")

    @cached_property
    def _smoother(self) -> tuple[Array, Array]:
        degree = min(self.degree_within(min(self.size // 8, 130)), 8)
        return self._basis(degree), np.array([self.terms(order) for order in range(degree + 1)])

    def denoised(self, values: Array, noise: Array) -> Array:
        """Values (..., draw) with known noise variances, moved so that their spread is the true one.

        A polynomial takes the trend, at the degree that Mallows' rule picks. What is left over is shrunk to the
        variance that the noise does not explain. The mean does not change.
        """
        basis, sizes = self._smoother
        coefficients, noise = np.tensordot(values, basis, 1), noise.mean(axis=-1, keepdims=True)
        explained = np.cumsum(np.where(np.arange(basis.shape[1]) > 0, coefficients**2, 0) - 3 * noise, axis=-1)
        size = sizes[explained[..., sizes - 1].argmax(axis=-1)][..., None]
        trend = np.tensordot(np.where(np.arange(basis.shape[1]) < size, coefficients, 0), basis.T, 1)
        left = np.square(values - trend).sum(axis=-1, keepdims=True) / np.maximum(self.size - size, 1)
        return trend + (values - trend) * np.sqrt(1 - noise / np.maximum(np.maximum(left, noise), 1e-300))
