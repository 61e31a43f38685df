"""A network with its sessions, utility, constraints and scheme."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from crpa_model.model import checks
from crpa_model.model.air import SharedAir, check_air
from crpa_model.model.declared.evaluation import Declared
from crpa_model.model.declared.variables import Variables
from crpa_model.model.errors import InputError
from crpa_model.model.network import Network
from crpa_model.model.session import Session, listed
from crpa_model.model.utilities import OBJECTIVES, ProportionalFair

SCHEME_NAMES = ("dpc", "tdm", "tdm-equal", "fdm", "zf")  # the exact ones, which `compare` tries
ALL_SCHEMES = (*SCHEME_NAMES, "wmmse")
_BY_DEFAULT = "_by_default"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Maximise `utility(rates)`, or `objective(v)`, over routes and transmit covariances (CRPA).

    The problem keeps its own copy of the network. `dataclasses.replace` makes a variant.

    Args:
        network: The mesh.
        sessions: `Session` objects or (source, destination) pairs.
        utility: A concave CVXPY function of the rate vector; by default the sum of logarithms.
        constraints: A function of `v` that returns convex CVXPY constraints on `v.rates` (F),
            `v.loads` (L), `v.flows` (L × F), `v.capacities` (L) and `v.powers` (N).
        scheme: How a node serves its links: "dpc", "tdm", "tdm-equal", "fdm", "zf", the
            heuristic "wmmse", or a `Scheme`.
        objective: In place of `utility`, a concave CVXPY function of `v`, or "least-power". It
            may share CVXPY variables of your own with the constraints.
        air: A `SharedAir`. Without it, each node has a band of its own and full duplex.
    """

    network: Network
    sessions: tuple[Session, ...]
    utility: Callable[[cp.Expression], cp.Expression] | None
    constraints: Callable[[Variables], Any] | None
    scheme: Any
    objective: Callable[[Variables], cp.Expression] | None
    air: SharedAir | None

    if TYPE_CHECKING:

        @property
        def _uses(self) -> frozenset[str]:
            """The fields of `v` that the objective or a constraint speaks of."""

    def __init__(
        self,
        network: Network,
        sessions: Iterable[Session | Sequence[Any]],
        utility: Callable[[cp.Expression], cp.Expression] | None = None,
        constraints: Callable[[Variables], Any] | None = None,
        scheme: Any = "dpc",
        objective: Callable[[Variables], cp.Expression] | str | None = None,
        air: SharedAir | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(
                f"expected a Network, not {type(network).__name__}; "
                "Network.from_networkx converts a graph"
            )
        if isinstance(objective, str):
            objective = OBJECTIVES[checks.choice(objective, OBJECTIVES, "objective")]
        if objective is not None and not (utility is None or hasattr(utility, _BY_DEFAULT)):
            raise InputError(
                "give a utility or an objective, not both; with dataclasses.replace, set the "
                "other to None"
            )
        vars(self).update(
            network=network.copy(),
            sessions=_as_sessions(sessions),
            utility=_or_default(utility) if objective is None else None,
            objective=objective,
            constraints=constraints,
            scheme=check_scheme(scheme),
            air=air,
        )
        if air is not None:
            check_air(air, self.network)
        _check_paths(self.network, self.sessions)
        vars(self)["_uses"] = self._declare().uses

    def _declare(self) -> Declared:
        """The objective and the constraints as fresh, checked CVXPY expressions."""
        sizes = len(self.network.nodes), len(self.network.links), len(self.sessions)
        limits = np.array([node.power for node in self.network.nodes.values()])
        functions = self.utility, self.objective, self.constraints
        return Declared.read(Variables.sized(*sizes), *functions, limits)

    def __repr__(self) -> str:
        return (
            f"<Problem: {len(self.network.nodes)} nodes, {len(self.network.links)} links, "
            f"{len(self.sessions)} sessions, {scheme_name(self.scheme)}>"
        )


def check_problem(problem: Any) -> None:
    """Refuse anything but a `Problem`."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}")


def check_scheme(scheme: Any) -> Any:
    """A built-in scheme's name, or an object with a scheme's methods."""
    if isinstance(scheme, type):
        raise InputError(f"the scheme must be an instance: write {scheme.__name__}()")
    if scheme is None or isinstance(scheme, str):
        return checks.choice(scheme, ALL_SCHEMES, "scheme")
    for method in ("best_slots", "slot_rates"):
        if not callable(getattr(scheme, method, None)):
            raise InputError(
                f"scheme {scheme!r} has no method {method}; derive it from Scheme, or use one of "
                + ", ".join(ALL_SCHEMES)
            )
    return scheme


def scheme_name(scheme: Any) -> str:
    """What reports call a scheme."""
    return scheme if isinstance(scheme, str) else getattr(scheme, "name", type(scheme).__name__)


def named_schemes(schemes: Any) -> dict[str, Any]:
    """One or more checked schemes, by name."""
    listed = [check_scheme(scheme) for scheme in checks.several(schemes)]
    names = [scheme_name(scheme) for scheme in listed]
    if not names or len(set(names)) < len(names):
        raise InputError(f"give at least one scheme, each with a name of its own, not {names}")
    return dict(zip(names, listed, strict=True))


def _or_default(utility: Any) -> Any:
    """The default is marked, so that `replace(problem, objective=…)` may set it aside."""
    if utility is None:
        utility = ProportionalFair()
        vars(utility)[_BY_DEFAULT] = True
    return utility


def _as_sessions(sessions: Any) -> tuple[Session, ...]:
    if not isinstance(sessions, Iterable):
        raise InputError(f"sessions must be a list of sessions, not {sessions!r}")
    result = []
    for index, session in enumerate(sessions):
        if not isinstance(session, Session):
            if isinstance(session, str) or not hasattr(session, "__len__") or len(session) != 2:
                raise InputError(
                    f"session {index} must be a Session or a (source, destination) pair, "
                    f"not {session!r}"
                )
            session = Session(*session)
        result.append(session)
    if not result:
        raise InputError("the problem has no session; give at least one (source, destination)")
    return tuple(result)


def _check_paths(network: Network, sessions: Sequence[Session]) -> None:
    unknown = functools.cache(lambda end: [label for label in listed(end) if label not in network])
    for index, session in enumerate(sessions):
        for label in (*unknown(session.source), *unknown(session.destination)):
            raise InputError(f"session {index} ({session.label}) names the unknown node {label!r}")
    if lost := cut_off(network, sessions):
        raise InputError(
            f"session {lost[0]} ({sessions[lost[0]].label}) has no usable path. Links are one-way, "
            "and one with a zero channel, zero capacity or a sender without power carries nothing"
        )


def cut_off(network: Network, sessions: Sequence[Session]) -> list[int]:
    """The sessions that have no usable path."""
    nodes, number = network.nodes, {label: index for index, label in enumerate(network.nodes)}
    ends = [
        (number[link.tx], number[link.rx])
        for link in network.links
        if (link.capacity if link.channel is None else nodes[link.tx].power and link.channel.any())
    ]
    tails, heads = np.array(ends, np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(ends)), (tails, heads)), (len(number),) * 2)
    part_of, lost = csgraph.connected_components(graph, connection="strong")[1], []
    numbered = functools.cache(lambda end: [number[label] for label in listed(end)])
    parts = functools.cache(lambda end: set(part_of[numbered(end)].tolist()))
    for index, session in enumerate(sessions):
        if parts(session.source).isdisjoint(parts(session.destination)):
            sources, targets = numbered(session.source), numbered(session.destination)
            distances = csgraph.dijkstra(graph, indices=sources, min_only=True)
            lost += [index] * bool(np.isinf(distances[targets]).all())
    return lost
