"""A newcomer's first steps: `init`, `example`, and the wheel."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from support import ROOT

import degbayes as db

KNOWN = "--process gamma --drift 1 --sigma 1 --origin 0"


@pytest.fixture
def readings(tmp_path):
    (tmp_path / 'my "wear".csv').write_text("Pump;Hours;Wear (mm)\nA;1;0,9\nA;2;2,2\nB;1;1,4\nB;2;2,1\n")
    return """'my "wear".csv'"""


def test_a_written_study_plans_as_the_flags_did(run, readings):
    flags = f"{readings} {KNOWN} --threshold 10 --preventive 1 --corrective 5"
    run(f"init {flags} -o studies/first.toml")
    from_study, from_flags = run("optimize studies/first.toml --json"), run(f"optimize {flags} --json")
    assert from_study == from_flags


def test_init_says_what_is_missing_and_every_key_it_offers_works(run, readings, tmp_path):
    assert "Fill in threshold, preventive, corrective" in run(f"init {readings} -o first.toml")
    study = tmp_path / "first.toml"
    lines = [line.removeprefix("# ") if " = " in line else line for line in study.read_text().splitlines()]
    study.write_text("\n".join(lines))
    assert tomllib.loads(study.read_text())["costs"]["inspection"] == 50
    assert run("read first.toml --json")["rows"] == 4


@pytest.mark.parametrize(
    ("command", "name"), [("init {} -o mine.toml", "mine.toml"), ("example gyro", "models/gyro.toml")]
)
def test_a_users_own_study_is_never_overwritten(run, readings, tmp_path, command, name):
    (mine := tmp_path / name).parent.mkdir(exist_ok=True)
    mine.write_text("# mine")
    assert "would be lost" in run(command.format(readings), status=2)
    assert mine.read_text() == "# mine"


def test_the_wheel_holds_the_ready_studies_and_the_page(tmp_path):
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))) as wheel:
        wheel.extractall(site := tmp_path / "site")

    def python(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
        return subprocess.check_output([sys.executable, *arguments], **options)

    assert python("-c", "import degbayes; print(degbayes.__file__)").startswith(str(site))
    listed = json.loads(python("-m", "degbayes", "example", "--json"))["examples"]
    assert {each["name"] for each in listed if each["about"]} == {path.stem for path in ROOT.glob("models/*.toml")}
    python("-m", "degbayes", "example", "gyro")
    assert (tmp_path / "data/gyro.csv").read_bytes() == (ROOT / "data/gyro.csv").read_bytes()
    for template in ROOT.glob("degbayes/report/page/templates/*"):
        assert (site / template.relative_to(ROOT)).is_file()


@pytest.fixture
def survey(tmp_path):
    rows = [
        f"{circuit},{point},{years},{9 + point - years / 10},{9 + point},{4 + point},{40 + 5 * circuit},Jo"
        for circuit in (1, 2, 3)
        for point in (1, 2)
        for years in (3, 6)
    ]
    header = "Circuit No.,CML,Years,Wall (mm),Nom. thickness,t_min,Temp. (°C),Inspector"
    (tmp_path / "walls.csv").write_text("\n".join([header, *rows, "3,2,6,10.3,11,6,55,Jo"]), "utf-8")


def test_init_offers_a_surveys_own_columns(run, survey, tmp_path):
    assert "Fill in repeats, threshold" in run("init walls.csv")
    lines = (tmp_path / "walls.toml").read_text("utf-8").splitlines()
    chosen = [line.removeprefix("# ") if re.match(r"# \S+.* = .*  # ", line) else line for line in lines]
    (tmp_path / "walls.toml").write_text("\n".join(chosen), "utf-8")
    study = db.load_study("walls.toml")
    assert (study.model.origin, study.system.threshold) == ("Nom. thickness", "t_min")
    assert list(study.model.groups) == ["Circuit No."]
    assert {name: (table["law"], table["use"]) for name, table in study.model.stress.items()} == {
        "Temp. (°C)": ("arrhenius", 50)
    }
    assert (len(study.readings()), len(study.readings().units)) == (13, 6)


def test_flags_name_columns_and_a_missing_threshold_names_its_own(run, survey):
    run("init walls.csv --repeats mean --threshold t_min --origin 'Nom. thickness' --group 'Circuit No.' --group CML")
    study = db.load_study("walls.toml")
    assert (study.model.origin, study.system.threshold) == ("Nom. thickness", "t_min")
    assert list(study.model.groups) == ["Circuit No.", "CML"]
    assert 'threshold = "t_min"' in run("life walls.csv --repeats mean", status=2)
