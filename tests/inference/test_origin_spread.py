"""Learning how far new units' levels spread, and planning with that."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from support import levels, table

import degbayes as db
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.leave_one_out import LeaveOneOut

TIMES = np.arange(7.0)
KNOWN = {"drift": 1.0, "sigma": 0.5}


def fleet(starts, gauge_sd=0.0, seed=0):
    wear = np.pad(levels("gamma", TIMES[1:], np.ones(len(starts)), seed=seed), ((0, 0), (1, 0)))
    return table(TIMES, starts[:, None] + wear + np.random.default_rng(seed).normal(0, gauge_sd, wear.shape))


def normal_starts(sd, units=30, mean=0.0):
    return stats.norm(mean, sd).ppf((np.arange(units) + 0.5) / units)


def test_exact_readings_at_age_zero_teach_only_their_spread():
    data = fleet(starts := normal_starts(0.8, mean=2))
    unasked, off = (db.fit(db.Model("gamma", origin_sd=key), data, method="mle") for key in (None, False))
    assert unasked.log_likelihood == off.log_likelihood and "origin_sd" not in off.parameters
    assert all(unasked.parameters[name].mean == estimate.mean for name, estimate in off.parameters.items())
    assert unasked.parameters["origin_sd"].mean == approx(starts.std(), rel=1e-4)
    assert sum("origin_sd" in note for note in unasked.notes) == 1


def test_the_posterior_of_the_spread_is_kept_in_the_file(tmp_path):
    starts, sds = normal_starts(0.8, 8), np.linspace(0.05, 8, 4000)
    db.fit(db.Model("gamma", origin=0, origin_sd=db.Prior(0.2, 2), **KNOWN), fleet(starts)).save(tmp_path / "fit.nc")
    prior = stats.lognorm(np.log(10) / 2 / stats.norm.ppf(0.95), scale=0.4**0.5).pdf(sds)
    posterior = prior * stats.norm.pdf(starts[:, None], scale=sds).prod(axis=0)
    assert db.load(tmp_path / "fit.nc").system(12).origin_sd.mean() == approx(
        np.average(sds, weights=posterior), rel=0.02
    )


@pytest.mark.parametrize("gauge", [0.3, True])
def test_under_gauge_error_only_a_clear_spread_is_learnt_unasked(gauge):
    def learnt(sd, seed):
        data = db.read(fleet(normal_starts(1) * sd, 0.3, seed))
        return bool(prepare(db.Model("wiener", measurement_sd=gauge), data, None).model.origin_sd)

    assert not any(learnt(0, seed) for seed in range(10)) and all(learnt(1, seed) for seed in range(3))


@pytest.mark.parametrize("sd", [0.0, 2.0])
def test_first_readings_after_age_zero_show_a_clear_spread(sd):
    data = fleet(50 + sd * normal_starts(1, 60)).query("time > 0")
    fit = db.fit(db.Model("gamma", **KNOWN), data, draws=400)
    assert np.median(fit.system(70).origin_sd) == approx(sd, rel=0.1)
    assert fit.parameters["origin"].sd == approx(np.hypot(sd, 0.5) / 60**0.5, rel=0.2)


def test_a_spread_among_four_units_keeps_the_origin_short_of_the_threshold():
    fit = db.fit(db.Model("gamma", **KNOWN), fleet(np.array([44, 48, 52, 56.0])).query("time > 0"))
    system = fit.system(64)
    assert system.origin.std() == approx(np.hypot(np.median(system.origin_sd), 0.5) / 2, rel=0.05)


def test_a_spread_behind_a_stated_origin_is_warned_of():
    for sd in (0, 2):
        posterior = prepare(db.Model("wiener", origin=0), db.read(fleet(normal_starts(1) * sd).query("time > 0")), None)
        assert any("origin_sd = true" in warning for warning in posterior.warnings) == bool(sd)


def test_the_random_intercept_model_has_its_normal_likelihood():
    data, model = (
        fleet(normal_starts(1, 5), 0.3),
        db.Model("drift", drift=1, origin=0.2, origin_sd=0.9, measurement_sd=0.5),
    )
    expected = stats.multivariate_normal(0.2 + TIMES, 0.81 + 0.25 * np.eye(7)).logpdf(
        data["value"].to_numpy().reshape(5, 7)
    )
    assert db.fit(model, data).log_likelihood == approx(expected.sum())


def test_a_first_exact_reading_may_lie_behind_the_origin():
    data = table([1, 2], [[-0.4, 0.7]])
    assert np.isfinite(db.fit(db.Model("gamma", origin=0, origin_sd=1, **KNOWN), data).log_likelihood)
    with pytest.raises(db.DegbayesError, match="falls from the origin"):
        db.fit(db.Model("gamma", origin=0, **KNOWN), data)


def test_no_candidate_is_scored_on_a_reading_at_age_zero():
    data = db.read(fleet(normal_starts(1, 4)).query("time > 0 or unit != 'u3'"))
    spread, alike = (
        LeaveOneOut(prepare(db.Model("wiener", origin=0, origin_sd=sd, **KNOWN), data, None), 0).elpd
        for sd in (1, False)
    )
    first = stats.norm.logpdf(data.value[-6], 1, np.hypot(0.5, [1, 0]))
    assert spread - alike == approx([0, 0, 0, first[0] - first[1]])


def test_a_plan_costs_what_it_claims_when_units_start_between_0_and_4():
    costs, generator = db.Costs(preventive=100, corrective=600), np.random.default_rng(1)
    system = db.fit(db.Model("gamma", **KNOWN), fleet(np.linspace(0, 4, 200)), draws=200).system(10)
    plan = db.optimize(system, db.AgePolicy(), costs)
    step = plan.policy.age / 100
    paths = generator.uniform(0, 4, (40_000, 1)) + generator.gamma(4 * step, 0.25, (40_000, 100)).cumsum(axis=1)
    failed, lived = paths[:, -1] >= 10, step * (paths < 10).sum(axis=1)
    truth = np.where(failed, 600, 100).mean() / (lived + failed * step / 2).mean()
    assert plan.cost_rate.mean == approx(truth, rel=0.04)  # The starts are uniform, and taken as normal.


def test_the_engine_starts_each_unit_at_its_own_level_unseen():
    system, costs = db.System(db.Gamma(1, 0.5), 10, origin_sd=3), db.Costs(inspection=1, preventive=10, corrective=60)
    exact, simulated = (
        db.evaluate(system, db.AgePolicy(5), costs, method=how, error=0.004) for how in ("auto", "simulate")
    )
    assert simulated.cost_rate.mean == approx(exact.cost_rate.mean, rel=0.012)

    generator, size = np.random.default_rng(0), 40_000
    starts = stats.truncnorm(-np.inf, 10 / 3, scale=3).rvs(size, generator)
    wear, (cost, length), running = starts, np.zeros((2, size)), np.ones(size, bool)
    for step in range(1, 1500):
        wear = wear + generator.gamma(4 * 0.1, 0.25, size)
        failed, inspected = running & (wear >= 10), running & (wear < 10) & (step % 20 == 0)
        replaced = inspected & (wear >= 7)
        cost, length = cost + 60 * failed + inspected + 10 * replaced, length + 0.1 * (running - failed / 2)
        if not (running := running & ~failed & ~replaced).any():
            break
    periodic = db.evaluate(system, db.PeriodicPolicy(interval=2, limit=7), costs, error=0.003)
    assert periodic.cost_rate.mean == approx(cost.sum() / length.sum(), rel=0.02)


def test_counted_failures_have_no_graph_with_a_spread():
    lives = pd.DataFrame({"time": [7.0, 9, 12], "censored": [0, 0, 1], "count": [1, 4, 2]})
    with pytest.raises(db.DegbayesError, match="origin_sd"):
        db.build(db.Model("wiener", origin=0, origin_sd=1), lives, threshold=10)


def test_the_density_of_the_level_holds_the_spread():
    system, levels = db.System(db.Wiener(drift=1, sigma=0.5), 20, origin=2, origin_sd=0.8), np.array([4.0, 6, 9])
    expected = stats.norm.pdf(levels, 6, np.hypot(1, 0.8))
    assert db.wear_density(system, levels, age=4).mean == pytest.approx(expected, rel=1e-5)
    assert db.wear_cumulants(system, age=4).mean == pytest.approx([4, 1, 0])


def test_birnbaum_and_saunders_own_up_to_leaving_the_spread_out():
    lifetime = db.life(db.System(db.Gamma(drift=1, sigma=0.3), 10, origin_sd=2), "birnbaum_saunders")
    assert "misses the reliability by up to 0.2 here" in lifetime.warnings[-1]  # Normal laws of these sds: 0.19.
