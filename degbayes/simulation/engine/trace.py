"""A few lives under a policy, on a grid of times, to draw. The policy's own compiled rule makes every decision."""

from dataclasses import dataclass, field

import numpy as np

from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import as_read, sample_gains, sample_speeds
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import Policy
from degbayes.simulation.policies.base import level_at, wear_at

_STEPS = 400  # In a typical life.


@dataclass(eq=False)
class Trace:
    """Points are (time, level)."""

    path: list[tuple[float, float]] = field(default_factory=list)
    marks: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    def mark(self, what: str, time: float, level: float) -> None:
        self.marks.setdefault(what, []).append((time, level))


def trace(case: Case, policy: Policy, lives: float, seed: int) -> Trace:
    """For the median parameters. Actions take no time here."""
    system, generator, found = draws.median(case.system), np.random.default_rng(seed), Trace()
    life = float(system.process.wait_for(system.distance))
    settings, memory, stream = (
        np.array(policy.settings(case), float),
        np.zeros(codes.MEMORY),
        np.array([seed], np.uint64),
    )
    now, event, shows = 0.0, codes.NEW, not (system.hidden_failures or policy.monitors)
    for _ in range(2000):
        if event == codes.NEW:
            age, wear, last_action, reading, failed, memory[:] = 0.0, np.zeros(1), np.zeros(1), 0.0, False, 0.0
            speed = sample_speeds(system.unit_cv, generator.random(1))
        found.path.append((now, level := float(level_at(system, wear[0]))))
        plan = np.array([np.inf, np.inf, 1.0])
        action = policy.step.from_python(settings, memory, plan, stream, event, age, reading)
        if action != codes.WAIT:
            left, factor = repaired(system, wear, last_action, generator)
            left = 0 * left if failed and not system.repair.moves_level else left
            mended = action == codes.MEND and left[0] <= plan[1]
            found.mark("repair" if mended else "replacement", now, level)
            wear, last_action, reading, speed = left, left, float(left[0]), speed * factor
            event, failed = codes.REPAIRED if mended else codes.NEW, False
            continue
        if now >= lives * life * (1 - 1e-9):
            break
        span = max(min(plan[0], lives * life - now), 1e-9 * life)
        edges = np.linspace(0, span, 2 + int(_STEPS * span / life))[:, None]
        clock = system.process.step(age + edges[:-1], np.diff(edges, axis=0), speed)
        path = wear + sample_gains(system.process, clock, np.diff(edges, axis=0), generator).cumsum(axis=0)[:, 0]
        passed = np.maximum.accumulate((path >= system.distance) | failed)
        path = np.where(passed, wear if failed else path[passed.argmax()], path)
        stops = (passed & shows) | (path >= plan[1])
        last = int(stops.argmax()) if stops.any() else len(path) - 1
        found.path += zip(now + edges[1 : last + 2, 0], level_at(system, path[: last + 1]), strict=True)
        if passed[last] and not failed:
            found.mark("failure", now + edges[1 + passed.argmax(), 0], system.threshold or 0.0)
        now, age, wear, failed = now + edges[last + 1, 0], age + edges[last + 1, 0], path[last : last + 1], passed[last]
        if stops.any():
            event, reading = codes.FAILED if failed and shows else codes.ALERT, float(wear[0])
        elif span < plan[0]:
            break
        else:
            read = float(as_read(system, level_at(system, wear), generator)[0])
            event, reading = codes.FAILED if failed else codes.VISIT, wear_at(system, read)
            if policy.inspects and plan[2]:
                found.mark("inspection", now, read)
    return found
