"""What a table's times mean: placeholders, open ends, calendar numbers and time zones."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

import degbayes as db


def frame(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")))


def lives(data):
    return list(zip(data.age.tolist(), (~data.survived).tolist(), strict=True))


LIVES = [(10, True), (30, True), (20, False)]
LOG = "A,2021-01-01,2021-01-11{1}|B,2021-01-01,2021-01-31{1}|C,2021-01-11,{0}{2}"


@pytest.mark.parametrize(
    "end",
    [
        *("", "NULL", "in service", "9999-12-31", "9999-12-31 23:59:59.997", "31.12.9999", "12/31/2099", "2099-01-01"),
        *("2999-12-31", "4712-12-31", "2079-06-06", "2262-04-11", "2100-01-01", "1900-01-01", "1899-12-30"),
        *("1753-01-01", "0001-01-01", "1970-01-01", "0000-00-00", "00.01.1900", "00:00:00", "0", "99991231"),
    ],
)
@pytest.mark.parametrize(
    "form", [("Removed,Reason", ",failed", ",in service"), ("Removed,Reason", ",failed", ","), ("Failure date", "", "")]
)
def test_a_unit_with_no_real_end_date_still_runs(read_rows, end, form):
    data = read_rows(f"Tag,Installed,{form[0]}|" + LOG.format(end, *form[1:]))
    assert lives(data) == LIVES
    assert data.until("2021-02-10").age.tolist() == [10, 30, 30]


@pytest.mark.parametrize("header", ["Installed,Removed", "Install date,Removed", "Installed,Failure date"])
@pytest.mark.parametrize(
    "rows",
    [
        *(f"A,44197,44207|B,44197,44227|C,44207,{end}" for end in ("2958465", "73050", "401768", "0", "1", "")),
        *(f"A,20210101,20210111|B,20210101,20210131|C,20210111,{end}" for end in ("99991231", "19000101", "0", "")),
    ],
)
def test_dates_as_numbers_have_placeholders_too(read_rows, header, rows):
    for data in (read_rows(f"Tag,{header}|{rows}"), db.read(frame(f"Tag,{header}|{rows}"))):
        assert (lives(data), data.open_ended) == (LIVES, ("C",))


@pytest.mark.parametrize(
    "end", [datetime.datetime(9999, 12, 31), datetime.datetime(1900, 1, 1), pd.Timestamp.max, None]
)
def test_placeholders_in_a_frame_of_dates(end):
    days = [datetime.datetime(2021, 1, day) for day in (1, 11, 31)]
    table = pd.DataFrame({"Installed": [days[0], days[0], days[1]], "Removed": [days[1], days[2], end]})
    assert lives(db.read(table)) == LIVES


@pytest.mark.parametrize("end", ["", "9999", "2099", "0"])
def test_open_ends_among_calendar_years(read_rows, end):
    assert lives(read_rows(f"Pipe,Install year,Failure year|A,1990,2000|B,1990,2020|C,2000,{end}")) == LIVES


def test_an_unknown_date_of_installation_leaves_the_age_unknown(read_rows):
    text = "unit,installed,date,wear|A,1900-01-01,2021-01-11,1|A,1900-01-01,2021-01-21,2|B,2021-01-01,2021-01-11,1"
    assert read_rows(text).age_known.tolist() == [False, False, True]


def test_old_dates_that_are_real_are_kept(read_rows):
    data = read_rows("Main,Installed,Failure date|A,1900-01-01,1990-01-01|B,1910-01-01,2000-01-01")
    assert data.age.tolist() == [32872, 32872]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tag,Installed,Removed,Reason|" + LOG.format("9999-12-31", ",failed", ",failed"), "row 4.*no longer running"),
        ("Tag,Installed,Removed|" + LOG.format("2201-03-14", "", ""), "row 4.*far from every other"),
        ("Tag,Installed,Removed|" + LOG.format("2020-03-14", "", ""), "row 4.*before the unit was new"),
        ("unit,date,wear|A,2021-01-01,1|A,2021-02-01,2|A,9999-12-31,3", "row 4.*stands for no date"),
        ("unit,date,wear|A,1900-01-01,1|A,2021-02-01,2|A,2021-03-01,3", "row 2.*stands for no date"),
        ("Tag,Installed,Failure date|A,1900-01-01,2021-01-11|B,2020-01-01,2021-01-11", "row 2.*installed"),
        ("Tag,Failure date,Repair date,failed|A,2021-01-01,2021-01-03,1|B,2021-02-01,2021-02-03,1", "time"),
        ("event,diameter_mm,report_year|1,300,2012|1,450,2018|0,200,2006", "calendar years"),
        ("Pipe,Status,Reported|A,F,2012|B,F,2018|C,S,2006", "calendar years"),
        ("Pipe,Year of failure|A,2012|B,2018", "calendar years"),
        ("Pipe,Installed,Failure year|A,1990-05-01,2012|B,1991-05-01,2018", "calendar years"),
        ("unit,week,wear|A,202137,1|A,202150,2|A,202203,3", "looks like a date"),
        ("unit,date,wear|A,210915,1|A,211215,2|A,220315,3", "looks like a date"),
        ("unit,date,wear|A,15092021,1|A,15122021,2|A,15032022,3", "looks like a date"),
        ("unit,date,wear|A,2021.09,1|A,2021.12,2|A,2022.03,3", "looks like a date"),
        ("unit,Survey year,Month,wear|A,2021,9,1|A,2021,12,2|A,2022,3,3", "make a date"),
        ("unit,Year,Checked,wear|A,2011,2021-01-01,1|A,2014,2021-02-01,2", "not those of"),
    ],
)
def test_times_that_cannot_be_right_are_refused(read_rows, text, message):
    with pytest.raises(db.DegbayesError, match=message):
        read_rows(text)


@pytest.mark.parametrize("key", ["file", "failures"])
@pytest.mark.parametrize(
    "header",
    ["min_date,max_date", "first_seen,last_seen", "Start date,End date", "From,To", "Installed,Last seen", "in,out"],
)
def test_first_seen_last_seen_and_a_flag(read_rows, header, key):
    rows = "A,2021-01-01,2021-01-11,1,4.5|B,2021-01-01,2021-01-31,1,8|C,2021-01-11,2021-01-31,0,4.5"
    data = read_rows(f"serial,{header},failed,size|{rows}", key)
    assert (lives(data), data.units, data.open_ended) == (LIVES, ("A", "B", "C"), ())


def test_first_seen_is_the_entry_beside_a_date_of_installation(read_rows):
    data = read_rows("id,last seen,first seen,installed,failed|A,2021-01-31,2021-01-11,2021-01-01,1")
    assert (data.entry.tolist(), data.age.tolist()) == ([10], [30])


def test_a_log_with_no_status_has_a_life_on_each_row(read_rows):
    rows = "A,2021-01-01,2021-01-11,Seal|B,2021-01-01,2021-01-31,Shaft|A,2021-01-11,,"
    data = read_rows(f"Tag,Installed,Failure date,Failure mode|{rows}")
    assert (lives(data), data.units) == (LIVES, ("A (2021-01-01)", "B", "A"))


@pytest.mark.parametrize(
    "header", ["service_yrs,event,report_year", "Life,event,Year", "Age,event,Year", "x,event,Year of report"]
)
def test_a_calendar_year_is_not_the_life(read_rows, header):
    text = f"{header}|10,1,2012|30,1,2018|20,0,2006"
    assert lives(read_rows(text, **{"time": "x"} if header[0] == "x" else {})) == LIVES


@pytest.mark.parametrize("end", ["", "9999-12-31"])
def test_hours_are_not_all_failures_beside_a_missing_failure_date(read_rows, end):
    with pytest.raises(db.DegbayesError, match="which units failed"):
        read_rows(f"Tag,Failure date,hours|A,2021-01-01,50|B,{end},90|C,2021-03-01,70", "failures")


def test_lives_that_only_look_like_years(read_rows):
    assert read_rows("hours,state|1950,F|2010,F|2080,S").age.tolist() == [1950, 2010, 2080]
    assert read_rows("unit,km,wear|A,200005,1|A,200010,2|A,200112,3").age.tolist() == [200005, 200010, 200112]


@pytest.mark.parametrize("date", ["Visit date", "Date", "Surveyed"])
@pytest.mark.parametrize(
    ("name", "first", "second"), [("Year", 2011, 2012), ("Fiscal year", 2012, 2012), ("Month", 12, 1), ("Age", 5, 5)]
)
def test_the_full_date_is_taken_over_a_part_of_it(read_rows, date, name, first, second):
    data = read_rows(f"unit,{name},{date},wear|A,{first},2011-12-12,1|A,{second},2012-01-23,2")
    assert data.time.tolist() == [0, 42]


def test_a_year_is_taken_over_a_date_that_never_moves(read_rows):
    assert read_rows("unit,Year,Built,wear|A,2011,2001-05-01,1|A,2013,2001-05-01,2").time.tolist() == [2011, 2013]


@pytest.mark.parametrize("header", ["Date", "Month", "Period", "YYYYMM", "time"])
@pytest.mark.parametrize(
    "months",
    ["202109,202112,202203", "2021-09,2021-12,2022-03", "09/2021,12/2021,03/2022", "Sep 2021,Dec 2021,Mar 2022"],
)
def test_months_are_dates(read_rows, header, months):
    text = f"unit,{header},wear|" + "|".join(f"A,{month},{at}" for at, month in enumerate(months.split(",")))
    assert read_rows(text).time.tolist() == db.read(frame(text)).time.tolist() == [0, 91, 181]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2021/02/15 08:00:00+00", "2021/02/16 20:00:00+00"),
        ("2021-03-27T08:00:00+01:00", "2021-03-28T21:00:00+02:00"),
        ("2021-03-27T08:00Z", "2021-03-28 15:00:00.000 -0500"),
        ("27.03.2021 08:00 UTC", "29.03.2021 01:30 GMT+5:30"),
        ("2021-03-27 08:00-03", "2021-03-28 19:00-04"),
        ("202103270800", "202103282000"),
        ("1616832000", "1616961600"),
        ("1616832000000", "1616961600000"),
    ],
)
def test_the_time_between_two_moments(read_rows, first, second):
    assert read_rows(f"unit,timestamp,wear|A,{first},1|A,{second},2").time.tolist() == [0, 1.5]


def test_a_frames_time_zones():
    local = pd.to_datetime(["2021-10-31 00:30", "2021-10-31 01:30"], utc=True).tz_convert("Europe/Berlin")
    installed = pd.Timestamp("2021-10-31 08:30", tz="Asia/Tokyo")
    data = db.read(pd.DataFrame({"installed": installed, "date": local, "wear": [1, 2]}))
    np.testing.assert_allclose(24 * data.age, [1, 2])


@pytest.mark.parametrize("end", [datetime.datetime(9999, 12, 31), datetime.datetime(1900, 1, 1), datetime.time(0)])
def test_placeholders_in_a_workbook(tmp_path, end):
    days = [datetime.datetime(2021, 1, day) for day in (1, 11, 31)]
    table = pd.DataFrame({"Installed": [days[0], days[0], days[1]], "Removed": [days[1], days[2], end]})
    table.to_excel(tmp_path / "t.xlsx", index=False)
    assert lives(db.read(tmp_path / "t.xlsx")) == LIVES


@pytest.mark.parametrize("clock", [["08:00", "20:00", "2:00"], ["8:00 AM", "8:00 PM", "2:00 AM"]])
def test_a_date_and_a_time_of_day_are_one_time(clock):
    frame = pd.DataFrame({"Pump": "A", "Date": ["2024-01-01"] * 2 + ["2024-01-13"], "Time": clock, "Wear": [1, 2, 3]})
    assert db.read(frame).time.tolist() == [0, 0.5, 11.75]


def test_a_two_digit_year_is_not_decades_ahead():
    frame = pd.DataFrame({"unit": "A", "date": ["15-Mar-65", "15-Mar-68", "15-Mar-72"], "wear": [1, 2, 3]})
    assert db.read(frame).time.tolist() == [0, 1096, 2557]


def test_unknown_reasons_for_removal_are_not_taken_for_failures():
    log = pd.DataFrame({"Tag": list("abcd"), "Installed": "2020-01-01", "Reason": ["PM", "CM"] * 2})
    log["Removed"] = ["2021-01-01", "2021-03-01", "2021-05-01", "2022-01-01"]
    with pytest.raises(db.DegbayesError, match='"Reason"'):
        db.read(log)
    assert db.read(log.rename(columns={"Removed": "Failure date"})).failures == 4
