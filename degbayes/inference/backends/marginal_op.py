"""The marginal likelihood of readings as a PyTensor operation, with its exact gradient."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from degbayes.errors import DegbayesError
from degbayes.numerics import cache
from degbayes.numerics.compiled import call, pointer
from degbayes.prognosis.filters.adjoints import SCALARS
from degbayes.prognosis.filters.gradient import ADDRESS, GROUPS, applies, evaluate, pack
from degbayes.prognosis.likelihood.history import History
from degbayes.system.system import System

_WRONG_LENGTH = "The gains' moments need one entry for each group of equal steps."


def log_likelihood(
    template: System,
    history: History,
    *,
    mean: Any,
    variance_per_speed: Any,
    fixed_variance: Any,
    origin: Any,
    origin_sd: Any,
    measurement_sd: Any,
    unit_cv: Any,
    relative_factor_sd: Any,
    reset: Any,
    efficiency: Any,
) -> Any:
    """The log likelihood of all the readings, with the units' speeds and true levels integrated out.

    `template` only tells the form. The first three tensors have an entry for each of `history.distinct_drivers`: at
    speed s, a gain has mean s·mean and variance s·variance_per_speed + fixed_variance. The rest are scalars, with
    `origin` and `reset` signed so that wear raises them. The data enter as one shared variable, whose value holds
    kernels' addresses and so must not be sent to another process.
    """
    if not applies(template, history):
        raise DegbayesError("This model's marginal likelihood has no exact gradient. Sample the graph from build.")
    data = pytensor.shared(pack(template, history), name="history", shape=(None,))
    scalars = (measurement_sd, unit_cv, relative_factor_sd, origin_sd, origin, reset, efficiency)
    return MarginalLikelihood()(data, mean, variance_per_speed, fixed_variance, *scalars)[0]


class MarginalLikelihood(Op):
    """(data, three vectors, the scalars) → the log likelihood, and then its derivative by each parameter."""

    __props__ = ()

    def make_node(self, data: Any, *parameters: Any) -> Any:
        tensors = [pt.as_tensor(x if hasattr(x, "owner") else np.float64(x)).astype("float64") for x in parameters]
        if [tensor.ndim for tensor in tensors] != [1] * 3 + [0] * SCALARS:
            raise TypeError("The gains' moments must be vectors, and the other parameters scalars.")
        return Apply(self, [data, *tensors], [pt.dscalar(), *(tensor.type() for tensor in tensors)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        data, moments, scalars = inputs[0], inputs[1:4], inputs[4:]
        if any(len(vector) != data[GROUPS] for vector in moments):
            raise ValueError(_WRONG_LENGTH)
        total, gradient = evaluate(data, np.append(scalars, np.column_stack(moments)))
        results = (total, *gradient[SCALARS:].reshape(-1, 3).T, *gradient[:SCALARS])
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.array(result)

    def infer_shape(self, *arguments: Any) -> Any:
        return [(), *arguments[-1][1:]]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[at > 0] * len(node.outputs) for at in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("The marginal likelihood has no second derivative.")
        return [DisconnectedType()(), *(cotangents[0] * derivative for derivative in outputs[1:])]


@register_funcify_and_cache_key(MarginalLikelihood)
def _numba_form(op: Any, **_: Any) -> tuple[Any, str]:
    """It only calls the kernel, which is compiled apart, so PyTensor has little to compile."""

    @numba_njit
    def marginal_likelihood(data: Any, mean: Any, per_speed: Any, fixed: Any, *scalars: Any) -> Any:
        groups = int(data[GROUPS])
        if len(mean) != groups or len(per_speed) != groups or len(fixed) != groups:
            raise ValueError(_WRONG_LENGTH)
        size = SCALARS + 3 * groups
        both = np.zeros(2 * size)  # The parameters, and then the gradient.
        both[0], both[1], both[2] = scalars[0].item(), scalars[1].item(), scalars[2].item()
        both[3], both[4], both[5] = scalars[3].item(), scalars[4].item(), scalars[5].item()
        both[6] = scalars[6].item()
        for group in range(groups):
            at = SCALARS + 3 * group
            both[at], both[at + 1], both[at + 2] = mean[group], per_speed[group], fixed[group]
        total = call(np.int64(data[ADDRESS]), (pointer(data, 0), pointer(both, 0), pointer(both, size)))
        d, new = both[size:], np.asarray
        d_scalars = (new(d[0]), new(d[1]), new(d[2]), new(d[3]), new(d[4]), new(d[5]), new(d[6]))
        return (new(total), d[SCALARS::3], d[SCALARS + 1 :: 3], d[SCALARS + 2 :: 3]) + d_scalars  # noqa: RUF005

    version = f"{cache.folder().name} {ADDRESS} {GROUPS}".encode() + Path(__file__).read_bytes()
    return marginal_likelihood, hashlib.sha256(version).hexdigest()
