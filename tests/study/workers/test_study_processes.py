"""Local worker processes, and studies that are killed."""

import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import cvxpy as cp
import psutil
import pytest
from study_samples import lines, numbers, run, small, table, wait_for

import crpa_model as crpa

# No __main__ guard, and a lambda. The study stalls at the number of cases in the file "hold".
SCRIPT = """
import dataclasses, multiprocessing, pathlib, time
import cvxpy as cp
import crpa_model as crpa

def make(seed, snr_db):
    journal, hold = pathlib.Path("out/cases.jsonl"), pathlib.Path("hold")
    most = int(hold.read_text()) if hold.exists() else 99
    while journal.exists() and len(journal.read_text().splitlines()) >= most:
        time.sleep(0.05)
    problem = crpa.random_problem(4, 2, seed=seed, snr_db=snr_db)
    return dataclasses.replace(problem, utility=lambda s: cp.sum(cp.sqrt(s)))

grid = {"snr_db": [0, 10], "scheme": ["dpc", "tdm"]}
try:
    crpa.sweep(make, grid, draws=3, seed=1, out="out", workers=2, plots=False)
finally:  # a failure here is a second traceback in the log
    assert multiprocessing.get_start_method(allow_none=True) is None
"""


def with_roots(seed, snr_db):
    return replace(small(seed, snr_db), utility=lambda s: cp.sum(cp.sqrt(s)))


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_script_that_is_killed_and_interrupted_ends_with_the_serial_table(tmp_path):
    out, hold, command = tmp_path / "out", tmp_path / "hold", [sys.executable, "script.py"]
    (tmp_path / "script.py").write_text(SCRIPT)

    def stop_after(cases, stop):
        hold.write_text(str(cases))
        with (tmp_path / "log").open("w") as log:
            script = subprocess.Popen(command, cwd=tmp_path, stderr=log, start_new_session=True)
        try:
            wait_for(lambda: len(lines(out)) >= cases or script.poll() is not None)
            assert script.poll() is None, (tmp_path / "log").read_text()
            workers = psutil.Process(script.pid).children()
            stop(script)
            script.wait(180)
        finally:
            script.kill()
        wait_for(lambda: all(map(gone, workers)))
        return lines(out)

    after_kill = stop_after(2, subprocess.Popen.kill)
    after_interrupt = stop_after(6, lambda script: os.killpg(script.pid, signal.SIGINT))
    assert (tmp_path / "log").read_text().count("Traceback") == 1  # the script's, and no worker's
    assert 5 <= len(table(out)) < 12

    run(out, with_roots, draws=3)
    run(tmp_path / "serial", with_roots, draws=3)
    assert numbers(out) == numbers(tmp_path / "serial")
    assert len(lines(out)) == 12
    assert all(lines(out)[: len(kept)] == kept for kept in (after_kill, after_interrupt))


def test_only_a_case_that_kills_its_worker_twice_is_blamed(tmp_path):
    def make(seed, deaths):
        assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
        if len(list(tmp_path.glob(f"{deaths}-*"))) < deaths:
            (tmp_path / f"{deaths}-{os.getpid()}").touch()
            os._exit(1)
        return crpa.random_problem(4, 2, seed=seed)

    environment = dict(os.environ)
    rows = list(run(tmp_path / "out", make, {"deaths": [0, 1, 2]}, draws=1, workers=2))
    assert [row["status"] for row in rows] == ["optimal", "optimal", "error"]
    assert "worker process died" in rows[2]["error"]
    assert dict(os.environ) == environment


def test_a_study_that_cannot_be_sent_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(crpa.InputError, match="workers=1"):
        run(tmp_path, lambda seed, snr_db: lock and small(seed), workers=2)


def test_a_study_that_workers_cannot_load_is_refused(tmp_path):
    class Unloadable:
        def __call__(self, seed):
            return small(seed)

        def __reduce__(self):
            return int, ("not a number",)

    with pytest.raises(crpa.InputError, match="a worker cannot load the study"):
        run(tmp_path, Unloadable(), None, draws=1, workers=None)
    assert lines(tmp_path) == []
