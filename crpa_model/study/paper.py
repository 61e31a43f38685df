"""The experiment of Liu and Hou: convergence on one mesh, and the gain of DPC over many."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from crpa_model.io.files import FileName, write_atomically
from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.generator import random_problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import format_table
from crpa_model.plot import convergence
from crpa_model.plot.style import for_print, scheme_style
from crpa_model.solvers.options import LAYERED
from crpa_model.solving.solve import solve_quietly
from crpa_model.study.design.cases import checked_study
from crpa_model.study.folder.manifest import locked_folder
from crpa_model.study.report.canvas import (
    Album,
    add_legend,
    checked_formats,
    file_names,
    new_figure,
)
from crpa_model.study.report.figures import draw_distribution
from crpa_model.study.report.intervals import ratio_interval
from crpa_model.study.report.results import Results, study_files, write_pictures
from crpa_model.study.report.samples import Sample, samples_at
from crpa_model.study.report.tables import write_csv
from crpa_model.study.run import check_workers, complete

SCHEMES = ("dpc", "tdm", "tdm-equal")
GAPS = (1e-2, 1e-3, 1e-4)
PUBLISHED_GAIN = float(np.exp((6.72 - 5.01) / 3))  # their two utilities, as a ratio of rates


@dataclass(frozen=True)
class Run:
    """One convergence figure, and what the paper reports for its own mesh."""

    name: str
    title: str
    published: str
    scheme: str
    options: dict[str, Any]


_SINGLE_CUT = {"method": "cutting-plane", "cuts": "single", "tol": GAPS[-1]}
_SUBGRADIENT = {"method": "subgradient", "tol": GAPS[0]}
RUNS = (
    Run("cutting_plane", "DPC, single cuts", "6.72 in about 160", "dpc", _SINGLE_CUT),
    Run(
        "subgradient", "DPC, step 0.1/k", "6.72 in about 1600", "dpc", _SUBGRADIENT | {"step": 0.1}
    ),
    Run("subgradient_default", "DPC, default step", "", "dpc", _SUBGRADIENT),
    Run("tdm", "TDM, single cuts", "5.01", "tdm", _SINGLE_CUT),
)
OWN_PICTURES = ("dpc_gain", "cross_layer_gain", *(run.name for run in RUNS))
OWN_FILES = ("paper.txt", "convergence.csv", *file_names(OWN_PICTURES, ["png"]))


def repeat_paper(
    out: FileName,
    draws: int,
    seed: int,
    max_iterations: int,
    workers: int | None = None,
    client: Any = None,
    retry: bool = False,
    plots: Any = True,
) -> tuple[Results, str]:
    """Run the experiment in the folder `out`, and return its draws and its report."""
    study = checked_study(random_problem, seed=seed, schemes=SCHEMES)
    draws = study.checked_draws(draws)
    checks.whole(max_iterations, "max_iterations", 1)
    check_workers(workers, client)
    formats = checked_formats(plots)
    needed, optional = study_files(study, formats)
    optional += file_names(OWN_PICTURES, [kind for kind in formats if kind != "png"])
    with locked_folder(out, study, needed + OWN_FILES, optional) as folder:
        summed_up = partial(Results, baseline="tdm", foreign=folder.foreign)
        results = complete(folder, draws, summed_up, workers, client, retry)
        write_pictures(results, formats)
        samples = samples_at(results._journal, 0, None)
        # A study of its own, on the same draws, so that a folder without it still resumes.
        second = checked_study(random_problem, seed=seed, schemes="dpc", method=LAYERED)
        with locked_folder(folder.path / LAYERED, second, *study_files(second, ())) as inner:
            summed_up = partial(Results, foreign=inner.foreign)
            layered = complete(inner, draws, summed_up, workers, client, retry)._journal
        album = Album(folder.path, formats, folder.foreign)
        with for_print():
            parts = [
                f"One mesh, random_problem(seed={seed})",
                _convergence(album, seed, max_iterations),
                f"{draws} meshes",
                results._text(),
                _gains(album, *samples),
                _cross_layer_gain(album, samples[0], *samples_at(layered, 0, None)),
            ]
        text = "\n\n".join(parts)
        write_atomically(folder.path / "paper.txt", text + "\n")
    return results, text


def _convergence(album: Album, seed: int, max_iterations: int) -> str:
    """Make the runs on one mesh, save their figures and bounds, and return their table."""
    problem, rows, history = random_problem(seed=seed), [], []
    for run in RUNS:
        variant = replace(problem, scheme=run.scheme)
        solution = solve_quietly(variant, max_iterations=max_iterations, threads=1, **run.options)
        figure, ax = new_figure()
        convergence(solution, ax).set_title(f"{run.title} ({solution.method})")
        album.add(run.name, figure)
        history += [{"run": run.name, **progress._asdict()} for progress in solution.history]
        bounds = f"{solution.utility:.4f}", f"{solution.upper_bound:.4f}"
        reached = [_first_within(solution, gap) for gap in GAPS]
        rows.append([run.title, *bounds, str(solution.iterations), *reached, run.published])
    write_csv(album.folder / "convergence.csv", history)
    header = ["run", "utility", "upper bound", "iterations", *(f"to gap {gap:g}" for gap in GAPS)]
    return format_table([*header, "in the paper"], rows)


def _first_within(solution: Solution, gap: float) -> str:
    return next((str(step.iteration) for step in solution.history if step.gap <= gap), "-")


def _gains(album: Album, dpc: Sample, *others: Sample) -> str:
    """Save the distribution of DPC's gain over each other scheme, and return its table."""
    (figure, ax), rows = new_figure(), []
    for other in others:
        gains = dpc.gain_over(other)
        draw_distribution(ax, gains, label=f"over {other.scheme}", **scheme_style(other.scheme, 0))
        if len(gains := gains[np.isfinite(gains)]):
            rows.append([other.scheme, str(ratio_interval(gains)), *_spread(gains)])
    ax.axvline(PUBLISHED_GAIN, color="black", linewidth=1, label="the paper's one mesh")
    ax.set(xlabel="gain of DPC: ratio of geometric-mean rates", xlim=(0.95, None))
    add_legend(figure)
    album.add("dpc_gain", figure)
    header = ["gain of dpc over", "mean", "least", "5%", "median", "95%", "most"]
    return format_table([*header, f"at least the paper's {PUBLISHED_GAIN:.2f}"], rows)


def _cross_layer_gain(album: Album, joint: Sample, layered: Sample) -> str:
    """Save the distribution of the gain over routes that are chosen first, and return its table."""
    (figure, ax), gains = new_figure(), joint.gain_over(layered)
    draw_distribution(ax, gains, **scheme_style("dpc", 0))
    ax.set_xlabel("gain of joint design over shortest paths:\nratio of geometric-mean rates")
    album.add("cross_layer_gain", figure)
    gains = gains[np.isfinite(gains)]
    rows = [[LAYERED, str(ratio_interval(gains)), *_spread(gains)[:-1]]] if len(gains) else []
    header = ["gain of cross-layer design over", "mean", "least", "5%", "median", "95%", "most"]
    return format_table(header, rows)


def _spread(gains: Floats) -> list[str]:
    quantiles = np.quantile(gains, [0, 0.05, 0.5, 0.95, 1])
    share = f"{np.count_nonzero(gains >= PUBLISHED_GAIN)} of {len(gains)}"
    return [*(f"{gain:.2f}" for gain in quantiles), share]
