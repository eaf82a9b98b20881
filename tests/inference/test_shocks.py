import math
from itertools import pairwise
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from support import law, table

import degbayes as db
from degbayes.inference.preparation import prepare

GAINS = np.array([0.4, 0.02, 2.9, 7.5])
STEPS = table([1, 2, 3, 4], [np.cumsum(GAINS)])


def gamma_pdf(x, shape, scale):
    """SciPy's takes a hundred times as long for one number."""
    return math.exp((shape - 1) * math.log(x / scale) - x / scale - math.lgamma(shape)) / scale if x > 0 else 0.0


def known(*parts, data=STEPS):
    return db.fit(db.Model(origin=0, parts=parts), data, method="mle")


@pytest.mark.parametrize(("wear", "sigma"), [("gamma", 0.1), ("gamma", 0.9), ("wiener", 0.05), ("wiener", 1.0)])
@pytest.mark.parametrize(
    "size", [{"law": "fixed"}, {"law": "exponential"}, {"law": "gamma", "cv": 0.3}, {"law": "gamma", "cv": 2}]
)
def test_the_likelihood_sums_over_the_shocks(wear, sigma, size):
    base, shape = law(wear, 0.5, sigma**2), size.get("cv", 1) ** -2

    def wear_pdf(gain):
        return gamma_pdf(gain, 0.25 / sigma**2, sigma**2 / 0.5) if wear == "gamma" else NormalDist(0.5, sigma).pdf(gain)

    def density(gain, count):
        if size["law"] == "fixed" or not count:
            return base.pdf(gain - 2 * count)
        edges = np.unique(
            np.clip([0, gain / 2, gain - 0.5, gain, gain + 9 * sigma], 0, gain if wear == "gamma" else 99)
        )
        return sum(
            quad(lambda y: gamma_pdf(y, count * shape, 2 / shape) * wear_pdf(gain - y), a, b, epsabs=0)[0]
            for a, b in pairwise(edges)
        )

    terms = np.array([[stats.poisson.pmf(n, 0.24) * density(gain, n) for n in range(8)] for gain in GAINS])
    fit = known(
        {"process": wear, "drift": 0.5, "sigma": sigma},
        {"process": "shocks", "rate": 0.3, "size": size | {"mean": 2, "zero": 0.2}},
    )
    assert fit.log_likelihood == approx(np.log(terms.sum(axis=1)).sum(), abs=1e-3)
    assert fit.shocks["probability"].tolist() == approx(1 - terms[:, 0] / terms.sum(axis=1), abs=1e-3)


def shocked(drift):
    generator = np.random.default_rng(1)
    counts = generator.poisson(0.4, (12, 25))
    return table(np.arange(1, 26), np.cumsum(generator.gamma(counts, 2.0) + drift, axis=1)), counts.ravel()


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_shocks_alone_or_on_a_drift_are_recovered(drift, tmp_path):
    (data, counts), shocks = shocked(drift), {"process": "shocks", "size": {"law": "exponential"}}
    model = db.Model(origin=0, parts=[shocks, {"process": "drift"}]) if drift else db.Model(**shocks, origin=0)
    db.fit(model, data, draws=2000).save(tmp_path / "fit.nc")
    fit, prefix = db.load(tmp_path / "fit.nc"), "parts.0." if drift else ""
    for name, truth in {"rate": 0.4, "size.mean": 2}.items():
        found = fit.parameters[prefix + name]
        assert (found.mean, found.sd / truth) == (approx(truth, abs=3 * found.sd), approx(0.11, abs=0.04))
    assert fit.shocks["probability"].tolist() == approx(1.0 * (counts > 0))
    assert len(db.decide(fit.system(60), data, db.AgePolicy(40))) == 12


def test_other_size_laws_are_refused_in_a_fit_but_serve_known_values():
    shocks = {"process": "shocks", "rate": 0.3, "size": {"law": "lognormal", "mean": 2, "cv": 1}}
    with pytest.raises(db.DegbayesError, match="fixed, exponential or gamma sizes"):
        known(shocks | {"rate": db.Prior(0.1, 1)})
    system = known(shocks).system(20)
    found = db.decide(system, pd.DataFrame({"time": [5], "value": [8]}), db.FailurePolicy(), at=[10])
    assert found["failure_probability_10"][0] == approx(1 - db.life(db.System(system.process, 12)).reliability(10).mean)


SHOCKS = {"process": "shocks", "rate": 0.3, "size": {"law": "exponential", "mean": 2}}


def test_speeds_of_units_groups_and_stresses_multiply_every_parts_clock():
    def at(speed, rows):
        wear = {"process": "gamma", "drift": 0.5 * speed, "sigma": 0.4 * speed**0.5}
        return np.exp(known(wear, SHOCKS | {"rate": 0.3 * speed}, data=rows).log_likelihood)

    parts, rows = [{"process": "gamma", "drift": 0.5, "sigma": 0.4}, SHOCKS], STEPS.assign(load=4.0, site="north")
    data, stress = db.read(rows, value="value"), {"load": {"law": "power", "use": 1, "effect": 0.5}}
    assert np.exp(db.fit(db.Model(origin=0, parts=parts, stress=stress), data).log_likelihood) == approx(at(2, STEPS))
    scores, weights = np.polynomial.hermite_e.hermegauss(15)
    speeds = np.exp(np.log(1.09) ** 0.5 * scores) / 1.09**0.5
    expected = np.average([at(speed, STEPS) for speed in speeds], weights=weights)
    for keys in ({"unit_cv": 0.3}, {"groups": {"site": {"cv": 0.3}}}):
        fit = db.fit(db.Model(origin=0, parts=parts, **keys), data, draws=400)
        assert np.exp(fit.log_likelihood) == approx(expected, rel=2e-3)


@pytest.mark.thorough
def test_a_stress_and_a_spread_of_speeds_are_recovered_under_shocks():
    generator, load = np.random.default_rng(0), np.repeat([1.0, 3.0], 8)
    counts = generator.poisson((load * generator.lognormal(-0.11, 0.47, 16))[:, None], (16, 8))
    rows = table(np.arange(1.0, 9), generator.gamma(counts, 2.0).cumsum(axis=1)).assign(load=np.repeat(load, 8))
    model = db.Model(
        "shocks", size={"law": "exponential"}, origin=0, unit_cv=True, stress={"load": {"law": "power", "use": 1}}
    )
    fit = db.fit(model, db.read(rows, value="value"), draws=800)
    for name, truth in {"rate": 1, "size.mean": 2, "unit_cv": 0.5}.items():
        assert abs(fit.parameters[name].mean - truth) < 3 * fit.parameters[name].sd
    # These sixteen speeds hide much of the load's effect, so the fit is held to a regression on the units' totals.
    line = stats.linregress(np.log(load), np.log(rows["value"].to_numpy()[7::8]))
    effect = fit.parameters["stress.load.effect"]
    assert (effect.mean, effect.sd) == pytest.approx((line.slope, line.stderr), abs=0.07)
    lives = db.decide(fit.system(200), fit.data, db.FailurePolicy()).set_index("unit")["remaining_life_median"]
    assert lives[[f"u{k}" for k in range(8)]].median() > lives[[f"u{k}" for k in range(8, 16)]].median()


def paths(wear, size, units, steps, step):
    """Levels on a grid, as (unit, step), and the highest by the end of each step."""
    generator, shape = np.random.default_rng(0), (units, steps)
    count, size_shape = generator.poisson(0.3 * step, shape), size.get("cv", 1) ** -2
    damage = 2.0 * count if size["law"] == "fixed" else generator.gamma(count * size_shape, 2 / size_shape)
    gain = 0.5 * step * bool(wear) + np.zeros(shape)
    if wear in ("gamma", "wiener"):
        gain = law(wear, 0.5 * step, 0.16 * step).rvs(shape, random_state=generator)
    level = (gain + damage).cumsum(axis=1)
    if wear != "wiener":
        return level, level
    fall = (np.sqrt(gain**2 + 0.32 * step * generator.exponential(size=shape)) - gain) / 2  # From the bridge's peak.
    return level, np.maximum.accumulate(level + fall, axis=1)


@pytest.mark.parametrize("wear", [None, "drift", "gamma", "wiener"])
@pytest.mark.parametrize("size", [{"law": "fixed"}, {"law": "exponential"}, {"law": "gamma", "cv": 0.3}])
def test_the_times_of_failure_have_the_law_of_simulated_lives(wear, size):
    parts = [SHOCKS | {"size": size | {"mean": 2}}]
    parts += [{"process": wear, "drift": 0.5} | ({} if wear == "drift" else {"sigma": 0.4})] if wear else []
    failed = (paths(wear, size, 60_000, 20, 0.25)[1] > 5.1).mean(axis=0)

    def chance(censored, **keys):
        data = db.read(pd.DataFrame({"time": [4.0], "censored": censored}))
        return np.exp(prepare(db.Model(origin=0, parts=parts), data, 5.1, **keys).log_likelihood(np.empty((0, 1)))[0])

    assert (chance(0, hidden_failures=True), chance(1)) == approx((failed[15], 1 - failed[15]), abs=0.007)
    assert chance(0) == approx((failed[16] - failed[14]) / 0.5, rel=0.06)


def test_the_shocks_that_end_lives_are_not_lost():
    level, rows = paths(None, {"law": "exponential"}, 300, 5000, 0.02)[0], []
    for unit, end in enumerate((level > 10).argmax(axis=1) + 1):
        rows += [(unit, k * 0.02, level[unit, k - 1], "") for k in range(150, end, 150)]
        rows.append((unit, (end - 0.5) * 0.02, np.nan, "failure"))
    data = pd.DataFrame(rows, columns=["unit", "time", "value", "event"])
    fit = db.fit(db.Model("shocks", size={"law": "exponential"}, origin=0), data, threshold=10, method="mle")
    assert [fit.parameters[path].mean for path in ("rate", "size.mean")] == approx([0.3, 2], rel=0.07)
    assert not any("not fitted" in warning for warning in fit.warnings)


ENDS = pd.DataFrame({"unit": ["u0", "a", "b"], "time": [5.5, 9, 6], "event": ["failure", "failure", "retired"]})
LIVES = pd.DataFrame(
    {"time": [7, 9, 12, 8.0], "censored": [0, 0, 0, 1], "entry": [0, 4, 0, 2], "after": [0, 5, None, None]}
)
GAMMA_SIZES = {"process": "shocks", "size": {"law": "gamma"}}


@pytest.mark.parametrize(
    ("keys", "data", "hidden"),
    [
        ({"parts": [GAMMA_SIZES, {"process": "gamma"}], "stress": {"load": {"law": "power", "use": 1}}}, None, False),
        ({"parts": [GAMMA_SIZES | {"trend": "power"}, {"process": "wiener"}], "unit_cv": 1e-5}, None, True),
        ({"parts": [{"process": "shocks", "size": {"law": "fixed"}}, {"process": "gamma"}]}, None, False),
        (GAMMA_SIZES, LIVES, False),
    ],
)
def test_the_graph_has_the_quick_likelihood_of_the_ends_and_a_gradient(keys, data, hidden):
    rows = pd.concat([STEPS.assign(event="", load=1.0), ENDS.assign(load=[1.0, 2, 3])])
    model, data = db.Model(origin=0, **keys), db.read(rows, value="value") if data is None else db.read(data)
    posterior = prepare(model, data, 13.0, hidden)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = db.build(model, data, threshold=13, hidden_failures=hidden)
        density = graph.compile_fn(
            [graph.logp([*graph.observed_RVs, *graph.potentials]), graph.dlogp()], inputs=graph.value_vars
        )
        start = graph.initial_point()
    space = posterior.space
    for point in space.centre() + np.random.default_rng(0).normal(0, 0.4, (3, space.size)):
        at = {graph.rvs_to_values[graph[path]].name: x for path, x in space.unconstrained(point).items()}
        value, gradient = density(start | at)
        assert value == approx(posterior.log_likelihood(point[:, None])[0], abs=1e-4)
        assert np.isfinite(gradient).all()
