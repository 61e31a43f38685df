"""Studies on a real Dask scheduler, on loopback."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import pytest
from study_samples import lines, numbers, run, wait_for

import crpa_model as crpa
from crpa_model.cli import main

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

HOST = "127.0.0.1"
WORKER = f"--host {HOST} --no-dashboard --dashboard-address {HOST}:0 --no-nanny --nthreads 1"


@pytest.fixture
def client(tmp_path):
    """The client of a scheduler that has no workers yet."""
    settings = {"host": HOST, "protocol": "tcp://", "scheduler_port": 0}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": f"{HOST}:0"}
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        distributed.LocalCluster(n_workers=0, dashboard_address=None, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def workers(client, tmp_path):
    """Two processes by id. No nanny restarts them."""
    command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, *WORKER.split()]
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    started = [subprocess.Popen(command, cwd=tmp_path, env=environment) for _ in range(2)]
    try:
        client.wait_for_workers(2, timeout=180)
        yield {process.pid: process for process in started}
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_worker_is_killed_and_the_numbers_are_the_serial_ones(client, workers, tmp_path):
    out, stalled, victim = tmp_path / "dask", tmp_path / "stalled", min(workers)

    def make(seed, snr_db):
        # Once a case is saved, the victim stalls in its next one, and the other waits for that.
        while (out / "cases.jsonl").exists() and not stalled.exists():
            if os.getpid() == victim:
                stalled.touch()
                time.sleep(600)
            time.sleep(0.02)
        problem = crpa.random_problem(4, 2, seed=seed, snr_db=snr_db)
        return replace(problem, utility=lambda s: cp.sum(cp.sqrt(s)))

    with ThreadPoolExecutor(1) as background:
        study = background.submit(run, out, make, draws=4, workers=None, client=client)
        wait_for(lambda: stalled.exists() or study.done())
        finished = len(lines(out))
        workers[victim].kill()
        assert finished < 16
        assert study.result().counts["optimal"] == 16
    assert len(client.nthreads()) == 1
    run(tmp_path / "serial", make, draws=4)
    assert numbers(out) == numbers(tmp_path / "serial")

    # The command, by the scheduler's address, on the worker that is left.
    (tmp_path / "study.toml").write_text("version = 1\ndraws = 2\nmesh.nodes = 4\n")
    command = ["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "command")]
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert [row["status"] for row in numbers(tmp_path / "command")] == ["optimal"] * 2


def test_a_closed_client_is_an_error_and_not_a_row(client, tmp_path):
    client.close()
    with pytest.raises(crpa.SolverError, match="scheduler is gone"):
        run(tmp_path / "out", workers=None, client=client)
    assert lines(tmp_path / "out") == []


def test_a_scheduler_that_is_not_there_is_named(tmp_path):
    with socket.create_server((HOST, 0)) as server:
        address = f"tcp://{HOST}:{server.getsockname()[1]}"
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}),
        pytest.raises(crpa.InputError, match=f"cannot reach a Dask scheduler at {address}"),
    ):
        run(tmp_path, workers=None, client=address)


def test_a_client_must_be_one(tmp_path):
    with pytest.raises(crpa.InputError, match="must be a Dask Client"):
        run(tmp_path, workers=None, client=4)
