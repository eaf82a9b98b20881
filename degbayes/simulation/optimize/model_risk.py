"""Whether a model that fits about as well would call for another plan."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.simulation.optimize.objective import Judge
from degbayes.simulation.optimize.search import Search
from degbayes.simulation.policies import Policy

_MATTERS = 0.05

log = logging.getLogger(__name__)


def rival_warnings(search: Search, chosen: Policy) -> Iterator[str]:
    """Each rival gets its own best settings, for the same kind of policy."""
    objective = search.judge.objective
    most_down = 1 - (objective.min_availability or 0.0)
    if not (rivals := search.case.system.basis.rivals):
        return
    expected = search.judge.score(chosen, True).loss
    for name, _, system in rivals:
        log.info("Trying the plan on a rival model")
        case = replace(search.case, system=system)
        try:
            own = Search(case, search.policy, objective, search.judge.seed, search.axes).best(most_down, near=chosen)
        except DegbayesError:
            continue
        judge = Judge(case, objective, search.judge.seed + 1, own)
        loss = judge.score(chosen, True).loss
        regret, dearer = np.expm1(np.minimum(loss - np.array([judge.score(own, True).loss, expected]), 20))
        if regret > _MATTERS:
            yield (
                f"The {name} fits about as well, and would give another plan: {own.describe()} If that model is "
                f"the right one, the plan shown does {regret:.0%} worse than this."
            )
        elif dearer > 5 * _MATTERS:
            yield f"The {name} fits about as well. Its plan is much the same, but it expects {dearer:.0%} more cost."
