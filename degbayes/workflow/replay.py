"""`replay`, which tunes an open rule without the lives that it is run on."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.model.fit import Fit
from degbayes.prognosis.units.fleet import as_spaced
from degbayes.prognosis.units.suspect_readings import with_suspects
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import check_current, check_policy
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.recommend import rule_to_follow
from degbayes.simulation.policies import Policy
from degbayes.simulation.recorded.result import Fold, Replay, replayed
from degbayes.system.system import System

FOLDS = 4

log = logging.getLogger(__name__)


def replay(
    model: Fit | System,
    data: Source,
    policy: Policy,
    costs: Costs,
    durations: Durations | None = None,
    *,
    current: Policy | None = None,
    seed: int | None = None,
) -> Replay:
    """What a rule would have done and cost on recorded lives.

    A visit reads the straight line between the two readings around it, or else the last one. A life fails at its
    recorded failure, or else where that line reaches the threshold. If its record stops before the rule has ended it,
    the model finishes it.

    Parameters
    ----------
    model : Fit or System
        Given a fit to these same lives, any open settings are tuned in four folds, each without the lives that it is
        run on. A system cannot be fitted again, so they are then tuned once.
    data : path, DataFrame or Readings
        The lives, as `read` takes them.
    policy : Policy
    costs : Costs
    durations : Durations, optional
    current : Policy, optional
        Today's rule, with all its settings fixed.
    seed : int, optional
        One seed gives one answer.

    Returns
    -------
    Replay

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": "A", "time": [0, 5, 10], "value": [0, 5, 15]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> db.replay(system, data, db.PeriodicPolicy(interval=2, limit=6), costs).rows["age"].tolist()
    [6.0]
    """
    fit, system = (model, model.system()) if isinstance(model, Fit) else (None, model)
    case, effort = Case.of(system, costs, durations), Effort(checks.seed_of(seed))
    readings = read(data, fit=system.basis)
    check_replayable(case, policy, current)
    rule = rule_to_follow(case, policy, effort, readings)
    tuning = None if policy.settled or fit is None else Tuning(fit, Fit.system, policy, Objective())
    return replay_rule(case, readings, rule, current, effort, tuning)


class Tuning(NamedTuple):
    """How a rule's open settings were chosen."""

    fit: Fit
    system_of: Callable[[Fit], System]
    policy: Policy
    objective: Objective


def check_replayable(case: Case, policy: Policy | None, current: Policy | None) -> None:
    if case.system.assets:
        raise DegbayesError("replay follows single units, not assets. Remove asset under [data] to replay each alone.")
    if policy is not None:
        check_policy(case, policy, fixed=False)
    check_current(case, current)


def replay_rule(
    case: Case, data: Readings, rule: Policy, current: Policy | None, effort: Effort, tuning: Tuning | None
) -> Replay:
    screened = with_suspects(case.system, as_spaced(case.system, data))
    folds, warnings = [], []
    if tuning and tuning.fit.data.same_as(data):
        try:
            folds = list(_folds(case, data, tuning, effort))
        except DegbayesError as error:
            warnings.append(f"The rule was tuned on these same lives, which flatters it. Without some of them: {error}")
    log.info("Replaying the lives")
    data, current = replace(data, suspects=screened.suspects), current and current.prepare(case)
    result = replayed(case.system, case, data, rule.prepare(case), folds, current, effort.seed)
    return replace(result, warnings=(*result.warnings, *warnings))


def _folds(case: Case, data: Readings, tuning: Tuning, effort: Effort) -> Iterator[Fold]:
    from degbayes.inference.fitting import refitted

    fold = np.arange(len(data.units)) % FOLDS
    for at in np.unique(fold):
        log.info(f"Tuning the rule without fold {at + 1}")
        without = Case.of(tuning.system_of(refitted(tuning.fit, fold != at, effort.seed)), case.costs, case.durations)
        yield fold == at, rule_to_follow(without, tuning.policy, effort, data, tuning.objective)
