"""Contact between surfaces, against closed forms and the values of CalculiX and NGSolve."""

import numpy as np
import pytest
import shapely
import skfem
from contact_samples import ELASTIC, RUBBER, at, grid, pinched, ring, solid_on

import skfem_vem as vem

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.slow]


def check_patch(solid, strain):
    """Two unit blocks bear the stress that one does, at every point and on their interface."""
    mesh = solid.basis.mesh
    rollers = [vem.Displacement(at(k, 0), **{"xyz"[k]: 0}) for k in range(mesh.dim())]
    pressed = solid.solve(*rollers, vem.Displacement(at(1, 2), y=-2 * strain), vem.Contact())
    whole = vem.unit_square("SQ1", 1) if mesh.dim() == 2 else vem.unit_cube("HEX", 1)
    alone = solid_on(whole).solve(*rollers, vem.Displacement("top", y=-strain))
    exact = alone.cauchy_stress[1, 1].mean()
    assert pressed.cauchy_stress[1, 1] == pytest.approx(exact, rel=0.01)
    on_interface = np.isclose(mesh.p[1, : mesh.nvertices], 1)
    assert pressed.contact_pressure[on_interface] == pytest.approx(-exact, rel=0.01)
    assert not pressed.contact_pressure[~on_interface].any()


@pytest.mark.parametrize(("order", "strain"), [(1, 1e-7), (1, 0.05), (2, 0.4)])
@pytest.mark.parametrize("dim", [2, 3])
def test_patch_on_meshes_that_do_not_match(dim, order, strain):
    family, regular = (vem.unit_square, "SQ1") if dim == 2 else (vem.unit_cube, "HEX")
    upper = family("VRN", 2).translated((0, 1, 0)[:dim])
    check_patch(
        solid_on(vem.combine({"a": family(regular, 2), "b": upper}), order=order),
        min(strain, 0.6 / dim),
    )


def test_patch_on_two_coarse_voronoi_meshes():
    upper = vem.unit_cube("VRN", 2).translated((0, 1, 0))
    check_patch(solid_on(vem.combine({"a": vem.unit_cube("VRN", 1), "b": upper})), 0.05)


@pytest.mark.parametrize(
    ("kind", "element"),
    [
        (skfem.MeshTri, skfem.ElementTriP2),
        (skfem.MeshQuad, skfem.ElementQuad1),
        (skfem.MeshHex, skfem.ElementHex1),
        (skfem.MeshTet, skfem.ElementTetP2),
    ],
)
def test_patch_with_stock_elements(kind, element):
    def block(n, y):
        across = np.linspace(0, 1, n + 1)
        return kind.init_tensor(*[across, np.linspace(y, y + 1, 3), across][: element.refdom.dim()])

    a, b = block(3, 0), block(4, 1)
    mesh = kind(np.hstack([a.p, b.p]), np.hstack([a.t, b.t + a.nvertices]))
    check_patch(vem.Solid(skfem.Basis(mesh, skfem.ElementVector(element())), ELASTIC), 0.05)


def graded(spacing, even):
    """Points from 0 to 1/2, evenly spaced at first."""
    x = np.arange(0, even, spacing)
    x = np.append(x, x[-1] + np.cumsum(spacing * 1.3 ** np.arange(1, 30)))
    return np.append(x[x < 0.42], 0.5)


def round_bodies(order, kinematics):
    """The caps of two bodies of radius 1 that touch at the origin, on meshes that do not match."""

    def cap(spacing):
        x = graded(spacing, 0.026)
        x = x if kinematics == "axisymmetric" else np.append(-x[:0:-1], x)
        flat = grid(x, graded(spacing, 0.011))
        return flat.morphed(
            None, lambda X: X[1] + (1 - np.sqrt(1 - X[0] ** 2)) * (1 - 2 * X[1]), curved=order == 2
        )

    mesh = vem.combine({"a": cap(0.002 * order), "b": cap(0.0026 * order).mirrored((0, 1))})
    return solid_on(mesh, order=order, kinematics=kinematics)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("kinematics", "force", "peak"),
    [("plane_strain", 3.5e-4, 0.0110647), ("axisymmetric", 1e-5, 0.0132701)],
)
def test_hertz(order, kinematics, force, peak):
    push = vem.Rigid("a.top", x=0, angle=0, force=(0, -force))
    pressed = round_bodies(order, kinematics).solve(
        vem.Displacement("b.top", x=0, y=0), push, vem.Contact()
    )
    assert pressed.contact_pressure.max() == pytest.approx(peak, rel=0.04)
    assert pressed.contact_force("a")[1] == pytest.approx(force, rel=1e-6)


def test_cattaneo_and_mindlin():
    solid, P, f, a = round_bodies(1, "plane_strain"), 3.5e-4, 0.3, 0.0201377
    held = vem.Displacement("b.top", x=0, y=0), vem.Contact(friction=f)
    pressed = solid.solve(*held, vem.Rigid("a.top", x=0, angle=0, force=(0, -P)))
    sheared = solid.solve(*held, vem.Rigid("a.top", angle=0, force=(f * P / 2, -P)), start=pressed)
    x = np.linspace(-a, a, 401)
    y = 1 - np.sqrt(1 - x**2) + 1e-5
    above, below = (sheared.at([x, s * y])[0] - pressed.at([x, s * y])[0] for s in (1, -1))
    slip = np.abs(above - below)
    stuck = x[slip < 0.05 * slip.max()]
    assert [-stuck.min(), stuck.max()] == pytest.approx([a / np.sqrt(2)] * 2, rel=0.1)


@pytest.mark.parametrize(
    ("closure", "force", "tolerance"),
    [(4, 0.02881, 0.01), (16, 0.08699, 0.01), (17.2, 0.374, 0.04), (17.6, 1.92, 0.04)],
)
def test_the_pinched_tube(closure, force, tolerance):
    solution, found = pinched(solid_on(ring(8.5, 10, 96, 3), RUBBER, order=2), closure)
    assert found == pytest.approx(force, rel=tolerance)
    assert solution.iterations <= 150


def test_the_pinched_tube_between_obstacles_never_passes_through_itself():
    mesh = ring(8.5, 10, 64, 2)
    solid, roller = solid_on(mesh, RUBBER, order=2), shapely.Point(0, 15).buffer(5, quad_segs=64)
    tips = solid.basis.get_dofs(nodes=lambda x: np.abs(x[0]) > 9.9999)
    solution = solid.solve(
        vem.Displacement(solid.basis.get_dofs(at(0, 0)), x=0),
        vem.Displacement(tips, y=0),
        vem.Obstacle("rim", roller, y=-8.8),
        vem.Obstacle("rim", shapely.transform(roller, lambda x: -x), y=8.8),
        vem.Contact(),
        steps=4,
    )
    assert -solution.reaction(lambda x: x[1] > 0)[1] == pytest.approx(1.92, rel=0.04)
    assert solution.iterations <= 150
    for state in solution.history:  # 0.2% of the nodes' spacing
        assert 8.5 + state.at((0, 8.5 + 1e-9))[1] > -0.002 * 0.375


def test_the_rough_block():
    solid, solution = (
        solid_on(grid(np.linspace(-10, 10, 21), np.linspace(0, 10, 11)), RUBBER, 2),
        None,
    )
    for closure, force, bulge in [(0.5, 6.345, 0.5995), (1, 14.58, 1.284), (3, None, None)]:
        floor = vem.PlaneContact(None, (0, 0), (0, 1), friction=0.3)
        plate = vem.PlaneContact(None, (0, 10 - closure), (0, -1), friction=0.3)
        solution = solid.solve(floor, plate, start=solution)
        if force:
            assert -solution.contact_force("top")[1] == pytest.approx(force, rel=0.015)
            assert solution.at((10, 5))[0] == pytest.approx(bulge, rel=0.015)
    heights = solid.basis.mesh.p[1] + solution.at(solid.basis.mesh.p)[1]
    assert [heights.min(), heights.max()] == pytest.approx([0, 7], abs=0.01)


@pytest.mark.parametrize("phase", [0, 0.03])
def test_the_shrink_fit(phase):
    mesh = vem.combine({"shaft": ring(0.5, 1.001, 48, 4), "hub": ring(1, 2, 48, 6, phase)})
    solid = solid_on(mesh, order=2)
    held = vem.Displacement("hub.rim", x=0, y=0), vem.Contact("shaft.rim", "hub.bore", friction=0.2)
    fitted = solid.solve(*held, vem.Rigid("shaft.bore", x=0, y=0, angle=0))
    on_interface = np.abs(np.hypot(*mesh.p) - 1) < 0.01
    assert fitted.contact_pressure[on_interface] == pytest.approx(1.04762e-3, rel=0.05)
    turned = solid.solve(*held, vem.Rigid("shaft.bore", x=0, y=0, angle=0.02), start=fitted)
    assert turned.moment("shaft.bore", (0, 0)) == pytest.approx(1.31648e-3, rel=0.1)
