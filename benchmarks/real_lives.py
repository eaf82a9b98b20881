"""Forecasts and decisions on lives that the fit never saw. Usage: real_lives.py FILE=THRESHOLD ...

Each file has the columns unit, time and value. Alternate units teach a default plan and the rest test it, and then the
halves swap. The baseline is a regression on past lives. docs/validation.md defines the columns.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import degbayes as db

COSTS = {"inspection": 2, "preventive": 100, "corrective": 1000}
BOUNDS = ["remaining_life_low", "remaining_life_median", "remaining_life_high"]


def passage(life: pd.DataFrame, level: float) -> float:
    """The age at which its `worn` level first gets there."""
    past = np.flatnonzero(life["worn"] >= level)
    around = life.iloc[max(past[0] - 1, 0) : past[0] + 1] if past.size else None
    return np.inf if around is None else float(np.interp(level, around["worn"], around["time"]))


def analogues(lives: list[pd.DataFrame], limit: float, age: float, level: float) -> np.ndarray:
    """A 90% interval and a median, from the regression of log life left on log age at this level."""
    then, end = (np.array([passage(life, at) for life in lives]) for at in (level, limit))
    usable = np.isfinite(end) & (then < end)
    log_age, log_left = np.log(np.maximum(then[usable], age / 20) / age), np.log(end[usable] - then[usable])
    slope = np.clip(np.cov(log_age, log_left)[0, 1] / (log_age.var(ddof=1) + 1e-9), 0, 1.5)
    moved, freedom = log_left - slope * log_age, max(len(log_left) - 2, 1)
    sd = np.sqrt(moved.var() * (len(moved) + 1) / freedom)
    return np.exp(stats.t.ppf([0.05, 0.5, 0.95], freedom, moved.mean(), sd))


def scores(forecasts: np.ndarray) -> np.ndarray:
    """The coverage, the mean interval score and the median error, of forecasts that are divided by the truth."""
    low, median, high = np.log(forecasts.clip(0.01, 100)).T
    missed = np.maximum(low, 0) - np.minimum(high, 0)
    return np.array([np.mean(missed == 0), np.mean(high - low + 20 * missed), np.median(abs(median))])


def half(taught: list[pd.DataFrame], tested: list[pd.DataFrame], threshold: float, limit: float) -> tuple:
    """Our forecasts and the analogues', each over the truth. Then what the rule cost, and what the plan said."""
    columns = ["unit", "time", "value"]
    plan = db.plan(pd.concat(taught)[columns], threshold=threshold, policy="periodic", **COSTS)
    ended = [(life, end) for life in tested if np.isfinite(end := passage(life, limit))]
    cuts = [(life[life["time"] <= share * end], end) for life, end in ended for share in (0.3, 0.5, 0.7, 0.9)]
    cuts = [(rows, end - rows["time"].max()) for rows, end in cuts if rows["time"].max() > 0]
    seen = pd.concat(rows[columns].assign(unit=at) for at, (rows, _) in enumerate(cuts))
    ours = db.decide(plan.system, seen, db.FailurePolicy())[BOUNDS].to_numpy()
    theirs = np.array([analogues(taught, limit, *rows[["time", "worn"]].iloc[-1]) for rows, _ in cuts])
    whole = pd.concat(life[columns] for life, _ in ended)
    replayed = db.replay(plan.system, whole, plan.recommended.policy, db.Costs(**COSTS))
    left, time = np.array([left for _, left in cuts])[:, None], replayed.rows["age"].sum()
    return ours / left, theirs / left, replayed.cost_rate.mean * time, plan.recommended.cost_rate.mean * time


if __name__ == "__main__":
    print("| Readings | Held | The analogues' | Score | Error | Paid |\n|---|---|---|---|---|---|")
    for name, _, level in (argument.rpartition("=") for argument in sys.argv[1:]):
        table, threshold = pd.read_csv(name), float(level)
        sign = np.sign(threshold - table.groupby("unit")["value"].first().median())
        lives = [life.assign(worn=sign * life["value"]) for _, life in table.groupby("unit", sort=False)]
        halves = (half(lives[at::2], lives[1 - at :: 2], threshold, sign * threshold) for at in (0, 1))
        ours, theirs, paid, said = zip(*halves, strict=True)
        ours, theirs = scores(np.vstack(ours)), scores(np.vstack(theirs))
        ratios = " | ".join(f"{ratio:.2f}" for ratio in (*(ours / theirs)[1:], sum(paid) / sum(said)))
        print(f"| {Path(name).stem} | {ours[0]:.0%} | {theirs[0]:.0%} | {ratios} |", flush=True)
