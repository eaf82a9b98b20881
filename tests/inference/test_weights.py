"""The stepwise search, and the weights from whole lives."""

import numpy as np
import pytest
from interval_coverage import TRUTHS, covered
from scipy.special import ndtr
from support import levels, table

import degbayes as db
from degbayes.inference.diagnostics.known_lives import KnownLives
from degbayes.inference.diagnostics.whole_lives import GRID, LifeForecasts
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.selection.mildest_stress import crps_products
from degbayes.inference.selection.weights import _life_products, _stacked

TIMES = np.arange(1.0, 13)


def forecasts(errors, sd):
    """Lognormal forecasts, one a life, whose medians miss by these logarithms."""
    lives = KnownLives(None, np.arange(len(errors)), *[np.ones(len(errors))] * 5, lowered=False)
    return LifeForecasts(lives, ndtr((GRID - errors[:, None]) / sd))


def test_the_score_is_that_of_a_normal_forecast():
    score = 0.3 / 0.2
    expected = 0.2 * (score * (2 * ndtr(score) - 1) + np.sqrt(2 / np.pi) * np.exp(-(score**2) / 2) - np.pi**-0.5)
    assert forecasts(np.array([0.3]), 0.2).crps[0] == pytest.approx(expected, rel=0.01)


def test_a_model_with_the_wrong_stress_law_misses_the_mildest_units():
    load = np.repeat([2.0, 4, 8], 4)
    paths = levels("gamma", TIMES, load * np.random.default_rng(0).lognormal(0, 0.1, 12), sigma=0.2)
    data = db.read(table(TIMES, paths).assign(load=np.repeat(load, len(TIMES))))

    def held_out(effect, use=1):
        stress = {"load": {"law": "power", "use": use, "effect": effect}}
        return LeaveOneOut(prepare(db.Model("gamma", origin=0, unit_cv=0.1, stress=stress), data, None), 0)

    products = crps_products([held_out(1.0), held_out(0.5)], 0)
    assert products.shape == (2, 2, 4)
    assert products[1, 1].mean() > 3 * products[0, 0].mean()
    assert crps_products([held_out(1.0, use=5)], 0) is None


def test_models_that_err_on_either_side_share_the_weight_and_a_poor_one_gets_none():
    noise = 0.1 * np.random.default_rng(0).normal(size=40)
    models = [_life_products([forecasts(noise + bias, np.hypot(0.1, bias)) for bias in (-0.1, 0.1, 1.0)])]
    assert _stacked(models, np.zeros(3), 0) == pytest.approx([0.5, 0.5, 0], abs=0.1)
    assert _stacked(models, np.array([0, 50, 0]), 0)[0] > 0.9


def test_a_life_that_stops_short_ends_at_its_own_last_level():
    data = db.read(table(TIMES, [TIMES * speed for speed in (0.5, 1, 2)]))
    lives = KnownLives.of(data, 20.0, 1.0, 0.0, furthest=True)
    assert np.unique(lives.level).tolist() == pytest.approx([6, 12, 20])
    assert np.unique(data.age[lives.row] + lives.truth).tolist() == pytest.approx([10, 12])


def test_steady_wear_is_spared_the_curved_shapes():
    speeds = np.random.default_rng(0).lognormal(0, 0.3, 12)
    tried = db.compare(db.Model(origin=0), table(TIMES, levels("gamma", TIMES, speeds)))
    assert len(tried) < 16
    assert set(tried["trend"]) == {"linear", "power"}
    assert not tried["transform"].any()
    assert tried["weight"].sum() == pytest.approx(1)


def test_wear_that_grows_with_its_level_is_found():
    speeds = np.random.default_rng(1).lognormal(0, 0.3, 15)
    paths = np.exp(levels("gamma", TIMES, speeds, drift=0.15, sigma=0.04))
    tried = db.compare(db.Model(origin=1, measurement_sd=False), table(TIMES, paths), threshold=5)
    assert tried["transform"][0]
    assert tried["weight"][tried["transform"]].sum() > 0.5


def test_lives_that_stop_short_do_not_hand_all_the_weight_to_a_steeper_curve():
    """The wear follows a power trend, but an exponential one scores 10% better on these half lives."""
    assert covered(TRUTHS["curved trend"], 100, 100_002)[0] > 0.8


def test_wear_that_levels_off_is_ranked_but_planned_as_wear_that_goes_on():
    speeds = np.random.default_rng(0).lognormal(0, 0.2, (8, 1))
    gains = np.random.default_rng(1).gamma(100 * speeds * np.diff(-np.expm1(-0.25 * TIMES), prepend=0), 0.05)
    model = db.Model("gamma", origin=0, unit_cv=True, measurement_sd=False, transform=False, accelerates="wear")
    ranking = db.compare(model, table(TIMES, gains.cumsum(axis=1)), threshold=5)
    assert ranking.loc[0, ["trend", "weight"]].tolist() == ["saturating", 0]
    assert 'state trend = "saturating"' in ranking.attrs["verdict"]
