"""Whatever a table, a study or a saved fit holds, the outcome is a result or a DegbayesError."""

import copy
import io
import json
import shutil
import tomllib
import zipfile
from contextlib import suppress
from datetime import datetime

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FITS, ROOT
from xlsxwriter import Workbook

import degbayes as db
from degbayes.report import objects
from degbayes.workflow.starter import toml
from degbayes.workflow.study import KEYS, load_study

many = settings(max_examples=5 * settings().max_examples)
TABLES = [
    b"\n".join((ROOT / "data" / name).read_bytes().splitlines()[:12]) + b"\n"
    for name in ("gyro.csv", "simulated-pumps.csv", "simulated-failures.csv", "simulated-maintained.csv")
] + ["Prüfung\nZeit;A;B\n1;0,5;0,7\n2;1,5;n/a\n3;2,5;1.002,9\nSumme;3;4\n".encode("cp1252")]
WORDS = [
    *("unit", "time", "value", "event", "installed", "censored", "date", "replace", "failure", "running", "retired"),
    *("0", "1", "2", "-1", "3.5", "1,234", "1e308", "-1e308", "1e-320", "1e999", "9" * 30, "nan", "n/a", "5 mm", "٣"),
    *("2024-03-01", "31/02/2024", "01/02/03", "0000-01-01", "9999-12-31 25:61", "45000", "²", "", " ", "#", "=1"),
    *('"', "'", ",", ";", "\t", "\n", "\r", "\0", "\ufeff", "sep=\n", "column 1"),
]
words = st.sampled_from(WORDS)
rows = st.lists(st.lists(words, min_size=1, max_size=5), min_size=1, max_size=7)
values = st.recursive(
    st.sampled_from([0, 1, -1, 0.5, 1e-300, 1e300, 2**70, np.inf, np.nan, True, False, "", "gamma", "power", "age"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["low", "high", "law", "mean", "use", "process", "initial"]), inner, max_size=3
        )
    ),
    max_leaves=4,
)


@st.composite
def damaged(draw, content, pieces=st.binary(max_size=4)):  # noqa: B008
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(pieces) + content[at + draw(st.sampled_from([0, 1, 2, 9, 10**9])) :]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzed")


def reads_or_refuses(path, content, **options):
    path.write_bytes(content)
    with suppress(db.DegbayesError):
        data = db.read(path, **options)
        assert len(data)
        assert np.isfinite(data.time).all()
        assert not np.isinf(data.value).any()
        assert len(json.loads(objects.dumps(objects.readings(data)))["records"]) == len(data)


@many
@given(st.sampled_from(TABLES).flatmap(lambda table: damaged(table, words.map(str.encode) | st.binary(max_size=3))))
def test_damaged_tables(folder, content):
    reads_or_refuses(folder / "table.csv", content)


@many
@given(
    st.sampled_from(["", "unit,time,value", "unit,date,value,event,installed", "unit,time,censored", "time,A,B"]),
    rows,
    st.sampled_from(",;\t "),
    st.sampled_from([{}, {}, {"layout": "rows"}, {"layout": "columns"}, {"decimal": ","}, {"starts_new": True}]),
)
def test_made_up_tables(folder, header, rows, mark, options):
    lines = [mark.join(row) for row in (header.split(","), *rows)]
    reads_or_refuses(folder / "table.csv", "\n".join(lines).encode(), **options)


@given(rows, st.data())
def test_damaged_workbooks(folder, rows, data):
    with Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2024, 1, 1)})  # The clock would change the file's length.
        sheet = book.add_worksheet()
        for at, row in enumerate([("unit", "time", "value"), ("a", 1, 2.5), ("a", 2, 3.5), *rows]):
            sheet.write_row(at, 0, row)
    reads_or_refuses(folder / "book.xlsx", content.getvalue())
    reads_or_refuses(folder / "book.xlsx", data.draw(damaged(content.getvalue())))
    with zipfile.ZipFile(content) as whole, zipfile.ZipFile(broken := io.BytesIO(), "w") as target:
        for name in whole.namelist():
            part = whole.read(name)
            target.writestr(name, data.draw(damaged(part, words.map(str.encode))) if "sheet1" in name else part)
    reads_or_refuses(folder / "book.xlsx", broken.getvalue())


def paths_in(tree):
    for key, inner in tree.items() if isinstance(tree, dict) else enumerate(tree) if isinstance(tree, list) else ():
        yield from ((key, *rest) for rest in [(), *paths_in(inner)])


def with_value(tree, path, value):
    place = tree = copy.deepcopy(tree)
    for key in path[:-1]:
        place = place.setdefault(key, {}) if isinstance(place, dict) else place[key]
    place[path[-1]] = value
    return tree


def loads_or_refuses(path, content):
    path.write_bytes(content)
    with suppress(db.DegbayesError):
        study = load_study(path)
        if study.readings() is None:
            assert study.model.system(**vars(study.system), draws=8).draws in (1, 8)


STUDIES = [path.read_bytes().replace(b"../data", bytes(ROOT / "data")) for path in sorted(ROOT.glob("models/*.toml"))]


@many
@given(st.sampled_from(STUDIES), values, st.data())
def test_studies_with_any_value_under_any_key(folder, text, value, data):
    tree, known = tomllib.loads(text.decode()), [(section, key) for section in KEYS for key in KEYS[section]]
    tree = with_value(tree, data.draw(st.sampled_from(list(paths_in(tree))) | st.sampled_from(known)), value)
    loads_or_refuses(folder / "study.toml", "\n".join(f"{key} = {toml(own)}" for key, own in tree.items()).encode())


@many
@given(st.sampled_from(STUDIES).flatmap(damaged))
def test_damaged_studies(folder, content):
    loads_or_refuses(folder / "study.toml", content)


def opens_or_refuses(path):
    with suppress(db.DegbayesError):
        fit = db.load(path)
        assert json.loads(objects.dumps(objects.fit(fit)))["parameters"]
        assert len(fit.data.to_frame()) == len(fit.data)
        assert fit.system(fit.threshold or 50).draws


@given(st.sampled_from(FITS), st.data())
def test_damaged_fits(folder, source, data):
    content = bytearray(source.read_bytes())
    for at in data.draw(st.lists(st.integers(0, len(content) - 1), min_size=1, max_size=8)):
        content[at] ^= data.draw(st.integers(1, 255))
    (folder / "fit.nc").write_bytes(content)
    opens_or_refuses(folder / "fit.nc")


@given(st.sampled_from(FITS), values, st.data())
def test_fits_with_any_value_in_their_description(folder, source, value, data):
    with h5py.File(shutil.copyfile(source, folder / "fit.nc"), "a") as file:
        about = json.loads(file["about"][:].tobytes())
        about = with_value(about, data.draw(st.sampled_from(list(paths_in(about)))), value)
        del file["about"]
        file["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    opens_or_refuses(folder / "fit.nc")
