"""What the terminal and the page say of failure modes, repaired machines and the classical estimates."""

from collections.abc import Mapping
from typing import Any

from degbayes.model.fit import Fit
from degbayes.prognosis.lifetime.mode_shares import OF_WEAR, ModeShare
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.report.terminal import Lines, Object, as_text, say, table

_HARDLY = 0.25


def whole_percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _listed(shares: Mapping[str, float]) -> str:
    named = [f"{name} {whole_percent(share)}" for name, share in sorted(shares.items(), key=lambda pair: -pair[1])]
    return ", ".join(named)


def modes_summary(modes: Mapping[str, ModeShare], repaired: bool) -> str:
    shares = {name: mode.share.mean for name, mode in modes.items()}
    if repaired:
        return f"A new machine's first failure is by: {_listed(shares)}. As it ages, modes that wear out take more."
    preventable = sum(mode.share.mean * mode.preventable for mode in modes.values())
    text = f"Left alone, units fail by: {_listed(shares)}. No rule prevents more than about {preventable:.0%} of that."
    if stubborn := [name for name, mode in modes.items() if mode.preventable < _HARDLY]:
        unseen = ", and no inspection foresees them" * (OF_WEAR in modes and modes[OF_WEAR].preventable == 1)
        text += f" Replacing early does little against {' or '.join(stubborn)} failures{unseen}."
    return text


def under_the_rule(evaluation: Object) -> Lines:
    if total := sum((rates := evaluation.get("failure_rates", {})).values()):
        yield say(
            f"Under this rule, the failures are: {_listed({name: rate / total for name, rate in rates.items()})}."
        )


def mode_table(lifetime: Object) -> Lines:
    if not (modes := lifetime.get("modes")):
        return
    ends = (dict.fromkeys(whole_percent(mode["share"][end]) for end in ("low", "high")) for mode in modes)
    rows = [
        (
            mode["mode"],
            whole_percent(mode["share"]["mean"]),
            " to ".join(both) * (len(both) > 1),
            f"{mode['preventable']:.0%}",
        )
        for mode, both in zip(modes, ends, strict=True)
    ]
    yield from (say(lifetime["modes_summary"]), "")
    share = "share of first failures" if lifetime["repaired"] else "share of failures"
    yield from (*table(("mode", share, "90% interval", "preventable"), rows), "")


def classical(fit: Fit) -> Object:
    """The fields of a fit's JSON object. Each estimate gets `ours` beside it, where the model has the same."""
    found: Object = {}
    if estimates := fit.classical.get("estimates"):
        ours = {name: estimate.median for name, estimate in fit.parameters.items()}
        ours["B10"] = life(fit.system()).quantiles["0.1"]
        beside = {name: dict(estimate) | {"ours": ours.get(name)} for name, estimate in estimates.items()}
        found["classical"] = {"model": fit.classical["model"], "estimates": beside}
    if beta := fit.classical.get("crow_beta"):
        found["trend"] = {"crow_beta": dict(beta), "verdict": _verdict(beta)}
    return found


def bounds(estimate: Mapping[str, Any]) -> str:
    return (
        ""
        if estimate["low"] is None
        else " to ".join(as_text(float(f"{estimate[end]:.4g}")) for end in ("low", "high"))
    )


def _verdict(beta: Mapping[str, Any]) -> str:
    low, high = beta["low"] or 0.0, beta["high"] or float("inf")
    evidence = f"Crow's beta is {beta['value']:.2f}" + f" (90%: {low:.2f} to {high:.2f})" * bool(low)
    if low > 1:
        return f"The machines are getting worse: they fail more often as they age. {evidence}, which is above 1."
    if high < 1:
        return f"The machines are getting better: they fail less often as they age. {evidence}, which is below 1."
    return f"The log does not show that the machines are getting worse. {evidence}, and 1 would be no trend."


def trend(fit: Object | None) -> Lines:
    yield from [say(fit["trend"]["verdict"])] if fit and "trend" in fit else ()


def classical_table(fit: Object) -> Lines:
    if not (found := fit.get("classical")):
        return
    rows = [(name, row["ours"], row["value"], bounds(row)) for name, row in found["estimates"].items()]
    yield from (say(f"Beside the classical estimates for a {found['model']}, which other tools give:"), "")
    yield from (*table(("", "ours", "maximum likelihood", "90% Fisher bounds"), rows), "")
