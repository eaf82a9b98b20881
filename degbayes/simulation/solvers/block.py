"""Block replacement, from the renewal function."""

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.special import discounted
from degbayes.prognosis.lifetime.new_unit import life_law
from degbayes.prognosis.lifetime.passage import SIMULATED
from degbayes.simulation import codes, costs
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import BlockPolicy, Policy
from degbayes.simulation.solvers.base import Solver
from degbayes.simulation.solvers.renewal import AgeRenewal

_TOLERANCE = 1e-4
_MOST_CELLS, _MOST_TERMS = 4096, 1e9


class BlockRenewal(Solver):
    name = "renewal function"

    def applies(self, case: Case, policy: Policy) -> bool:
        instant = not (case.durations.preventive or case.durations.corrective)
        return (
            isinstance(policy, BlockPolicy)
            and (instant or policy.interval == np.inf)
            and life_law(case.system).method != SIMULATED
        )

    def error(self, case: Case) -> float:
        return AgeRenewal().error(case) + _TOLERANCE / 2

    def rates(self, case: Case, policy: BlockPolicy, refinement: int) -> Array:
        interval, discount = policy.interval, case.costs.discount
        if case.system.hidden_failures or interval == np.inf:  # Then each block holds one unit, as under an age.
            return AgeRenewal().at(case, interval)
        totals = np.zeros((codes.TOTALS, case.system.draws))
        totals[codes.CORRECTIVE] = renewal_function(life_law(case.system).curves, interval, discount)
        totals[codes.PREVENTIVE] = np.exp(-discount * interval)
        totals[codes.SPAN], totals[codes.LENGTH] = discounted(interval, discount), interval
        return costs.rates_of(totals)


def renewal_function(curves: Curves, time: float, discount: float) -> Array:
    """Each row's mean number of failures by then, each discounted. It is NaN if the grid cannot be made fine enough.

    The cells are halved for the rows that still change, and the last change is extrapolated.
    """
    rows, cells = np.arange(len(curves.used)), 16
    failures, change = np.zeros((2, len(rows)))
    while rows.size and cells <= _MOST_CELLS and rows.size * cells**2 <= _MOST_TERMS:
        some, times = draws.take(curves, rows), np.linspace(0, time, cells + 1)[:, None]
        cdf, time_up = some.tails(times[1:])[0], some.survival_integral()(times[1:])
        coarse, fine = (_on_grid(cdf[by - 1 :: by], time_up[by - 1 :: by], time, discount) for by in (2, 1))
        failures[rows], change[rows] = fine + (fine - coarse) / 3, abs(fine - coarse)
        change[rows] += cdf[0] > 0.5  # Grids whose cells hold whole lives agree, and can be a failure out.
        rows, cells = rows[change[rows] > _TOLERANCE * fine + 1e-12], 2 * cells
    return failures if change.sum() <= 2 * _TOLERANCE * failures.sum() + 1e-12 * len(change) else failures * np.nan


def _on_grid(cdf: Array, time_up: Array, time: float, discount: float) -> Array:
    """Solves F(t) = ∫ R(t − s) dM(s) for an M that is straight within each cell. Arrays are (cell's end, row)."""
    width, failures = time / len(cdf), np.empty_like(cdf)
    reliability = np.diff(time_up, axis=0, prepend=0) / width
    for cell in range(len(cdf)):
        failures[cell] = (cdf[cell] - np.einsum("ij,ij->j", failures[:cell], reliability[cell:0:-1])) / reliability[0]
    return np.exp(-discount * width * np.arange(len(cdf))) @ failures * discounted(width, discount) / width
