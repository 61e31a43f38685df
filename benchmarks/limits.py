"""How soon after its `time_limit` a solve returns, on problems that need far longer."""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
from antennas import with_equal_antennas
from large import all_pairs
from run import show

import crpa_model as crpa

AIR = crpa.SharedAir(interference="neighbours")
SUMMED = crpa.SharedAir(interference="summed", one_sender=True, levels=(1, 0.25))
Case = Callable[[], tuple[crpa.Problem, dict[str, Any]]]


def mesh(
    nodes: int, options: dict[str, Any] | None = None, demand: float = 0, **changes: Any
) -> Case:
    """A mesh with a session for every 5 nodes, each with this `demand`, to be solved to 1e-9."""

    def case() -> tuple[crpa.Problem, dict[str, Any]]:
        problem = crpa.random_problem(nodes, min(nodes // 5, 50), seed=1)
        sessions = [replace(session, min_rate=demand) for session in problem.sessions]
        return replace(problem, sessions=sessions, **changes), {"tol": 1e-9} | (options or {})

    return case


def limited(case: Case) -> Case:
    """The same with a limit on each antenna."""

    def with_limits() -> tuple[crpa.Problem, dict[str, Any]]:
        problem, options = case()
        return with_equal_antennas(problem), options

    return with_limits


def least_loads(v: Any) -> list[cp.Constraint]:
    return [v.loads <= 2]


CASES: dict[str, Case] = {
    **{
        f"auto, {s}, 1000 nodes": mesh(1000, scheme=s)
        for s in ("dpc", "tdm", "tdm-equal", "fdm", "zf")
    },
    "auto, wmmse, 300 nodes": mesh(300, scheme="wmmse"),
    "cutting-plane, 300 nodes": mesh(300, {"method": "cutting-plane"}),
    "subgradient, 300 nodes": mesh(300, {"method": "subgradient"}),
    "shortest-path, 1000 nodes": mesh(1000, {"method": "shortest-path"}),
    "reference, 80 nodes": mesh(80, {"method": "reference"}),
    "reference under SCS, 40 nodes": mesh(40, {"method": "reference", "solver": "SCS"}),
    "reference, half duplex, 10 nodes": mesh(
        10, {"method": "reference"}, air=crpa.SharedAir(), scheme="fdm"
    ),
    "shared air, 150 nodes": mesh(150, air=AIR),
    "summed interference, 50 nodes": mesh(50, air=SUMMED),
    "summed interference, fdm, 25 nodes": mesh(25, air=SUMMED, scheme="fdm"),
    "summed interference, 300 nodes": mesh(300, air=SUMMED),
    "limits on antennas, 300 nodes": limited(mesh(300)),
    "limits and summed interference, 30 nodes": limited(mesh(30, air=SUMMED)),
    "two-way links, 150 nodes": mesh(150, air=replace(AIR, two_way=True)),
    "assigning 3 channels, 150 nodes": mesh(150, air=replace(AIR, channels=3)),
    "demands under shared air, 60 nodes": mesh(60, demand=0.25, air=AIR),
    "infeasible demands with caps, 200 nodes": mesh(200, demand=5, constraints=least_loads),
    "least power, 300 nodes": mesh(300, demand=0.5, objective="least-power"),
    "leximin, 200 nodes": mesh(200, {"tol": 1e-4}, utility=crpa.Leximin()),
    "light sessions, 100 nodes": mesh(100, {"tol": 1e-4}, utility=crpa.AlphaFair(5)),
    "all pairs of 150 wired nodes": lambda: (all_pairs(150, 0), {"tol": 1e-9}),
}


def ending(problem: crpa.Problem, options: dict[str, Any], limit: float) -> tuple[float, str]:
    """Return the seconds until the solve returned or raised, and how it ended."""
    began = time.perf_counter()
    try:
        how = crpa.solve(problem, time_limit=limit, **options).status
    except crpa.InfeasibleError:
        how = "infeasible"
    except crpa.SolverError as error:
        how = "no point" if "time_limit" in str(error) else str(error)
    return time.perf_counter() - began, how


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", type=float, nargs="+", default=[1, 3, 10], help="in seconds")
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", crpa.LimitWarning)
    for changes in ({"air": AIR}, {"scheme": "wmmse"}, {"utility": crpa.AlphaFair(2)}):
        crpa.solve(replace(crpa.random_problem(), **changes), tol=1e-2)  # compiling is not counted
    for name in (name for name in CASES if args.only in name):
        problem, options = CASES[name]()
        cells = []
        for limit in args.limits:
            seconds, how = ending(problem, options, limit)
            cells.append(f"{seconds:.1f} s, {how}" + ", LATE" * (seconds > 1.1 * limit + 1))
        rows.append([name, *cells])
    show("Time limits", ["problem", *(f"{limit:g} s" for limit in args.limits)], rows)


if __name__ == "__main__":
    main()
