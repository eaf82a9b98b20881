"""NUTS on the graph that `build` gives. It is the slowest back end, and the only one that suits every model."""

import logging

import nutpie

from degbayes.inference.backends.nuts import STATISTICS, run_nutpie
from degbayes.inference.backends.registry import Sample
from degbayes.inference.diagnostics.convergence import CHAINS, LEAST_ESS, complaints, diagnose
from degbayes.inference.graph.model import build_graph
from degbayes.inference.graph.settings import pytensor_settings
from degbayes.inference.posterior import Posterior
from degbayes.work import cores

log = logging.getLogger(__name__)


def sample(posterior: Posterior, draws: int, seed: int) -> Sample:
    log.info("Building the model")
    with pytensor_settings():
        model = build_graph(posterior, model=None)
        by_step = {
            name
            for name, dims in model.named_vars_to_dims.items()
            if {"step", "reading", "start", "first_step", "first_reading", "new_life", "worn_step", "worn_life"}
            & set(dims)
        }
        kept = [rv.name for rv in (*model.free_RVs, *model.deterministics) if rv.name not in by_step]
        compiled = nutpie.compile_pymc_model(model, var_names=kept)
    has_latent_levels = "gain" in by_step and model["gain"] in model.free_RVs
    has_speeds = bool(posterior.model.groups) or posterior.likelihood.template.units_differ
    correlated = has_speeds or has_latent_levels or posterior.model.wander
    # A few speeds make a funnel with their cv, and a long ridge with the drift.
    runs = [("the posterior", 0.95, 1), *[("again with smaller steps", 0.995, 3)] * has_speeds]
    for doing, acceptance, thinning in runs:
        log.info(f"Sampling {doing}")
        trace = run_nutpie(
            compiled, draws=draws * thinning, tune=1000, cores=cores(), seed=seed, target_accept=acceptance,
            adaptation="low_rank" if correlated else "diag",
        )  # fmt: skip
        dataset = trace["posterior"].to_dataset()[kept].drop_attrs()
        statistics = trace["sample_stats"].to_dataset()[list(STATISTICS)].drop_attrs()
        divergences = int(statistics["diverging"].sum())
        dataset, statistics = (
            part.thin(draw=thinning).assign_coords(draw=range(draws)) for part in (dataset, statistics)
        )
        diagnostics = diagnose(dataset, statistics) | {"divergences": divergences}
        if not complaints(diagnostics) or CHAINS * draws <= LEAST_ESS:
            break
    return Sample(dataset, statistics, diagnostics)
