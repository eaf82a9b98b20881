"""A system's effects, given as tables."""

import pytest

import degbayes as db

LAW = {"law": "power", "use": 1}


@pytest.mark.parametrize("name", ["stress", "groups", "repair", "onset", "transform"])
@pytest.mark.parametrize("value", [5, True, "load", [1], {"load": 5}, {"load": {}}, {"load": {"lwa": 1}}, {3: LAW}])
def test_anything_else_is_refused_by_name(name, value):
    with pytest.raises(db.DegbayesError, match=name):
        db.System(db.Gamma(drift=1, sigma=1), 10, **{name: value})


def test_a_mistyped_or_missing_key_is_named():
    with pytest.raises(db.DegbayesError, match='Did you mean "effect"'):
        db.System(db.Gamma(drift=1, sigma=1), 10, stress={"load": LAW | {"efect": 1}})
    with pytest.raises(db.DegbayesError, match=r"stress\.load lacks use"):
        db.System(db.Gamma(drift=1, sigma=1), 10, stress={"load": {"law": "power"}})
