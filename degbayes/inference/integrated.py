"""The compiled filters as a PyTensor operation, so that a PyMC model can hold a likelihood that is an integral."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from degbayes.inference.problem import Problem
from degbayes.model.keys import key_of

_NUDGE = 1e-4


class UnitTerms(Op):
    """The vector of free parameters → each unit's log likelihood or, with `slopes`, its gradient by differences."""

    def __init__(self, problem: Problem, slopes: bool = False) -> None:
        self.problem, self.slopes = problem, slopes

    def make_node(self, values: Any) -> Any:
        return Apply(self, [pt.as_tensor(values)], [pt.dmatrix() if self.slopes else pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        problem, free, points = self.problem, self.problem.structure.free, inputs[0][:, None]
        if self.slopes:
            real = [key_of(name).law == "normal" for name in free]
            nudges = _NUDGE * np.where(real, problem.numbers["scale"], inputs[0])
            points = points + np.hstack([np.diag(nudges), -np.diag(nudges)])
        terms = problem.unit_terms(dict(zip(free, points, strict=True)))
        with np.errstate(invalid="ignore"):
            outputs[0][0] = (
                (terms[:, : len(free)] - terms[:, len(free) :]) / (2 * nudges) if self.slopes else terms[:, 0]
            )

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] @ UnitTerms(self.problem, slopes=True)(inputs[0])]
