"""The whole-life backtest, as `check` reports it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from degbayes.inference.diagnostics.known_lives import least_coverage
from degbayes.inference.diagnostics.whole_lives import LifeForecasts
from degbayes.prognosis.units.goodness_of_fit import REJECTED

_TAIL = 0.01


@dataclass(frozen=True, eq=False)
class LifeCheck:
    """How well remaining life was forecast at 30, 50, 70 and 90% of the lives whose ends are known."""

    count: int
    """The number of lives."""
    coverage: float
    """The share of the 90% intervals that held the true remaining life."""
    error: float
    """The median of abs(log(forecast / truth))."""
    baseline_error: float
    """The same for a straight line through the same readings."""
    early: int
    """How many lives ended sooner than some forecast gave a 1% chance of. Rules are tuned on such chances."""
    level: str
    """At which a life was taken to end."""
    summary: str = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    """One row a forecast."""


def life_check(scored: LifeForecasts, tuned: bool) -> LifeCheck:
    """`tuned` says that `auto` chose the models on these readings."""
    lives, data = scored.lives, scored.lives.data
    chances = {"low": 0.05, "median": 0.5, "high": 0.95}
    table = pd.DataFrame(
        {"unit": np.array(data.units, dtype=object)[data.unit[lives.row]], "life": lives.life, "cut": lives.cut}
        | {"age": data.age[lives.row], "truth": lives.truth}
        | {name: lives.truth * np.exp(scored.log_quantile(chance)) for name, chance in chances.items()}
        | {"rank": scored.rank, "baseline": lives.baseline}
    )
    coverage, error, baseline = float(scored.coverage), float(scored.error), scored.baseline_error
    summary = (
        f"Remaining life was forecast {len(lives):,} times along {lives.count:,} whole "
        f"{'life' if lives.count == 1 else 'lives'}. The 90% intervals held {coverage:.0%} of the true values. The "
        f"median error in log life was {error:.2f}, and a straight line's was {baseline:.2f}."
        + f" Too few lives are known to reach a threshold, so a life ended at {lives.level_name}." * lives.lowered
        + " The models and their weights were chosen on these readings, which flatters them." * tuned
    )
    early = len(np.unique(lives.life[scored.rank < _TAIL]))
    return LifeCheck(lives.count, coverage, error, baseline, early, lives.level_name, summary, table)


def life_verdicts(lives: LifeCheck) -> Iterator[str]:
    if lives.coverage < least_coverage(lives.count, len(lives.table)):
        early = lives.table["life"][lives.table["rank"] < 0.05].nunique()
        yield (
            f"{REJECTED} past lives. The 90% intervals for remaining life cover only {lives.coverage:.0%} of the true "
            f"values, and {early} of {lives.count} lives reached {lives.level} before a lower bound."
        )
    # Each of a life's forecasts gives it one more chance of ending before a bound.
    if bdtrc(lives.early - 1, lives.count, _TAIL * len(lives.table) / lives.count) < 0.05:
        yield (
            f"Early failures come more often than the model allows: {lives.early} of {lives.count} lives reached "
            f"{lives.level} sooner than a forecast gave a 1% chance of. "
            "A rule may then have more failures than its cost says."
        )
    if lives.error > max(1.1 * lives.baseline_error, lives.baseline_error + 0.01):
        yield "A straight line through each unit's readings forecasts its remaining life better than this model."
