"""Failures with no reading at them, under shocks or an onset, while the threshold is learnt. All data are simulated."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logsumexp

import degbayes as db
from degbayes.inference.preparation import prepare

STEP = 0.02
SHOCKS = {"process": "shocks", "rate": 0.15, "size": {"law": "exponential", "mean": 2.0}}
WEAR = {"gamma": {"drift": 0.3, "sigma": 0.3}, "wiener": {"drift": 0.3, "sigma": 0.3}, "drift": {"drift": 0.3}}
ONSET = {"process": "gamma", **WEAR["gamma"], "onset": {"mean": 17.0, "cv": 0.5}}
LEVELS = {"threshold": 12.0, "threshold_sd": 1.5}


def paths(kind, units, until, step=STEP):
    """On a fine grid. The kind is that of the wear beside the shocks, or else an onset."""
    generator, size = np.random.default_rng(1), (units, round(until / step))
    if kind == "wiener":
        gains = generator.normal(0.3 * step, 0.3 * step**0.5, size)
    else:
        gains = generator.gamma(step, 0.3, size) if kind in ("gamma", "onset") else 0.3 * step * (kind == "drift")
    if kind == "onset":
        onset = 17 / 1.25**0.5 * generator.lognormal(0, np.log(1.25) ** 0.5, (units, 1))
        return np.cumsum(gains * (step * np.arange(size[1]) >= onset), axis=1)
    return np.cumsum(gains + generator.gamma(generator.poisson(0.15 * step, size), 2), axis=1)


def lives(kind, units, every):
    levels, rows = stats.norm.ppf((np.arange(units) + 0.5) / units, 12, 1.5), []
    for unit, (wear, level) in enumerate(zip(paths(kind, units, 300), levels, strict=True)):
        end, gap = np.argmax(wear >= level) + 1, round(every / STEP)
        rows += [(unit, k * STEP, wear[k - 1], "") for k in range(gap, end, gap)]
        rows.append((unit, end * STEP, np.nan, "failure"))
    return pd.DataFrame(rows, columns=["unit", "time", "value", "event"])


def read_alike(readings, end, *events):
    """A life for each event, which comes at `end` with no reading."""
    rows = [(unit, *reading, "") for unit in events for reading in readings.items()]
    rows += [(event, end, np.nan, event) for event in events]
    return pd.DataFrame(rows, columns=["unit", "time", "value", "event"])


def shocked(kind):
    return {"parts": [{"process": kind, **WEAR[kind]}, SHOCKS]} if kind else SHOCKS


def prepared(keys, table):
    model = db.Model(origin=0, threshold=db.Prior(8, 16), threshold_sd=db.Prior(0.5, 3), **keys)
    return model, prepare(model, db.read(table), None)


def quick(posterior, **values):
    at = {path: np.array([x]) for path, x in (LEVELS | values).items()}
    return posterior.likelihood.by_block(posterior.space.known | at)[:, 0]


@pytest.mark.parametrize("kind", ["", "drift", "gamma", "wiener"])
def test_under_shocks_the_time_to_failure_has_the_law_that_simulation_gives(kind):
    """From a reading of 9. Under a drift, much of that law comes from the lives that no shock ends."""
    wear, readings = np.maximum.accumulate(paths(kind, 200_000, 4.5, step=0.1), axis=1), {10.0: 4.0, 20.0: 9.0}
    alive = stats.norm.sf(9 + wear[:, [34, 39, 44]], 12, 1.5).mean(axis=0)
    of_readings = quick(prepared(shocked(kind), read_alike(readings, 20.001, "running"))[1])
    of_readings -= stats.norm.logsf(9, 12, 1.5)
    found = quick(prepared(shocked(kind), read_alike(readings, 24, "running", "failure"))[1])
    assert np.exp(found - of_readings) == approx([alive[1], alive[0] - alive[2]], rel=0.03)


def test_a_life_that_was_quiet_when_last_read_has_the_law_that_simulation_gives():
    wear = paths("onset", 4000, 64)
    alive = (stats.norm.sf(wear[:, [2799, 2999, 3199]], 12, 1.5) * (wear[:, [499]] == 0)).mean(axis=0)
    found = quick(prepared(ONSET, read_alike({5.0: 0.0, 10.0: 0.0}, 60, "running", "failure"))[1])
    assert np.exp(found) == approx([alive[1], (alive[0] - alive[2]) / 8], rel=0.06)


@pytest.mark.parametrize(
    ("keys", "readings", "end", "latent", "span"),
    [
        (shocked("gamma"), {10.0: 4.0, 20.0: 9.0}, 24, "distance", (-5, 2.6)),
        (shocked("wiener"), {10.0: 4.0, 20.0: 9.0}, 24, "distance", (-5, 2.6)),
        (ONSET | {"trend": "power", "exponent": 1.5}, {10.0: 0.0, 20.0: 2.0}, 45, "onset_age", (-9, 9)),
        (ONSET, {5.0: 0.0, 10.0: 0.0}, 60, "onset_chance", (-9, 9)),
    ],
)
def test_the_quick_likelihood_is_the_graphs(keys, readings, end, latent, span):
    """Each of the two lives has one latent value, which is integrated out along its own axis."""
    model, posterior = prepared(keys, table := read_alike(readings, end, "running", "failure"))
    grid, step = np.linspace(*span, 40, retstep=True)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = db.build(model, table)
        terms = graph.logp([*graph.observed_RVs, *graph.potentials, graph[latent]])
        density = graph.compile_fn(terms, inputs=graph.value_vars)
    for values in (LEVELS, {"threshold": 10.5, "threshold_sd": 0.8}):
        point = posterior.space.point({path: np.array([x]) for path, x in values.items()})[:, 0]
        at = {graph.rvs_to_values[graph[path]].name: x for path, x in posterior.space.unconstrained(point).items()}
        name = graph.rvs_to_values[graph[latent]].name
        each = [logsumexp([density(at | {name: x * axis}) for x in grid], b=step) for axis in np.eye(2)]
        assert quick(posterior, **values).sum() == approx(sum(each) - density(at | {name: np.zeros(2)}), abs=0.02)


def test_the_shocks_that_ended_lives_are_counted():
    """The readings alone miss them, and make the mean wear 30% too slow."""
    model = db.Model("shocks", origin=0, size={"law": "exponential"})
    posterior = prepare(model, db.read(lives("", 100, 8)), None)
    found = posterior.space.values(posterior.modes[0].point[:, None])
    assert found["rate"] * found["size.mean"] == approx(0.3, rel=0.08)
    assert [found[path][0] for path in LEVELS] == approx([12, 1.5], abs=0.4)


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_the_quick_gains_that_ended_lives_are_counted_after_an_onset(noise):
    table = lives("onset", 100, 16)
    table["value"] += np.random.default_rng(2).normal(0, noise, len(table))
    keys = ONSET | {"process": "wiener", "drift": db.Prior(0.1, 1), "measurement_sd": noise or False}
    posterior = prepared(keys, table)[1]
    drifts = np.linspace(0.26, 0.34, 41)
    values = posterior.space.known | {"drift": drifts} | {path: x + 0 * drifts for path, x in LEVELS.items()}
    readings_alone = prepare(db.Model(origin=0, **keys), db.read(table[table["event"] == ""]), 12.0)
    best, too_slow = (drifts[one.likelihood.total(values).argmax()] for one in (posterior, readings_alone))
    assert best == approx(0.3, abs=0.008)
    assert too_slow < best - 0.003


def test_after_an_onset_a_life_that_was_never_read_has_the_law_that_simulation_gives():
    alive = stats.norm.sf(paths("onset", 4000, 64)[:, [2799, 2999, 3199]], 12, 1.5).mean(axis=0)
    table = pd.concat([lives("onset", 2, 16), read_alike({}, 60, "running", "failure")])
    assert np.exp(quick(prepared(ONSET, table)[1])[2:]) == approx([alive[1], (alive[0] - alive[2]) / 8], rel=0.06)


def test_a_signal_that_falls_by_shocks_has_the_same_likelihood():
    table = lives("gamma", 5, 8)
    model = db.Model(origin=0, threshold=db.Prior(-16, -8), threshold_sd=db.Prior(0.5, 3), **shocked("gamma"))
    falling = prepare(model, db.read(table.assign(value=-table["value"])), None)
    assert quick(falling, threshold=-12.0) == approx(quick(prepared(shocked("gamma"), table)[1]))


def test_a_failure_soon_after_a_noisy_reading_has_its_exact_density():
    """Each life has one reading, so the level then is normal, and the passage from it is inverse Gaussian."""
    drift, sigma, gauge, waits = 1.0, 0.3, 0.8, np.array([0.01, 0.05, 0.3, 1.5])
    rows = [row for unit, wait in enumerate(waits) for row in ((unit, 9, 8.5, ""), (unit, 9 + wait, np.nan, "failure"))]
    model = db.Model("wiener", origin=0, drift=db.Prior(0.5, 2), sigma=sigma, measurement_sd=gauge)
    likelihood = prepare(model, db.read(pd.DataFrame(rows, columns=["unit", "time", "value", "event"])), 10).likelihood
    left = np.linspace(0, 6, 6001)[1:, None]
    joint = stats.norm.pdf(10 - left, 9 * drift, 3 * sigma) * stats.norm.pdf(8.5, 10 - left, gauge)
    joint = joint * left / waits * stats.norm.pdf(left, drift * waits, sigma * np.sqrt(waits))
    found = likelihood.by_block({"origin": 0.0, "sigma": sigma, "measurement_sd": gauge, "drift": np.array([drift])})
    assert found[:, 0] == approx(np.log(joint.sum(axis=0) / 1000), abs=0.03)
