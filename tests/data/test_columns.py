"""Which column is which, and what the rows of a failure table mean."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import degbayes as db

TIMES, FAILED = [410, 520, 640, 700, 905, 980], [True, False, True, False, True, False]
WEAR = "1,1.1,0.8\n1,1.9,1.4\n1,2.8,2.1\n2,1.2,0.7\n2,1.7,1.5\n2,2.9,2.2\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def from_text(text, key="file", **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return db.read(**{key: "t.csv"}, **keys)

    return from_text


def lives(header, failure, running, extra=None):
    rows = [[time, failure if failed else running] for time, failed in zip(TIMES, FAILED, strict=True)]
    rows = [[*row, cell] for row, cell in zip(rows, extra, strict=True)] if extra else rows
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).strip() + "\n"


def records(data):
    return data.to_frame()[["unit", "time", "value"]].to_numpy().tolist()


@pytest.mark.parametrize("key", ["file", "failures"])
@pytest.mark.parametrize(
    "form",
    [
        ("time,event", 1, 0),
        ("time,status", "1.0", "0.0"),
        ("cycles,failed", True, False),
        ("Hours,Failed?", "Yes", "No"),
        ("Hours,Status", "F", "S"),
        ("Hours,Censor", "F", "C"),
        ("Hours,Censor", 0, 1),
        ("Hours,censoring", "no", "yes"),
        ("Hours,IsCensored", False, True),
        ("Hours,right_censored", 0, 1),
        ("Hours,censored", "", "yes"),
        ("Hours,not censored", 1, 0),
        ("Hours,Survived", 0, 1),
        ("Hours,In service", "N", "Y"),
        ("Hours,Unit status", "Failed", "OK"),
        ("Hours,Result", "Failed", "Suspended"),
        ("Kilometers,Censoring Indicator", "Failed", "Censored"),
        ("State End Time (hr),State F or S", "F", "S"),
        ("T,E", 1, 0),
        ("duration,observed", 1, 0),
        ("futime,fustat", 1, 0),
        ("event time,delta", 1, 0),
        ("", "F", "S"),
    ],
)
def test_each_form_of_status_tells_the_same_failures(read, form, key):
    data = read(lives(*form), key)
    assert (len(data.units), data.time.tolist()) == (6, TIMES)
    assert (data.to_frame()["event"] == "failure").tolist() == FAILED


@pytest.mark.parametrize("key", ["file", "failures"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lives("", 1, 0), 'event = "column 2"'),
        (lives("week,arrest", 1, 0), 'event = "arrest"'),
        (lives("time,status", 2, 1), "both ways"),
        (lives("time,code", 2, 1), "event"),
        (lives("time,cens", 1, 0), "both ways"),
        (lives("time,status", "F", ""), "is empty"),
        (lives("time,status", "", ""), "may say"),
        (lives("time,status", "gone", "there"), "not an event"),
        (lives("time,Failure mode", "Seal", ""), "is empty"),
        (lives("time,failed,censored", 1, 0, [0, 1, 0, 1, 1, 1]), "disagree"),
        ("Hours,Failed,Suspended\n100,2,0\n200,5,3\n300,4,8\n", "counts or times"),
        ("Failure times,Right censored\n100,150\n200,400\n300,\n", "counts or times"),
    ],
)
def test_failure_tables_that_could_mislead_are_refused(read, text, message, key):
    with pytest.raises(db.DegbayesError, match=message):
        read(text, key)


def test_a_stated_event_settles_a_flag_but_keeps_its_headers_sense(read):
    for text, name in ((lives("", 1, 0), "column 2"), (lives("time,Censored", 0, 1), "Censored")):
        assert (read(text, event=name).to_frame()["event"] == "failure").tolist() == FAILED


def test_unknown_text_beside_failure_times_is_neither_a_unit_nor_dropped_in_silence(read):
    with pytest.raises(db.DegbayesError, match='"Kind" says which units failed'):
        read(text := lives("Hours,Kind", "K", "L"))
    assert '"Kind"' in read(text, "failures").warnings[0]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("weight", [1] * 6),
        ("start meter", [0] * 6),
        ("Number", range(1, 7)),
        ("celsius", [80, 90] * 3),
        ("Site", "aaabbb"),
    ],
)
def test_columns_that_change_nothing_are_named_and_pass(read, name, cells):
    data = read(lives(f"Hours,Status,{name}", "F", "S", list(cells)))
    assert (len(data.units), data.failures) == (6, 3)
    assert f'"{name}"' in data.summary
    assert any(f'"{name}"' in note for note in data.notes)


def test_repeated_failures_of_units_under_an_unknown_header(read):
    rows = "{0},761,0\n{1},98,1\n{1},667,0\n{2},326,1\n{2},653,1\n{2},667,0\n"
    assert read("Rig,Days,Event\n" + rows.format(*"abc")).units == ("a", "b", "c")
    assert read("Engine,Days,Event\n" + rows.format(7, 8, 9)).units == ("7", "8", "9")
    assert 'unit = "Rig"' in read("Rig,Days,Event\n" + rows.format(7, 8, 9)).warnings[0]


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [("Measurements", ("", ""), "is empty"), ("Measurements", ("<1", "<2"), "not a number"), ("x", "ab", "--value")],
)
def test_readings_that_are_no_numbers_do_not_become_failure_times(read, name, cells, message):
    with pytest.raises(db.DegbayesError, match=message):
        read(f"ID,Hours,{name}\na,1,{cells[0]}\na,2,{cells[1]}\n")


def test_left_and_right_may_name_units(read):
    assert read("km,Front left,Front right\n1,0.1,0.2\n2,0.3,0.4\n").units == ("Front left", "Front right")


def test_the_summary_says_how_each_table_was_read(read):
    failures = read(lives("Hours,Status", "F", "S"))
    assert failures.summary == (
        't.csv: 6 units, of which 3 failed and 3 are running, with time = "Hours", event = "Status" '
        "(F is a failure, S is running)."
    )
    readings = read("ID,Hours,Wear,Operator,count\na,1,0.5,Jo,3\na,2,0.9,Al,4\n")
    assert readings.summary == (
        't.csv: 2 readings of 1 unit, with unit = "ID", time = "Hours", value = "Wear"; left out: "Operator"; '
        'left out unless the study names them: "count".'
    )
    assert db.read(readings, failures=failures).summary == f"{readings.summary} {failures.summary}"


def test_a_saved_fit_keeps_the_summary(read):
    data = read("ID,Hours,Wear\n" + WEAR)
    db.fit(db.Model("gamma", drift=1, sigma=0.5, origin=0), data).save("fit.nc")
    assert db.load("fit.nc").data.summary == data.summary


def test_an_event_may_be_stated_for_the_failure_table_alone(read):
    wear = pd.DataFrame({"unit": "a", "time": [1, 2], "value": [0.5, 0.9]})
    assert read(lives("time,x", 1, 0), "failures", file=wear, event="x").failures == 3


@pytest.mark.parametrize(
    "header", ["ID,Timepoints,Measurements", "UNITNO,operatinghours,walllossmm", "Specimens,Times,CrackLengths"]
)
def test_plurals_and_run_together_names(read, header):
    expected = records(read("unit,time,value\n" + WEAR))
    swapped = "\n".join(",".join(line.split(",")[::-1]) for line in [header, *WEAR.split()])
    assert records(read(f"{header}\n{WEAR}")) == records(read(swapped)) == expected


@pytest.mark.parametrize(
    ("text", "role"),
    [
        ("unit,voltage,leakage\n" + WEAR, "time"),
        ("Bar A,Bar B,Bar C\n0.8,0.7,0.7\n1.4,1.5,1.4\n2.1,2.1,2.2\n", "time"),
        ("north,south,east\n0.8,0.7,0.7\n1.4,1.5,1.4\n2.1,2.1,2.2\n", "time"),
        ("0.8,0.7,0.7\n1.4,1.5,1.4\n2.1,2.1,2.2\n", "time"),
        ("Bar A,Bar B\n0.8,0.7\n1.4,0.6\n2.1,2.1\n", "time"),
        ("Reading,A,B\n1,0.7,0.7\n2,1.5,1.4\n3,2.1,2.2\n", "time"),
        ("hours,celsius\n100,90\n130,90\n170,90\n400,60\n520,60\n610,60\n", "value"),
        ("unit,hours,cost\na,1,50\na,4,20\na,9,55\nb,2,70\nb,3,90\nb,8,60\n", "value"),
        (lives("Hours,Status,Load level", "F", "S", [5, 5, 7, 7, 9, 9]), "value"),
    ],
)
def test_tables_that_read_two_ways_are_refused_with_the_flag(read, text, role):
    with pytest.raises(db.DegbayesError, match=f"--{role}"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Crack length,Cycles1,Cycles2\n9,100,120\n11,190,260\n13,270,\n",
        "Crack length (mm),Specimen 1,Specimen 2\n9,100,120\n11,190,260\n13,270,n/a\n",
        "Specimen,9 mm,11 mm,13 mm\na,100,190,270\nb,120,260,\n",
    ],
)
def test_the_times_at_which_each_unit_reached_each_level(read, text):
    data = read(text)
    assert data.unit.tolist() == [0, 0, 0, 1, 1]
    assert (data.time.tolist(), data.value.tolist()) == ([100, 190, 270, 120, 260], [9, 11, 13, 9, 11])


@pytest.mark.parametrize(("name", "cell"), [("Installed", "2021-03-10"), ("Install year", "2021")])
def test_an_installation_date_beside_operating_hours(read, name, cell):
    assert read(f"unit,{name},hours,wear\na,{cell},3000,1\na,{cell},4000,2\n").age.tolist() == [3000, 4000]
    assert read(f"unit,{name},hours\na,{cell},3000\nb,{cell},4000\n").age.tolist() == [3000, 4000]


def test_numbered_units_with_times_of_their_own_are_not_merged(read):
    assert records(read("pad,hours,loss\n" + WEAR)) == records(read("unit,time,value\n" + WEAR))
    with pytest.raises(db.DegbayesError, match="--unit"):
        read("pad,hours,loss\n1,1,0.8\n2,2,0.7\n1,3,1.5\n2,4,1.6\n")


def test_a_status_among_readings_gives_events_unless_it_describes_the_unit(read):
    text = "unit,hours,vib,status\na,1,1,{0}\na,2,2,{0}\na,3,3.5,failed\nb,1,1,running\nb,2,2,running\n"
    assert read(text.format("running")).failures == 1
    assert read(text.format("failed")).failures == 0


def test_retired_and_new_units_are_survivors_and_only_the_new_one_is_in_service(read):
    data = read("unit,time,event\na,8,failure\nb,11,failure\nc,9,retired\nd,0,running\n")
    fit = db.fit(db.Model("wiener", drift=1, sigma=1), data, threshold=10)
    life = stats.invgauss(10 / 100, scale=100)
    assert fit.log_likelihood == approx(life.logpdf([8, 11]).sum() + life.logsf(9))
    listed = set(db.decide(fit.system(), data, db.AgePolicy(7))["unit"])
    assert listed & {"c", "d"} == {"d"}


def test_two_repairs_on_one_day_both_count(read):
    assert read("unit,time\na,5\na,9\na,9\nb,4\n").failures == 4
    frame = read("unit,time,value,event\na,1,1,\na,2,,repair\na,2,,repair\na,3,2,\n").to_frame()
    assert np.sum(frame["event"] == "repair") == 2
