"""One simulated life, decision by decision, to show how a policy behaves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.data.reader import read
from degbayes.errors import DegbayesError
from degbayes.prognosis.units.state import unit_states
from degbayes.simulation import codes
from degbayes.simulation.costs import Case, Costs
from degbayes.simulation.engine.curves import NAMES
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.engine.runner import Engine, Start
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.advice import Adviser
from degbayes.simulation.optimize.recommend import rule_to_follow
from degbayes.simulation.policies import Policy, level_at
from degbayes.system.locations import TYPICAL, Location
from degbayes.system.system import System

_MOST_INSPECTIONS = 60


def follow(system: System, policy: Policy, costs: Costs | None = None, *, seed: int | None = None) -> pd.DataFrame:
    """Simulate one life under an inspection policy, decision by decision.

    The unit's parameters are one draw. At each inspection it gets the advice that `decide` would give for its readings.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    policy : Policy
        One that inspects, with all its settings fixed.
    costs : Costs, optional
        Needed by a policy that weighs costs.
    seed : int, optional
        One seed gives one answer.

    Returns
    -------
    DataFrame
        A row for each inspection, with its `age`, `reading`, `action` and `when`, until the unit is replaced.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> db.follow(system, db.PeriodicPolicy(interval=1, limit=8), seed=1)["age"].tolist()[:3]
    [1.0, 2.0, 3.0]
    """
    case, generator = Case.of(system, costs, None), np.random.default_rng(checks.seed_of(seed))
    check_policy(case, policy, fixed=True, priced=policy.weighs_costs or not policy.settled)
    if not policy.inspects:
        raise DegbayesError(
            f"The {policy.kind} policy makes no inspections to follow. Use one that does, such as periodic."
        )
    if system.assets:
        raise DegbayesError("follow shows one unit's life, not an asset's. Remove asset under [data].")
    policy = rule_to_follow(case, policy, Effort(checks.seed_of(None)), None)  # The seed is that of the life.
    draw = generator.integers(system.draws, size=1)
    location = TYPICAL
    if system.locations:  # The unit goes into one of them, and the advice knows which.
        scale, speed, weight = system.locations.table[:, :, system.locations.column]
        place = generator.choice(len(weight), p=weight[:, draw[0]])
        location = Location(float(scale[place, draw[0]]), float(speed[place, draw[0]]))
    adviser, start, here = Adviser(case, policy), None, system.at(location)
    readings: list[list[Any]] = [[0.0, system.typical_origin, "replace"]]
    rows: list[dict[str, Any]] = []
    grades = system.bands.grades if system.bands else None
    while len(rows) < _MOST_INSPECTIONS:
        # The engine carries out the pending decision. Its next news goes on the unit's record, as a real one's would.
        log = Engine(case, policy, start=start, draw=draw, location=location).log(int(generator.integers(2**63)), 256)
        news = log[np.isin(log["event"], (codes.INSPECTED, codes.REPAIRED, codes.FAILED))]
        if not len(news):
            return pd.DataFrame([*rows, {"age": log[-1]["age"], "action": "replace"}])
        if news[0]["event"] == codes.FAILED:
            return pd.DataFrame([*rows, {"age": news[0]["age"], "action": "failed: replace"}])
        carried = ("age", "wear", "speed", "last_action", "onset", "wander", "own_distance", *NAMES)
        unit = {name: float(news[0][name]) for name in carried}
        if inspected := news[0]["event"] == codes.INSPECTED:
            readings.append([unit["age"], float(f"{level_at(system, news[0]['reading']):.14g}"), ""])
        else:
            readings[-1][2] = "repair"
        stresses = {name: stress.use for name, stress in system.stress.items()}
        table = pd.DataFrame(readings, columns=["time", "value", "event"]).assign(**stresses)
        record = replace(read(table), grades=grades)
        decision = adviser.decision(state := replace(next(unit_states(here, record)), location=location))
        start = Start.of(decision, time=unit["age"], **unit)
        if inspected:
            advice = adviser.advice(state, decision)._asdict()
            shown = grades.named(record.value)[-1] if grades else readings[-1][1]
            rows.append({"age": unit["age"], "reading": shown, **decision.assessment, **advice})
            if decision.action == codes.REPLACE:
                return pd.DataFrame(rows)
    return pd.DataFrame([*rows, {"age": unit["age"], "action": "(followed no further)"}])
