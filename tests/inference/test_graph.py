"""The graph is the definition: it must be a sound PyMC model, and the accelerators' densities must be its own."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from inference.forms import FORMS
from pymc.blocking import DictToArrayBijection
from pytest import approx
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from scipy.special import logsumexp

import degbayes as db
from degbayes.inference.backends import repair_factors
from degbayes.inference.backends.registry import backends_for
from degbayes.inference.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore:Birnbaum")


POTENTIALS = {
    "late, unequal failures": ["late_entry"],
    "modes": ["failure_cause"],
    "modes beside wear": ["failure_time", "modes_survived"],
    "modes beside wear, with read failures": ["life_ends", "modes_survived"],
}


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def built(name, units=None):
    model, data, threshold, _ = FORMS[name]
    data = db.read(data).of_units(*units) if units else data
    return db.build(model, data, threshold=threshold), prepare(model, db.read(data), threshold)


def integrated(graph, space, point, terms, latent=()):
    """The log density of these `terms` at a point. Latent variables are integrated out by importance sampling."""
    at = graph.initial_point() | {
        graph.rvs_to_values[graph[path]].name: x for path, x in space.unconstrained(point).items()
    }
    density = graph.logp([*terms, *latent])
    value = graph.compile_fn(density, inputs=graph.value_vars, on_unused_input="ignore")
    if not latent:
        return value(at)
    names = [graph.rvs_to_values[rv] for rv in latent]
    slope = graph.compile_fn(pm.pytensorf.gradient(density, names), inputs=graph.value_vars, on_unused_input="ignore")
    start = DictToArrayBijection.map({name.name: at[name.name] for name in names})

    def of(function):
        return lambda x: -function(DictToArrayBijection.rmap(start._replace(data=x), at))

    mode = minimize(of(value), start.data, jac=of(slope), method="BFGS", tol=1e-3).x
    hessian = np.atleast_2d(approx_fprime(mode, of(slope), 1e-5))
    # Quasi-random scores, stretched so that their tails are heavier than the density's.
    scores = stats.qmc.MultivariateNormalQMC(np.zeros(len(mode)), rng=0).random(2048 if len(mode) > 3 else 512)
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)  # An onset's kink can make a curvature negative.
    root = np.linalg.cholesky(axes / abs(curvature) @ axes.T)
    draws = mode + 3.5 * np.sinh(scores / 3.5) @ root.T
    log_proposal = (stats.norm.logpdf(scores) - np.log(np.cosh(scores / 3.5))).sum(axis=1) - np.log(np.diag(root)).sum()
    log_weights = [-of(value)(x) for x in draws] - log_proposal
    return logsumexp(log_weights) - np.log(len(draws))


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.thorough
def test_every_graph_is_generative_and_has_an_exact_gradient(name):
    graph, _ = built(name)
    assert [rv.name for rv in graph.observed_RVs] == FORMS[name][3].split()
    assert [term.name for term in graph.potentials] == POTENTIALS.get(name, [])
    generator = np.random.default_rng(0)
    start = pm.initial_point.make_initial_point_fn(model=graph, return_transformed=True)(0)
    point = {key: x + 0.05 * generator.normal(size=x.shape) for key, x in start.items()}
    way = {key: generator.normal(size=x.shape) for key, x in point.items()}
    both = graph.compile_fn([graph.logp(), graph.dlogp()], inputs=graph.value_vars)
    ahead, behind = (both({key: point[key] + by * way[key] for key in point})[0] for by in (1e-6, -1e-6))
    slope = both(point)[1] @ np.concatenate([way[value.name].ravel() for value in graph.value_vars])
    assert slope == approx((ahead - behind) / 2e-6, rel=1e-4)
    drawn = pm.sample_prior_predictive(2, model=graph, random_seed=1)
    for rv in graph.observed_RVs:
        assert drawn["prior_predictive"][rv.name].shape[2:] == drawn["observed_data"][rv.name].shape


OBSERVED = ("first_level", "gain", "level", "value", "failure_time")
LATENT = {"speed", "earlier_speed", "gain", "factors", "start_error", "start_rounding"}
LATENT |= {"first_gain", "origin_score", "distance", "wander_start_z", "wander_z", "rate_z"}


@pytest.mark.parametrize("name", FORMS)
def test_each_accelerators_density_is_the_graphs(name):
    graph, posterior = built(name)
    if LATENT & {rv.name for rv in graph.free_RVs}:
        graph, posterior = built(
            name,
            (1, 3)
            if name in ("unequal failures", "repaired lives that differ")
            else (3, 4 + ("unit_cv" in posterior.space.priors or "failures" in name)),
        )
    space, point = posterior.space, posterior.modes[0].point + 0.05
    priors = [graph[path] for path in space.priors]
    change = integrated(graph, space, point + 0.3, priors) - integrated(graph, space, point, priors)
    assert change == approx(np.diff(space.log_prior(np.transpose([point, point + 0.3])))[0])

    observed = [rv for rv in graph.observed_RVs if rv.name in OBSERVED]
    latent = [rv for rv in graph.free_RVs if rv.name in LATENT]
    definition = approx(
        integrated(graph, space, point, [*observed, *graph.potentials], latent), abs=0.1 if latent else 1e-6
    )
    accelerators = [backend.module for backend in backends_for(posterior.likelihood, "auto")]
    assert accelerators[0] != "definition"
    if "importance" in accelerators:
        assert posterior.log_likelihood(point[:, None], fineness=3)[0] == definition
    if "repair_factors" in accelerators:
        model = repair_factors.partly_centred_model(posterior)
        assert integrated(model, space, point, model.potentials, [model["scores"]]) == definition


@pytest.mark.parametrize("name", ["shown efficiency", "shown shift"])
def test_readings_around_repairs_teach_the_accelerators_what_they_teach_the_graph(name):
    graph, posterior = built(name)
    space, pairs = posterior.repair_space, posterior.repair_pairs
    points = space.centre()[:, None] + [-0.4, -0.3]
    scatter = [rv for rv in graph.free_RVs if rv.name.endswith("_variance")]
    in_graph = [integrated(graph, space, point, graph.observed_RVs[1:], scatter) for point in points.T]
    assert np.diff(in_graph) == approx(np.diff(pairs.log_likelihood(space.values(points), space.priors)), abs=0.02)
