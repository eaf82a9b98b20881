"""Counts, late entry and intervals, in the forms in which people keep them."""

import io

import numpy as np
import pandas as pd
import pytest

import degbayes as db

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def reading(text, **stated):
        (path := tmp_path / "lives.csv").write_text(text.replace("|", "\n") + "\n")
        return db.read(path, **stated)

    return reading


def rows(data):
    return np.column_stack([data.age, ~data.survived, data.count, data.entry, data.after])


# Age, failed, count, entry and after: by 4, between 4 and 9, exactly at 7, and running at 12.
INSPECTED = [[4, 1, 2, 0, 0], [9, 1, 3, 0, 4], [7, 1, 1, 0, NAN], [12, 0, 50, 0, NAN]]
ENTERED = [[30, 1, 1, 20, NAN], [45, 0, 1, 0, NAN], [18, 0, 1, 18, NAN]]
GROUPED = [[100, 1, 2, 0, NAN], [100, 1, 2, 0, NAN], [300, 0, 40, 0, NAN]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lower,upper,event,count,site|4,4,Left,2,A|4,9,Interval,3,A|7,7,Failed,1,B|12,12,Right,50,B", INSPECTED),
        ("left,right,n|0,4,2|4,9,3|7,7,1|12,inf,50", INSPECTED),
        ("left,right,n,volts|NA,4,2,5.5|4,9,3,5.5|7,7,1,6.5|12,NA,50,6.5", INSPECTED),
        ("Start,End,Frequency|*,4,2|4,9,3|7,7,1|12,*,50", INSPECTED),
        ("Start Time,End Time,Count|,4,2|4,9,3|7,7,1|12,,50", INSPECTED),
        ("Number in State,Last Inspected,State F or S,State End Time|2,0,F,4|3,4,F,9|1,7,F,7|50,10,S,12", INSPECTED),
        ("last OK,hours,status,qty|0,4,F,2|4,9,F,3|,7,F,1|12,,S,50", INSPECTED),
        ("lower_bound,upper_bound,observed,weights|0,4,0,2|4,9,0,3|7,7,1,1|12,inf,0,50", INSPECTED),
        ("lower,upper,failed,count|0,4,1,2|4,9,1,3|7,7,1,1|12,,0,50", INSPECTED),
        ("xl,xr,c,n|4,4,-1,2|4,9,2,3|7,7,0,1|12,12,1,50", INSPECTED),
        (
            "installed,last OK,date found,qty|2020-01-01,2020-01-01,2020-01-05,2|2020-01-01,2020-01-05,2020-01-10,3|"
            "2020-02-01,2020-02-08,2020-02-08,1|2020-01-01,2020-01-13,,50",
            INSPECTED,
        ),
        ("time,event,entry|30,1,20|45,0,0|18,0,18", ENTERED),
        ("id,start,stop,event|a,20,30,1|b,0,45,0|c,18,18,0", ENTERED),
        ("tstart,tstop,status,load|20,30,1,1.5|0,45,0,2.5|18,18,0,2.5", ENTERED),
        ("Start age,Age,Censored|20,30,no|,45,yes|18,18,yes", ENTERED),
        ("age first seen,age,status|20,30,F|0,45,S|18,18,S", ENTERED),
        ("hours,state,Count (units)|100,F,2|100,F,2|300,S,40", GROUPED),
        ("x,c,tl|30,0,20|45,1,-inf|18,1,18", ENTERED),
        (
            "installed,entry date,date,status|2020-01-01,2020-01-21,2020-01-31,F|2020-02-01,2020-01-21,2020-03-17,S|"
            "2020-01-03,2020-01-21,2020-01-21,S",
            ENTERED,
        ),
        ("hours,state,quantity|100,F,2|100,F,2|200,F,0|300,S,40", GROUPED),
        ("component,hours,state,qty|seal,100,F,2|seal,100,F,2|seal,300,S,40", GROUPED),
        ("site,hours,state,number|N,100,F,2|S,100,F,2|N,300,S,40", GROUPED),
        ("hours,count|100,2|300,1", [[100, 1, 2, 0, NAN], [300, 1, 1, 0, NAN]]),
        ("time,event,entry|9,left,3|5,right,0", [[9, 1, 1, 3, 3], [5, 0, 1, 0, NAN]]),
        ("id,start,stop,event|a,2,5,1|a,5,9,1|a,9,11,0", [[5, 1, 1, 2, NAN], [9, 1, 1, 0, NAN], [11, 0, 1, 0, NAN]]),
    ],
)
def test_usual_forms(read, text, expected):
    data = read(text)
    np.testing.assert_array_equal(rows(data), expected)
    np.testing.assert_array_equal(rows(db.read(pd.read_csv(io.StringIO(text.replace("|", "\n"))))), expected)
    assert not data.warnings


def test_stated_columns_and_the_summary(read):
    data = read("a,b,k,e|2,4,3,1|5,,7,0", after="a", time="b", count="k", entry="e")
    np.testing.assert_array_equal(rows(data), [[4, 1, 3, 1, 2], [5, 0, 7, 0, NAN]])
    assert (data.population, data.failures, len(data)) == (10, 3, 2)
    assert "10 units, of which 3 failed and 7 are running (3 first seen in mid-life; 3 failures known" in data.summary
    assert 'count = "k", entry = "e", after = "a"' in data.summary
    assert data.of_units(1, 2).count.tolist() == [7]
    assert data.to_frame()["entry"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,event,count|5,F,1|6,S,-2", "row 3.*whole number"),
        ("time,event,count|5,F,1|6,S,2.5", "row 3.*whole number"),
        ("time,event,count|5,F,2|6,S,", "row 3.*whole number"),
        ("time,event,count|5,F,1|6,S,many", "row 3.*not a number"),
        ("time,event,count|5,F,0|6,S,0", "no units"),
        ("unit,time,event,count|A,5,F,1|A,6,S,2", "row 3.*several rows"),
        ("time,event,entry|5,F,1|6,S,7", "row 3.*after this row's time"),
        ("time,event,entry|5,F,5|6,S,2", "row 2.*very age"),
        ("time,event,entry|5,F,-1|6,S,2", "row 2.*negative"),
        ("id,start,stop,event|a,2,5,1|a,7,9,0", "row 3.*gap"),
        ("lower,upper|1,2|5,3", "row 3.*past this row's time"),
        ("lower,upper,event|1,2,F|5,,F", "row 3.*this unit failed"),
        ("time,event|5,interval|6,right", "row 2.*after"),
        ("start,end,event|1,5,1|2,6,0", "entry.*installed.*after"),
        ("hours,status,weight|5,F,70|6,S,82", 'count = "weight"'),
        ("hours,status,number of starts|5,F,70|6,S,82", "count ="),
        ("hours,number failed,number at risk|5,1,80|6,3,79", "count ="),
        ("hours,left,right|1,0.1,0.2|2,0.3,0.5|3,0.6,0.7", "readings"),
        ("unit,hours,count|A,1,5|A,2,9|B,1,4|B,2,7", "readings"),
    ],
)
def test_what_cannot_be_or_reads_two_ways(read, text, message):
    with pytest.raises(db.DegbayesError, match=message):
        read(text)


def test_a_date_of_the_last_inspection_does_not_make_readings_intervals(read):
    rows = [f"{unit},2024-0{month}-01,2023-12-01,{month / 4}" for unit in "AB" for month in (1, 2, 3)]
    assert read("|".join(["unit,date,Last inspected,loss", *rows])).value.tolist() == [0.25, 0.5, 0.75] * 2


def test_beside_readings():
    wear = pd.DataFrame({"unit": ["A", "A"], "time": [1, 2], "value": [0.1, 0.3]})
    lives = pd.DataFrame({"unit": ["B", "C"], "time": [9, 4], "event": ["F", "S"], "k": [2, 30], "entry": [3, 0]})
    data = db.read(wear, failures=lives, count="k")
    assert (data.count.tolist(), data.entry.tolist(), data.population) == ([1, 1, 2, 30], [0, 0, 3, 0], 33)
    with pytest.raises(db.DegbayesError, match="also has readings"):
        db.read(wear, failures=lives.assign(unit=["A", "C"]), count="k")


@pytest.mark.parametrize("key", ["unit", "time", "count", "sheet", "encoding", "layout", "decimal", "resets"])
@pytest.mark.parametrize("wrong", [5, 0, ["a"]])
def test_an_argument_of_the_wrong_type_is_named(read, key, wrong):
    with pytest.raises(db.DegbayesError, match=key):
        read("time,event|5,F", **{key: wrong})
