import warnings

import numpy as np
import pytest
from inference.forms import FORMS
from pytest import approx
from scipy import stats

import degbayes as db
from degbayes.inference.backends.importance import resample
from degbayes.inference.backends.registry import backends_for
from degbayes.inference.diagnostics.convergence import complaints
from degbayes.inference.mode import find_modes
from degbayes.inference.preparation import prepare


@pytest.mark.parametrize(
    ("name", "by_default", "by_nuts"),
    [
        ("gamma", ["importance", "definition"], "definition"),
        ("unit effect", ["importance", "definition"], "definition"),
        ("Weibull", ["importance", "definition"], "definition"),
        ("Wiener gauge", ["importance"], "definition"),
        ("rounding", ["importance"], "definition"),
        ("shocks", ["importance"], "definition"),
        ("random factors", ["repair_factors"], "repair_factors"),
    ],
)
def test_the_graph_stands_in_only_where_it_has_no_latent_level(name, by_default, by_nuts):
    model, data, threshold, _ = FORMS[name]
    likelihood = prepare(model, db.read(data), threshold).likelihood
    tried = [[backend.module for backend in backends_for(likelihood, method)] for method in ("auto", "nuts")]
    assert tried == [by_default, [by_nuts]]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("unit effect", marks=pytest.mark.thorough),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("gamma gauge", "Weibull")),
    ],
)
def test_importance_sampling_matches_nuts_on_the_graph(name):
    model, data, threshold, _ = FORMS[name]
    quick, slow = (db.fit(model, data, threshold=threshold, method=method) for method in ("auto", "nuts"))
    assert (quick.method, slow.method, slow.backend) == ("importance", "nuts", "the full graph")
    assert quick.diagnostics["pareto_k"] < 0.7
    for path in {"drift", "sigma", "unit_cv", "shape", "scale"} & set(quick.priors):
        exact = slow.parameters[path]
        assert quick.parameters[path].mean == approx(exact.mean, abs=0.2 * exact.sd)
        assert quick.parameters[path].sd == approx(exact.sd, rel=0.15)


@pytest.mark.thorough
def test_the_graph_takes_over_when_importance_sampling_fails(monkeypatch):
    monkeypatch.setattr("degbayes.inference.backends.importance._smoothed", lambda log_weights: (log_weights, 1.0))
    fit = db.fit(*FORMS["gamma"][:2])
    assert (fit.trusted, fit.backend) == (True, "the full graph")
    assert "Pareto k is 1.00" in fit.notes[-1]


def sampled(density, starts, draws):
    return resample(density, find_modes(density, np.array(starts)), 4, draws, 2 * draws, np.random.default_rng(1))


def test_importance_sampling_follows_a_curved_density_with_two_modes():
    def density(x):
        banana = stats.norm.logpdf(x[0]) + stats.norm.logpdf(x[1], 0.4 * x[0] ** 2, 0.5)
        return np.logaddexp(np.log(0.7) + banana, np.log(0.3) + stats.norm.logpdf(x, -5, 0.3).sum(axis=0))

    drawn = sampled(density, [[0.0, -4], [1, -4]], 2000)
    first, second = drawn.points.reshape(2, -1)
    assert not complaints(drawn.diagnostics)
    moments = np.mean(second < -3), second[second > -3].mean(), first[second > -3].std()
    assert moments == approx((0.3, 0.4, 1), abs=0.04)


@pytest.mark.parametrize("law", [stats.norm, stats.t(8), stats.gumbel_r])
def test_importance_sampling_reaches_the_tails(law):
    drawn = sampled(lambda x: law.logpdf(x).sum(axis=0), np.full((2, 1), 0.5), 10_000)
    assert np.mean(drawn.points > law.isf(0.01)) == approx(0.01, rel=0.25)


def test_importance_sampling_tells_when_it_fails():
    """This density has no finite mass, so no proposal can match it."""
    drawn = sampled(lambda x: -0.2 * np.log1p(x**2).sum(axis=0), np.full((3, 1), 0.5), 500)
    assert any("Pareto k" in complaint for complaint in complaints(drawn.diagnostics))


@pytest.mark.parametrize("draws", [400, 500, 600, 800])
def test_few_draws_never_call_in_the_graph(draws):
    with warnings.catch_warnings(action="ignore"):
        fit = db.fit(*FORMS["unit effect"][:2], draws=draws)
    assert fit.method == "importance"
    assert fit.trusted or draws < 500
