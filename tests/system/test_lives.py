"""Life laws against SciPy's, and what they refuse."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import degbayes as db

LAWS = {
    "rising": (db.Weibull(2.5, 1000), stats.weibull_min(2.5, scale=1000)),
    "falling": (db.Weibull(0.6, 1000), stats.weibull_min(0.6, scale=1000)),
    "lognormal": (db.Lognormal(1000, 0.8), stats.lognorm(0.8, scale=1000)),
}


@pytest.mark.parametrize(("law", "exact"), LAWS.values(), ids=LAWS)
def test_log_terms_are_right_and_finite_in_both_tails(law, exact):
    times = np.geomspace(1e-6, 1e7, 27)
    expected = np.array([exact.logpdf(times), exact.logcdf(times), exact.logsf(times)])
    assert np.array(law.log_terms(times, np)) == approx(expected, rel=1e-9, abs=1e-14)
    assert np.isfinite(law.log_terms(np.array([0, 1e-200, 1e200, np.inf]), np)).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"trend": "power"},
        {"measurement_sd": 1},
        {"resolution": 1},
        {"origin": 0},
        {"drift": 1},
        {"repair": {"factor": 2}},
        {"parts": [{"process": "gamma"}]},
        {"median": 3},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_a_model_refuses_by_name_what_cannot_apply(keys):
    with pytest.raises(db.DegbayesError, match=next(iter(keys))):
        db.Model("weibull", **keys)


@pytest.mark.parametrize("keys", [{"origin": 3}, {"resolution": 1}, {"repair": {"factor": 2}}])
def test_a_system_refuses_the_same(keys):
    with pytest.raises(db.DegbayesError, match=f"{next(iter(keys))} needs a wear signal"):
        db.System(db.Weibull(2, 10), **keys)


def test_no_threshold_is_needed():
    system = db.Model("lognormal", median=db.Prior(10, 20), log_sd=0.5).system()
    assert (system.threshold, system.draws) == (1, 4096)
