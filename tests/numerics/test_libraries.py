"""What happens when CVXPY or Numba changes something that it never promised."""

import subprocess
import sys

import cvxpy as cp
import pytest
from helpers import small_mesh, solved

import crpa_model as crpa

ATOMS_AS_FUNCTIONS = """
import cvxpy as cp
for name in ("huber", "log", "exp", "minimum", "quad_over_lin"):
    function = lambda *args, kind=getattr(cp, name): kind(*args)
    setattr(cp, name, function), setattr(cp.atoms, name, function)
import crpa_model as crpa
network = crpa.example("munich").network
for utility in (lambda s: cp.sum(cp.sqrt(s)), lambda s: -cp.sum(cp.huber(s - 1e9, 5e8))):
    assert crpa.solve(crpa.Problem(network, [(0, 6), (8, 1), (10, 2)], utility)).status == "optimal"
"""
NO_PRIVATE_OPTIONS = """
import numba.core.cpu
numba.core.cpu.CPUTargetOptions, real = object, numba.core.cpu.CPUTargetOptions
from crpa_model.numerics import compiled
following = compiled.inner(lambda x: x + 1)
numba.core.cpu.CPUTargetOptions = real
assert "_nrt" not in compiled._OPTIONS and following(1) == 2
"""


@pytest.mark.parametrize("script", [ATOMS_AS_FUNCTIONS, NO_PRIVATE_OPTIONS], ids=["cvxpy", "numba"])
def test_it_runs_on_what_is_promised(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_missing_interface_is_named(monkeypatch):
    solved(small_mesh(0, utility=cp.min))
    monkeypatch.delattr(cp.Problem, "unpack")
    with pytest.raises(crpa.CrpaError, match=r"CVXPY .* no longer offers"):
        crpa.solve(small_mesh(0, utility=cp.min))
