"""`sweep`: run what is missing of a study, and report on the whole."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from crpa_model.io.files import FileName
from crpa_model.model import checks
from crpa_model.model.errors import InputError
from crpa_model.model.problem import Problem
from crpa_model.numerics.threads import available_cores
from crpa_model.study.design.cases import Study, checked_study
from crpa_model.study.folder.journal import Journal
from crpa_model.study.folder.manifest import Folder, locked_folder
from crpa_model.study.progress import progress_bar
from crpa_model.study.repeat import check_same_results
from crpa_model.study.report.canvas import checked_formats
from crpa_model.study.report.results import Results, study_files, write_pictures, write_tables
from crpa_model.study.resume import check_same_problems, reopen_failures
from crpa_model.study.workers.local import LocalWorkers
from crpa_model.study.workers.parcel import Parcel
from crpa_model.study.workers.runner import Runner
from crpa_model.study.workers.tasks import solve_case

Outcome = TypeVar("Outcome", bound=Results)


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
    plots: bool | str | Iterable[str] = True,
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
        plots: The pictures' format: "png", "pdf", "svg" or several. True is "png"; False, none.
        progress: Whether to show a bar; by default, on a terminal and in a notebook.
        same_draws: Give a draw the same seed at every point, so that curves are smooth.
        stochastic: Say that a method of your own is random. Otherwise a finished case is solved
            again before the study goes on, and must give the same rates.
        **options: `tol`, `max_iterations`, `time_limit`, `cuts`, `step` and `solver`, as for
            `solve`.

    Raises:
        InputError: An argument is wrong, or the folder holds a different study or is in use.
        SolverError: The workers could not start, or the cluster was lost.
    """
    study = checked_study(make_problem, grid, seed, schemes, method, same_draws, **options)
    draws, baseline = study.checked_draws(draws), _checked_baseline(study, baseline)
    check_workers(workers, client)
    formats = checked_formats(plots)
    with locked_folder(out, study, *study_files(study, formats)) as folder:
        summed_up = partial(Results, baseline=baseline, foreign=folder.foreign)
        results = complete(folder, draws, summed_up, workers, client, retry, progress, stochastic)
        write_pictures(results, formats)
    return results


def check_workers(workers: Any, client: Any) -> None:
    """Refuse a wrong number of workers, and workers beside a cluster."""
    if workers is not None:
        checks.whole(workers, "workers", 1)
        if client is not None:
            raise InputError("give a number of local workers or a Dask cluster, not both")


def complete(
    folder: Folder,
    draws: int,
    summed_up: Callable[[Journal], Outcome],
    workers: int | None,
    client: Any,
    retry: bool,
    progress: bool | None = None,
    stochastic: bool = False,
) -> Outcome:
    """Run the cases that the folder lacks, write the tables, and return the journal `summed_up`.

    Ctrl-C leaves the tables of the cases that are finished.
    """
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
                write_tables(summed_up(journal))
            raise
        finally:  # a method that ran in this process may have filled a cache or a log of its own
            folder.claim(study.states())
    write_tables(results := summed_up(journal))
    _warn(folder, journal, results.counts["error"])
    return results


def _warn(folder: Folder, journal: Journal, errors: int) -> None:
    """Log a warning if any case ended in an error, and one for each file that was left alone."""
    log = logging.getLogger(__name__)
    if errors:
        first = next(record for record in journal.records() if record.status == "error")
        log.warning(
            "%d of %d cases ended in an error. The first is %s: %s",
            *(errors, len(journal), journal.study.describe(first.case), first.error),
        )
    for name in folder.foreign:
        log.warning("%s is not this study's, so it was left as it is", folder.path / name)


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
