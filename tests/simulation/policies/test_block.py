"""Block replacement, against renewal functions that are known."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import degbayes as db

COSTS = db.Costs(preventive=100, corrective=600)


def weibull_renewals(shape, time):
    """The power series of Smith and Leadbetter (1963), at scale 1."""
    moments, terms = special.gamma(np.arange(1, 41) * shape + 1) / special.factorial(np.arange(1, 41)), []
    for k in range(40):
        terms.append(moments[k] - sum(moments[j] * terms[k - 1 - j] for j in range(k)))
    return sum((-1) ** k * terms[k] * time ** ((k + 1) * shape) / special.gamma((k + 1) * shape + 1) for k in range(40))


@pytest.mark.parametrize("interval", [0.05, 0.45, 1.6])
def test_weibull_draws(interval):
    shapes = np.array([0.5, 1, 2.5])
    result = db.evaluate(db.System(db.Weibull(shapes, 1)), db.BlockPolicy(interval), COSTS)
    expected = [(100 + 600 * weibull_renewals(shape, interval)) / interval for shape in shapes]
    assert (result.method, result.cost_rate.draws) == ("renewal function", approx(expected, rel=1e-4))


@pytest.mark.parametrize("interval", [3, 12, 400])
def test_wiener_wear(interval):
    renewals = sum(stats.invgauss(2.25 / (5 * k), scale=(5 * k) ** 2 / 2.25).cdf(interval) for k in range(1, 200))
    rate = db.evaluate(db.System(db.Wiener(1, 1.5), 5), db.BlockPolicy(interval), COSTS).cost_rate
    assert rate.mean == approx((100 + 600 * renewals) / interval, rel=1e-4)


def test_discounting_under_a_flat_hazard():
    costs = db.Costs(preventive=100, corrective=600, discount=0.3)
    rate = db.evaluate(db.System(db.Weibull(1, 2)), db.BlockPolicy(5), costs).cost_rate
    assert rate.mean == approx(600 / 2 + 0.3 * 100 / np.expm1(0.3 * 5), rel=1e-4)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("process", [db.Lognormal(8, 0.5), db.Gamma(0.12, 0.15)], ids=["lognormal", "gamma"])
def test_the_solver_agrees_with_the_engine(process, hidden):
    system = db.System(process, 1, hidden_failures=hidden, unit_cv=0.3 * process.has_signal)
    costs = db.Costs(preventive=100, corrective=600, downtime=20, discount=0.05)
    solved, simulated = (
        db.evaluate(system, db.BlockPolicy(14), costs, method=method, error=2e-3, seed=1).cost_rate
        for method in ("auto", "simulate")
    )
    assert solved.mean == approx(simulated.mean, abs=4 * simulated.error)


def test_durations_do_not_move_the_schedule():
    system, down = db.System(db.Weibull(1, 2)), db.Durations(preventive=1)
    result = db.evaluate(system, db.BlockPolicy(5), COSTS, down, error=2e-3, seed=1)
    assert result.cost_rate.mean == approx((100 + 600 * 4 / 2) / 5, abs=4 * result.cost_rate.error)
    assert result.availability.mean == approx(0.8)


def test_the_best_interval_and_the_saving_of_an_age():
    system = db.System(db.Weibull(2.5, 1))
    best = db.optimize(system, db.BlockPolicy(), COSTS)
    least = min((100 + 600 * weibull_renewals(2.5, interval)) / interval for interval in np.linspace(0.4, 0.5, 21))
    assert best.cost_rate.mean == approx(least, rel=1e-4)
    by_age = db.optimize(system, None, COSTS, current=best.policy)
    assert by_age.saving.mean > 0
    assert "block" not in [result.policy.kind for result in by_age.alternatives]
    assert db.optimize(db.System(db.Weibull(0.8, 1)), db.BlockPolicy(), COSTS).policy.interval == np.inf


@pytest.mark.parametrize("system", [db.System(db.Weibull(60, 100)), db.System(db.Gamma(1, 0.1), 100)])
def test_blocks_are_counted_from_installation(system):
    rows = [
        ("a", 7, "running"),
        ("b", 27, "running"),
        ("c", 20, "running"),
        ("d", 98, "failure"),
        ("d", 101, "running"),
    ]
    data, policy = pd.DataFrame(rows, columns=["unit", "time", "event"]), db.BlockPolicy(10)
    assert db.decide(system, data, policy)["when"].tolist() == approx([3, 3, 0, 9])
    result = db.forecast(system, data, policy, COSTS, horizon=14, periods=7, seed=1)
    assert [period.replacements.mean for period in result.periods] == [1, 2, 0, 0, 2, 0, 2]


@pytest.mark.parametrize(("installed", "due"), [({"installed": "2024-01-01"}, "2024-04-10"), ({}, "2024-06-09")])
def test_blocks_by_date(installed, due):
    data = pd.DataFrame({"unit": "a", "date": ["2024-03-01", "2024-03-21"], "value": [1.0, 2.0], **installed})
    work = db.decide(db.System(db.Gamma(0.02, 0.1), 10), data, db.BlockPolicy(100))
    assert work["due"].tolist() == [due]
    assert ("counted from its first row" in " ".join(work.attrs["warnings"])) == (not installed)
