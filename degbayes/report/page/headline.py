"""The report's first screen: the money, the risk and how sure they are."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from degbayes.display import duration, figure, the_next
from degbayes.estimate import Estimate
from degbayes.report.contents import Contents
from degbayes.report.terminal import amount, band_of_mean, chance, percent, rough
from degbayes.report.text.forecasts import band_of_total
from degbayes.report.text.schedules import end_of
from degbayes.report.text.work import noun_of
from degbayes.simulation.results import Evaluation


class Card(NamedTuple):
    title: str
    value: str
    sentence: str
    interval: str = ""


def _count(expected: float) -> str:
    if 0 < expected < 0.01:
        return "under 0.01"
    return rough(expected, 2) if expected < 10 else rough(round(expected))


@dataclass(frozen=True)
class Headline:
    plan: Contents

    @property
    def noun(self) -> str:
        """What is replaced whole, and so what each cost is for."""
        return noun_of(self.plan.result["decide"] or {})

    @property
    def _rival(self) -> tuple[Evaluation, str] | None:
        """What the saving is measured against, and its name."""
        if today := self.plan.recommended.current:
            return today, "today's policy"
        return (self.plan.to_failure, "running to failure") if self.plan.to_failure else None

    def _money(self, value: float) -> str:
        return amount(value, self.plan.system.basis.labels.money)

    def cards(self) -> list[Card]:
        best = self.plan.recommended
        cards = [*self._long_run(), *self._ahead()]
        if best.availability.mean < 1:
            cards.append(Card("Availability", percent(best.availability.mean), "of the time, in the long run."))
        return cards

    def _long_run(self) -> Iterator[Card]:
        cost, (scale, period) = self.plan.recommended.cost_rate, self.plan.system.basis.labels.period

        def card(title: str, rate: Estimate, ending: str) -> Card:
            ends = band_of_mean(vars(rate), lambda value: rough(scale * value))
            return Card(title, self._money(scale * rate.mean), f"for each {self.noun}, per {period}{ending}.", ends)

        yield card("What it costs", cost, ", in the long run" + " and with no windows" * bool(self.plan.schedule))
        if self._rival:
            rival, name = self._rival
            saved = rival.cost_rate.draws - cost.draws
            title, word, sign = ("What it saves", "less", 1) if saved.mean() >= 0 else ("What it adds", "more", -1)
            share = abs(saved.mean()) / (rival.cost_rate.mean or np.inf)
            yield card(title, Estimate.of(sign * saved), f": {share:.0%} {word} than {name}")

    def _ahead(self) -> Iterator[Card]:
        """The whole fleet's spend and failures. A forecast ignores the windows, so a schedule goes before it."""
        result, labels = self.plan.result, self.plan.system.basis.labels
        if scheduled := result["schedule"]:
            spend = amount(scheduled["spend"], labels.money, figure)
            yield Card("Spend in the windows", spend, "for the planned replacements and their set-ups.")
            sentence = f"of today's working {self.noun}s, before their windows or else before {end_of(scheduled)}."
            yield Card("Expected failures", _count(scheduled["failures"]), sentence)
        elif forecast := result["forecast_by_period"] or result["forecast"]:
            over = f"over {the_next(forecast['horizon'], labels.time)}"
            totals = {"cost": ("Spend on the fleet", self._money), "failures": ("Expected failures", _count)}
            for key, (title, show) in totals.items():
                against = ", with no limit on the spend" * bool(result["funding"])
                if current := forecast.get("current"):
                    against += f", against {show(current[key]['mean'])} under today's policy"
                yield Card(title, show(forecast[key]["mean"]), f"{over}{against}.", band_of_total(forecast[key]))
        elif (best := self.plan.recommended).cost_rate.mean and "corrective" in best.breakdown:
            share = best.breakdown["corrective"] / best.cost_rate.mean
            yield Card("Failures", percent(share), "of the cost is for replacing units that have failed.")

    def confidence(self) -> str:
        """What happened on record comes before what the model says."""
        replayed = self.plan.result["replay"]
        return f"{replayed['summary']} {self._by_the_model()}" if replayed else self._by_the_model()

    def _by_the_model(self) -> str:
        plan, best = self.plan, self.plan.recommended
        if plan.system.draws == 1:
            return "Every parameter was given as known, so the plan is as sure as those values are."
        premise = f"one of the {len(best.models)} models weighed" if best.models else "the model"
        if self._rival:
            rival, name = self._rival
            better = chance(float(np.mean(rival.cost_rate.draws > best.cost_rate.draws)))
            claim = f"the chance that this plan beats {name} is {better}"
        else:
            width = (best.cost_rate.high - best.cost_rate.low) / 2 / (best.cost_rate.mean or np.inf)
            claim = f"the cost is known to about ±{width:.0%}"
        lives = plan.backtest and plan.backtest.lives
        tested = f" In a test on past lives, its 90% intervals held {lives.coverage:.0%} of the time." if lives else ""
        return f"If {premise} is right, {claim}.{tested}"

    def greatest_risk(self) -> str:
        """Among the units in service that are not known to have failed."""
        decided = self.plan.result["decide"]
        if not (working := [unit for unit in decided[f"{self.noun}s"] if not unit["failed"]]):
            return ""
        first = min(working, key=lambda unit: (-unit["risk"], unit["rank"]))
        name, count = first[self.noun], first.get("count", 1)
        subject = f"Each of the {count:,} units in row {name}" if count > 1 else f"{self.noun.capitalize()} {name}"
        within = duration(decided["within"], decided["time_unit"])
        risk = chance(first["risk"]) if first["risk"] > 0.99 else percent(first["risk"])
        return f"{subject} has the highest chance of failing within {within} if nothing is done: {risk}."
