"""What if a node or a link fails?"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.analysis.changes import (
    MOST_ROWS,
    as_share,
    baseline,
    connections,
    name_of,
    the_rest,
)
from crpa_model.model import checks
from crpa_model.model.checks import Floats
from crpa_model.model.errors import InfeasibleError, SolverError
from crpa_model.model.problem import Problem, cut_off
from crpa_model.model.solution import Solution
from crpa_model.model.text import Shown, Table
from crpa_model.model.utilities import for_sessions
from crpa_model.solving.solve import rates_quietly
from crpa_model.verification import point_of

KINDS = ("all", "nodes", "links")


class Failure(NamedTuple):
    """The mesh without one node, or without one link in both its directions.

    Attributes:
        name: What failed, in words.
        node: The node's label; None for a link.
        links: The links that are lost.
        cut_off: The sessions that have no path left.
        loss: The share by which the other sessions' rates fall, or an objective gets worse; NaN if
            there is no solution.
        rates: Each session's rate afterwards.
        status: That of the solve; "unused" if nothing was carried there, "infeasible" if the
            demands can no longer be met, "cut off" if no session is left, or "error".
        note: Why there is no solution, or why it is not optimal.
    """

    name: str
    node: Hashable
    links: tuple[int, ...]
    cut_off: tuple[int, ...]
    loss: float
    rates: Floats
    status: str
    note: str = ""


@dataclass(frozen=True)
class Failures(Sequence[Failure], Shown):
    """The failures, worst first, and the `solution` with none. It prints as a table."""

    solution: Solution
    ranked: tuple[Failure, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.ranked[index]

    def __len__(self) -> int:
        return len(self.ranked)

    def _parts(self) -> list[str | Table]:
        used, rows = [each for each in self if each.status != "unused"], []
        for each in used[:MOST_ROWS]:
            names = [self.solution.sessions[f].label for f in each.cut_off]
            lost = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
            rows.append(
                [each.name, "" if math.isnan(each.loss) else f"{each.loss:z.1%}", each.status, lost]
            )
        table = Table(["if this fails", "loss", "status", "cut off"], rows)
        notes = [f"{each.name}: {each.note}" for each in used[:MOST_ROWS] if each.note]
        lesser = the_rest(len(used) - len(rows), "would do less damage")
        return [table, *notes, lesser, the_rest(len(self) - len(used), "would cost nothing")]


def rank_failures(
    problem: Problem,
    of: str = "all",
    tol: float = 1e-3,
    *,
    solution: Solution | None = None,
    **options: Any,
) -> Failures:
    """Take each node and each link out in turn, solve again from the old plan, and rank the damage.

    Sessions that are cut off are listed, and the rest are solved. Those that cut off most come
    first, then those under which the demands cannot be met, and then the greatest loss.

    Args:
        problem: The intact mesh.
        of: "all", "nodes" or "links".
        tol: The gap of each solve, and so about the precision of a loss.
        solution: The intact mesh's, if it is known.
        **options: As for `solve`.
    """
    checks.choice(of, KINDS, "kind of failure")
    problem, solution = baseline(problem, solution, checks.positive(tol, "tol"), options)
    # From a finer optimum, a failure that costs little is within `tol` at once. Under shared air
    # that optimum would take longer than it saves.
    finer = tol if problem.air else tol / 10
    like = rates_quietly(problem, warm_start=solution, tol=finer, **options)
    options = {"tol": tol, "like": like, **options}
    found = [_failed(problem, solution, *part, options) for part in _parts(problem, of)]
    found.sort(
        key=lambda f: (-len(f.cut_off), f.status == "unused", -np.nan_to_num(f.loss, nan=np.inf))
    )
    return Failures(solution, tuple(found))


def _parts(problem: Problem, of: str) -> Iterator[tuple[str, Hashable, tuple[int, ...]]]:
    network = problem.network
    for node in network.nodes if of != "links" else ():
        yield (
            f"node {node}",
            node,
            tuple(sorted(network.links_from(node) + network.links_into(node))),
        )
    for links in connections(network) if of != "nodes" else ():
        yield name_of(network, links), None, links


def _failed(
    problem: Problem,
    intact: Solution,
    name: str,
    node: Hashable,
    links: tuple[int, ...],
    options: dict[str, Any],
) -> Failure:
    # A dead link keeps its place, so that declarations and the old plan still fit.
    given, sessions = problem.network.links, problem.sessions
    dead = {
        k: replace(link, capacity=0.0)
        if link.channel is None
        else replace(link, channel=0 * link.channel)
        for k, link in ((k, given[k]) for k in links)
    }
    network = problem.network._changed({}, dead)
    lost, rates = cut_off(network, sessions), np.zeros(len(sessions))
    failure = Failure(name, node, links, tuple(lost), math.nan, rates, "cut off")
    if not lost and not intact.loads[list(links)].any() and "capacities" not in problem._uses:
        return failure._replace(loss=0.0, rates=intact.rates, status="unused")
    if not (kept := [f for f in range(len(sessions)) if f not in lost]):
        return failure
    rest = _only(problem, kept, intact.rates) if lost else {}
    smaller = replace(problem, network=network, **rest)
    if smaller.objective and "capacities" in problem._uses:
        smaller = replace(smaller, objective=_sparing(smaller.objective, problem, intact, links))
    earlier = intact._replace(
        sessions=smaller.sessions, rates=intact.rates[kept], flows=intact._flows[:, kept]
    )
    try:
        after = rates_quietly(smaller, kept=kept, warm_start=earlier, **options)
    except (InfeasibleError, SolverError) as error:
        return failure._replace(
            status="infeasible" if isinstance(error, InfeasibleError) else "error", note=str(error)
        )
    declared, point = smaller._declare(), point_of(smaller, earlier)
    loss = -as_share(smaller, after.utility - declared.value(point), declared.slope(point))
    rates[kept] = after.rates
    note = after.notes[0] if after.status == "limit" else ""
    return failure._replace(loss=loss, status=after.status, note=note)


def _sparing(objective: Any, problem: Problem, intact: Solution, dead: tuple[int, ...]) -> Any:
    """The objective with the `dead` links at their old capacities, lest their delay be infinite."""
    gone = np.isin(np.arange(len(intact.links)), dead)
    old = gone * point_of(problem, intact).capacities
    return lambda v: objective(replace(v, capacities=cp.multiply(~gone, v.capacities) + old))


def _only(problem: Problem, kept: list[int], old: Floats) -> dict[str, Any]:
    """The fields of a problem with just the `kept` sessions.

    A declared function still sees all of them. The others stay at their `old` rates, as a
    logarithm of zero or a broken floor would hide all else.
    """
    spread = sparse.eye_array(len(old), format="csc")[:, kept]
    frozen = old * (spread @ np.ones(len(kept)) == 0)

    def widened(function: Any) -> Any:
        return function and (
            lambda v: function(
                replace(v, rates=spread @ v.rates + frozen, flows=v.flows @ spread.T)
            )
        )

    def utility(rates: cp.Expression) -> cp.Expression:
        return problem.utility(spread @ rates + frozen) if problem.utility else rates

    return {
        "sessions": [problem.sessions[f] for f in kept],
        "utility": problem.utility and (for_sessions(problem.utility, kept) or utility),
        "objective": widened(problem.objective),
        "constraints": widened(problem.constraints),
    }
