"""What only a fresh process can show: the time to compile and to start, and peak memory."""

import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time

import crpa_model as crpa

# Linux's record of the peak; getrusage would report the parent's, which a child inherits.
SOLVE_AND_REPORT = """
import pickle, sys, crpa_model
problem, tol = pickle.load(sys.stdin.buffer)
crpa_model.solve(problem, tol=tol)
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def start_up() -> list[list[str]]:
    """Rows of what was run and how long it took."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def seconds(arguments: list[str]) -> float:
            began, command = time.perf_counter(), [sys.executable, *arguments]
            subprocess.run(command, env=environment, check=True, capture_output=True)
            return time.perf_counter() - began

        first = seconds(["-m", "crpa_model", "solve", "munich"])
        rows = [["crpa solve munich, compiling", f"{first:.1f} s"]]
        for name, arguments in {
            "crpa solve paper": ["-m", "crpa_model", "solve", "paper"],
            "importing CVXPY and Numba alone": ["-c", "import cvxpy, numba"],
            "crpa --help": ["-m", "crpa_model", "--help"],
        }.items():
            rows.append([name, f"{statistics.median(seconds(arguments) for _ in range(5)):.2f} s"])
    return rows


def peak_memory(problem: crpa.Problem, tol: float) -> str:
    """The peak resident memory of a process that solves the problem, libraries included."""
    if sys.platform != "linux":
        return "n/a"
    command, given = [sys.executable, "-c", SOLVE_AND_REPORT], pickle.dumps((problem, tol))
    output = subprocess.run(command, input=given, check=True, capture_output=True).stdout
    return f"{int(output) / 1024:.0f} MB"
