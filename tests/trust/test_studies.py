"""Quick versions of the studies in benchmarks/. Each has a control, to show that it can fail."""

import calibration
import interval_coverage
import numpy as np
import pytest
import regret

import degbayes as db


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["gamma, power trend", "wiener, unit effect", "gamma, rounding"])
def test_the_truths_rank_among_the_draws_is_uniform(name):
    assert calibration.p_value(calibration.ranks(calibration.EXACT[name], 60)) > 0.01


@pytest.mark.thorough
def test_the_ranks_catch_a_likelihood_broken_on_purpose():
    assert calibration.p_value(calibration.broken_ranks(60)) < 0.01


@pytest.mark.slow
def test_remaining_life_intervals_cover_only_if_units_may_differ():
    def covered(unit_cv):
        truth, model = interval_coverage.TRUTHS["unequal units"], db.Model("gamma", origin=0, unit_cv=unit_cv)
        return np.mean([interval_coverage.covered(truth, 20, seed, model, least=100)[0] for seed in range(4)])

    assert 0.86 < covered(True) < 0.94
    assert covered(False) < 0.8


@pytest.mark.slow
def test_a_plan_over_the_posterior_beats_one_at_the_maximum():
    ours, plugged = regret.excesses(0.0, 3, 60).mean(axis=0)
    assert 0 < ours < 0.7 * plugged
