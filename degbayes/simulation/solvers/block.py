"""Block replacement, from the renewal function."""

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.compiled import jit
from degbayes.numerics.special import discounted
from degbayes.prognosis.lifetime.new_unit import life_law
from degbayes.prognosis.lifetime.passage import SIMULATED
from degbayes.simulation import codes, costs
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import BlockPolicy, Policy
from degbayes.simulation.solvers.base import Solver
from degbayes.simulation.solvers.renewal import AgeRenewal, time_up_by
from degbayes.system.system import System

_TOLERANCE = 3e-4  # Of the change between two grids. What is left after extrapolation is a small part of that.
_MOST_CELLS, _MOST_TERMS = 6144, 1e9


class BlockRenewal(Solver):
    name, knows_locations, knows_modes = "renewal function", True, True

    def applies(self, case: Case, policy: Policy) -> bool:
        instant = not (case.durations.preventive or case.durations.corrective)
        return (
            isinstance(policy, BlockPolicy)
            and (instant or policy.interval == np.inf)
            and life_law(case.system).method != SIMULATED
        )

    def error(self, case: Case) -> float:
        return AgeRenewal().error(case) + _TOLERANCE / 6

    def rates(self, case: Case, policy: BlockPolicy, refinement: int) -> Array:
        if locations := case.system.locations:
            return locations.mean(self.rates(case.by_location, policy, refinement))
        interval, discount = policy.interval, case.costs.discount
        if case.system.hidden_failures or interval == np.inf:  # Then each block holds one unit, as under an age.
            return AgeRenewal().at(case, interval)
        totals = np.zeros((codes.TOTALS, case.system.draws))
        totals[codes.PREVENTIVE] = fade = np.exp(-discount * interval)
        tolerance = _TOLERANCE * (30 if refinement < 0 else 1)
        planned = min(fade * case.prices[codes.PREVENTIVE] / (case.prices[codes.CORRECTIVE] or np.inf), 1.0)
        totals[codes.CORRECTIVE] = renewal_function(case.system, interval, discount, planned + 1e-9, tolerance)
        totals[codes.SPAN], totals[codes.LENGTH] = discounted(interval, discount), interval
        return costs.rates_of(totals)


def renewal_function(system: System, time: float, discount: float, beside: float, tolerance: float) -> Array:
    """Each draw's mean number of failures by then, each discounted. It is NaN if the grid cannot be made fine enough.

    The cells are halved for the draws that still change, and the last change is extrapolated. A change is judged
    against the failures plus `beside`, which is the rest of the cost, counted in failures.
    """
    curves, rows, cells = life_law(system).curves, np.arange(system.draws), 12
    failures, change = np.zeros((2, len(rows)))
    while rows.size and cells <= _MOST_CELLS and rows.size * cells**2 <= _MOST_TERMS:
        some, times = draws.take(curves, rows), np.linspace(0, time, cells + 1)[1:, None]
        integral = time_up_by(system, 0.0) if len(rows) == system.draws else some.survival_integral()
        cdf, time_up = some.tails(times)[0], integral(times)
        coarse, fine = (_on_grid(cdf[by - 1 :: by], time_up[by - 1 :: by], time, discount) for by in (2, 1))
        failures[rows], change[rows] = fine + (fine - coarse) / 3, abs(fine - coarse)
        change[rows] += cdf[0] > 0.5  # Grids whose cells hold whole lives agree, and can be a failure out.
        rows, cells = rows[change[rows] > tolerance * (fine + beside)], 2 * cells
    return failures if change.sum() <= tolerance * (failures + beside).sum() else failures * np.nan


def _on_grid(cdf: Array, time_up: Array, time: float, discount: float) -> Array:
    """Solves F(t) = ∫ R(t − s) dM(s) for an M that is straight within each cell. Arrays are (cell's end, row)."""
    width = time / len(cdf)
    reliability = np.diff(time_up, axis=0, prepend=0) / width
    failures = _deconvolved(np.ascontiguousarray(cdf.T), np.ascontiguousarray(reliability.T))
    return failures @ np.exp(-discount * width * np.arange(len(cdf))) * discounted(width, discount) / width


@jit
def _deconvolved(cdf: Array, reliability: Array) -> Array:
    """Each cell's failures. Arrays are (row, cell)."""
    failures, cells = cdf.copy(), cdf.shape[1]
    for row in range(len(cdf)):
        for cell in range(cells):
            renewed = failures[row, cell] = failures[row, cell] / reliability[row, 0]
            later, working = failures[row, cell + 1 :], reliability[row, 1:]
            for k in range(len(later)):
                later[k] -= renewed * working[k]
    return failures
