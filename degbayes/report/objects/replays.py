"""What a rule would have done on the recorded lives."""

from degbayes.report.objects.basics import estimate, policy
from degbayes.report.terminal import Object, period, rough
from degbayes.simulation.recorded.result import Replay
from degbayes.simulation.results import by_class_in_words

COUNTS = ("failures", "replacements", "repairs", "inspections")


def replay(result: Replay) -> Object:
    def totals(own: Replay) -> Object:
        wording = (own.labels.time, own.share_span)
        classes = [{"class": name, "rule": rule.in_words(*wording)} for name, rule in own.classes]
        return {
            "policy": policy(own.policy),
            "rule": by_class_in_words(len(classes)) if classes else own.policy.in_words(*wording),
            **({"classes": classes} if classes else {}),
            "cost_rate": estimate(own.cost_rate),
            "predicted": estimate(own.predicted),
            **{name: getattr(own, name) for name in ("lives", "finished", *COUNTS, "contradicts")},
        }

    today = (
        {"current": totals(result.current), "saving": estimate(result.saving)}
        if result.current and result.saving
        else {}
    )
    about = {"time_unit": result.labels.time, "in_shares": bool(result.share_span)}
    return totals(result) | about | today | {"rows": result.rows.to_dict("records"), "warnings": list(result.warnings)}


def replay_in_plan(result: Replay, against: str) -> Object:
    """`against` is the key of the rule that it is set beside: "current" or "to_failure"."""
    found = {against if key == "current" else key: value for key, value in replay(result).items()}
    rival = {"current": "today's policy", "to_failure": "running to failure"}[against]
    told = contradiction(found)
    found |= {"flattered": result.flattered, "summary": _summary(result, rival), "contradiction": told}
    return found | {"warnings": [told] * bool(told)}


def _failures(count: float) -> str:
    """The model's share of a count is an expectation."""
    if abs(count - round(count)) < 0.05 or count >= 10:
        return f"{round(count):,}"
    return f"about {count:.1f}"


def _summary(result: Replay, rival: str) -> str:
    failures = _failures(result.failures)
    had = {"0": "no failure", "1": "1 failure"}.get(failures, f"{failures} failures")
    rules = [own for own in (result, result.current) if own]
    finished = max(own.finished for own in rules)
    on_record = sum(own.rows["count"] @ (own.rows["ended"] == "failed") for own in rules)
    is_forecast = finished > result.lives / 2 and on_record <= sum(own.failures for own in rules) / 2
    opening, have = f"On your {result.lives:,} recorded lives", "would have had"
    if is_forecast:
        opening, have = f"A forecast, not history: by the end of your {result.lives:,} lives", "would have"
    words = f"{opening} this rule {have} {had}"
    if (other := result.current) and other.cost_rate.mean:
        share = result.cost_rate.mean / other.cost_rate.mean - 1
        change = f"{abs(share):.0%} {'less' if share < 0 else 'more'} than" if abs(share) >= 0.005 else "the same as"
        words += f" instead of {_failures(other.failures)}, and cost {change} {rival}"
    words += "."
    if is_forecast:
        return f"{words} The model finished {finished:,} of them."
    return words + f" The model finished {finished:,} whose records stop too soon." * bool(finished)


def contradiction(replayed: Object) -> str:
    """What the top of a plan must say."""
    if not replayed["contradicts"]:
        return ""
    length, per = period(replayed)
    paid, promised = (length * replayed[name]["mean"] for name in ("cost_rate", "predicted"))
    advice = "Budget for the higher figure." if paid > promised else "The model may be too cautious."
    return (
        f"Your own records contradict the promised cost: on them this rule would have cost {rough(paid)} {per}, "
        f"and not {rough(promised)}. {advice}"
    )
