"""One table, as people and their spreadsheets save it."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from xlsxwriter import Workbook

import degbayes as db
from degbayes.data import grids

ROWS = [["007", 500, 0.5], ["007", 1500, 1.25], ["007", 2500, 1234.5], ["b", 500, 0.25], ["b", 1500, 2.0]]
SPELLINGS = {
    "german": "Anlage;Stunden;Verschleiß (mm)\n007;500;0,5\n007;1.500;1,25\n007;2.500;1.234,5\nb;500;0,25\nb;1.500;2\n",
    "french": "Pompe\tHeures\tUsure\n007\t500\t0,5\n007\t1 500\t1,25\n007\t2 500\t1 234,5\nb\t500\t0,25\nb\t1 500\t2\n",
    "quoted": 'unit,time,value\n007,500,.5\n007,"1,500",1.25\n007,"2,500","1,234.5"\nb,500,0.25\nb,"1,500",2\n',
    "titled": "Wear survey\n\n,unit,time,value\n,007,500,0.5\n,007,1500,1.25\n,007,2500,1234.5\n\n,b,500,0.25\n"
    ",b,1500,2\n,b,2500,n/a\nChecked by: A. N. Other\n",
    "merged": "unit,time,value\n007,500,0.5 mm\n,1500,1.25 mm\n,2500,1234.5 mm\nb,500,0.25 mm\n,1500,2 mm\n",
    "a column a unit": "hours,007,b\n500,0.5,0.25\n1500,1.25,2\n2500,1234.5,\n",
    "a row a unit": "unit,500,1500,2500\n007,0.5,1.25,1234.5\nb,0.25,2,\n",
    "strange names": "x1,x2,x3\n007,500,0.5\n007,1500,1.25\n007,2500,1234.5\nb,500,0.25\nb,1500,2\n",
}


@pytest.fixture
def read(tmp_path):
    def from_content(content, **keys):
        (tmp_path / "wear").write_bytes(content.encode() if isinstance(content, str) else content)
        return db.read(tmp_path / "wear", **keys)

    return from_content


def records(data):
    return data.to_frame()[["unit", "time", "value"]].to_numpy().tolist()


def workbook(**sheets):
    content = io.BytesIO()
    with Workbook(content, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at + 2, 1, row)
    return content.getvalue()


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_clean_table_and_tells_its_guesses(read, name):
    data = read(SPELLINGS[name])
    assert records(data) == ROWS
    assert data.notes


def test_a_workbook_with_a_cover_sheet(read):
    sheets = {"Cover": [["Survey of 2024"]], "Data": [["Unit", "Time", "Value"], *ROWS]}
    assert records(read(workbook(**sheets))) == ROWS
    with pytest.raises(db.DegbayesError, match="Set sheet"):
        read(two := workbook(**sheets, Again=sheets["Data"][:4]))
    assert records(read(two, sheet="Again")) == ROWS[:3]


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-01-31", "2024-03-01 00:00"),
        ("31.01.2024", "01.03.2024"),
        ("1/31/24", "3/1/24"),
        ("31-Jan-2024", "1 März 2024"),
        ("45322", "45352"),
        ("20240131", "20240301"),
        (datetime.date(2024, 1, 31), datetime.date(2024, 3, 1)),
    ],
)
def test_dates(read, dates):
    data = read(workbook(Data=[["unit", "date", "value"], ["a", dates[0], 1], ["a", dates[1], 2]]))
    assert data.to_frame()["date"].astype(str).tolist() == ["2024-01-31", "2024-03-01"]


def test_a_mark_that_reads_both_ways_needs_decimal(read):
    text = "unit;time;value\na;1;1,250\na;2;2,500\n"
    with pytest.raises(db.DegbayesError, match="Set decimal"):
        read(text)
    assert [read(text, decimal=mark).value.tolist() for mark in ",."] == [[1.25, 2.5], [1250, 2500]]


def test_numbered_units_keep_their_names_when_saved_as_decimals(read):
    assert read("unit,time,value\n1.0,1,1\n10.0,1,1\n").units == ("1", "10")
    assert read("unit,time,value\n1.0,1,1\n1.1,1,1\n").units == ("1.0", "1.1")


def test_a_counter_beside_a_named_value_is_one_units_time(read):
    data = read("n,q,p\n1,2.0,4.1\n2,1.9,4.2\n3,1.7,4.1\n", value="q")
    assert records(data) == [["1", 1, 2.0], ["1", 2, 1.9], ["1", 3, 1.7]]


def steady(units=4, readings=8):
    gains = np.random.default_rng(1).gamma(25, 0.04, (units, readings))
    names, times = np.repeat([f"u{k}" for k in range(units)], readings), np.tile(np.arange(1, readings + 1), units)
    return pd.DataFrame({"unit": names, "time": times, "value": gains.cumsum(axis=1).ravel().round(3)})


def test_a_likely_typo_is_kept_and_quoted():
    frame = steady()
    frame.loc[3, "value"] = 41.5
    data = db.read(frame)
    assert data.value[3] == 41.5
    assert "41.5" in data.warnings[0]
    assert not db.read(steady()).warnings


def test_an_unrecorded_replacement_is_refused_until_resets_says_what_it_was():
    frame = steady()
    frame.loc[6:7, "value"] = [0.5, 1.5]
    with pytest.raises(db.DegbayesError, match="resets"):
        db.fit(db.Model("wiener"), frame, method="mle")
    assert db.read(frame, resets="replace").age[5:8].tolist() == [6, 0.5, 1.5]
    assert db.read(frame, resets="keep").age[5:8].tolist() == [6, 7, 8]


@pytest.mark.parametrize("middle", ["", "u9999,1,n/a\n", "\n", "# checked\n", "unit,time,value\n", " u0 ,99,1e2\n"])
def test_a_large_file_reads_like_a_small_one(read, monkeypatch, middle):
    lines = steady(2500, 20).to_csv(index=False).splitlines(keepends=True)
    text = "".join([*lines[:30_001], middle, *lines[30_001:]])
    quick = read(text)
    monkeypatch.setattr(grids, "typed", lambda *_: None)
    slow = read(text)
    assert quick.same_as(slow)
    assert (quick.units, quick.notes, quick.line.tolist()) == (slow.units, slow.notes, slow.line.tolist())


def test_sizes_past_the_limits_are_refused(read, monkeypatch):
    with pytest.raises(db.DegbayesError, match="columns, past the limit"):
        read("," * 30_000 + "\n" + "1," * 30_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 200_000)
    monkeypatch.setattr(grids, "MOST_BYTES", 100_000)
    with pytest.raises(db.DegbayesError, match="once unpacked"):
        read(packed.getvalue())
    with pytest.raises(db.DegbayesError, match="limit of 100,000 bytes"):
        read("1,2\n" * 30_000)


def test_row_labels_are_not_taken_for_units(tmp_path):
    rows = "".join(f"row_{k},{k // 3},{k % 3 + 1},{0.5 * (k % 3) + 0.1 * k}\n" for k in range(9))
    (file := tmp_path / "labelled.csv").write_text(",trial,time,value\n" + rows)
    with pytest.raises(db.DegbayesError, match="is the unit column"):
        db.read(file)
    assert len(db.read(file, unit="trial").units) == 3


@pytest.mark.parametrize(("remark", "lives"), [("Replaced", 2), ("to be replaced", 1)])
def test_a_column_of_event_words_gives_the_events(tmp_path, remark, lives):
    (file := tmp_path / "log.csv").write_text(f"unit,time,value,Remarks\na,1,1,\na,2,2,{remark}\na,3,1.9,ok\na,4,3,\n")
    data = db.read(file)
    assert data.to_frame()["life"].nunique() == lives
    assert any("taken as the event" in note for note in data.notes) == (lives == 2)
