import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import crpa_model as crpa
from crpa_model.model.routes import without_cycles
from crpa_model.numerics.conic import Conic
from crpa_model.routing.alpha_fair import AlphaFairSessions
from crpa_model.routing.formulation import Formulation
from crpa_model.routing.layer import NetworkLayer
from crpa_model.routing.scale import Scale
from crpa_model.routing.subproblem import Subproblem


def layer_and_prices(seed, utility=None):
    mesh = crpa.random_problem(12, seed=seed)
    problem = crpa.Problem(mesh.network, [*mesh.sessions, (0, {5, 9})], utility)
    links = len(mesh.network.links)
    prices = np.random.default_rng(seed).uniform(0.2, 1, links)
    return NetworkLayer(problem, np.full(links, 50.0), np.ones(12)), prices


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("utility", [None, crpa.AlphaFair(2), lambda s: cp.log(cp.min(s))])
def test_the_three_forms_of_the_subproblem_agree(seed, utility):
    layer, prices = layer_and_prices(seed, utility)
    forms = [
        Subproblem(Formulation(layer, Scale(np.ones(4)), arcs), Conic()) for arcs in (True, False)
    ]
    full, *others = (
        f.respond(prices, np.zeros(0))
        for f in filter(None, [*forms, AlphaFairSessions.of(layer, layer.side.full)])
    )
    for other in others:
        assert other.bound == pytest.approx(full.bound, abs=1e-5)
        assert_allclose(
            layer.graph.flows(other.paths).toarray(),
            layer.graph.flows(full.paths).toarray(),
            atol=1e-3,
        )


def test_the_subproblem_is_compiled_once_and_bounded_at_price_zero():
    layer, prices = layer_and_prices(0)
    subproblem = Subproblem(Formulation(layer, Scale(np.ones(4)), arcs=False), Conic())
    subproblem.respond(prices, np.zeros(0))
    compiled = subproblem._problem._cache.param_prog
    assert subproblem.respond(0 * prices, np.zeros(0)).bound == pytest.approx(
        np.log(layer.ceilings).sum()
    )
    assert subproblem._problem._cache.param_prog is compiled is not None


@pytest.mark.parametrize("seed", range(5))
def test_cheapest_paths_against_networkx(seed):
    layer, prices = layer_and_prices(seed)
    graph, (paths, costs) = layer.graph, layer.graph.cheapest(prices)
    theirs = nx.DiGraph(
        [(*ends, {"weight": u}) for ends, u in zip(graph.ends, prices, strict=True)]
    )
    for source, targets, cost in zip(graph.sources, graph.targets, costs, strict=True):
        lengths = nx.multi_source_dijkstra_path_length(theirs, source)
        assert cost == pytest.approx(min(lengths[target] for target in targets))
    assert_allclose(paths.worth(prices), costs)


@pytest.mark.parametrize("seed", range(10))
def test_cancelling_cycles_keeps_every_balance(seed):
    random = np.random.default_rng(seed)
    ends = [tuple(random.permutation(8)[:2]) for _ in range(30)]
    flow = random.integers(0, 5, 30).astype(float)
    kept = without_cycles(dict(enumerate(flow)), ends)
    left = np.array([kept.get(link, 0.0) for link in range(len(flow))])
    incidence = np.array([[int(a == node) - int(b == node) for a, b in ends] for node in range(8)])
    assert_allclose(incidence @ left, incidence @ flow)
    assert (left >= 0).all() and (left <= flow).all()
    assert nx.is_directed_acyclic_graph(nx.DiGraph([ends[k] for k in np.flatnonzero(left)]))
