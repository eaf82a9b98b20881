"""One table, as people and their spreadsheets save it."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from xlsxwriter import Workbook

import degbayes as db
from degbayes.data.tables.files import grids, limits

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


def test_a_short_dip_in_dense_readings_is_no_replacement():
    time = np.arange(1.0, 201)
    value = time / 200 + np.random.default_rng(0).normal(0, 0.03, 200)
    value[100:102] -= 0.45
    frame = pd.DataFrame({"unit": "A", "time": time, "value": value})
    assert not db.read(frame).unexplained
    frame.loc[102:, "value"] -= 0.45
    assert list(db.read(frame).unexplained) == [100]


@pytest.mark.parametrize(
    "middle", ["", "u9999,1,n/a\n", "\n", "# checked\n", "# rig,2,3\n", "unit,time,value\n", " u0 ,99,1e2\n"]
)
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
    monkeypatch.setattr(limits, "MOST_BYTES", 100_000)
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


PLAIN = "unit,time,value\n" + "".join(f"{unit},{time},{value}\n" for unit, time, value in ROWS)
BODY = PLAIN.partition("\n")[2]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "comment",
    ["# Seal test (bay 4, wet, warm)", "# value, unit, time", "#a;b;c;d", "# rig, 2, 3", '# pipe, "wet', "#", "## a|b"],
)
def test_comments_are_never_the_header_and_do_not_sway_the_separator(read, comment, separator):
    lines = PLAIN.replace("unit,time", "pad,time").replace(",", separator).splitlines()
    assert records(read("\n".join([*[comment] * 150, *lines[:3], comment, *lines[3:], comment]))) == ROWS


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("# unit,time,value", ","),
        ("#unit;time;value", ";"),
        ("# unit time value", " "),
        ("# pump,hours,wear (mm)", ","),
    ],
)
def test_a_header_may_start_with_the_comment_mark(read, header, separator):
    data = read(f"# Saved by the rig, in May, at noon\n{header}\n# as found\n" + BODY.replace(",", separator))
    assert records(data) == ROWS
    assert not any("contents" in note for note in data.notes)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("unit", ["1", "#1"])
def test_a_column_and_a_unit_may_be_named_with_the_comment_mark(read, unit, separator):
    text = f"#,time,value\n{unit},1,0.5\n{unit},2,0.7\n".replace(",", separator)
    assert records(read(text, unit="#")) == [[unit, 1, 0.5], [unit, 2, 0.7]]


def test_a_sentence_above_a_table_with_no_header_names_no_column(read):
    keys = {"unit": "column 1", "time": "column 2", "value": "column 3"}
    assert records(read("# Seal wear, wet, warm\n" + BODY, **keys)) == ROWS


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, inner in files.items():
            archive.writestr(name, inner)
    return content.getvalue()


def zipped_on_a_mac(content):
    return zipped({"d/": "", "d/wear": content, "__MACOSX/d/._wear": "x", "d/.DS_Store": "x", "README.txt": "x"})


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped_on_a_mac])
def test_archives_are_read_within_the_limits_unless_damaged(read, monkeypatch, pack):
    assert records(read(pack(PLAIN.encode()))) == ROWS
    assert records(read(pack(workbook(Data=[["unit", "time", "value"], *ROWS])))) == ROWS
    packed = pack(steady(40).to_csv(index=False).encode())
    for damaged in (packed[:-30], packed[:200] + bytes(40) + packed[240:]):
        with pytest.raises(db.DegbayesError, match="damaged"):
            read(damaged)
    monkeypatch.setattr(limits, "MOST_BYTES", 5000)
    with pytest.raises(db.DegbayesError, match="once unpacked"):
        read(pack(PLAIN.encode() * 100))


def test_an_archive_must_hold_one_table(read):
    with pytest.raises(db.DegbayesError, match=r"'a\.csv', 'b\.csv'"):
        read(zipped({"a.csv": PLAIN, "b.csv": PLAIN}))
    with pytest.raises(db.DegbayesError, match="no table"):
        read(zipped({}))


def formatted(times=(1, 2), values=(0.053, 0.07), time_format="0", value_format="0.0", hide=None):
    content = io.BytesIO()
    with Workbook(content) as book:
        old, sheet = book.add_worksheet("Old") if hide else None, book.add_worksheet("Data")
        for page in filter(None, (old, sheet)):
            page.write_row(0, 0, ["unit", "time", "value"])
            page.write_column(1, 0, ["old" if page is old else 1.101] * len(times))
            page.write_column(1, 1, times, book.add_format({"num_format": time_format}))
            page.write_column(1, 2, values, book.add_format({"num_format": value_format}))
        sheet.activate()
        if hide:
            getattr(old, hide)()
    return content.getvalue()


@pytest.mark.parametrize("hide", ["hide", "very_hidden"])
def test_a_hidden_sheet_is_read_only_if_named(read, hide):
    data = read(formatted(hide=hide))
    assert (data.units, data.notes) == (("1.101",), ("Hidden sheets were not read: Old.",))
    assert read(formatted(hide=hide), sheet="Old").units == ("old",)


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbooks_number_is_never_thousands(read, decimal):
    assert read(formatted(values=(1.234, "2,5")), decimal=decimal).value.tolist() == [1.234, 2.5]


@pytest.mark.parametrize("hours", [[0.5, 8.25], [12, 1234.5]])
def test_a_workbooks_durations_are_hours(read, hours):
    data = read(formatted(times=[hour / 24 for hour in hours], time_format="[h]:mm"))
    assert data.time.tolist() == hours
    assert "read as hours" in data.notes[0]


def test_an_hour_meter_is_read_but_a_time_of_day_is_not(read):
    assert read("unit,time,value\na,0,0\na,8:15,1\na,1234:30:36,2\n").time.tolist() == [0, 8.25, 1234.51]
    for text in ("unit,time,value\na,08:15,1\na,09:30,2\n", "unit,time (mm:ss),value\na,08:15,1\na,45:30,2\n"):
        with pytest.raises(db.DegbayesError, match="08:15"):
            read(text)


@pytest.mark.parametrize(("shown", "noted"), [("0.0%", True), (10, True), ('0.000"%"', False), ("0.0", False)])
def test_percentages_say_which_value_was_taken(read, shown, noted):
    data = read(formatted(value_format=shown))
    assert data.value.tolist() == [0.053, 0.07]
    assert any("column C" in note and "5.3% is 0.053" in note and "threshold" in note for note in data.notes) == noted


def test_damage_anywhere_in_a_workbook_is_refused_or_harmless(read):
    content, refusals = formatted(), 0
    for at in range(10, len(content), 61):
        try:
            assert read(content[:at] + b"\xff" * 8 + content[at + 8 :]).value.tolist() == [0.053, 0.07]
        except db.DegbayesError:
            refusals += 1
    assert refusals > 50


def test_a_panic_of_the_workbook_reader_is_a_refusal(read, monkeypatch):
    def panic(_):
        raise type("PanicException", (BaseException,), {})("index out of bounds")

    monkeypatch.setattr("python_calamine.CalamineWorkbook", SimpleNamespace(from_filelike=panic))
    with pytest.raises(db.DegbayesError, match="damaged"):
        read(formatted())


NAMES = {
    "cp932": ["ポンプ1", "設備,時間,摩耗量", "軸受A", "号機,稼働時間,測定値", "試料", "設備,ﾎﾟﾝﾌﾟ1"],
    "gbk": ["泵1", "设备,时间,磨损", "轴承A", "编号,小时,厚度", "一号机", "样品"],
    "cp950": ["設備,時間,磨損", "軸承A"],
    "cp949": ["펌프1", "설비,시간,마모", "베어링", "장비,일자,두께"],
    "cp1250": ["Łożysko", "Urządzenie,Czas,Zużycie", "Wał", "Grubość", "Čerpadlo,Čas,Opotřebení", "Ložisko,Tloušťka"],
    "cp1251": ["Насос1", "Узел,Время,Износ", "Вал №1"],
    "cp1252": ["Gerät,Zeit,Verschleiß (µm)", "Unité,Durée,Épaisseur", "Öl 40°C", "Año,Daño", "mm³"],
    "cp1253": ["Αντλία,Χρόνος,Φθορά"],
}


@pytest.mark.parametrize(("encoding", "names"), [(key, names) for key in NAMES for names in NAMES[key]])
def test_a_few_words_tell_the_encoding(read, encoding, names):
    data = read(("unit,time,value\n" + "".join(f"{name},1,1\n" for name in names.split(","))).encode(encoding))
    assert data.units == tuple(names.split(","))
    assert "guess" in data.notes[0]


@pytest.mark.parametrize(("name", "encoding"), [("Pièce", "cp1252"), ("НАСОС", "cp1251"), ("Pièce", "mac-roman")])
def test_the_encoding_key_settles_what_one_word_cannot(read, name, encoding):
    data = read(f"unit,time,value\n{name},1,1\n".encode(encoding), encoding=encoding)
    assert (data.units, data.notes) == ((name,), ())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["Łódź", "é", "上上", "+AGE-", "~{ab~}", "<meta charset=cp1250>é"])
def test_unicode_is_never_a_guess(read, name, encoding):
    data = read(f"unit,time,value\r\n{name},1,1\r\n\x1a".encode(encoding))
    assert (data.units, data.notes) == ((name,), ())


def test_control_characters_do_not_hide_utf_8(read):
    assert read("unit,time,value,note\né,1,1,\x01\x02\n").units == ("é",)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Verschleiß (µm)", "cp1252"), ("Épaisseur mesurée", "cp1252"), ("Zużycie", "cp1250"), ("摩耗量", "cp932")],
)
def test_many_numbers_do_not_drown_the_header(read, name, encoding):
    text = steady(40).rename(columns={"value": name}).to_csv(index=False)
    assert read(text.encode(encoding)).labels.level == name


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\x1a\n\0\0", bytes(range(256)), b"unit,time\na,1\0\n"])
def test_bytes_that_are_no_text_are_refused(read, content):
    with pytest.raises(db.DegbayesError, match="neither a text table"):
        read(content)


@pytest.mark.parametrize("encoding", ["cp932", "utf-8"])
def test_the_end_of_a_large_file_tells_its_encoding(read, encoding):
    assert read((steady(2500, 20).to_csv(index=False) + "ポンプ,1,1\n").encode(encoding)).units[-1] == "ポンプ"


def test_full_width_numbers_and_dates_are_read_and_names_are_kept(read):
    data = read("unit,time,value\nＡ１,５００,－０．５\nＡ１,１，５００,＋１，２３４．５\n", decimal=".")
    assert records(data) == [["Ａ１", 500, -0.5], ["Ａ１", 1500, 1234.5]]
    assert read("unit,date,value\na,２０２４／１／３１,１．５\na,２０２４／３／１,２\n").time.tolist() == [0, 30]


DAYS = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 3), datetime.date(2024, 1, 6)]
SPANS = pd.Series(pd.to_timedelta([0, 2, 5], "D"))


@pytest.mark.parametrize(
    "time",
    [
        SPANS,
        *(SPANS.astype(kind) for kind in (object, "category", "duration[s][pyarrow]")),
        *(pd.Series(DAYS, dtype=kind) for kind in (object, "category", "date32[pyarrow]", "date64[pyarrow]")),
        pd.Series(pd.to_datetime(DAYS, utc=True)).astype("timestamp[us, tz=UTC][pyarrow]"),
        pd.Series(pd.to_datetime(DAYS)).dt.to_period("D"),
        *(pd.Series([0, 2, 5], dtype=kind) for kind in ("Int64", "int32[pyarrow]", "category")),
    ],
    ids=lambda time: str(time.dtype),
)
@pytest.mark.parametrize(
    ("text", "number", "flag"),
    [("string", "Float64", "boolean"), ("string[pyarrow]", "double[pyarrow]", "bool[pyarrow]"), ("category",) * 3],
)
def test_a_dataframes_columns_may_have_any_type(time, text, number, flag):
    frame = pd.DataFrame({"unit": "a", "time": time, "value": [1, None, 2.5], "dry": [True, None, False]})
    data = db.read(frame.astype({"unit": text, "value": number, "dry": flag}))
    assert records(data) == [["a", 0, 1], ["a", 5, 2.5]]


@pytest.mark.parametrize(("name", "unit", "last"), [("age", "days", 5), ("run_hours", "hours", 120)])
def test_a_dataframes_durations_say_their_unit(name, unit, last):
    data = db.read(pd.DataFrame({"unit": "a", name: SPANS, "value": [1, 2, 3]}))
    assert data.time[-1] == last
    assert f"read as {unit}" in data.notes[0]


def test_a_remark_with_numbers_is_no_unit(read):
    assert records(read(PLAIN.replace("b,500", "#lost here, 2, 3\n#note,2,3,4,5\nb,500"))) == ROWS


def test_an_opendocument_sheet_with_durations_and_percentages(read):
    def row(*cells):
        written = (
            f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>' for kind, key, value in cells
        )
        return f"<table:table-row>{''.join(written)}</table:table-row>"

    rows = row(*(("string", "string-value", name) for name in ("time", "value")))
    for time, value in (("PT08H30M00S", 0.053), ("PT1234H30M00S", 0.06)):
        rows += row(("time", "time-value", time), ("percentage", "value", value))
    sheet = f'<d xmlns:office="o" xmlns:table="t"><table:table table:name="A">{rows}</table:table></d>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    data = read(zipped({"mimetype": kind, "META-INF/manifest.xml": "<m/>", "content.xml": sheet}))
    assert records(data) == [["1", 8.5, 0.053], ["1", 1234.5, 0.06]]
    assert "5.3% is 0.053" in data.notes[0]
