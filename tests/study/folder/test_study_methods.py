"""A study never hands back the results of a method that has changed since."""

import functools
import json
import types
from dataclasses import dataclass

import numpy as np
import pytest
from study_samples import contents, lines, run

import crpa_model as crpa
from crpa_model.cli import main


def wires(seed, capacity=4.0):
    network = crpa.Network()
    for label in "abc":
        network.add_node(label)
    network.add_wired_link("a", "b", capacity)
    network.add_wired_link("a", "c", capacity)
    return crpa.Problem(network, [("a", "b"), ("a", "c")])


def study(out, method, **changes):
    return run(out, wires, {"capacity": [4.0, 8.0]}, method=method, **changes)


def plan(problem, weights):
    """The weights are the rates. Only the second point of the grid uses the last two."""
    wide = problem.network.links[0].capacity > 4
    return np.diag(np.asarray(weights, float)[2 * wide :][:2]), None


class Policy:
    def __init__(self, weights):
        self.layers = [{"weights": weights}]

    def __call__(self, problem):
        return plan(problem, self.layers[0]["weights"])

    def act(self, problem):
        return self(problem)


@dataclass(slots=True)
class Slotted:
    weights: list


def in_a_module(weights):
    module = types.ModuleType("policy")
    module.weights = weights
    return lambda problem: plan(problem, module.weights)


def in_a_global(weights):
    names = {"plan": plan, "WEIGHTS": weights}
    exec("def method(problem): return plan(problem, [WEIGHTS[k] for k in range(4)])", names)
    return names["method"]


def in_a_class(weights):
    class Table:
        values = weights

    return lambda problem: plan(problem, Table.values)


def in_slots(weights):
    held = Slotted(weights.tolist())
    return lambda problem: plan(problem, held.weights)


HOLDERS = {
    "closure": lambda weights: lambda problem: plan(problem, weights),
    "default": lambda weights: lambda problem, own=weights: plan(problem, own),
    "partial": lambda weights: functools.partial(plan, weights=weights),
    "object": Policy,
    "bound method": lambda weights: Policy(weights).act,
    "module": in_a_module,
    "global": in_a_global,
    "class": in_a_class,
    "slots": in_slots,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_changed_weights_are_refused_even_if_the_first_case_repeats(tmp_path, holder):
    study(tmp_path, HOLDERS[holder](np.array([1.0, 2, 3, 4])), draws=1)
    before = contents(tmp_path)
    with pytest.raises(crpa.InputError, match=r"capacity=8.*rates 3, 4.*now gives.*rates 3, 5"):
        study(tmp_path, HOLDERS[holder](np.array([1.0, 2, 3, 5])))
    assert contents(tmp_path) == before
    same = HOLDERS[holder](np.array([1.0, 2, 3, 4]))
    assert len(study(tmp_path, same, stochastic=True)) == 4  # which needs the very same digest


@pytest.mark.parametrize("text", ["2 2 3 4", "2 1 3 4", "1.0001 2 3 4", "9 9 9 9", "no numbers"])
def test_a_changed_file_of_weights_is_refused(tmp_path, text):
    def method(problem):
        return plan(problem, np.loadtxt(tmp_path / "weights"))

    (tmp_path / "weights").write_text("1 2 3 4")
    study(tmp_path, method, draws=1)
    (tmp_path / "weights").write_text(text)
    with pytest.raises(crpa.InputError, match=r"different study.*--stochastic"):
        study(tmp_path, method)


def test_errors_under_the_old_weights_run_again(tmp_path):
    assert study(tmp_path, Policy(np.array([1, 2, 9, 9])), draws=1).counts["error"] == 1
    assert study(tmp_path, Policy(np.array([1, 2, 3, 4])), draws=1).counts["error"] == 0


def test_a_method_with_a_log_of_its_own_goes_on_and_repeats_one_case(tmp_path):
    calls = []

    def method(problem):
        calls.append(problem.network.links[0].capacity)
        return plan(problem, [1, 2, 3, 4])

    study(tmp_path, method, draws=1)
    study(tmp_path, method)
    assert calls == [4, 8, 4, 4, 8]
    calls[:] = ["unheard of"]  # so all four cases must show that it does not matter
    study(tmp_path, method)
    assert len(calls) == 5 and len(lines(tmp_path)) == 4


def test_a_random_method_goes_on_when_told_unless_its_weights_change(tmp_path):
    weights, random = np.array([1.0, 2, 3, 4]), np.random.default_rng(0)

    def method(problem):
        return plan(problem, weights * random.uniform(0.5, 1))

    study(tmp_path, method, draws=1)
    before = lines(tmp_path)
    with pytest.raises(crpa.InputError, match="stochastic=True"):
        study(tmp_path, method)
    assert len(study(tmp_path, method, stochastic=True)) == 4 and lines(tmp_path)[:2] == before
    weights[0] = 0.5
    with pytest.raises(crpa.InputError, match="that method method uses has changed"):
        study(tmp_path, method, stochastic=True)


def test_the_command_resumes_a_random_method(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text("version = 1\nmesh.nodes = 4\n")
    (tmp_path / "mine.py").write_text(
        "import random, crpa_model as crpa\n"
        "def f(problem): return random.uniform(0.1, 1) * crpa.solve(problem).flows, None\n"
    )
    command = ["sweep", "study.toml", "--out", "out", "--workers", "1", "--method", "mine.py:f"]
    command += ["--plots", "none"]
    assert main(command) == 0
    assert main([*command, "--draws", "2"]) == 2 and "--stochastic" in capsys.readouterr().err
    assert main([*command, "--draws", "2", "--stochastic"]) == 0


def edit_first_case(folder, change):
    first, *rest = map(json.loads, lines(folder))
    cases = [first | change(first), *rest]
    (folder / "cases.jsonl").write_text("".join(json.dumps(case) + "\n" for case in cases))


@pytest.mark.parametrize("method", ["auto", "shortest-path"])
def test_a_built_in_method_may_end_elsewhere_but_its_interval_must_overlap(tmp_path, method):
    study(tmp_path, method, draws=1)
    edit_first_case(tmp_path, lambda case: {"utility": case["utility"] - 0.1, "rates": [1, 1]})
    assert len(study(tmp_path, method)) == 4
    edit_first_case(tmp_path, lambda case: {"upper_bound": case["utility"]})
    with pytest.raises(crpa.InputError, match="now gives"):
        study(tmp_path, method)


def test_a_function_may_move_by_tol_between_releases_and_no_more(tmp_path):
    def moved(by):
        return lambda case: {"utility": np.log(2) + by, "rates": [2, 1], "build": ""}

    method = functools.partial(plan, weights=[1, 2, 3, 4])
    study(tmp_path, method, draws=1)
    edit_first_case(tmp_path, moved(2e-4))  # the slope is 2
    assert len(study(tmp_path, method)) == 4
    edit_first_case(tmp_path, moved(2e-3))
    with pytest.raises(crpa.InputError, match="now gives"):
        study(tmp_path, method)


def test_channels_that_another_release_handed_out_otherwise_do_not_stop_a_study(tmp_path):
    def make(seed):
        problem = crpa.random_problem(4, 2, seed=seed)
        air = crpa.SharedAir(interference="neighbours", channels=2)
        return crpa.Problem(problem.network, problem.sessions, air=air)

    run(tmp_path, make, None, draws=1, tol=1e-2)
    edit_first_case(tmp_path, lambda _: {"utility": -9, "upper_bound": -9, "build": ""})
    assert len(run(tmp_path, make, None, draws=1, tol=1e-2)) == 1
