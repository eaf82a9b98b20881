"""The graph's observed distributions, held to the NumPy likelihoods and to their own draws."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytest import approx
from scipy import stats

import degbayes as db
from degbayes.data.steps import Steps
from degbayes.inference.graph.failure_times import log_likelihood, observe_failure_times
from degbayes.inference.graph.shocks import observe_shock_gains
from degbayes.numerics.draws import unchecked
from degbayes.prognosis.lifetime.passage import passage
from degbayes.prognosis.likelihood.failure_times import interval_terms
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.shocks import _by_count
from degbayes.system.processes import hitting

MODE = pytensor.compile.Mode("py", None)
AGE, WAIT = np.array([0, 0, 0, 2, 2, 2.0]), np.array([7, 9, 11, 5, 8, 6.0])
KIND = np.array([hitting.DENSITY, hitting.PASSED, hitting.SHORT] * 2)
CURVED = {"trend": "power", "exponent": 1.6, "reference_time": 10}
PROCESSES = [
    db.Wiener(1.2, 0.8),
    db.Wiener(1.2, 0.8, diffusion="trend", **CURVED),
    db.Wiener(1.2, 0.8, **CURVED),
    db.Gamma(1.2, 0.8, trend="exponential", exponent=0.1, reference_time=10),
    db.InverseGaussian(1.2, 0.8, trend="omori", exponent=0.4, offset=2, reference_time=10),
]


def value_and_checked_gradient(log, inputs, point):
    """Terms that are −inf must leave the gradient of the others finite."""
    log = pm.pytensorf.rewrite_pregrad(log)  # As samplers do.
    run = pytensor.function([inputs], [log, pt.grad(pt.where(pt.isinf(log), 0, log).sum(), inputs)], mode=MODE)
    with np.errstate(all="ignore"):
        value, gradient = run(point)
        rises = [run(point + step)[0] - run(point - step)[0] for step in 1e-6 * np.eye(len(point))]
    assert gradient == approx(np.nansum(rises, axis=1) / 2e-6, rel=1e-5, abs=1e-6)
    return value


@pytest.mark.parametrize("process", PROCESSES)
def test_failure_times_have_the_numpy_likelihood(process):
    names = ["drift", "sigma", *process.clock.parameters]
    inputs, distance = pt.dvector(), np.array([10, 10, 10, 8, 8, -1.0])
    symbolic = unchecked(process, **{name: inputs[at + 2] for at, name in enumerate(names)})
    spell = {"distance": distance * inputs[0], "speed": inputs[1], "age": AGE, "wait": WAIT, "kind": KIND}
    with pm.Model(coords={"spell": range(6)}):
        observed = observe_failure_times("wait", symbolic, process.hitting, **spell, dims="spell")
    point = np.array([1, 0.9, *(getattr(process, name) for name in names)])
    value = value_and_checked_gradient(pm.logp(observed, WAIT), inputs, point)

    system, rows = db.System(process, 10), np.arange(6)
    data = db.read(pd.DataFrame({"unit": rows, "time": WAIT, "value": 1.0}))
    steps = Steps(data, 1, rows, rows, AGE, WAIT, 10 + 0 * AGE, 10 - distance, 0 * rows, rows < 0)
    expected = interval_terms(
        system, History.with_modes(system, steps, 0 * rows), KIND, process.hitting, 0.9, distance[:, None]
    )
    assert value == approx(expected[:, 0], abs=1e-9 if process.has_passage_law else 2e-3)
    assert value[-1] == -np.inf


@pytest.mark.parametrize(("trend", "exponent"), [("power", 0.5), ("power", 2), ("power", 10), ("exponential", 3)])
@pytest.mark.parametrize("sigma", [0.01, 0.15, 1, 2.5])
def test_the_two_volterra_solvers_agree(trend, exponent, sigma):
    process = db.Wiener(1, sigma, trend=trend, exponent=exponent)
    curves = passage(process, 1.0, step=0.04).curves
    within = (curves.score[0] > -4) & (curves.score[0] < (4 if exponent > 1 else 2))
    log_time, score, slope = (table[0, within][::8] for table in (curves.log_time, curves.score, curves.slope))
    expected = [stats.norm.logpdf(score) + np.log(slope) - log_time, stats.norm.logcdf(score), stats.norm.logsf(score)]
    spell = {"distance": 1, "speed": 1, "age": 0, "wait": np.exp(log_time), "kind": np.arange(3)[:, None]}
    assert log_likelihood(process, hitting.wiener, **spell).eval(mode=MODE) == approx(np.array(expected), abs=0.01)


@pytest.mark.parametrize("process", PROCESSES)
def test_drawn_failure_times_follow_the_life_and_are_censored(process):
    kind, wait = np.repeat(KIND[:3], 1000), np.full(3000, 7.0)
    with pm.Model():
        spell = {"distance": 10, "speed": 0.9, "age": 2 + 0 * wait, "wait": wait, "kind": kind}
        observed = observe_failure_times("wait", process, process.hitting, **spell, dims=None)
    exact, hidden, running = pm.draw(observed, random_seed=1, mode="FAST_COMPILE").reshape(3, -1)
    tails = passage(process, 10.0, 0.9, 2.0).tails
    assert stats.kstest(exact, lambda time: tails(time[:, None])[0][:, 0]).pvalue > 0.001
    assert hidden.min() == running.max() == 7
    assert [np.mean(hidden == 7), np.mean(running == 7)] == approx(np.ravel(tails(7.0)), abs=0.05)


SIZES = [db.Size(mean=2, zero=0.2), db.Size("exponential", mean=2), db.Size("gamma", mean=2, cv=1.5)]
WEARS = [None, db.Drift(0.5), db.Gamma(0.5, 0.3), db.Part(db.Wiener(0.5, 0.3, **CURVED), start=1.5, weight=0.7)]


def shocked(size, wear):
    return db.Sum(db.Part(db.Shocks(0.3, size, **CURVED), start=-1, weight=2), *[wear] * (wear is not None))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("wear", WEARS)
def test_shock_gains_have_the_numpy_likelihood(size, wear):
    process, inputs = shocked(size, wear), pt.dvector()
    age, wait, gain = np.arange(7.0), np.ones(7), np.array([0, 0.5, 4, 2.5, 0.03, 14.5, -0.2])
    values = {"rate": inputs[0], "exponent": inputs[1], "start": inputs[2]}
    values |= {"size.zero": inputs[3]} if size.law == "fixed" else {"size.mean": 10 * inputs[3]}
    if wear is not None:
        values = {f"parts.0.{path}": value for path, value in values.items()}
    if isinstance(wear, db.Gamma):
        values |= {"parts.1.shape": inputs[4] * wear.shape, "parts.1.rate": wear.rate}
    elif isinstance(wear, db.Part):
        values |= {"parts.1.sigma": inputs[4] * 0.3, "parts.1.start": inputs[4] * 1.5}
    with pm.Model():
        observed = observe_shock_gains("gain", process, values, age=age, wait=wait, gain=gain, dims=None)
    value = value_and_checked_gradient(pm.logp(observed, gain), inputs, np.array([0.3, 1.6, -1, 0.2, 1]))
    assert value == approx(_by_count(process, age[:, None], wait[:, None], gain[:, None], 1.0)[1][:, 0], abs=1e-5)
    assert np.isfinite(value).sum() >= 2


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("wear", WEARS)
def test_drawn_shock_gains_have_the_cumulants_of_the_sum(size, wear):
    process, ones = shocked(size, wear), np.ones(100_000)
    with pm.Model():
        observed = observe_shock_gains("gain", process, {}, age=ones, wait=4 * ones, gain=ones, dims=None)
    gains = pm.draw(observed, random_seed=1, mode="FAST_COMPILE")
    assert gains.mean() == approx(process.cumulant(1, 1.0, 4.0, 1.0), rel=0.02)
    assert gains.var() == approx(process.cumulant(2, 1.0, 4.0, 1.0), rel=0.05)


def test_a_rounded_multiple_of_a_fixed_size_is_at_its_atom():
    terms = _by_count(db.Sum(db.Shocks(2, 0.1)), np.zeros((1, 1)), np.ones((1, 1)), np.array([[0.3]]), 1.0)[1]
    assert terms.item() == approx(stats.poisson.logpmf(3, 2))


@pytest.mark.filterwarnings("error:Numba will use object mode")
@pytest.mark.parametrize("process", [*PROCESSES[2:], *(shocked(SIZES[2], wear) for wear in WEARS[2:])])
def test_numba_needs_no_object_mode(process):
    with pm.Model() as model:
        sigma, steps = pm.LogNormal("sigma"), {"age": AGE, "wait": WAIT, "dims": None}
        if isinstance(process, db.Sum):
            observe_shock_gains("gain", process, {"parts.1.sigma": sigma, "parts.0.size.cv": sigma}, gain=WAIT, **steps)
        else:
            process = unchecked(process, sigma=sigma)
            observe_failure_times("wait", process, process.hitting, distance=10, speed=1, kind=KIND, **steps)
    assert model.compile_dlogp(mode="NUMBA")  # Any fallback is chosen now. The slow compiling waits for a call.


def test_a_pickled_model_has_its_density_in_another_process():
    with pm.Model() as model:
        drift, spell = pm.LogNormal("drift"), {"distance": 10, "speed": 1, "age": AGE, "wait": WAIT, "kind": KIND}
        observe_failure_times("wait", unchecked(PROCESSES[2], drift=drift), hitting.wiener, **spell, dims=None)
        process = shocked(SIZES[1], WEARS[2])
        observe_shock_gains("gain", process, {"parts.1.drift": drift}, age=AGE, wait=WAIT, gain=WAIT, dims=None)
        db.GammaPassage("life", drift, 0.8, 10, observed=WAIT)
    assert all(label in pm.model_to_graphviz(model).source for label in ("FirstPassage", "CompoundPoisson"))
    script = "import pickle, sys; model = pickle.load(sys.stdin.buffer)\n"
    script += "print(model.logp().eval({'drift_log__': 0.1}, mode='FAST_COMPILE'))"
    printed = subprocess.check_output([sys.executable, "-c", script], input=cloudpickle.dumps(model))
    assert float(printed) == approx(model.logp().eval({"drift_log__": 0.1}, mode="FAST_COMPILE"))
