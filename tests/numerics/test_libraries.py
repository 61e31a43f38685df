"""What happens when CVXPY or Numba changes something that it never promised."""

import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.constraints import Equality, Inequality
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
assert "_nrt" not in compiled._OPTIONS and compiled.entry(lambda x: 2 * following(x))(1) == 4
"""
NO_PRIVATE_CLASSES = """
import numba.core.codegen
del numba.core.codegen.JITCodeLibrary
from crpa_model.numerics import compiled
following = compiled.inner(lambda x: x + 1)
assert not compiled._INNER and compiled.entry(lambda x: 2 * following(x))(1) == 4
"""


@pytest.mark.parametrize(
    "script",
    [ATOMS_AS_FUNCTIONS, NO_PRIVATE_OPTIONS, NO_PRIVATE_CLASSES],
    ids=["cvxpy", "numba's options", "numba's classes"],
)
def test_it_runs_on_what_is_promised(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


KERNEL = """
import numpy as np
from crpa_model.numerics import compiled

@compiled.inner
def square(x):
    return max(x, -x) ** 2

@compiled.entry
def total(values):
    return square(values[0]) + square(values[1])

assert total(np.array([3.0, -4.0])) == 25
print(compiled.NOTICE, sum(total.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_once_and_then_loaded(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    for loaded in (0, 1):
        command = [sys.executable, str(tmp_path / "kernel.py")]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        notice, hits = done.stdout.rsplit(maxsplit=1)
        assert int(hits) == loaded and (notice in done.stderr) != loaded


def test_a_missing_interface_is_named(monkeypatch):
    solved(small_mesh(0, utility=cp.min))
    monkeypatch.delattr(cp.Problem, "unpack")
    with pytest.raises(crpa.CrpaError, match=r"CVXPY .* no longer offers"):
        crpa.solve(small_mesh(0, utility=cp.min))


RULES = {
    "cap": lambda v: v.loads <= 0.4,
    "equality": lambda v: v.rates[0] == 0.3,
    "nonneg": lambda v: cp.NonNeg(0.4 - v.loads),
    "cone": lambda v: cp.SOC(cp.Constant(0.5), v.rates),
    "cones": lambda v: cp.SOC(np.array([0.3, 9.0]), cp.vstack([v.rates, 0 * v.rates]), axis=1),
    "matrix": lambda v: cp.PSD(cp.diag(0.3 - v.rates)),
}


@pytest.mark.parametrize("name", RULES)
def test_a_broken_constraint_is_seen_whatever_sign_cvxpy_gives_its_residual(monkeypatch, name):
    free = small_mesh(0)
    problem, unlimited = replace(free, constraints=RULES[name]), solved(free)
    for kind in (Inequality, Equality, cp.NonNeg, cp.SOC, cp.PSD):
        old = kind.residual.fget
        monkeypatch.setattr(kind, "residual", property(lambda self, old=old: -abs(old(self))))
    assert "constraint 0 is violated" in str(crpa.verify(problem, unlimited))
    assert solved(problem, tol=1e-2).upper_bound < unlimited.utility - 1
