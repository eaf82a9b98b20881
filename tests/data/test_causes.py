"""The causes of failures, and logs of repairs."""

import io

import pandas as pd
import pytest

import degbayes as db


def read(text, **keys):
    return db.read(pd.read_csv(io.StringIO(text.replace(" / ", "\n")), dtype="str"), **keys)


@pytest.mark.parametrize(
    "text",
    [
        "unit,hours,status,Failure mode / A,5,failed,Seal / B,7,failed,shaft / C,8,F,seal / D,9,running, / E,3,F,",
        "unit,hours,cause / A,5,Seal / B,7,shaft / C,8,SEAL / D,9,Running / E,3,unknown",
        "unit,hours,event / A,5,Seal / B,7,shaft / C,8,seal / D,9,running / E,3,failure",
    ],
)
def test_causes_are_read_wherever_they_stand(text):
    data = read(text)
    assert (data.causes, data.failures) == ({"Seal": 2, "shaft": 1}, 4)
    assert any('"Seal"' in note and '"shaft"' in note for note in data.notes)
    assert data.to_frame()["mode"].tolist() == ["Seal", "shaft", "Seal", "", ""]


def test_one_cause_beside_suspensions():
    data = read("time,Mode / 410,Seal / 520,Censored / 640,Seal")
    assert (data.causes, data.survived.tolist()) == ({"Seal": 2}, [False, True, False])


def test_a_column_under_another_header_can_be_named():
    data = read("unit,hours,status,part / A,5,failed,seal / B,7,failed,shaft / D,9,running,", mode="part")
    assert data.causes == {"seal": 1, "shaft": 1}


@pytest.mark.parametrize("header", ["event", "failure mode"])
def test_a_cause_among_readings_marks_a_failure(header):
    data = read(f"unit,time,value,{header} / A,1,1, / A,2,2.1, / A,2.5,,surge / B,1,1.2, / B,2,2.2, / B,3,3.1,")
    assert (data.causes, data.failures) == ({"surge": 1}, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "unit,hours,event / A,5,seal / B,7,shaft / C,8,running / D,9,runing",
            r'row 3.*"runing".*Did you mean "running"',
        ),
        ("unit,hours,mode / A,5,seal / B,7,shaft / C,8,running / D,9,runing", r'row 3.*"runing"'),
        ("unit,hours,event / A,5,seal / B,7,removed / C,8,running", r'row 1.*"removed"'),
        ("unit,hours,status,mode / A,5,failed,seal / B,7,running,shaft", "row 1.*this row is no failure"),
        ("unit,hours,status,mode / A,5,failed,seal / B,7,failed,running", "row 1.*this unit failed"),
        ("unit,hours,event / A,5,failure / A,6,repair / A,9,end", "row 1.*mends one of those"),
    ],
)
def test_a_doubtful_cause_or_event_is_refused_with_its_row(text, message):
    with pytest.raises(db.DegbayesError, match=message):
        read(text)


def test_a_log_of_repairs():
    data = read("machine,hours,event / A,5,Repair / A,9,repair / A,12,Overhaul / A,15,repair / A,20,End / B,20,end")
    assert (data.failures, data.has_repaired_failures) == (3, True)
    assert data.to_frame()["age"].tolist() == [5, 9, 12, 3, 8, 20]
