import json
import os
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from support import fleet

import degbayes as db


@pytest.fixture(scope="module")
def fit():
    frame = fleet("gamma").replace({"u0": "007 é/=<b>"})
    frame = frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["time"], "D"), event="")
    frame.loc[5, "event"] = "replace"
    return db.fit(db.Model("gamma", sigma=db.Prior(0.1, 2)), db.read(frame, starts_new=True), method="mle")


def test_a_saved_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = db.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.data.to_frame(), fit.data.to_frame())
    assert loaded.tree.equals(fit.tree)
    plain = [name for name in vars(fit) if name not in ("data", "tree", "parameters")]
    assert {name: getattr(loaded, name) for name in plain} == {name: getattr(fit, name) for name in plain}


def test_a_saved_fit_keeps_counts_entries_intervals_and_traits(fit, tmp_path):
    table = {"lower": [2, 6], "upper": [4, None], "count": [3, 10**6], "entry": [1, 0], "site": "North"}
    data = db.read(pd.DataFrame(table))
    replace(fit, data=data, model=replace(fit.model, groups={"site": {"cv": 0.1}})).save(tmp_path / "fit.nc")
    loaded = db.load(tmp_path / "fit.nc").data
    assert loaded.same_as(data) and loaded.traits == {"site": ("North", "North")}


def test_the_stated_threshold_is_the_default_and_older_fits_have_none(tmp_path):
    db.fit(db.Model("gamma"), fleet("gamma"), threshold=np.int64(10), method="mle").save(path := tmp_path / "fit.nc")
    loaded = db.load(path)
    assert (loaded.system().threshold, loaded.system(14).threshold) == (10, 14)
    with h5py.File(path, "a") as file:
        text = file["about"][:].tobytes()
        older = {key: value for key, value in json.loads(text).items() if key != "stated_threshold"}
        file["about"][:] = np.frombuffer(json.dumps(older).encode().ljust(len(text)), np.uint8)
    assert db.load(path).system().threshold is None


def test_a_failed_save_keeps_the_older_file(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    fit.save(tmp_path / "fit.nc")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(db.DegbayesError, match="no space"):
        replace(fit, seed=7).save(tmp_path / "fit.nc")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_newer_and_damaged_files_are_refused(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    with h5py.File(path, "a") as file:
        file.attrs["degbayes_format"] = 99
    with pytest.raises(db.DegbayesError, match="format 99"):
        db.load(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(db.DegbayesError, match="not a saved fit"):
        db.load(path)


def test_saving_replaces_a_foreign_file_only_by_force_and_its_own_table_never(fit, tmp_path):
    fleet("gamma").to_csv(table := tmp_path / "wear.csv", index=False)
    with pytest.raises(db.DegbayesError, match="is an input"):
        replace(fit, data=db.read(table)).save(table, force=True)
    with pytest.raises(db.DegbayesError, match="force=True"):
        fit.save(table)
    fit.save(table, force=True)
    replace(fit, seed=7).save(table)
    assert db.load(table).seed == 7
