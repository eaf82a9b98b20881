"""Decisions from a posterior."""

import numpy as np
from timing import in_turns, seconds

import degbayes as db
from races import Row, Rows, fleet


def best_age() -> Rows:
    from relife.lifetime_models import Weibull
    from relife.policies import AgeReplacementPolicy

    first, second = np.exp(0.1 * np.random.default_rng(1).normal(size=(2, 4000)))
    costs = db.Costs(preventive=1, corrective=5)
    laws = Weibull(4 * second[:, None], first[:, None] / 13)
    ours, theirs = in_turns(
        lambda: db.optimize(db.System(db.Gamma(first, second), 12), db.AgePolicy(), costs),
        lambda: AgeReplacementPolicy(laws).compute_optimal_ar(cp=1.0, cf=5.0),
        repeats=15,
    )
    remark = "Ours also gives the cost's interval, and each draw's own best for the value of information"
    yield Row("Best age over 4,000 draws", "relife, 4,000 Weibull laws", ours, theirs, 1, remark)


def remaining_life() -> Rows:
    """surpyval runs on 5 of the units, and its time is scaled to 1,000."""
    from surpyval.degradation import GammaProcess

    taught, data = fleet(15, 16), fleet(1000, 10)
    system = db.fit(db.Model("gamma", origin=0), taught).system(30)
    peer = GammaProcess.fit_bayes(*taught[["time", "value", "unit"]].to_numpy().T, threshold=30, y0=0)
    levels, found = data.groupby("unit")["value"].last()[:5], db.decide(system, data, db.FailurePolicy())
    ours = seconds(lambda: db.decide(system, data, db.FailurePolicy()))
    theirs = 200 * seconds(lambda: [peer.predict_rul(level, alpha_ci=0.1) for level in levels], 1)
    gap = found["remaining_life_median"][0] / peer.predict_rul(levels[0]).median - 1
    yield Row("Remaining life of 1,000 units", "surpyval, Bayesian", ours, theirs, 100, f"Medians differ by {gap:.1%}")
