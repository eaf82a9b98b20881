"""Settings that are chosen among the members of a list."""

import json
import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.system.system import Basis

SYSTEM = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
HIDDEN = db.System(db.Gamma(drift=1, sigma=1), threshold=12, hidden_failures=True)
COSTS = db.Costs(inspection=2, preventive=10, corrective=50, downtime=5)


def cost(policy, system=SYSTEM):
    return db.evaluate(system, policy, COSTS).cost_rate.mean


def test_two_lists_give_the_cheapest_pair():
    intervals, limits = [6, 1, 2, 4], [5, 7, 9]
    best = min((db.PeriodicPolicy(*pair) for pair in product(intervals, limits)), key=cost)
    assert db.optimize(SYSTEM, db.PeriodicPolicy(intervals, np.array(limits)), COSTS).policy == best


def test_a_free_setting_is_searched_for_each_member():
    best = min((db.optimize(SYSTEM, db.PeriodicPolicy(gap), COSTS) for gap in (1, 3, 9)), key=lambda o: cost(o.policy))
    assert db.optimize(SYSTEM, db.PeriodicPolicy([1, 3, 9]), COSTS).policy == best.policy


def test_members_that_contradict_each_other_are_passed_over():
    pairs = [(2, 1), (6, 1), (6, 4)]
    best = min((db.SequentialPolicy(*pair, ramp=8, limit=8) for pair in pairs), key=cost)
    assert db.optimize(SYSTEM, db.SequentialPolicy([2, 6], [1, 4, 7], 8, 8), COSTS).policy == best


def test_a_long_list_is_thinned_and_says_so():
    exact = db.optimize(SYSTEM, db.AgePolicy(), COSTS).policy.age
    best = db.optimize(SYSTEM, db.AgePolicy(np.arange(1, 1001) / 50), COSTS)
    assert best.policy.age == approx(exact, abs=0.011)
    assert "allow 1,000 age policies" in best.warnings[-1]


def test_a_floor_rules_members_out():
    policies = [db.PeriodicPolicy(gap, 7) for gap in (1, 2, 4, 6)]
    allowed = [p for p in policies if db.evaluate(HIDDEN, p, COSTS).availability.mean >= 0.998]
    best = db.optimize(HIDDEN, db.PeriodicPolicy([1, 2, 4, 6], 7), COSTS, min_availability=0.998)
    assert best.policy == min(allowed, key=lambda p: cost(p, HIDDEN)) != min(policies, key=lambda p: cost(p, HIDDEN))
    assert not db.optimize(HIDDEN, db.PeriodicPolicy([4, 6], 7), COSTS, min_availability=0.9999).feasible


def test_risk_and_the_value_of_information_keep_to_the_list():
    system, ages = db.System(db.Gamma(drift=np.linspace(0.5, 1.6, 20), sigma=1), threshold=12), [3, 5, 6, 9, np.inf]
    rates = np.array([db.evaluate(system, db.AgePolicy(age), COSTS).cost_rate.draws for age in ages])
    best = db.optimize(system, db.AgePolicy(ages), COSTS)
    assert best.policy.age == ages[rates.mean(axis=1).argmin()]
    assert best.value_of_information == approx(rates.mean(axis=1).min() - rates.min(axis=0).mean(), rel=1e-3)
    cautious = db.optimize(system, db.AgePolicy(ages), COSTS, risk=0.9).policy.age
    assert cautious == ages[np.sort(rates)[:, -2:].mean(axis=1).argmin()] != best.policy.age


def test_a_list_is_chosen_from_over_a_mixture_of_models():
    slow, fast = (db.System(db.Gamma(drift=drift, sigma=1), threshold=12) for drift in (1, 2))
    policies = [db.PeriodicPolicy(gap, 7) for gap in (1, 2, 4, 6)]
    rates = np.array([[cost(policy, system) for system in (slow, fast)] for policy in policies])
    best = db.optimize(
        replace(slow, basis=Basis(rivals=(("fast", 0.5, fast),))), db.PeriodicPolicy([1, 2, 4, 6], 7), COSTS
    )
    assert best.policy == policies[rates.mean(axis=1).argmin()] != policies[rates[:, 0].argmin()]
    assert best.value_of_information == approx(rates.mean(axis=1).min() - rates.min(axis=0).mean(), rel=0.05)


def test_each_draws_own_best_is_sought_among_the_members():
    drifts, policy = np.array([0.6, 1.8]), db.PeriodicPolicy([1.5, 3, 6])
    own = [db.optimize(db.System(db.Gamma(drift=drift, sigma=1), 12), policy, COSTS).cost_rate.mean for drift in drifts]
    best = db.optimize(db.System(db.Gamma(drift=drifts, sigma=1), 12), policy, COSTS)
    assert best.value_of_information == approx(best.cost_rate.mean - np.mean(own), rel=0.05)


def test_a_tuple_of_two_is_a_range_and_a_list_of_two_is_not():
    assert db.AgePolicy((5, 20)).age == db.Range(5, 20)
    assert db.optimize(SYSTEM, db.AgePolicy([5, 20]), COSTS).policy.age == 5
    assert db.AgePolicy([5, 5.0]) == db.AgePolicy(5)
    assert repr(pickle.loads(pickle.dumps(db.AgePolicy([20, 5])))) == "AgePolicy(age=[5.0, 20.0])"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: db.AgePolicy([]), "list of 0 values"),
        (lambda: db.AgePolicy([1, "2"]), "listed for age is '2'"),
        (lambda: db.AgePolicy([1, -2]), "listed for age is -2"),
        (lambda: db.AgePolicy([[1, 2]]), "listed for age"),
        (lambda: db.AgePolicy((1, 2, 3)), "give a list"),
        (lambda: db.RepairCountPolicy([1, 2.5]), "whole number"),
        (lambda: db.SequentialPolicy([1, 2], [3, 4]), "more than longest"),
        (lambda: db.optimize(SYSTEM, db.PeriodicPolicy(2, [5, 13]), COSTS), "past the threshold"),
        (lambda: db.evaluate(SYSTEM, db.AgePolicy([1, 2]), COSTS), "no fixed age"),
    ],
)
def test_bad_lists_are_refused(make, words):
    with pytest.raises(db.DegbayesError, match=words):
        make()


@pytest.mark.parametrize("ages", ["[3,7,11]", "3,7,11"])
def test_a_flag_takes_a_list(ages):
    flags = "--process gamma --drift 1 --sigma 1 --threshold 12 --preventive 10 --corrective 50 --policy age --json"
    result = CliRunner().invoke(app, ["optimize", *flags.split(), "--age", ages], catch_exceptions=False)
    assert json.loads(result.stdout)["policy"]["age"] == 7
