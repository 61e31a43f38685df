"""The experiment of Liu and Hou: convergence on one mesh, and the gain of DPC over many."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from crpa_model.io.files import FileName, write_atomically
from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.generator import random_problem
from crpa_model.model.solution import Solution
from crpa_model.model.text import format_table
from crpa_model.plot import convergence
from crpa_model.plot.style import scheme_style
from crpa_model.solvers.options import LAYERED
from crpa_model.solving.solve import solve_quietly
from crpa_model.study.design.cases import checked_study
from crpa_model.study.folder.manifest import locked_folder
from crpa_model.study.report.figures import draw_distribution, new_figure, save
from crpa_model.study.report.intervals import ratio_interval
from crpa_model.study.report.results import FILES, Results
from crpa_model.study.report.samples import Sample, samples_at
from crpa_model.study.report.tables import write_csv
from crpa_model.study.run import check_workers, complete, report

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
OWN_FILES = (
    "paper.txt",
    "convergence.csv",
    "dpc_gain.png",
    "cross_layer_gain.png",
    *(f"{run.name}.png" for run in RUNS),
)


def repeat_paper(
    out: FileName,
    draws: int,
    seed: int,
    max_iterations: int,
    workers: int | None = None,
    client: Any = None,
    retry: bool = False,
) -> tuple[Results, str]:
    """Run the experiment in the folder `out`, and return its draws and its report."""
    study = checked_study(random_problem, seed=seed, schemes=SCHEMES)
    draws = study.checked_draws(draws)
    checks.whole(max_iterations, "max_iterations", 1)
    check_workers(workers, client)
    with locked_folder(out, study, FILES + OWN_FILES) as folder:
        journal = complete(folder, draws, "tdm", workers, client, retry)
        results = report(journal, "tdm")
        samples = samples_at(journal, 0, None)
        # A study of its own, on the same draws, so that a folder without it still resumes.
        second = checked_study(random_problem, seed=seed, schemes="dpc", method=LAYERED)
        with locked_folder(folder.path / LAYERED, second, FILES) as inner:
            layered = complete(inner, draws, None, workers, client, retry)
            report(layered, None, plots=False)
        parts = [
            f"One mesh, random_problem(seed={seed})",
            _convergence(folder.path, seed, max_iterations),
            f"{draws} meshes",
            results._text(),
            _gains(folder.path, *samples),
            _cross_layer_gain(folder.path, samples[0], *samples_at(layered, 0, None)),
        ]
        text = "\n\n".join(parts)
        write_atomically(folder.path / "paper.txt", text + "\n")
    return results, text


def _convergence(folder: Path, seed: int, max_iterations: int) -> str:
    """Make the runs on one mesh, save their figures and bounds, and return their table."""
    problem, rows, history = random_problem(seed=seed), [], []
    for run in RUNS:
        variant = replace(problem, scheme=run.scheme)
        solution = solve_quietly(variant, max_iterations=max_iterations, threads=1, **run.options)
        figure, ax = new_figure()
        convergence(solution, ax).set_title(f"{run.title} ({solution.method})")
        save(figure, folder / f"{run.name}.png")
        history += [{"run": run.name, **progress._asdict()} for progress in solution.history]
        bounds = f"{solution.utility:.4f}", f"{solution.upper_bound:.4f}"
        reached = [_first_within(solution, gap) for gap in GAPS]
        rows.append([run.title, *bounds, str(solution.iterations), *reached, run.published])
    write_csv(folder / "convergence.csv", history)
    header = ["run", "utility", "upper bound", "iterations", *(f"to gap {gap:g}" for gap in GAPS)]
    return format_table([*header, "in the paper"], rows)


def _first_within(solution: Solution, gap: float) -> str:
    return next((str(step.iteration) for step in solution.history if step.gap <= gap), "-")


def _gains(folder: Path, dpc: Sample, *others: Sample) -> str:
    """Save the distribution of DPC's gain over each other scheme, and return its table."""
    (figure, ax), rows = new_figure(), []
    for other in others:
        gains = dpc.gain_over(other)
        draw_distribution(ax, gains, label=f"over {other.scheme}", **scheme_style(other.scheme, 0))
        if len(gains := gains[np.isfinite(gains)]):
            rows.append([other.scheme, str(ratio_interval(gains)), *_spread(gains)])
    ax.axvline(PUBLISHED_GAIN, color="black", linewidth=1, label="the paper's one mesh")
    ax.set(xlabel="gain of DPC: ratio of geometric-mean rates", xlim=(0.95, None))
    ax.legend(loc="lower right")
    save(figure, folder / "dpc_gain.png")
    header = ["gain of dpc over", "mean", "least", "5%", "median", "95%", "most"]
    return format_table([*header, f"at least the paper's {PUBLISHED_GAIN:.2f}"], rows)


def _cross_layer_gain(folder: Path, joint: Sample, layered: Sample) -> str:
    """Save the distribution of the gain over routes that are chosen first, and return its table."""
    (figure, ax), gains = new_figure(), joint.gain_over(layered)
    draw_distribution(ax, gains, **scheme_style("dpc", 0))
    ax.set_xlabel("gain of joint design over shortest paths: ratio of geometric-mean rates")
    save(figure, folder / "cross_layer_gain.png")
    gains = gains[np.isfinite(gains)]
    rows = [[LAYERED, str(ratio_interval(gains)), *_spread(gains)[:-1]]] if len(gains) else []
    header = ["gain of cross-layer design over", "mean", "least", "5%", "median", "95%", "most"]
    return format_table(header, rows)


def _spread(gains: Floats) -> list[str]:
    quantiles = np.quantile(gains, [0, 0.05, 0.5, 0.95, 1])
    share = f"{np.count_nonzero(gains >= PUBLISHED_GAIN)} of {len(gains)}"
    return [*(f"{gain:.2f}" for gain in quantiles), share]
