import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degbayes as db
from degbayes.data.estimators.kaplan_meier import KaplanMeier
from degbayes.data.signs.origin import find_direction
from degbayes.prognosis.units.goodness_of_fit import fit_warnings, mismatch_warnings
from degbayes.prognosis.units.state import unit_states
from degbayes.system.system import Basis

WIENER = db.System(db.Wiener(0.01, 0.04), 1)
LIFE = stats.invgauss(100 / 625, scale=625)
POLICY = db.AgePolicy(50)


def table(times, failed, **columns):
    frame = pd.DataFrame({"time": times, "event": np.where(failed, "failure", "running"), **columns})
    return db.read(frame)


def censored(lives, ends, hidden=False, **columns):
    return table(ends if hidden else np.minimum(lives, ends), lives <= ends, **columns)


def test_kaplan_meier_matches_scipy():
    rng = np.random.default_rng(0)
    times, failed, ages = rng.integers(1, 20, 80) * 1.0, rng.random(80) < 0.6, np.arange(0, 19, 0.5)
    expected = stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf.evaluate(ages)
    assert KaplanMeier.of(times, failed).at(ages) == pytest.approx(expected)
    limits = KaplanMeier.of(times, times > 0).limits(np.array([7.5]))
    assert np.ravel(limits) == pytest.approx(stats.binomtest(int((times > 7.5).sum()), 80).proportion_ci(0.9))


def test_early_failures_that_the_model_denies_are_quoted():
    data = table([1, 2, 3, 4, 5, *[60] * 15], np.arange(20) < 5)
    (warning,) = db.fit(db.Model("wiener", drift=0.01, sigma=0.04), data, threshold=1).warnings
    assert "does not fit" in warning and "100% of units surviving to age 5, where 75% did" in warning


@pytest.mark.parametrize("hidden", [False, True])
def test_a_right_model_is_seldom_accused(hidden):
    rng, system = np.random.default_rng(1), db.System(WIENER.process, 1, hidden_failures=hidden)
    tables = [censored(LIFE.rvs(n, random_state=rng), rng.uniform(20, 250, n), hidden) for n in [8, 40, 300] * 8]
    assert sum(bool(fit_warnings(system, data)) for data in tables) <= 1
    assert fit_warnings(system, censored(LIFE.rvs(300, random_state=rng) / 2, rng.uniform(20, 250, 300), hidden))


def test_a_trivial_gap_or_rounding_does_not_count_in_a_large_sample():
    lives = LIFE.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert not fit_warnings(WIENER, table(1.02 * lives, lives > 0))
    assert not fit_warnings(WIENER, table(np.maximum(np.round(lives / 20), 1) * 20, lives > 0))
    assert fit_warnings(WIENER, table(1.2 * lives, lives > 0))


def test_stresses_and_repairs_are_allowed_for():
    rng, load = np.random.default_rng(2), np.tile([1.0, 2, 4], 100)
    data = censored(LIFE.rvs(300, random_state=rng) / load**2, np.full(300, 90.0), load=load)
    process = db.Wiener(0.01, 0.04, diffusion="trend")
    for effect, accused in ((2, False), (1, True)):
        system = db.System(process, 1, stress={"load": {"law": "power", "use": 1, "effect": effect}})
        assert bool(fit_warnings(system, data)) == accused
    times = np.cumsum(LIFE.rvs((60, 4), random_state=rng) / 2 ** np.arange(4), axis=1).ravel()
    data = table(times, times > 0, unit=np.repeat([f"u{n}" for n in range(60)], 4))
    assert not fit_warnings(db.System(process, 1, repair=db.Repair(factor=2)), data)
    assert fit_warnings(db.System(process, 1), data)


@pytest.mark.parametrize(
    "system",
    [
        db.System(db.Gamma(np.linspace(0.09, 0.11, 50), 0.1), 500, unit_cv=0.4, measurement_sd=0.05),
        db.System(db.Wiener(0.1, 0.03, trend="power", exponent=1.5, reference_time=40), 500),
        db.System(db.InverseGaussian(0.1, 0.1), -500),
    ],
)
@pytest.mark.parametrize("units", [1, 30])
def test_readings_in_other_units_are_noticed(system, units):
    frame = db.simulate(system, [10, 20, 30, 40], units, seed=1)
    assert not list(mismatch_warnings(system, db.read(frame)))
    for wrong in (frame.assign(time=frame.time * 24), frame.assign(value=frame.value * 25.4)):
        assert "very improbable" in " ".join(mismatch_warnings(system, db.read(wrong)))


def test_times_in_other_units_are_noticed_by_decide_and_forecast():
    lives, ages = LIFE.ppf(np.linspace(0.02, 0.98, 30)), np.linspace(10, 160, 30)
    for times, failed in ((ages, ages < 0), (np.minimum(lives, 120), lives < 120)):
        assert "model's units" not in " ".join(db.decide(WIENER, table(times, failed), POLICY).attrs["warnings"])
        assert "model's units" in " ".join(db.decide(WIENER, table(24 * times, failed), POLICY).attrs["warnings"])
    totals = db.forecast(WIENER, table(times / 24, failed), POLICY, db.Costs(preventive=1, corrective=5), horizon=5)
    assert "does not fit" in " ".join(totals.warnings)


def test_a_hidden_failure_is_only_known_to_have_come_by_its_time():
    times, failed = np.array([60.0, 90, 120, 150]), np.array([True, False, True, True])
    known = db.fit(db.Model("wiener", drift=0.01, sigma=0.04), table(times, failed), threshold=1, hidden_failures=True)
    assert known.log_likelihood == pytest.approx(np.where(failed, LIFE.logcdf(times), LIFE.logsf(times)).sum())
    with pytest.raises(db.DegbayesError, match="no unit is running"):
        db.fit(db.Model("wiener"), table(times, times > 0), threshold=1, hidden_failures=True)


def test_a_hidden_failure_teaches_a_units_speed_as_a_bound():
    system = db.System(db.Wiener(0.01, 0.04, diffusion="trend"), 1, unit_cv=0.5, hidden_failures=True)
    (state,) = unit_states(system, table([150, 170], [True, False], unit="a"))
    speeds = stats.lognorm(np.sqrt(np.log(1.25)), scale=1.25**-0.5).ppf((np.arange(9999) + 0.5) / 9999)
    weights = LIFE.cdf(150 * speeds) * LIFE.sf(20 * speeds)
    assert state.particles.weight @ state.particles.speed == pytest.approx(
        np.average(speeds, weights=weights), rel=0.01
    )


@pytest.mark.parametrize("gauge_sd", [1e-15, np.array([1e-300, 1e-15, 1e-3])])
def test_a_gauge_finer_than_the_filter_still_gives_states(gauge_sd):
    frame = pd.DataFrame({"unit": "a", "time": [5, 10, 15, 20], "value": [0, 0, 0.4, 1.3]})
    process = db.Gamma(0.06, 0.15, trend="power", exponent=5, reference_time=20)
    row = db.decide(db.System(process, 10, unit_cv=0.1, measurement_sd=gauge_sd), frame, POLICY).iloc[0]
    assert row["level"] == pytest.approx(1.3, abs=1e-3) and 0 < row["remaining_life_median"] < 20


def fleet(values):
    units, count = values.shape
    names, times = np.repeat([f"u{n}" for n in range(units)], count), np.tile(np.arange(1.0, count + 1), units)
    return db.read(pd.DataFrame({"unit": names, "time": times, "value": values.ravel()}))


@pytest.mark.parametrize("origin", [0.0, None])
@pytest.mark.parametrize("threshold", [10.0, -10.0, None])
def test_noise_is_refused_whichever_way_it_drifts(origin, threshold):
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(size=(8, 6))
        with pytest.raises(db.DegbayesError, match="noise"):
            find_direction(fleet(noise), origin, threshold, strict=True)
        find_direction(fleet(noise), origin, threshold, strict=False)
        weak = fleet(noise + 0.5 * np.arange(1, 7) * np.sign(threshold or 1))
        assert find_direction(weak, origin, threshold, strict=True) == np.sign(threshold or 1)


def test_a_rival_that_cannot_filter_the_readings_is_left_out():
    data, process = fleet(np.array([[1.0, 2, 3.5]])), db.Wiener(1, 0.3)
    rival = db.System(process, 9, unit_cv=0.3, stress={"absent": {"law": "power", "use": 1, "effect": 1}})
    systems = (db.System(process, 9), db.System(process, 9, basis=Basis(rivals=(("rival", 0.5, rival),))))
    pd.testing.assert_frame_equal(*(db.decide(system, data, POLICY) for system in systems))


def records(rng, size, form, lives=None):
    """A fleet whose lives are Weibull(2.5, 100), as it would be on record."""
    lives = 100 * rng.weibull(2.5, size) if lives is None else lives
    entry = rng.choice([20.0, 90], size) if "cohorts" in form else rng.uniform(0, 90, size) * ("late" in form)
    lives, entry = lives[lives > entry], entry[lives > entry]
    gap = rng.uniform(10, 30, len(lives)) if "irregular" in form else np.full(len(lives), 10.0 if entry.any() else 25.0)
    visits = np.ceil((lives - entry) / gap)
    failed = visits <= 4
    frame = pd.DataFrame({"time": np.where(failed, lives, entry + 4 * gap), "failed": failed, "entry": entry})
    if "inspected" in form:
        frame["time"], frame["after"] = entry + np.minimum(visits, 4) * gap, entry + np.minimum(visits - 1, 4) * gap
    return db.read(frame.value_counts().reset_index())


FORMS = ["counted", "late", "cohorts", "inspected", "inspected irregular", "inspected late", "inspected cohorts"]


@pytest.mark.parametrize("form", FORMS)
def test_records_as_kept_accuse_a_wrong_life_and_seldom_the_right_one(form):
    rng, right = np.random.default_rng(3), db.System(db.Weibull(2.5, 100))
    assert sum(bool(fit_warnings(right, records(rng, size, form))) for size in [20, 100, 600] * 3) <= 1
    data = records(rng, 1500, form)
    for wrong in (db.Weibull(2.5, 140), db.Weibull(2.5, 75), db.Lognormal(86, 1.5)):
        (warning,) = fit_warnings(db.System(wrong), data)
        assert ("Turnbull" if "inspected" in form else "Kaplan–Meier") in warning


@pytest.mark.parametrize("process", [db.Weibull(2.5, 100), db.Wiener(0.01, 0.04, diffusion="trend")])
def test_entries_and_intervals_are_carried_to_the_stress_in_service(process):
    rng, load = np.random.default_rng(4), np.tile([2.0, 4], 300)
    lives = (LIFE.rvs(600, random_state=rng) if process.has_signal else 100 * rng.weibull(2.5, 600)) / load
    frame = pd.DataFrame({"lower": lives // 10 * 10, "upper": lives // 10 * 10 + 10, "entry": 20, "load": load})
    for effect, accused in ((1, False), (1.4, True)):
        system = db.System(process, 1, stress={"load": {"law": "power", "use": 1, "effect": effect}})
        assert bool(fit_warnings(system, db.read(frame[lives > 20]))) == accused
