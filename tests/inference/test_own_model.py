"""One's own PyMC model: priors, speeds, stock samplers, and the way back to a fit."""

from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from inference.forms import WEAR
from pytest import approx
from scipy import stats
from support import fleet

import degbayes as db

UNEQUAL = db.Model("gamma", origin=0, unit_cv=True)


@pytest.fixture(scope="module")
def sampled():
    with db.build(UNEQUAL, WEAR) as graph:
        tree = pm.sample(1500, chains=4, random_seed=1, quiet=True)
        pm.compute_log_likelihood(tree, progressbar=False)
    return graph, tree


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_stock_pymc_works_on_the_graph(sampled):
    graph, tree = sampled
    speeds = tree["posterior"]["speed"].mean(("chain", "draw")).to_series()
    assert speeds.corr(WEAR.groupby("unit")["value"].last()) > 0.9
    assert az.loo(tree).elpd < float(tree["log_likelihood"]["gain"].mean(("chain", "draw")).sum())
    assert "speed -> gain" in pm.model_to_graphviz(graph).source
    few = tree.isel(draw=slice(100))
    again = pm.sample_posterior_predictive(few, graph, random_seed=1, progressbar=False)["posterior_predictive"]
    assert float(again["gain"].mean()) == approx(float(tree["observed_data"]["gain"].mean()), rel=0.03)


def test_the_way_back_gives_the_accelerators_answers(sampled, tmp_path):
    db.from_posterior(UNEQUAL, WEAR, sampled[1]).save(tmp_path / "fit.nc")
    mine, ours = db.load(tmp_path / "fit.nc"), db.fit(UNEQUAL, WEAR)
    assert (mine.method, ours.method, ours.backend) == ("nuts", "importance", "the marginal likelihood")
    for name in ("drift", "sigma", "unit_cv"):
        assert mine.parameters[name].median == approx(ours.parameters[name].median, abs=0.2 * ours.parameters[name].sd)
    lives = [db.decide(fit.system(20), WEAR, db.FailurePolicy())["remaining_life_median"] for fit in (mine, ours)]
    assert lives[0].tolist() == approx(lives[1].tolist(), rel=0.03)


def made_up(**named):
    variables = {
        name: (("chain", "draw", "unit")[: 2 + np.ndim(x)], np.tile(x, (2, 50, 1)[: 2 + np.ndim(x)]))
        for name, x in named.items()
    }
    return xr.Dataset(variables, {"unit": [f"u{k}" for k in range(6)][::-1]})


@pytest.mark.filterwarnings("ignore:The sampler did not converge")
def test_drawn_speeds_serve_their_units_and_new_ones():
    speeds = np.array([0.5, 0.5, 0.5, 2, 2, 2])
    fit = db.from_posterior(db.Model("wiener", origin=0), WEAR, made_up(drift=1.0, sigma=0.4, speed=speeds[::-1]))
    assert (fit.method, fit.trusted) == ("external", False)
    assert db.life(fit.system(20)).mean_life.mean == approx(np.mean(20 / speeds), rel=1e-3)
    left = 20 - WEAR["value"].to_numpy()[5::6]
    medians = stats.invgauss(0.16 / (speeds * left), scale=left**2 / 0.16).median()
    assert db.decide(fit.system(20), WEAR, db.FailurePolicy())["remaining_life_median"].tolist() == approx(
        medians, rel=1e-3
    )
    corrected = WEAR.assign(value=WEAR["value"] * (1 + (WEAR["unit"] == "u0")))
    again = db.decide(fit.system(20), corrected, db.FailurePolicy())
    assert any("did not see: u0." in warning for warning in again.attrs["warnings"])
    with pytest.raises(db.DegbayesError, match="only the PyMC graph"):
        db.check(fit)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (made_up(drift=1.0), "lack sigma"),
        (made_up(drift=-1.0, sigma=1.0), "drift must be a number above 0"),
        (made_up(drift=1.0, sigma=1.0, exponent=2.0), "hold exponent"),
        (made_up(drift=1.0, sigma=1.0, speed=np.ones(6)).isel(unit=slice(3)), "labelled by"),
        ({"drift": 1}, "pm.sample"),
        (
            xr.DataTree.from_dict(
                {"posterior": made_up(drift=1.0, sigma=1.0), "observed_data": xr.Dataset({"gain": ("step", [7.0])})}
            ),
            "other values of gain",
        ),
    ],
)
def test_draws_from_another_model_are_refused(draws, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.from_posterior(db.Model("gamma", origin=0), WEAR, draws)


def test_draws_for_another_reference_time_are_refused():
    groups = {
        "posterior": made_up(drift=1.0, sigma=1.0, exponent=2.0),
        "constant_data": xr.Dataset({"reference_time": 1.0}),
    }
    with pytest.raises(db.DegbayesError, match="reference_time = 1, but"):
        db.from_posterior(db.Model("gamma", trend="power", origin=0), WEAR, xr.DataTree.from_dict(groups))


def test_a_speed_function_sees_the_units_and_multiplies_their_speeds():
    def speed(units):
        assert units.loc["u2"].to_dict() == {"unit": "u2", "site": "north", "load": 2}
        return pt.exp(pm.Normal("beta") * units["load"].to_numpy())

    graph = db.build(db.Model("wiener", origin=0, drift=1, sigma=0.4), WEAR.assign(site="north"), speed=speed)
    gains = np.diff(WEAR["value"].to_numpy().reshape(6, 6), prepend=0).ravel()
    expected = stats.norm(np.exp(0.1 * WEAR["load"]), 0.4).logpdf(gains).sum()
    assert graph.observedlogp.eval({"beta": 0.1}, mode="FAST_COMPILE") == approx(expected)
    assert graph.named_vars_to_dims["speed"] == ("unit",)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (lambda: pm.Normal.dist(0.1, 0.15), stats.norm(0.1, 0.15)),
        (lambda: pm.Uniform.dist(0.5, 3), stats.uniform(0.5, 2.5)),
    ],
)
def test_any_pymc_distribution_is_a_prior(prior, law, tmp_path):
    frame, sigmas = fleet("wiener", units=2, times=range(1, 7)), np.linspace(0.0005, 2.9995, 3000)
    gains = np.diff(frame["value"].to_numpy().reshape(2, 6), prepend=0).reshape(-1, 1)
    weights = law.pdf(sigmas) * stats.norm(1, sigmas).pdf(gains).prod(axis=0)
    model = db.Model("wiener", origin=0, drift=1, sigma=prior())
    db.fit(model, frame).save(tmp_path / "fit.nc")
    sigma = db.load(tmp_path / "fit.nc").parameters["sigma"]
    assert sigma.mean == approx(np.average(sigmas, weights=weights), abs=4 * sigma.error)
    expected = np.average(sigmas, weights=law.pdf(sigmas))
    assert model.system(5).process.sigma.mean() == approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.HalfFlat.dist(),
        lambda: pm.Poisson.dist(2),
        lambda: pm.Uniform.dist(-2, -1),
        lambda: pm.Gamma.dist([1, 2], 1),
    ],
)
def test_what_is_no_prior_is_refused(prior):
    with pytest.raises(db.DegbayesError, match="sigma: this cannot serve as a prior"):
        db.Model("gamma", sigma=prior())


def test_a_fit_is_the_same_inside_a_model_in_single_precision_and_on_threads():
    def draws(_=None):
        return db.fit(db.Model("gamma", origin=0), WEAR, seed=1).parameters["drift"].draws.tolist()

    plain = draws()
    with pm.Model() as outer, pytensor.config.change_flags(floatX="float32"):
        assert draws() == plain
    assert not outer.named_vars
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(draws, range(3))) == [plain] * 3
    assert pytensor.config.numba__fastmath
