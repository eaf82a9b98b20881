"""A replay as JSON and as terminal text."""

from degbayes.report import objects, text
from degbayes.report.objects import Object, estimate, scaled
from degbayes.report.terminal import Lines, as_text, band, say, table, with_band
from degbayes.simulation.recorded.result import Replay

_COUNTS = ("failures", "replacements", "repairs", "inspections")


def as_object(result: Replay) -> Object:
    def totals(own: Replay) -> Object:
        return {
            "policy": objects.policy(own.policy),
            "rule": own.policy.in_words(own.labels.time, own.share_span),
            "cost_rate": estimate(own.cost_rate),
            "predicted": estimate(own.predicted),
            **{name: getattr(own, name) for name in ("lives", "finished", *_COUNTS)},
        }

    today = (
        {"current": totals(result.current), "saving": estimate(result.saving)}
        if result.current and result.saving
        else {}
    )
    about = {"time_unit": result.labels.time, "in_shares": bool(result.share_span)}
    return totals(result) | about | today | {"rows": result.rows.to_dict("records"), "warnings": list(result.warnings)}


def lines(result: Object) -> Lines:
    yield from text.rule(result)
    length, per = text.period(result)
    rules = {"this rule": result} | ({"today's rule": result["current"]} if "current" in result else {})
    rows = [
        (name, *(own[name] for own in rules.values()))
        for name in _COUNTS
        if any(own[name] for own in rules.values()) or name == "failures"
    ]
    rows += [("lives that the model finished", *(own["finished"] for own in rules.values()))]
    for name, title in {"cost_rate": "cost of one unit", "predicted": "the model's cost"}.items():
        rates = [scaled(own[name], length) for own in rules.values()]
        rows += [(f"{title}, {per}", *(as_text(rate["mean"]) for rate in rates)), ("  90% interval", *map(band, rates))]
    yield ""
    yield from table((f"on {result['lives']:,} recorded lives", *rules), rows)
    if "saving" in result:
        yield ""
        yield say(f"The saving for one unit, {per}, is {with_band(scaled(result['saving'], length))}.")
