"""Each stage at one and at ten times the size, in a fresh process. Usage: scale.py [UNITS], by default 100,000."""

import resource
import subprocess
import sys
import time
from itertools import pairwise

from races import fleet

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


if len(sys.argv) > 2:
    stages(int(sys.argv[1]), float(sys.argv[2]))
else:
    most = int(sys.argv[1]) if sys.argv[1:] else 100_000
    print("| Units | Count | fit, s | decide, s | forecast, s | Peak, GB |\n|---|---|---|---|---|---|", flush=True)
    for cv in (0.0, 0.2):
        for count in (most // 10, most):
            subprocess.run([sys.executable, __file__, str(count), str(cv)], check=True)
