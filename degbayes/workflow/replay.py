"""`replay`, which tunes an open rule without the lives that it is run on."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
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
from degbayes.simulation.fleet.blocks import in_service
from degbayes.simulation.fleet.own_costs import own_costs
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.recommend import rule_to_follow, tuned_again
from degbayes.simulation.policies import Policy
from degbayes.simulation.recorded.result import Following, Replay, at_other_stresses, ended_on_record, replayed
from degbayes.system.system import System, checked_system
from degbayes.work import on_cores

FOLDS = 4
_FEWEST_ENDED, _MOST_LIVES = 3, 1000
_MOST_TUNED = 30
"""Units. A few settings gain little from being tuned on more, while each new fit takes longer."""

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
    readings, effort = read(data, fit=checked_system(system).basis), Effort(checks.seed_of(seed))
    case = Case.of(system, own_costs(costs, readings, in_service(readings)), durations)
    check_replayable(case, policy, current)
    rule = [Following(np.ones(len(readings.units), bool), case, rule_to_follow(case, policy, effort, readings))]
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
    case: Case, data: Readings, rule: Sequence[Following], current: Policy | None, effort: Effort, tuning: Tuning | None
) -> Replay:
    screened = with_suspects(case.system, as_spaced(case.system, data))
    rule, warnings = [own.under(own.policy) for own in rule], []
    if tuning and tuning.fit.data.same_as(data):
        try:
            rule = _in_folds(data, rule, tuning, effort.seed)
        except DegbayesError as error:
            warnings.append(f"The rule was tuned on these same lives, which flatters it. Without some of them: {error}")
    log.info("Replaying the lives")
    data, today = replace(data, suspects=screened.suspects), [own.under(current) for own in rule if current]
    result = replayed(case.system, case, data, rule, today, effort.seed)
    return replace(result, warnings=(*result.warnings, *warnings), flattered=bool(warnings))


def replay_in_plan(
    case: Case, data: Readings, rule: Sequence[Following], rival: Sequence[Following], seed: int, tuning: Tuning | None
) -> Replay | None:
    """A quick one beside the `rival` rule, if enough lives have run their course at the stress in service."""
    if case.system.assets or any(at_other_stresses(case.system, data)):
        return None
    data = replace(data, suspects=with_suspects(case.system, as_spaced(case.system, data)).suspects)
    tuning = tuning if tuning and tuning.policy.kind != "failure" and tuning.fit.data.same_as(data) else None
    try:
        if ended_on_record(case.system, data, rule, _MOST_LIVES) < _FEWEST_ENDED:
            return None
        if tuning and len(data.units) <= _MOST_TUNED:
            with suppress(DegbayesError):
                rule = _in_folds(data, rule, tuning, seed, quickly=True)
        log.info("Replaying the lives")
        result = replayed(case.system, case, data, rule, rival, seed, _MOST_LIVES)
    except DegbayesError:  # A rule may never end a life.
        return None
    return replace(result, flattered=bool(tuning and not rule[0].folds))


def _in_folds(
    data: Readings, rule: Sequence[Following], tuning: Tuning, seed: int, quickly: bool = False
) -> list[Following]:
    """The folds that keep a class's rule as it is are one."""
    from degbayes.inference.fitting import refitted

    log.info("Tuning the rule without the lives that it is run on")
    fold = data.by_name % FOLDS
    systems = {at: tuning.system_of(refitted(tuning.fit, fold != at, seed, quickly)) for at in np.unique(fold).tolist()}

    def in_folds(part: Following) -> Following:
        def tuned(at: int) -> Policy:
            # Only the settings are tuned afresh. A rule that predicts goes on doing so by the whole fit.
            return tuned_again(part.case_in(systems[at]), tuning.policy, part.policy, tuning.objective, seed)

        held, rules = np.unique(fold[part.units]).tolist(), dict[Policy, list[int]]()
        for at, own in zip(held, on_cores(tuned, held), strict=True):
            rules.setdefault(own, []).append(at)
        return part._replace(folds=[(part.units & np.isin(fold, folds), own) for own, folds in rules.items()])

    return list(map(in_folds, rule))
