"""What a careful user would write in CVXPY alone: Hermitian variables, every subset, Clarabel."""

import itertools
import time
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import crpa_model as crpa


class Run(NamedTuple):
    """The optimal value, the time in all, and the time inside Clarabel."""

    value: float
    seconds: float
    solver_seconds: float


def one_node(channels: np.ndarray, weights: np.ndarray, power: float) -> Run:
    """The weighted sum rate in the paper's form, which needs only one log-det for each link."""
    began, order = time.perf_counter(), np.argsort(-weights)
    heard, constraints = _dual_mac(list(channels[order]), power)
    steps = -np.diff(weights[order], append=0)
    value = sum(step * _bits(heard[: k + 1]) for k, step in enumerate(steps))
    return _solve(cp.Problem(cp.Maximize(value), constraints), began)


def mesh(problem: crpa.Problem) -> Run:
    """The whole of CRPA-E, for the sum of logarithms and unit bandwidths."""
    began, network = time.perf_counter(), problem.network
    links, labels = network.links, list(network.nodes)
    incidence = np.array([[(k.tx == n) - (k.rx == n) for k in links] for n in labels])
    ends = np.array(
        [[(s.source == n) - (s.destination == n) for s in problem.sessions] for n in labels]
    )
    rates = cp.Variable(len(problem.sessions))
    flows = cp.Variable((len(links), rates.size), nonneg=True)
    loads, constraints = cp.sum(flows, axis=1), [incidence @ flows == ends @ cp.diag(rates)]
    for label, node in network.nodes.items():
        own = [index for index, link in enumerate(links) if link.tx == label]
        channels = [links[k].channel * np.sqrt(node.power / links[k].noise) for k in own]
        heard, limits = _dual_mac(channels, 1.0) if own else ([], [])
        constraints += limits
        for size in range(1, len(own) + 1):
            for subset in itertools.combinations(range(len(own)), size):
                load = cp.sum(loads[[own[k] for k in subset]])
                constraints.append(load <= _bits([heard[k] for k in subset]))
    return _solve(cp.Problem(cp.Maximize(cp.sum(cp.log(rates))), constraints), began)


def _dual_mac(channels: list[np.ndarray], power: float) -> tuple[list[cp.Expression], list]:
    covariances = [cp.Variable((len(h), len(h)), hermitian=True) for h in channels]
    budget = sum(cp.real(cp.trace(q)) for q in covariances) <= power
    heard = [h.conj().T @ q @ h for h, q in zip(channels, covariances, strict=True)]
    return heard, [budget, *(q >> 0 for q in covariances)]


def _bits(heard: list[cp.Expression]) -> cp.Expression:
    return cp.log_det(np.eye(heard[0].shape[0]) + sum(heard)) / np.log(2)


def _solve(problem: cp.Problem, began: float) -> Run:
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver="CLARABEL")
    except cp.SolverError:
        return Run(np.nan, time.perf_counter() - began, np.nan)
    return Run(problem.value, time.perf_counter() - began, problem.solver_stats.solve_time)
