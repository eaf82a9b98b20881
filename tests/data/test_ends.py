import pandas as pd
import pytest
from scipy import stats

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


@pytest.mark.parametrize("reading", [7.0, None])
def test_a_last_row_that_says_running_is_in_service(reading):
    table = RUNS.assign(value=[4.0, 9, 5, 11, 3, reading], event=["running"] + [""] * 4 + ["running"])
    data = db.read(table, ends="failure")
    assert data.to_frame()["event"].tolist() == ["", "failure", "", "failure", "", ""]
    work = db.decide(db.System(db.Gamma(drift=4, sigma=1), threshold=10), data, db.AgePolicy(3))
    assert work["unit"].tolist() == ["C"]


def test_running_on_every_row_does_not_undo_ends():
    assert db.read(RUNS.assign(event="running"), ends="failure").to_frame()["event"].tolist() == ["", "failure"] * 3


def test_many_unreplaced_failures_get_a_hint_that_takes_them_off_the_work_list():
    system, marked = db.System(db.Gamma(drift=4, sigma=1), threshold=10), RUNS.assign(event=["", "failure"] * 3)

    def listed_and_hinted(table, **options):
        work = db.decide(system, db.read(table, **options), db.AgePolicy(3))
        return len(work), any('set ends = "failure"' in warning for warning in work.attrs["warnings"])

    assert listed_and_hinted(marked) == (3, True)
    assert listed_and_hinted(marked, ends="failure") == (0, False)
    assert listed_and_hinted(RUNS.assign(event=[""] * 5 + ["failure"])) == (3, False)


def test_a_running_unit_with_no_reading_counts_as_it_does_in_a_table_of_failures():
    lives = pd.DataFrame({"unit": ["D", "E"], "time": [2.2, 2.9], "event": ["failure", "running"]})
    one, two = db.read(pd.concat([RUNS, lives])), db.read(RUNS, failures=lives)
    assert one.units == two.units == tuple("ABCDE")
    model = db.Model("gamma", drift=4, sigma=1, origin=0)
    assert db.fit(model, one, threshold=12).log_likelihood == db.fit(model, two, threshold=12).log_likelihood
    without = db.fit(model, pd.concat([RUNS, lives[:1]]), threshold=12).log_likelihood
    lasted = stats.gamma.logcdf(12, 16 * 2.9, scale=1 / 4)
    assert db.fit(model, one, threshold=12).log_likelihood - without == pytest.approx(lasted, rel=1e-4)
