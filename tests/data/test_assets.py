"""Reading the asset on which each unit is a location."""

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.data.levels import Levels

LONG = pd.DataFrame(
    {"pipe": [7, 9, 7, 9] * 2, "spot": list("aabb") * 2, "time": [1] * 4 + [2] * 4, "value": np.arange(1.0, 9)}
)
NAMES, ASSETS = ("7 / a", "7 / b", "9 / a", "9 / b"), ("7", "7", "9", "9")
WIDE = {
    "rows": LONG.pivot(index=["pipe", "spot"], columns="time", values="value").rename(columns=str).reset_index(),
    "columns": LONG.pivot(index=["time", "pipe"], columns="spot", values="value").reset_index(),
}


@pytest.mark.parametrize("layout", ["long", "rows", "columns"])
def test_an_assets_units_are_neighbours_with_names_of_their_own(layout):
    data = db.read(WIDE.get(layout, LONG), asset="pipe", layout=layout)
    assert (data.units, data.asset) == (NAMES, ASSETS)
    assert data.value.tolist() == [1, 5, 3, 7, 2, 6, 4, 8]
    assert data.of_units(1, 3).asset == ("7", "9")
    assert Levels.of(data, "pipe").names == ("7", "9")


def test_names_that_are_unique_stay_and_merged_cells_are_filled():
    table = pd.DataFrame({"line": ["P", "", "", "Q"], "cml": list("xxyz"), "time": [1, 2, 1, 1], "value": [1, 2, 1, 1]})
    data = db.read(table, asset=1)
    assert (data.units, data.asset) == (("x", "y", "z"), ("P", "P", "Q"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LONG.assign(pipe=[7, 9, 7, None] * 2), "every row needs its asset"),
        (LONG.assign(pipe=list("pQPQ") * 2), "differ only in letter case"),
        (LONG[:2].drop(columns="spot"), "names the locations"),
        (LONG[:4].drop(columns="value").assign(status="failure", count=3), "with no count"),
    ],
)
def test_what_cannot_be_locations_on_assets_is_refused(table, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.read(table, asset="pipe")


def test_failure_times_beside_readings():
    failures = pd.DataFrame({"pipe": [9, 3], "spot": ["b", "c"], "time": [5, 6], "status": "failure"})
    data = db.read(LONG, failures=failures, asset="pipe", unit="spot")
    assert (data.units, data.asset) == ((*NAMES, "3 / c"), (*ASSETS, "3"))
    assert Levels.of(data, "pipe").names == ("7", "9", "3")
    with pytest.raises(db.DegbayesError, match="7 / c has no readings"):
        db.read(LONG, failures=failures.assign(pipe=[9, 7]), asset="pipe", unit="spot")


def test_a_saved_fit_keeps_its_assets(tmp_path):
    fit = db.fit(db.Model("gamma", drift=2, sigma=1, origin=0), db.read(LONG, asset="pipe"))
    fit.save(tmp_path / "fit.nc")
    assert db.load(tmp_path / "fit.nc").data.asset == ASSETS
