"""Random variables that take their log density and their draws from a plain object.

`pm.CustomDist` makes a class for each variable and registers its log density only in the process that made it, so a
model that is unpickled elsewhere has none. This one class is registered on import.
"""

from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import maybe_resize
from pymc.logprob.abstract import _logccdf, _logcdf, _logprob
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable


class Family(Protocol):
    """It holds no tensors: they come in as parameters, which broadcast. It may also have `logcdf` and `logccdf`."""

    def logp(self, value: Any, /, *parameters: Any) -> Any: ...

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], /, *parameters: Any) -> Any: ...


class FamilyVariable(RandomVariable):
    __props__ = (*RandomVariable.__props__, "family")

    def __init__(self, family: Any, name: str, signature: str, dtype: str = "floatX", inplace: bool = False) -> None:
        super().__init__(name, signature=signature, dtype=dtype, inplace=inplace)
        self.family, self._print_name = family, (name, rf"\operatorname{{{name}}}")

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Any:
        *parameters, size = arguments
        shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size
        with np.errstate(all="ignore"):
            return self.family.draw(rng, shape, *parameters)

    def log(self, method: str, value: Any, size: Any, parameters: tuple[Any, ...]) -> Any:
        if not hasattr(self.family, method):
            raise NotImplementedError(f"{self.name} has no {method}.")
        return maybe_resize(getattr(self.family, method)(double(value), *parameters), size)


_logprob.register(FamilyVariable, lambda op, values, _, size, *rest, **__: op.log("logp", *values, size, rest))
_logcdf.register(FamilyVariable, lambda op, value, _, size, *rest, **__: op.log("logcdf", value, size, rest))
_logccdf.register(FamilyVariable, lambda op, value, _, size, *rest, **__: op.log("logccdf", value, size, rest))


def double(value: Any) -> TensorVariable:
    """The laws need double precision, whatever `floatX` is."""
    return value.astype("float64") if isinstance(value, TensorVariable) else pt.as_tensor(np.asarray(value, float))


def observe(name: str, label: str, family: Family, parameters: list[Any], observed: Any, dims: Any) -> TensorVariable:
    """Add an observed variable to the model in context. `label` names its distribution."""
    op = FamilyVariable(family, label, ",".join(["()"] * len(parameters)) + "->()")
    variable = op(
        *map(double, parameters), size=len(observed), rng=pt.random.shared_rng(seed=None), return_next_rng=True
    )[1]
    return pm.modelcontext(None).register_rv(variable, name, observed=np.asarray(observed, float), dims=dims)
