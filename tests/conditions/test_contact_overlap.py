"""How far surfaces in contact overlap, and that it does not soften what they confine."""

import autograd
import numpy as np
import pytest
import pyvista
import shapely
from contact_samples import ELASTIC, RUBBER, at, grid, ring, solid_on, stack
from hypothesis import given, settings, strategies
from scipy.spatial import ConvexHull

import skfem_vem as vem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLAMP, BASE = vem.Displacement("bottom", x=0, y=0), vem.Displacement("lower.bottom", x=0, y=0)
POT = shapely.box(-1, -1, 2, 2) - shapely.box(0, 0, 1, 3)
KAPPA = 2000
CONSTRAINED = KAPPA + 4 / 3  # the modulus of a confined body with a shear modulus of 1
CONFINED = vem.Ogden(mu=[1], alpha=[2], kappa=KAPPA)


def outline(state, subdomain=None):
    """The deformed polygon of a body at first order."""
    mesh = state.solid.basis.mesh
    facets = mesh.boundary_facets()
    if subdomain:
        facets = facets[np.isin(mesh.f2t[0, facets], mesh.subdomains[subdomain])]
    x = (mesh.p + state.u[state.solid.basis.nodal_dofs]).T
    return shapely.build_area(shapely.union_all(shapely.linestrings(x[mesh.facets[:, facets].T])))


def overlap(first, second):
    """How far the outline of one polygon goes into the other."""
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(first & second, 0.002)))
    return shapely.distance(points[:, None], [first.boundary, second.boundary]).max(initial=0)


def square(seed, side=1.0):
    return vem.voronoi(
        shapely.box(0, 0, side, side), round(64 * side**2), seed=seed
    ).with_defaults()


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(strategies.integers(0, 1000), strategies.sampled_from([0, 0.3]))
def test_a_sharp_tool_stays_out_of_the_body(seed, friction):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(-0.4, 0.4, (4, 2))
    corners += (rng.uniform(0.2, 0.8), 1.02) - corners[corners[:, 1].argmin()]
    tool, way = shapely.MultiPoint(corners).convex_hull, np.array([rng.uniform(-0.2, 0.2), -0.2])
    pressed = solid_on(square(seed), RUBBER).solve(
        CLAMP, vem.Obstacle(None, tool, *way, friction=friction), steps=3
    )
    assert pressed.contact_force()[1] < 0
    for state in pressed.history:
        moved = shapely.affinity.translate(tool, *state.load_fraction * way)
        assert overlap(outline(state), moved) < 0.004 / 8


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "friction"), [(0, 0), (1, 0.3), (2, 0.3)])
def test_a_corner_that_is_dragged_on_stays_out_of_the_other_body(seed, friction):
    mesh = vem.combine({"lower": square(seed), "upper": square(seed).translated((0.2, 1.1))})
    solid = solid_on(mesh, {"lower": RUBBER, "upper": vem.NeoHookean(E=20, nu=0.45)})
    solution = None
    for x in (0, 0.3):
        moved = vem.Displacement("upper.top", x=x, y=-0.3)
        solution = solid.solve(BASE, moved, vem.Contact(friction=friction), start=solution)
        for state in solution.history:
            assert overlap(outline(state, "lower"), outline(state, "upper")) < 0.006 / 8
    assert solution.contact_force("lower")[1] < -0.5


def test_a_pressure_far_above_the_modulus_goes_no_deeper():
    mesh, p = vem.unit_square("SQ1", 3), 100
    pressed = solid_on(mesh, CONFINED).solve(
        vem.Obstacle(None, POT), vem.Pressure(["top"], p), vem.Displacement("top", x=0)
    )
    assert pressed.contact_force()[1] == pytest.approx(p)
    assert 0 < overlap(outline(pressed), POT) < 0.002 / 8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_acute_edge_that_presses_sideways_stays_out_in_3d(seed):
    rng = np.random.default_rng(seed)
    blade = np.array([(x, y, z) for x, y in [(0, 0), (0.9, 0.1), (0.7, 0.5)] for z in (-0.5, 1.5)])
    blade += rng.uniform(-0.02, 0.02, blade.shape) + np.array([rng.uniform(0.3, 0.45), 1.03, 0])
    tool = pyvista.PolyData.from_regular_faces(blade, ConvexHull(blade).simplices)
    tool = tool.compute_normals(auto_orient_normals=True)
    pressed = solid_on(vem.unit_cube("HEX", 2)).solve(
        vem.Displacement("bottom", x=0, y=0, z=0), vem.Obstacle(None, tool, y=-0.1)
    )
    mesh = pressed.solid.basis.mesh
    x = mesh.p + pressed.u[pressed.solid.basis.nodal_dofs]
    tails, heads = x[:, mesh.edges].swapaxes(0, 1)
    on_edges = np.hstack(list(np.linspace(tails, heads, 200)))
    planes = ConvexHull(blade - (0, 0.1, 0)).equations
    depth = -(planes[:, :3] @ on_edges + planes[:, 3:]).max(axis=0).min()
    assert -0.01 / 4 < depth < 0.004 / 4


def test_a_plate_meets_a_thin_ring_between_its_nodes():
    """The ring's top is over twice as far from the nearest chord as the plate moves."""
    solid = solid_on(ring(0.995, 1, 12, 1, phase=np.pi / 48), order=2)
    held = vem.Displacement(lambda x: x[1] < -0.5, x=0, y=0)
    pressed = solid.solve(held, vem.Obstacle("rim", shapely.box(-1, 1, 1, 2), y=-1e-3))
    assert pressed.at((0, 0.997))[1] == pytest.approx(-1e-3, rel=0.2)


# Confined rubber.


def potted(order=1, material=CONFINED, **options):
    return solid_on(vem.unit_square("VRN", 2), material, order, **options)


@pytest.mark.parametrize("kinematics", ["plane_strain", "axisymmetric"])
@pytest.mark.parametrize(("order", "strain"), [(1, 1e-7), (1, 1e-3), (2, 1e-4)])
def test_rubber_in_a_pot_has_its_bulk_modulus(kinematics, order, strain):
    solid, pot = potted(order, kinematics=kinematics), vem.Obstacle(None, POT)
    area = np.pi if kinematics == "axisymmetric" else 1
    pushed = solid.solve(pot, vem.Displacement("top", y=-strain))
    assert pushed.contact_force()[1] == pytest.approx(area * CONSTRAINED * strain, rel=0.012)
    assert pushed.cauchy_stress[1, 1] == pytest.approx(-CONSTRAINED * strain, rel=0.012)
    loaded = solid.solve(
        pot, vem.Rigid("top", angle=0, x=0, force=(0, -area * CONSTRAINED * strain))
    )
    assert loaded.at((0.5, 1))[1] == pytest.approx(-strain, rel=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_two_confined_bodies_have_their_bulk_modulus(dim):
    family, regular = (vem.unit_square, "SQ1") if dim == 2 else (vem.unit_cube, "HEX")
    upper = family("VRN", 1).translated((0, 1, 0)[:dim])
    solid = solid_on(vem.combine({"lower": family(regular, 2), "upper": upper}), CONFINED)
    walls = [vem.Displacement([at(k, 0), at(k, 1)], **{"xyz"[k]: 0}) for k in (0, 2)[: dim - 1]]
    ends = vem.Displacement("lower.bottom", y=0), vem.Displacement("upper.top", y=-2e-4)
    pressed = solid.solve(*walls, *ends, vem.Contact())
    assert pressed.cauchy_stress[1, 1] == pytest.approx(-CONSTRAINED * 1e-4, rel=0.012)


def test_rubber_that_swells_in_a_closed_mould_has_its_bulk_modulus():
    mould = vem.Obstacle(None, shapely.box(-1, -1, 2, 2) - shapely.box(0, 0, 1, 1), friction=0.2)
    swollen = potted().solve(mould, vem.Growth(1.001))
    held = potted().solve(vem.Displacement(None, x=0, y=0), vem.Growth(1.001))
    assert swollen.cauchy_stress[0, 0] == pytest.approx(held.cauchy_stress[0, 0], rel=0.012)


def test_confined_rubber_is_unloaded_and_has_the_same_stiffness_and_gradient():
    def pushed(kappa, y=-1e-4, start=None):
        solid = start.solid if start else potted(1, vem.Ogden(mu=[1], alpha=[2], kappa=kappa))
        return solid.solve(vem.Obstacle(None, POT), vem.Displacement("top", y=y), start=start)

    first = pushed(KAPPA)
    assert pushed(KAPPA, start=first).iterations <= 1
    half, lifted = pushed(KAPPA, -5e-5, first), pushed(KAPPA, 0.1, first)
    assert half.contact_force()[1] == pytest.approx(CONSTRAINED * 5e-5, rel=0.012)
    assert not lifted.contact_pressure.max() > 1e-9
    gradient = autograd.grad(lambda kappa: pushed(kappa).contact_force()[1])(float(KAPPA))
    assert gradient == pytest.approx(1e-4, rel=0.02)


def test_a_path_warns_of_confined_rubber_unless_it_starts_from_a_solve():
    def followed(start):
        return solid.follow(pot, push, until=lambda s: s.load_fraction > 0.5, start=start)

    solid, pot, push = potted(), vem.Obstacle(None, POT), vem.Displacement("top", y=-1e-4)
    with pytest.warns(UserWarning, match="so confined"):
        followed(None)
    last = followed(solid.solve(pot, vem.Displacement("top", y=-1e-6)))
    strain = -last.at((0.5, 1))[1]
    assert last.contact_force()[1] == pytest.approx(CONSTRAINED * strain, rel=0.012)


@pytest.mark.slow
def test_supports_do_not_force_surfaces_through_each_other():
    solid = solid_on(stack("SQ1", "SQ1", lift=0.1, level=1), ELASTIC)
    held = vem.Displacement("lower", x=0, y=0), vem.Displacement("upper", x=0, y=-0.5)
    with pytest.raises(vem.ConvergenceError, match="force two surfaces through") as caught:
        solid.solve(*held, vem.Contact())
    assert 0.1 <= 0.5 * caught.value.solution.load_fraction < 0.1 + 0.004 / 2


@pytest.mark.parametrize("order", [1, 2])
def test_a_press_fit_that_is_clamped_at_one_wall_keeps_its_overlap_there(order):
    lower = grid(np.linspace(0, 4, 17), np.linspace(0, 1.01, 5))
    upper = grid(np.linspace(0, 4, 20), np.linspace(1, 2, 5))
    solid = solid_on(
        vem.combine({"lower": lower, "upper": upper}), vem.NeoHookean(E=1, nu=0), order
    )
    ends = vem.Displacement(["lower.bottom", "upper.top", at(0, 0)], x=0, y=0)
    fitted = solid.solve(ends, vem.Contact())
    far = np.isclose(solid.basis.mesh.p[1], 1) & (solid.basis.mesh.p[0] > 2)
    assert fitted.contact_pressure[far] == pytest.approx(0.005, rel=0.02)
    assert 4 * 0.005 < fitted.contact_force("upper")[1] < 6 * 0.005  # the wall adds a little
    again = solid.solve(ends, vem.Contact(), start=fitted)
    assert again.u == pytest.approx(fitted.u, abs=1e-4 * 0.01)


def test_a_press_fit_between_slanted_rollers_is_taken_up_whole():
    def fitted(lift, y):
        mesh = stack("SQ1", "SQ1", lift).morphed(None, lambda x: x[1] + x[0] / 2)
        ends = vem.Displacement("lower.bottom", y=0), vem.Displacement("upper.top", y=y)
        return solid_on(mesh).solve(vem.Displacement(None, x=0), *ends, vem.Contact())

    pressed, overlapping = fitted(0, -0.01), fitted(-0.01, 0)
    assert overlapping.reaction("upper.top") == pytest.approx(
        pressed.reaction("upper.top"), rel=1e-3
    )
