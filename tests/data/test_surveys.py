"""Thickness surveys, under the headers that their owners give them."""

import pandas as pd
import pytest

import degbayes as db

DATES = ["2015-03-01", "2019-03-01", "2023-03-01"]


def survey(header, reused=False, staggered=False):
    """Two circuits of three locations, read three times."""
    rows = [
        (
            f"C{circuit}",
            point + 1 if reused else f"P{circuit}{point}",
            date.replace("-03-", f"-0{3 + circuit * staggered}-"),
            round(nominal - 0.3 * (visit + 1) - 0.1 * point, 1),
            nominal,
            0.5 * nominal,
        )
        for circuit, nominal in enumerate([8.2, 12.7])
        for point in range(3)
        for visit, date in enumerate(DATES)
    ]
    return pd.DataFrame(rows, columns=header.split(","))


USUAL = "Circuit,CML,Date,Thickness,Nominal,t_min"


@pytest.mark.parametrize("reused", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        USUAL,
        "circuit,location,date,thickness,nominal,t_min",
        "Circuit ID,TML,Inspection Date,Measured Thickness (mm),Nominal Thickness (mm),Minimum Thickness (mm)",
        "Equipment,CML No.,Reading date,UT (mm),Original wall,Min required thickness",
        "Unit,TML ID,Survey date,t (mm),t nom (mm),t min (mm)",
        "LINE_NO,POINT,INSP_DATE,WT,NOM_WT,MIN_WT",
        "Corrosion loop,Measurement point,Date,Min measured thickness,Initial thickness,Retirement thickness",
        "CircuitName,LocationID,MeasDate,Tactual,Tnom,Tmin",
        "Asset,Thickness monitoring location,Date,Actual,As-built thickness,MAWT",
        "Circuit,CML,Date,Min thickness,Nominal,Required thickness",
        "Leitung,Messstelle,Datum,Wanddicke,Nennwanddicke,Mindestwanddicke",
    ],
)
def test_a_survey_is_read_by_its_locations_and_measured_walls(header, reused, tmp_path):
    (frame := survey(header, reused)).iloc[:, [5, 4, 0, 1, 2, 3]].to_csv(tmp_path / "s.csv", index=False)
    data = db.read(tmp_path / "s.csv" if reused else frame)
    assert len(data.units) == 6
    assert data.units[0] == ("C0 / 1" if reused else "P00")
    assert data.value.tolist() == frame.iloc[:, 3].tolist()
    assert data.time[:3].tolist() == [0, 1461, 2922]
    assert data.unit_table()[frame.columns[0]].tolist() == ["C0"] * 3 + ["C1"] * 3


@pytest.mark.parametrize("unit", [None, "CML", "Circuit / CML"])
def test_reused_names_are_kept_apart_even_where_no_dates_clash(unit):
    data = db.read(survey(USUAL, reused=True, staggered=True), unit=unit)
    assert len(data.units) == 6
    assert 'unit = "Circuit / CML"' in data.summary


def test_merged_cells_of_circuits_and_locations():
    frame = survey(USUAL, reused=True)
    frame["CML"], frame["Circuit"] = frame["CML"].where(frame.index % 3 == 0), frame["Circuit"].drop_duplicates()
    assert db.read(frame).units == db.read(survey(USUAL, reused=True)).units


def test_what_a_survey_works_out_is_no_reading():
    frame = survey("Circuit,CML,Inspection date,Measured thickness,Nominal,t_min")
    extras = {"Corrosion rate": 0.1, "Previous thickness": 9.0, "Next inspection date": "2030-01-01"}
    assert db.read(frame.assign(**extras)).same_as(db.read(frame))


def test_a_column_for_each_survey():
    frame = survey(USUAL, reused=True)
    wide = frame.pivot_table("Thickness", ["Circuit", "CML", "Nominal", "t_min"], "Date").reset_index()
    data = db.read(wide)
    assert data.same_as(db.read(frame))
    assert data.unit_table()["t_min"].tolist() == [4.1] * 3 + [6.35] * 3


@pytest.mark.parametrize(
    ("frame", "role"),
    [
        (survey("Circuit,CML,Date,x,Nominal thickness,Min thickness").drop(columns="x"), "value"),
        (survey("Circuit ID,Where,Date,Thickness,Nominal,t_min", reused=True), "unit"),
    ],
)
def test_neither_a_limit_nor_a_circuit_stands_in(frame, role):
    with pytest.raises(db.DegbayesError, match=f"is the {role} column"):
        db.read(frame)


def test_a_location_may_be_only_where_a_pump_stands():
    rows = [(pump, place, time, time / 10) for pump, place in ("AN", "BN", "CS") for time in (1, 2, 3)]
    for name in ("Pump", "Thing"):
        frame = pd.DataFrame(rows, columns=[name, "Location", "Hours", "Wear"])
        assert db.read(frame, unit=None if name == "Pump" else name).units == ("A", "B", "C")
    with pytest.raises(db.DegbayesError, match="is the unit column"):
        db.read(frame)


def test_calendar_years_are_no_ages():
    frame = survey("Circuit,CML,Year,Thickness,Nominal,t_min")
    frame["Year"] = frame["Year"].str[:4].astype(int)
    wide = frame.pivot_table("Thickness", ["Circuit", "CML", "Nominal", "t_min"], "Year").reset_index()
    assert not db.read(frame).age_known.any()
    assert not db.read(wide).age_known.any()
    assert db.read(frame.assign(Installed=2005)).age[:3].tolist() == [10, 14, 18]
    assert db.read(frame.assign(Year=frame["Year"] - 2000)).age[:3].tolist() == [15, 19, 23]


def test_a_column_that_may_be_a_circuit_under_another_name_is_pointed_out():
    frame = survey("Whereabouts,CML,Date,Thickness,Nominal,t_min", reused=True)
    assert 'unit = "Whereabouts / CML"' in " ".join(db.read(frame, repeats="mean").notes)
    assert len(db.read(frame, unit="Whereabouts / CML").units) == 6
