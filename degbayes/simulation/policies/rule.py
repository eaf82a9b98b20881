"""A policy's one rule: a compiled function `step(settings, table, memory, visit, plan)` that returns an action.

Its arguments are records, whose fields are numbers. Levels are given as wear from the typical origin. `memory` is
zeroed for each new unit. The history of a unit in service is replayed through the rule, and people may not have done
what it asked. So a rule must keep its memory by the events that it is told, and never by its own answers.
"""

import ctypes
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import kernel, record

VISIT = record("event age time reading chance assessed locations gap steepness")
"""`event` is NEW, INSPECTED (with a `reading`), DUE (a wait with no inspection is over), FAILED (a failure shows or is
found), ALERT (the true level reached `alert_level`) or REPAIRED (with the level left). `time` runs on through
replacements. `chance` is a uniform random number, and 0 for a real unit. `assessed` says that `Policy.assess` has
just filled in the memory. An asset's `locations` are told in turn, each with its own memory, and the most urgent answer
is followed. A rule may leave a `gap`, which starts at 0, and a `steepness` for the next location."""

PLAN = record("wait inspect alert_level repair_limit renews")
"""With WAIT: `wait` (infinite unless set), whether to `inspect` then, and the `alert_level` that ends the wait sooner.
With REPAIR: the `repair_limit` that the repair must reach, or else the unit is replaced. With REPLACE: `renews` = 0
says that the policy's schedule runs on, so that the renewal cycle is not over."""

_STEP = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 5)


class Rule:
    """A decorator for a `step`. Each argument names the fields of that record, with spaces between.

    `table` is the first row of the policy's table, if it has one, and `offset(table, k)` is row k. The fields that are
    `given` lie in the memory too, but the rule only reads them: `Policy.given` sets them for a unit in service.
    """

    def __init__(self, settings: str, *, table: str = "", memory: str = "", given: str = "") -> None:
        layouts = (settings, table, f"{memory} {given}".strip())
        self.settings, self.table, self.memory = (record(names or "unused") for names in layouts)
        self.remembers = bool(memory)

    def __call__(self, step: Callable[..., float]) -> "Rule":
        self.kernel = kernel(self.settings, self.table, self.memory, VISIT, PLAN)(step)
        return self


class Visit(NamedTuple):
    event: int
    age: float
    time: float
    reading: float


class Decision(NamedTuple):
    """A rule's answer, the fields of its plan in their order, and the memory that it kept."""

    action: int
    wait: float
    inspect: float
    alert_level: float
    repair_limit: float
    renews: float
    memory: Array
    assessment: Mapping[str, float]


class BoundRule:
    """A rule with its settings and its table, ready for the engine or for Python."""

    def __init__(self, rule: Rule, settings: Mapping[str, float], table: Array) -> None:
        self.address, self.remembers = rule.kernel.address, rule.remembers
        self.settings = np.array([settings[name] for name in rule.settings.names or ()], dtype=float)
        self.table, self.blank_memory = np.array(table, dtype=float).ravel(), np.zeros(1, rule.memory)

    def memory_with(self, given: Mapping[str, float]) -> Array:
        memory = self.blank_memory.copy()
        for name, value in given.items():
            memory[name] = value
        return memory

    def decide(
        self, visits: Iterable[Visit], memory: Array | None = None, assessment: Mapping[str, float] | None = None
    ) -> Decision:
        """The answer to the last of these visits. An `assessment` is put in the memory just before that one."""
        memory = (self.blank_memory if memory is None else memory).copy()
        visit, plan, assessment = np.zeros(1, VISIT), np.zeros(1, PLAN), assessment or {}
        step, records = _STEP(self.address), [x.ctypes.data for x in (self.settings, self.table, memory, visit, plan)]
        *earlier, last = visits
        for past in earlier if self.remembers else ():
            visit[0] = (*past, 0.0, False, 1, 0.0, 0.0)
            step(*records)
        for name, value in assessment.items():
            memory[name] = value
        visit[0], plan[0] = (*last, 0.0, bool(assessment), 1, 0.0, 0.0), (np.inf, False, np.inf, np.inf, True)
        action = int(step(*records))
        return Decision._make((action, *plan.item(), memory, assessment))
