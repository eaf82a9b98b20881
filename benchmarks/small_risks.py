"""How exact a unit's risks are, alone and in a large fleet, against far more particles. All data are simulated."""

from unittest.mock import patch

import numpy as np

import degbayes as db
from degbayes.prognosis.units import state
from degbayes.prognosis.units.remaining_life import ParticleLives, life_quantiles

generator, CHANCES = np.random.default_rng(0), np.array([0.001, 0.5])


def around(median: float, log_sd: float = 0.2) -> np.ndarray:
    return median * generator.lognormal(0, log_sd, 4000)


CURVED = db.Gamma(around(1, 0.1), around(0.4), trend="power", exponent=around(1.3, 0.05), reference_time=6)
WANDER = {"sd": around(0.3), "memory": around(5)}
SYSTEMS = {
    "Known parameters": db.System(db.Wiener(1, 0.1), 20, unit_cv=0.4, measurement_sd=0.5),
    "Units alike": db.System(db.Wiener(around(1, 0.1), around(0.5)), 20),
    "Curved gamma wear": db.System(CURVED, 20, unit_cv=around(0.3)),
    "Straight lines": db.System(db.Drift(around(1, 0.1)), 20, unit_cv=around(0.3), measurement_sd=around(0.5)),
    "Gamma, gauge": db.System(db.Gamma(around(1, 0.1), around(0.3)), 20, unit_cv=around(0.3), measurement_sd=0.4),
    "Own thresholds": db.System(db.Wiener(around(1, 0.05), 0.2), 20, threshold_sd=around(1.5), unit_cv=0.3),
    "Wander": db.System(db.Wiener(around(1, 0.1), 0.1, diffusion="trend"), 20, unit_cv=0.3, wander=WANDER),
}

print("| Model | Fleet | Root mean square error at 0.001 | Largest error at 0.5 |\n|---|---|---|---|")
for name, system in SYSTEMS.items():
    data = db.read(db.simulate(system, np.arange(1, 7), 10, seed=2), resets="keep")
    many = 8000 if name == "Gamma, gauge" else 40_000
    with patch.multiple(state, _MOST=many, _IN_ALL=many):
        times = life_quantiles([(1.0, system, list(state.unit_states(system, data)))], CHANCES)
    for among in (10, 100_000):
        small, even = ParticleLives(system, list(state.unit_states(system, data, among))).tails(times)[0]
        error = np.sqrt(np.mean((small / CHANCES[0] - 1) ** 2))
        print(f"| {name} | {among:,} | {error:.0%} | {abs(even - 0.5).max():.3f} |", flush=True)
