"""The error estimate, the indicators and adaptive refinement in 3D, on parts with known values."""

import runpy
from functools import cache

import numpy as np
import pytest
import skfem
from helpers import ROOT
from polyhedral_samples import cube
from second_order import RUBBER, sample, solid_on
from spatial import CLAMP, ROLLERS, solid_of

import skfem_vem as vem
from skfem_vem.mesh.polyhedron.refinement.validity import _too_curved

pytestmark = pytest.mark.slow
# The errors of NGSolve's Taylor-Hood element on the same tetrahedra, by benchmarks/parts.py.
TAYLOR_HOOD = {"SPHERE": -0.0016, "STRIP": -0.0284, "BEARING": 0.0186}


@cache
def _parts():
    return runpy.run_path(str(ROOT / "benchmarks" / "parts.py"))


@pytest.fixture
def parts(gmsh):
    gmsh.finalize()  # each part has a session of its own
    yield _parts()
    gmsh.initialize(interruptible=False)


@pytest.mark.parametrize("name", TAYLOR_HOOD)
def test_a_cad_part_is_as_accurate_as_taylor_hood_and_knows_its_error(parts, name):
    part = parts[name]
    solution = part.solid(part.mesh()).solve(*part.conditions)
    error = part.error(solution)
    assert abs(error) < abs(TAYLOR_HOOD[name]) + 0.005
    assert 0.4 * abs(error) < solution.error_estimate() < 2.5 * max(abs(error), 0.004)


@pytest.mark.filterwarnings("ignore:.*lock")
@pytest.mark.parametrize("element", ["dual", "VEM1", "TetP2"])
def test_the_estimate_tells_that_a_strip_is_too_stiff(parts, element):
    """Refinement does not show that of the dual."""
    part = parts["STRIP"]
    mesh = part.mesh()
    if element == "TetP2":
        solid = part.solid(mesh.to_meshtet(), skfem.ElementTetP2())
    else:
        solid = part.solid(mesh.dual() if element == "dual" else mesh, vem.ElementVEM1(dim=3))
    solution = solid.solve(*part.conditions)
    error = solution.at((40, 5, 0.5))[2] / (parts["SMALL"] * part.value) - 1
    assert error < -0.03 and 0.4 < solution.error_estimate() / -error < 2.5


def test_refinement_finds_a_reentrant_edge(parts):
    part = parts["BRACKET"]
    solution = part.solid(part.mesh()).solve_adaptively(*part.conditions, max_unknowns=6500)
    mesh, uniform = solution.solid.basis.mesh, part.solid(part.mesh(2.5)).solve(*part.conditions)
    assert len(solution.u) <= 6500 and abs(part.error(solution)) < 0.7 * abs(part.error(uniform))
    x, y, _ = mesh.centroids[:, mesh.volumes.argmin()]
    assert np.hypot(x - 10, y - 10) < 1 or y > 19
    assert mesh.cells.vertices.counts.max() > 4  # hanging nodes


@pytest.mark.parametrize("size", [6, 7.3])
def test_the_slivers_at_a_narrow_lip_are_split_and_the_body_stays(parts, size):
    part = parts["BUSH"]
    coarse = part.mesh(size)
    fine = coarse.refined()
    assert fine.nelements == 8 * coarse.nelements
    assert fine.volumes.sum() == pytest.approx(coarse.volumes.sum(), rel=1e-5)

    def off_the_bore(mesh):
        x = part.basis(mesh).boundary("shaft").global_coordinates()
        return np.abs(np.hypot(x[0], x[1]) - 10).max()

    assert off_the_bore(fine) < 1.5 * off_the_bore(coarse)


def test_adaptive_refinement_goes_on_through_slivers(parts):
    part = parts["BUSH"]
    solution = part.solid(part.mesh(7.3)).solve_adaptively(*part.conditions, max_unknowns=25_000)
    assert 0 < part.error(solution) < 0.04
    assert part.error(solution) < part.error(solution.coarser[0]) / 2


def test_a_cell_that_cannot_be_split_ends_the_refinement_and_loses_nothing(monkeypatch):
    def refuse(mesh, _):
        raise _too_curved(mesh, 0)

    solid = solid_on(cube("HEX", 1), RUBBER)
    conditions = CLAMP, vem.Traction("top", x=0.01)
    monkeypatch.setattr(vem.MeshPolyhedron, "refined", refuse)
    with pytest.warns(UserWarning, match="Refinement has stopped at .* Use smaller cells"):
        solution = solid.solve_adaptively(*conditions, max_unknowns=25_000)
    assert np.allclose(solution.u, solid.solve(*conditions).u)


@pytest.mark.parametrize("kind", ["VEM1", "Hex1", "Hex2"])
def test_the_estimate_on_a_sheared_cube(kind):
    solid = solid_of(kind, vem.NeoHookean(mu=1, nu=0.3), level=1 + (kind != "Hex2"))
    solution = solid.solve(vem.Displacement("left", x=0, y=0, z=0), vem.Traction("right", y=1e-6))
    end = solid.basis.boundary("right")
    error = 1 - (end.interpolate(solution.u)[1] * end.dx).sum() / 2.6380e-6
    assert error > 0.01 and 0.4 < solution.error_estimate() / error < 2.5


def test_the_estimate_tells_that_stretched_irregular_cells_are_too_stiff():
    beam = solid_on(cube("VRN", 2).scaled((40, 1, 1)), vem.NeoHookean(E=12, nu=0))
    solution = beam.solve(vem.Displacement("left", x=0, y=0, z=0), vem.Traction("right", y=1e-8))
    error = 1 - solution.at((40, 0.5, 0.5))[1] / (1e-8 * 40**3 / 3)
    with pytest.warns(UserWarning, match="aspect ratio.*too stiff in bending"):
        assert solution.error_estimate() > error > 0.1


def test_the_estimate_on_a_tapered_cantilever_of_slender_cells():
    mesh = cube("WHEX", 2).morphed(lambda x: 4 * x[0], lambda x: x[1] * (1 - x[0] / 2))
    solid = solid_on(mesh, vem.NeoHookean(mu=1, nu=0.49995))
    solution = solid.solve(vem.Displacement("left", x=0, y=0, z=0), vem.Traction("right", y=1e-6))
    end = solid.basis.boundary("right")
    error = 1 - (end.interpolate(solution.u)[1] * end.dx).sum() / end.dx.sum() / 70.64e-6
    assert error > 0.01 and 0.4 < solution.error_estimate() / error < 2.5


@pytest.mark.parametrize("order", [1, 2])
def test_uniform_states_and_rigid_motions_have_no_error(order):
    element = (vem.ElementVEM1, vem.ElementVEM2)[order - 1](dim=3)
    solid = vem.Solid(vem.Basis(sample("VRN"), skfem.ElementVector(element)), RUBBER)
    turn = vem.Rigid("bottom", x=0.1, y=0, z=0, angle=0.5, axis=(0, 0, 1))
    for conditions in [CLAMP], [turn], [*ROLLERS, vem.Traction("top", y=0.5)]:
        assert solid.solve(*conditions).error_estimate() < 1e-8


@pytest.mark.parametrize(("order", "name"), [(1, "HEX"), (2, "curved TET"), (2, "HEX")])
def test_adaptive_refinement_at_finite_strain_meets_a_tolerance(order, name):
    element = (vem.ElementVEM1, vem.ElementVEM2)[order - 1](dim=3)
    solid = vem.Solid(vem.Basis(sample(name), skfem.ElementVector(element)), RUBBER)
    solution = solid.solve_adaptively(CLAMP, vem.Traction("top", x=0.15), tolerance=0.5 / order**2)
    assert solution.coarser and solution.stable
    assert solution.reaction("bottom")[0] == pytest.approx(
        solution.coarser[0].reaction("bottom")[0], rel=1e-3
    )
    assert solution.error_estimate() < solution.coarser[0].error_estimate()
