"""A few lives under a policy, from the engine's log, to draw."""

from typing import NamedTuple

import numpy as np

from degbayes.estimate import Array
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.curves import logged_curves
from degbayes.simulation.engine.runner import Engine
from degbayes.simulation.policies import Policy, level_at

_STEPS = 400  # In a typical life.


class Trace(NamedTuple):
    """Rows are (time, level)."""

    path: Array
    marks: dict[str, Array]


def trace(case: Case, policy: Policy, lives: float, seed: int) -> Trace:
    """For the draw with the median life."""
    system = case.system
    lengths = system.rough_life * np.ones(system.draws)
    draw, life = np.argsort(lengths)[[system.draws // 2]], float(np.median(lengths))
    log = Engine(case, policy, np.array([lives * life]), draw=draw).log(seed, 20_000, life / _STEPS)
    system, time, event = case.take(draw).system, log["time"], log["event"]
    curves = logged_curves(system, log)
    path = np.column_stack([time, system.level(log["wear"], curves)])
    struck = log["age"] >= log["strike"]
    fails = np.diff(1 * ((log["wear"] >= log["own_distance"]) | struck), prepend=0) > 0
    failing = system.level(np.where(struck, log["wear"], log["own_distance"]), curves)
    marks = {
        "inspection": np.column_stack([time, level_at(case.system, log["reading"])])[event == codes.INSPECTED],
        "repair": path[:-1][event[1:] == codes.REPAIRED],
        "replacement": path[:-1][event[1:] == codes.NEW],
        "failure": (np.column_stack([time, failing]) if curves is None else path)[fails],
    }
    return Trace(path, {name: points for name, points in marks.items() if len(points)})
