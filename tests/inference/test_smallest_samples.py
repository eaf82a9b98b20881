"""Maximum likelihood answers wherever its maximum exists, and refuses where there is none."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import degbayes as db


def lives(hours, status):
    return pd.DataFrame({"hours": hours, "status": list(status)})


def estimates(process, frame, **keys):
    fit = db.fit(db.Model(process, **keys), frame, method="mle")
    assert not any("flat" in warning or "converge" in warning for warning in fit.warnings)
    return {name: estimate.mean for name, estimate in fit.parameters.items()}


@pytest.mark.parametrize(("hours", "status"), [([730, 1180], "FF"), ([1000, 1001], "FF"), ([5, 9], "FS")])
def test_two_lives_give_a_weibull_law(hours, status):
    ages, failed = np.array(hours) / max(hours), np.array(list(status)) == "F"
    shape = brentq(lambda k: 1 / k + np.log(ages[failed]).mean() - np.average(np.log(ages), weights=ages**k), 0.1, 1e4)
    found = estimates("weibull", lives(hours, status))
    assert found["shape"] == approx(shape, rel=1e-4)
    assert found["scale"] == approx(max(hours) * ((ages**shape).sum() / failed.sum()) ** (1 / shape), rel=1e-4)


def test_as_many_steps_as_parameters_are_enough():
    assert estimates("weibull", lives([700], "F"), shape=2)["scale"] == approx(700, rel=1e-4)
    assert estimates("lognormal", lives([100, 400], "FF"))["log_sd"] == approx(np.log(2), rel=1e-4)
    found = estimates("wiener", pd.DataFrame({"unit": "a", "time": [1, 2], "value": [1, 2.5]}), origin=0)
    assert (found["drift"], found["sigma"]) == approx((1.25, 0.25), rel=1e-4)


@pytest.mark.parametrize("process", ["weibull", "lognormal"])
@pytest.mark.parametrize(
    "frame",
    [
        lives([5, 5], "FF"),
        lives([5] * 5, "FFFFF"),
        lives([5, 6, 7, 9], "SSSF"),
        pd.DataFrame({"lower": [1, 2, 3], "upper": [5, 9, 7]}),
        pd.DataFrame({"lower": [1, 5, 1], "upper": [5, 9, 5]}),
    ],
)
def test_failures_that_could_share_one_age_have_no_maximum(process, frame):
    with pytest.raises(db.DegbayesError, match="no maximum"):
        db.fit(db.Model(process), frame, method="mle")
