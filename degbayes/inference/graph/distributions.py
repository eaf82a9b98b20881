"""Times to first passage as PyMC distributions, for use in your own models."""

import warnings
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph import Constant, graph_inputs
from pytensor.tensor.random.op import RandomVariable
from scipy.special import ndtri_exp

from degbayes.numerics.roots import solve_rising
from degbayes.system.processes import hitting


class _PassageVariable(RandomVariable):
    signature = "(),(),()->()"
    dtype = "floatX"
    law: ClassVar[Any]

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, drift: Any, sigma: Any, distance: Any, size: Any) -> Any:
        """Inverts the cdf."""
        shape = np.broadcast_shapes(*map(np.shape, (drift, sigma, distance))) if size is None else size

        def score(log_time: Any) -> Any:
            _, passed, short = cls.law(distance, drift * np.exp(log_time), sigma**2 * np.exp(log_time), np)
            return np.where(passed < short, ndtri_exp(passed), -ndtri_exp(short))

        start = np.log(distance / drift) + np.zeros(shape)
        return np.exp(solve_rising(score, rng.normal(size=shape), start, 1e-9, reach=60))


def _error_sentence(drift: Any, sigma: Any, distance: Any) -> str:
    if not all(isinstance(leaf, Constant) for leaf in graph_inputs([drift, sigma, distance])):
        return (
            "Birnbaum–Saunders misses the cdf of the life under gamma wear by about 0.13·sigma/√(drift·distance). "
            "GammaPassage is exact."
        )
    drift, sigma, distance = (value.eval(mode="FAST_COMPILE") for value in (drift, sigma, distance))
    error = np.max(hitting.birnbaum_saunders_error(hitting.gamma, sigma**2 / (drift * distance)))
    return f"Birnbaum–Saunders misses the gamma life's cdf by up to {error:.2g} here. GammaPassage is exact."


def _distribution(name: str, law: hitting.Law, about: str) -> Any:
    """PyMC registers a distribution's methods when its class is made, so each law needs a class of its own."""
    variable = type(
        f"{name}RV", (_PassageVariable,), {"name": name, "law": staticmethod(law), "_print_name": (name, name)}
    )

    def term(kind: int, at_zero: float) -> Any:
        def log(value: Any, drift: Any, sigma: Any, distance: Any) -> Any:
            time = pt.where((value > 0) & (value < np.inf), value, 1.0)
            found = law(distance, drift * time, sigma**2 * time, pt)[kind] - pt.log(time) * float(
                kind == hitting.DENSITY
            )
            found = pt.where(value < np.inf, found, 0.0 if kind == hitting.PASSED else -np.inf)
            positive = (drift > 0, sigma > 0, distance > 0)
            return check_parameters(pt.where(value > 0, found, at_zero), *positive, msg="drift, sigma, distance > 0")

        return log

    def dist(cls: Any, drift: Any, sigma: Any, distance: Any, **keywords: Any) -> Any:
        values = [pt.as_tensor_variable(value).astype("float64") for value in (drift, sigma, distance)]
        if law is hitting.birnbaum_saunders:
            warnings.warn(_error_sentence(*values), stacklevel=2)
        return super(cls, cls).dist(values, **keywords)

    def support_point(rv: Any, size: Any, drift: Any, sigma: Any, distance: Any) -> Any:
        point = pt.broadcast_arrays(distance / drift, sigma)[0]
        return point if rv_size_is_none(size) else pt.full(size, point)

    members = {
        "__doc__": f"{about}\n\nThe wear has mean `drift`·t and variance `sigma`²·t, and must cover `distance`.",
        "__module__": __name__,
        "rv_op": variable(),
        "dist": classmethod(dist),
        "support_point": support_point,
        "logp": term(hitting.DENSITY, -np.inf),
        "logcdf": term(hitting.PASSED, -np.inf),
        "logccdf": term(hitting.SHORT, 0.0),
    }
    return type(PositiveContinuous)(name, (PositiveContinuous,), members)


WienerPassage = _distribution("WienerPassage", hitting.wiener, "The life under Wiener wear: an inverse Gaussian law.")
GammaPassage = _distribution("GammaPassage", hitting.gamma, "The exact life under gamma wear.")
InverseGaussianPassage = _distribution(
    "InverseGaussianPassage", hitting.inverse_gaussian, "The life under the inverse Gaussian process."
)
BirnbaumSaunders = _distribution(
    "BirnbaumSaunders",
    hitting.birnbaum_saunders,
    "An approximation of the life under gamma wear. It warns of its error.",
)
