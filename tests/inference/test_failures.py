import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq
from scipy.special import gammainc
from support import law

import degbayes as db

FAILURES = pd.DataFrame({"unit": list("aaabc"), "time": [9, 14, 16, 12, 7.0], "censored": [0, 0, 1, 0, 1]})
REPAIR = {"reset": 4, "factor": 1.3}
READINGS = pd.DataFrame({"unit": "a", "time": [2, 5, 9.5], "value": [2.4, 6.0, np.nan], "event": ["", "", "failure"]})


def wald(distance, drift=1.0, sigma=0.8):
    return stats.invgauss(sigma**2 / (drift * distance), scale=(distance / sigma) ** 2)


def gamma_short(distance, clock):
    return gammainc(clock / 0.64, distance / 0.64)


def slope(short, time):
    return (short(time - 1e-5) - short(time + 1e-5)) / 2e-5


def log_likelihood(process, data, hidden_failures=False, **keys):
    model = db.Model(process, origin=0, drift=1, sigma=0.8, **keys)
    return db.fit(model, data, threshold=10, hidden_failures=hidden_failures, method="mle").log_likelihood


def wiener_terms(speed):
    first = wald(10, speed)
    return first.pdf(9) * wald(6, 1.3 * speed).pdf(5) * wald(6, 1.69 * speed).sf(2), first.pdf(12), first.sf(7)


def test_repeated_and_censored_failures():
    assert log_likelihood("wiener", FAILURES, repair=REPAIR) == approx(np.log(wiener_terms(1)).sum())


def test_a_units_failures_share_its_speed():
    speed = stats.lognorm(np.log(1.25) ** 0.5, scale=1.25**-0.5)
    expected = sum(np.log(speed.expect(lambda s, k=k: wiener_terms(s)[k], lb=0.02, ub=12)) for k in range(3))
    assert log_likelihood("wiener", FAILURES, repair=REPAIR, unit_cv=0.5) == approx(expected, abs=1e-4)


def test_gamma_failures_on_a_trend_under_stress():
    terms = [
        slope(lambda t: gamma_short(10, 2 * t**2 / 20), 9),
        slope(lambda t: gamma_short(6, 2 * 1.3 * (t**2 - 81) / 20), 14),
        gamma_short(6, 2 * 1.69 * (256 - 196) / 20),
    ]
    data = db.read(failures=FAILURES[:3].assign(load=4))
    keys = {
        "trend": "power",
        "exponent": 2,
        "reference_time": 20,
        "stress": {"load": {"law": "power", "use": 1, "effect": 0.5}},
    }
    assert log_likelihood("gamma", data, repair=REPAIR, **keys) == approx(np.log(terms).sum())


def test_wiener_failures_on_a_trend_that_is_all_but_straight():
    found = log_likelihood("wiener", FAILURES, repair=REPAIR, trend="power", exponent=1.000001, reference_time=10)
    assert found == approx(np.log(wiener_terms(1)).sum(), abs=1e-3)


def test_the_wiener_maximum_is_its_closed_form_and_keeps_its_threshold(tmp_path):
    data = FAILURES.assign(censored=0)
    distances, gaps = np.array([10, 6, 6, 10, 10]), np.array([9, 5, 2, 12, 7])
    db.fit(db.Model("wiener", repair={"reset": 4}), data, threshold=10, method="mle").save(tmp_path / "fit.nc")
    fit, drift = db.load(tmp_path / "fit.nc"), distances.sum() / gaps.sum()
    found = fit.parameters["drift"].mean, fit.parameters["sigma"].mean ** 2
    assert found == approx((drift, np.mean((distances - drift * gaps) ** 2 / gaps)))
    assert isinstance(fit.data, db.Failures)
    assert fit.system().threshold == 10
    with pytest.raises(db.DegbayesError, match="threshold = 10"):
        fit.system(12)


def test_the_posterior_from_failure_times_matches_a_grid():
    model = db.Model("wiener", drift=db.Prior(0.3, 3), sigma=0.8, repair=REPAIR)
    drifts = np.geomspace(0.3, 3, 400)
    weights = np.prod(wiener_terms(drifts), axis=0) * stats.norm.pdf(
        np.log(drifts), np.log(0.9) / 2, np.log(10) / 3.2897
    )
    fit = db.fit(model, FAILURES, threshold=10)
    assert fit.parameters["drift"].mean == approx(
        np.average(drifts, weights=weights), abs=4 * fit.parameters["drift"].error
    )
    built = db.build(model, FAILURES, threshold=10)
    assert built.observedlogp.eval({"drift_log__": 0.0}, mode="FAST_COMPILE") == approx(np.log(wiener_terms(1)).sum())


@pytest.mark.parametrize("hidden", [False, True])
def test_a_failure_among_readings_adds_its_passage_from_the_last_one(hidden):
    gains = law("gamma", np.array([2, 3]), np.array([1.28, 1.92])).logpdf([2.4, 3.6]).sum()
    passage = 1 - gamma_short(4, 4.5) if hidden else slope(lambda t: gamma_short(4, t), 4.5)
    assert log_likelihood("gamma", READINGS, hidden) == approx(gains + np.log(passage))


def test_a_failure_after_noisy_readings_averages_over_the_level():
    covariance = 0.64 * np.array([[2, 2], [2, 5]])
    gain = np.linalg.solve(covariance + 0.25 * np.eye(2), covariance[1])
    level = stats.norm(5 + gain @ [0.4, 1], np.sqrt(3.2 - gain @ covariance[1]))
    expected = stats.multivariate_normal([2, 5], covariance + 0.25 * np.eye(2)).logpdf([2.4, 6])
    expected += np.log(level.expect(lambda x: wald(10 - x).pdf(4.5), lb=3, ub=9))
    assert log_likelihood("wiener", READINGS, measurement_sd=0.5) == approx(expected, abs=0.003)


def test_a_second_file_adds_its_units_and_counts_no_failure_twice():
    second = pd.DataFrame({"unit": ["a", "b"], "time": [9.5, 12]})
    expected = log_likelihood("wiener", READINGS) + wald(10).logpdf(12)
    for readings in (READINGS, READINGS[:2]):
        assert log_likelihood("wiener", db.read(readings, failures=second)) == approx(expected)


@pytest.mark.parametrize(
    "process", [db.Gamma(1, 0.8), db.Wiener(1, 0.8), db.Wiener(1, 0.8, trend="power", exponent=1.7, reference_time=10)]
)
def test_a_running_units_life_is_conditioned_on_its_survival(process):
    system = db.System(process, 10, repair=REPAIR)
    found = db.decide(system, FAILURES, db.RepairCountPolicy(1), at=[3]).set_index("unit")
    alive = db.life(system).reliability
    median = brentq(lambda t: alive(7 + t).mean - alive(7).mean / 2, 0, 30)
    assert found.loc["c", "remaining_life_median"] == approx(median, rel=0.02)
    assert found.loc["c", "failure_probability_3"] == approx(1 - alive(10).mean / alive(7).mean, abs=0.012)
    assert found.loc["b", ["failed", "action"]].tolist() == [True, "repair"]


def test_a_running_unit_starts_from_its_last_reset_at_its_new_speed():
    found = db.decide(db.System(db.Wiener(1, 0.8), 10, repair=REPAIR), FAILURES, db.FailurePolicy(), at=[1])
    assert found["failure_probability_1"][0] == approx(1 - wald(6, 1.69).sf(3) / wald(6, 1.69).sf(2), abs=1e-3)


def test_a_unit_that_was_just_repaired_stands_at_its_reset():
    table = pd.DataFrame({"unit": "a", "time": [9, 14, 14.0], "censored": [0, 0, 1]})
    assert db.decide(db.System(db.Wiener(1, 0.8), 10, repair=REPAIR), table, db.FailurePolicy())["level"][0] == 4


def test_survival_shifts_a_units_speed():
    system = db.System(db.Gamma(1, 0.4), 10, unit_cv=0.5)
    found, alive = (
        db.decide(system, FAILURES[4:], db.FailurePolicy(), at=[4]),
        db.life(system).reliability([7, 11]).mean,
    )
    assert found["failure_probability_4"][0] == approx(1 - alive[1] / alive[0], abs=0.005)


def test_the_approximation_is_warned_of():
    fit = db.fit(db.Model("gamma", drift=1, sigma=1, likelihood="birnbaum_saunders"), FAILURES[3:], threshold=10)
    assert "by up to 0.04" in fit.warnings[0]
    assert "by up to 0.04" in db.life(fit.system(), "birnbaum_saunders").warnings[-1]


@pytest.mark.parametrize(
    ("data", "keys", "threshold", "message"),
    [
        (FAILURES, {"repair": {"reset": 4}}, None, "No threshold"),
        (FAILURES.assign(time=[9, 5, 16, 12, 7]), {}, 10, "row 1.*gaps"),
        (FAILURES.assign(time=[9, 14, 16, 0, 7]), {}, 10, "row 3.*above 0"),
        (FAILURES.assign(censored=[1, 0, 0, 0, 0]), {}, 10, "row 0.*last row"),
        (FAILURES.assign(censored=[0, 0, 2, 0, 0]), {}, 10, "0 or 1"),
        (FAILURES, {"repair": {"reset": 10}}, 10, "row 1.*reset"),
        (FAILURES, {"repair": {"efficiency": 0.5}}, 10, "only reset and factor"),
        (FAILURES, {"likelihood": "kalman"}, 10, "suits wiener"),
        (FAILURES[3:], {}, 10, "fewer than two failures"),
    ],
)
def test_bad_failure_times_are_refused(data, keys, threshold, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.fit(db.Model("gamma", **keys), data, threshold=threshold)


def test_a_running_unit_has_worn_at_its_own_stress():
    system = db.System(db.Gamma(1, 0.8), 10, stress={"load": {"law": "power", "use": 1, "effect": 1, "own": False}})
    running = db.read(failures=pd.DataFrame({"time": [2.0], "event": "running", "load": 3}))
    chance = db.decide(system, running, db.FailurePolicy(), at=[3])["failure_probability_3"][0]
    assert chance == approx(1 - gamma_short(10, 9) / gamma_short(10, 6), abs=0.005)
