import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import degbayes as db

SYSTEM = db.System(db.Wiener(1, 0.6), 10, repair=db.Repair(factor=0.6))
COSTS = db.Costs(inspection=1, repair=12, preventive=50, corrective=300)
TIMES = np.linspace(0, 60, 3001)


def best(level, speed, age, spent):
    failed = stats.invgauss(0.36 / (speed * (10 - level)), scale=(10 - level) ** 2 / 0.36).cdf(TIMES)
    rates = (spent + 50 + 250 * failed) / (age + cumulative_trapezoid(1 - failed, TIMES, initial=0))
    return rates.min(), TIMES[rates.argmin()]


@pytest.mark.parametrize(("level", "action"), [(3.0, "repair"), (6.5, "inspect"), (8.3, "replace")])
def test_both_options_are_costed_from_the_remaining_life(level, action):
    data = pd.DataFrame({"time": [2, 4, 6], "value": [1, 2, level], "event": ["repair", "", ""]})
    found = db.decide(SYSTEM, data, db.PredictivePolicy(2), COSTS).iloc[0]
    assert found.filter(like="_cost_rate").tolist() == approx(
        [best(level, 0.6, 6, 15)[0], best(level, 0.36, 6, 27)[0]], rel=1e-4
    )
    assert found["keep_when"] == approx(best(level, 0.6, 6, 15)[1], abs=0.02)
    assert found["action"] == action


def test_the_engine_costs_the_rule_that_decide_follows():
    """A plain simulation of the exact rule. Failures are rare, so their chances are added instead of drawn."""
    generator, cycles = np.random.default_rng(1), []
    for _ in range(500):
        level, speed, age, spent, wait, replace, alive, cost, length = 0.0, 1.0, 0.0, 0.0, 4.0, False, 1.0, 0.0, 0.0
        while True:
            life, grid = (
                stats.invgauss(0.36 / (speed * (10 - level)), scale=(10 - level) ** 2 / 0.36),
                np.linspace(0, wait, 41),
            )
            kept = life.sf(grid)
            cost, length, alive = (
                cost + alive * (1 - kept[-1]) * 300,
                length + alive * np.trapezoid(kept, grid),
                alive * kept[-1],
            )
            if replace:
                break
            while (end := level + generator.normal(speed * wait, 0.6 * wait**0.5)) > 10 or generator.random() < np.exp(
                -2 * (10 - level) * (10 - end) / (0.36 * wait)
            ):
                pass
            level, age, spent, cost = end, age + wait, spent + 1, cost + alive
            option, other = best(level, speed, age, spent), best(level, 0.8 * speed, age, spent + 12)
            if other < option:
                option, speed, spent, cost = other, 0.8 * speed, spent + 12, cost + 12 * alive
            wait, replace = min(option[1], 4), option[1] <= 4
        cycles.append((cost + 50 * alive, length))
    costs, lengths = np.transpose(cycles)
    rate = costs.sum() / lengths.sum()
    found = db.evaluate(
        db.System(db.Wiener(1, 0.6), 10, repair=db.Repair(factor=0.8)), db.PredictivePolicy(4), COSTS, error=3e-3
    ).cost_rate
    assert found.mean == approx(
        rate, abs=4 * np.hypot(found.error, np.std(costs - rate * lengths) / lengths.mean() / 500**0.5)
    )


def test_a_followed_life_ends_in_a_replacement():
    life = db.follow(
        db.System(db.Wiener(1, 0.3), 10, repair=db.Repair(factor=0.8)), db.PredictivePolicy(2), COSTS, seed=1
    )
    assert life["age"][:3].tolist() == [2, 4, 6]
    assert "replace" in life["action"].iloc[-1]
    assert (life["action"] == "repair").tolist() == (life["repair_cost_rate"] < life["keep_cost_rate"]).tolist()
