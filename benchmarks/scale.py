"""Large simulated fleets, each in a fresh process. UNITS is 100,000 by default.

scale.py [UNITS]               Each stage at one and at ten times the size.
scale.py race FOLDER [UNITS]   `decide` and `forecast` with a unit effect and gauge error, against the older copy of the
                               package in FOLDER. Gamma wear gets a 25th of the units.
"""

import os
import resource
import subprocess
import sys
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
from races import fleet
from timing import clocks

import degbayes as db


def stages(units: int, unit_cv: float) -> None:
    data, taken = fleet(units, 20, unit_cv=unit_cv), []
    policy, costs = db.PeriodicPolicy(5, 32), db.Costs(inspection=1, preventive=10, corrective=50)
    for frame in (data[:2000], data):  # The first pass only loads the compiled code.
        taken = [time.perf_counter()]
        fit = db.fit(db.Model("gamma", origin=0, unit_cv=bool(unit_cv)), readings := db.read(frame))
        taken.append(time.perf_counter())
        db.decide(system := fit.system(40), readings, policy)
        taken.append(time.perf_counter())
        db.forecast(system, readings, policy, costs, horizon=20)
        taken.append(time.perf_counter())
    cells = [f"{after - before:.1f}" for before, after in pairwise(taken)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"| {'differ' if unit_cv else 'alike'} | {units:,} | {' | '.join(cells)} | {peak:.2f} |", flush=True)


def in_service(units: int, process: str, policy_kind: str, models: int) -> None:
    """Under made-up posteriors of 2,000 draws, in which each parameter is known to 2%."""
    generator, data = np.random.default_rng(2), fleet(units, 20, process, unit_cv=0.2)
    data["value"] += generator.normal(0, 0.3, len(data))

    def made_up() -> db.System:
        drift, sigma, cv, gauge = np.array([[1], [0.5], [0.2], [0.3]]) * generator.lognormal(0, 0.02, (4, 2000))
        return db.System(getattr(db, process.title())(drift, sigma), 40, unit_cv=cv, measurement_sd=gauge)

    system, costs = made_up(), db.Costs(inspection=1, preventive=10, corrective=50)
    if rivals := tuple((f"rival {at}", 1 / models, made_up()) for at in range(1, models)):
        system = replace(system, basis=replace(system.basis, rivals=rivals))
    policy = db.AdaptivePolicy(0.01, 1) if policy_kind == "adaptive" else db.PeriodicPolicy(5, 32)
    near_failure = data[:200].assign(value=2 * data["value"][:200])
    for frame in (near_failure, data):  # The first pass only loads the compiled code.
        readings, taken = db.read(frame), [clocks()]
        db.decide(system, readings, policy)
        taken.append(clocks())
        db.forecast(system, readings, policy, costs, horizon=20)
        taken.append(clocks())
    cells = [f"{wall:.1f} ({cpu:.1f} CPU)" for wall, cpu in np.diff(taken, axis=0)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{process} | {policy_kind} | {models} | {units:,} | {' | '.join(cells)} | {peak:.2f} |", flush=True)


def race(folder: str, units: int) -> None:
    print("| Version | Wear | Policy | Models | Units | decide, s | forecast, s | Peak, GB |\n" + "|---" * 8 + "|")
    both = [(units, "wiener", "periodic", 1), (units // 25, "gamma", "periodic", 1)]
    new = [(units, "wiener", "adaptive", 1), (units // 25, "gamma", "adaptive", 1), (units, "wiener", "periodic", 3)]
    for version, paths, cases in (("older", {"PYTHONPATH": folder}, both), ("this", {}, both + new)):
        for case in cases:
            print(f"| {version} | ", end="", flush=True)
            subprocess.run(
                [sys.executable, __file__, "in-service", *map(str, case)], check=True, env=os.environ | paths
            )


match sys.argv[1:]:
    case ["stages", units, cv]:
        stages(int(units), float(cv))
    case ["in-service", units, process, policy_kind, models]:
        in_service(int(units), process, policy_kind, int(models))
    case ["race", folder, *size]:
        race(folder, int(size[0]) if size else 100_000)
    case size:
        most = int(size[0]) if size else 100_000
        print("| Units | Count | fit, s | decide, s | forecast, s | Peak, GB |\n|---|---|---|---|---|---|", flush=True)
        for unit_cv in (0.0, 0.2):
            for count in (most // 10, most):
                subprocess.run([sys.executable, __file__, "stages", str(count), str(unit_cv)], check=True)
