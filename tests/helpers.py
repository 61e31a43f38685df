"""Small problems, and checks that owe nothing to the solvers."""

import itertools

import cvxpy as cp
import numpy as np

import crpa_model as crpa
from crpa_model.verification import slope_of

METHODS = ["auto", "cutting-plane", "subgradient", "reference"]
SCHEMES = ["dpc", "tdm", "tdm-equal", "fdm", "zf"]


def gaussian(seed, *shape):
    random = np.random.default_rng(seed)
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def star(channels, power=1.0):
    """Node 0 sends to nodes 1, 2, …"""
    network = crpa.Network()
    network.add_node(0, power)
    for receiver, channel in enumerate(channels, 1):
        network.add_node(receiver)
        network.add_link(0, receiver, channel)
    return network


def wired_line(*capacities):
    network = crpa.Network()
    network.add_node(0)
    for node, capacity in enumerate(capacities, 1):
        network.add_node(node)
        network.add_wired_link(node - 1, node, capacity)
    return network


def small_mesh(seed, bandwidth=1.0, power=1.0, links=None, **problem):
    """Five nodes that send on three antennas and hear on one or two, so that all schemes differ."""
    pairs = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 4), (2, 3), (2, 4), (3, 4), (3, 1), (1, 3)]
    network = crpa.Network()
    for node in range(5):
        network.add_node(node, power, bandwidth)
    for index, (tx, rx) in enumerate(pairs[:links]):
        network.add_link(tx, rx, (1 + index % 4) * gaussian([seed, index], 1 + rx % 2, 3))
    return crpa.Problem(network, [(0, 4), (0, 3), (1, 4)], **problem)


def solved(problem, method="auto", tol=1e-4, **options):
    """A solution that is optimal and verifies."""
    solution = crpa.solve(problem, method, tol, **options)
    assert solution.status == "optimal" and solution.gap <= tol, (
        method,
        solution.gap,
        solution.notes,
    )
    verdict = crpa.verify(problem, solution)
    assert verdict.violations == () and verdict.bound.startswith("proven"), verdict.bound
    return solution


def assert_below(problem, first, second):
    """The first solution's utility does not beat the second's bound."""
    slope = slope_of(problem, first)
    assert first.utility <= second.upper_bound + 1e-6 * slope


def assert_agree(problem, first, second):
    assert_below(problem, first, second)
    assert_below(problem, second, first)


def broadcast_rates(channels, covariances):
    """The dirty paper formula as printed, for links in encoding order."""

    def log_det(channel, others):
        heard = channel @ sum(others, np.zeros_like(covariances[0])) @ channel.conj().T
        return np.linalg.slogdet(np.eye(len(channel)) + heard)[1] / np.log(2)

    return np.array(
        [
            log_det(h, covariances[k:]) - log_det(h, covariances[k + 1 :])
            for k, h in enumerate(channels)
        ]
    )


def mac_region(channels, rates, power=1.0):
    """The dual MAC's region written the obvious way: Hermitian variables, and every subset."""
    covariances = [cp.Variable((len(h),) * 2, hermitian=len(h) > 1) for h in channels]
    constraints = [q >> 0 for q in covariances]
    constraints.append(sum(cp.real(cp.trace(q)) for q in covariances) <= power)
    for size in range(1, len(channels) + 1):
        for links in itertools.combinations(range(len(channels)), size):
            heard = sum(channels[k].conj().T @ covariances[k] @ channels[k] for k in links)
            limit = cp.log_det(np.eye(channels[0].shape[1]) + heard) / np.log(2)
            constraints.append(sum(rates[k] for k in links) <= limit)
    return constraints
