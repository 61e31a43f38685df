"""One problem as the solvers see it."""

from dataclasses import dataclass

from crpa_model.link.layer import LinkLayer
from crpa_model.link.schemes import resolve
from crpa_model.model.problem import Problem
from crpa_model.numerics.conic import Conic
from crpa_model.routing.layer import NetworkLayer


@dataclass(frozen=True)
class Layers:
    """The `problem`, its two layers, and the `conic` solver of their CVXPY models."""

    problem: Problem
    link: LinkLayer
    network: NetworkLayer
    conic: Conic

    @classmethod
    def of(cls, problem: Problem, threads: int) -> "Layers":
        """The layers, with nodes running on at most so many `threads`."""
        link = LinkLayer(problem.network, resolve(problem.scheme), threads)
        return cls(problem, link, NetworkLayer(problem, link.capacities), Conic())
