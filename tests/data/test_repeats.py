import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degbayes as db

TIMES, WALLS = [1, 1, 2, 2, 2, 3, 3], np.array([7.8, 7.6, 7.3, 7.3, 7.0, 6.4, 6.7])


def table(values=WALLS, **columns):
    return pd.DataFrame({"unit": "A", "time": TIMES, "value": values, **columns})


def test_unasked_repeats_are_refused_by_name():
    with pytest.raises(db.DegbayesError, match="repeats"):
        db.read(table())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst_is_nearest_failure_and_keeps_the_visits_event(sign):
    data = db.read(table(sign * WALLS, event=[""] * 6 + ["replace"]), repeats="worst")
    assert (sign * data.value).tolist() == [7.6, 7.0, 6.4]
    assert data.to_frame()["event"].tolist() == ["", "", "replace"]


def test_the_worst_needs_a_direction():
    with pytest.raises(db.DegbayesError, match="which way"):
        db.read(table().head(2), repeats="worst")


def test_the_mean_counts_equal_readings_and_stops_at_a_repair():
    assert db.read(table(), repeats="mean").value == pytest.approx([7.7, 7.2, 6.55])
    repaired = table(event=["", "", "", "", "", "repair", ""])
    assert db.read(repaired, repeats="mean").value == pytest.approx([7.7, 7.2, 6.4, 6.7])


def test_kept_readings_are_jointly_normal_under_wiener_wear():
    model = db.Model("wiener", drift=0.5, sigma=0.2, measurement_sd=0.1, origin=8.2)
    covariance = 0.04 * np.minimum.outer(TIMES, TIMES) + 0.01 * np.eye(7)
    expected = stats.multivariate_normal(8.2 - 0.5 * np.array(TIMES), covariance).logpdf(WALLS)
    assert db.fit(model, db.read(table(), repeats="keep"), method="mle").log_likelihood == pytest.approx(expected)


def test_kept_readings_under_gamma_wear_match_quadrature():
    values, model = (
        np.array([0.9, 1.1, 1.0, 1.25, 0.95]),
        db.Model("gamma", drift=1, sigma=0.5, measurement_sd=0.1, origin=0),
    )
    data = db.read(pd.DataFrame({"unit": "A", "time": 1, "value": values}), repeats="keep")
    density = integrate.quad(
        lambda x: stats.gamma.pdf(x, 4, scale=0.25) * stats.norm.pdf(values, x, 0.1).prod(), 0.5, 1.5
    )
    assert db.fit(model, data, method="mle").log_likelihood == pytest.approx(np.log(density[0]), abs=1e-4)


@pytest.mark.parametrize("process", [db.Wiener, db.Gamma])
def test_two_readings_tell_as_much_as_their_mean_by_a_finer_gauge(process):
    pairs = pd.DataFrame({"unit": "A", "time": [1, 1, 2, 2], "value": [0.9, 1.2, 1.7, 2.2]})
    kept, mean = (
        db.decide(
            db.System(process(drift=1, sigma=0.3), 4, measurement_sd=sd),
            db.read(pairs, repeats=repeats),
            db.PeriodicPolicy(1, 2.1),
        ).iloc[0]
        for repeats, sd in (("keep", 0.2), ("mean", 0.2 / np.sqrt(2)))
    )
    for name in ("level", "level_high", "remaining_life_median"):
        assert kept[name] == pytest.approx(mean[name], rel=2e-3)
    assert kept["action"] == mean["action"] == "inspect"


def test_an_exact_gauge_cannot_give_kept_readings():
    data = db.read(table(), repeats="keep")
    with pytest.raises(db.DegbayesError, match="measurement_sd = true"):
        db.fit(db.Model("wiener"), data)
    with pytest.raises(db.DegbayesError, match="measurement_sd = true"):
        db.decide(db.System(db.Wiener(0.5, 0.2), 3, origin=8.2), data, db.FailurePolicy())
