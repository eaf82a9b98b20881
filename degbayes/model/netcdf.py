"""The saved fit's format: a netCDF tree of arrays, with everything else as JSON. It holds no code.

A released format stays readable. To change it, raise FORMAT and migrate the older ones in `decode`.
"""

import io
import json
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from degbayes import __version__, checks
from degbayes.data.grades import Grades
from degbayes.data.labels import Labels
from degbayes.data.readings import BY_ROW, LIFE_COLUMNS, Failures, Readings
from degbayes.data.sensors.health_index import Fusion, HealthIndex
from degbayes.data.suspects import Suspects
from degbayes.errors import DegbayesError
from degbayes.model.form import stated
from degbayes.model.model import Model
from degbayes.prognosis.units.goodness_of_fit import REJECTED
from degbayes.system.effects.stress import degrees_in
from degbayes.system.prior import Prior

FORMAT = 5
MOST_BYTES = 4_000_000_000
_PLAIN = ("method", "falling", "diagnostics", "log_likelihood", "trusted", "seed", "threshold", "hidden_failures")
_ADDED: dict[str, Any] = {"stated_threshold": None, "fingerprint": "", "classical": {}}
_ADDED_TO_READINGS = {"asset": [], "summary": "", "traits": [], "ran_to_failure": False}
_ADDED_TO_READINGS |= {"open_ended": [], "open_until": "", "of_walls": False, "causes": [], "grades": None, "spare": []}
"""With their values in the fits that lack them."""
_LISTS = dict.fromkeys(("units", "asset", "notes", "warnings", "open_ended"), str) | {"unexplained": int}
_TEXTS = ("source", "summary", "open_until")
_SWITCHES = ("ran_to_failure", "of_walls", "in_calendar_years")
"""The fields of the readings that JSON holds as they are."""
_OF_SUSPECTS = ("row", "probability", "set_aside")
_SAVED_COLUMNS = "saved_columns"
"""An attribute of a loaded fit's tree. Saving that fit again loses none of the columns that its file held."""
_SHAPE = {
    **dict.fromkeys(("falling", "trusted", "hidden_failures"), bool),
    **dict.fromkeys(("threshold", "stated_threshold"), int | float | str | None),
    "log_likelihood": int | float | None,
    **{
        "method": str,
        "seed": int,
        "diagnostics": dict,
        "classical": dict,
        "notes": [str],
        "warnings": [str],
        "rivals": [list],
    },
    "comparison": [
        dict.fromkeys(("process", "trend", "diffusion", "reason"), str)
        | dict.fromkeys(("unit_effect", "measurement_error"), bool)
    ],
    "readings": {name: [kind] for name, kind in _LISTS.items()}
    | dict.fromkeys(_TEXTS, str)
    | {"traits": [[str]], "causes": [str], "spare": [[str]]},
}
"""What `about` must hold, apart from the parts that check themselves as they are made."""


def encode(fit: Mapping[str, Any]) -> bytes:
    import h5netcdf

    data = _used_readings(fit)
    arrays = {name: ("row", np.array(getattr(data, name))) for name in BY_ROW if name != "cause"}
    if data.causes:
        arrays["cause"] = ("row", pd.Index(list(data.causes)).get_indexer(data.cause))
    arrays |= {f"column_{at}": ("row", column) for at, column in enumerate(data.columns.values())}
    arrays["installed"] = ("units", data.installed)
    if suspects := data.suspects:
        arrays |= {f"suspect_{name}": ("suspect", getattr(suspects, name) * 1) for name in _OF_SUSPECTS}
    if data.epoch is not None:
        arrays["epoch"] = ("units", data.epoch.astype("datetime64[s]").astype(np.int64))
    # Users' text goes in as JSON, since netCDF restricts names and attribute sizes.
    about = {name: fit[name] for name in (*_PLAIN, "priors", "notes", "warnings", "comparison", *_ADDED)} | {
        "rivals": [(stated(rival), weight) for rival, weight in fit["rivals"]],
        "model": stated(fit["model"]),
        "readings": {
            **{name: getattr(data, name) for name in (*_LISTS, *_TEXTS, *_SWITCHES, "labels", "spare")},
            "columns": list(data.columns),
            **(
                {"fusion": vars(data.fusion) | {"index": data.fusion.index.plain, "folds": None}} if data.fusion else {}
            ),
            "grades": data.grades and (data.grades.names, data.grades.threshold),
            "causes": list(data.causes),
            "traits": [(name, *trait) for name, trait in data.traits.items()],
        },
    }
    root = xr.Dataset(
        {"about": ("byte", np.frombuffer(json.dumps(about, default=asdict).encode(), dtype=np.uint8))},
        attrs={"degbayes_format": FORMAT, "degbayes_version": __version__},
    )
    groups = {name: node.to_dataset() for name, node in fit["tree"].children.items()}
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        for name, dataset in {None: root, **groups, "readings": xr.Dataset(arrays)}.items():
            # `to_netcdf` would ask any Dask cluster in use for a lock, which fails for a file in memory.
            store = xr.backends.H5NetCDFStore(file.create_group(name) if name else file, lock=False)
            dataset.drop_encoding().dump_to_store(store, encoding=_checksums(dataset))
    return content.getvalue()


def columns_named(model: Model, *thresholds: object) -> set[str]:
    """The columns that a model and its thresholds use. Any text among an added effect's settings may name one."""
    settings = [setting for table in (model.effects or {}).values() for setting in table.values()]
    named = (model.origin, *thresholds, *(model.stress or ()), *(model.groups or ()), *settings)
    return {name for name in named if isinstance(name, str)}


def _used_readings(fit: Mapping[str, Any]) -> Readings:
    """A fit gets passed around, so it holds no column that it does not use, such as a customer or a price."""
    data: Readings = fit["data"]
    used = set(fit["tree"].attrs.get(_SAVED_COLUMNS, ()))
    for model in (fit["model"], *(rival for rival, _ in fit["rivals"])):
        used |= columns_named(model, fit["threshold"], fit["stated_threshold"])
    if data.fusion:
        used |= {*data.fusion.index.signals, *data.fusion.index.conditions}
    columns = {name: column for name, column in data.columns.items() if name in used}
    return replace(data, columns=columns, traits={name: trait for name, trait in data.traits.items() if name in used})


def _checksums(dataset: xr.Dataset) -> dict[Any, dict[str, bool]]:
    """With these, a number that was damaged on disk is refused and not used."""
    numbers = (
        name for name, data in dataset.variables.items() if data.ndim and data.size and data.dtype.kind in "biuf"
    )
    return {name: {"fletcher32": True} for name in numbers}


def decode(content: bytes, path: Path) -> dict[str, Any]:
    """The fields of a `Fit`."""
    if _unpacked_size(content) > MOST_BYTES:
        raise DegbayesError(f"{path}: its arrays are past the limit of {MOST_BYTES:,} bytes. Check that it is a fit.")
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="access") as opened:
        if (saved := int(opened.attrs["degbayes_format"])) > FORMAT:
            raise DegbayesError(
                f"{path}: this fit is in format {saved}, from degbayes {opened.attrs.get('degbayes_version')}, but "
                f"this version reads up to format {FORMAT}. Upgrade degbayes."
            )
        tree = opened.load()
    about = _ADDED | json.loads(tree["about"].to_numpy().tobytes())
    arrays = {name: array.to_numpy() for name, array in tree["readings"].data_vars.items()}
    text = about["readings"] = _ADDED_TO_READINGS | about["readings"]
    if saved == 1:
        arrays |= {name: np.array(default) for name, default in LIFE_COLUMNS.items()}
    if saved <= 4:
        _keep_celsius(about)
        _as_wander(about, checks.NOT_NEGATIVE.number("widening", about.get("widening", 0.0)), arrays)
    if not _has_shape(about, _SHAPE):
        raise ValueError("The description is malformed.")
    data = _readings(text, arrays)
    groups = {name: node.to_dataset(inherit=False) for name, node in tree.children.items() if name != "readings"}
    root = xr.Dataset(attrs={_SAVED_COLUMNS: [*data.columns, *data.traits]})
    return {name: about[name] for name in _PLAIN} | {
        "model": Model(**about["model"]),
        "data": data,
        "tree": xr.DataTree.from_dict({"/": root, **groups}),
        "priors": {name: Prior(**interval) for name, interval in about["priors"].items()},
        "notes": tuple(about["notes"]),
        "warnings": tuple(about["warnings"]),
        "comparison": tuple(about["comparison"]),
        "stated_threshold": about["stated_threshold"],
        "fingerprint": str(about["fingerprint"]),
        "classical": about["classical"],
        "rivals": tuple((Model(**rival), checks.SHARE.number("weight", weight)) for rival, weight in about["rivals"]),
    }


def _readings(text: dict[str, Any], arrays: dict[Any, Any]) -> Readings:
    traits = (len(trait) - 1 for trait in text["traits"])
    if {len(arrays["installed"]), *traits, len(text["asset"] or text["units"])} != {len(text["units"])}:
        raise ValueError("The description is malformed.")
    arrays["cause"] = np.array([*text["causes"], ""], dtype=object)[arrays.get("cause", [-1])]
    by_name: dict[str, Any] = {name: arrays[name] for name in (*BY_ROW, "installed")}
    labels = Labels(**text["labels"])
    text.setdefault("in_calendar_years", labels.year == 1 and bool(arrays["time"].min() > 1000))  # Older fits lack it.
    by_name |= {name: tuple(text[name]) for name in _LISTS} | {name: text[name] for name in _TEXTS}
    by_name |= {name: text[name] is True for name in _SWITCHES}
    return (Failures if np.isnan(arrays["value"]).all() else Readings)(
        **by_name,
        epoch=arrays["epoch"].astype("datetime64[s]") if "epoch" in arrays else None,
        columns={name: arrays[f"column_{at}"] for at, name in enumerate(text["columns"])},
        labels=labels,
        traits={name: tuple(trait) for name, *trait in text["traits"]},
        suspects=_suspects(arrays),
        fusion=_fusion(text["fusion"]) if "fusion" in text else None,
        spare=tuple(map(tuple, text["spare"])),
        grades=Grades.of(text["grades"][0]).failing_at(text["grades"][1]) if text["grades"] else None,
    )


def _keep_celsius(about: dict[str, Any]) -> None:
    """Up to format 4, every temperature was fitted as °C, and the draws only make sense that way."""
    for model in (about["model"], *(rival for rival, _ in about["rivals"])):
        for column, table in model.get("stress", {}).items():
            if table["law"] == "arrhenius" and degrees_in(column) not in (None, "C"):
                table["degrees"] = "C"
                warning = f'{REJECTED} column "{column}": this older fit took it for °C, which it is not. Fit again.'
                about["warnings"] += [warning] * (warning not in about["warnings"])


def _as_wander(about: dict[str, Any], widening: float, arrays: Mapping[Any, Any]) -> None:
    """Format 4 multiplied remaining lives by a lognormal factor. This wander scatters half a life as much."""
    if not widening:
        return
    longest = pd.Series(arrays["time"]).groupby(arrays["unit"]).agg(np.ptp).max()
    for model in (about["model"], *(rival for rival, _ in about["rivals"])):
        model["wander"] = {"sd": 1.45 * widening, "memory": float(longest) / 4}
    about["notes"].append(
        f"This older fit's widening of {widening:g} has become a wandering speed, which reaches a new unit's life and "
        "the costs too. The other parameters were learnt without it, so those err on the safe side. Fit again."
    )


def _fusion(plain: Mapping[str, Any]) -> Fusion:
    index = HealthIndex.from_plain(plain["index"])
    places = {str(name): int(place) for name, place in plain["places"].items()}
    if not (_has_shape(plain, {"learnt": bool, "notes": [str], "warnings": [str]}) and set(index.signals) <= {*places}):
        raise ValueError("The health index is malformed.")
    return Fusion(index, plain["learnt"], places, tuple(plain["notes"]), tuple(plain["warnings"]))


def _suspects(arrays: Mapping[Any, Any]) -> Suspects | None:
    if "suspect_row" not in arrays:
        return None
    row, probability, set_aside = (arrays[f"suspect_{name}"] for name in _OF_SUSPECTS)
    if np.isnan(arrays["value"][row]).any():
        raise ValueError("A suspect is no reading.")
    return Suspects(row, probability, set_aside > 0, set_aside[:, None] > 0)


def _has_shape(value: Any, shape: Any) -> bool:
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(_has_shape(value[key], inner) for key, inner in shape.items())
    if isinstance(shape, list):
        return isinstance(value, list) and all(_has_shape(item, shape[0]) for item in value)
    return isinstance(value, shape)


def _unpacked_size(content: bytes) -> int:
    """A small file can declare a vast array."""
    import h5py

    sizes: list[int] = []
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sum(sizes)


@contextmanager
def not_a_fit(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file can fail anywhere in three libraries.
        # HDF5 crashes Python's exit if one of its handles is still held then, as the failed calls' variables are.
        traceback.clear_frames(error.__traceback__)
        if isinstance(error, DegbayesError) and str(error).startswith(str(path)):
            raise
        raise DegbayesError(
            f"{path}: this is not a saved fit, or it is damaged. Make one with: degbayes fit STUDY -o FILE.nc"
        ) from error
