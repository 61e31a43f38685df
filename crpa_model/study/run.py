"""`sweep`: run what is missing of a study, and report on the whole."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from crpa_model.io.files import FileName
from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.solvers.options import available_cores
from crpa_model.study.design.cases import Study, checked_study
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.manifest import Folder, locked_folder
from crpa_model.study.progress import progress_bar
from crpa_model.study.repeat import check_same_results
from crpa_model.study.report.results import (
    FILES,
    HEURISTIC_FILES,
    Results,
    write_pictures,
    write_tables,
)
from crpa_model.study.resume import check_same_problems, reopen_failures
from crpa_model.study.workers.local import LocalWorkers
from crpa_model.study.workers.parcel import Parcel
from crpa_model.study.workers.runner import Runner
from crpa_model.study.workers.tasks import solve_case


def sweep(
    make_problem: Callable[..., Problem],
    grid: Mapping[str, Any] | None = None,
    *,
    draws: int = 1,
    seed: int = 0,
    out: FileName,
    schemes: Iterable[Any] | None = None,
    method: Any = None,
    baseline: str | None = None,
    workers: int | None = None,
    client: Any = None,
    retry: bool = False,
    plots: bool = True,
    progress: bool | None = None,
    same_draws: bool = False,
    stochastic: bool = False,
    **options: Any,
) -> Results:
    """Solve `draws` problems at each point of a grid, and write tables and pictures to `out`.

    Each case is saved as it ends, and the same call goes on where an earlier one stopped; it may
    ask for more draws. A case that fails becomes a row with its error.

    Args:
        make_problem: Called as `make_problem(seed=…, **parameters)`. All its randomness must come
            from `seed`, which follows from the study's seed, the point and the draw.
        grid: A list of values for each parameter. The keys "scheme" and "method" stand for the
            arguments `schemes` and `method`.
        draws: The number of problems at each point.
        seed: The study's seed.
        out: The study's folder.
        schemes: Names or `Scheme` objects, all solved on the same draws; by default, each
            problem's own.
        method: As for `solve`, a name or a function; or several, all run on the same draws.
        baseline: The scheme to measure gains against; by default "tdm", or else the last.
        workers: The number of local processes; by default, one a core. 1 is this process.
        client: A Dask `Client`, or a scheduler's address, to run on in place of local processes.
        retry: Run the cases that ended in an error again.
        plots: Whether to draw the pictures.
        progress: Whether to show a bar; by default, on a terminal and in a notebook.
        same_draws: Give a draw the same seed at every point, so that curves are smooth.
        stochastic: Say that a method of your own is random. Otherwise a finished case is solved
            again before the study goes on, and must give the same rates.
        **options: `tol`, `max_iterations`, `time_limit`, `cuts` and `step`, as for `solve`.

    Raises:
        InputError: An argument is wrong, or the folder holds a different study or is in use.
        SolverError: The workers could not start, or the cluster was lost.
    """
    study = checked_study(make_problem, grid, seed, schemes, method, same_draws, **options)
    draws, baseline = study.checked_draws(draws), _checked_baseline(study, baseline)
    check_workers(workers, client)
    with locked_folder(out, study, FILES + HEURISTIC_FILES * study.has_heuristic) as folder:
        journal = complete(folder, draws, baseline, workers, client, retry, progress, stochastic)
        return report(journal, baseline, plots)


def check_workers(workers: Any, client: Any) -> None:
    """Refuse a wrong number of workers, and workers beside a cluster."""
    if workers is not None:
        checks.whole(workers, "workers", 1)
        if client is not None:
            raise InputError("give a number of local workers or a Dask cluster, not both")


def complete(
    folder: Folder,
    draws: int,
    baseline: str | None,
    workers: int | None,
    client: Any,
    retry: bool,
    progress: bool | None = None,
    stochastic: bool = False,
) -> Journal:
    """Run the cases that the folder lacks. Ctrl-C leaves the tables of those that are finished."""
    study, journal = folder.study, folder.journal(draws)
    parcel, states = Parcel(study), study.states()
    changed = folder.changed_variants(states)
    reopen_failures(journal, parcel.recipe, changed, retry)
    with closing(_runner(parcel, workers, client, study.size(draws))) as runner:
        check_same_problems(journal, parcel.recipe, runner)
        check_same_results(journal, changed, stochastic, runner)
        folder.forget_states(changed, states)
        folder.claim(states, runner.prepare() if len(journal) < study.size(draws) else ())
        try:
            _solve_missing(journal, runner, parcel.recipe, progress)
        except KeyboardInterrupt:
            if journal:
                write_tables(Results(journal, baseline))
            raise
        finally:  # a method that ran in this process may have filled a cache or a log of its own
            folder.claim(study.states())
    return journal


def report(journal: Journal, baseline: str | None, plots: bool = True) -> Results:
    """Write the tables and the pictures, and log a warning if any case ended in an error."""
    results = Results(journal, baseline)
    write_tables(results)
    if plots:
        write_pictures(results)
    if errors := results.counts["error"]:
        first = next(record for record in journal.records() if record.status == "error")
        logging.getLogger(__name__).warning(
            "%d of %d cases ended in an error. The first is %s: %s",
            *(errors, len(results), journal.study.describe(first.case), first.error),
        )
    return results


def _checked_baseline(study: Study, baseline: str | None) -> str | None:
    names = list(study.schemes)
    if len(names) < 2:
        if baseline is not None:
            raise InputError("a baseline needs two or more schemes")
        return None
    usual = "tdm" if "tdm" in names else names[-1]
    return usual if baseline is None else checks.choice(baseline, names, "baseline")


def _runner(parcel: Parcel, workers: int | None, client: Any, cases: int) -> Runner:
    if client is not None:
        from crpa_model.study.workers.cluster import DaskWorkers  # Dask is an extra

        return DaskWorkers(parcel, client)
    if workers == 1:
        return Runner(parcel.study)
    return LocalWorkers(parcel, min(workers or available_cores(), cases))


def _solve_missing(journal: Journal, runner: Runner, recipe: str, progress: bool | None) -> None:
    study = journal.study
    missing, failed = (case for case in study.cases(journal.draws) if case not in journal), 0
    with progress_bar(len(journal), study.size(journal.draws), progress) as bar:
        for record in runner.run(solve_case, missing):
            journal.add(replace(record, recipe=recipe))
            if record.error:
                failed += 1
                bar.set_postfix(failed=failed, refresh=False)
            bar.update()
