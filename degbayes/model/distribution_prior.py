"""A PyMC distribution as a prior. This module is imported only by those who have made one."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import vectorize_graph

from degbayes.checks import settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.system.prior import SUPPORTS, Prior

_DRAWS = 20_000


class DistributionPrior(Prior):
    """One that reaches outside the parameter's range is truncated to it. `low` and `high` come from its draws."""

    _given: Any
    _draws: Array
    _support: tuple[float, float]

    def __init__(self, given: Any, family: str) -> None:
        least, most = SUPPORTS[family]
        try:
            if given.ndim or not given.dtype.startswith("float"):
                raise TypeError("it is not one continuous number")
            if given.name:
                raise TypeError(f"it is the variable {given.name} of a model")
            settle(self, _given=given)
            low, high = self._reach()
            if high <= least or low >= most:
                raise ValueError(f"the parameter lies between {least:g} and {most:g}, where it has no mass")
            if low < least or high > most:
                lower, upper = (end if np.isfinite(end) else None for end in (max(low, least), min(high, most)))
                settle(self, _given=pm.Truncated.dist(change_dist_size(given, ()), lower=lower, upper=upper))
            draws = pm.draw(change_dist_size(self._given, _DRAWS), random_seed=0, mode="FAST_COMPILE")
            settle(self, _draws=np.sort(draws), _support=self._reach())
            self.log_density(family, np.zeros(1))
        except Exception as error:  # PyMC fails in many ways on what it cannot draw, cut or give a density.
            raise DegbayesError(
                f"this cannot serve as a prior ({error}). Give one proper, continuous distribution of numbers, made "
                "with .dist, as in pm.HalfNormal.dist(0.5)."
            ) from error
        super().__init__(*np.quantile(self._draws, [0.05, 0.95]))

    def __repr__(self) -> str:
        return f"<{self._name}, 90% from {self.low:.3g} to {self.high:.3g}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_log_density"}

    @property
    def _name(self) -> str:
        return type(self._given.owner.op).__name__.removesuffix("RV")

    def _alone(self) -> pm.Model:
        with pm.Model(model=None) as model:
            model.register_rv(change_dist_size(self._given, ()), "prior")
        return model

    def _reach(self) -> tuple[float, float]:
        """Its support, as PyMC's own transform has it."""
        model = self._alone()
        if (transform := model.rvs_to_transforms[model["prior"]]) is None:
            return -np.inf, np.inf
        ends = transform.backward(pt.as_tensor([-1e300, 1e300]), *model["prior"].owner.inputs)
        with np.errstate(all="ignore"):
            return tuple(np.sort(ends.eval(mode="FAST_COMPILE")).tolist())

    @cached_property
    def _log_density(self) -> Any:
        model, points = self._alone(), pt.dvector()
        density = vectorize_graph(model.logp(), {model.value_vars[0]: points.astype(self._given.dtype)})
        return pm.compile([points], density, mode="FAST_COMPILE")

    def note(self, path: str) -> str:
        return f"The prior of {path} is PyMC's {self._name}. A saved fit keeps only its 90% interval."

    def support(self, family: str) -> tuple[float, float]:
        return self._support

    def quantiles(self, family: str, chances: Array) -> Array:
        return np.quantile(self._draws, chances)

    def unconstrained_sd(self, family: str) -> float:
        if np.isinf(self._support).all():
            return float(self._draws.std())
        low, high = self._support
        above, below = (
            np.log(np.maximum(abs(self._draws - end), 1e-300)) if np.isfinite(end) else 0 for end in (low, high)
        )
        return float(np.std(above - below))

    def log_density(self, family: str, unconstrained: Array) -> Array:
        return self._log_density(np.asarray(unconstrained, dtype=float))

    def distribution(self, family: str, pm: Any, as_data: Any, shift: Any = None) -> Any:
        return change_dist_size(self._given, ())
