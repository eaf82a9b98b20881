"""One simulated life, decision by decision, to show how a policy behaves."""

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.data.reader import read
from degbayes.errors import DegbayesError
from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import as_read, sample_gains, sample_speeds
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.state import unit_states
from degbayes.simulation.costs import Case, Costs
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.policies import Policy
from degbayes.system.system import System

_MOST_INSPECTIONS = 60
_SUBSTEPS = 4096


def follow(system: System, policy: Policy, costs: Costs | None = None, *, seed: int | None = None) -> pd.DataFrame:
    """One row for each inspection of a new unit, with the advice that `decide` gives, until it is replaced or fails.

    The unit's parameters are one draw. It is an illustration: failures are looked for on a fine grid of times.
    """
    case, generator = Case.of(system, costs, None), np.random.default_rng(checks.seed_of(seed))
    check_policy(case, policy, fixed=True, priced=policy.weighs_costs or not policy.settled)
    if not policy.inspects:
        raise DegbayesError(
            f"The {policy.kind} policy makes no inspections to follow. Use one that does, such as periodic."
        )
    policy, truth = policy.prepare(case), draws.take(system, generator.integers(system.draws, size=1))
    age, wear, last_action = 0.0, np.zeros(1), np.zeros(1)
    speed, readings = sample_speeds(truth.unit_cv, generator.random(1)), [[0.0, system.typical_origin, "replace"]]
    rows: list[dict[str, object]] = []

    def advice() -> tuple[str, float, dict[str, float]]:
        table = pd.DataFrame(readings, columns=["time", "value", "event"]).assign(
            **{n: s.use for n, s in system.stress.items()}
        )
        state = next(unit_states(system, read(table)))
        return (
            ("replace", 0.0, {})
            if state.failed
            else ((found := policy.advise(case, state)).action, found.when, found.columns)
        )

    action, when, _ = advice()
    while len(rows) < _MOST_INSPECTIONS and when:
        edges = age + np.linspace(0, when, _SUBSTEPS + 1)[:, None]
        clock = truth.process.step(edges[:-1], np.diff(edges, axis=0), speed)
        path = wear + np.cumsum(sample_gains(truth.process, clock, when / _SUBSTEPS, generator), axis=0)
        age, wear = age + when, path[-1]
        if (passed := path >= truth.distance).any():
            found_at = age if system.hidden_failures else float(edges[1 + passed.argmax(), 0])
            rows.append({"age": found_at, "action": "failed: replace"})
            break
        if action == "replace":
            rows.append({"age": age, "action": "replace"})
            break
        readings.append([age, float(as_read(truth, np.asarray(truth.level(wear)), generator)[0]), ""])
        action, when, options = advice()
        rows.append({"age": age, "reading": readings[-1][1], **options, "action": action, "when": when})
        if action == "repair":
            wear, factor = repaired(truth, wear, last_action, generator)
            speed, last_action, readings[-1][2], best = speed * factor, wear, "repair", options["repair_when"]
            action, when = ("replace", best) if best <= (gap := getattr(policy, "interval", 0.0)) else ("inspect", gap)
    if len(rows) >= _MOST_INSPECTIONS:
        rows.append({"age": age, "action": "(followed no further)"})
    return pd.DataFrame(rows)
