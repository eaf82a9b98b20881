import tracemalloc

import numba
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import gammainc
from support import PROCESSES, posterior

import degbayes as db
from degbayes.simulation.costs import Case
from degbayes.simulation.engine.monte_carlo import Effort, long_run
from degbayes.simulation.engine.runner import Engine
from degbayes.simulation.policies import POLICIES

COSTS = db.Costs(inspection=5, repair=12, preventive=50, corrective=200, downtime=80, monitoring=1)
EXAMPLES = {
    "failure": db.FailurePolicy(),
    "age": db.AgePolicy(8),
    "block": db.BlockPolicy(8),
    "overhaul": db.OverhaulPolicy(8),
    "repair_count": db.RepairCountPolicy(2),
    "periodic": db.PeriodicPolicy(3, 7, detection=0.8),
    "sequential": db.SequentialPolicy(6, 1, 9, 8),
    "optimal": db.OptimalPolicy(0.5),
    "adaptive": db.AdaptivePolicy(0.02, 1),
    "half_life": db.HalfLifePolicy(5, 1),
    "alert": db.AlertPolicy(7, delay=2),
    "predictive": db.PredictivePolicy(3),
}
TRENDS = [{}, {"trend": "power", "exponent": 1.8}, {"trend": "exponential", "exponent": 0.1}]


@pytest.mark.parametrize("kind", POLICIES)
@pytest.mark.parametrize("process", PROCESSES.values())
@pytest.mark.parametrize("trend", TRENDS)
@pytest.mark.thorough
def test_every_policy_runs_on_every_process_and_mirrors(kind, process, trend):
    """A falling signal in other units must cost the same, path by path."""

    def cost(scale, origin):
        unit = abs(scale)
        # Repairs that each remove a share of the latest wear would let an overhaul's failures pile up without end.
        left = {"reset": origin + 2 * scale} if kind == "overhaul" else {"efficiency": 0.4}
        system = db.System(
            process(np.array([0.9, 1.1]) * unit, unit, reference_time=10, **trend),
            origin + 12 * scale,
            origin=origin,
            unit_cv=0.2,
            measurement_sd=0.3 * unit,
            repair=db.Repair(**left, factor=1.1, factor_sd=0.1),
        )
        settings = dict(vars(EXAMPLES[kind]))
        settings |= {"limit": origin + scale * settings["limit"]} if settings.get("limit") else {}
        settings |= {"ramp": unit * settings["ramp"]} if "ramp" in settings else {}
        engine = Engine(case := Case.of(system, COSTS, None), POLICIES[kind](**settings).prepare(case))
        sums = engine.run(1, 0, 2000).totals
        return case.cost(sums) / sums[6]

    assert 1 < cost(1, 0).mean() < 100
    assert cost(-100, 5000) == approx(cost(1, 0), rel=0.01)


@pytest.mark.parametrize(
    ("process", "policy", "hidden"),
    [
        (db.Gamma(1, 1), db.AgePolicy(9), True),
        (db.Wiener(1, 1.5), db.FailurePolicy(), False),
        (db.Wiener(1, 1.5, trend="power", exponent=4, reference_time=10), db.AgePolicy(9), False),
        (db.Wiener(1, 1.5, trend="power", exponent=0.6, diffusion="trend"), db.AgePolicy(40), False),
        (db.InverseGaussian(1, 2, trend="exponential", exponent=0.2), db.AgePolicy(5), False),
        (db.Gamma(1, 1), db.SequentialPolicy(6, 1, 9, 6, detection=0.5), True),
        (db.InverseGaussian(1, 2), db.SequentialPolicy(6, 0.5, 9, 10), False),
        (db.Wiener(1, 1.2), db.SequentialPolicy(6, 1, 9, 8), True),
        (db.Gamma(1, 1, trend="power", exponent=1.8, reference_time=10), db.PeriodicPolicy(3, 7), True),
        (db.Gamma(1, 1), db.OptimalPolicy(0.5), True),
        (db.Gamma(1, 1), db.AlertPolicy(6, delay=4), False),
        (db.InverseGaussian(1, 1.5), db.AlertPolicy(6, delay=4), False),
    ],
)
@pytest.mark.parametrize("timed", [False, True])
def test_solvers_agree_with_the_engine(process, policy, hidden, timed):
    system = db.System(process, 12, hidden_failures=hidden, repair=db.Repair(efficiency=0.7))
    costs = db.Costs(**vars(COSTS) | {"discount": 0.05 * timed})
    agree(system, policy, costs, db.Durations(repair=0.2, preventive=0.5, corrective=2) if timed else None)


@pytest.mark.parametrize(
    ("policy", "keys"),
    [
        (db.AgePolicy(9), {"unit_cv": 0.4}),
        (db.PeriodicPolicy(3, 7), {"unit_cv": 0.4}),
        (db.PeriodicPolicy(2, 8.2), {"measurement_sd": 1.0, "resolution": 1.0}),
        (db.RepairCountPolicy(3), {"unit_cv": 0.3, "repair": db.Repair(reset=5, factor=1.3, factor_sd=0.3)}),
        (db.RepairCountPolicy(2), {"repair": db.Repair(factor=0.8, factor_sd=0.1, factor_law="beta")}),
    ],
)
@pytest.mark.parametrize("process", [db.Gamma, db.Wiener])
def test_solvers_agree_with_the_engine_on_full_systems(process, policy, keys):
    agree(db.System(process(1, 1), 12, **keys), policy, COSTS, None)


def agree(system, policy, costs, durations):
    solved = db.evaluate(system, policy, costs, durations)
    simulated = db.evaluate(system, policy, costs, durations, method="simulate", error=2e-3, seed=1)
    assert (solved.method != "simulation", simulated.method) == (True, "simulation")
    for name in ("cost_rate", "availability"):
        exact, noisy = getattr(solved, name), getattr(simulated, name)
        assert exact.mean == approx(noisy.mean, abs=4 * noisy.error + exact.error + 1e-12)
    assert solved.breakdown == approx(simulated.breakdown, abs=0.01 * solved.cost_rate.mean)


@pytest.mark.parametrize("level", [None, 3.0])
def test_the_renewal_equations_agree_with_the_engine(level):
    system = db.System(db.Gamma(shape=1.5, rate=3), 9, repair=db.Repair(efficiency=0.5))
    asked = {"at": [11, 17, 60], "window": 10, "level": level}
    solved = db.evaluate(system, db.AlertPolicy(5, 8), COSTS, **asked).transient
    simulated = db.evaluate(system, db.AlertPolicy(5, 8), COSTS, **asked, method="simulate", error=2e-3).transient
    assert solved.method == "Markov renewal equations"
    for name in ("availability", "reliability", "interval_reliability", "uptime", "cost"):
        exact, noisy = getattr(solved, name), getattr(simulated, name)
        assert (abs(exact.mean - noisy.mean) < 4 * noisy.error + exact.error + 1e-4).all(), name


def test_failures_over_time_follow_the_renewal_function():
    found = db.evaluate(db.System(db.Wiener(1, 1.5), 5), db.FailurePolicy(), db.Costs(corrective=1), at=[12]).transient
    expected = sum(stats.invgauss(2.25 / (5 * k), scale=(5 * k) ** 2 / 2.25).cdf(12) for k in range(1, 12))
    assert found.cost.mean == approx([expected], abs=4 * found.cost.error[0])


def test_a_unit_in_service_starts_from_its_level_and_age():
    system = db.System(db.Gamma(1, 1, trend="power", exponent=2, reference_time=10), 12)
    found = db.evaluate(system, db.FailurePolicy(), COSTS, at=[3], level=7, age=6).transient.reliability
    assert found.mean == approx([gammainc(8.1 - 3.6, 5)], abs=4 * found.error[0])


def test_simulation_noise_does_not_widen_the_interval():
    system, policy = db.System(posterior(size=2000, spread=0.03), 12), EXAMPLES["sequential"]
    exact, noisy = (db.evaluate(system, policy, COSTS, method=method).cost_rate for method in ("auto", "simulate"))
    assert noisy.sd == approx(exact.sd, rel=0.15)
    assert noisy.error < 1e-3 * noisy.mean


def test_interpolated_draws_are_each_right():
    process, policy = posterior(size=1500), EXAMPLES["sequential"]
    found = db.evaluate(db.System(process, 12), policy, COSTS)
    assert "interpolated" in found.method
    for draw in (0, 700, process.drift.argmax(), process.sigma.argmin()):
        alone = db.evaluate(db.System(db.Gamma(process.drift[draw], process.sigma[draw]), 12), policy, COSTS)
        assert found.cost_rate.draws[draw] == approx(alone.cost_rate.mean, rel=1e-3)


def test_one_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    def draws(threads, seed):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        system = db.System(posterior(size=5), 12)
        return db.evaluate(system, EXAMPLES["periodic"], COSTS, method="simulate", seed=seed).cost_rate.draws.tolist()

    assert draws(1, 7) == draws(2, 7) == draws(5, 7) != draws(2, 8)


def test_memory_does_not_grow_with_the_paths():
    engine, peaks = Engine(Case.of(db.System(db.Gamma(1, 1), 12), COSTS, None), EXAMPLES["periodic"]), []
    for paths in (20_000, 20_000, 1_000_000):
        tracemalloc.start()
        engine.run(0, 0, paths)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


@pytest.mark.parametrize(
    ("keys", "policy", "costs", "message"),
    [
        ({}, db.PeriodicPolicy(2, 15), COSTS, "limit is 15, which is past the threshold"),
        ({}, db.PeriodicPolicy(2, 8), db.Costs(preventive=1, corrective=2), "cost for inspection"),
        ({}, db.PeriodicPolicy(2), COSTS, "no fixed limit"),
        ({"hidden_failures": True}, db.FailurePolicy(), COSTS, "never ends"),
        ({"repair": db.Repair(reset=0)}, db.AlertPolicy(1), COSTS, "never ends"),
        ({}, db.PeriodicPolicy(1e-9, 8), COSTS, "never ends"),
    ],
)
def test_impossible_policies_are_refused_by_name(keys, policy, costs, message):
    with pytest.raises(db.DegbayesError, match=message):
        db.evaluate(db.System(db.Gamma(1, 0.3), 12, **keys), policy, costs, method="simulate")


def test_the_inspection_solver_takes_draws_of_wiener_wear():
    agree(db.System(posterior(db.Wiener, size=40), 12), db.PeriodicPolicy(3, 7), COSTS, None)


def test_wear_with_no_noise_shows_its_speed_at_the_first_reading():
    system = db.System(db.Drift(1), 12, unit_cv=0.3)
    assert db.track(system).read(1, 1.2).read(2, 2.4).remaining_life()["median"] == approx(8, rel=1e-4)
    data = pd.DataFrame({"time": [1, 2], "value": [1.2, 2.4]})
    assert db.decide(system, data, db.FailurePolicy())["remaining_life_median"][0] == approx(8, rel=1e-3)
    costs = db.Costs(inspection=0, repair=9, preventive=10, corrective=60)
    assert 10 / 13.08 < db.evaluate(system, db.PredictivePolicy(3), costs, error=0.01).cost_rate.mean < 10 / 12


@pytest.mark.parametrize("size", [1, 500])
def test_very_unequal_lives_are_costed_without_bias_and_with_an_honest_error(size):
    """A life is 12 over its lognormal speed, so the mean life is 12·(1 + cv²)."""
    system = db.System(db.Drift(np.ones(size) + 1e-9 * np.arange(size)), 12, unit_cv=2.0)
    case = Case.of(system, db.Costs(corrective=60), None)
    runs = [long_run(case, db.FailurePolicy(), Effort(seed, np.inf, 20_000), None) for seed in range(40)]
    means, error = np.array([run.cost.mean() for run in runs]), np.mean([run.cost_error for run in runs])
    assert means.mean() == approx(1, abs=0.002)
    assert error == approx(means.std(), rel=0.35)
    assert error < 0.007


def test_lives_that_never_end_count_by_their_true_share():
    """Slow units are drawn often, but only about one in 800 is so slow that its wear stops short."""
    wear = db.Gamma(1, 0.5, trend="saturating", exponent=0.001, reference_time=1)
    case = Case.of(db.System(wear, 20, unit_cv=1.5), COSTS, None)
    (warning,) = long_run(case, db.FailurePolicy(), Effort(0, np.inf, 20_000), None).warnings
    sd = np.sqrt(np.log(1 + 1.5**2))
    assert int(warning.split()[0]) == approx(20_000 * stats.norm.cdf(np.log(0.02) / sd + sd / 2), rel=0.25)
