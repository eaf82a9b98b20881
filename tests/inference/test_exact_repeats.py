"""Readings that equal the origin or each other exactly. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import degbayes as db
from degbayes.system.prior import Floored, around

TIMES = np.arange(0.0, 60, 5)


def resting(units):
    generator, frames = np.random.default_rng(0), []
    for unit in range(units):
        worn = np.diff(np.maximum(TIMES - generator.uniform(12, 35), 0), prepend=0)
        levels = np.cumsum(generator.normal(0.4 * worn, 0.15 * np.sqrt(worn))).round(2)
        frames.append(pd.DataFrame({"unit": f"u{unit}", "time": TIMES, "value": levels}))
    return pd.concat(frames)


def test_a_gauge_error_that_the_likelihood_drives_to_nothing_is_refused():
    model = db.Model("wiener", origin=0, onset=True, measurement_sd=db.Prior(0.01, 0.2))
    with pytest.raises(db.DegbayesError, match=r"grows without limit.*resolution"):
        db.fit(model, resting(4), method="mle")


def test_the_last_digit_holds_it_and_a_warning_says_so():
    fit = db.fit(db.Model("wiener", origin=0, onset=True, measurement_sd=True), resting(4), method="mle")
    assert fit.parameters["measurement_sd"].median == pytest.approx(0.01 / np.sqrt(12), rel=0.01)
    assert any("held at 0.00289" in warning for warning in fit.warnings)
    assert not any("is flat" in warning for warning in fit.warnings)


def test_a_trend_that_mimics_a_quiet_time_is_refused():
    model = db.Model("wiener", origin=0, trend="power", diffusion="trend", unit_cv=True)
    frame = resting(4)
    late = frame.groupby("unit")["value"].transform(lambda levels: (levels > 0).cumsum())
    with pytest.raises(db.DegbayesError, match="onset = true"):
        db.fit(model, frame[late <= 1], method="mle")


def test_draws_that_crowd_against_a_floor_are_not_taken_for_the_prior():
    prior, chances = Floored(around(0.004, 1.2), 0.003), np.random.default_rng(0).random(4000)
    own = np.log(prior.quantiles("lognormal", chances) - prior.floor)
    assert prior.spread_kept("lognormal", own) == pytest.approx(1, abs=0.05)
    assert prior.spread_kept("lognormal", np.log(0.0005 * chances)) < 0.1
