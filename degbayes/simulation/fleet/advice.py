"""A unit in service meets its policy: its history is replayed through the rule, which gives the next decision."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, NO_EVENT, REPAIR, REPLACE
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import Policy, level_at, wear_at
from degbayes.simulation.policies.rule import Decision, Visit
from degbayes.system.system import System

AT_NEXT_FAILURE = "replace at the next failure"
ROUNDING = 1e-12
"""Times that differ by less than this share of their size are the same."""
_NOT_WORTH_WAITING = 1e-3
"""A share of a unit's life."""


class Advice(NamedTuple):
    """A decision in the work list's words, and how long from now.

    The action is "replace", "repair" or "inspect" or, with no time, "keep" or AT_NEXT_FAILURE.
    """

    action: str
    when: float


class Adviser:
    def __init__(self, case: Case, policy: Policy) -> None:
        self.case, self.policy, self.rule = case, policy, policy.bind(case)
        self._typical = draws.median(case.system)

    def decision(self, state: UnitState, assessment: Mapping[str, float] | None = None) -> Decision:
        """What is pending at the unit's last row. Its `assessment` is made here, unless it is given."""
        system, now = self.case.system, present(state)
        if self.policy.uses_age and not state.failed:
            state.known_age(f"the {self.policy.kind} policy")
        if assessment is None:
            assessment = {} if state.failed else self.policy.assess(self.case, state)
        visits = list(self._visits(state))
        if state.failed and visits[-1].event != codes.FAILED:
            # Only a table of failure times tells how often a unit has failed. Among readings, a failure ends its life.
            return self.rule.decide([now._replace(event=codes.FAILED)])._replace(action=codes.REPLACE)
        if self.policy.by_calendar and not state.failed:
            visits.append(now._replace(event=codes.INSPECTED))
        elapsed = now.age - visits[-1].age
        memory = self.rule.memory_with({} if state.failed else self.policy.given(self._typical, state))
        decision = self.rule.decide(visits, memory, {} if elapsed else assessment)._replace(assessment=assessment)
        if decision.action == codes.WAIT and (wear := wear_at(system, state.level)) >= decision.alert_level:
            return self.rule.decide([now._replace(event=codes.ALERT, reading=wear)], decision.memory)
        never_seen = decision.inspect and np.isnan(state.age) and np.isnan(visits[-1].reading)
        wait = decision.wait - elapsed
        return decision._replace(wait=0.0 if never_seen or wait < self._least_wait(state, decision) else wait)

    def _least_wait(self, state: UnitState, decision: Decision) -> float:
        """Any shorter wait is none.

        A rule that inspects may give a unit a last stretch to run unseen. That shrinks to nothing as the unit nears the
        threshold, as fast as the square of the distance where wear is rough, and long before then it buys nothing.
        """
        if decision.inspect or not self.policy.inspects:
            return ROUNDING * state.age_so_far
        return _NOT_WORTH_WAITING * (float(self._typical.rough_life) if np.isnan(state.age) else state.age)

    def advice(self, state: UnitState, decision: Decision) -> Advice:
        """A wait with no inspection brings no news, so the rule can be asked now what it will do then."""
        if state.doubted:
            return Advice("inspect", 0.0)
        now, when = present(state), 0.0
        if decision.action == codes.WAIT and np.isfinite(when := decision.wait):
            if decision.inspect:
                return Advice("inspect", when)
            decision = self.rule.decide([now._replace(age=now.age + when, time=now.time + when)], decision.memory)
        if decision.action == codes.WAIT and decision.inspect:
            return Advice("inspect", when + decision.wait)
        if decision.action == codes.WAIT:
            at_failure = self.rule.decide([now._replace(event=codes.FAILED)], decision.memory).action
            return Advice(AT_NEXT_FAILURE if self.policy.mends and at_failure == codes.REPLACE else "keep", np.inf)
        repairs, limit = decision.action == codes.REPAIR, level_at(self.case.system, decision.repair_limit)
        if repairs and np.isfinite(limit):
            repairs = _repair_succeeds(self.case.system, state, when, limit)
        return Advice("repair" if repairs else "replace", when)

    def _visits(self, state: UnitState) -> Iterator[Visit]:
        """The unit's present life, as the engine would have told it."""
        system, data = self.case.system, state.data
        if data.event[state.row] == REPLACE or not system.process.has_signal:
            yield Visit(codes.NEW, 0.0, state.service - state.age, 0.0)
            yield from _mended_failures(state) if self.policy.mends else ()
            return
        if not self.rule.remembers and _is_inspection(state):  # The earlier visits would change nothing.
            age = float(data.age[state.row])
            yield Visit(codes.INSPECTED, age, state.service, wear_at(system, float(data.value[state.row])))
            return
        life = slice(np.searchsorted(data.life, data.life[state.row]), state.row + 1)
        ages, events, readings = data.age[life].tolist(), data.event[life].tolist(), wear_at(system, data.value[life])
        readings = _one_a_visit(readings, data.repeated[life])
        born, known = state.service - ages[-1], not np.isnan(state.age)
        # A reading at age 0 is the level when new, and one just after a repair is what that left: neither is a visit.
        level = last_action = readings[0] if not known or (ages[0] == 0 and not np.isnan(readings[0])) else 0.0
        no_inspection = known and ages[0] == 0
        yield Visit(codes.NEW, 0.0, born, level)
        for row, (age, event, reading) in enumerate(zip(ages, events, readings.tolist(), strict=True)):
            if not (np.isnan(reading) or no_inspection):
                yield Visit(codes.INSPECTED, age, born + age, level := reading)
            last = row == len(ages) - 1
            no_inspection = event == REPAIR and not last and ages[row + 1] == age and not np.isnan(readings[row + 1])
            if event == FAILED_AND_MENDED:
                yield Visit(codes.FAILED, age, born + age, wear_at(system, system.threshold))
                level = float(self._typical.reset_wear or 0.0)
            elif event == REPAIR:
                level = readings[row + 1] if no_inspection else self._after_repair(level, last_action)
            if event == REPAIR or (event == FAILED_AND_MENDED and not last):
                yield Visit(codes.REPAIRED, age, born + age, last_action := level)

    def _after_repair(self, wear: float, last_action: float) -> float:
        """The mean wear that a repair leaves, where no reading shows it."""
        left, _ = repaired(self._typical, np.full(64, wear), np.full(64, last_action), np.random.default_rng(0))
        return float(left.mean())


def _mended_failures(state: UnitState) -> Iterator[Visit]:
    """Those of a life with no wear signal. One on its last row is still waiting."""
    data, now = state.data, present(state)
    rows = np.arange(np.searchsorted(data.life, data.life[state.row]), state.row + 1)
    for row in rows[(data.event[rows] == FAILED_AND_MENDED) & (data.event[state.row] != REPLACE)].tolist():
        ago = float(data.time[state.row] - data.time[row])
        for event in (codes.FAILED, codes.REPAIRED)[: 1 + (row < state.row)]:
            yield Visit(event, max(now.age - ago, 0.0), now.time - ago, 0.0)


def _repair_succeeds(system: System, state: UnitState, delay: float, limit: float) -> bool:
    """Whether the unit probably works after `delay`, and a repair then brings it within `limit`."""
    particles, generator = state.particles.sample(1024), np.random.default_rng(state.row)
    drawn = particles.drawn(state.system(system))
    particles = particles.paths(drawn, np.full((1, 1), delay), generator)[1]
    left = particles.repaired(drawn, generator).wear
    return bool(np.mean((particles.wear < drawn.distance) & (left <= drawn.wear(limit))) >= 0.5)


def _is_inspection(state: UnitState) -> bool:
    """Whether the unit's last row is one plain reading, later in its life than the row before."""
    data, row = state.data, state.row
    later = row > 0 and data.life[row - 1] == data.life[row] and data.age[row - 1] < data.age[row]
    return bool(later and data.event[row] == NO_EVENT and not math.isnan(data.value[row]))


def _one_a_visit(readings: Array, repeated: Array) -> Array:
    """Several readings at one time are one inspection, which shows their mean."""
    if not repeated.any():
        return readings
    read, visit = np.flatnonzero(np.isfinite(readings)), np.cumsum(~repeated[np.isfinite(readings)]) - 1
    means = np.full(len(readings), np.nan)
    means[read[~repeated[read]]] = np.bincount(visit, readings[read]) / np.bincount(visit)
    return means


def present(state: UnitState) -> Visit:
    """The moment of the unit's last row."""
    return Visit(codes.DUE, state.age_so_far, state.service, np.nan)
