"""Wear that depends on its level, against the formula written out by hand. All data are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import degbayes as db
from degbayes.inference.graph.model import build_graph
from degbayes.inference.preparation import prepare


def w(level, power, origin):
    return origin * ((level / origin) ** power - 1) / power


CRACK = db.System(db.Gamma(drift=0.04, sigma=0.05), 9, origin=3, transform={"power": -0.7})
FADE = db.System(db.Wiener(drift=0.002, sigma=0.002), 1.4, origin=1.9, transform={"power": 7})


def test_a_life_is_the_passage_to_the_transformed_threshold():
    expected = stats.gamma.cdf(w(9, -0.7, 3), 55 * 0.04**2 / 0.05**2, scale=0.05**2 / 0.04)
    assert db.life(CRACK).reliability([55]).mean == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("power", [-2, 0, 0.5, 9])
def test_wear_and_level_are_inverses(power):
    system, levels = replace(FADE, transform={"power": power, "offset": 0.3}), np.array([2.0, 1.7, 1.4])
    assert system.level(system.wear(levels)) == pytest.approx(levels)
    assert system.wear(levels) == pytest.approx(-w(levels + 0.3, power or 1e-7, 2.2), rel=1e-5)


def test_the_filter_and_the_graph_hold_the_jacobian():
    frame = db.simulate(FADE, np.arange(1, 9) * 12, 5, seed=1)
    model = db.Model("wiener", origin=1.9, drift=0.002, sigma=0.002, transform=True)
    posterior, levels = prepare(model, db.read(frame), None), frame["value"].to_numpy().reshape(5, -1)
    gains = -np.diff(w(levels, 6.0, 1.9), prepend=0)
    expected = (stats.norm.logpdf(gains, 0.024, 0.002 * 12**0.5) + 5 * np.log(levels / 1.9)).sum()
    values = posterior.space.known | {"transform.power": np.array([6.0])}
    assert posterior.likelihood.total(values) == pytest.approx(expected)
    graph = build_graph(posterior)
    density = graph.compile_fn(graph.observedlogp, mode="FAST_COMPILE")
    assert density({"transform.power": 6.0}) == pytest.approx(expected)


def test_the_linearised_gauge_is_close_to_quadrature():
    frame = pd.DataFrame({"unit": "A", "time": [40, 80], "value": [1.81, 1.66]})
    model = db.Model("wiener", origin=1.9, drift=0.002, sigma=0.002, measurement_sd=0.005, transform=True)
    posterior = prepare(model, db.read(frame), None)
    wear, step = np.linspace(0, 0.25, 800, retstep=True)
    level, gain = 1.9 * (1 - 7 * wear / 1.9) ** (1 / 7), stats.norm(0.08, 0.002 * 40**0.5)
    first = gain.pdf(wear) * stats.norm.pdf(1.81, level, 0.005)
    exact = first @ gain.pdf(wear - wear[:, None]) @ stats.norm.pdf(1.66, level, 0.005) * step**2
    values = posterior.space.known | {"transform.power": np.array([7.0])}
    assert posterior.likelihood.total(values) == pytest.approx(np.log(exact), abs=0.02)
    assert any("linearises" in note for note in posterior.notes)


@pytest.mark.parametrize("readings", [(2.2, 3.1), (4.0, 5.5), (1.4, 2.0)])
@pytest.mark.parametrize(("power", "direction"), [(0.2, 1), (4, 1), (11, 1), (-3, 1), (-3, -1)])
def test_a_scale_that_bends_within_the_gauges_error_gives_no_false_likelihood(power, direction, readings):
    """The path is expected to pass 2.4 at the second reading, or to fall to there from 6."""
    origin, values = (1.0, readings) if direction > 0 else (6.0, readings[::-1])
    drift = float(w(2.4, power, origin)) / 2
    sigma = abs(drift) * (0.1 if power > 0 else 0.003)
    frame = pd.DataFrame({"unit": "A", "time": [1, 2], "value": values})
    known = {"origin": origin, "drift": abs(drift), "sigma": sigma, "measurement_sd": 0.4}
    posterior = prepare(db.Model("wiener", **known, transform=True), db.read(frame), None, falling=direction < 0)
    scores, step = np.linspace(-12, 12, 601, retstep=True)
    first = drift + sigma * scores
    levels = [origin * (1 + power * x / origin).clip(1e-30) ** (1 / power) for x in (first, first + first[:, None])]
    terms = sum(stats.norm.logpdf(value, level, 0.4) for value, level in zip(values, levels, strict=True))
    exact = logsumexp(terms + stats.norm.logpdf(scores) + stats.norm.logpdf(scores[:, None])) + 2 * np.log(step)
    total = posterior.likelihood.total(posterior.space.known | {"transform.power": np.array([float(power)])})
    assert total == pytest.approx(exact, abs=0.15, rel=0.02)


def test_a_knee_is_learnt_through_a_gauge_and_saved(tmp_path):
    frame = db.simulate(replace(FADE, unit_cv=0.1, measurement_sd=0.004), np.arange(1, 15) * 7, 20, seed=2)
    model = db.Model("wiener", origin=1.9, unit_cv=True, measurement_sd=True, transform=True)
    db.fit(model, frame, method="mle").save(tmp_path / "fit.nc")
    power = db.load(tmp_path / "fit.nc").parameters["transform.power"]
    assert abs(power.mean - 7) < 3 * power.sd < 2


@pytest.mark.parametrize("policy", [db.PeriodicPolicy(interval=6, limit=6), db.AlertPolicy(limit=7, delay=5)])
def test_a_limit_is_a_plain_level_in_every_draw(policy):
    costs, powers = db.Costs(inspection=2, repair=50, preventive=90, corrective=700), (-0.7, -0.3)
    expected = [
        db.evaluate(
            db.System(CRACK.process, w(9, p, 3)), replace(policy, limit=w(policy.limit, p, 3)), costs
        ).cost_rate.mean
        for p in powers
    ]
    assert db.evaluate(CRACK, policy, costs).cost_rate.mean == pytest.approx(expected[0], rel=1e-3)
    uncertain = db.evaluate(replace(CRACK, transform={"power": np.array(powers)}), policy, costs)
    assert uncertain.cost_rate.mean == pytest.approx(np.mean(expected), rel=0.01)


def test_readings_at_zero_get_an_offset_or_a_refusal():
    data = db.read(pd.DataFrame({"unit": "A", "time": range(6), "value": [0, 1, 3, 9, 30, 100]}))
    assert prepare(db.Model("wiener", transform=True), data, None).model.transform["offset"] == 3
    with pytest.raises(db.DegbayesError, match="Set offset"):
        prepare(db.Model("wiener", transform={"power": 0.5}), data, None)
    with pytest.raises(db.DegbayesError, match="cannot be learnt"):
        db.Model("wiener", transform={"offset": True})


def test_pairs_that_do_not_work_are_refused_by_name():
    with pytest.raises(db.DegbayesError, match="transform cannot be combined with a repair"):
        replace(CRACK, repair={"efficiency": 0.5})
