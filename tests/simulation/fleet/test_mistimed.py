"""A rule that goes by time alone says which units it does not suit."""

import pandas as pd
import pytest

import degbayes as db

WEAR = db.Gamma(drift=1, sigma=0.3)


def warned(table, policy):
    return " ".join(db.decide(db.System(WEAR, 12), table, policy).attrs["warnings"])


@pytest.mark.parametrize("asset", [None, "line"])
def test_units_that_age_misjudges_are_named(asset):
    names = ["worn", "usual", "sound"]
    table = pd.DataFrame({"unit": names, "line": names, "time": [2, 4, 9], "value": [11.0, 4.0, 1.0]})
    data, noun = db.read(table, unit="unit", asset=asset), "assets" if asset else "units"
    said = warned(data, db.AgePolicy(8))
    assert f"some {noun} (worn) will probably fail before" in said
    assert f"some {noun} (sound) are due for replacement now" in said
    assert "ignores" not in warned(data, db.PeriodicPolicy(6, 11.5)) + warned(data, db.FailurePolicy())
