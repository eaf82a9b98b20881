"""How often 90% remaining-life intervals hold the true life. Usage: interval_coverage.py [EFFORT [TRUTH ...]]

Each fleet has 8 readings a unit, which cover about half of a life. The default model is fitted to 5, 20 or 100 units,
and predicts those and more of that fleet, 20 at least. Each has 20 simulated futures. The error is over the fleets.
surpyval, if installed, fits its Wiener process by maximum likelihood, or its gamma process if no reading falls.
"""

import sys
import warnings
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np
import pandas as pd
from simulated import gains, readings

import degbayes as db

TIMES, UNITS, FUTURES, STEP = np.arange(1.0, 9), 100, 20, 0.05
FLEETS = {5: 30, 20: 12, 100: 4}


@dataclass(frozen=True)
class Truth:
    """Gamma wear with drift 1 and sigma 0.5."""

    threshold: float = 16.0
    unit_cv: float = 0.0
    gauge: float = 0.0
    exponent: float = 1.0
    uniform: bool = False

    def fleet(self, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
        """The readings, and the remaining lives as (unit, future), which are 0 for a failed unit."""
        generator, spread = np.random.default_rng(seed), np.sqrt(np.log1p(self.unit_cv**2))
        speed = generator.lognormal(-(spread**2) / 2, spread, (UNITS, 1))
        speed = generator.uniform(0.4, 1.6, (UNITS, 1)) if self.uniform else speed

        def wear(edges: np.ndarray, speed: np.ndarray) -> np.ndarray:
            clock = speed * np.diff(8 * (edges / 8) ** self.exponent)
            return gains("gamma", 1, 0.5, clock, clock, generator).cumsum(axis=-1)

        levels, ahead = wear(np.append(0, TIMES), speed), 8 + STEP * np.arange(1500)
        short = levels[:, -1:, None] + wear(ahead, speed[..., None] * np.ones((FUTURES, 1))) < self.threshold
        lives = STEP * (short.sum(axis=-1) + 0.5) * (levels[:, -1:] < self.threshold)
        return readings(TIMES, levels + generator.normal(0, self.gauge, levels.shape)), lives


TRUTHS = {
    "unequal units": Truth(unit_cv=0.3),
    "noisy gauge": Truth(gauge=0.5),
    "curved trend": Truth(threshold=22, exponent=1.5),
    "outside": Truth(gauge=0.5, uniform=True),
}
"""Outside our families, speeds are uniform from 0.4 to 1.6."""


def _held(low: np.ndarray, high: np.ndarray, lives: np.ndarray) -> float:
    return float(((low[:, None] <= lives) & (lives <= high[:, None]))[lives > 0].mean())


def _peer(data: pd.DataFrame, taught: pd.DataFrame, threshold: float) -> np.ndarray:
    from surpyval.degradation import GammaProcess, WienerProcess

    whole = pd.concat([taught.drop_duplicates("unit").assign(time=0.0, value=0.0), taught]).sort_values(
        ["unit", "time"]
    )
    kind = WienerProcess if (whole.groupby("unit")["value"].diff() <= 0).any() else GammaProcess
    model = kind.fit(*whole[["time", "value", "unit"]].to_numpy().T, threshold=threshold)
    levels = np.minimum(data.groupby("unit")["value"].last(), threshold - 1e-3)
    return np.transpose([model.qf(np.array([0.05, 0.95]), y0=level) for level in levels])


def covered(
    truth: Truth, units: int, seed: int, model: db.Model | None = None, peer: bool = False, least: int = 20
) -> list[float]:
    """By degbayes, by its chosen model alone, and by the peer."""
    data, lives = truth.fleet(seed)
    taught, data, lives = data[data["unit"] < units], data[data["unit"] < max(units, least)], lives[: max(units, least)]
    with warnings.catch_warnings(action="ignore"):
        fit = db.fit(model or db.Model(origin=0), db.read(taught, resets="keep"), seed=seed, draws=1200)
        shares, system = [], fit.system(truth.threshold)
        averaged = any(weight for _, weight in fit.rivals)
        for each in (system, replace(system, basis=replace(system.basis, rivals=())))[: 1 + averaged]:
            found = db.decide(each, db.read(data, resets="keep"), db.FailurePolicy())
            shares.append(_held(*found[["remaining_life_low", "remaining_life_high"]].to_numpy().T, lives))
        return [shares[0], shares[-1], _held(*_peer(data, taught, truth.threshold), lives) if peer else np.nan]


if __name__ == "__main__":
    effort = float(sys.argv[1]) if sys.argv[1:] else 1.0
    print("| Truth | Units | Fleets | degbayes | Chosen model alone | surpyval |\n|---|---|---|---|---|---|")
    for size, count in FLEETS.items():
        for name in sys.argv[2:] or TRUTHS:
            seeds = 1000 * size + np.arange(max(round(effort * count), 2))
            runs = 100 * np.array(
                [covered(TRUTHS[name], size, int(s), peer=bool(find_spec("surpyval"))) for s in seeds]
            )
            cells = (f"{own.mean():.1f} ± {own.std(ddof=1) / np.sqrt(len(own)):.1f}" for own in runs.T)
            print(f"| {name} | {size} | {len(seeds)} | {' | '.join(cells)} |", flush=True)
