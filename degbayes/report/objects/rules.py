"""A policy with its cost."""

import numpy as np

from degbayes.display import YEAR
from degbayes.report.objects.basics import estimate, models, policy
from degbayes.report.terminal import Object, scaled
from degbayes.simulation.results import TRANSIENTS, Evaluation, Optimum, Recommendation


def _per_year(time_unit: str, name: str, rate: Object | float | None) -> Object:
    """The field for a rate or its estimate, where time is in days."""
    if time_unit != "days":
        return {}
    return {f"{name}_per_year": scaled(rate, YEAR) if isinstance(rate, dict) else rate and YEAR * rate}


def _classes(evaluated: Evaluation) -> Object:
    rows = [
        {"class": own.name, "units": own.size, "holds": own.description, "policy": policy(own.evaluation.policy)}
        | {"rule": own.evaluation.in_words, "cost_rate": estimate(own.evaluation.cost_rate)}
        for own in evaluated.classes
    ]
    return {"classes": rows, "simplification": evaluated.simplification} if rows else {}


def evaluation(evaluated: Evaluation) -> Object:
    result = {
        "policy": policy(evaluated.policy),
        "rule": evaluated.in_words,
        "cost_of": evaluated.noun,
        "time_unit": evaluated.labels.time,
        "in_shares": bool(evaluated.share_span),
        "cost_rate": estimate(evaluated.cost_rate),
        **_per_year(evaluated.labels.time, "cost", estimate(evaluated.cost_rate)),
        "availability": estimate(evaluated.availability),
        "breakdown": dict(evaluated.breakdown),
        **({"failure_rates": dict(evaluated.failure_rates)} if evaluated.failure_rates else {}),
        **_classes(evaluated),
        "method": evaluated.method,
        **models(evaluated.models),
    }
    if over_time := evaluated.transient:
        marks = {name: estimate(getattr(over_time, name)) for name in TRANSIENTS}
        result["transient"] = {
            "times": over_time.times,
            "window": over_time.window,
            **marks,
            "method": over_time.method,
        }
    if evaluated.stationary:
        result["stationary"] = vars(evaluated.stationary)
    return result | {"warnings": list(evaluated.warnings)}


def optimum(best: Optimum) -> Object:
    result = evaluation(best) | {
        "value_of_information": best.value_of_information,
        **_per_year(best.labels.time, "value_of_information", best.value_of_information),
        "feasible": best.feasible,
        "alternatives": [evaluation(other) for other in best.alternatives],
    }
    if best.current and best.saving:
        result["current"], result["saving"] = evaluation(best.current), estimate(best.saving)
        result |= _per_year(best.labels.time, "saving", estimate(best.saving))
        result["probability_better"] = best.probability_better
    return result


def recommendation(chosen: Recommendation, to_failure: Evaluation | None) -> Object:
    result = optimum(chosen) | {name: getattr(chosen, name) for name in ("extra_cost", "extra_share", "verdict")}
    if fixed := chosen.fixed:
        extra = fixed.cost_rate.mean - chosen.cost_rate.mean
        result["fixed"] = evaluation(fixed) | {
            "extra_cost": extra,
            "extra_share": extra / (chosen.cost_rate.mean or np.inf),
        }
    if to_failure:
        better = float(np.mean(to_failure.cost_rate.draws > chosen.cost_rate.draws))
        result["to_failure"] = {"cost_rate": estimate(to_failure.cost_rate), "probability_better": better}
    return result
