"""The graph is the definition: it must be a sound PyMC model, and the accelerators' densities must be its own."""

import numpy as np
import pymc as pm
import pytest
from inference.forms import FORMS
from pytest import approx

import degbayes as db
from degbayes.inference.preparation import prepare

QUICK = {"mode": "FAST_COMPILE"}
pytestmark = pytest.mark.filterwarnings("ignore:Birnbaum")


def built(name):
    model, data, threshold, _ = FORMS[name]
    return db.build(model, data, threshold=threshold), prepare(model, db.read(data), threshold)


def unconstrained(graph, posterior, point):
    start = graph.initial_point() if len(graph.free_RVs) > posterior.space.size else {}
    named = posterior.space.unconstrained(point)
    return start | {graph.rvs_to_values[graph[path]].name: x for path, x in named.items()}


@pytest.mark.parametrize("name", FORMS)
def test_every_graph_is_generative_and_has_an_exact_gradient(name):
    graph, _ = built(name)
    assert [rv.name for rv in graph.observed_RVs] == FORMS[name][3].split()
    assert not graph.potentials
    generator = np.random.default_rng(0)
    start = pm.initial_point.make_initial_point_fn(model=graph, return_transformed=True)(0)
    point = {key: x + 0.05 * generator.normal(size=x.shape) for key, x in start.items()}
    way = {key: generator.normal(size=x.shape) for key, x in point.items()}
    both = graph.compile_fn([graph.logp(), graph.dlogp()], inputs=graph.value_vars, **QUICK)
    ahead, behind = (both({key: point[key] + by * way[key] for key in point})[0] for by in (1e-6, -1e-6))
    slope = both(point)[1] @ np.concatenate([way[value.name].ravel() for value in graph.value_vars])
    assert slope == approx((ahead - behind) / 2e-6, rel=1e-4)
    drawn = pm.sample_prior_predictive(2, model=graph, random_seed=1, compile_kwargs=QUICK)
    for rv in graph.observed_RVs:
        assert drawn["prior_predictive"][rv.name].shape[2:] == drawn["observed_data"][rv.name].shape


LATENT = {"speed", "earlier_speed", "gain", "factors", "start_error", "start_rounding"}


@pytest.mark.parametrize("name", FORMS)
def test_the_accelerators_density_is_the_graphs(name):
    """With latent variables, the graph's density is integrated over them by importance sampling around their mode."""
    graph, posterior = built(name)
    if posterior.likelihood.latent_factors:
        pytest.skip("These are sampled, and held to the graph by their posterior.")
    point = posterior.modes[0].point + 0.05
    at = unconstrained(graph, posterior, point)
    priors = [graph[path] for path in posterior.space.priors]
    observed = [rv for rv in graph.observed_RVs if rv.name in ("gain", "level", "reading", "failure_time")]
    latent = [rv for rv in graph.free_RVs if rv.name in LATENT]
    evaluate = {"inputs": graph.value_vars, "on_unused_input": "ignore", **QUICK}
    log_prior = graph.compile_fn(graph.logp(priors), **evaluate)(at)
    moved = unconstrained(graph, posterior, point + 0.3)
    change = graph.compile_fn(graph.logp(priors), **evaluate)(moved) - log_prior
    assert change == approx(np.diff(posterior.space.log_prior(np.transpose([point, point + 0.3])))[0])
    expected = posterior.log_likelihood(point[:, None], fineness=3)[0]
    if not latent:
        assert graph.compile_fn(graph.logp(observed), **evaluate)(at) == approx(expected, abs=1e-6)
