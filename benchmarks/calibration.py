"""Simulation-based calibration. Usage: calibration.py [REPEATS [CASE ...]]

Parameters come from the priors, and data from SciPy and NumPy alone. If a posterior is right, the truth's rank among
its draws is uniform. Kolmogorov–Smirnov tests look at each parameter's ranks and at their distance from the middle.
The least p-value is multiplied by the number of tests.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats
from simulated import gains, readings

import degbayes as db

PROCESSES = ("wiener", "gamma", "inverse_gaussian")
PRIORS = {
    "drift": (0.7, 1.4), "sigma": (0.25, 0.6), "exponent": (0.8, 1.4), "unit_cv": (0.1, 0.5),
    "measurement_sd": (0.15, 0.6), "repair.factor": (0.7, 1.0), "repair.factor_sd": (0.08, 0.25),
    "stress.load.effect": (0.2, 1.0), "parts.0.drift": (0.7, 1.4), "parts.0.sigma": (0.25, 0.6),
    "parts.1.rate": (0.15, 0.6), "parts.1.size.mean": (1.5, 4.0), "shape": (0.7, 3.0), "scale": (3.0, 8.0),
}  # fmt: skip
TIMES, UNITS, THRESHOLD = np.array([1, 2, 3.5, 5, 6.0]), 5, 3.0


@dataclass(frozen=True)
class Case:
    process: str
    free: tuple[str, ...]
    data: Callable[["Case", dict[str, float], np.random.Generator], pd.DataFrame]
    keys: dict[str, Any] = field(default_factory=dict)

    def model(self) -> db.Model:
        keys: dict[str, Any] = {"origin": 0, "reference_time": TIMES[-1], **self.keys}
        prior = {path: db.Prior(*PRIORS[path]) for path in self.free}
        if self.process == "weibull":
            return db.Model("weibull", **prior)
        if self.process == "shocks":
            wear = {"process": "gamma", "drift": prior["parts.0.drift"], "sigma": prior["parts.0.sigma"]}
            size = {"law": "exponential", "mean": prior["parts.1.size.mean"]}
            return db.Model(parts=[wear, {"process": "shocks", "rate": prior["parts.1.rate"], "size": size}], **keys)
        if "stress.load.effect" in prior:
            keys["stress"] = {"load": {"law": "exponential", "use": 0, "effect": prior.pop("stress.load.effect")}}
        if "repair.factor" in prior:
            keys["repair"] = {name: prior.pop(f"repair.{name}") for name in ("factor", "factor_sd")}
        return db.Model(self.process, **prior, **keys)


def _lognormal(generator: np.random.Generator, mean: float, sd: float, size: Any) -> np.ndarray:
    variance = np.log1p((sd / mean) ** 2)
    return mean * generator.lognormal(-variance / 2, np.sqrt(variance), size)


def wear(case: Case, truth: dict[str, float], generator: np.random.Generator) -> pd.DataFrame:
    edges, shape = np.append(0, TIMES), (UNITS, len(TIMES))
    load, repaired = generator.random(shape), generator.random(shape) < 0.4 * ("repair.factor" in truth)
    factors = np.where(
        repaired, _lognormal(generator, truth.get("repair.factor", 1), truth.get("repair.factor_sd", 0), shape), 1
    )
    speed = _lognormal(generator, 1, truth.get("unit_cv", 0), (UNITS, 1)) * factors.cumprod(axis=1) / factors
    clock = (
        speed * np.exp(truth.get("stress.load.effect", 0) * load) * np.diff(6 * (edges / 6) ** truth.get("exponent", 1))
    )
    values = gains(case.process, truth["drift"], truth["sigma"], clock, np.diff(edges), generator).cumsum(axis=1)
    values += generator.normal(0, truth.get("measurement_sd", 0), shape)
    values = np.round(values / step) * step if (step := case.keys.get("resolution")) else values
    return readings(TIMES, values).assign(load=load.ravel(), event=np.where(repaired, "repair", "").ravel())


def shocked(case: Case, truth: dict[str, float], generator: np.random.Generator) -> pd.DataFrame:
    wait = np.diff(TIMES, prepend=0) * np.ones((UNITS, 1))
    steady = gains("gamma", truth["parts.0.drift"], truth["parts.0.sigma"], wait, wait, generator)
    sudden = generator.gamma(generator.poisson(truth["parts.1.rate"] * wait), truth["parts.1.size.mean"])
    return readings(TIMES, (steady + sudden).cumsum(axis=1))


def failures(case: Case, truth: dict[str, float], generator: np.random.Generator) -> pd.DataFrame:
    """Twelve lives, censored at 4. Monotone wear is looked at every 0.002."""
    drift, sigma, step = truth["drift"], truth["sigma"], np.full((12, 2000), 0.002)
    if case.process == "wiener":
        lives = generator.wald(THRESHOLD / drift, (THRESHOLD / sigma) ** 2, 12)
    else:
        lives = 0.002 * (
            (gains(case.process, drift, sigma, step, step, generator).cumsum(axis=1) < THRESHOLD).sum(axis=1) + 0.5
        )
    return pd.DataFrame({"unit": range(12), "time": np.minimum(lives, 4), "censored": 1 * (lives > 4)})


def records(case: Case, truth: dict[str, float], generator: np.random.Generator) -> pd.DataFrame:
    """Weibull lives, first seen at age 0, 1 or 2 and then for 3 more. Half are only looked at at whole ages."""
    life, entry = truth["scale"] * generator.weibull(truth["shape"], 30), generator.integers(3, size=30)
    failed = life < entry + 3
    inexact = failed & (np.arange(30) % 2 == 0)
    time = np.where(inexact, np.ceil(life), np.minimum(life, entry + 3))
    table = pd.DataFrame({"after": np.where(inexact, time - 1, np.nan), "time": time, "failed": failed, "entry": entry})
    return table[life > entry]


BOTH, FACTORS = ("drift", "sigma"), ("drift", "sigma", "repair.factor", "repair.factor_sd")
EXACT = {
    **{f"{p}, power trend": Case(p, (*BOTH, "exponent"), wear, {"trend": "power"}) for p in PROCESSES},
    **{f"{p}, unit effect": Case(p, (*BOTH, "unit_cv"), wear) for p in PROCESSES},
    **{f"{p}, gauge error": Case(p, (*BOTH, "measurement_sd"), wear) for p in PROCESSES},
    **{f"{p}, failure times": Case(p, BOTH, failures) for p in PROCESSES},
    **{f"{p}, latent factors": Case(p, FACTORS, wear) for p in PROCESSES},
    "wiener, unit effect and gauge error": Case("wiener", (*BOTH, "unit_cv", "measurement_sd"), wear),
    "gamma, rounding": Case("gamma", BOTH, wear, {"resolution": 0.5}),
    "gamma, stress": Case("gamma", (*BOTH, "stress.load.effect"), wear),
    "weibull, late entry and intervals": Case("weibull", ("shape", "scale"), records),
    "gamma with shocks": Case("shocks", tuple(path for path in PRIORS if path.startswith("parts.")), shocked),
}
APPROXIMATE = {
    "kalman": Case("wiener", FACTORS, wear, {"likelihood": "kalman"}),
    "laplace": Case("wiener", FACTORS, wear, {"likelihood": "laplace"}),
    "birnbaum_saunders": Case("gamma", BOTH, failures, {"likelihood": "birnbaum_saunders"}),
}


def ranks(case: Case, repeats: int) -> np.ndarray:
    """(repeat, parameter), each made continuous in (0, 1)."""
    generator, found = np.random.default_rng(1), []
    for seed in range(repeats):
        truth = {}
        for path in case.free:
            ends = np.array(PRIORS[path]) if path.endswith("effect") else np.log(PRIORS[path])
            score = generator.normal(ends.mean(), np.ptp(ends) / (2 * stats.norm.ppf(0.95)))
            truth[path] = score if path.endswith("effect") else np.exp(score)
        threshold = THRESHOLD if case.data is failures else 1000
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            data = db.read(case.data(case, truth, generator), resets="keep")
            fit = db.fit(case.model(), data, threshold=threshold, seed=seed, draws=1200)
        below = [(fit.parameters[path].draws[::6] < value).sum() for path, value in truth.items()]
        found.append((below + generator.random(len(below))) / 201)
    return np.array(found)


def p_value(found: np.ndarray) -> float:
    tests = [stats.kstest(each, "uniform").pvalue for own in found.T for each in (own, abs(2 * own - 1))]
    return min(min(tests) * len(tests), 1.0)


def broken_ranks(repeats: int) -> np.ndarray:
    """The likelihood with a unit effect, with every unit counted three times."""
    from degbayes.prognosis.likelihood.observations import Observations

    right = Observations.by_unit
    with patch.object(Observations, "by_unit", lambda *arguments, **keywords: 3 * right(*arguments, **keywords)):
        return ranks(EXACT["wiener, unit effect"], repeats)


if __name__ == "__main__":
    count, cases = int(sys.argv[1]) if sys.argv[1:] else 100, EXACT | APPROXIMATE
    print("| Likelihood | p | In the 90% interval | Largest bias, in sds |\n|---|---|---|---|")
    for name in sys.argv[2:] or [*cases, "broken"]:
        own = broken_ranks(count) if name == "broken" else ranks(cases[name], count)
        bias = abs(stats.norm.ppf(own).mean(axis=0)).max()
        print(f"| {name} | {p_value(own):.2g} | {np.mean(abs(own - 0.5) < 0.45):.0%} | {bias:.2f} |", flush=True)
