"""The general path model with correlated unit effects."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.inference.graph.builder import GraphBuilder
from degbayes.prognosis.filters.general_path import FAILED, FAILED_BY, RUNNING
from degbayes.system.effects.correlated import CorrelatedEffects, share_of_rise


def add_general_path(graph: GraphBuilder) -> None:
    """Each life has its `log_life`, its `curvature`, and levels of its own when new and at failure, jointly normal."""
    values, steps, sign = graph.values, graph.steps, graph.steps.direction
    lives = graph.likelihood.observations.path_lives
    effects = next(effect for effect in graph.effects if isinstance(effect, CorrelatedEffects))
    origin, log_variance = values["origin"], pt.log1p(values["unit_cv"] ** 2)
    exponent = values.get("exponent", 1.0)
    pace = graph.likelihood.template.process.reference_time ** (1 - exponent)
    log_life = pt.log(abs(effects.threshold - origin) / (values["drift"] * pace)) + log_variance / 2
    for column, covariate in zip(graph.likelihood.template.stress, lives.covariates.T, strict=True):
        log_life = log_life - values[f"stress.{column}.effect"] * covariate
    log_life, cholesky = log_life / exponent, effects.cholesky(pt.sqrt(log_variance) / exponent, sign, pt)
    graph.model.add_coord("life", graph.data.line[lives.last_row])
    own_log_life = _log_lives(graph, lives.lives, pt.broadcast_to(log_life, lives.lives.shape), cholesky[0][0])

    # Each effect is normal given those before it, which makes them jointly normal.
    scores, own = [(own_log_life - log_life) / cholesky[0][0]], []
    means = {"curvature": effects.curvature, "own_origin": origin, "own_threshold": effects.threshold}
    spreads = (effects.curvature_sd, effects.origin_sd, effects.threshold_sd)
    for (name, mean), spread, row, unit in zip(means.items(), spreads, cholesky[1:], (1, sign, sign), strict=True):
        if isinstance(spread, float) and not spread:
            scores.append(pt.zeros_like(own_log_life))
            own.append(mean + scores[-1])
            continue
        expected = mean + unit * sum(loading * score for loading, score in zip(row, scores, strict=False))
        own.append(pm.Normal(name, expected, sd := row[len(scores)], dims="life"))
        scores.append(unit * (own[-1] - expected) / sd)

    of_reading = np.searchsorted(graph.data.life[lives.last_row], steps.life)
    curvature, start, end = (effect[of_reading] for effect in own)
    log_share = np.log(np.maximum(graph.data.age[steps.row], 1e-300)) - own_log_life[of_reading]
    rise = share_of_rise(curvature, pt.exp(exponent * log_share), pt)
    graph.dims("reading", steps)
    assert graph.gauge
    graph.gauge.reading(graph, start + (end - start) * rise, graph.data.value[steps.row])


def _log_lives(graph: GraphBuilder, lives: np.ndarray, mean: Any, sd: Any) -> Any:
    """Observed at a failure. A life that is only known to be longer or shorter than its age is censored there."""
    failed, kind, log_age = lives["kind"] == FAILED, lives["kind"], np.log(np.maximum(lives["age"], 1e-300))
    log_life, lines = pt.as_tensor(log_age), np.array(graph.model.coords["life"])
    if failed.any():
        graph.model.add_coord("failure", lines[failed])
        pm.LogNormal("failure_time", mean[failed], sd, observed=lives["age"][failed], dims="failure")
    if (rest := ~failed).any():
        graph.model.add_coord("open_life", lines[rest])
        lower, upper = (np.where(kind == of, log_age, end)[rest] for of, end in ((RUNNING, -50), (FAILED_BY, 50)))
        log_life = log_life[rest].set(
            pm.TruncatedNormal("open_log_life", mean[rest], sd, lower=lower, upper=upper, dims="open_life")
        )
        normal = pm.Normal.dist(mean[rest], sd)
        pm.Potential("censored", pt.where(kind[rest] == FAILED_BY, pm.logcdf(normal, upper), pm.logccdf(normal, lower)))
    return pm.Deterministic("log_life", log_life, dims="life")
