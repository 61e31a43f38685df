"""How studies scale: python benchmarks/studies.py [--draws N]

Runs the paper's mesh under three schemes with one worker, with two, and with two at a tenth of
the draws. Each run has a fresh process, and is timed from the call of `sweep` to its last picture.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import crpa_model as crpa
from crpa_model.model.text import format_table

SCHEMES = ("dpc", "tdm", "tdm-equal")
RSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024


class Measured(NamedTuple):
    seconds: float
    main_mb: float
    worker_mb: float
    unsolved: list[str]


def run_study(draws: int, workers: int) -> Measured:
    sweep, make_problem = crpa.sweep, crpa.random_problem  # the imports are not timed
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        results = sweep(make_problem, draws=draws, schemes=SCHEMES, workers=workers, out=out)
        seconds = time.perf_counter() - began
        unsolved = [
            f"{row['status']}: seed {row['seed']}, {row['scheme']}: {row['error'] or row['notes']}"
            for row in results
            if row["status"] != "optimal"
        ]
    main_mb, worker_mb = (
        resource.getrusage(who).ru_maxrss / RSS_PER_MB
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return Measured(seconds, main_mb, worker_mb, unsolved)


def measure(draws: int, workers: int) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(run_study, draws, workers).result()


def ratio(top: float, bottom: float, unit: str) -> str:
    return f"{top / bottom:.2f}× ({top:.1f} {unit} / {bottom:.1f} {unit})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000, help="of the long runs (%(default)s)")
    draws = parser.parse_args().draws
    if draws < 10:
        parser.error("--draws must be at least 10")
    measure(1, 1)  # compiles the kernels, if they are not cached
    tenth, two, one = measure(draws // 10, 2), measure(draws, 2), measure(draws, 1)
    cases, growth = draws * len(SCHEMES), f"{draws} draws over {draws // 10}"
    rows = [
        ["time, one worker over two", ratio(one.seconds, two.seconds, "s"), "at least 1.7×"],
        [f"{draws} draws, two workers", f"{two.seconds:.1f} s", f"about {0.06 * draws:.0f} s"],
        [f"peak memory, main process, {growth}", ratio(two.main_mb, tenth.main_mb, "MB"), "flat"],
        [f"peak memory, a worker, {growth}", ratio(two.worker_mb, tenth.worker_mb, "MB"), "flat"],
        ["cases that ended optimal", f"{cases - len(two.unsolved)} of {cases}", "all"],
    ]
    print(format_table(["what", "measured", "target"], rows), *two.unsolved, sep="\n")


if __name__ == "__main__":
    main()
