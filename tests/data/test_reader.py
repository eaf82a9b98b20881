import numpy as np
import pandas as pd
import pytest
from support import ROOT

import degbayes as db
from degbayes.data.limits import from_own_origins

CLEAN = "unit,time,value\n007,1,0.5\n007,2.5,0.9\né,1,0.4\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **keys):
        (tmp_path / "wear.csv").write_bytes(text.encode(encoding))
        return db.read(tmp_path / "wear.csv", **keys)

    return from_text


def records(data):
    return data.to_frame()[["unit", "time", "value"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", " ; "), "utf-8"),
        ("\n" + CLEAN.replace("\né", "\n,,\né"), "utf-8"),
        ("Value,UNIT,Time (h)\n0.9,007,2.5\n0.4,é,1\n0.5,007,1\n0.5,007,1\n", "utf-8"),
    ],
)
def test_spellings_of_one_table_read_alike(read, text, encoding):
    assert records(read(text, encoding)) == [["007", 1, 0.5], ["007", 2.5, 0.9], ["é", 1, 0.4]]


def test_a_frame_reads_like_its_file():
    path = ROOT / "data/gyro.csv"
    assert records(db.read(pd.read_csv(path))) == records(db.read(path))


def test_replacements_start_lives_and_restart_the_age(read):
    frame = read("unit,time,value,event\na,2,1,\na,5,3,replace\na,6,1,\na,9,,failure\na,10,1,\nb,4,1,\n").to_frame()
    assert frame["life"].tolist() == [0, 0, 1, 1, 2, 0]
    assert frame["age"].tolist() == [2, 5, 1, 4, 1, 4]


def test_dates_become_days_since_installed(read):
    text = "unit,date,value,installed\na,2024-03-01,1,2024-02-01\na,2024-03-11,2,\nb,2024-01-05,1,\nb,2024-01-07,2,\n"
    frame = read(text).to_frame()
    assert frame["time"].tolist() == [29, 39, 0, 2]
    assert np.isnan(frame["age"]).tolist() == [False, False, True, True]


def test_dates_that_read_both_ways_need_dayfirst(read):
    text = "unit,date,value\na,01/02/2024,1\na,03/04/2024,2\n"
    with pytest.raises(db.DegbayesError, match="day/month"):
        read(text)
    assert read(text, dayfirst=True).time.tolist() == [0, 62]
    assert read(text, dayfirst=False).time.tolist() == [0, 62]
    assert str(read(text, dayfirst=False).epoch[0]).startswith("2024-01-02")


def test_other_numbers_are_kept_and_guesses_are_told(read):
    data = read("asset,hours,wear,celsius\na,1,2,80\na,2,,80\n")
    assert data.columns["celsius"].tolist() == [80]
    assert all(any(word in note for note in data.notes) for word in ("asset", "hours", "wear", "left out"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("unit,time,value\n", "no rows"),
        ("unit,time,value\na,1,1.8l\n", r'row 2.*"1\.8l"'),
        ("unit,time,value\na,1,1\na,1,2\n", "row 3: unit a"),
        ("unit,time,value\na,,1\n", "row 2.*time"),
        ("unit,time,value\na,-1,1\n", "before the unit was new"),
        ("unit,time,value,event\na,1,1,replce\n", '"replace"'),
        ("unit,time,value,event\na,1,1,retired\na,2,2,\n", "retired"),
    ],
)
def test_bad_tables_are_refused_with_the_place(read, text, message):
    with pytest.raises(db.DegbayesError, match=message):
        read(text)


def test_noise_on_young_units_is_not_taken_for_replacements():
    for seed in range(40):
        values = np.random.default_rng(seed).normal(size=20)
        assert not db.read(pd.DataFrame({"unit": "A", "time": np.arange(20.0), "value": values})).unexplained


def test_some_units_keep_their_own_origins(read):
    data = from_own_origins(read("unit,time,value,nominal\nA,1,9,10\nA,2,8,10\nB,1,19,20\nB,2,17,20\n"), "nominal")
    for part in (data.only(np.array([False, True])), data.of_units(1, 2)):
        assert (part.units, part.as_read(slice(None)).tolist()) == (("B",), [19, 17])
