"""The models that auto tries, and the weights from whole lives."""

from dataclasses import replace

import numpy as np
import pytest
from interval_coverage import TRUTHS, covered
from scipy.special import ndtr
from support import levels, table

import degbayes as db
from degbayes.inference import fitting
from degbayes.inference.diagnostics.known_lives import KnownLives, Recorded
from degbayes.inference.diagnostics.whole_lives import GRID, LifeForecasts, forecast_lives
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.selection.mildest_stress import densities_at_mildest
from degbayes.inference.selection.weights import held_out_evidence, known_lives, stacked

TIMES = np.arange(1.0, 13)


def forecasts(errors, sd, ended=True):
    """Lognormal forecasts, one a life, whose medians miss by these logarithms."""
    lives = KnownLives(None, np.arange(len(errors)), *[np.ones(len(errors))] * 5, ended=np.array(ended))
    return LifeForecasts(lives, ndtr((GRID - errors[:, None]) / sd))


def test_the_true_forecast_scores_best_whether_or_not_lives_are_cut_short():
    generator = np.random.default_rng(0)
    life, watched = generator.normal(0, 0.4, 40_000), generator.normal(-0.2, 0.3, 40_000)
    for limit in (np.inf, watched):

        def score(centre, sd, limit=limit):
            return np.log(forecasts(centre - np.minimum(life, limit), sd, life < limit).chance_of_truth).mean()

        assert score(0, 0.4) > max(score(-0.1, 0.4), score(0.1, 0.4), score(0, 0.3), score(0, 0.5))


def test_a_model_with_the_wrong_stress_law_misses_the_mildest_units():
    load = np.repeat([2.0, 4, 8], 4)
    paths = levels("gamma", TIMES, load * np.random.default_rng(0).lognormal(0, 0.1, 12), sigma=0.2)
    data = db.read(table(TIMES, paths).assign(load=np.repeat(load, len(TIMES))))

    def held_out(effect, use=1):
        stress = {"load": {"law": "power", "use": use, "effect": effect}}
        return LeaveOneOut(prepare(db.Model("gamma", origin=0, unit_cv=0.1, stress=stress), data, None), 0)

    densities = densities_at_mildest([held_out(1.0), held_out(0.5)], 0)
    assert densities.shape == (2, 4)
    assert np.log(densities[0] / densities[1]).mean() > 2
    assert densities_at_mildest([held_out(1.0, use=5)], 0) is None


def test_stacking_finds_the_shares_of_a_mixture_and_gives_a_poor_model_none():
    generator = np.random.default_rng(0)
    life = generator.normal(np.where(generator.random(600) < 0.7, -0.5, 0.5), 0.2)
    chances = np.array([forecasts(centre - life, 0.2).chance_of_truth for centre in (-0.5, 0.5, 2)])
    assert stacked(chances, np.arange(600), 0) == pytest.approx([0.7, 0.3, 0], abs=0.04)


def test_a_life_that_stops_short_is_only_known_to_outlast_its_record():
    data = db.read(table(TIMES, [TIMES * speed for speed in (0.5, 1, 2, 2.5, 4)]))
    lives = Recorded(data, 20.0, 1.0, 0.0, censored=True).to_level()
    last = np.flatnonzero(np.diff(lives.life, append=-1))
    assert (data.age[lives.row] + lives.truth)[last].tolist() == pytest.approx([12, 12, 10, 8, 5])
    assert lives.ended[last].tolist() == [False, False, True, True, True]
    assert set(Recorded(data, 100.0, 1.0, 0.0, censored=True).to_level().level) == {24}


def test_steady_wear_is_spared_the_curved_shapes():
    speeds = np.random.default_rng(0).lognormal(0, 0.3, 12)
    fit = db.fit(db.Model(origin=0), table(TIMES, levels("gamma", TIMES, speeds)), draws=400)
    assert len(fit.comparison) < 16
    assert {row["trend"] for row in fit.comparison} == {"linear", "power"}
    assert (fit.model.trend, fit.rivals) == ("linear", ())


def test_wear_that_grows_with_its_level_is_found():
    speeds = np.random.default_rng(1).lognormal(0, 0.3, 15)
    paths = np.exp(levels("gamma", TIMES, speeds, drift=0.15, sigma=0.04))
    tried = db.compare(db.Model(origin=1, measurement_sd=False), table(TIMES, paths), threshold=5)
    assert tried["transform"][0]
    assert tried["weight"][tried["transform"]].sum() > 0.5
    assert tried["weight"].idxmax() == tried["chosen"].idxmax()
    assert f"the most weight, {tried['weight'].max():.0%}" in tried.attrs["verdict"]


@pytest.mark.thorough
def test_lives_that_stop_short_do_not_hand_all_the_weight_to_a_steeper_curve():
    """The wear follows a power trend, and its lives are seen for only half their length."""
    assert covered(TRUTHS["curved trend"], 100, 100_002)[0] > 0.8


def test_wear_that_levels_off_is_ranked_but_planned_as_wear_that_goes_on():
    speeds = np.random.default_rng(0).lognormal(0, 0.2, (8, 1))
    gains = np.random.default_rng(1).gamma(100 * speeds * np.diff(-np.expm1(-0.25 * TIMES), prepend=0), 0.05)
    model = db.Model("gamma", origin=0, unit_cv=True, measurement_sd=False, transform=False, accelerates="wear")
    ranking = db.compare(model, table(TIMES, gains.cumsum(axis=1)), threshold=5)
    assert ranking.loc[0, ["trend", "weight"]].tolist() == ["saturating", 0]
    assert 'state trend = "saturating"' in ranking.attrs["verdict"]


def test_a_model_that_cannot_be_sampled_gives_its_weight_to_the_others(monkeypatch, tmp_path):
    speeds = np.random.default_rng(1).lognormal(0, 0.3, 10)
    data = table(TIMES, levels("gamma", TIMES, speeds, sigma=0.3, exponent=1.6))
    drawn = fitting._drawn

    def failing_on_power(posterior, *others, **more):
        return replace(drawn(posterior, *others, **more), trusted=posterior.model.trend != "power", warnings=("Lost.",))

    monkeypatch.setattr(fitting, "_drawn", failing_on_power)
    fit = db.fit(db.Model(origin=0, measurement_sd=False, wander=False), data, threshold=10, draws=1600)
    assert fit.trusted
    assert "power" not in [model.trend for model in (fit.model, *(rival for rival, _ in fit.rivals))]
    assert "did not converge" in fit.notes[-1]
    assert sum(row.get("weight", 0) for row in fit.comparison) == pytest.approx(1)
    fit.save(tmp_path / "fit.nc")
    assert db.load(tmp_path / "fit.nc").comparison == fit.comparison


def test_lives_that_stop_short_still_show_that_they_had_not_reached_the_threshold():
    times = np.arange(1.0, 9)
    data = db.read(table(times, np.outer([1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 2.5], times)))
    lower, further = known_lives(prepare(db.Model("wiener", origin=0), data, 15.0))
    assert (lower.level[0], lower.count_ended) == (pytest.approx(12.8), 3)
    assert (further.level[0], further.count, further.count_ended) == (15, 9, 1)
    assert len(known_lives(prepare(db.Model("wiener", origin=0), data, 10.0))) == 1


def test_a_model_whose_new_units_fail_far_sooner_than_any_did_gets_no_weight():
    """Forecasts in mid-life learn each unit's speed, and so hardly mind a spread of speeds that is far too wide."""
    data = db.read(table(TIMES, levels("gamma", TIMES, np.ones(30))))
    keys = {"drift": 1, "sigma": 0.3, "origin": 0}
    models = [LeaveOneOut(prepare(db.Model("wiener", unit_cv=cv, **keys), data, 6.0), 0) for cv in (0.1, 1.5)]
    lives = known_lives(models[0].posterior)
    assert forecast_lives(models[1], lives[0]).coverage > 0.7
    assert held_out_evidence(models, lives, 0, None).chances.any(axis=1).tolist() == [True, False]


def test_a_model_that_auto_chose_takes_a_later_reading_that_falls():
    data = table(TIMES, levels("gamma", TIMES, np.linspace(0.6, 1.5, 12), sigma=0.9))
    fit, stated = (db.fit(model, data, threshold=20, seed=1) for model in (db.Model(), db.Model("gamma", unit_cv=True)))
    assert (fit.model.process, fit.model.measurement_sd) == ("gamma", False)
    smooth, falling = (table([4, 8, 12], np.array([[5, middle, 11.0]])) for middle in (8, 11.1))
    lives = [db.decide(fit.system(), now, db.FailurePolicy()).remaining_life_median[0] for now in (smooth, falling)]
    assert 0.6 * lives[0] < lives[1] < lives[0]  # The same gain with more scatter suggests a faster unit.
    with pytest.raises(db.DegbayesError, match="only rises"):
        db.decide(stated.system(), falling, db.FailurePolicy())


def test_no_rule_of_visits_is_searched_for_lives_that_differ_a_millionfold():
    system = db.System(db.Gamma(0.05, 0.1, trend="power", exponent=0.2, reference_time=500), 50, unit_cv=1.0)
    best = db.optimize(system, None, db.Costs(inspection=2, preventive=100, corrective=1000))
    assert not any(other.policy.inspects for other in (best, *best.alternatives))
    assert any("no one rule of visits suits both" in warning for warning in best.warnings)


def test_wear_that_speeds_up_after_an_onset_is_found():
    generator = np.random.default_rng(0)
    worn = np.maximum(TIMES - generator.lognormal(np.log(4), 0.3, (12, 1)), 0)
    values = generator.gamma(np.diff(worn**2, prepend=0) + (worn > 0) + 1e-300, 0.1).cumsum(axis=1)
    ranking = db.compare(
        db.Model("gamma", origin=0, unit_cv=False, measurement_sd=False), table(TIMES, values.round(3))
    )
    chosen = ranking[ranking["chosen"]].iloc[0]
    assert chosen["onset"]
    assert chosen["trend"] in ("power", "exponential")
