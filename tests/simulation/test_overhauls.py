"""Rules that repair failures, against closed forms and a simulation that shares no code with the package."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import degbayes as db

COSTS = db.Costs(repair=150, preventive=2000, corrective=2600)


def machine(kept, **more):
    return db.System(db.Weibull(shape=2.2, scale=800), repair=db.Repair(age_kept=kept), **more)


def failure_ages(kept, count, speed=1.0, paths=100_000):
    generator, ages = np.random.default_rng(0), [np.zeros(paths)]
    for _ in range(count):
        start, scale = kept * ages[-1], 800 / speed
        ages.append(
            ages[-1] - start + scale * ((start / scale) ** 2.2 + generator.exponential(size=paths)) ** (1 / 2.2)
        )
    return np.array(ages[1:])


def log_of(*rows):
    return pd.DataFrame(rows, columns=["unit", "time", "event"])


def test_the_best_overhaul_under_minimal_repair_is_barlow_and_hunters():
    costed, interval = db.optimize(machine(1), db.OverhaulPolicy(), COSTS), 800 * (2000 / 150 / 1.2) ** (1 / 2.2)
    assert costed.policy.interval == approx(interval, rel=0.01)
    assert costed.cost_rate.mean == approx(2000 * 2.2 / 1.2 / interval, rel=1e-4)


@pytest.mark.parametrize(("kept", "cv"), [(0, 0), (0.5, 0), (1, 0), (0.5, 0.3), (1, 0.3)])
def test_the_cost_of_an_overhaul(kept, cv):
    speed = np.random.default_rng(1).lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)), 100_000)
    expected = (2000 + 150 * (failure_ages(kept, 80, speed) < 2000).sum(axis=0).mean()) / 2000
    for method in ("auto", "simulate"):
        found = db.evaluate(machine(kept, unit_cv=cv), db.OverhaulPolicy(2000), COSTS, method=method)
        assert found.cost_rate.mean == approx(expected, rel=5e-3)


def test_the_cost_of_replacing_at_a_count_of_repairs():
    found = db.evaluate(machine(0.7), db.RepairCountPolicy(3), COSTS)
    assert found.cost_rate.mean == approx((3 * 150 + 2600) / failure_ages(0.7, 4)[-1].mean(), rel=5e-3)


def test_a_machines_risk_and_forecast_go_by_the_age_that_its_repairs_left():
    log = log_of(("A", 600, "repair"), ("A", 1000, "repair"), ("A", 1200, "end"))
    work = db.decide(machine(0.5), log, db.OverhaulPolicy(3000), within=100)
    assert work.loc[0, "risk"] == approx(-np.expm1((700 / 800) ** 2.2 - 1), rel=1e-4)
    assert (work.loc[0, "action"], work.loc[0, "when"]) == ("replace", approx(1800))
    ahead = db.forecast(machine(1), log, db.OverhaulPolicy(np.inf), COSTS, horizon=800)
    assert ahead.failures.mean == approx(2.5**2.2 - 1.5**2.2, rel=0.03)


@pytest.mark.parametrize(
    "system",
    [machine(1), db.System(db.Wiener(0.01, 0.1), threshold=8, repair=db.Repair(reset=2))],
    ids=["life", "wear"],
)
def test_a_machine_past_its_count_of_repairs_is_replaced_at_its_next_failure(system):
    rows = [("A", 300, "repair"), ("A", 700, "repair"), ("A", 900, "repair"), ("A", 950, "end")]
    work = db.decide(system, log_of(*rows, ("B", 400, "repair"), ("B", 950, "end")), db.RepairCountPolicy(2))
    assert dict(zip(work["unit"], work["action"], strict=True)) == {"A": "replace at the next failure", "B": "keep"}


def test_a_replay_pays_for_the_recorded_repairs():
    rows = [("A", 300, "repair"), ("A", 700, "repair"), ("A", 1100, "repair"), ("A", 1200, "end")]
    found = db.replay(
        machine(1), log_of(*rows, ("B", 900, "repair"), ("B", 1500, "end")), db.OverhaulPolicy(1000), COSTS
    )
    assert (found.failures, found.finished, found.cost_rate.mean) == (3, 0, approx((3 * 150 + 4000) / 2000))


def test_a_schedule_puts_each_overhaul_in_the_window_that_costs_least():
    log = log_of(("A", 600, "repair"), ("A", 2200, "end"), ("B", 100, "repair"), ("B", 1800, "end"))
    found = db.schedule(machine(1), log, db.OverhaulPolicy(2391), COSTS, windows=[0, 200, 600, 1000])
    assert found.units.set_index("unit")["window"].to_dict() == {"A": 1, "B": 2}


def test_a_schedule_prices_each_machines_repairs_as_its_own():
    """Failures come at the rate 3 age² / 800³, so the best age is where that times a repair is the cost rate."""
    repairs, interval = np.array([60, 600]), 1200
    table = pd.DataFrame({"unit": list("AB"), "age": 500, "state": "running", "mending": repairs})
    system = db.Model("weibull", shape=3, scale=800, repair={"age_kept": 1}).system()
    costs, windows = db.Costs(repair="mending", preventive=2000), [0, 550, 1750, 3000]
    found = db.schedule(system, db.read(failures=table), db.OverhaulPolicy(interval), costs, windows=windows, seed=1)
    ages, rates = 500 + np.array(windows)[:, None], (2000 + repairs * (interval / 800) ** 3) / interval
    assert found.units["window"].tolist() == (repairs * (ages / 800) ** 3 - rates * ages).argmin(axis=0).tolist()


def test_a_stated_cost_that_nothing_pays_is_named():
    unused = db.evaluate(machine(1), db.AgePolicy(500), COSTS).warnings
    assert any("stated for repair is not used by the age policy" in warning for warning in unused)
    used = db.evaluate(machine(1), db.OverhaulPolicy(500), db.Costs(repair=1, preventive=5)).warnings
    assert not used


def test_never_overhauling_has_no_long_run_cost():
    with pytest.raises(db.DegbayesError, match="no long-run cost"):
        db.evaluate(machine(0.5), db.OverhaulPolicy(np.inf), COSTS)


def test_machines_that_get_better_are_never_overhauled():
    model = db.Model("weibull", shape=0.7, scale=800, repair={"age_kept": 1})
    made = db.plan(log_of(("A", 300, "repair"), ("A", 900, "end")), model=model, repair=150, preventive=2000)
    assert made.recommended.policy == db.OverhaulPolicy(np.inf)
    assert made.worklist["action"].tolist() == ["keep"]
    assert any(warning.startswith("No overhaul pays") for warning in made.warnings)
