"""A rule's one `step`, walked along recorded lives. The engine finishes what a record cannot show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import batched
from typing import NamedTuple

import numpy as np

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.prognosis.units.state import unit_states
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.runner import Engine, Start, most_events
from degbayes.simulation.fleet.blocks import fleet_case
from degbayes.simulation.fleet.futures import starts_of
from degbayes.simulation.policies import Policy
from degbayes.simulation.policies.rule import BoundRule, Decision, Visit
from degbayes.simulation.recorded.lives import Life, known_until
from degbayes.system.locations import Location
from degbayes.system.mixture import Member

_ROWS_AT_ONCE = 8000


@dataclass(frozen=True, eq=False)
class Walk:
    life: Life
    totals: Array
    """By the rows in `codes`."""
    age: float
    time: float
    """Where the walk stopped. The time runs on through replacements, for a rule that keeps a calendar."""
    decision: Decision

    @property
    def is_open(self) -> bool:
        """Whether the record stops before the rule has ended the life, or cannot show what a repair would do."""
        return self.decision.action != codes.REPLACE


def walks(case: Case, policy: Policy, lives: Sequence[Life]) -> list[Walk]:
    """One life follows another, as if all had stood in one place."""
    rule, done, time = policy.bind(case), [], case.durations.preventive
    for life in lives:
        done.append(walk := _walk(case, policy, rule, life, time))
        goes_on = not (walk.is_open or walk.decision.renews)
        time = time + walk.totals[codes.LENGTH] if goes_on else case.durations.preventive
    return done


class _Event(NamedTuple):
    age: float
    code: int
    inspected: bool = False


def _next_event(case: Case, policy: Policy, life: Life, age: float, decision: Decision) -> _Event:
    """What ends a wait: a failure that shows, an alert, or else the visit that was planned."""
    due, alert = age + max(decision.wait, 0.0), np.inf
    if np.isfinite(decision.alert_level) and age < life.fails:  # A monitor also notices a failure short of its limit.
        alert = min(life.reaches(decision.alert_level, age), life.fails if policy.monitors else np.inf)
    if life.fails <= min(due, alert) and not (case.system.hidden_failures or policy.monitors):
        return _Event(life.fails, codes.FAILED)
    if alert <= due:
        return _Event(alert, codes.ALERT)
    planned = codes.INSPECTED if decision.inspect else codes.DUE
    return _Event(due, codes.FAILED if due >= life.fails else planned, bool(decision.inspect))


def _walk(case: Case, policy: Policy, rule: BoundRule, life: Life, born: float) -> Walk:
    totals, age = np.zeros(codes.TOTALS), 0.0
    decision = rule.decide([Visit(codes.NEW, 0.0, born, 0.0)])
    for _ in range(most_events(policy)):
        if decision.action == codes.REPAIR and life.later:
            case.add_action(totals, codes.REPAIR, 1.0, 1.0)
            life, decision = life.mended(), rule.decide([Visit(codes.REPAIRED, age, born + age, 0.0)], decision.memory)
        if decision.action != codes.WAIT:
            break
        event = _next_event(case, policy, life, age, decision)
        if event.age > life.end and not life.failed:
            age, decision = life.end, decision._replace(wait=age + max(decision.wait, 0.0) - life.end)
            break
        if np.isinf(event.age):
            raise _endless(policy)
        totals[[codes.DOWN, codes.DOWNTIME]] += max(event.age - max(life.fails, age), 0.0)
        totals[codes.INSPECTION] += event.inspected
        age, reading = event.age, np.nan if event.code == codes.DUE else life.reading(event.age)
        decision = rule.decide([Visit(event.code, age, born + age, reading)], decision.memory)
    else:
        raise _endless(policy)
    totals[[codes.SPAN, codes.LENGTH]] += age
    if decision.action == codes.REPLACE:
        case.add_action(totals, codes.CORRECTIVE if age >= life.fails else codes.PREVENTIVE, 1.0, 1.0)
    totals[codes.MONITORING] = totals[codes.SPAN] * policy.monitors
    return Walk(life, totals, age, born + age, decision)


def _endless(policy: Policy) -> DegbayesError:
    return DegbayesError(f"The {policy.kind} policy never ends some lives, or visits too often. Change its settings.")


def finished(case: Case, policy: Policy, data: Readings, opened: Sequence[Walk], seed: int) -> Array:
    """(row of totals, life): what the rest of each life is expected to add, given its history."""
    known = known_until(case.system, data, [walk.life for walk in opened], [walk.age for walk in opened])
    case = replace(case, system=fleet_case(case.system, known, None, None)[0].system)
    size = int(np.clip(100_000 // len(opened), 32, 1000))

    def under(member: Member) -> Array:
        system, paths, generator = member.system, member.share(size), np.random.default_rng(member.seed(seed))
        pairs, means = zip(opened, unit_states(system, known, 4 * len(opened), generator), strict=True), []
        for some in batched(pairs, 1 + _ROWS_AT_ONCE // paths):
            draw, units = zip(*(starts_of(system, [state], [0.0], paths, generator) for _, state in some), strict=True)
            starts = [
                Start.of(walk.decision, **unit | {"time": walk.time})
                for (walk, _), unit in zip(some, units, strict=True)
            ]
            location = Location.join([state.location for _, state in some], draw)
            engine = Engine(case.under(member), policy, None, 0.0, Start.join(starts), np.concatenate(draw), location)
            sums = engine.run(int(generator.integers(2**63)), 0, 1)
            if sums["unfinished"].any():
                raise _endless(policy)
            means.append(sums.totals.reshape(codes.TOTALS, len(some), paths).mean(axis=2))
        return np.hstack(means)

    return np.asarray(case.mixture.mean(case.mixture.map(under)))
