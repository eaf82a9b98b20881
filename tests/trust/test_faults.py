"""Interrupts, full disks, rival runs, bad caches and requests past the limits."""

import json
import os
import pickle
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from support import FITS, ROOT

import degbayes as db
from degbayes.files import write_all

pytestmark = pytest.mark.skipif(os.name != "posix", reason="They use signals and resource limits.")
KNOWN = "--process gamma --drift 1 --sigma 1 --threshold 10"
SAMPLED = f"fit {ROOT}/data/gyro.csv --process wiener --json"
PLAN = f"plan {ROOT}/data/simulated-failures.csv {KNOWN} --preventive 1 --corrective 5 --no-report -o out --force"


def started(command, folder, limits=(), **environment):
    setup = "".join(f"resource.setrlimit(resource.RLIMIT_{name}, ({most}, {most})); " for name, most in limits)
    script = f"import resource; {setup}from degbayes.cli import main; main()"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    words = [sys.executable, "-c", script, *shlex.split(command)]
    return subprocess.Popen(words, cwd=folder, env=os.environ | environment, **streams)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def interruptible():
    """A test run in the background ignores interrupts, and so would the processes that it starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def older(tmp_path):
    write_all({tmp_path / "out" / name: b"older" for name in ("fit.nc", "worklist.csv", "worklist.xlsx")})
    return contents(tmp_path / "out")


def test_an_interrupt_while_sampling_harms_nothing(tmp_path, older, interruptible):
    run = started(f"fit {ROOT}/models/gyro-published.toml --draws 1000000 -o out/fit.nc --force", tmp_path)
    assert any("Sampling" in line for line in run.stderr)
    run.send_signal(signal.SIGINT)
    assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert contents(tmp_path / "out") == older


def test_an_interrupt_while_writing_harms_nothing(tmp_path, older, monkeypatch):
    def second_interrupted(_, calls=[]):  # noqa: B006
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", second_interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_all({tmp_path / "out" / name: b"newer" for name in older})
    assert contents(tmp_path / "out") == older


def test_an_interrupt_between_two_files_waits_for_the_rest(tmp_path, older, monkeypatch, interruptible):
    def interrupted(source, target, rename=os.replace):
        rename(source, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_all({tmp_path / "out" / name: b"newer" for name in older})
    assert contents(tmp_path / "out") == dict.fromkeys(older, b"newer")


def test_a_disk_that_fills_harms_nothing(tmp_path, older):
    run = started(PLAN, tmp_path, [("FSIZE", 8000)])
    assert "cannot be written" in run.communicate()[1]
    assert run.returncode == 2
    assert contents(tmp_path / "out") == older


def test_two_runs_at_once_leave_the_files_of_one(tmp_path, monkeypatch):
    def slowly(source, target, rename=os.replace):
        rename(source, target)
        subprocess.run([sys.executable, "-Sc", "pass"], check=True)

    monkeypatch.setattr(os, "replace", slowly)
    plans = [{tmp_path / name: content for name in names} for content, names in ((b"1", "abcd"), (b"2", "dcba"))]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_all, plans))
    assert contents(tmp_path) in [dict.fromkeys("abcd", content) for content in (b"1", b"2")]


@pytest.mark.thorough
def test_a_shared_damaged_or_unwritable_cache_is_survived(tmp_path):
    def runs(count=1, **environment):
        command = f"life {KNOWN} --json"
        begun = [started(command, tmp_path, **{"NUMBA_CACHE_DIR": "cache"} | environment) for _ in range(count)]
        return [json.loads(run.communicate()[0])["mean_life"]["mean"] for run in begun]

    found = runs(2)
    files = list((tmp_path / "cache").rglob("*.nb?"))
    assert files
    for at, path in enumerate(files):
        path.write_bytes(path.read_bytes()[: 40 * (at % 3)])
    (tmp_path / "file").touch()  # Nobody can make a folder inside a file, not even the superuser.
    found += runs() + runs(NUMBA_CACHE_DIR="file/cache")
    assert found == pytest.approx([10.5] * 4, abs=1e-3)


@pytest.mark.slow
def test_a_fit_survives_an_unwritable_home(tmp_path):
    (tmp_path / "file").touch()
    run = started(SAMPLED, tmp_path, HOME=f"{tmp_path}/file/home", PYTENSOR_FLAGS="")
    found, said = run.communicate()
    assert run.returncode == 0, said
    assert json.loads(found)["diagnostics"]["ess"] > 400


@pytest.mark.slow
def test_a_fit_survives_a_damaged_pytensor_cache(tmp_path):
    flags = f"base_compiledir={tmp_path}"
    whole = started(SAMPLED, tmp_path, PYTENSOR_FLAGS=flags).communicate()[0]
    files = list(tmp_path.rglob("*.nb?"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:40])
    found, said = started(SAMPLED, tmp_path, PYTENSOR_FLAGS=flags).communicate()
    assert "pytensor-cache purge" in said
    assert json.loads(found)["parameters"] == json.loads(whole)["parameters"]


def test_a_number_damaged_on_disk_is_refused(tmp_path):
    source = next(path for path in FITS if path.stem == "sampled")
    content, drawn = source.read_bytes(), db.load(source).parameters["drift"].draws[3]
    (tmp_path / "fit.nc").write_bytes(content.replace(drawn.tobytes(), (1.5 * drawn).tobytes()))
    with pytest.raises(db.DegbayesError, match="damaged"):
        db.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("kept", [0, 5000])
def test_a_refused_fit_lets_the_process_end_cleanly(tmp_path, kept):
    (tmp_path / "fit.nc").write_bytes(FITS[0].read_bytes()[:kept] + b"unit,time,value")
    run = started("life fit.nc --threshold 1", tmp_path)
    assert "not a saved fit" in run.communicate()[1]
    assert run.returncode == 2


def test_loading_a_fit_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    (alone := tmp_path / "alone.nc").write_bytes(trap := pickle.dumps(Trap()))
    (inside := tmp_path / "inside.nc").write_bytes(FITS[0].read_bytes())
    with h5py.File(inside, "a") as file:
        file["about"][: len(trap)] = np.frombuffer(trap, np.uint8)
    for path in (alone, inside):
        with pytest.raises(db.DegbayesError, match="not a saved fit"):
            db.load(path)
    assert not (tmp_path / "sprung").exists()


def test_requests_past_the_limits_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    (tmp_path / "deep.toml").write_text("[model]\nsize = " + "{a=" * 5000 + "1" + "}" * 5000)
    (tmp_path / "dotted.toml").write_text("[model.repair]\nfactor_law" + ".a" * 100_000 + " = 1")
    (tmp_path / "parts.toml").write_text('[[model.parts]]\nprocess = "gamma"\n' * 21)
    (tmp_path / "wide.csv").write_text("time" + ",a" * 30_000 + "\n1" + ",1" * 30_000)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    (tmp_path / "huge.nc").write_bytes(FITS[0].read_bytes())
    with h5py.File(tmp_path / "huge.nc", "a") as file:
        file["posterior"].create_dataset("vast", (10**11,), float, chunks=(1000,))
    aged = f"{KNOWN} --policy age --age 5 --preventive 1 --corrective 5"
    refusals = {
        f"simulate {KNOWN} --units 100000000000 --at 1,2 -o out.csv": "units",
        f"life {KNOWN} --draws 1000000000": "draws",
        f"life {KNOWN} --at {'1,' * 10_000}1": "--at",
        f"life {KNOWN} --drift 1..2 --draws 1000000 --at {'1,' * 9_999}1": "times",
        f"evaluate {aged} --drift 1..2 --at {'1,' * 1000}1": "too many times",
        f"sweep {aged} --over age={'1,' * 3000}1": "points",
        f"forecast {ROOT}/data/simulated-failures.csv {aged} --horizon 1e15": "horizon",
        "life deep.toml": "nest",
        "life dotted.toml": "nest",
        "life parts.toml": "parts",
        "read wide.csv": "columns",
        "read huge.csv": "limit",
        "life huge.nc": "limit",
    }
    script = """
import json, resource, shlex, sys
resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (150,) * 2)
from typer.testing import CliRunner
from degbayes.cli import app
found = [CliRunner().invoke(app, shlex.split(line), catch_exceptions=False) for line in sys.stdin]
print(json.dumps([(each.exit_code, each.stderr) for each in found]))
"""
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")
    asked = {"input": "\n".join(refusals), "cwd": tmp_path, "env": os.environ | threads}
    done = subprocess.run([sys.executable, "-c", script], **asked, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]
    for word, (status, said) in zip(refusals.values(), json.loads(done.stdout), strict=True):
        assert (status, word in said.rpartition("Error:")[2]) == (2, True), said[:300]
