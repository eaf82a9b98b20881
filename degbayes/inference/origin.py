"""The level of a new unit, where it is not known."""

import numpy as np

from degbayes.estimate import Array
from degbayes.prognosis.likelihood.history import History
from degbayes.system.compound.sums import Sum
from degbayes.system.prior import Prior, law_numbers
from degbayes.system.system import System


def origin_draws(system: System, history: History, prior: Prior | None, scores: Array) -> Array | None:
    """For each draw of the process, run the first readings of known age back to age 0, and weigh in the prior.

    The mean of those levels is taken as normal. `scores` are the standard normal draws that give its uncertainty.
    """
    process, steps = system.process, history.steps
    first = np.flatnonzero(steps.first & steps.data.age_known[steps.row])
    precision, weighted = np.zeros(len(scores)), np.zeros(len(scores))
    if first.size:
        first = first[:: 1 + first.size // 2000]
        age = steps.wait[first, None]
        pace = 1.0 if isinstance(process, Sum) else history.take(first).clocks(system) / process.step(0.0, age)
        mean, variance = (process.cumulant(order, 0.0, age, pace) for order in (1, 2))
        back = steps.direction * (steps.level[first, None] - mean) * np.ones(len(scores))
        variance = variance + (system.unit_cv * mean) ** 2 + system.measurement_sd**2
        weights = 1 / np.maximum(variance, 1e-24 * np.var(steps.level) + 1e-200)
        centre = (weights * back).sum(axis=0) / weights.sum(axis=0)
        # Units may start further apart than their wear explains.
        excess = (weights * (back - centre) ** 2).sum(axis=0) / max(first.size - 1, 1)
        precision += weights.sum(axis=0) / np.maximum(excess, 1)
        weighted += precision * centre
    if prior is not None:
        centre, sd = law_numbers(prior, "normal")
        precision, weighted = precision + sd**-2, weighted + centre / sd**2
    return weighted / precision + scores / np.sqrt(precision) if precision.all() else None
