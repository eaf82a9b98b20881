"""What a rule would have done and cost on the recorded lives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_uppercase
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from degbayes.data.labels import Labels
from degbayes.data.readings import Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.display import Summarised, figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate, weighted_sum
from degbayes.numerics.draws import spaced
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.evaluate import action_rates, evaluate
from degbayes.simulation.policies import Policy
from degbayes.simulation.recorded.lives import Life, recorded_lives
from degbayes.simulation.recorded.walk import Walk, finished, walks
from degbayes.simulation.results import Evaluation
from degbayes.system.mixture import leaving_out_refusals
from degbayes.system.system import System

_RESAMPLES = 1000

type Fold = tuple[Array, Policy]
"""Which units it holds, and the rule for their lives."""


class Following(NamedTuple):
    """Some of the units on record, with their rule. One of these for each class makes up the fleet's rule."""

    units: Array
    case: Case
    policy: Policy
    costed: Evaluation | None = None
    """If the policy's cost is known."""
    narrowed: Callable[[System], System] = lambda system: system
    """From a system of the whole fleet to that of the `case`."""
    folds: Sequence[Fold] = ()
    """With none, all its lives follow the `policy`."""

    def under(self, policy: Policy, costed: Evaluation | None = None) -> Self:
        return self._replace(policy=policy.prepare(self.case), costed=costed, folds=())

    def case_in(self, system: System) -> Case:
        return replace(self.case, system=self.narrowed(system))


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Summarised):
    """What a rule would have done on the recorded lives.

    A life that the model had to finish adds what it is expected to, so a total may be a fraction.

    Attributes
    ----------
    policy : Policy
        The rule, as tuned on all the lives.
    classes : tuple
        Where classes of units have their own settings, the name and the policy of each. `policy` is then the largest's.
    lives, finished : int
        How many lives were replayed, and how many of them the model finished.
    cost_rate : Estimate
        Its mean is the total cost over the total time, with no discount. Its interval is from resampling the lives.
    failures, replacements, repairs, inspections : float
        Totals. `failures` includes those that were repaired, and `replacements` those after a failure.
    predicted : Estimate
        The model's cost rate for the same rule, at these lives' own costs.
    rows : DataFrame
        For each life: its `unit`, when it was `installed`, the `age` at which it ended, why it `ended`, its `cost`, and
        the `life_lost` if its failure is on record. Under today's rule the same columns begin with ``current_``.
    current : Replay or None
        The same under today's rule.
    saving : Estimate or None
        Today's cost rate less this one, with the lives resampled in pairs.
    contradicts : bool
        Whether the replayed cost is further from the predicted one than chance explains.
    flattered : bool
        Whether the rule was tuned on the very lives that it was run on.
    warnings : tuple of str
        What to know before trusting it.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"time": [4, 7, 12], "event": "failure"})
    >>> system = db.System(db.Weibull(shape=2, scale=10))
    >>> db.replay(system, data, db.AgePolicy(age=5), db.Costs(preventive=1, corrective=5)).failures
    1.0
    """

    policy: Policy
    lives: int
    finished: int
    cost_rate: Estimate
    failures: float
    replacements: float
    repairs: float
    inspections: float
    predicted: Estimate
    rows: pd.DataFrame
    current: "Replay | None" = None
    saving: Estimate | None = None
    contradicts: bool = False
    flattered: bool = False
    warnings: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels)
    share_span: str = ""
    classes: tuple[tuple[str, Policy], ...] = ()

    def _title(self) -> str:
        return f"On {self.lives:,} recorded lives, with {figure(self.failures)} failures"

    def _rows(self) -> dict[str, Estimate]:
        rows = {"cost rate": self.cost_rate, "predicted": self.predicted}
        return rows | (
            {"under today's rule": self.current.cost_rate, "saving": self.saving}
            if self.current and self.saving
            else {}
        )


def _lives(system: System, data: Readings, rules: Sequence[Following], most: int | None) -> list[Life]:
    lives = list(recorded_lives(system, data))
    if any(own.policy.inspects or own.policy.monitors for own in rules):
        lives = [life for life in lives if len(life.ages) > 1]
    return [lives[at] for at in spaced(len(lives), most)] if most and lives else lives


def ended_on_record(system: System, data: Readings, rule: Sequence[Following], most: int) -> int:
    """How many of at `most` so many lives the rule ends before their records stop."""
    data, done = without_errors(data), list[Walk]()
    lives = _lives(system, data, rule, most)
    for own in rule:
        done += walks(own.case, own.policy, [life for life in lives if own.units[data.unit[life.rows[0]]]])
    return int(sum(data.count[walk.life.rows[0]] for walk in done if not walk.is_open))


@leaving_out_refusals
def replayed(
    system: System,
    case: Case,
    data: Readings,
    rule: Sequence[Following],
    current: Sequence[Following],
    seed: int,
    most: int | None = None,
) -> Replay:
    """The policies have been checked and prepared. Of more lives than `most`, so many are taken, evenly spaced."""
    case, data = replace(case, system=system), without_errors(data)
    lives = _lives(system, data, [*rule, *current], most)
    if not lives:
        raise DegbayesError(
            f"{data.source}: no life can be replayed. That takes a unit whose age is known from new and, for a rule "
            "that inspects, its readings. Add an installed column, or set starts_new = true under [data]."
        )
    result = _of_rule(case, data, lives, rule, seed)
    result = replace(result, warnings=(*system.basis.warnings, *_warnings(case, data, rule, result, lives)))
    if not current:
        return result
    today = _of_rule(case, data, lives, current, seed)
    saving = Estimate.of(today.cost_rate.draws - result.cost_rate.draws)
    saving = replace(saving, mean=today.cost_rate.mean - result.cost_rate.mean)
    rows = result.rows.join(today.rows[["age", "ended", "cost", "life_lost"]].add_prefix("current_"))
    return replace(result, rows=rows, current=today, saving=saving)


def _of_rule(case: Case, data: Readings, lives: list[Life], rule: Sequence[Following], seed: int) -> Replay:
    first = np.array([life.rows[0] for life in lives])
    unit, count = data.unit[first], data.count[first]
    names = [data.units[at] for at in unit]
    prices, predicted, weights = case.prices_of(names), [], []
    totals, age, is_open = np.zeros((codes.TOTALS, len(lives))), np.zeros(len(lives)), np.zeros(len(lives), bool)
    for part in (part for part in rule if part.units[unit].any()):
        own_case = replace(part.case_in(case.system), costs=replace(part.case.costs, discount=0.0))
        for units, policy in part.folds or [(part.units, part.policy)]:
            if not (own := np.flatnonzero(units[unit])).size:
                continue
            totals[:, own], age[own], is_open[own] = _run_out(own_case, policy, data, [lives[at] for at in own], seed)
        costed = None if case.costs.discount else part.costed
        costed = costed or evaluate(own_case.system, part.policy, own_case.costs, case.durations, seed=seed)
        expected = (part.units[unit] * count * totals[codes.SPAN]) @ prices @ action_rates(own_case, costed)
        predicted.append(costed.cost_rate)
        weights.append(expected / (costed.cost_rate.mean or 1.0))
    cost, policy = (prices.T * totals[: codes.SPAN]).sum(axis=0), max(rule, key=lambda part: part.units.sum()).policy
    whole, fails = totals @ count, np.array([life.end if life.failed else np.nan for life in lives])
    rows = {
        "unit": names,
        "installed": [life.born for life in lives],
        "count": count,
        "age": np.where(is_open, totals[codes.LENGTH] - totals[codes.DOWN], age),
        "ended": np.select([is_open, totals[codes.CORRECTIVE] > 0], ["finished by the model", "failed"], "replaced"),
        "cost": cost,
        "life_lost": np.where(is_open, np.nan, np.maximum(fails - age, 0.0)),
    }
    labels, share_span = case.system.basis.labels.over(data.labels), case.system.share_span
    if classes := _classes(rule, labels.time, share_span):
        rows["rule_class"] = np.array(list(ascii_uppercase))[np.argmax([part.units[unit] for part in rule], axis=0)]
    result = Replay(
        policy=policy,
        lives=int(count.sum()),
        finished=int(count @ is_open),
        cost_rate=_resampled(cost, totals[codes.SPAN], count, seed),
        failures=float(whole[codes.CORRECTIVE] + policy.mends * whole[codes.REPAIR]),
        replacements=float(whole[codes.CORRECTIVE] + whole[codes.PREVENTIVE]),
        repairs=float(whole[codes.REPAIR]),
        inspections=float(whole[codes.INSPECTION]),
        predicted=weighted_sum(predicted, [weight / whole[codes.SPAN] for weight in weights]),
        rows=pd.DataFrame(rows),
        labels=labels,
        share_span=share_span,
        classes=classes,
    )
    usual = np.average(prices, axis=0, weights=count)
    return replace(result, contradicts=_contradicts(usual, result, float(whole[codes.SPAN]), seed))


def _run_out(case: Case, policy: Policy, data: Readings, lives: list[Life], seed: int) -> tuple[Array, Array, Array]:
    """Each life's totals, its age when its walk stopped, and whether the model had to finish it."""
    done = walks(case, policy, lives)
    totals, is_open = np.array([walk.totals for walk in done], float).T, np.array([walk.is_open for walk in done])
    if is_open.any():
        totals[:, is_open] += finished(case, policy, data, [walk for walk in done if walk.is_open], seed)
    return totals, np.array([walk.age for walk in done]), is_open


def _classes(rule: Sequence[Following], *wording: str) -> tuple[tuple[str, Policy], ...]:
    """There are none if all their rules read the same."""
    policies = [part.policy for part in rule]
    differ = len({policy.in_words(*wording) for policy in policies}) > 1
    return tuple(zip(ascii_uppercase, policies, strict=False)) if differ else ()


def _contradicts(prices: Array, result: Replay, time: float, seed: int) -> bool:
    """At about one replay in a hundred by chance, and never for a gap under a tenth.

    Resampling cannot show failures that did not happen, so their number may also be higher by that of one more wait.
    """
    generator = np.random.default_rng([seed, 1])
    gaps = result.cost_rate.draws - generator.choice(result.predicted.draws, _RESAMPLES)
    failure = max(prices[codes.CORRECTIVE] - prices[codes.PREVENTIVE], prices[codes.REPAIR])
    unseen = failure * generator.exponential(size=_RESAMPLES) / time
    beyond_chance = min(np.mean(gaps <= 0), np.mean(gaps + unseen >= 0)) < 0.005
    return bool(beyond_chance and abs(result.cost_rate.mean - result.predicted.mean) > 0.1 * result.predicted.mean)


def _resampled(cost: Array, time: Array, count: Array, seed: int) -> Estimate:
    """By the Bayesian bootstrap. One seed gives two rules the same weights."""
    generator = np.random.default_rng(seed)
    weights = (generator.gamma(count) for _ in range(_RESAMPLES))
    return replace(
        Estimate.of([own @ cost / (own @ time) for own in weights]), mean=float(count @ cost / (count @ time))
    )


def _warnings(
    case: Case, data: Readings, rule: Sequence[Following], result: Replay, lives: list[Life]
) -> Iterator[str]:
    used = np.isin(data.life, data.life[[life.rows[0] for life in lives]])
    if left_out := len(np.unique(data.life[~used & (data.age > 0)])):
        yield f"Some lives ({left_out:,}) are left out, because they were first seen in mid-life or were never read."
    if result.finished > result.lives / 2:
        yield "Most records stop before the rule has ended the life, so this says more of the model than of the past."
    if not (result.policy.mends or (result.rows["ended"] == "failed").any()):
        yield (
            "No recorded life failed under this rule, and resampling cannot show failures that did not happen. The "
            "predicted cost allows for them."
        )
    for column in at_other_stresses(case.system, data):
        uses = " or ".join(f"{use:g}" for use in sorted({part.case.system.stress[column].use for part in rule}))
        yield f'The lives ran at their own "{column}", but the predicted cost is for {uses}.'


def at_other_stresses(system: System, data: Readings) -> Iterator[str]:
    """The columns of the stresses at which some lives ran, other than those in service."""
    for column, stress in system.stress.items():
        if column in data.columns and np.nanmax(abs(data.columns[column] - stress.use)) > 0:
            yield column
