import numpy as np
import pytest
from pytest import approx
from scipy.integrate import cumulative_simpson
from scipy.special import gammainc
from support import posterior

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.optimize.search import Search

KNOWN = db.System(db.Gamma(1, 1), 12, hidden_failures=True)
COSTS = db.Costs(inspection=25, preventive=50, corrective=100, downtime=250)
AGES = np.linspace(0, 30, 3001)


def age_rates(process):
    """(age, draw), at a cost of 1 before a failure and 10 after."""
    alive = gammainc(process.shape * AGES[:, None], process.rate * 10)
    return (10 - 9 * alive[1:]) / cumulative_simpson(alive, x=AGES, axis=0)


@pytest.mark.parametrize("risk", [None, 0.9])
def test_one_age_is_chosen_for_all_draws(risk):
    process = posterior(size=200, spread=0.4)
    rates = age_rates(process)
    loss = np.sort(rates, axis=1)[:, 180 if risk else 0 :].mean(axis=1)
    costs, best = db.Costs(preventive=1, corrective=10), loss.argmin()
    found = db.optimize(db.System(process, 10), db.AgePolicy(), costs, risk=risk, current=db.AgePolicy(4))
    assert found.policy.age == approx(AGES[best + 1], abs=0.02)
    assert found.cost_rate.mean == approx(rates[best].mean(), rel=1e-3)
    assert found.value_of_information == approx(rates[best].mean() - rates.min(axis=0).mean(), rel=0.01)
    assert found.saving.mean == approx((rates[399] - rates[best]).mean(), abs=1e-3)
    assert found.probability_better == approx((rates[399] > rates[best]).mean(), abs=0.01)


def test_the_best_age_can_be_infinite():
    found = db.optimize(db.System(db.Gamma(1, 1), 10), db.AgePolicy(), db.Costs(preventive=5, corrective=5))
    assert found.policy.age == np.inf


def test_richer_rules_cost_less_and_the_kinds_are_ranked():
    best = db.optimize(KNOWN, costs=COSTS)
    found = {each.policy.kind: each.cost_rate.mean for each in (best, *best.alternatives)}
    assert found["optimal"] <= found["sequential"] * 1.0005
    assert found["sequential"] < found["periodic"]
    assert best.cost_rate.mean == approx(min(found.values()), rel=1e-3)


def test_an_optimum_beats_a_grid():
    found = db.optimize(KNOWN, db.PeriodicPolicy(), COSTS)
    grid = db.cost_surface(KNOWN, db.PeriodicPolicy(), COSTS, interval=np.linspace(3, 8, 11), limit=np.arange(1, 9))
    assert 1 - 1e-4 < float(grid["cost_rate"].min()) / found.cost_rate.mean < 1.01


@pytest.mark.slow
def test_the_value_of_information_for_inspections_is_near_each_draws_own_best():
    system = db.System(posterior(size=1000, spread=0.2), 12, hidden_failures=True)
    found = db.optimize(system, db.PeriodicPolicy(limit=6), COSTS)
    rates = [db.evaluate(system, db.PeriodicPolicy(gap, 6), COSTS).cost_rate.draws for gap in np.geomspace(2, 12, 30)]
    own = np.min(rates, axis=0).mean()
    assert found.value_of_information == approx(found.cost_rate.mean - own, rel=0.15)


@pytest.mark.parametrize("policy", [db.PeriodicPolicy(), db.OptimalPolicy(0.5), db.AgePolicy()])
def test_a_floor_on_availability_binds(policy):
    assert db.optimize(KNOWN, policy, COSTS).availability.mean < 0.999
    found = db.optimize(KNOWN, policy, COSTS, min_availability=0.999)
    assert found.feasible
    assert found.availability.mean == approx(0.999, abs=1e-4)


def test_a_floor_over_a_horizon_holds_at_every_time():
    system = db.System(db.Gamma(shape=1.5, rate=3), 9, repair=db.Repair(efficiency=0.5))
    costs = db.Costs(repair=40, preventive=90, corrective=100, downtime=0)
    found = db.optimize(system, db.AlertPolicy(delay=8), costs, min_availability=0.95, horizon=40)
    assert found.transient.availability.mean.min() == approx(0.95, abs=3e-3)
    assert found.availability.mean > 0.97


def test_a_floor_out_of_reach_is_told():
    found = db.optimize(KNOWN, db.AgePolicy(), COSTS, db.Durations(preventive=2, corrective=2), min_availability=0.99)
    assert not found.feasible
    assert any("No policy tried meets" in warning for warning in found.warnings)


def test_uptime_is_a_cost_rate_in_other_words():
    system, durations = db.System(db.Gamma(1, 1), 10), db.Durations(preventive=1, corrective=10)
    found = db.optimize(system, db.AgePolicy(), durations=durations, goal="uptime")
    assert found.availability.mean == approx(1 / (1 + age_rates(system.process).min()), rel=1e-5)


def test_a_best_setting_on_the_edge_is_told():
    found = db.optimize(KNOWN, db.AgePolicy(db.Range(1, 2)), COSTS)
    assert found.policy.age == 2
    assert "edge" in found.warnings[-1]


def test_the_best_number_of_repairs():
    system = db.System(db.Wiener(1, 1), 10, repair=db.Repair(reset=5, factor=1.2))
    rates = (np.arange(30) + 20) / np.cumsum(np.append(10, 5 / 1.2 ** np.arange(1, 30)))
    found = db.optimize(system, db.RepairCountPolicy(), db.Costs(repair=1, corrective=20))
    assert (found.policy.repairs, found.cost_rate.mean) == approx((rates.argmin(), rates.min()), rel=1e-5)


def test_sensitivity_reoptimises_each_cost():
    system = db.System(db.Gamma(1, 1), 10)
    found = db.sensitivity(system, db.AgePolicy(), db.Costs(preventive=1, corrective=5), factors=[2]).set_index("cost")
    rates, kept = age_rates(system.process)[:, 0], db.optimize(system, None, db.Costs(preventive=1, corrective=5))
    assert found.loc["corrective", "cost_rate"] == approx(rates.min(), rel=1e-4)
    assert found.loc["corrective", "regret"] == approx(
        np.interp(kept.policy.age, AGES[1:], rates) - rates.min(), rel=0.01
    )


def test_the_stationary_law_of_the_level():
    """Exponential gains make the readings under the limit a Poisson process: their density is flat."""
    law = db.evaluate(db.System(db.Gamma(1, 1), 50), db.PeriodicPolicy(1, 4), COSTS).stationary
    assert law.atom == approx(0.2, abs=1e-3)
    assert law.density == approx(0.2, abs=2e-3)


@pytest.mark.slow
def test_a_simulated_search_finds_the_sequential_rule_that_follows_the_table():
    drift, sigma, cv = np.exp(np.random.default_rng(0).normal(size=(3, 200)) * [[0.07], [0.06], [0.2]])
    system = db.System(db.Wiener(0.0275 * drift, 0.0766 * sigma), 16, unit_cv=0.28 * cv)
    costs = db.Costs(inspection=20, preventive=300, corrective=4000)
    search = Search(Case.of(system, costs, None), db.SequentialPolicy(), Objective(), 0)
    found, table = (db.evaluate(system, own, costs, error=0.003) for own in (search.best(), db.OptimalPolicy()))
    assert found.cost_rate.mean < 1.02 * table.cost_rate.mean
