"""Results over a weighted set of models, against mixtures worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from pytest import approx
from scipy import integrate, optimize, stats

import degbayes as db
from degbayes.system.system import Basis


def mixed(chosen, *rivals):
    named = tuple((f"rival {at}", weight, rival) for at, (weight, rival) in enumerate(rivals))
    return replace(chosen, basis=Basis(rivals=named))


SLOW, FAST = db.System(db.Wiener(1, 0.5), 10), db.System(db.Wiener(1.5, 0.5), 10)
WEIBULL = db.System(db.Weibull(shape=3, scale=14))
THREE = mixed(SLOW, (0.5, FAST), (0.2, WEIBULL))
WEIGHTS = np.array([0.3, 0.5, 0.2])
LAWS = (stats.invgauss(10 / 400, scale=400), stats.invgauss(10 / 1.5 / 400, scale=400), stats.weibull_min(3, scale=14))


def exact(name, *args):
    return WEIGHTS @ np.array([getattr(law, name)(*args) for law in LAWS])


def test_life():
    life, ages = db.life(THREE), np.array([5.0, 8, 12, 30])
    assert life.reliability(ages).mean == approx(exact("sf", ages))
    assert life.density(ages).mean == approx(exact("pdf", ages), rel=1e-4)
    assert life.hazard(ages).mean == approx(exact("pdf", ages) / exact("sf", ages), rel=1e-4)
    assert life.moments == approx([exact("moment", order) for order in (1, 2, 3)], rel=1e-4)
    assert exact("cdf", life.quantile([0.1, 0.5, 0.9])) == approx([0.1, 0.5, 0.9], abs=1e-4)
    assert exact("cdf", life.b_lives["B10"].mean) == approx(0.1, abs=1e-4)
    assert life.b_lives["B10"].draws.mean() == approx(exact("ppf", 0.1), rel=1e-4)
    assert (life.mean_life.low, life.mean_life.high) == approx((LAWS[1].mean(), LAWS[2].mean()), rel=1e-4)
    assert life.method == "closed form, averaged over 3 models"
    assert life.models == (("chosen model", 0.3), ("rival 0", 0.5), ("rival 1", 0.2))


def test_draws_and_locations_are_pooled_by_weight():
    many = db.System(db.Wiener(np.linspace(0.8, 1.2, 2000), 0.5), 10)
    placed = db.System(db.Wiener(np.linspace(1.2, 1.6, 25), 0.5), 10, groups={"site": {"cv": 0.2}})
    pooled = db.life(mixed(many, (0.25, placed))).reliability(8)
    assert pooled.mean == approx(np.dot([0.75, 0.25], [db.life(s).reliability(8).mean for s in (many, placed)]), 1e-3)
    assert pooled.draws.shape == (2000,)


def test_the_chosen_model_alone_and_rivals_without_weight():
    for system in (THREE.alone, mixed(SLOW, (0.0, FAST))):
        assert db.life(system).quantiles == db.life(SLOW).quantiles


def test_rivals_follow_a_new_threshold():
    assert db.life(replace(mixed(SLOW, (0.5, FAST)), threshold=15)).mean_life.mean == approx(12.5, rel=1e-4)


COSTS, PERIODIC = db.Costs(inspection=0.05, preventive=1, corrective=5), db.PeriodicPolicy(2, 7)
TWO = mixed(SLOW, (0.25, FAST))


def age_cost(age, law):
    return (1 + 4 * law.cdf(age)) / integrate.quad(law.sf, 0, age)[0]


def test_one_policy_for_the_mixture():
    def least(cost):
        return optimize.minimize_scalar(cost, bounds=(2, 12))

    best = db.optimize(THREE, db.AgePolicy(), COSTS, current=db.FailurePolicy())
    by_hand = least(lambda age: WEIGHTS @ [age_cost(age, law) for law in LAWS])
    assert (best.policy.age, best.cost_rate.mean) == approx((by_hand.x, by_hand.fun), rel=1e-3)
    knowing = WEIGHTS @ [least(lambda age, law=law: age_cost(age, law)).fun for law in LAWS]
    assert best.value_of_information == approx(by_hand.fun - knowing, rel=0.01)
    saved = [5 / law.mean() - age_cost(by_hand.x, law) for law in LAWS]
    assert best.saving.draws == approx(np.repeat(saved, [300, 500, 200]), rel=2e-3)


def test_simulated_costs_leave_out_a_model_that_the_policy_refuses():
    asked = {"at": [9.0], "level": 3, "age": 2, "error": 0.003}
    both, *alone = (db.evaluate(system, PERIODIC, COSTS, **asked) for system in (THREE, SLOW, FAST))
    assert both.cost_rate.mean == approx(np.dot([3 / 8, 5 / 8], [one.cost_rate.mean for one in alone]), rel=0.01)
    over_time = np.dot([3 / 8, 5 / 8], [one.transient.cost.mean for one in alone])
    assert both.transient.cost.mean == approx(over_time, rel=0.01)
    assert "weight 20% was left out" in both.warnings[0]


def test_a_future_has_one_model_for_all_units():
    data = pd.DataFrame({"unit": [f"u{k}" for k in range(30)], "time": 5, "value": 5.0})
    both, *alone = (db.forecast(s, data, db.FailurePolicy(), COSTS, horizon=4).failures for s in (TWO, SLOW, FAST))
    mean, square = np.dot([0.75, 0.25], [(one.mean, one.sd**2 + one.mean**2) for one in alone])
    assert (both.mean, both.sd) == approx((mean, np.sqrt(square - mean**2)), rel=0.02)


def test_the_weight_decides_whether_a_unit_has_failed():
    data, noisy = pd.DataFrame({"unit": "a", "time": [4, 8], "value": [4, 10.1]}), replace(SLOW, measurement_sd=2.0)
    for weight, failed in ((0.3, True), (0.7, False)):
        both, *alone = (db.decide(s, data, PERIODIC).iloc[0] for s in (mixed(SLOW, (weight, noisy)), SLOW, noisy))
        assert both["failed"] == failed
        assert both["level"] == approx(np.dot([1 - weight, weight], [one["level"] for one in alone]))
    assert both["risk"] == approx(0.3 + 0.7 * alone[1]["risk"], abs=1e-3)


def test_paths_come_from_each_model_and_a_fleet_from_one():
    assert (db.sample_paths(TWO, [400], 4000) > 500).mean() == approx(0.25, abs=0.025)
    assert {(db.simulate(TWO, [400], 5, seed=seed)["value"] > 500).mean() for seed in range(20)} == {0, 1}


def test_a_rival_that_cannot_have_the_threshold_is_left_out_with_a_warning():
    known = {"drift": 1, "sigma": 0.5, "origin": 5}
    plain, bent = db.Model("wiener", **known), db.Model("wiener", **known, transform={"power": 0.5})
    tree = xr.DataTree.from_dict(dict.fromkeys(("posterior", "rival_0", "rival_1"), xr.Dataset()))
    readings = db.read(pd.DataFrame({"unit": "a", "time": [1, 2], "value": [4, 3]}))
    fit = db.Fit(plain, readings, tree, "known", falling=True, rivals=((bent, 0.5), (replace(plain, drift=2), 0.2)))
    life = db.life(fit.system(-1))
    assert life.mean_life.mean == approx(0.6 * 6 + 0.4 * 3, rel=1e-4)
    (warning,) = life.warnings
    assert "weight 50% was left out" in warning and "transform" in warning
