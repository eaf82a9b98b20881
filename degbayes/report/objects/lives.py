"""A new unit's life, with its failure modes and its way through the condition grades."""

from collections.abc import Mapping

from degbayes.display import span
from degbayes.estimate import Array
from degbayes.prognosis.lifetime.grades import GradedLife
from degbayes.prognosis.lifetime.mode_shares import OF_WEAR, ModeShare
from degbayes.prognosis.lifetime.new_unit import Lifetime
from degbayes.report.objects.basics import estimate, models
from degbayes.report.terminal import Object, whole_percent
from degbayes.system.system import System

_HARDLY = 0.25


def life(lifetime: Lifetime, times: Array, system: System, graded: GradedLife | None) -> Object:
    time_unit = system.basis.labels.time
    hazard = lifetime.hazard(times)
    tail = times[(hazard.error > 0.04 * hazard.mean) & (lifetime.reliability(times).mean < 1e-3)]
    late = [span(min(tail), time_unit)] if len(tail) else []
    caveats = [f"The hazard from age {age} on is approximate: almost no unit lasts." for age in late]
    return {
        "time_unit": time_unit,
        "times": times,
        **{name: estimate(getattr(lifetime, name)(times)) for name in ("reliability", "density")},
        "hazard": estimate(hazard),
        "mean_life": estimate(lifetime.mean_life),
        "moments": lifetime.moments,
        "quantiles": lifetime.quantiles,
        "b_lives": {name: estimate(age) for name, age in lifetime.b_lives.items()},
        **_modes(lifetime, system.repair.keeps_age),
        **({"grades": _grades(graded, times)} if graded else {}),
        "method": lifetime.method,
        **models(lifetime.models),
        "warnings": [*lifetime.warnings, *caveats],
    }


def _modes(lifetime: Lifetime, repaired: bool) -> Object:
    if not (modes := lifetime.modes):
        return {}
    rows = [
        {"mode": name, "share": estimate(mode.share), "preventable": mode.preventable} for name, mode in modes.items()
    ]
    return {"modes": rows, "repaired": repaired, "modes_summary": _modes_summary(modes, repaired)}


def _modes_summary(modes: Mapping[str, ModeShare], repaired: bool) -> str:
    shares = {name: mode.share.mean for name, mode in modes.items()}
    if repaired:
        return f"A new machine's first failure is by: {by_share(shares)}. As it ages, modes that wear out take more."
    preventable = sum(mode.share.mean * mode.preventable for mode in modes.values())
    text = f"Left alone, units fail by: {by_share(shares)}."
    text += f" No rule prevents more than about {preventable:.0%} of the failures." * (preventable < 0.99)
    if stubborn := [name for name, mode in modes.items() if mode.preventable < _HARDLY]:
        unseen = ", and no inspection foresees them" * (OF_WEAR in modes and modes[OF_WEAR].preventable == 1)
        text += f" Replacing early does little against {' or '.join(stubborn)} failures{unseen}."
    return text


def by_share(shares: Mapping[str, float]) -> str:
    named = [f"{name} {whole_percent(share)}" for name, share in sorted(shares.items(), key=lambda pair: -pair[1])]
    return ", ".join(named)


def _grades(graded: GradedLife, times: Array) -> Object:
    step = graded.system.basis.labels.mean_year or 1.0
    found = {"chances": graded.chances(times), "mean_stays": graded.mean_stays, "transitions": graded.transitions(step)}
    return {"names": graded.bands.grades.names, "step": step, **found}
