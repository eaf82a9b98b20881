"""A column gets a role only if its header and its cells leave no other reading."""

import io

import pandas as pd
import pytest

import degbayes as db


def flags(header, failed, running):
    return f"unit,hours,{header}|A,400,{failed}|B,950,{failed}|C,2200,{running}"


@pytest.mark.parametrize(
    "form",
    [
        *((name, 0, 1) for name in ("failure_free", "no_failure", "NoFailure", "never failed", "Without failure")),
        *((name, 0, 1) for name in ("event-free", "zero_failures", "status_ok", "is_ok", "Status (0 = failed)")),
        *((name, 1, 0) for name in ("Failed (yes/no)", "failed_yes_no", "bearing_failed", "Status (0=OK)", "not ok")),
        ("seal_failure", 1, 0),
        ("Failure free?", "no", "yes"),
        ("failed", "t", "f"),
        ("failure_free", "F", "T"),
    ],
)
def test_the_sense_of_a_flag(read_rows, form):
    assert read_rows(flags(*form)).survived.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "name", ["failure_avoided", "Prevented failure", "avoid_failure", "healthy_state", "failureless", "ausfallfrei"]
)
def test_a_flag_with_an_unknown_word_is_not_guessed(read_rows, name):
    with pytest.raises(db.DegbayesError, match=f'event = "{name}"'):
        read_rows(flags(name, 0, 1))


@pytest.mark.parametrize(
    ("header", "order", "units"),
    [
        ("Cycles A,Capacity A,Cycles B,Capacity B", "0123", ("A", "B")),
        ("time1,wear1,time2,wear2", "0123", ("1", "2")),
        ("P-1 hours,P-1 vib,P-2 hours,P-2 vib", "0123", ("1", "2")),
        ("wear_left,t_left,wear_rear,t_rear", "1032", ("left", "rear")),
        ("Hours N,Hours S,Loss N (mm),Loss S (mm)", "0213", ("N", "S")),
        ("Time (A),Wear (A),Time (B),Wear (B)", "0123", ("A", "B")),
        ("Time,Wear,Time.1,Wear.1", "0123", ("0", "1")),
        ("Hours,North,Hours.1,South", "0123", ("North", "South")),
        ("x1,y1,x2,y2", "0123", ("1", "2")),
    ],
)
def test_pairs_of_time_and_value(read_rows, header, order, units):
    rows = [["0", "1.5", "0", "1.4"], ["200", "2.5", "250", "2.7"], ["420", "3.5", "", ""]]
    text = "|".join([header, *(",".join(row[int(at)] for at in order) for row in rows)])
    for data in (read_rows(text), db.read(pd.read_csv(io.StringIO(text.replace("|", "\n"))))):
        assert (data.units, data.unit.tolist()) == (units, [0, 0, 0, 1, 1])
        assert (data.time.tolist(), data.value.tolist()) == ([0, 200, 420, 0, 250], [1.5, 2.5, 3.5, 1.4, 2.7])


def test_remarks_beside_pairs_are_left_out(read_rows):
    data = read_rows("t1,wear1,t2,wear2,Remarks|0,1,0,1,|5,2,6,2,rain|9,3,8,3,")
    assert data.time.tolist() == [0, 5, 9, 0, 6, 8]
    assert '"Remarks"' in data.summary


def test_a_pair_for_each_visit(read_rows):
    rows = "a,2021-01-01,9.5,2021-01-31,9.1|b,2021-01-11,9.4,2021-01-31,9.2|c,2021-01-11,9.3,,"
    data = read_rows(f"Tag,Date 1,Thickness 1,Date 2,Thickness 2|{rows}")
    assert (data.units, data.time.tolist()) == (("a", "b", "c"), [0, 30, 0, 20, 0])
    assert data.value.tolist() == [9.5, 9.1, 9.4, 9.2, 9.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t1,y1,t2,y2|0,1,0,1|5,2,,2", "row 3.*needs its time"),
        ("no,hours 1,wear 1,hours 2,wear 2|1,0,1,90,2|2,0,1.1,90,2.2", "--time"),
        ("Section,Year,Visit date,wear|a,1990,2021-01-01,1|a,1990,2021-02-01,2|b,1995,2021-01-01,1", "--time"),
        ("Tag,Installed,Last inspected|A,2021-01-01,2021-02-01|B,2021-01-01,2021-03-01", "Last inspected"),
        ("id,install_year,event,diameter|a,1990,1,200|b,1980,1,300|c,1985,0,350", "--time"),
        ("t1,u1,v1,t2,u2,v2|0,1,7,0,1,7|5,2,8,6,2,9", "--value"),
        ("u1,v1,u2,v2|0,1,0,1|1,2,1.5,2|2,3,2.5,4", "--value"),
        ("hours 1,failed 1,hours 2,failed 2|50,1,60,1|70,0,90,0", "--time"),
        ("Diameter (mm)|840|839.3|838.6|837.9", "add a column with the time"),
        ("vibration|2.1|1.9|2.6|2.2|3.4", "add a column with the time"),
        ("Speed (m/s)|2.1|1.9|2.6|2.2|3.4", "add a column with the time"),
        ("840|839.3|838.6|838.7|837.9", "add a column with the time"),
        ("unit,Resistance|A,10.1|A,10.4|B,10.2|B,10.6", "add a column with the time"),
        ("Tag,Diameter (mm),Status|A,840,OK|B,830,failed", "add a column with the time"),
        ("Transformer,Date,n2,co|T1,2015-03-13,61400,41|T1,2016-03-14,63135,63", "which of .* is the value"),
        ("unit,hours,N,Fe|T1,100,614,41|T1,200,631,63", "which of .* is the value"),
        ("unit,hours,Particle count,Fe|T1,100,614,41|T1,200,631,63", "which of .* is the value"),
        ("unit,minutes,depth_mm,VB|a,1,1.5,0.1|a,2,1.5,0.2|b,1,0.75,0.1|b,2,0.75,0.3", '"depth_mm" never changes'),
    ],
)
def test_what_is_in_doubt_is_asked(read_rows, text, message):
    with pytest.raises(db.DegbayesError, match=message):
        read_rows(text)


@pytest.mark.parametrize(
    ("header", "keys"),
    [("Lebensdauer (h)|", {}), ("Failures|", {}), ("", {}), ("x|", {"time": "x"}), ("x|", {"key": "failures"})],
)
def test_a_lone_column_of_lives(read_rows, header, keys):
    assert read_rows(f"{header}410|95|980|220|530", **keys).failures == 5


def test_a_lone_gas_is_the_value(read_rows):
    assert read_rows("unit,hours,n2|T1,100,614|T1,200,631|T1,300,655").value.tolist() == [614, 631, 655]


def test_a_question_hides_no_column(read_rows):
    names = [f"gas {first}{second}" for first in "abcdefgh" for second in "klmnopqrs"]
    rows = [",".join(["A", str(time), *[str(time / 2)] * len(names)]) for time in (1, 2)]
    with pytest.raises(db.DegbayesError, match=", ".join(names)):
        read_rows("|".join([",".join(["unit", "hours", *names]), *rows]))


def test_pairs_may_all_have_the_same_two_names(tmp_path):
    (path := tmp_path / "pairs.csv").write_text("Time,Wear,,Time,Wear\n1,0.1,,2,0.3\n3,0.4,,5,0.7\n4,0.5,,,\n")
    assert db.read(path).to_frame()[["unit", "time", "value"]].to_numpy().tolist() == [
        ["1", 1, 0.1], ["1", 3, 0.4], ["1", 4, 0.5], ["2", 2, 0.3], ["2", 5, 0.7]
    ]  # fmt: skip
