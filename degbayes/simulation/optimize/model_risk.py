"""Whether a model that fits about as well would call for another plan."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.simulation.optimize.objective import Scorer
from degbayes.simulation.optimize.search import Search
from degbayes.simulation.policies import Policy

_MATTERS = 0.05

log = logging.getLogger(__name__)


def model_risk_warnings(search: Search, chosen: Policy) -> Iterator[str]:
    """Each alternative model gets its own best settings, for the same kind of policy."""
    objective = search.scorer.objective
    most_down = 1 - (objective.min_availability or 0.0)
    if not (alternatives := search.case.system.basis.rivals):
        return
    expected = search.scorer.score(chosen, True).loss
    for name, _, system in alternatives:
        log.info("Trying the plan on an alternative model")
        case = replace(search.case, system=system)
        try:
            best = Search(case, search.policy, objective, search.scorer.seed, search.axes).best(most_down, near=chosen)
        except DegbayesError:
            continue
        scorer = Scorer(case, objective, search.scorer.seed + 1, best)
        loss = scorer.score(chosen, True).loss
        regret, dearer = np.expm1(np.minimum(loss - np.array([scorer.score(best, True).loss, expected]), 20))
        if regret > _MATTERS:
            yield (
                f"The {name} fits about as well, and would give another plan: {best.describe()} If that model is "
                f"the right one, the plan shown does {regret:.0%} worse than this."
            )
        elif dearer > 5 * _MATTERS:
            yield f"The {name} fits about as well. Its plan is much the same, but it expects {dearer:.0%} more cost."
