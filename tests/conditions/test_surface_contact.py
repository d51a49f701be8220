"""``Contact``, ``Obstacle``, friction and wetting, with the other features and with bad input."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import pyvista
import shapely
from contact_samples import ELASTIC, RUBBER, at, grid, ring, solid_on, stack
from hypothesis import given, settings, strategies

import skfem_vem as vem
from skfem_vem.conditions.contact.law import Estimates
from skfem_vem.results.obstacles import obstacle_surfaces
from skfem_vem.solid.solution import snapshot_of
from skfem_vem.study import Problem
from skfem_vem.study.keys import Keys

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLAMP, BASE = vem.Displacement("bottom", x=0, y=0), vem.Displacement("lower.bottom", x=0, y=0)
PLATE = shapely.box(-5, 1, 6, 2)


def block(order=1, material=ELASTIC, **options):
    return solid_on(vem.unit_square("VRN", 2), material, order, **options)


def cube():
    return solid_on(vem.unit_cube("HEX", 2))


# Bodies.


@pytest.mark.parametrize("family", ["SQ1", "S&S", "IS&S", "VRN"])
def test_contact_that_never_closes_changes_nothing(family):
    solid, pull = solid_on(vem.unit_square(family, 2)), vem.Traction("top", x=0.05, y=0.1)
    free, guarded = solid.solve(CLAMP, pull), solid.solve(CLAMP, pull, vem.Contact())
    assert np.allclose(guarded.u, free.u, atol=1e-12) and not guarded.contact_force().any()


@pytest.mark.slow
def test_slender_curved_facets_do_not_touch_their_own_surface():
    """The chord of such a facet sags by more than its width, so its corners face anywhere."""
    bricks = vem.MeshPolygon.init_tensor([0, 1], np.linspace(0, 7, 25)).with_defaults()
    fold = bricks.extruded(np.linspace(0, np.pi / 2, 3))

    def radius(x):
        return 12 + x[0] - 3 * np.cos(np.pi * x[1] / 7)

    mesh = fold.morphed(
        lambda x: radius(x) * np.cos(x[2]), None, lambda x: radius(x) * np.sin(x[2]), curved=True
    )
    ends = vem.Displacement("bottom", 0, 0, 0), vem.Displacement("top", 0, -1.5, 0)
    ends += vem.Displacement("front", z=0), vem.Displacement("back", x=0)
    solid = solid_on(mesh, order=2)
    free, guarded = solid.solve(*ends), solid.solve(*ends, vem.Contact(friction=0.3))
    assert np.allclose(guarded.u, free.u, atol=1e-6) and not guarded.contact_pressure.any()


@pytest.mark.slow
def test_a_shrink_fit_of_long_thin_cells_that_do_not_match():
    """The chords of each ring's facets run through the other ring."""

    def shell(inner, outer, count):
        bricks = vem.MeshPolygon.init_tensor([inner, outer], [0, 0.1]).with_defaults()
        return bricks.extruded(np.linspace(0, np.pi / 2, count + 1)).morphed(
            lambda x: x[0] * np.cos(x[2]), None, lambda x: x[0] * np.sin(x[2]), curved=True
        )

    mesh = vem.combine({"shaft": shell(0.9, 1.002, 3), "hub": shell(1, 1.1, 4)})
    solution = solid_on(mesh, vem.NeoHookean(E=1, nu=0), order=2).solve(
        *(vem.Displacement(at(axis, 0), **{name: 0}) for axis, name in enumerate("xyz")),
        vem.Contact("shaft.right", "hub.left"),
    )
    pressure = 0.002 / ((1 + 0.9**2) / (1 - 0.9**2) + (1.1**2 + 1) / (1.1**2 - 1))  # Lamé's
    assert solution.contact_force("hub.left")[0] == pytest.approx(0.1 * pressure, rel=0.03)


def test_tiny_edges_do_not_repel_their_neighbours_and_bear_the_patch_test():
    lower = vem.unit_square("SQ1", 2).with_vertices([[1e-6, 0.5 + 1e-6, 1], [1, 1, 1 - 1e-6]])
    solid = solid_on(
        vem.combine({"lower": lower, "upper": vem.unit_square("VRN", 2).translated((0, 1))})
    )
    rollers = vem.Displacement(at(0, 0), x=0), vem.Displacement("lower.bottom", y=0)
    pressed = solid.solve(*rollers, vem.Pressure("upper.top", 0.05), vem.Contact())
    assert pressed.cauchy_stress[1, 1] == pytest.approx(-0.05, rel=0.01)


@pytest.mark.parametrize("lift", [3, 0.1, 0, -1e-4, -0.15])
def test_bodies_start_apart_touching_or_overlapping(lift):
    rollers = vem.Displacement(at(0, 0), x=0), vem.Displacement("lower.bottom", y=0)
    down = vem.Displacement("upper.top", y=-0.2 - lift)
    pressed = solid_on(stack(lift=lift)).solve(*rollers, down, vem.Contact("lower", "upper"))
    alone = block().solve(
        rollers[0], vem.Displacement("bottom", y=0), vem.Displacement("top", y=-0.1)
    )
    assert pressed.contact_force("lower.top") == pytest.approx(
        alone.reaction("top"), rel=0.01, abs=1e-5
    )
    assert pressed.contact_force("upper") == pytest.approx(-pressed.contact_force("lower"))
    assert not pressed.contact_force("lower.right").any() and not pressed.reaction("lower.top")[1]


@pytest.mark.parametrize(("lift", "friction"), [(0, 0), (0.5, 0), (0.5, 0.3), (-0.05, 0.3)])
def test_a_body_is_held_by_contact_alone(lift, friction):
    floor, weight = (
        grid(np.linspace(-1, 2, 10), [-1, -0.5, 0]),
        vem.BodyForce(y=-0.01, subdomain="upper"),
    )
    mesh = vem.combine({"lower": floor, "upper": vem.unit_square("SQ1", 2).translated((0, lift))})
    rests = solid_on(mesh).solve(BASE, weight, vem.Contact(friction=friction))
    assert rests.contact_force("upper") == pytest.approx([0, 0.01], abs=1e-9)
    assert rests.at((0.5, lift + 0.9))[1] == pytest.approx(-lift, abs=0.02)


def test_a_body_that_can_touch_nothing_still_needs_supports():
    with pytest.raises(ValueError, match="rigid motion free"):
        block().solve(vem.Contact(), vem.Traction("top", y=-1))


def test_only_the_named_surfaces_touch():
    down = vem.Displacement("upper.top", x=0, y=-0.3)
    with pytest.warns(UserWarning, match="passes through"):
        passed = solid_on(stack()).solve(BASE, down, vem.Contact("lower.left", "upper.right"))
    assert not passed.contact_force().any()


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(strategies.integers(-6, 6), strategies.integers(-6, 9), strategies.floats(0, 6))
def test_results_depend_on_neither_units_nor_orientation(length, stress, angle):
    def force(L, E, angle):
        R = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        mesh = stack(lift=0.05).morphed(lambda x: L * R[0] @ x, lambda x: L * R[1] @ x)
        x, y = L * R @ [0.05, -0.25]
        solid = solid_on(mesh, vem.NeoHookean(E=E, nu=0.3))
        moved = solid.solve(
            BASE, vem.Displacement("upper.top", x=x, y=y), vem.Contact(friction=0.3)
        )
        return R.T @ moved.contact_force("lower") / (L * E)

    assert force(10.0**length, 10.0**stress, angle) == pytest.approx(force(1, 1, 0), rel=1e-4)


@pytest.mark.parametrize("kinematics", ["plane_stress", "axisymmetric"])
def test_the_pressure_is_per_deformed_area(kinematics):
    solid = solid_on(stack(), kinematics=kinematics)
    rollers = vem.Displacement(at(0, 0), x=0), vem.Displacement("lower.bottom", y=0)
    pressed = solid.solve(*rollers, vem.Displacement("upper.top", y=-0.4), vem.Contact())
    found = pressed.contact_pressure[np.isclose(solid.basis.mesh.p[1], 1)]
    assert found == pytest.approx(-pressed.cauchy_stress[1, 1].mean(), rel=0.01)


def test_with_growth_and_a_periodic_cell():
    solid, ends = solid_on(stack("SQ1", "SQ1", lift=0.1)), ["lower.bottom", "upper.top"]
    periodic = vem.Periodic(np.eye(2), vectors=[(1, 0)])
    grown = solid.solve(vem.Displacement(ends, x=0, y=0), periodic, vem.Growth(1.1), vem.Contact())
    held = vem.Displacement(None, x=0, y=lambda X: 0.05 * X[1])
    alone = block().solve(held, vem.Growth(1.1))
    assert grown.contact_force("lower.top")[1] == pytest.approx(alone.reaction("top")[1], rel=0.01)


def test_a_path_is_followed_without_friction_and_refused_with_it():
    solid, push = solid_on(stack(lift=0.05)), vem.Displacement("upper.top", x=0, y=-0.2)
    followed = solid.follow(BASE, push, vem.Contact(), until=lambda s: s.load_fraction > 1)
    same = vem.Displacement("upper.top", x=0, y=-0.2 * followed.load_fraction)
    assert followed.contact_force("lower") == pytest.approx(
        solid.solve(BASE, same, vem.Contact()).contact_force("lower"), rel=1e-3, abs=1e-5
    )
    with pytest.raises(NotImplementedError, match="friction"):
        solid.follow(BASE, push, vem.Contact(friction=0.1), until=lambda s: True)


@pytest.mark.slow
def test_the_error_is_estimated_and_the_mesh_refined():
    solid, ball = (
        block(),
        vem.Obstacle("top", shapely.Point(0.5, 2).buffer(1, quad_segs=64), y=-0.1),
    )
    coarse = solid.solve(CLAMP, ball)
    fine = solid.solve_adaptively(CLAMP, ball, max_unknowns=600)
    exact = solid_on(vem.unit_square("VRN", 4), order=2).solve(CLAMP, ball).contact_force()[1]
    errors = [abs(solution.contact_force()[1] / exact - 1) for solution in (coarse, fine)]
    assert errors[1] < errors[0] / 2 and 0 < fine.error_estimate() < coarse.error_estimate()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("friction", [0, 0.2])
def test_the_tangent_is_the_derivative_of_the_force(dim, friction):
    family, z = (vem.unit_square, {}) if dim == 2 else (vem.unit_cube, {"z": 0})
    upper = family("VRN", 4 - dim).translated((0.13, 1, 0.21)[:dim])
    solid = solid_on(vem.combine({"lower": family("VRN", 4 - dim), "upper": upper}), order=4 - dim)
    ends = (
        vem.Displacement("lower.bottom", x=0, y=0, **z),
        vem.Displacement("upper.top", x=0.1, y=-0.1, **z),
    )
    before, last = map(
        snapshot_of, solid.solve(*ends, vem.Contact(friction=friction), steps=2).history[-2:]
    )
    contact, now = last.model.barrier, last.model.barrier_variables(last.state)
    variables = replace(now, memory=last.model.barrier_variables(before.state).memory)
    forces = contact.forces(last.u, variables)
    sticks, presses = (forces.trials == forces.shears).all(axis=1), forces.normal > 0
    exact = Estimates(presses, sticks, forces.normal, forces.trials)
    variables = replace(variables, expected=exact)
    linear, tangent = contact.linearize(last.u, variables, 1, 1, None)
    step = 1e-9 * np.random.default_rng(0).normal(size=len(last.u))
    ahead, behind = (contact.force(last.u + s * step, variables, 1) for s in (1, -1))
    assert linear.active_constraints > 3
    assert np.linalg.norm((ahead - behind) / 2 - tangent @ step) < 1e-5 * np.linalg.norm(
        tangent @ step
    )


# Obstacles.


@pytest.mark.parametrize("order", [1, 2])
def test_a_flat_obstacle_is_a_plane(order):
    exact = block(order).solve(CLAMP, vem.PlaneContact("top", (0, 0.8), (0, -1)))
    pressed = block(order).solve(CLAMP, vem.Obstacle(None, PLATE, y=-0.2))
    assert pressed.reaction("top") == pytest.approx(exact.reaction("top"), rel=2e-3, abs=1e-9)
    assert pressed.contact_pressure == pytest.approx(exact.contact_pressure, rel=0.01)
    assert exact.contact_force("top") == pytest.approx(exact.reaction("top"))
    assert not exact.contact_force("bottom").any()


def test_an_obstacle_goes_on_from_its_place_and_lets_go():
    solid = block()
    half = solid.solve(CLAMP, vem.Obstacle(None, PLATE, y=-0.1))
    more = pickle.loads(pickle.dumps(half))
    more = more.solid.solve(CLAMP, vem.Obstacle(None, PLATE, y=-0.3), start=more, steps=2)
    assert [s.at((0.5, 1))[1] for s in more.history] == pytest.approx([-0.1, -0.2, -0.3], abs=1e-3)
    for last in ([vem.Obstacle(None, PLATE, y=0.5)], []):
        assert np.abs(solid.solve(CLAMP, *last, start=half).u).max() < 1e-9


def test_a_thin_fast_obstacle_does_not_tunnel():
    strip = solid_on(grid(np.linspace(0, 1, 21), [0, 0.02]), order=2)
    blade = vem.Obstacle(None, shapely.box(0.5, 5, 0.55, 5.001), y=-5.1)
    bent = strip.solve(vem.Displacement(["left", "right"], x=0, y=0), blade)
    assert bent.at((0.525, 0.02))[1] < -0.119


def test_an_obstacle_turns_about_its_centre():
    solid, cam = block(), shapely.box(0.2, 1.3, 0.8, 1.5).buffer(0.15)
    turned = solid.solve(CLAMP, vem.Obstacle("top", cam, angle=np.pi / 2))
    upright = shapely.affinity.translate(shapely.affinity.rotate(cam, 90), 0, 0.1)
    pushed = solid.solve(CLAMP, vem.Obstacle("top", upright, y=-0.1))
    assert turned.contact_force() == pytest.approx(pushed.contact_force(), rel=0.02)
    (segments,) = obstacle_surfaces(snapshot_of(turned))
    assert segments[..., 1].min() == pytest.approx(0.95)


def test_a_rough_circle_is_drawn():
    pressed = block().solve(CLAMP, vem.CircleContact("top", (0.5, 1.45), 0.5, friction=0.2))
    (segments,) = obstacle_surfaces(snapshot_of(pressed))
    assert np.linalg.norm(segments - (0.5, 1.45), axis=-1) == pytest.approx(0.5)


@pytest.mark.slow
def test_an_obstacle_in_3d_from_a_file(tmp_path):
    pyvista.Box((-1, 2, 1.1, 2, -1, 2)).triangulate().save(tmp_path / "plate.stl")
    clamp = vem.Displacement("bottom", x=0, y=0, z=0)
    pressed = cube().solve(clamp, vem.Obstacle(None, tmp_path / "plate.stl", y=-0.3))
    exact = cube().solve(clamp, vem.PlaneContact("top", (0, 0.8, 0), (0, -1, 0)))
    assert pressed.contact_force() == pytest.approx(exact.reaction("top"), rel=2e-3, abs=1e-9)


@pytest.mark.slow
def test_the_edge_of_a_wedge_does_not_pass_between_the_nodes():
    wedge = pyvista.Box((-0.3, 0.3, -0.3, 0.3, -2, 2)).rotate_z(45).translate((0.4, 1.43, 0))
    pressed = cube().solve(
        vem.Displacement("bottom", x=0, y=0, z=0), vem.Obstacle(None, wedge, y=-0.05)
    )
    tip = 1.43 - 0.3 * np.sqrt(2) - 0.05
    assert 1 + pressed.at((0.4, 1, 0.5))[1] == pytest.approx(tip, abs=0.003)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (shapely.LineString([(0, 2), (1, 2)]), "open"),
        (shapely.Polygon(), "open or empty"),
        (shapely.Polygon([(0, 2), (1, 3), (1, 2), (0, 3)]), "inside out"),
        (shapely.box(0.4, 0.4, 0.6, 0.6), "far inside"),
        (shapely.box(-1, 0.5, 2, 2), "far inside"),
        (shapely.box(-1, -1, 2, 2), "far inside"),
        (shapely.box(-9, -9, 9, 9), "far inside"),
        ("plate.stl", "Give a shapely"),
    ],
)
def test_a_bad_shape(shape, message):
    with pytest.raises(ValueError, match=message):
        block().solve(CLAMP, vem.Obstacle(None, shape))


@pytest.mark.slow
def test_a_bad_shape_in_3d():
    ball, clamp = pyvista.Sphere(center=(0.5, 2, 0.5)), vem.Displacement("bottom", x=0, y=0, z=0)
    faces = ball.regular_faces.copy()
    faces[0] = faces[0, ::-1]
    for shape, message in [
        (pyvista.Plane(center=(0, 2, 0)), "is open"),
        (ball.flip_faces(), "is inside out"),
        (pyvista.PolyData.from_regular_faces(ball.points, faces), "partly inside out"),
        (pyvista.Sphere(radius=0.2, center=(0.5, 0.5, 0.5)), "far inside"),
        (PLATE, "Give a pyvista"),
    ]:
        with pytest.raises(ValueError, match=message):
            cube().solve(clamp, vem.Obstacle(None, shape))
    with pytest.raises(ValueError, match="Give axis="):
        cube().solve(clamp, vem.Obstacle(None, ball, angle=1))


@pytest.mark.parametrize("friction", [-0.1, np.nan, (0.1, 0.2), lambda x: x])
def test_bad_friction(friction):
    for kind, arguments in [
        (vem.Contact, ()),
        (vem.Obstacle, (None, PLATE)),
        (vem.PlaneContact, (None, (0, 0), (0, 1))),
        (vem.CircleContact, (None, (0, 0), 1)),
    ]:
        with pytest.raises(ValueError, match="friction"):
            kind(*arguments, friction=friction)


@pytest.mark.slow
def test_a_stall_names_the_surfaces_and_keeps_its_last_state():
    solid = solid_on(stack("SQ1", "SQ1", lift=0.1, level=1))
    held = vem.Displacement("lower", x=0, y=0), vem.Displacement("upper", x=0, y=-0.5)
    with pytest.raises(
        vem.ConvergenceError, match=r"(upper.bottom.*lower.top|lower.top.*upper.bottom)"
    ) as caught:
        solid.solve(*held, vem.Contact())
    assert 0.19 < caught.value.solution.load_fraction < 0.45


@pytest.mark.slow
def test_without_ipctk_the_error_names_it():
    program = """
import sys
sys.modules["ipctk"] = None
import skfem, skfem_vem as vem
basis = vem.Basis(vem.unit_square("SQ1", 1), skfem.ElementVector(vem.ElementVEM1()))
solid, clamp = vem.Solid(basis, vem.NeoHookean(E=1, nu=0.3)), vem.Displacement("bottom", x=0, y=0)
print(solid.solve(clamp, vem.PlaneContact("top", (0, 0.9), (0, -1))).iterations)
solid.solve(clamp, vem.Contact())
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert int(run.stdout) > 0 and "need the package ipctk" in run.stderr


# Friction.


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_friction_sticks_slips_and_reverses(dim):
    slab = grid(np.linspace(0, 4, 9), np.linspace(0, 0.5, 3))
    slab = slab if dim == 2 else slab.extruded([0, 1, 2, 3])
    solid, floor = (
        solid_on(slab),
        vem.PlaneContact("bottom", np.zeros(dim), np.eye(dim)[1], friction=0.25),
    )
    way, solution, shears, slips = np.array([1, 0] if dim == 2 else [0.6, 0, 0.8]), None, [], []
    for travel in (0, 0.002, 0.5, 0.495, -0.5):
        moved = dict(zip("xyz", travel * way - 0.02 * np.eye(dim)[1], strict=False))
        solution = solid.solve(vem.Displacement("top", **moved), floor, start=solution)
        force = solution.contact_force("bottom")
        shears.append(-force @ way / force[1])
        slips.append(solution.at((2, 0, 1.5)[:dim]) @ way)
    assert 0 < shears[1] < 0.1 and abs(slips[1]) < 1e-4
    assert shears[2] == pytest.approx(0.25, rel=0.01) and slips[2] > 0.4
    assert 0.1 < shears[3] < 0.23 and slips[3] == pytest.approx(slips[2], abs=2e-4)
    assert shears[4] == pytest.approx(-0.25, rel=0.01)


def test_friction_keeps_its_shear_while_nothing_changes():
    solid, moved = solid_on(stack()), vem.Displacement("upper.top", x=0.1, y=-0.1)
    first = solid.solve(BASE, moved, vem.Contact(friction=0.3))
    again = solid.solve(BASE, moved, vem.Contact(friction=0.3), start=first)
    assert np.allclose(again.u, first.u, atol=1e-9) and first.contact_force("lower")[0] > 1e-3
    rough = vem.PlaneContact("top", (0, 0.9), (0, -1), friction=0.1)
    squeezed = block().solve(CLAMP, rough)
    assert squeezed.solid.solve(CLAMP, rough, start=squeezed).iterations <= 4
    last = snapshot_of(first)
    assert last.model.linearize(last.state, 1).symmetric


@pytest.mark.slow
def test_a_block_on_a_slope_holds_below_the_angle_of_friction():
    solid, floor = (
        solid_on(grid(np.linspace(0, 3, 7), [0, 0.3])),
        vem.PlaneContact("bottom", (0, 0), (0, 1), friction=0.5),
    )
    holds = solid.solve(floor, vem.BodyForce(x=0.0045, y=-0.01))
    assert np.abs(holds.u).max() < 0.01
    with pytest.raises(vem.ConvergenceError, match="sliding off"):
        solid.solve(floor, vem.BodyForce(x=0.0055, y=-0.01), start=holds)


@pytest.mark.slow
def test_a_spinning_roller_drags_by_its_friction():
    roller = vem.Obstacle(
        "top", shapely.Point(0.5, 1.5).buffer(0.5, quad_segs=128), y=-0.02, angle=2, friction=0.2
    )
    solution = block(2).solve(CLAMP, roller)
    centre = np.array([0.5, 1.48])
    force = np.linalg.norm(solution.contact_force())
    assert solution.moment("top", centre) == pytest.approx(
        0.5 * force * np.sin(np.arctan(0.2)), rel=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_rough_ball_is_an_obstacle_of_that_shape(dim):
    solid, kind, shape = block(), vem.CircleContact, shapely.Point(0.5, 2).buffer(1, quad_segs=128)
    if dim == 3:
        solid, kind = cube(), vem.SphereContact
        shape = pyvista.Icosphere(radius=1, center=(0.5, 2, 0.5), nsub=4)
    clamp = vem.Displacement("bottom", **dict.fromkeys("xyz"[:dim], 0))
    ball = solid.solve(clamp, kind("top", (0.5, 1.9, 0.5)[:dim], 1, friction=0.3))
    faceted = solid.solve(clamp, vem.Obstacle("top", shape, y=-0.1, friction=0.3))
    assert ball.reaction("top")[1] == pytest.approx(faceted.reaction("top")[1], rel=0.02)


# Wetting.


def test_without_a_seal_a_fluid_wets_all_that_it_reaches():
    solid, held = solid_on(ring(1, 2, 16, 2), order=2), vem.Displacement("rim", x=0, y=0)
    fluid = solid.solve(held, vem.Pressure(None, 0.1, wetted_from=(0.5, 0)))
    plain = solid.solve(held, vem.Pressure("bore", 0.1))
    assert np.allclose(fluid.u, plain.u) and fluid.reaction(lambda x: x[0] > 0) == pytest.approx(
        plain.reaction(lambda x: x[0] > 0), abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(("order", "friction"), [(1, 0), (2, 0), (1, 0.1)])
def test_a_fluid_thrusts_an_o_ring_over_the_whole_groove(order, friction):
    mesh = vem.voronoi(shapely.Point(10, 0).buffer(1.5, quad_segs=24), 300 // order**2)
    solid = solid_on(mesh, RUBBER, order, kinematics="axisymmetric")
    walls = [((8.8, 0), (1, 0)), ((11.2, 0), (-1, 0)), ((0, -1.5), (0, 1))]
    groove, solution = [vem.PlaneContact(None, *wall, friction=friction) for wall in walls], None
    for p in (0.5, 1.5):
        solution = solid.solve(*groove, vem.Pressure(None, p, wetted_from=(10, 2)), start=solution)
        assert -solution.contact_force()[1] == pytest.approx(
            -p * np.pi * (11.2**2 - 8.8**2), rel=0.005
        )
        assert solution.contact_pressure.max() > p


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_fluid_lifts_a_seal_that_presses_less_than_it_does(dim):
    mesh = vem.unit_square("SQ1", 2) if dim == 2 else vem.unit_cube("HEX", 2)
    solid, axes = solid_on(mesh, vem.NeoHookean(E=1, nu=0)), dict.fromkeys("xyz"[:dim], 0)
    lid = vem.PlaneContact("top", (0, 0.98, 0)[:dim], (0, -1, 0)[:dim], friction=0.1)

    def sealed(p):
        fluid = vem.Pressure(["left", "top", "right"], p, wetted_from=(0, 0.5, 0.5)[:dim])
        guides = vem.Displacement(["left", "right"], x=0)
        return solid.solve(vem.Displacement("bottom", **axes), guides, lid, fluid)

    holds, leaks = sealed(0.01), sealed(0.05)
    assert holds.contact_force()[1] == pytest.approx(-0.02, rel=0.02)
    assert holds.reaction()[0] == pytest.approx(-0.01 * 0.98, rel=0.01)
    assert not leaks.contact_force().any() and abs(leaks.reaction()[0]) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("friction", [0, 0.3])
def test_the_force_between_bodies_relaxes_with_their_material(friction):
    pressed = BASE, vem.Displacement("upper.top", x=0, y=-0.02), vem.Contact(friction=friction)
    lasting = solid_on(stack(), RUBBER).solve(*pressed).contact_force("lower.top")[1]
    solid = solid_on(stack(), vem.Viscoelastic(RUBBER, g=[0.5], tau=[1]))
    held = solid.solve(*pressed, start=solid.solve(*pressed, time=0), time=1)
    assert held.contact_force("lower.top")[1] / lasting == pytest.approx(1 + np.exp(-1), rel=0.01)


def test_the_stiffness_of_a_part_goes_through_contact():
    solid = solid_on(stack(), RUBBER)
    before, after = (
        solid.solve(BASE, vem.Displacement("upper.top", x=0, y=y), vem.Contact())
        for y in (-0.1, -0.1001)
    )
    slope = (before.reaction("upper.top") - after.reaction("upper.top"))[1] / 1e-4
    assert before.stiffness("upper.top")[1, 1] == pytest.approx(slope, rel=1e-3)
    with pytest.raises(ValueError, match="An obstacle presses on nodes of where"):
        block().solve(CLAMP, vem.Obstacle("top", PLATE, y=-0.1)).stiffness("top")


def test_a_study_tells_contacts_apart():
    def key(condition):
        problem = Problem("block", ELASTIC, (CLAMP, condition), probe=(1, 1))
        return Keys(problem, vem.unit_square("SQ1", 1), 1, ELASTIC).reference

    conditions = [
        *(vem.Contact(friction=friction) for friction in (0, 0.1)),
        *(vem.Obstacle("top", PLATE, y=y) for y in (-0.1, -0.2)),
        *(vem.PlaneContact("top", (0, 0.9), (0, -1), friction=friction) for friction in (0, 0.1)),
        *(vem.Pressure("top", 1, wetted_from=(x, 1)) for x in (0, 1)),
    ]
    assert len(set(map(key, conditions))) == len(conditions)
