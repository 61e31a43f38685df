"""`bench`: run what is missing of a benchmark, and report on the whole."""

import json
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from crpa_model.examples.suites import SuiteCase
from crpa_model.io.files import FileName
from crpa_model.study.benchmark.design import checked_bench
from crpa_model.study.benchmark.report import LATEX_TABLES, PROFILES, BenchResults
from crpa_model.study.design.fingerprint import digest
from crpa_model.study.folder.manifest import locked_folder
from crpa_model.study.report.canvas import checked_formats, file_names
from crpa_model.study.report.results import TABLES, write_pictures
from crpa_model.study.run import check_workers, complete


def bench(
    methods: Any = (),
    suite: str | Mapping[str, SuiteCase] = "small",
    *,
    out: FileName | None = None,
    baselines: bool = True,
    time_limit: float | None = 60.0,
    tol: float = 1e-4,
    workers: int | None = None,
    client: Any = None,
    retry: bool = False,
    plots: bool | str | Iterable[str] = ("pdf", "png"),
    progress: bool | None = None,
    stochastic: bool = False,
) -> BenchResults:
    """Run methods and schemes on a fixed suite, and report their shares of the optimum and times.

    Every plan is checked. One that is infeasible, raises or overruns is a failure: its row has an
    `error`, and the run goes on. As with `sweep`, the same call resumes a run that was stopped.

    Args:
        methods: One or several: names of methods or schemes, functions that return a plan as for
            `solve`, and `Scheme` objects.
        suite: "small" or "large"; or a dict of cases, such as a part of what `suite` returns.
        out: The folder for the tables and the performance profiles. By default it is a new one in
            the working directory, whose name changes when the methods do.
        baselines: Whether to run "shortest-path", "wmmse" and "tdm" too.
        time_limit: The seconds that one method may take on one problem; None for no limit.
        tol: The gap to which the built-in methods, and the routes for a scheme, are solved.
        plots: The profiles' formats, of "pdf", "svg" and "png"; False for none.
        workers, client, retry, progress, stochastic: As for `sweep`.

    Raises:
        InputError: An argument is wrong, or the folder holds a different run or is in use.
    """
    study, formats = (
        checked_bench(methods, suite, baselines, time_limit, tol),
        checked_formats(plots),
    )
    check_workers(workers, client)
    if out is None:
        mark = digest(json.dumps([study.identity(), study.states()]).encode())[:8]
        out = f"bench-{suite}-{mark}" if isinstance(suite, str) else f"bench-{mark}"
    files = TABLES + LATEX_TABLES + file_names(PROFILES, formats)
    with locked_folder(out, study, files) as folder:
        summed_up = partial(BenchResults, bench=study)
        results = complete(folder, 1, summed_up, workers, client, retry, progress, stochastic)
        write_pictures(results, formats)
    return results
