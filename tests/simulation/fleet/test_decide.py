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
