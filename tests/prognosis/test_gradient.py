"""The compiled value and gradient, against the filters and against an independent quadrature."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logsumexp
from support import law, table

import degbayes as db
from degbayes.prognosis.filters import gradient, layout
from degbayes.prognosis.filters.driver import filter_for, life_log_likelihood, run_filter
from degbayes.prognosis.filters.gradient import evaluate
from degbayes.prognosis.likelihood.history import History

PROCESSES = {
    "wiener": lambda drift, sigma: db.Wiener(drift, sigma),
    "wiener on the clock": lambda drift, sigma: db.Wiener(drift, sigma, trend="power", exponent=1.2, diffusion="trend"),
    "gamma": db.Gamma,
    "inverse_gaussian": db.InverseGaussian,
    "drift": lambda drift, sigma: db.Drift(drift),
}
SCALARS = ("measurement_sd", "unit_cv", "factor_sd", "origin_sd", "origin", "reset", "efficiency")


def readings():
    """Simulated lives with equal and unequal steps, repairs, a reading at age 0 and a lone reading."""
    times = [1, 2, 3, 4, 5, 6.5, 7.5, 8.5]
    lives = [
        (times, [1.1, 2.3, 3.0, 2.6, 3.9, 3.7, 4.9, 6.0], (2, 4)),
        (times, [0.9, 1.4, 2.2, 2.7, 3.6, 4.4, 5.3, 5.6], ()),
        ([0, 1, 2, 4], [0.1, 1.6, 3.4, 5.9], (1,)),
        ([2], [1.5], ()),
    ]
    rows = [
        (unit, time, value, "repair" if at in repaired else None)
        for unit, (ages, values, repaired) in enumerate(lives)
        for at, (time, value) in enumerate(zip(ages, values, strict=True))
    ]
    return db.read(pd.DataFrame(rows, columns=["unit", "time", "value", "event"]))


def system_of(name, drift=1.0, sigma=0.4, origin=0.1, factor_sd=0.0, reset=None, efficiency=None, **rest):
    repair = db.Repair(factor_sd=factor_sd, reset=reset, efficiency=efficiency)
    return db.System(PROCESSES[name](drift, sigma), origin=origin, repair=repair, **rest)


def parameters_of(system, history):
    process, clock, wait = system.process, history.group_clocks(system)[:, 0], history.distinct_drivers[:, 1]
    moments = (process.drift * clock, process.variance(clock, 0 * wait), process.variance(0 * clock, wait))
    scalars = [getattr(system if hasattr(system, name) else system.repair, name) or 0.0 for name in SCALARS]
    return np.append(scalars, np.column_stack(moments))


def on_fine_speeds(system, history):
    """The filters' total, with the speed on a fixed, fine grid. Adaptive nodes would move between differences."""
    if system.repair.random or not system.unit_cv:
        return life_log_likelihood(system, history).sum()
    scores, sd = np.linspace(-9, 9, 361), np.sqrt(np.log1p(system.unit_cv**2))
    speed, using = np.exp(sd * scores - sd**2 / 2), filter_for(system, history)
    terms = run_filter(system, history, np.zeros(len(scores), int), using, speed=speed).log_likelihood
    return logsumexp(terms + stats.norm.logpdf(scores), b=scores[1] - scores[0], axis=1).sum()


def slope(function, step=1e-3):
    return np.dot([-1, 9, -45, 45, -9, 1], [function(k * step) for k in (-3, -2, -1, 1, 2, 3)]) / (60 * step)


FORMS = [
    *((name, {}) for name in PROCESSES if name != "drift"),
    *((name, {"measurement_sd": 0.2}) for name in ("wiener", "wiener on the clock", "drift")),
    ("wiener", {"origin_sd": 0.3}),
    ("drift", {"origin_sd": 0.3, "measurement_sd": 0.2}),
    ("wiener", {"origin_sd": 0.3, "factor_sd": 0.3}),
    ("drift", {"measurement_sd": 0.2, "resolution": 0.1}),
    *((name, {"factor_sd": 0.3}) for name in ("wiener", "gamma")),
    *((name, {"factor_sd": 0.3, "measurement_sd": 0.2}) for name in ("wiener", "wiener on the clock", "drift")),
]
REPAIRS = [{"reset": 1.2}, {"efficiency": 0.6}]


@pytest.mark.parametrize(("name", "effects"), FORMS)
@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("unit_cv", [0.0, 0.3])
def test_the_value_and_gradient_are_those_of_the_filters(name, effects, repair, unit_cv):
    values = {"drift": 1.0, "sigma": 0.4, "origin": 0.1, "unit_cv": unit_cv} | effects | repair
    system = system_of(name, **values)
    history = History.of(system, readings())
    assert gradient.applies(system, history)
    for fineness in (1, 2):  # The slopes are compared at the second, where the quadrature's own error is small.
        total, derivatives = evaluate(gradient.pack(system, history, fineness), parameters_of(system, history))
        assert total == approx(life_log_likelihood(system, history, fineness).sum(), rel=1e-11)
    for key in (key for key, value in values.items() if value and key != "resolution"):

        def moved(by, key=key):
            return system_of(name, **values | {key: values[key] + by})

        tangent = slope(lambda by: parameters_of(moved(by), history))
        expected = slope(lambda by: on_fine_speeds(moved(by), history))
        assert derivatives @ tangent == approx(expected, rel=1e-8, abs=1e-4 if unit_cv else 1e-8), key


def test_those_cases_hold_every_step_mode():
    modes = np.concatenate([History.of(system_of("gamma", **repair), readings()).mode for repair in REPAIRS])
    assert set(modes) == set(range(layout.FROM_SHARE + 1))


@pytest.mark.parametrize(("name", "gauge"), [("gamma", 0), ("inverse_gaussian", 0), ("wiener", 0.2)])
@pytest.mark.parametrize(("sigma", "cv"), [(0.4, 0.3), (0.4, 1e-3), (0.1, 1.5), (1.5, 0.8)])
def test_every_derivative_against_a_fine_quadrature(name, gauge, sigma, cv):
    times, levels = np.array([1, 2, 3, 5.0]), np.array([1.6, 3.0, 4.5, 7.6])
    system = system_of(name, sigma=sigma, unit_cv=cv, measurement_sd=gauge)
    history = History.of(system, db.read(table(times, [levels])))
    parameters, scores = parameters_of(system, history), np.linspace(-9, 9, 1201)

    def reference(x):
        sd, (mean, per_speed, fixed) = np.sqrt(np.log1p(x[1] ** 2)), x[7:].reshape(-1, 3)[[0, 0, 0, 1]].T
        speed = np.exp(sd * scores - sd**2 / 2)[:, None]
        gains, variance = np.diff(levels, prepend=x[4]), speed * per_speed + fixed
        if gauge:
            differences, errors = np.eye(4) - np.eye(4, k=-1), gains - speed * mean
            covariance = variance[..., None] * np.eye(4) + x[0] ** 2 * differences @ differences.T
            distance = (errors * np.linalg.solve(covariance, errors[..., None])[..., 0]).sum(axis=1)
            terms = -(distance + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
        else:
            terms = law(name, speed * mean, variance).logpdf(gains).sum(axis=1)
        return logsumexp(terms + stats.norm.logpdf(scores)) + np.log(scores[1] - scores[0])

    total, derivatives = evaluate(gradient.pack(system, history, fineness=2), parameters)
    assert total == approx(reference(parameters), abs=1e-4)
    expected = [slope(lambda by, e=e: reference(parameters + by * e), 1e-7) for e in np.eye(len(parameters))]
    assert derivatives == approx(expected, rel=1e-3, abs=1e-3)


def test_a_speed_that_is_hardly_known_to_be_positive():
    system = system_of("wiener on the clock", unit_cv=6.0, factor_sd=0.5, measurement_sd=0.2, reset=1.2)
    history = History.of(system, readings())
    data, parameters = gradient.pack(system, history), parameters_of(system, history)
    for at in np.flatnonzero(parameters):
        expected = slope(lambda by, at=at: evaluate(data, parameters + by * (np.arange(len(parameters)) == at))[0])
        assert evaluate(data, parameters)[1][at] == approx(expected, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(("name", "effects"), FORMS)
def test_absurd_values_never_give_nan(name, effects):
    system = system_of(name, unit_cv=0.3, reset=1.2, **effects)
    history = History.of(system, readings())
    data, parameters = gradient.pack(system, history), parameters_of(system, history)
    for at in range(len(parameters)):
        for value in (np.nan, np.inf, -np.inf, -1.0, 0.0, 1e-300, 1e-30, 1e30, 1e300):
            total, derivatives = evaluate(data, np.where(np.arange(len(parameters)) == at, value, parameters))
            assert total < np.inf and np.isfinite(derivatives).all()
            assert total > -np.inf or not derivatives.any()
            assert total == -np.inf or not (at < 4 and not value >= 0)


def test_monotone_wear_cannot_fall_from_its_reset():
    system = system_of("gamma", reset=3.0)
    history = History.of(system, readings())
    assert evaluate(gradient.pack(system, history), parameters_of(system, history))[0] == -np.inf


def test_threads_share_the_data():
    system = system_of("gamma", unit_cv=0.3, reset=1.2)
    history = History.of(system, readings())
    data, points = gradient.pack(system, history), np.outer(np.linspace(0.8, 1.2, 400), parameters_of(system, history))
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(lambda point: np.append(*evaluate(data, point)), points))
    assert np.array_equal(together, [np.append(*evaluate(data, point)) for point in points])


def test_it_says_where_it_does_not_apply(monkeypatch):
    monkeypatch.setattr(db.InverseGaussian, "gain_score", None)
    shocks = db.System(db.Sum(db.Gamma(1, 1), db.Gamma(1, 2)))
    for system in (system_of("gamma", measurement_sd=0.1), system_of("drift"), system_of("inverse_gaussian"), shocks):
        assert not gradient.applies(system, History.of(system, readings()))


def test_the_cost_grows_with_the_work():
    systems = (system_of("gamma"), system_of("gamma", unit_cv=0.3))
    plain, integrated = (gradient.cost(system, History.of(system, readings())) for system in systems)
    assert 0 < plain < integrated
