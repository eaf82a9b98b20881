"""Simulated fleets with a column that the model does not name."""

import numpy as np
import pandas as pd
import pytest

import degbayes as db

LOADS = np.repeat([10.0, 50.0, 100.0], 4)


def warned(speeds, columns, ages=8.0, exponent=1.0, **keys):
    generator, rows = np.random.default_rng(0), []
    for unit, (speed, age) in enumerate(np.broadcast(speeds, ages)):
        times = np.linspace(0, age, 7)
        levels = generator.normal(speed * np.diff(times**exponent), 0.2 * np.sqrt(np.diff(times))).cumsum()
        traits = {name: column[unit] for name, column in columns.items()}
        rows.append(pd.DataFrame({"unit": f"u{unit}", "time": times[1:], "value": levels, **traits}))
    fit = db.fit(db.Model("wiener", origin=0, **keys), pd.concat(rows, ignore_index=True), method="mle")
    return [warning for warning in fit.warnings if "left out of the model" in warning]


def test_an_unstated_stress_is_named_and_an_idle_column_is_not():
    (warning,) = warned(LOADS / 10, {"grams": LOADS, "shelf": np.tile([1.0, 2, 3, 4], 3)})
    assert '[model.stress."grams"]' in warning


@pytest.mark.parametrize("labels", [["a", "b", "c"], [2.0, 3.0, 1.0]])
def test_labels_that_explain_the_speeds_are_offered_as_groups(labels):
    (warning,) = warned(LOADS / 10, {"batch": np.repeat(labels, 4)})
    assert '[model.groups."batch"]' in warning and "stress" not in warning


@pytest.mark.parametrize("keys", [{"stress": {"grams": {"law": "power", "use": 5}}}, {"groups": {"grams": {}}}])
def test_once_it_is_stated_neither_it_nor_its_copy_is_named(keys):
    assert not warned(LOADS / 10, {"grams": LOADS, "ounces": LOADS / 28.35}, **keys)


def test_older_units_on_a_curved_trend_are_not_taken_for_faster_ones():
    ages = np.linspace(3, 14, 12)
    assert not warned(np.ones(12), {"built": 2020 - ages}, ages, exponent=2, trend="power")
