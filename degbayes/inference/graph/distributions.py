"""Times to first passage as PyMC distributions, for use in your own models."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph import Constant, graph_inputs
from scipy.special import ndtri_exp

from degbayes.estimate import Array
from degbayes.inference.graph.variables import FamilyVariable, double
from degbayes.numerics.roots import solve_rising
from degbayes.system.processes import hitting

_REACH = 60.0


def draw_passage(logs_at: Callable[[Array], hitting.Logs], guess: Array, rng: np.random.Generator) -> Array:
    """Random times, by inverting the cdf near `guess`. A passage that never comes takes an infinite time."""

    def score(log_time: Array) -> Array:
        _, log_cdf, log_survival = logs_at(np.exp(log_time))
        return np.where(log_cdf < log_survival, ndtri_exp(log_cdf), -ndtri_exp(log_survival))

    log_time = solve_rising(score, rng.normal(size=guess.shape), np.log(guess), 1e-9, _REACH)
    return np.where(log_time < np.log(guess) + _REACH, np.exp(log_time), np.inf)


@dataclass(frozen=True)
class _StationaryPassage:
    law: hitting.Law

    def _log(self, kind: int, value: Any, drift: Any, sigma: Any, distance: Any) -> Any:
        time = pt.where((value > 0) & (value < np.inf), value, 1.0)
        log = hitting.observed(self.law(distance, drift * time, sigma**2 * time, pt), -pt.log(time), kind, pt)
        log = pt.where(value < np.inf, log, 0.0 if kind == hitting.PASSED else -np.inf)
        log = pt.where(value > 0, log, 0.0 if kind == hitting.SHORT else -np.inf)
        return check_parameters(log, drift > 0, sigma > 0, distance > 0, msg="drift, sigma, distance > 0")

    logp, logcdf, logccdf = map(partialmethod, [_log] * 3, (hitting.DENSITY, hitting.PASSED, hitting.SHORT))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], drift: Any, sigma: Any, distance: Any) -> Array:
        guess = np.broadcast_to(distance / drift, shape)
        return draw_passage(lambda time: self.law(distance, drift * time, sigma**2 * time, np), guess, rng)


class _PassageVariable(FamilyVariable):
    """Its own class, since PyMC picks a variable's transform and starting point by class."""


class _Passage(PositiveContinuous):
    rv_type = _PassageVariable

    @classmethod
    def dist(cls, drift: Any, sigma: Any, distance: Any, **keywords: Any) -> Any:
        values = [double(value) for value in (drift, sigma, distance)]
        if cls is BirnbaumSaunders:
            warnings.warn(_error_sentence(*values), stacklevel=2)
        return super().dist(values, **{"dtype": pytensor.config.floatX} | keywords)

    def support_point(rv: Any, size: Any, drift: Any, sigma: Any, distance: Any) -> Any:
        point = pt.broadcast_arrays(distance / drift, sigma)[0]
        return point if rv_size_is_none(size) else pt.full(size, point)


def _error_sentence(drift: Any, sigma: Any, distance: Any) -> str:
    if not all(isinstance(leaf, Constant) for leaf in graph_inputs([drift, sigma, distance])):
        return (
            "Birnbaum–Saunders misses the cdf of the life under gamma wear by about 0.13·sigma/√(drift·distance). "
            "GammaPassage is exact."
        )
    drift, sigma, distance = (value.eval(mode="FAST_COMPILE") for value in (drift, sigma, distance))
    error = np.max(hitting.birnbaum_saunders_error(hitting.gamma, sigma**2 / (drift * distance)))
    return f"Birnbaum–Saunders misses the gamma life's cdf by up to {error:.2g} here. GammaPassage is exact."


class WienerPassage(_Passage):
    """The life under Wiener wear: an inverse Gaussian law.

    Parameters
    ----------
    drift : tensor_like of float
        The mean wear for each unit of time, above 0.
    sigma : tensor_like of float
        The wear's standard deviation after one unit of time, above 0.
    distance : tensor_like of float
        The wear from the start to the threshold, above 0.

    Examples
    --------
    >>> import degbayes as db, pymc as pm
    >>> with pm.Model() as model:
    ...     drift = pm.LogNormal("drift")
    ...     life = db.WienerPassage("life", drift, sigma=0.8, distance=10, observed=[7.5, 9.1])
    >>> model.observed_RVs
    [life]
    """

    rv_op = _PassageVariable(_StationaryPassage(hitting.wiener), "WienerPassage", "(),(),()->()")


class GammaPassage(_Passage):
    """The exact life under gamma wear.

    Parameters
    ----------
    drift : tensor_like of float
        The mean wear for each unit of time, above 0.
    sigma : tensor_like of float
        The wear's standard deviation after one unit of time, above 0.
    distance : tensor_like of float
        The wear from the start to the threshold, above 0.

    Examples
    --------
    >>> import degbayes as db, pymc as pm
    >>> with pm.Model() as model:
    ...     drift = pm.LogNormal("drift")
    ...     life = db.GammaPassage("life", drift, sigma=0.8, distance=10, observed=[7.5, 9.1])
    >>> model.observed_RVs
    [life]
    """

    rv_op = _PassageVariable(_StationaryPassage(hitting.gamma), "GammaPassage", "(),(),()->()")


class InverseGaussianPassage(_Passage):
    """The life under the inverse Gaussian process.

    Parameters
    ----------
    drift : tensor_like of float
        The mean wear for each unit of time, above 0.
    sigma : tensor_like of float
        The wear's standard deviation after one unit of time, above 0.
    distance : tensor_like of float
        The wear from the start to the threshold, above 0.

    Examples
    --------
    >>> import degbayes as db, pymc as pm
    >>> with pm.Model() as model:
    ...     drift = pm.LogNormal("drift")
    ...     life = db.InverseGaussianPassage("life", drift, sigma=0.8, distance=10, observed=[7.5, 9.1])
    >>> model.observed_RVs
    [life]
    """

    rv_op = _PassageVariable(_StationaryPassage(hitting.inverse_gaussian), "InverseGaussianPassage", "(),(),()->()")


class BirnbaumSaunders(_Passage):
    """An approximation of the life under gamma wear. It warns of its error.

    Parameters
    ----------
    drift : tensor_like of float
        The mean wear for each unit of time, above 0.
    sigma : tensor_like of float
        The wear's standard deviation after one unit of time, above 0.
    distance : tensor_like of float
        The wear from the start to the threshold, above 0.

    Examples
    --------
    >>> import degbayes as db, pymc as pm
    >>> with pm.Model() as model:
    ...     drift = pm.LogNormal("drift")
    ...     life = db.BirnbaumSaunders("life", drift, sigma=0.8, distance=10, observed=[7.5, 9.1])
    >>> model.observed_RVs
    [life]
    """

    rv_op = _PassageVariable(_StationaryPassage(hitting.birnbaum_saunders), "BirnbaumSaunders", "(),(),()->()")
