"""Assets in `decide`, against SciPy on posteriors with few draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import degbayes as db
from degbayes.simulation import codes
from degbayes.simulation.fleet import assets
from degbayes.simulation.fleet.advice import Adviser
from degbayes.simulation.fleet.blocks import blocks, fleet_case
from degbayes.simulation.fleet.calendar import Calendar

DRIFTS, SIGMA, THRESHOLD = np.array([0.3, 0.5, 0.9]), 0.45, 12.0
SYSTEM = db.System(db.Gamma(drift=DRIFTS, sigma=SIGMA), threshold=THRESHOLD)
ROWS = [("A", "1", 10, 7.2), ("B", "1", 10, 2.4), ("A", "2", 8, 7.0), ("A", "3", 10, 7.6), ("B", "2", 10, 4.8)]


def read(rows=ROWS):
    columns = ["circuit", "spot", "time", "value", "event"][: len(rows[0])]
    return db.read(pd.DataFrame(rows, columns=columns), asset="circuit", unit="spot")


def lasts(level, wait, drift=DRIFTS):
    """In each draw."""
    return stats.gamma.cdf(THRESHOLD - level, drift**2 * max(wait, 1e-12) / SIGMA**2, scale=SIGMA**2 / drift)


def a_lasts(time):
    return np.prod([lasts(level, time - then) for name, _, then, level in ROWS if name == "A"], axis=0).mean()


def first_batch(system, data, as_of):
    case, data = fleet_case(system, data, None, None)
    block = next(blocks(system, Calendar.of(data, as_of)))
    return case, next(assets.batches(case.mixture, block)), block.calendar


@pytest.mark.parametrize("hidden", [False, True])
def test_chances_are_multiplied_inside_each_draw(hidden):
    system = replace(SYSTEM, hidden_failures=hidden)
    frame = db.decide(system, read(), db.AgePolicy(age=30), within=3, as_of=13, at=[4])
    asset = frame.attrs["assets"].iloc[0]
    at_last_row, today = (1.0, 1.0) if hidden else (a_lasts(10), a_lasts(13))
    assert asset["risk"] == pytest.approx(1 - a_lasts(16) / today, rel=1e-6)
    assert asset["failure_probability_4"] == pytest.approx(1 - a_lasts(14) / at_last_row, rel=1e-6)
    assert a_lasts(10 + asset["remaining_life_median"]) / at_last_row == pytest.approx(0.5, abs=1e-5)
    assert a_lasts(13 + asset["life_left_high"]) / today == pytest.approx(0.05, abs=1e-5)
    assert abs(asset["risk"] - (1 - np.prod(1 - frame["risk"][:3]))) > 0.05
    case, batch, calendar = first_batch(system, read(), 13)
    working = assets.Working(case.mixture, batch, calendar)
    curves = working.lives.tails(working.since, np.array([[0.0], [2], [9]]) + np.zeros(len(working.places)))[1].T
    assert curves[0] == pytest.approx([a_lasts(13 + wait) / today for wait in (0, 2, 9)], rel=1e-6)
    assert "A / 1" in repr(pd.concat([frame, db.decide(system, read(), db.AgePolicy(age=30), within=3, as_of=13)]))


def test_the_governing_location_is_the_likeliest_to_fail_first():
    times = np.linspace(10, 60, 1500)
    curves = np.array([[lasts(level, t - then) for t in times] for name, _, then, level in ROWS if name == "A"])
    chances = [
        -integrate.trapezoid(np.delete(curves, at, 0).prod(axis=0), curves[at], axis=0).mean() / a_lasts(10)
        for at in range(3)
    ]
    asset = db.decide(SYSTEM, read(), db.FailurePolicy()).attrs["assets"].iloc[0]
    assert asset["governing"] == f"A / {np.argmax(chances) + 1}" == "A / 2"  # It is not the one that reads worst.
    assert asset["governing_chance"] == pytest.approx(max(chances), abs=0.005)


@pytest.mark.parametrize("effect", ["unit_cv", "wander"])
def test_what_is_unknown_of_each_location_is_independent(effect):
    """With many draws, each has few particles. Here the draws are alike, so the locations' chances just multiply."""
    system = db.System(db.Gamma(drift=np.full(2000, 0.5), sigma=0.1), threshold=THRESHOLD)
    if effect == "unit_cv":
        system = replace(system, unit_cv=0.5, measurement_sd=1.0)
    else:
        system = replace(system, wander={"sd": 0.7, "memory": 10})
    frame = db.decide(system, read([("A", str(at), 1, 0.5) for at in range(8)]), db.FailurePolicy(), within=13)
    assert 0.05 < frame["risk"].mean() < 0.2
    assert frame.attrs["assets"]["risk"][0] == pytest.approx(1 - np.prod(1 - frame["risk"]), abs=0.03)


def test_an_asset_of_one_location_is_that_unit():
    system = replace(SYSTEM, unit_cv=0.3, measurement_sd=0.8)
    frame = db.decide(system, read([("A", "1", 10, 11.2), ("B", "2", 9, 5.0)]), db.FailurePolicy(), as_of=11, within=1)
    for name in ("risk", "remaining_life_median", "life_left_low"):
        assert frame.attrs["assets"][name].tolist() == pytest.approx(frame[name].tolist(), rel=1e-4, abs=1e-12)


def test_the_adaptive_gap_is_the_assets():
    policy = db.AdaptivePolicy(failure_chance=0.02, shortest=0.5)
    due = optimize.brentq(lambda time: a_lasts(time) / a_lasts(10) - 0.98, 10, 30)
    frame = db.decide(SYSTEM, read(), policy, as_of=10.5)
    assert frame.attrs["assets"].loc[0, ["action", "due"]].tolist() == ["inspect", pytest.approx(due, abs=1e-4)]
    assert frame["due"][:3].tolist() == pytest.approx([due] * 3, abs=1e-4)
    # The location that was read earlier has a longer gap, but the asset's own decides.
    short = db.decide(SYSTEM, read(), replace(policy, shortest=due - 10 + 0.1))
    assert short["action"].tolist() == ["replace"] * 3 + ["inspect"] * 2
    case, batch, calendar = first_batch(SYSTEM, read(), 10.5)
    pending = assets.decision(Adviser(case, policy), [unit[0] for unit in batch[0]], calendar)
    assert (pending.action, pending.wait) == (codes.WAIT, pytest.approx(due - 10.5, abs=1e-4))
    assert pending.memory["level"].tolist() == pytest.approx([7.2, 7.0, 7.6])


def test_every_location_has_its_assets_action_and_capacity_counts_assets():
    frame = db.decide(SYSTEM, read(), db.PeriodicPolicy(interval=1, limit=7.5), capacity=1, within=5)
    assert frame["action"].tolist() == ["replace"] * 3 + ["inspect"] * 2
    assert frame["due"].tolist() == [10, 10, 10, 11, 11]
    assert frame["scheduled"].tolist() == [True] * 3 + [False] * 2
    assert frame.attrs["assets"]["scheduled"].tolist() == [True, False]


def test_failed_retired_and_replaced_locations():
    rows = [(*row, "") for row in ROWS] + [("B", "2", 11, 12.5, ""), ("A", "3", 11, None, "retired")]
    frame = db.decide(SYSTEM, read([*rows, ("A", "1", 11, None, "replace")]), db.FailurePolicy(), within=4)
    worn, failed = frame.attrs["assets"].to_dict("records")
    assert (failed["risk"], failed["governing"], failed["action"], failed["rank"]) == (1, "B / 2", "replace", 1)
    assert worn["risk"] == pytest.approx(1 - (lasts(0, 4) * lasts(7, 7)).mean() / lasts(7, 3).mean(), abs=1e-3)
    assert sum(warning.startswith("Some assets (1)") for warning in frame.attrs["warnings"]) == 2


def test_no_block_splits_an_asset():
    data = read([(f"C{asset}", str(spot), 1, 0.5) for spot in range(7) for asset in range(6)])
    parts = [block.calendar.data for block in blocks(SYSTEM, Calendar.of(data, None))]
    assert [len(part.units) for part in parts] == [21, 14, 7]
    assert sum((part.asset for part in parts), ()) == data.asset


def test_units_with_their_own_limits_may_need_different_particles():
    table = pd.DataFrame({"unit": list("aabb"), "time": [1, 2] * 2, "value": [1, 2, 1, None], "most": [9, 9, 12, 12]})
    data = db.read(table.assign(event=["", "", "", "replace"]))
    system = db.fit(db.Model(process="gamma", drift=0.5, sigma=SIGMA, origin=0), data, threshold="most").system("most")
    risks = db.decide(system, data, db.FailurePolicy(), within=15)["risk"]
    assert risks.tolist() == pytest.approx([1 - lasts(5, 15, 0.5), 1 - lasts(0, 15, 0.5)], rel=1e-5)
