"""Short digests that tell problems apart, and are the same in every process and on every machine.

A function cannot be compared with last week's, but the problems that it makes can.
"""

import ast
import functools
import hashlib
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.link.radio.scheme import checked_slots
from crpa_model.model.air import SharedAir
from crpa_model.model.conflicts import channel_numbers, conflict_graph, disturbing, link_ends
from crpa_model.model.cvxpy_private import attributes, hold, structure
from crpa_model.model.declared.evaluation import Declared
from crpa_model.model.interference import interference_of
from crpa_model.model.network import Network
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.propagation import fading
from crpa_model.model.slot import Radio, mean_rates
from crpa_model.model.utilities import Leximin
from crpa_model.solving.arguments import method_name

KEPT_BITS = 20  # of each number, since processors round the last few differently
BY_VALUES = "v"  # marks the fingerprints that format 1 did not have
PROBE_SIZES = 10.0 ** np.arange(-6, 13, 2)  # a declaration may be in any unit


def digest(*parts: bytes) -> str:
    """64 bits, in hexadecimal."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def problem_fingerprint(problem: Problem) -> str:
    """The digest of all that bears on the problem's optimum; names and positions do not.

    A declared utility or constraint counts by its values at fixed points, and not by its formula,
    which a later release or CVXPY may write otherwise.
    """
    declared = problem._declare()
    if declared.power_terms and not declared.constraints:
        return _with_declared(problem, sorted(declared.power_terms.items()), [])
    utility, constraints = _values(declared)
    utility += ["leximin"] * isinstance(problem.utility, Leximin)
    return BY_VALUES + _with_declared(problem, utility, constraints)


def first_format_fingerprint(problem: Problem) -> str:
    """The digest that folders of format 1 keep. It changes with CVXPY's internals."""
    declared = problem._declare()
    terms = declared.power_terms
    utility = sorted(terms.items()) if terms else structure(declared.objective)
    return _with_declared(problem, utility, structure(declared.constraints))


def _values(declared: Declared) -> tuple[list[Any], list[Any]]:
    """The utility and each side of each constraint, at points of every magnitude."""
    random, utilities, sides = np.random.default_rng(0), [], []
    used = {v.id for each in (declared.objective, *declared.constraints) for v in each.variables()}
    for size in PROBE_SIZES:
        for variable in (*vars(declared.variables).values(), *declared.own):
            if variable.id in used:
                hold(variable, size * random.uniform(0.3, 3, variable.shape))
        with np.errstate(all="ignore"):
            utilities.append(_value(declared.objective))
            sides.append([[_value(side) for side in each.args] for each in declared.constraints])
    sides += [[sorted(attributes(each).items()) for each in declared.own]] * bool(declared.own)
    return utilities, [
        [isinstance(c, cp.constraints.Equality) for c in declared.constraints],
        sides,
    ]


def _value(expression: cp.Expression) -> Any:
    value = expression.value
    dense = value.toarray() if sparse.issparse(value) else value
    return np.nan_to_num(np.asarray(dense, complex), nan=-1.0, posinf=1e300, neginf=-1e300)


def _with_declared(problem: Problem, utility: Any, constraints: Any) -> str:
    nodes, links = problem.network.nodes, problem.network.links
    index = {label: place for place, label in enumerate(nodes)}

    def numbered(sources: tuple[Any, ...]) -> Any:
        return index[sources[0]] if len(sources) == 1 else sorted(index[each] for each in sources)

    channels = [link.channel for link in links if link.channel is not None]
    content = [
        np.array([(node.power, node.bandwidth) for node in nodes.values()]),
        repr([(index[link.tx], index[link.rx], link.channel is None) for link in links]),
        repr([channel.shape for channel in channels]),
        np.array([(link.noise, link.capacity or 0.0) for link in links]),
        np.concatenate([[], *(channel.ravel() for channel in channels)]),
        [
            (
                numbered(s.sources),
                sorted(index[end] for end in s.destinations),
                s.min_rate,
                s.max_rate,
            )
            for s in problem.sessions
        ],
        utility,
        constraints,
        scheme_fingerprint(problem.scheme),
    ]
    if air := problem.air:
        count = air.channels if isinstance(air.channels, int) else None
        content.append([repr(_blockers(air, problem.network)), count])
        # Stored digests lack the next two parts, so each is added only where it is in use.
        if air.one_sender or air.two_way or air.conflicts:
            content.append(repr(conflict_graph(air, problem.network).tolil().rows.tolist()))
        if interference := interference_of(air, problem.network):
            content.append(list(interference))
    return digest(*_pieces(content))


def _blockers(air: SharedAir, network: Network) -> list[list[int]]:
    """Return for each link the senders that are its receiver, or disturb that receiver."""
    (sends, hears), channels = link_ends(network), channel_numbers(air, network)
    senders, heard = set(sends.indices.tolist()), disturbing(air, network).T.tolil().rows
    return [
        sorted(
            senders
            & (
                {n for n in heard[rx[0]] if n != tx[0] and channels[n] == channels[tx[0]]}
                | set(rx * air.half_duplex)
            )
        )
        if tx
        else []
        for tx, rx in zip(sends.tolil().rows, hears.tolil().rows, strict=True)
    ]


def scheme_fingerprint(scheme: Any) -> str:
    """A built-in scheme's name; for another, also the digest of its answer on a fixed radio."""
    if isinstance(scheme, str):
        return scheme
    random = np.random.default_rng(0)
    radio = Radio("probe", tuple(3 * fading(random, 2, 2, 0.0) for _ in range(3)))
    try:
        answer: Any = mean_rates(checked_slots(scheme, radio, np.array([1.0, 1.1, 1.2])), 3)
    except ValueError:  # the scheme may be meant for other radios only
        answer = None
    return f"{scheme_name(scheme)} {digest(*_pieces(answer))}"


def method_fingerprint(method: Any) -> str:
    """A built-in method's name; for a function, also the digest of its source and plain settings.

    Stored folders hold this digest, so it cannot change. `state_digest` sees the rest.
    """
    if isinstance(method, str):
        return method
    name, settings = method_name(method), []
    while isinstance(method, functools.partial):
        settings += [*method.args, *method.keywords.values()]
        method = method.func
    if inspect.isfunction(method):
        found = inspect.getclosurevars(method)
        settings += [*found.nonlocals.values(), *found.globals.values()]
    source = source_of(method if inspect.isroutine(method) else type(method))
    plain = [each for each in settings if isinstance(each, str | int | float)]
    return f"{name} {digest(source.encode(), *_pieces(plain))}"


def source_of(definition: Any) -> str:
    """The source of a function or a class without comments and layout; empty if it is unknown."""
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(definition))))
    except (OSError, TypeError, SyntaxError):
        return ""


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, list | tuple):
        yield b"(%d" % len(value)
        for each in value:
            yield from _pieces(each)
    elif isinstance(value, bytes):
        yield value
    elif sparse.issparse(value):
        yield from _pieces([value.shape, *sparse.find(value)])
    elif isinstance(value, np.ndarray | np.number | float):
        mantissas, exponents = np.frexp(np.stack([np.real(value), np.imag(value)]).astype(float))
        rounded = np.ldexp(np.rint(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS)
        yield (rounded + 0.0).astype("<f8").tobytes()  # adding zero makes −0 into 0
    else:
        yield repr(value).encode()
