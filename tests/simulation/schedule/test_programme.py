"""The solver, against brute force and against a programme with a variable for every unit in every window."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from degbayes.simulation.schedule import programme
from degbayes.simulation.schedule.assignment import cheapest
from degbayes.simulation.schedule.programme import Programme


def brute_force(cost, slots, setup):
    ways = np.array(list(itertools.product(range(cost.shape[1]), repeat=len(cost))))
    loads = (ways[..., None] == np.arange(len(slots))).sum(axis=1)
    totals = cost[np.arange(len(cost)), ways].sum(axis=1) + (loads > 0) @ setup
    return totals[(loads <= slots).all(axis=1)].min()


@pytest.fixture
def decomposed(monkeypatch):
    monkeypatch.setattr(programme, "_FEW_CHOICES", 0)


@pytest.mark.parametrize("few_choices", [0, 100], ids=["decomposed", "whole"])
@pytest.mark.parametrize("seed", range(15))
def test_a_tiny_fleet_gets_the_optimum_whatever_the_shape_of_its_costs(seed, few_choices, monkeypatch):
    monkeypatch.setattr(programme, "_FEW_CHOICES", few_choices)
    generator = np.random.default_rng(seed)
    cost, count = generator.random((5, 5)) * [1, 1, 1, 1, 2] * 10.0 ** (seed % 9 - 3), np.array([1, 1, 2, 1, 1])
    slots, setup = generator.integers(0, 4, 4), generator.random(4) * cost.mean() * (seed % 3)
    problem = Programme(cost, count, slots, setup)
    solved, gap = problem.solve()
    assert (solved.counts.sum(axis=1) == count).all()
    assert (solved.counts[:, :-1].sum(axis=0) <= slots).all()
    least = brute_force(np.repeat(cost, count, axis=0), slots, setup)
    assert problem.total(solved.counts) == pytest.approx(least, rel=1e-9)
    assert gap <= 1e-3
    for more in np.eye(4, dtype=int):
        truth = least - brute_force(np.repeat(cost, count, axis=0), slots + more, setup)
        saving = problem.saving(solved, more)
        assert saving <= truth + 1e-9 * least
        assert setup.any() or saving == pytest.approx(truth, abs=1e-9 * least)


def crowded(units, setup):
    generator = np.random.default_rng(1)
    late = np.arange(7.0) - generator.uniform(0, 7, (units, 1))
    cost = (np.expm1(late) - late) * generator.lognormal(0, 0.5, (units, 1))
    return Programme(cost, np.ones(units, int), np.full(6, units // 4), np.full(6, setup))


def whole_programme(problem):
    units, places = problem.cost.shape
    placed = sparse.hstack([sparse.kron(sparse.eye(units), np.ones((1, places))), np.zeros((units, places - 1))])
    load = sparse.hstack([sparse.kron(np.ones((1, units)), sparse.eye(places - 1, places)), -np.diag(problem.slots)])
    objective = np.append(problem.cost, problem.setup)
    constraints = [LinearConstraint(placed, 1, 1), LinearConstraint(load, ub=0)]
    whole = np.arange(len(objective)) >= problem.cost.size
    return milp(objective, integrality=whole, bounds=(0, 1), constraints=constraints, options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("setup", [0.0, 40.0, 150.0])
def test_a_larger_fleet_agrees_with_the_whole_programme_and_repeats(setup, decomposed):
    problem = crowded(600, setup)
    solved, gap = problem.solve()
    total, least = problem.total(solved.counts), whole_programme(problem)
    assert total * (1 - gap) * (1 - 1e-7) <= least <= total * (1 + 1e-7)
    assert gap <= 1e-3
    assert (crowded(600, setup).solve().assignment.counts == solved.counts).all()


def test_a_search_that_is_cut_short_gives_a_true_gap(monkeypatch, decomposed):
    monkeypatch.setattr(programme, "_ROUNDS", 1)
    solved, gap = (problem := crowded(300, 75.0)).solve()
    assert gap > 1e-3
    assert problem.total(solved.counts) * (1 - gap) <= whole_programme(problem) * (1 + 1e-7)


@pytest.mark.parametrize("few_choices", [0, 2500], ids=["decomposed", "whole"])
def test_a_node_limit_with_no_solution_still_gives_a_schedule_and_a_true_gap(monkeypatch, few_choices):
    found = []

    def with_no_nodes(options=None, **problem):
        solved = milp(**problem, options=options and options | {"node_limit": 0, "presolve": False})
        found.append(solved.x is not None)
        return solved

    monkeypatch.setattr(programme, "_FEW_CHOICES", few_choices)
    monkeypatch.setattr(programme, "milp", with_no_nodes)
    solved, gap = (problem := crowded(100, 25.0)).solve()
    assert not found[0]
    assert (solved.counts.sum(axis=1) == 1).all()
    assert (solved.counts[:, :-1].sum(axis=0) <= problem.slots).all()
    total, least = problem.total(solved.counts), whole_programme(problem)
    assert total * (1 - gap) * (1 - 1e-7) <= least <= total * (1 + 1e-7)
    assert total <= problem.total(cheapest(problem.cost, problem.count, problem.slots).counts)  # With every window.


@pytest.mark.skipif(os.name != "posix", reason="It calls the C library by its POSIX name.")
def test_what_the_solver_prints_is_dropped_even_from_the_buffer_of_a_pipe():
    script = """
import ctypes, os
from degbayes.simulation.schedule.highs import quietly
printf = ctypes.CDLL(None).printf
printf(b"before ")
with quietly():
    printf(b"buffered")
    os.write(1, b"direct")
printf(b"after")
"""
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    assert subprocess.check_output([sys.executable, "-c", script], env=buffered) == b"before after"
