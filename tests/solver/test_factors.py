"""The linear solver on rslab, on SciPy alone, and with a band before them."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import seeds
from hypothesis import HealthCheck, given, settings
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import spsolve

import skfem_vem as vem
from skfem_vem.solver import band, factors, ldl, linear
from skfem_vem.solver.linear import LinearSolver


@pytest.fixture(params=["rslab", "scipy", "band"])
def backend(request, monkeypatch):
    module = pytest.importorskip("rslab") if request.param == "rslab" else None
    monkeypatch.setattr(factors, "rslab", module)
    monkeypatch.setattr(band, "_WIDEST", np.inf if request.param == "band" else -1)


def solver_for(matrix, *arguments):
    free = np.ones(matrix.shape[0], dtype=bool)
    return LinearSolver((matrix.indptr, matrix.indices), free, *arguments)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=seeds)
def test_definiteness_agrees_with_the_eigenvalues(backend, seed):
    rng = np.random.default_rng(seed)
    half = rng.normal(size=(30, 30)) * (rng.random((30, 30)) < 0.1)
    eigenvalues, b = np.linalg.eigvalsh(half + half.T), rng.normal(size=30)
    for shift in (eigenvalues[0] - 1e-6, eigenvalues[0] + 1e-6, eigenvalues[20] + 1e-3):
        dense = (half + half.T - shift * np.eye(30)) * 10.0 ** rng.integers(-12, 12)
        matrix = csr_matrix(dense)
        assert solver_for(matrix).is_definite(matrix) == (shift < eigenvalues[0])
        assert dense @ solver_for(matrix).solve(matrix, b, 1e-8) == pytest.approx(b, abs=1e-5)


def test_a_zero_on_the_diagonal(backend):
    matrix = csr_matrix(([0.0, 1, 1, 0], [0, 1, 0, 1], [0, 2, 4]))
    assert not solver_for(matrix).is_definite(matrix)
    assert solver_for(matrix).solve(matrix, np.array([1.0, 2]), 1e-8) == pytest.approx([2, 1])


@pytest.mark.parametrize("nu", [0.3, 0.49995])
@pytest.mark.parametrize("pressure", [0, 0.01])
def test_scipy_alone_gives_the_result_of_a_plain_solve(nu, pressure, monkeypatch):
    monkeypatch.setattr(factors, "rslab", None)
    monkeypatch.setattr(linear, "_ITERATIVE_FROM", 0)
    problem = vem.study.cook(nu)
    problem = replace(problem, conditions=[*problem.conditions, vem.Pressure("top", pressure)])
    ours = problem.solve("VRN", 3)
    assert ours.stable
    assert ours.u == pytest.approx(ours.solid.solve(*problem.conditions, linear_solver=spsolve).u)


def test_without_rslab_and_pyvista_a_column_buckles_at_eulers_load():
    code = """
import sys, warnings
sys.modules.update(rslab=None, pyvista=None, vtkmodules=None)
import numpy as np, skfem, skfem_vem as vem
warnings.simplefilter("ignore")
vem.solver.band._WIDEST = -1
mesh = vem.MeshPolygon.init_tensor(np.linspace(0, 40, 21), [0, 1]).with_defaults()
basis = vem.Basis(mesh, skfem.ElementVector(vem.ElementVEM2()))
column = vem.Solid(basis, vem.NeoHookean(E=1, nu=0))
for share in (0.95, 1.05):
    load = vem.Traction("right", x=-share * np.pi**2 / 12 / 80**2)
    print(column.solve(vem.Displacement("left", x=0, y=0), load).stable)
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.split() == ["True", "False"]


def test_a_users_solver_needs_no_analysis(monkeypatch):
    analysed = []
    monkeypatch.setattr(band, "_WIDEST", -1)
    monkeypatch.setattr(ldl, "analyse", lambda *A: analysed.append(A) or factors.analyse(*A))
    matrix = csr_matrix([[2.0, 1], [1, 2]])
    solver = solver_for(matrix, spsolve)
    assert solver.solve(matrix, np.array([3.0, 3]), 1e-8) == pytest.approx([1, 1])
    assert not analysed
    assert solver.is_definite(matrix)
    assert len(analysed) == 1
