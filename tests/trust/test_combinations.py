"""Generated combinations of effects. The graph, the quick likelihood, a plain simulation and every result must agree.

All data are simulated here, with NumPy alone.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import pytensor
import pytest
from inference.test_graph import integrated
from pytest import approx

import degbayes as db
from degbayes.inference.graph.model import build_graph
from degbayes.inference.preparation import prepare

pytestmark = pytest.mark.thorough

DRIFT, SIGMA, EXPONENT, ORIGIN, THRESHOLD = 0.8, 0.35, 1.4, 2.0, 9.0
TIMES = np.array([2.0, 4.0, 6.0])
EFFECTS = {
    "unit speed": {"unit_cv": 0.25},
    "groups": {"groups": {"site": {"cv": 0.3}}},
    "stress": {"stress": {"load": {"law": "power", "use": 1, "effect": 0.5}}},
    "own limits": {"origin": "nominal"},
    "origin spread": {"origin_sd": 0.15},
    "threshold spread": {"threshold_sd": 0.5},
    "gauge error": {"measurement_sd": 0.1, "process": "wiener", "diffusion": "trend"},
    "gross errors": {"outliers": 0.01},
    "transform": {"transform": {"power": 0.6}},
    "speed on time": {"accelerates": "time"},
    "onset": {"onset": {"mean": 1.5, "cv": 0.4}},
    "wander": {"wander": {"sd": 0.3, "memory": 3}},
}


def is_refused(effects):
    return {"onset", "origin spread"} <= set(effects) and "gauge error" not in effects


def larger_sets(count):
    generator = np.random.default_rng(0)
    drawn = (tuple(generator.choice(list(EFFECTS), 5, replace=False).tolist()) for _ in range(20 * count))
    return [effects for effects in drawn if not is_refused(effects)][:count]


PAIRS = list(combinations(EFFECTS, 2))
COMBINED = [pair for pair in PAIRS if not is_refused(pair)] + larger_sets(8)
each_combination = pytest.mark.parametrize("effects", COMBINED, ids=", ".join)


def model_of(effects, **keys):
    stated = {"process": "gamma", "trend": "power", "exponent": EXPONENT, "reference_time": 6, "origin": ORIGIN}
    stated |= {"drift": DRIFT, "sigma": SIGMA, "origin_sd": False}
    return db.Model(**stated | {key: value for name in effects for key, value in EFFECTS[name].items()} | keys)


def threshold_of(effects):
    return "least" if "own limits" in effects else THRESHOLD


def wandered(age, generator):
    """The integral of the rate, in small steps of its Ornstein–Uhlenbeck logarithm."""
    parts, log_rate = 1 + 120 // age.shape[1], generator.normal(0, 0.3, len(age))
    worn = []
    for wait in np.repeat(np.diff(age, prepend=0).T / parts, parts, axis=0):
        kept = np.exp(-wait / 3)
        before, log_rate = log_rate, kept * log_rate + generator.normal(0, 0.3 * np.sqrt(1 - kept**2))
        worn.append(wait * np.exp((before + log_rate) / 2 - 0.045))
    return np.cumsum(worn, axis=0)[parts - 1 :: parts].T


def simulated(effects, units, times=TIMES, loaded=True):
    """The readings of sites with two units each, and whether each unit had failed by each time."""
    generator, unit = np.random.default_rng(1), np.arange(units)[:, None]

    def lognormal(effect, cv, size=units):
        variance = np.log1p(cv**2) * (effect in effects)
        return generator.lognormal(-variance / 2, np.sqrt(variance), (size, 1))

    def normal(effect, sd, shape=(units, 1)):
        return generator.normal(0, sd * (effect in effects), shape)

    load = 1.0 + unit % 2 * ("stress" in effects and loaded)
    speed = lognormal("unit speed", 0.25) * lognormal("groups", 0.3, units)[unit[:, 0] // 2] * load**0.5
    age = np.maximum(times - 1.5 * lognormal("onset", 0.4) * ("onset" in effects), 0)
    if "wander" in effects:
        age = wandered(age + 0 * speed, generator)
    clock = 6 * (speed * age / 6) ** EXPONENT if "speed on time" in effects else speed * 6 * (age / 6) ** EXPONENT
    step = np.diff(clock, prepend=0)
    if "gauge error" in effects:
        gains = generator.normal(DRIFT * step, SIGMA * np.sqrt(step))
    else:
        gains = generator.gamma(step * (DRIFT / SIGMA) ** 2, SIGMA**2 / DRIFT)
    nominal = ORIGIN + np.array([0, -1, 1])[unit % 3] * ("own limits" in effects)
    wear, power = normal("origin spread", 0.15) + gains.cumsum(axis=1), 0.6 if "transform" in effects else 1
    # A Wiener path rises higher between its steps, by Siegmund's correction, as long as those are short.
    peak = wear + 0.5826 * SIGMA * np.sqrt(step) * ("gauge error" in effects) * (np.diff(times, prepend=0) < 0.2)
    level, peak = (nominal + ORIGIN * np.expm1(np.log1p(power * x / ORIGIN) / power) for x in (wear, peak))
    least = THRESHOLD + 2 * (nominal - ORIGIN)
    columns = {"unit": unit, "time": times, "value": level + normal("gauge error", 0.1, level.shape)}
    columns |= {"site": unit // 2, "load": load, "nominal": nominal, "least": least}
    frame = pd.DataFrame({name: np.broadcast_to(column, level.shape).ravel() for name, column in columns.items()})
    return frame, np.maximum.accumulate(peak, axis=1) >= least + normal("threshold spread", 0.5)


def posterior_of(effects, frame):
    model = model_of(effects, drift=db.Prior(0.4, 1.6), sigma=db.Prior(0.2, 0.7))
    return prepare(model, db.read(frame, value="value", resets="keep"), threshold_of(effects), falling=False)


@pytest.mark.parametrize("effects", list(filter(is_refused, PAIRS)), ids=", ".join)
def test_the_other_pairs_are_refused_before_any_fit(effects):
    with pytest.raises(db.DegbayesError, match="cannot be combined with"):
        posterior_of(effects, simulated(effects, 4)[0])


@each_combination
def test_simulated_data_follow_the_quick_likelihood(effects):
    """At the truth, the score has mean 0, and its variance is the curvature."""
    likelihood = posterior_of(effects, simulated(effects, 1200)[0]).likelihood
    known = {path: value for path, value in likelihood.settings.items() if isinstance(value, float)}
    moves = np.exp(0.02 * np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]]))
    terms = likelihood.by_block(known | {"drift": DRIFT * moves[0], "sigma": SIGMA * moves[1]}, fineness=2)
    for low, high in (terms[:, 1:3].T, terms[:, 3:].T):
        score, curvature = (high - low) / 0.04, (2 * terms[:, 0] - low - high) / 0.02**2
        for zero in (score, score**2 - curvature):
            assert abs(zero.mean()) < 4 * zero.std() / np.sqrt(len(zero))


def run_to_failure(effects, read, sudden):
    """Readings every second year, and then a row for the failure."""
    times, units = np.linspace(0, 14, 281)[1:], 1200
    frame, failed = simulated(effects, units, times)
    by_mode = np.ceil(np.random.default_rng(2).exponential(30, units) * 20 + 4) / 20 if sudden else np.inf
    end = np.minimum(np.where(failed.any(axis=1), times[failed.argmax(axis=1)], np.inf), by_mode).repeat(len(times))
    last = np.isclose(frame["time"], end)
    frame = frame.assign(event=np.where(last, "failure", ""))
    if not read:
        frame = frame.assign(time=frame["time"] - 0.025 * last, value=frame["value"].mask(last))
    return frame[last | ((frame["time"] < end) & (frame.index % 40 == 39))]


@pytest.mark.parametrize("ends", ["learnt", "sudden", "sudden, read", "sudden, learnt", "sudden, read, learnt"])
@pytest.mark.parametrize(
    "effects",
    [(), ("unit speed", "speed on time"), ("gauge error",), ("transform",), ("onset",), ("wander",)],
    ids=", ".join,
)
def test_simulated_failures_follow_the_quick_likelihood(effects, ends):
    """At the truth the score has mean 0, whether the threshold is learnt, a mode competes, or failures are read."""
    keys, truth = {"drift": db.Prior(0.4, 1.6), "sigma": db.Prior(0.2, 0.7)}, {"drift": DRIFT, "sigma": SIGMA}
    if sudden := "sudden" in ends:
        keys, truth = keys | {"modes": {"sudden": {"shape": 1}}}, truth | {"modes.sudden.scale": 30}
    if learnt := "learnt" in ends:
        effects, keys = (*effects, "threshold spread"), keys | {"threshold": True, "threshold_sd": True}
        truth |= {"threshold": THRESHOLD, "threshold_sd": 0.5}
    data = db.read(run_to_failure(effects, "read" in ends, sudden), value="value", resets="keep")
    likelihood = prepare(model_of(effects, **keys), data, None if learnt else THRESHOLD, falling=False).likelihood
    known = {path: value for path, value in likelihood.settings.items() if isinstance(value, float)}
    moves = np.exp(0.02 * np.hstack([-np.eye(len(truth)), np.eye(len(truth))]))
    moved = {path: value * move for (path, value), move in zip(truth.items(), moves, strict=True)}
    low, high = np.split(likelihood.by_block(known | moved, fineness=2), 2, axis=1)
    assert np.all(abs((high - low).mean(axis=0)) < 4 * (high - low).std(axis=0) / np.sqrt(len(low)))


@each_combination
def test_the_quick_likelihood_is_the_graphs(effects):
    posterior = posterior_of(effects, simulated(effects, 2)[0][3:])
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = build_graph(posterior)
        latent = [rv for rv in graph.free_RVs if rv.name not in posterior.space.priors]
        for shift in ([0.0, 0.0], [0.3, -0.2], [-0.2, 0.4]):
            point = posterior.space.centre() + shift
            definition = integrated(graph, posterior.space, point, [*graph.observed_RVs, *graph.potentials], latent)
            quick = posterior.log_likelihood(point[:, None], fineness=3)[0]
            assert quick == approx(definition, abs=0.1 if latent else 1e-6)


@pytest.mark.parametrize("effects", [*COMBINED[1::4], ("stress", "speed on time", "onset")], ids=", ".join)
def test_the_risks_of_units_in_service_come_true(effects):
    """Among all units, and among those whose risk is high."""
    times = np.append(TIMES, np.linspace(6, 8, 41)[1:])
    frame, failed = simulated(effects, 1500, times)
    data = db.read(frame[(frame["time"] <= 6) & np.repeat(~failed[:, 2], len(times))], value="value", resets="keep")
    system = db.fit(model_of(effects), data, threshold=threshold_of(effects), draws=400).system()
    work = db.decide(system, data, db.FailurePolicy(), at=[2]).set_index("unit")
    risk, came = work["failure_probability_2"].to_numpy(), failed[work.index.astype(int), -1]
    for weight in (1.0, risk - risk.mean()):
        assert abs(np.sum(weight * (came - risk))) < 4 * np.sqrt(np.sum(weight**2 * risk * (1 - risk)))


@each_combination
def test_every_result_gives_a_new_unit_one_life(effects):
    frame, costs, policy = simulated(effects, 6)[0], db.Costs(corrective=100), db.FailurePolicy()
    data = db.read(frame, value="value", resets="keep")
    system = db.fit(model_of(effects), data, threshold=threshold_of(effects), draws=400).system()
    life = db.life(system)
    ages = life.quantile([0.1, 0.5])
    renewed = db.read(frame.assign(event=np.where(frame["time"] == TIMES[-1], "replace", "")), value="value")
    work = db.decide(system, renewed, policy, at=ages)
    assert work.filter(like="failure_probability").mean().tolist() == approx([0.1, 0.5], abs=0.006)
    failures = db.forecast(system, renewed, policy, costs, horizon=ages[0]).failures
    assert failures.mean == approx(0.6, abs=4 * failures.error + 0.01)
    solved, run = (
        db.evaluate(system, policy, costs, method=how, error=0.003).cost_rate for how in ("auto", "simulate")
    )
    assert run.mean == approx(solved.mean, rel=0.012)
    if "groups" not in effects:  # Their speeds are then the posterior's, and not the prior's.
        times = np.sort(np.append(np.linspace(0, ages[1], 150)[1:], ages[0]))
        failed = simulated(effects, 12_000, times, loaded=False)[1][:, np.searchsorted(times, ages)].mean(axis=0)
        assert failed.tolist() == approx([0.1, 0.5], abs=0.02)
