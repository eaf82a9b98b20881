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
    ],
)
def test_a_doubtful_cause_or_event_is_refused_with_its_row(text, message):
    with pytest.raises(db.DegbayesError, match=message):
        read(text)


def test_a_log_of_repairs():
    data = read("machine,hours,event / A,5,Repair / A,9,repair / A,12,Overhaul / A,15,repair / A,20,End / B,20,end")
    assert (data.failures, data.has_repaired_failures) == (3, True)
    assert data.to_frame()["age"].tolist() == [5, 9, 12, 3, 8, 20]


def test_repairs_among_failures_count_too_with_a_warning():
    log = "unit,hours,event,load / A,5,failure,1 / A,6,repair,1 / A,9,end,1 / B,4,Repaired,2 / B,8,failed,2 / B,9,end,2"
    mixed, plain = read(log), read(log.replace("repair", "failure").replace("Repaired", "failure"))
    assert (mixed.failures, plain.warnings) == (4, ())
    assert mixed.to_frame().equals(plain.to_frame())
    assert "counted as one more failure: rows 1, 3." in mixed.warnings[0]


def test_readings_may_each_have_a_repair_or_a_failure():
    rows = "A,5,1.0,repair / A,7,2.1,failure / A,9,3.3,repair / B,2,0.5,repair / B,4,1.2,repair / B,8,2.6,failure"
    assert read(f"unit,hours,x,event / {rows}").value.tolist() == [1.0, 2.1, 3.3, 0.5, 1.2, 2.6]
    assert read(f"unit,hours,x,event / {rows}", value="x").failures == 2


def test_a_log_may_have_only_repairs_and_failures():
    assert read("unit,hours,event / A,5,repair / A,7,failure / A,9,running / B,2,failure / B,4,repair").failures == 4


def test_other_words_for_a_survivor_and_an_overhaul():
    assert read("unit,hours,cause / A,5,Seal / B,7,shaft / D,9,In operation").failures == 2
    data = read("unit,hours,event / A,5,repair / A,7,refurbished / A,8,repair / A,9,end")
    assert (data.failures, data.age.tolist()) == (2, [5, 7, 1, 2])


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("unit,hours,event / A,5,repair / A,7,greased / A,9,end", 3),
        ("unit,hours,cause / A,5,Seal / B,7,in storage / D,9,shaft", 3),
        ("unit,hours,cause / A,5,Seal / B,7,running / D,9,none", 4),
    ],
)
def test_a_word_that_may_mean_no_failure_is_refused(text, row, tmp_path):
    (file := tmp_path / "log.csv").write_text(text.replace(" / ", "\n"))
    with pytest.raises(db.DegbayesError, match=f"row {row}"):
        db.read(file)


def test_a_log_may_start_with_its_newest_row():
    data = read("unit,hours,event / A,9,end / B,8,end / A,7,repair / B,6,repair / A,5,repair")
    assert (data.time.tolist(), data.failures) == ([5, 7, 9, 6, 8], 3)
    rows = "A,2020-01-01,2020-01-08,repair / A,2020-01-01,2020-01-10,end / A,2020-01-01,2020-01-06,repair"
    assert read(f"unit,installed,date,event / {rows}").time.tolist() == [5, 7, 9]
