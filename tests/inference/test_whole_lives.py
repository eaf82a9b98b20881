import numpy as np
import pandas as pd
import pytest
from support import table

import degbayes as db
from degbayes.inference.diagnostics.known_lives import Recorded


def test_the_truth_and_the_line_match_values_worked_by_hand():
    data = db.read(pd.DataFrame({"unit": "A", "time": [1, 2, 3, 4, 5], "value": [1, 4, 9, 16, 25]}))
    lives = Recorded(data, 20.5, 1.0, 0.0).to_level()
    assert lives.truth == pytest.approx([3.5, 2.5, 1.5, 0.5])
    assert lives.baseline == pytest.approx([19.5, 5.5, (20.5 - 26 / 3) / 4, 1.1])
    assert Recorded(data, 100.0, 1.0, 0.0).to_level().lowered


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


def test_early_failures_are_caught_though_the_intervals_cover():
    """One life in seven jumps to its end, which no gamma process foresees."""
    generator, times = np.random.default_rng(0), np.arange(1, 31)
    wear = generator.gamma(4, 0.25, (140, 30)).cumsum(axis=1)
    fit = db.fit(db.Model("gamma", origin=0, drift=1, sigma=0.5), table(times, wear))
    sudden = wear + 15 * (np.arange(140)[:, None] % 7 == 0) * (times > 17)
    right, wrong = (db.check(fit, table(times, paths), threshold=22) for paths in (wear, sudden))
    assert right.lives.early <= 8 < 15 <= wrong.lives.early
    assert [any("1% chance" in text for text in result.warnings) for result in (right, wrong)] == [False, True]


def test_a_life_that_was_ended_early_is_followed_to_the_level_that_it_reached():
    """A unit that is replaced because it is worn would otherwise reward the longest forecast."""
    rows = [(unit, time, 2.0 * time, "") for unit in "ABC" for time in range(1, 5)]
    rows += [("A", 4.5, np.nan, "replace"), ("B", 6, 12.0, "")]
    rows += [("D", time, 0.1 * (time - 4), "replace" * (time == 4)) for time in range(1, 5)]
    data = db.read(pd.DataFrame(rows, columns=["unit", "time", "value", "event"]))
    lives = Recorded(data, 10.0, 1.0, 0.0, censored=True).to_threshold((0.5,))
    assert lives.level.tolist() == [8, 10, 10, 10]
    assert lives.ended.tolist() == [True, True, False, False]
    assert lives.truth == pytest.approx([2, 3, 2, 2])
