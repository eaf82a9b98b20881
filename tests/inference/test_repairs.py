import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import minimize
from simulated import maintained
from support import law

import degbayes as db

ONE = pd.DataFrame(
    {"time": [1, 2, 3, 4, 5.0], "value": [2.2, 3.7, 4.6, 6.0, 6.5], "event": ["repair", "", "repair", "", ""]}
)
GAINS, SEGMENT = np.diff(ONE["value"], prepend=0), np.array([0, 1, 1, 2, 2])
REPAIR = {"factor": 0.7, "factor_sd": 0.2}


def known(likelihood, **keys):
    model = db.Model("wiener", origin=0, drift=2, sigma=0.4, likelihood=likelihood, repair=REPAIR, **keys)
    return db.fit(model, ONE, method="mle")


@pytest.mark.parametrize("keys", [{}, {"unit_cv": 0.3}, {"unit_cv": 0.3, "measurement_sd": 0.2}])
def test_kalman_is_exact_for_one_repair_in_the_first_two_moments(keys):
    """With a normal speed and a repair before any reading, the readings' moments give one normal vector."""
    data = pd.concat([pd.DataFrame({"time": [0.0], "event": "repair"}), ONE.assign(event="")])
    model = db.Model("wiener", origin=0, drift=2, sigma=0.4, likelihood="kalman", repair=REPAIR, **keys)
    times, spread = ONE["time"].to_numpy(), 0.53 * (1 + keys.get("unit_cv", 0) ** 2) - 0.49
    covariance = 4 * spread * np.outer(times, times) + 0.16 * np.minimum.outer(times, times)
    expected = stats.multivariate_normal(1.4 * times, covariance + keys.get("measurement_sd", 0) ** 2 * np.eye(5))
    assert db.fit(model, data, method="mle").log_likelihood == approx(expected.logpdf(ONE["value"]))


def test_kalman_follows_its_recursion():
    mean, variance, total = 1.0, 0.0, 0.0
    for gain, event in zip(GAINS, ONE["event"], strict=True):
        spread = 4 * variance + 0.16
        total += stats.norm(2 * mean, spread**0.5).logpdf(gain)
        mean, variance = mean + 2 * variance * (gain - 2 * mean) / spread, variance * 0.16 / spread
        mean, variance = (0.7 * mean, 0.49 * variance + 0.04 * (mean**2 + variance)) if event else (mean, variance)
    assert known("kalman").log_likelihood == approx(total)
    assert "approximation" in known("kalman").warnings[0]


def test_laplace_uses_the_full_hessian_at_the_mode():
    def depth(factors):
        speeds = np.cumprod([1, *factors])[SEGMENT]
        return -stats.norm(2 * speeds, 0.4).logpdf(GAINS).sum() - stats.norm(0.7, 0.2).logpdf(factors).sum()

    mode, moves = minimize(depth, [0.7, 0.7], tol=1e-10).x, 1e-4 * np.eye(2)
    hessian = [
        [depth(mode + a + b) - depth(mode + a - b) - depth(mode - a + b) + depth(mode - a - b) for a in moves]
        for b in moves
    ]
    expected = np.log(2 * np.pi) - depth(mode) - np.log(np.linalg.det(np.divide(hessian, 4e-8))) / 2
    assert known("laplace").log_likelihood == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("process", "factor_law"),
    [
        ("gamma", "lognormal"),
        pytest.param("wiener", "normal", marks=pytest.mark.slow),
        pytest.param("inverse_gaussian", "beta", marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_latent_factors_match_a_posterior_on_a_grid(process, factor_law):
    factor = {
        "normal": stats.norm(0.7, 0.2),
        "lognormal": stats.lognorm(np.log(53 / 49) ** 0.5, scale=0.7 * (49 / 53) ** 0.5),
        "beta": stats.beta(0.7 * 4.25, 0.3 * 4.25),
    }[factor_law]
    nodes = factor.ppf(np.linspace(0.003, 0.997, 120))
    drift, first, second = np.meshgrid(
        np.exp(stats.norm.ppf(np.linspace(0.01, 0.99, 50), np.log(2), 0.4214)), nodes, nodes
    )
    speeds = np.stack([np.ones_like(first), first, first * second], axis=-1)[..., SEGMENT]
    weights = (
        law(process, drift[..., None] * speeds, 0.16 * (speeds if process != "wiener" else 1)).pdf(GAINS).prod(axis=-1)
    )
    model = db.Model(process, origin=0, drift=db.Prior(1, 4), sigma=0.4, repair=REPAIR | {"factor_law": factor_law})
    fit = db.fit(model, ONE, draws=16_000)
    assert fit.trusted
    assert fit.factors["time"].tolist() == [1, 3]
    found = [fit.parameters["drift"].mean, *fit.factors["mean"]]
    assert found == approx([np.average(x, weights=weights) for x in (drift, first, second)], rel=0.02)


def repaired_fleet(left, shown, units=25):
    """Every second reading is followed by a repair, which leaves `left(level, last, generator)`."""
    generator, rows = np.random.default_rng(1), []
    for unit in range(units):
        level = last = 0.0
        for time in range(1, 7):
            level += generator.gamma(25, 0.2)
            rows.append((unit, time, level, "" if time % 2 else "repair"))
            if not time % 2:
                level = last = left(level, last, generator)
                rows += [(unit, time, level, "")] * shown
    return pd.DataFrame(rows, columns=["unit", "time", "value", "event"])


@pytest.mark.parametrize("shown", [True, False])
@pytest.mark.parametrize(
    ("key", "truth", "left"),
    [("efficiency", 0.6, lambda level, last, _: level - 0.6 * (level - last)), ("reset", 2, lambda *_: 2.0)],
)
def test_a_repairs_effect_on_the_level_is_learnt(key, truth, left, shown):
    fit = db.fit(db.Model("gamma", origin=0, repair={key: True}), repaired_fleet(left, shown), method="mle")
    found = fit.parameters[f"repair.{key}"]
    assert found.mean == approx(truth, abs=3 * found.sd)
    assert found.sd < 0.1 * truth
    assert fit.parameters["drift"].mean == approx(5, abs=0.25)


def test_a_random_shift_is_learnt():
    data = repaired_fleet(lambda level, _, generator: level - generator.gamma(16, 0.25), True)
    model = db.Model("gamma", origin=0, repair={"shift": {"law": "gamma", "mean": True, "cv": True}})
    found = db.fit(model, data, method="mle").parameters
    for name, truth in {"repair.shift.mean": 4, "repair.shift.cv": 0.25}.items():
        assert found[name].mean == approx(truth, abs=3 * found[name].sd)
        assert found[name].sd < 0.12 * truth


def test_the_tracker_agrees_with_the_batch_filter_and_survives_a_vague_start():
    system = db.System(db.Wiener(2, 0.4), 12, measurement_sd=0.2, repair=REPAIR)
    tracker = db.track(system)
    for row in ONE.itertuples():
        tracker = tracker.read(row.time, row.value)
        tracker = tracker.repair() if row.event else tracker
    batch = db.decide(system, ONE, db.FailurePolicy()).iloc[0]
    assert tracker.level.mean == approx(batch["level"], abs=1e-3)
    assert list(tracker.remaining_life().values()) == approx(batch.filter(like="remaining").tolist(), rel=0.01)
    vague = db.track(db.System(db.Wiener(2, 0.4), 12), speed=50, speed_sd=1e12).read(4, 6).speed
    speeds, log_sd = np.linspace(0.01, 2, 4000), np.sqrt(np.log1p((1e12 / 50) ** 2))
    weights = stats.lognorm.pdf(speeds, log_sd, scale=50 * np.exp(-(log_sd**2) / 2)) * stats.norm.pdf(
        6, 8 * speeds, 0.8
    )
    mean = np.average(speeds, weights=weights)
    assert (vague.mean, vague.sd) == approx((mean, np.average((speeds - mean) ** 2, weights=weights) ** 0.5), rel=3e-3)


@pytest.mark.parametrize(("seed", "factor_sd"), [(1, 0.1), (4, 0.3)])
def test_laplace_survives_the_absurd_parameters_that_a_search_visits(seed, factor_sd):
    model = db.Model(
        "wiener",
        trend="power",
        origin=0,
        reference_time=1,
        likelihood="laplace",
        repair={"factor": True, "factor_sd": True},
    )
    found = db.fit(model, maintained(seed, 5, 30, factor_sd), draws=2000)
    assert found.parameters["repair.factor"].median == approx(0.8, abs=factor_sd / 3)


def test_exact_factors_have_no_maximum_and_need_an_exact_gauge():
    with pytest.raises(db.DegbayesError, match="no maximum"):
        known("exact")
    with pytest.raises(db.DegbayesError, match="gauge error"):
        known("laplace", measurement_sd=0.1)


def test_the_tracker_sees_a_failure_and_weighs_readings_at_one_age():
    assert db.track(db.System(db.Wiener(1, 1), 12)).read(11, 11.4).read(12, 12.5).remaining_life()["high"] == 0
    noisy = db.track(db.System(db.Wiener(1, 1), 12, measurement_sd=0.5))
    assert noisy.read(0, 1).level.mean == 0
    assert noisy.read(5, 5).read(5, 6).level.mean == approx(5 + 0.5 * 5 / 5.125)
