"""Short digests that tell problems apart, and are the same in every process and on every machine.

A function cannot be compared with last week's, but the problems that it makes can.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from crpa_model.link.scheme import checked_slots, mean_rates
from crpa_model.model.problem import Problem, scheme_name
from crpa_model.model.propagation import fading
from crpa_model.model.slot import Radio

KEPT_BITS = 20  # of each number, since processors round the last few differently


def digest(*parts: bytes) -> str:
    """64 bits, in hexadecimal."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def problem_fingerprint(problem: Problem) -> str:
    """The digest of all that bears on the problem's optimum; names and positions do not."""
    nodes, links, declared = problem.network.nodes, problem.network.links, problem._declare()
    index = {label: place for place, label in enumerate(nodes)}
    channels = [link.channel for link in links if link.channel is not None]
    content = [
        np.array([(node.power, node.bandwidth) for node in nodes.values()]),
        repr([(index[link.tx], index[link.rx], link.channel is None) for link in links]),
        repr([channel.shape for channel in channels]),
        np.array([(link.noise, link.capacity or 0.0) for link in links]),
        np.concatenate([[], *(channel.ravel() for channel in channels)]),
        [
            (index[s.source], sorted(index[end] for end in s.destinations), s.min_rate, s.max_rate)
            for s in problem.sessions
        ],
        # The formula of a built-in utility may be rewritten by a later release, or by CVXPY.
        sorted(declared.power_terms.items()) if declared.power_terms else declared.utility,
        declared.constraints,
        scheme_fingerprint(problem.scheme),
    ]
    return digest(*_pieces(content))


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


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, list | tuple):
        yield b"(%d" % len(value)
        for each in value:
            yield from _pieces(each)
    elif isinstance(value, cp.Variable):
        yield value.name().encode()
    elif isinstance(value, cp.Constant | cp.Parameter):
        yield from _pieces(value.value)
    elif isinstance(value, cp.Expression):
        yield from _pieces([type(value).__name__, value.get_data(), value.args])
    elif isinstance(value, cp.Constraint):  # the last of its data is a serial number
        yield from _pieces([type(value).__name__, value.get_data()[:-1], value.args])
    elif sparse.issparse(value):
        yield from _pieces([value.shape, *sparse.find(value)])
    elif isinstance(value, np.ndarray | np.number | float):
        mantissas, exponents = np.frexp(np.stack([np.real(value), np.imag(value)]).astype(float))
        rounded = np.ldexp(np.rint(np.ldexp(mantissas, KEPT_BITS)), exponents - KEPT_BITS)
        yield (rounded + 0.0).astype("<f8").tobytes()  # adding zero makes −0 into 0
    else:
        yield repr(value).encode()
