"""Groups that share a speed, against dense quadrature of SciPy's densities and against the graph."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from inference.test_graph import integrated
from pytest import approx
from scipy import stats
from scipy.special import logsumexp, softmax
from support import law, levels, table

import degbayes as db
from degbayes.inference.backends.registry import backends_for
from degbayes.inference.preparation import prepare
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.group_speeds import with_groups_learnt

LOG_SPEED = np.linspace(-5, 4, 4501)
KNOWN = {"drift": 1, "sigma": 0.5, "origin": 0}


def readings(speeds, sites, times=(1, 2, 4), process="gamma", **truth):
    frame = table(times, levels(process, times, speeds, **truth))
    return frame.assign(site=np.repeat(sites, len(times)))


def log_prior(cv, log_speed=LOG_SPEED):
    variance = np.log1p(cv**2)
    return stats.norm.logpdf(log_speed, -variance / 2, np.sqrt(variance))


def gamma_terms(rows, log_speed, sigma=0.5):
    clock = np.exp(log_speed)[..., None] * np.diff(rows["time"], prepend=0)
    return law("gamma", clock, sigma**2 * clock).logpdf(np.diff(rows["value"], prepend=0)).sum(axis=-1)


def over_own_speed(terms, cv):
    """A unit's log likelihood at each of LOG_SPEED, on a grid so fine that no peak is missed."""
    if not cv:
        return terms(LOG_SPEED)
    variance, step = np.log1p(cv**2), LOG_SPEED[1] - LOG_SPEED[0]
    reach = int(9 * np.sqrt(variance) / step)
    wider = terms(LOG_SPEED[0] - variance / 2 + step * np.arange(-reach, len(LOG_SPEED) + reach))
    kernel = softmax(-((step * np.arange(-reach, reach + 1)) ** 2) / (2 * variance))
    with np.errstate(divide="ignore"):
        return wider.max() + np.log(np.convolve(np.exp(wider - wider.max()), kernel, "valid"))


def by_site(frame, terms, cv, unit_cv):
    """Each site's log integrand on LOG_SPEED."""
    return np.array(
        [
            log_prior(cv) + sum(over_own_speed(lambda x, r=r: terms(r, x), unit_cv) for _, r in rows.groupby("unit"))
            for _, rows in frame.groupby("site", sort=False)
        ]
    )


def integral(log_integrand):
    return logsumexp(log_integrand, axis=-1) + np.log(LOG_SPEED[1] - LOG_SPEED[0])


def ours(model, frame, fineness):
    likelihood = prepare(model, db.read(frame), None).likelihood
    return likelihood.by_block(likelihood.settings, fineness=fineness)[:, 0]


@pytest.mark.parametrize("unit_cv", [0, 0.004, 0.05, 0.5])
@pytest.mark.parametrize(("times", "sigma"), [((1, 2, 4), 0.5), (tuple(range(5, 155, 5)), 0.15)])
def test_the_nested_integral_holds_for_any_unit_effect_and_for_sharp_peaks(unit_cv, times, sigma):
    speeds = np.repeat([0.3, 1, 2.5], [1, 2, 4]) * np.exp(unit_cv * np.sin(np.arange(7)))
    frame = readings(speeds, list("abbcccc"), times, sigma=sigma)
    model = db.Model("gamma", drift=1, sigma=sigma, origin=0, unit_cv=unit_cv, groups={"site": {"cv": 0.7}})
    expected = integral(by_site(frame, lambda rows, x: gamma_terms(rows, x, sigma), 0.7, unit_cv))
    assert ours(model, frame, 1) == approx(expected, abs=3e-3)
    assert ours(model, frame, 3) == approx(expected, abs=1e-4)


def test_the_nested_integral_holds_behind_a_noisy_gauge():
    frame = readings([0.05, 0.2, 1, 2, 6], list("aabbc"), process="wiener", sigma=0.2)

    def terms(rows, log_speed):
        time = rows["time"].to_numpy()
        noise = stats.multivariate_normal(cov=0.2**2 * np.minimum.outer(time, time) + 0.6**2 * np.eye(3))
        return noise.logpdf(rows["value"].to_numpy() - np.outer(np.exp(log_speed), time))

    model = db.Model("wiener", **KNOWN | {"sigma": 0.2}, measurement_sd=0.6, unit_cv=0.3, groups={"site": {"cv": 0.6}})
    assert ours(model, frame, 1) == approx(integral(by_site(frame, terms, 0.6, 0.3)), abs=3e-3)


LIVES = pd.DataFrame(
    {
        "time": [6, 8, 9, 10, 14, 17, 9],
        "status": ["failed", "failed", "running", "running", "failed", "running", "running"],
        "count": [1, 2, 5, 1, 1, 3, 40],
        "site": list("aaabbbc"),
    }
)


@pytest.mark.parametrize("shape", [1.2, 12])
def test_a_group_divides_the_life(shape):
    def terms(row, log_speed):
        life, row = stats.weibull_min(shape, scale=10 / np.exp(log_speed)), row.iloc[0]
        return row["count"] * (life.logpdf if row["status"] == "failed" else life.logsf)(row["time"])

    expected = integral(by_site(LIVES.assign(unit=range(7)), terms, 0.5, 0))
    model = db.Model("weibull", shape=shape, scale=10, groups={"site": {"cv": 0.5}})
    assert ours(model, LIVES, 1) == approx(expected, abs=3e-3)
    speed = db.fit(model, LIVES).parameters["groups.site.speed.c"]
    weights = softmax(by_site(LIVES.assign(unit=range(7)), terms, 0.5, 0)[2])
    assert speed.mean == approx(weights @ np.exp(LOG_SPEED), abs=4 * speed.sd / np.sqrt(4000))


@pytest.mark.parametrize(
    ("model", "frame"),
    [
        (
            db.Model("gamma", origin=0, unit_cv=True, groups={"site": {"cv": db.Prior(0.2, 1)}}),
            readings([0.5, 2], list("aa")),
        ),
        (db.Model("weibull", groups={"site": {}}), LIVES),
    ],
)
def test_the_accelerators_density_is_the_graphs(model, frame):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph, posterior = db.build(model, frame), prepare(model, db.read(frame), None)
        assert graph.coords["groups.site.level"] == tuple(frame["site"].unique())
        space, point = posterior.space, posterior.modes[0].point
        latent = [rv for rv in graph.free_RVs if rv.name.endswith("speed")]
        definition = integrated(graph, space, point, graph.observed_RVs, latent)
        priors = [graph[path] for path in space.priors]
        change = integrated(graph, space, point + 0.3, priors) - integrated(graph, space, point, priors)
    assert posterior.log_likelihood(point[:, None])[0] == approx(definition, abs=0.05)
    assert change == approx(np.diff(space.log_prior(np.transpose([point, point + 0.3])))[0])


def test_speeds_follow_their_posterior_and_any_name_survives_the_file(tmp_path):
    names, column = ["N/S 1.a", "N/S 1.a", "Süd 東", ""], "site/ø.cv"
    frame = readings([2, 2.2, 0.5, 1], names)
    weights = softmax(by_site(frame, gamma_terms, 0.6, 0.2), axis=1)
    model = db.Model("gamma", **KNOWN, unit_cv=0.2, groups={column: {"cv": 0.6}})
    db.fit(model, frame.rename(columns={"site": column})).save(tmp_path / "fit.nc")
    fit = db.load(tmp_path / "fit.nc")
    assert (fit.method, fit.trusted) == ("quadrature", True)
    assert fit.log_likelihood == approx(integral(by_site(frame, gamma_terms, 0.6, 0.2)).sum(), abs=1e-4)
    assert "empty for 1 of the units" in " ".join(fit.warnings)
    for name, weight in zip([*names[1:3], "(blank: u3)"], weights, strict=True):
        speed, mean = fit.parameters[f"groups.{column}.speed.{name}"], weight @ np.exp(LOG_SPEED)
        assert speed.mean == approx(mean, rel=0.02)
        assert speed.sd == approx(np.sqrt(weight @ (np.exp(LOG_SPEED) - mean) ** 2), rel=0.05)
    group = fit.system(20).groups[column]
    taken = draws.take(group, np.array([5, 2]))
    assert taken.speeds is group.speeds
    assert taken.speeds_of(fit.data, column) == approx(group.speeds_of(fit.data, column)[:, [5, 2]])
    unit_terms = fit.with_log_likelihood()["log_likelihood"]["readings"][0, 0].to_numpy()
    given = over_own_speed(lambda x: gamma_terms(frame[:3], x), 0.2)
    assert unit_terms[0] == approx(np.interp(np.log(group.speeds[0, 0]), LOG_SPEED, given), abs=2e-3)


def test_unseen_levels_are_learnt_and_seen_ones_kept():
    model = db.Model("gamma", **KNOWN, groups={"site": {"cv": 0.6}})
    system = db.fit(model, readings([2, 0.5], [1, 2])).system(20)
    later = readings([0.4, 3], ["2", "x"], seed=1)
    unread = pd.DataFrame({"unit": ["new"], "time": [0], "value": [0.0], "site": ["y"]})
    data = db.read(pd.concat([later, unread]))
    assert np.isnan(system.groups["site"].speeds_of(data, "site")).all(axis=1).tolist() == [False, True, True]
    speeds = with_groups_learnt(system, data, 0).groups["site"].speeds_of(data, "site")
    assert speeds[0] == approx(system.groups["site"].of_levels(["2"])[0])
    assert speeds[1].mean() == approx(softmax(by_site(later, gamma_terms, 0.6, 0)[1]) @ np.exp(LOG_SPEED), rel=0.01)
    assert (speeds[2].mean(), speeds[2].std()) == approx((1, 0.6), abs=0.05)


def test_nested_columns_multiply_and_are_learnt_together():
    frame = readings([3, 2], ["a", "a"], sigma=0.1).assign(line=np.repeat(["p", "q"], 3))
    model = db.Model("gamma", **KNOWN | {"sigma": 0.1}, groups={"site": {"cv": 0.6}, "line": {"cv": 0.3}})
    data, system = db.read(frame), model.system(20)
    groups = with_groups_learnt(system, data, 0).groups
    weights = softmax(by_site(frame, lambda rows, x: gamma_terms(rows, x, 0.1), 0.6, 0.3)[0])  # A line is one unit.
    log_speed, mean = np.log(groups["site"].speeds[:, 0]), weights @ LOG_SPEED
    assert (log_speed.mean(), log_speed.std()) == approx((mean, np.sqrt(weights @ (LOG_SPEED - mean) ** 2)), abs=0.02)
    likelihood = prepare(model, data, None).likelihood
    assert [backend.module for backend in backends_for(likelihood, "auto")] == ["definition"]
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = db.build(model, frame)
        point = {"groups.site.speed_log__": np.array([0.7]), "groups.line.speed_log__": np.array([0.3, 0.0])}
        in_graph = graph.compile_logp(graph.observed_RVs)(point)
    assert in_graph == approx(gamma_terms(frame[:3], np.array(1.0), 0.1) + gamma_terms(frame[3:], np.array(0.7), 0.1))
    with pytest.raises(db.DegbayesError, match="several columns"):
        db.fit(replace(model, drift=None), frame, method="mle")


def survey(sites, size, seed=2):
    generator = np.random.default_rng(seed)
    shared = np.repeat(generator.lognormal(-0.1, 0.5, sites), size)
    speeds = shared * generator.lognormal(0, 0.3, sites * size)
    return readings(speeds, np.repeat([f"S{k}" for k in range(sites)], size), (2, 5, 8, 10), sigma=0.2), shared[::size]


def test_the_maximum_likelihood_is_the_integrals_and_keeps_the_speeds_uncertain():
    frame = survey(4, 2)[0]
    fit = db.fit(db.Model("gamma", drift=1, sigma=0.2, origin=0, unit_cv=0.3, groups={"site": {}}), frame, method="mle")
    cv = fit.parameters["groups.site.cv"].mean
    without = by_site(frame, lambda rows, x: gamma_terms(rows, x, 0.2), 1, 0.3) - log_prior(1)
    around = [integral(without + log_prior(cv * by)).sum() for by in (0.98, 1, 1.02)]
    assert fit.log_likelihood == approx(around[1], abs=1e-4)
    assert np.argmax(around) == 1
    speed = fit.parameters["groups.site.speed.S0"]
    assert speed.low < speed.median < speed.high
    assert fit.system(30).groups["site"].speeds[:, 0].std() == approx(speed.sd)


def test_auto_holds_out_groups_finds_the_unit_effect_and_backtests():
    frame, truth = survey(10, 3)
    model = db.Model(trend="linear", origin=0, measurement_sd=False, groups={"site": {}})
    fit = db.fit(model, frame, draws=1000)
    assert (fit.method, fit.model.unit_cv) == ("importance", True)
    assert "held-out groups" in " ".join(fit.notes)
    speeds = [fit.parameters[f"groups.site.speed.S{k}"].mean for k in range(10)]
    assert np.corrcoef(np.log(speeds), np.log(truth))[0, 1] > 0.85
    check = db.check(fit)
    assert (check.method, check.predictions) == ("each group held out in turn", 60)
    assert check.coverage > 0.8
    assert check.crps < check.baseline_crps
    assert db.check(fit, survey(12, 2, seed=3)[0].query("site > 'S0' and site < 'S2' and site != 'S1'")).coverage > 0.6
    assert np.isfinite(check.tree["prior_predictive"]["value"]).all()


def test_a_few_large_groups_are_cut_into_pieces_that_stay_within_them():
    model = db.Model("gamma", origin=0, groups={"site": {}})
    observations = prepare(model, db.read(survey(2, 200)[0]), None).likelihood.observations
    thinned = observations.thinned(600)
    assert 20 <= len(thinned.blocks) <= 30
    assert len(thinned) == approx(600, rel=0.15)
    pairs = np.unique([thinned.groups.of_unit, observations.groups.of_unit], axis=1)
    assert len(np.unique(pairs[0])) == pairs.shape[1]


def test_your_own_draws_keep_their_speeds_by_name():
    frame, model = readings([2, 0.5], ["a", "b"]), db.Model("gamma", **KNOWN, groups={"site": {"cv": 0.6}})
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        drawn = pm.sample_prior_predictive(600, model=db.build(model, frame), random_seed=1)["prior"].to_dataset()
    fit = db.from_posterior(model, frame, drawn.isel({"groups.site.level": [1, 0]}))
    assert fit.system(20).groups["site"].speeds_of(fit.data, "site") == approx(drawn["groups.site.speed"][0].T.values)
    with pytest.raises(db.DegbayesError, match="labelled by these data"):
        db.from_posterior(model, frame, drawn.isel({"groups.site.level": [0]}))


@pytest.mark.parametrize(
    ("groups", "site", "message"),
    [
        ({"sight": {}}, list("aaabbb"), 'groups by "sight".*site'),
        ({"site": {}}, list("aabbbb"), "change within a unit"),
        ({"site": {}}, [1, 1, 2, 2, 2, 2], "unit u0 has 2 .* but 1 before"),
        ({"site": {}}, list("aaaaaa"), "cannot show how its groups differ"),
        ({"site": {"cv": -1}}, list("aaabbb"), "groups.site.cv"),
        ({"site": {"sd": 1}}, list("aaabbb"), "not a key"),
        (["site"], list("aaabbb"), "a table for each column"),
    ],
)
def test_refusals(groups, site, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.fit(db.Model("gamma", origin=0, groups=groups), readings([1, 2], [0, 0]).assign(site=site))
