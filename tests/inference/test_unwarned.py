"""Lives that end with a jump in their readings, and no warning before it."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degbayes as db
from degbayes.data.jumps import ended_by_jumps
from degbayes.model.form import jump_levels

COSTS = db.Costs(inspection=2, preventive=100, corrective=1000)


def fleet(abrupt, gradual=0, sign=1):
    """Simulated. Abrupt lives read flat until their last reading, and gradual ones wear in a straight line."""
    rng, tables = np.random.default_rng(3), []
    lives = np.ceil(20 * stats.weibull_min.ppf(rng.permutation(np.linspace(0.03, 0.97, abrupt + gradual)), 3))
    for at, life in enumerate(lives):
        time = np.arange(life + 1)
        wear = np.where(time == life, rng.uniform(1.5, 4), 0) if at < abrupt else time / (life - 0.5)
        value = sign * (wear + rng.normal(0, 0.03, len(time)))
        tables.append(pd.DataFrame({"unit": f"u{at}", "time": time, "value": value}))
    return pd.concat(tables, ignore_index=True), lives


def by_age(fit):
    weights = [1 - sum(weight for _, weight in fit.rivals), *(weight for _, weight in fit.rivals)]
    models = [fit.model, *(model for model, _ in fit.rivals)]
    return sum(weight for model, weight in zip(models, weights, strict=True) if jump_levels(model))


def test_a_life_ends_at_its_jump_and_the_next_keeps_its_ages():
    table = pd.DataFrame({"unit": list("AAAAAABB"), "time": [1, 2, 3, 7, 9, 12, 1, 2]})
    table = table.assign(value=[0.1, 5, 0.2, 6, 0.1, 0.2, 0.1, 0.3], event=["", "", "", "replace", "", "", "", ""])
    data = ended_by_jumps(db.read(table), {"crack": 1.0})
    assert data.age.tolist() == [1, 2, 2, 2, 2, 5, 1, 2]
    assert np.flatnonzero(np.isnan(data.value)).tolist() == [1, 2, 3]
    assert (data.failure_rows.tolist(), data.causes) == ([3], {"crack": 1})
    assert ended_by_jumps(data, {"crack": 1.0}).same_as(data)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mode_that_jumps_learns_the_lives_that_scipy_does(sign, tmp_path):
    table, lives = fleet(20, sign=sign)
    keys = {"drift": 1e-6, "sigma": 1e-4, "measurement_sd": 0.03, "origin": 0, "unit_cv": False}
    model = db.Model("wiener", modes={"crack": {"jumps_to": sign}}, **keys)
    db.fit(model, table, threshold=sign, method="mle").save(tmp_path / "fit.nc")
    fit, (shape, _, scale) = db.load(tmp_path / "fit.nc"), stats.weibull_min.fit(lives, floc=0)
    assert fit.parameters["modes.crack.shape"].mean == pytest.approx(shape, rel=1e-3)
    assert fit.parameters["modes.crack.scale"].mean == pytest.approx(scale, rel=1e-3)

    now = pd.DataFrame({"unit": ["jumped", "sound"], "time": 10, "value": [sign * 1.1, 0]})
    risk = db.decide(fit.system(), now, db.FailurePolicy(), within=5).set_index("unit").risk
    law = stats.weibull_min(shape, scale=scale)
    assert risk["jumped"] == 1
    assert risk["sound"] == pytest.approx(1 - law.sf(15) / law.sf(10), rel=0.01)


def test_a_level_that_is_no_number_is_refused():
    with pytest.raises(db.DegbayesError, match=r"modes\.crack\.jumps_to"):
        db.Model("wiener", modes={"crack": {"jumps_to": "high"}})


def test_flat_lives_get_an_age_rule_at_its_true_cost():
    table, lives = fleet(24)
    fit = db.fit(db.Model(), table, threshold=1, draws=1000, seed=1)
    assert by_age(fit) > 0.8
    system, (shape, _, scale) = fit.system(), stats.weibull_min.fit(lives, floc=0)
    best, law = db.optimize(system, db.AgePolicy(), COSTS), stats.weibull_min(shape, scale=scale)
    true = (100 + 900 * law.cdf(best.policy.age)) / integrate.quad(law.sf, 0, best.policy.age)[0]
    assert best.cost_rate.mean == pytest.approx(true, rel=0.15)
    assert db.evaluate(system, db.PeriodicPolicy(interval=0.5, limit=0.5), COSTS).cost_rate.mean > 2 * true
    assert not [warning for warning in db.check(fit).warnings if "does not fit" in warning]


def test_the_weight_by_age_follows_the_share_of_abrupt_lives():
    assert by_age(db.fit(db.Model(), fleet(0, 24)[0], threshold=1, seed=1)) == 0
    fit = db.fit(db.Model(), fleet(10, 14)[0], threshold=1, draws=1000, seed=1)
    assert by_age(fit) == pytest.approx(10 / 24, abs=0.2)
    assert fit.threshold == 1
    assert db.check(fit).lives.coverage > 0.75
    shares = {name: mode.share.mean for name, mode in db.life(fit.system()).modes.items()}
    assert sum(shares.values()) == pytest.approx(1)
    assert 0 < shares["sudden"] <= by_age(fit) + 0.01
    run = db.evaluate(fit.system(), db.FailurePolicy(), COSTS)
    assert {*run.failure_rates} == {"wear", "sudden"}
    assert 1000 * sum(run.failure_rates.values()) == pytest.approx(run.cost_rate.mean, rel=0.05)


def test_the_jumps_with_which_lives_end_are_not_called_typos():
    assert not db.read(fleet(24)[0]).warnings
    assert any("typo" in warning for warning in db.read(fleet(24)[0].query("unit == 'u0' or value < 1")).warnings)
