"""Results over a weighted set of models, against mixtures worked out by hand."""

from dataclasses import replace

import numpy as np
from pytest import approx
from scipy import stats

import degbayes as db
from degbayes.system.system import Basis


def mixed(chosen, *rivals):
    named = tuple((f"rival {at}", weight, rival) for at, (weight, rival) in enumerate(rivals))
    return replace(chosen, basis=Basis(rivals=named))


SLOW, FAST = db.System(db.Wiener(1, 0.5), 10), db.System(db.Wiener(1.5, 0.5), 10)
WEIBULL = db.System(db.Weibull(shape=3, scale=14))
THREE = mixed(SLOW, (0.5, FAST), (0.2, WEIBULL))
WEIGHTS = np.array([0.3, 0.5, 0.2])
LAWS = (stats.invgauss(10 / 400, scale=400), stats.invgauss(10 / 1.5 / 400, scale=400), stats.weibull_min(3, scale=14))


def exact(name, *args):
    return WEIGHTS @ np.array([getattr(law, name)(*args) for law in LAWS])


def test_life():
    life, ages = db.life(THREE), np.array([5.0, 8, 12, 30])
    assert life.reliability(ages).mean == approx(exact("sf", ages))
    assert life.density(ages).mean == approx(exact("pdf", ages), rel=1e-4)
    assert life.hazard(ages).mean == approx(exact("pdf", ages) / exact("sf", ages), rel=1e-4)
    assert life.moments == approx([exact("moment", order) for order in (1, 2, 3)], rel=1e-4)
    assert exact("cdf", life.quantile([0.1, 0.5, 0.9])) == approx([0.1, 0.5, 0.9], abs=1e-4)
    assert life.b_lives["B10"].mean == approx(exact("ppf", 0.1), rel=1e-4)
    assert (life.mean_life.low, life.mean_life.high) == approx((LAWS[1].mean(), LAWS[2].mean()), rel=1e-4)
    assert life.method == "closed form, averaged over 3 models"
    assert life.models == (("chosen model", 0.3), ("rival 0", 0.5), ("rival 1", 0.2))


def test_draws_and_locations_are_pooled_by_weight():
    many = db.System(db.Wiener(np.linspace(0.8, 1.2, 2000), 0.5), 10)
    placed = db.System(db.Wiener(np.linspace(1.2, 1.6, 25), 0.5), 10, groups={"site": {"cv": 0.2}})
    pooled = db.life(mixed(many, (0.25, placed))).reliability(8)
    assert pooled.mean == approx(np.dot([0.75, 0.25], [db.life(s).reliability(8).mean for s in (many, placed)]), 1e-3)
    assert pooled.draws.shape == (2000,)


def test_the_chosen_model_alone_and_rivals_without_weight():
    for system in (THREE.alone, mixed(SLOW, (0.0, FAST))):
        assert db.life(system).quantiles == db.life(SLOW).quantiles


def test_rivals_follow_a_new_threshold():
    assert db.life(replace(mixed(SLOW, (0.5, FAST)), threshold=15)).mean_life.mean == approx(12.5, rel=1e-4)
