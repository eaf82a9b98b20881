"""Each unit's remaining life and next action."""

import logging
from itertools import batched

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.prognosis.lifetime import system_warnings
from degbayes.prognosis.remaining import remaining_life
from degbayes.prognosis.states import state_warnings, unit_states
from degbayes.prognosis.system import System
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.objective import Objective
from degbayes.simulation.optimize import ranked_candidates
from degbayes.simulation.policies import Policy
from degbayes.simulation.simulated import Effort

_LIFE = ("remaining_life_low", "remaining_life_median", "remaining_life_high")

log = logging.getLogger(__name__)


def decide(
    system: System,
    data: Source,
    policy: Policy,
    costs: Costs | None = None,
    durations: Durations | None = None,
    *,
    at: ArrayLike = (),
    seed: int | None = None,
) -> pd.DataFrame:
    """One row for each unit in service, as of its last reading. `attrs` holds the `policy`, `method` and `warnings`.

    `level` is the true one, as far as the readings tell. The columns that end in `_low` and `_high` bound 90%.
    Each time in `at` adds the chance of failing within it. `when` is the time from the last reading to the `action`,
    and is infinite for "keep". Free settings are chosen by `costs` first.
    """
    case, readings = Case.of(system, costs, durations), read(data)
    times = checks.times("at", at) if np.size(at) else np.empty(0)
    check_policy(case, policy, fixed=False, priced=getattr(policy, "weighs_costs", False))
    if not policy.settled:
        policy = ranked_candidates(case, policy, Objective(), Effort(checks.seed_of(seed)))[0][0].found.policy

    log.info("Finding each unit's remaining life")
    rows, weighed, method = [], [], "none needed"
    for states in batched(unit_states(system, readings), 16):
        working = [state for state in states if not state.failed]
        outlook = {}
        if working:
            lives, chances, method = remaining_life(system, working, times)
            outlook = dict(zip(working, np.hstack([lives, chances]), strict=True))
        for state in states:
            numbers = outlook.get(state, [0.0] * len(_LIFE) + [1.0] * len(times))
            advice = policy.after_failure(state) if state.failed else policy.advise(case, state)
            weighed.append(advice.columns)
            rows.append(
                (state.unit, state.time, state.age, state.level, *state.level_band, state.failed, *numbers, *advice[:2])
            )
    risks = [f"failure_probability_{time:.12g}" for time in times]
    frame = pd.DataFrame(
        rows,
        columns=["unit", "time", "age", "level", "level_low", "level_high", "failed", *_LIFE, *risks, "action", "when"],
    )
    frame = frame.join(pd.DataFrame(weighed))
    frame.attrs.update(
        policy=policy, method=method, warnings=[*system_warnings(system), *state_warnings(system, readings)]
    )
    return frame
