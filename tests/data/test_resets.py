"""Which drops in the readings are replacements that nobody recorded. All readings here are simulated."""

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.data.readings import NO_EVENT
from degbayes.data.signs.anomalies import refuse_resets
from degbayes.data.signs.origin import find_direction


def cell(*changes):
    """Its capacity falls from 1 to 0.4. Each change sets the readings between two rows."""
    value = np.linspace(1, 0.4, 200)
    for start, stop, level in changes:
        value[start:stop] = level
    value += np.random.default_rng(0).normal(0, 0.002, 200)
    return pd.DataFrame({"unit": "A", "time": np.arange(200), "value": value})


@pytest.mark.parametrize("resets", [None, "replace"])
@pytest.mark.parametrize("glitch", [(197, 199, -0.3), (190, 199, -0.3), (100, 130, 0.0), (150, 156, 1.0)])
def test_a_glitch_that_ends_is_no_replacement(glitch, resets):
    data = db.read(cell(glitch), resets=resets)
    assert not data.unexplained
    assert not data.life.any()
    assert "far from its neighbours" in data.warnings[0]


@pytest.mark.parametrize("changes", [[(150, 200, 1.0)], [(199, 200, 1.0)], [(140, 150, 0.0), (150, 200, 1.0)]])
def test_a_unit_that_comes_back_as_new_was_replaced(changes):
    data = db.read(cell(*changes))
    assert data.unexplained == (changes[-1][0],)
    with pytest.raises(db.DegbayesError, match="as if it had been replaced"):
        refuse_resets(data, threshold=0.85)


def test_a_drop_that_leaves_a_unit_failed_is_no_replacement():
    data = db.read(cell((195, 200, 0.8)))
    refuse_resets(data, threshold=0.85)
    with pytest.raises(db.DegbayesError, match="as if it had been replaced"):
        refuse_resets(data, threshold=0.7)


def engines(seed, lengths):
    """Six conditions, two faults and noise with long tails. A unit fails at 200, and starts anew after that."""
    generator = np.random.default_rng(seed)
    unit, time = np.repeat(np.arange(len(lengths)), lengths), np.concatenate([np.arange(size) for size in lengths])
    wear, load = np.expm1(time % 200 / 50) / np.expm1(4), generator.integers(6, size=len(unit))
    rises = np.array([[1, 1, 1, 0.5], [1, 0.6, -1, -0.5]])[unit % 2]
    noise = generator.standard_t(4, rises.shape) * (0.07 + 0.015 * load[:, None])
    signals = pd.DataFrame(wear[:, None] * rises + noise + np.sin(load[:, None] + np.arange(4)), columns=list("abcd"))
    return signals.assign(unit=unit, time=time + 1, load=10.0 * load)


def test_noise_in_a_health_index_is_no_replacement():
    trained = db.read(engines(0, [200] * 40), signals="all", conditions="load", ends="failure")
    young = engines(1, [20, 30, 40] * 600)
    assert not trained.unexplained
    assert not db.read(young, fit=trained).unexplained
    cut = db.read(young, fit=trained, resets="replace")
    # Only a first reading at the level of a failure cannot be told from a worn unit that was then replaced.
    assert np.all((cut.event == NO_EVENT) | ((cut.time == 1) & (cut.value > 1)))
    assert db.read(engines(2, [230, *[60] * 20]), fit=trained).unexplained == (200,)


def test_young_cells_may_gain_capacity_once_a_fit_knows_the_direction():
    time = np.arange(10)
    data = db.read(pd.DataFrame({"unit": "A", "time": time, "value": 1.9 + 0.01 * time + 0.001 * (time % 2)}))
    assert find_direction(data, None, 1.7, strict=False, learnt=True) == -1
    for threshold, learnt in ((1.7, False), (1.89, True)):
        with pytest.raises(db.DegbayesError, match="behind the readings"):
            find_direction(data, None, threshold, strict=False, learnt=learnt)
