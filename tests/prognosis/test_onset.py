"""Wear that begins after a quiet time, against SciPy's quadrature and against simulation. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degbayes as db
from degbayes.data.signs.onset import may_have_onset
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.onset import onset_log_likelihood

ONSET = {"mean": 20, "cv": 0.5}
LAW = stats.lognorm(np.sqrt(np.log(1.25)), scale=20 / np.sqrt(1.25))
GAMMA = db.System(db.Gamma(drift=0.5, sigma=0.4), threshold=10, onset=ONSET)
COSTS = db.Costs(inspection=1, repair=50, preventive=100, corrective=600)


def gain(time):
    return stats.gamma(time * 0.25 / 0.16, scale=0.16 / 0.5)


def unit(times, values):
    return pd.DataFrame({"unit": "A", "time": times, "value": values})


def log_likelihood(system, times, values):
    return onset_log_likelihood(system, History.of(system, db.read(unit(times, values))))[0, 0]


def test_exact_readings():
    first = integrate.quad(lambda onset: LAW.pdf(onset) * gain(12 - onset).pdf(0.9), 6, 12)[0]
    assert log_likelihood(GAMMA, [6, 12, 18], [0, 0.9, 3.1]) == pytest.approx(
        np.log(first * gain(6).pdf(2.2)), abs=2e-3
    )
    assert log_likelihood(GAMMA, [6, 12, 18], [0, 0, 0]) == pytest.approx(LAW.logsf(18))


@pytest.mark.parametrize("origin_sd", [0.0, 0.3])
@pytest.mark.parametrize("values", [[0.1, -0.2, 0.3, 1.9, 5.0], [0.1, -0.2, 0.0, 0.2, 0.3]])
def test_noisy_readings_on_a_curved_trend(values, origin_sd):
    process = db.Wiener(drift=0.5, sigma=0.2, trend="power", exponent=1.5, reference_time=20)
    system = db.System(process, 10, onset=ONSET, measurement_sd=0.2, origin_sd=origin_sd)
    times = np.arange(6.0, 31, 6)

    def joint(onset):
        age = np.maximum(times - onset, 0)
        covariance = 0.04 * np.minimum.outer(age, age) + 0.04 * np.eye(5) + origin_sd**2
        return stats.multivariate_normal(10 * (age / 20) ** 1.5, covariance).pdf(values)

    total = integrate.quad(lambda onset: LAW.pdf(onset) * joint(onset), 0, 30, points=times)[0] + LAW.sf(30) * joint(30)
    assert log_likelihood(system, times, values) == pytest.approx(np.log(total), abs=0.03)


def test_a_rounded_reading():
    system = db.System(GAMMA.process, 10, onset=ONSET, resolution=1.0)
    hidden = integrate.quad(lambda onset: LAW.pdf(onset) * gain(18 - onset).cdf(0.5), 0, 18)[0]
    assert log_likelihood(system, [6, 12, 18], [0, 0, 0]) == pytest.approx(np.log(hidden + LAW.sf(18)), abs=0.02)


def surviving(age, quiet_until=0.0):
    begun = integrate.quad(lambda onset: LAW.pdf(onset) * gain(age - onset).cdf(10), quiet_until, age)[0]
    return (begun + LAW.sf(age)) / LAW.sf(quiet_until)


def test_a_new_units_life():
    assert db.life(GAMMA).reliability([25, 45, 90]).mean == pytest.approx(list(map(surviving, (25, 45, 90))), abs=3e-5)


def test_a_quiet_unit_has_its_onset_ahead():
    row = db.decide(GAMMA, unit([6, 18], [0, 0]), db.FailurePolicy(), COSTS).iloc[0]
    lives = row.filter(like="remaining_life").to_numpy(float)
    assert [surviving(18 + life, 18) for life in lives] == pytest.approx([0.95, 0.5, 0.05], abs=2e-3)


def test_the_engine_agrees_with_renewal_reward():
    policy = db.AgePolicy(age=35)
    exact, simulated = (db.evaluate(GAMMA, policy, COSTS, method=method) for method in ("auto", "simulate"))
    assert exact.method != simulated.method
    assert simulated.cost_rate.mean == pytest.approx(exact.cost_rate.mean, rel=0.02)


def test_a_fit_finds_the_onset_and_its_backtest_holds(tmp_path):
    data = db.simulate(GAMMA, np.arange(4, 45, 4), units=40, seed=1)
    db.fit(db.Model("gamma", onset=True), data, method="mle").save(tmp_path / "fit.nc")
    fit = db.load(tmp_path / "fit.nc")
    assert fit.parameters["onset.mean"].mean == pytest.approx(20, rel=0.2)
    assert db.check(fit, data).coverage == pytest.approx(0.9, abs=0.05)
    with pytest.raises(db.DegbayesError, match="onset = true"):
        db.fit(db.Model("gamma", origin=0), data)


@pytest.mark.parametrize(
    ("effects", "verdict"),
    [
        ({"onset": ONSET}, True),
        ({"onset": ONSET, "measurement_sd": 0.2}, True),
        ({"measurement_sd": 0.2, "unit_cv": 0.3}, False),
        ({"resolution": 3.0}, False),
    ],
)
def test_the_screen(effects, verdict):
    data = db.simulate(db.System(GAMMA.process, 10, **effects), np.arange(4, 49, 4), units=20, seed=2)
    assert may_have_onset(db.read(data), 0.0) == verdict


def test_readings_at_the_origin_are_scored_against_models_with_no_onset():
    data = db.simulate(GAMMA, np.arange(4, 49, 4), units=20, seed=2).round(2)
    table = db.compare(db.Model("wiener", trend="linear", transform=False, unit_cv=False, origin=0), data)
    assert set(table.loc[table["reason"] == "", "onset"]) == {True, False}
    assert table.loc[table["weight"] > 0, "onset"].all()


def test_one_reading_of_exactly_zero_hardly_moves_the_life():
    data = db.simulate(db.System(db.Wiener(0.5, 0.4), 10), np.arange(1, 13), units=10, seed=2).round(3)
    model, lives = db.Model("auto", trend="linear", transform=False, origin=0), []
    for reading in (0.001, 0.0):
        data.loc[data["time"].idxmin(), "value"] = reading
        lives.append(db.life(db.fit(model, data, threshold=10, draws=1000).system()).quantile([0.05, 0.5]))
    assert lives[1] == pytest.approx(lives[0], rel=0.03)


def test_a_gross_error_before_the_onset_does_not_start_the_wear():
    system = db.System(db.Wiener(0.5, 0.2), 10, onset=ONSET, measurement_sd=0.05, outliers=0.02)
    frame = pd.DataFrame({"unit": "a", "time": [3, 6, 9, 12, 15], "value": [0.02, -0.03, 6.0, 0.04, -0.01]})
    with_error, without = (db.decide(system, rows, db.FailurePolicy()) for rows in (frame, frame.drop(2)))
    assert with_error["remaining_life_median"][0] == pytest.approx(without["remaining_life_median"][0], rel=1e-3)
