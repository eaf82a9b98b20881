import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import degbayes as db
from degbayes.inference.diagnostics.known_lives import KnownLives
from degbayes.system.system import Basis


def test_the_truth_and_the_line_match_values_worked_by_hand():
    data = db.read(pd.DataFrame({"unit": "A", "time": [1, 2, 3, 4, 5], "value": [1, 4, 9, 16, 25]}))
    lives = KnownLives.of(data, 20.5, 1.0, 0.0)
    assert lives.truth == pytest.approx([3.5, 2.5, 1.5, 0.5])
    assert lives.baseline == pytest.approx([19.5, 5.5, (20.5 - 26 / 3) / 4, 1.1])
    assert KnownLives.of(data, 100.0, 1.0, 0.0).lowered


def test_the_right_model_covers_whole_lives_and_a_wrong_one_is_caught():
    generator = np.random.default_rng(0)
    wear = (generator.lognormal(0, 0.3, (30, 1)) + generator.normal(0, 0.2, (30, 40))).cumsum(axis=1)
    frame = pd.DataFrame({"unit": np.repeat(range(30), 40), "time": np.tile(range(1, 41), 30), "value": wear.ravel()})
    right, wrong = (
        db.check(db.fit(db.Model("wiener", origin=0, unit_cv=cv), frame, method="mle"), threshold=15)
        for cv in (True, False)
    )
    assert right.lives.count == 30
    assert 0.8 < right.lives.coverage < 0.98
    assert wrong.lives.coverage < 0.75
    assert [any("cover only" in text for text in result.warnings) for result in (right, wrong)] == [False, True]


def test_a_widening_makes_a_certain_remaining_life_lognormal():
    system = db.System(db.Wiener(drift=1, sigma=0.01), threshold=12, basis=Basis(widening=0.3))
    unit = db.decide(system, pd.DataFrame({"unit": ["A"], "time": [2], "value": [2.0]}), db.PeriodicPolicy(2, 8))
    band = unit[["remaining_life_low", "remaining_life_median", "remaining_life_high"]].to_numpy()[0]
    assert band == pytest.approx(10 * np.exp(0.3 * ndtri([0.05, 0.5, 0.95])), rel=0.01)


def test_costs_that_rest_on_readings_say_that_they_leave_the_widening_out():
    system = db.System(db.Gamma(drift=1, sigma=1), threshold=12, basis=Basis(widening=0.3))
    costs = db.Costs(inspection=1, preventive=10, corrective=90)
    assert "Leave a margin" in db.evaluate(system, db.PeriodicPolicy(interval=3, limit=7), costs).warnings[-1]
    assert not db.evaluate(system, db.AgePolicy(age=7), costs).warnings
