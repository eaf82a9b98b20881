import pandas as pd
import pytest

import degbayes as db

RUNS = pd.DataFrame({"unit": list("AABBCC"), "time": [1, 2] * 3, "value": [4.0, 9, 5, 11, 3, 7]})


def test_last_rows_become_failures_unless_they_have_an_event():
    data = db.read(RUNS.assign(event=[""] * 5 + ["retired"]), ends="failure")
    assert data.to_frame()["event"].tolist() == ["", "failure", "", "failure", "", "retired"]
    assert "not failures" in data.notes[-1]


def test_runs_to_failure_are_on_no_work_list():
    system = db.System(db.Gamma(drift=4, sigma=1), threshold=10)
    work = db.decide(system, db.read(RUNS, ends="failure"), db.AgePolicy(3))
    assert work.empty
    assert any("history" in warning for warning in work.attrs["warnings"])


def test_ends_needs_readings():
    with pytest.raises(db.DegbayesError, match="remove ends"):
        db.read(pd.DataFrame({"hours": [410, 900], "state": ["F", "S"]}), ends="failure")
