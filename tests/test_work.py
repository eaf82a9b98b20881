"""One seed gives one answer, wherever the work runs."""

import json
import multiprocessing
import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import fleet, posterior
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.workflow import cluster

SYSTEM = db.System(posterior(), 14, unit_cv=0.2, measurement_sd=0.1)
DATA = fleet("gamma", units=40, times=(2, 4, 5))
COSTS = db.Costs(inspection=0.1, preventive=1, corrective=5)
KNOWN = [
    "--process",
    "gamma",
    "--drift",
    "1",
    "--sigma",
    "1",
    "--threshold",
    "9",
    "--preventive",
    "1",
    "--corrective",
    "4",
]


def answers(executor):
    policy, shared = db.PeriodicPolicy(2, 10), {"seed": 5, "executor": executor}
    best = db.optimize(db.System(posterior(), 14), None, db.Costs(preventive=1, corrective=5), **shared)
    return [
        db.decide(SYSTEM, DATA, policy, **shared).select_dtypes("number").to_numpy(),
        db.forecast(SYSTEM, DATA, policy, COSTS, horizon=5, **shared).cost.draws,
        db.evaluate(SYSTEM, policy, COSTS, method="simulate", error=0.01, **shared).cost_rate.draws,
        db.compare(db.Model(trend="linear", origin=0, measurement_sd=False), DATA, **shared)["elpd"],
        [best.policy.age, best.value_of_information],
    ]


@pytest.fixture(scope="module")
def local():
    return answers(None)


@pytest.fixture(scope="module")
def client():
    started = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with started, Client(started, set_as_default=False) as connected:
        yield connected


@pytest.mark.thorough
def test_a_process_pool_gives_the_local_answers(local):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert all(map(np.array_equal, answers(pool), local))


@pytest.mark.thorough
def test_a_cluster_gives_the_local_answers(local, client):
    assert all(map(np.array_equal, answers(client), local))


@pytest.mark.thorough
def test_a_cluster_gives_the_local_answers_for_assets_and_the_adaptive_policy(client):
    on_assets = db.read(DATA.assign(asset=pd.factorize(DATA["unit"])[0] // 4), asset="asset")
    policy = db.AdaptivePolicy(0.01, 1)
    for data in (DATA, on_assets):
        here, there = (db.decide(SYSTEM, data, policy, executor=executor) for executor in (None, client))
        pd.testing.assert_frame_equal(here, there, check_exact=True)
        here_cost, there_cost = (
            db.forecast(SYSTEM, data, policy, COSTS, horizon=5, executor=executor).cost for executor in (None, client)
        )
        assert np.array_equal(here_cost.draws, there_cost.draws)
    assert len(here.attrs["assets"]) == 10
    assert here.attrs["assets"].equals(there.attrs["assets"])


def test_a_worker_lost_midway_changes_nothing(local, client, tmp_path):
    def dying_once(function, marker, block):
        if block.first and not marker.exists():
            marker.touch()
            os._exit(1)
        return function(block)

    class Unlucky(type(client.get_executor())):
        def map(self, function, items):
            return super().map(partial(dying_once, function, tmp_path / "died"), items)

    found = db.decide(SYSTEM, DATA, db.PeriodicPolicy(2, 10), seed=5, executor=Unlucky(client, pure=False))
    assert (tmp_path / "died").exists()
    assert np.array_equal(found.select_dtypes("number").to_numpy(), local[0])


@pytest.mark.thorough
def test_many_studies_are_planned_and_a_bad_one_stops_no_other(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet("gamma").to_csv("fans.csv", index=False)
    fleet("gamma", seed=1).to_csv("belts.csv", index=False)
    fleet("wiener", sigma=3).to_csv("falling.csv", index=False)
    command = [
        "plan",
        "fans.csv",
        "absent.csv",
        "falling.csv",
        "belts.csv",
        *KNOWN,
        "--json",
        "--no-report",
        "-o",
        "out",
    ]
    here = CliRunner().invoke(app, command)
    assert here.exit_code == 2
    assert [study["status"] for study in json.loads(here.stdout)["studies"]] == [0, 2, 2, 0]
    assert "absent.csv has no plan" in here.stderr
    assert len(pd.read_csv("out/belts/worklist.csv")) == 8
    shutil.rmtree("out")
    there = [sys.executable, "-m", "degbayes", *command, "--scheduler", client.scheduler.address]
    found = subprocess.run(there, capture_output=True, text=True, check=False)
    assert found.stdout == here.stdout, found.stderr


def test_an_unreachable_scheduler_is_refused_in_plain_words(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = CliRunner().invoke(app, ["optimize", *KNOWN, "--scheduler", address])
    assert result.exit_code == 2
    assert "no Dask scheduler answers" in result.stderr
