import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import gammainc
from support import posterior

import degbayes as db

DATA = pd.DataFrame(
    [
        ("young", 3, 2.0, ""),
        ("worn", 9, 8.0, ""),
        ("failed", 9, 12.5, ""),
        ("renewed", 9, 13.0, "replace"),
        ("gone", 9, 5.0, "retired"),
    ],
    columns=["unit", "time", "value", "event"],
)


def test_remaining_life_mixes_the_draws_from_the_units_age_and_level():
    process = posterior(trend="power", exponent=2, reference_time=10)
    found = db.decide(db.System(process, 12), DATA, db.FailurePolicy(), at=[2]).set_index("unit")

    def failed_within(time):
        return 1 - gammainc(process.shape * ((9 + time) ** 2 - 81) / 10, process.rate * 4).mean()

    worn = found.loc["worn"]
    assert found["failed"].to_dict() == {"young": False, "worn": False, "failed": True, "renewed": False}
    assert worn["failure_probability_2"] == approx(failed_within(2))
    assert [failed_within(time) for time in worn.filter(like="remaining")] == approx([0.05, 0.5, 0.95], abs=1e-5)


@pytest.mark.parametrize(
    ("policy", "young", "worn", "renewed"),
    [
        (db.FailurePolicy(), ("keep", np.inf), ("keep", np.inf), ("keep", np.inf)),
        (db.RepairCountPolicy(1), ("keep", np.inf), ("keep", np.inf), ("keep", np.inf)),
        (db.AgePolicy(7), ("replace", 4), ("replace", 0), ("replace", 7)),
        (db.PeriodicPolicy(3, 8), ("inspect", 3), ("replace", 0), ("inspect", 3)),
        (db.SequentialPolicy(5, 1, 8, 9), ("inspect", 4), ("inspect", 1), ("inspect", 5)),
        (db.OptimalPolicy(limit=9, levels=[0, 2, 6], gaps=[5, 3, 2]), ("inspect", 3), ("inspect", 2), ("inspect", 5)),
        (db.AlertPolicy(7, delay=1), ("keep", np.inf), ("repair", 1), ("keep", np.inf)),
        (db.AlertPolicy(3, delay=1), ("keep", np.inf), ("replace", 1), ("keep", np.inf)),
    ],
)
def test_each_policys_next_action(policy, young, worn, renewed):
    found = db.decide(db.System(db.Gamma(1, 1), 12, repair=db.Repair(efficiency=0.5)), DATA, policy)
    assert list(zip(found["action"], found["when"], strict=True)) == [young, worn, ("replace", 0), renewed]


@pytest.mark.parametrize("entry", [8.0, np.nan])
def test_a_unit_at_the_brink_is_replaced_now_and_not_in_a_moment(entry):
    """Rough wear can cross a distance d within (d / (sigma z))², which is 6e-7 for the first unit."""
    data = pd.DataFrame({"unit": ["brink", "near"], "time": 0, "value": [9.999, 9.5], "first": entry})
    system, policy = db.System(db.Wiener(drift=1, sigma=0.5), 10), db.AdaptivePolicy(0.01, shortest=0.5)
    found = db.decide(system, db.read(data, value="value", entry="first"), policy)
    assert found["action"].tolist() == ["replace", "replace"]
    assert 0 < found["gap"][0] < 1e-6
    assert found["when"].tolist() == [0, found["gap"][1]]


def test_work_that_falls_due_today_is_neither_ahead_nor_overdue_by_rounding():
    times = 2016 + np.arange(1, 8) / 10
    data = pd.DataFrame({"unit": list("ABCDEFG"), "year": times, "value": 1.0, "installed": 2010.7})
    system = db.System(db.Gamma(drift=1, sigma=1), 30)
    for as_of, age in ((2016.8, 6.1), (2016.9, 6.2), (2017.1, 6.4)):
        found = db.decide(system, data, db.AgePolicy(age), as_of=as_of)
        assert found["due_in"].tolist() == [0] * 7
        assert not found["overdue"].any()
