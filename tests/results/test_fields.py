"""``Solution.field`` and ``Solid.cell_energies`` against closed forms."""

import pickle
import warnings

import numpy as np
import pytest
import second_order
import skfem
from helpers import rate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, logm, sqrtm

import skfem_vem as vem

SMALL = 1e-7
TENSORS = "cauchy_stress", "piola_stress", "log_strain", "green_strain"
SCALARS = [
    "von_mises",
    "pressure",
    "J",
    "max_principal_stress",
    "max_principal_strain",
    "energy_density",
]
STOCK = {
    "Q1": (skfem.MeshQuad, skfem.ElementQuad1),
    "Q2": (skfem.MeshQuad, skfem.ElementQuad2),
    "P2": (skfem.MeshTri, skfem.ElementTriP2),
    "Hex1": (skfem.MeshHex, skfem.ElementHex1),
    "Hex2": (skfem.MeshHex, skfem.ElementHex2),
    "TetP2": (skfem.MeshTet, skfem.ElementTetP2),
}


def virtual(mesh, order=1):
    element = (vem.ElementVEM1, vem.ElementVEM2)[order - 1](dim=mesh.dim())
    return vem.Basis(mesh, skfem.ElementVector(element))


def grid(kind, *lines, **subdomains):
    """A basis on a grid, whose sides have scikit-fem's names."""
    if kind in STOCK:
        mesh = STOCK[kind][0].init_tensor(*map(np.array, lines)).with_defaults()
        element = skfem.ElementVector(STOCK[kind][1]())
        return skfem.Basis(mesh.with_subdomains(subdomains), element)
    mesh = (vem.MeshPolygon if len(lines) == 2 else vem.MeshPolyhedron).init_tensor(*lines)
    return virtual(mesh.with_defaults().with_subdomains(subdomains), int(kind[-1]))


def expected_fields(material, F):
    P, J = material.stress(F[..., None])[..., 0], np.linalg.det(F)
    stress, strain = P @ F.T / J, logm(sqrtm(F @ F.T)).real
    a, b, c = np.linalg.eigvalsh(stress)
    tensors = stress, P, strain, (F.T @ F - np.eye(3)) / 2
    mises = np.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2)
    energy = material.psi(F[..., None])[0]
    scalars = mises, -(a + b + c) / 3, J, c, np.linalg.eigvalsh(strain)[-1], energy
    return dict(zip([*TENSORS, *SCALARS], [*tensors, *scalars], strict=True))


def affine(F):
    rows = {"xyz"[i]: lambda x, i=i: F[i] @ x - x[i] for i in range(len(F))}
    return vem.Displacement(None, **rows)


def assert_uniform(solution, material, F, points):
    for name, value in expected_fields(material, F).items():
        for found in solution.field(name), solution.field(name, points):
            assert np.abs(found - np.asarray(value)[..., None]).max() < 1e-7, name


BASES = {
    "VRN": lambda: virtual(vem.unit_square("VRN", 2)),
    "IS&S 2": lambda: virtual(vem.unit_square("IS&S", 1), 2),
    "Q1": lambda: grid("Q1", [0, 0.4, 1], [0, 0.7, 1]),
    "P2": lambda: grid("P2", [0, 0.4, 1], [0, 0.7, 1]),
    "WHEX": lambda: virtual(vem.unit_cube("WHEX", 1)),
    "hanging 2": lambda: virtual(second_order.sample("hanging"), 2),
    "Hex2": lambda: grid("Hex2", [0, 0.4, 1], [0, 1], [0, 1]),
}


@pytest.mark.parametrize("name", BASES)
@pytest.mark.slow
def test_every_field_of_a_turned_uniform_deformation(name):
    basis, rng = BASES[name](), np.random.default_rng(0)
    dim, F = basis.mesh.dim(), np.eye(3)
    log = 0.3 * rng.uniform(-1, 1, (dim, dim))
    F[:dim, :dim] = expm(log - (np.trace(log) - 0.02) / dim * np.eye(dim) + log - log.T)
    material = vem.MooneyRivlin(C10=0.4, C01=0.1, kappa=20)
    solution = vem.Solid(basis, material).solve(affine(F[:dim, :dim]))
    assert_uniform(solution, material, F, rng.random((dim, 20)))
    assert solution.field("cauchy_stress", [0.5] * dim).shape == (3, 3)
    assert np.ndim(solution.field("J", [0.5] * dim)) == 0
    energies = solution.solid.cell_energies(solution.u)
    assert energies == pytest.approx(material.psi(F[..., None]) * basis.dx.sum(axis=1))


@pytest.mark.parametrize("kinematics", ["plane_stress", "axisymmetric"])
@pytest.mark.parametrize("kind", ["VEM1", "VEM2", "Q2"])
def test_the_stretch_out_of_the_plane(kind, kinematics):
    material = vem.Gent(mu=1, Jm=30, kappa=500)
    solid = vem.Solid(grid(kind, [0, 0.5, 1], [0, 0.5, 1]), material, kinematics=kinematics)
    held = vem.Displacement("left", x=0), vem.Displacement("bottom", y=0)
    solution = solid.solve(*held, vem.Displacement("top", y=1))
    lateral = 1 + solution.at((1, 1))[0]
    assert_uniform(solution, material, np.diag([lateral, 2, lateral]), [[0, 0.3], [0.2, 1]])


def test_growth_and_a_factor_count_in_the_energy_density():
    material = vem.NeoHookean(E=3, nu=0.3)
    solid = vem.Solid(grid("VEM1", [0, 0.5, 1], [0, 1]), material.scaled([1.0, 4]))
    held = solid.solve(vem.Displacement(None, x=0, y=0), vem.Growth(1.1 * np.eye(3)))
    energy = 1.1**3 * material.psi(np.eye(3)[..., None] / 1.1)[0]
    assert held.field("energy_density", [[0.2, 0.8], [1, 1]]) == pytest.approx([energy, 4 * energy])
    assert held.field("log_strain") == pytest.approx(0)


@pytest.mark.parametrize("nu", [0.3, 0.4999])
@pytest.mark.parametrize(
    ("kind", "dim", "kinematics"),
    [
        *((kind, 2, "plane_stress") for kind in ["VEM1", "VEM2", "Q2"]),
        ("VEM1", 2, "plane_strain"),
        ("VEM1", 3, "space"),
        ("VEM2", 3, "space"),
    ],
)
def test_the_surface_stress_of_a_cantilever_one_cell_thick(kind, dim, kinematics, nu):
    basis = grid(kind, np.linspace(0, 40, 21), *[[-0.5, 0.5]] * (dim - 1))
    solid = vem.Solid(basis, vem.NeoHookean(E=1, nu=nu), kinematics=kinematics)
    solution = solid.solve(vem.Displacement("left", *[0] * dim), vem.Traction("right", y=-1e-10))
    x = np.linspace(10, 34, 11)
    for y in 0.5, -0.5, *[-0.25] * (dim == 2):
        stress = solution.field("cauchy_stress", [x, y + 0 * x, 0 * x][:dim])[0, 0]
        assert stress == pytest.approx(12e-10 * y * (40 - x), rel=0.03)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0, 6), st.floats(-3, 3), st.floats(0.2, 50), st.floats(0, 0.4999))
def test_pure_bending_in_any_direction_and_units(angle, exponent, aspect, nu):
    unit, (c, s) = 10**exponent, (np.cos(angle), np.sin(angle))
    mesh = vem.MeshPolygon.init_tensor(np.arange(4) * aspect * unit, [-unit, unit]).with_defaults()
    mesh = mesh.morphed(lambda x: c * x[0] - s * x[1], lambda x: s * x[0] + c * x[1])
    material = vem.NeoHookean(E=1 / unit, nu=nu)
    peak = SMALL * material.E / aspect

    def pull(share):
        return lambda x: share * peak * (c * x[1] - s * x[0]) / unit

    solid = vem.Solid(virtual(mesh), material, kinematics="plane_stress")
    bent = solid.solve(vem.Displacement("left", 0, 0), vem.Traction("right", pull(c), pull(s)))
    assert bent.field("von_mises") == pytest.approx(peak, rel=1e-3)
    strains = bent.field("max_principal_strain")
    assert strains.max() == pytest.approx(peak / material.E, rel=1e-3)


def plate_stresses(r, nu, radius=20):
    """Kirchhoff's radial and hoop stress on a clamped plate of thickness 1, under a unit load."""
    return [3 / 8 * ((1 + nu) * radius**2 - k * r**2) for k in (3 + nu, 1 + 3 * nu)]


@pytest.mark.parametrize("nu", [0.3, 0.4999])
@pytest.mark.parametrize("kind", ["VEM1", "VEM2"])
def test_an_axisymmetric_plate_one_cell_thick(kind, nu):
    basis = grid(kind, np.linspace(0, 20, 21), [0, 1])
    solid = vem.Solid(basis, vem.NeoHookean(E=1, nu=nu), kinematics="axisymmetric")
    solution = solid.solve(vem.Displacement("right", 0, 0), vem.Traction("top", y=-1e-10))
    r = np.linspace(3 * (kind == "VEM2"), 16, 11)  # whose cells at the axis are up to 13% off
    stress, exact = solution.field("cauchy_stress", [r, 0 * r]) / 1e-10, plate_stresses(r, nu)
    assert np.abs(stress[[0, 2], [0, 2]] - exact).max() < 0.03 * exact[0][0]


@pytest.mark.parametrize("nu", [0.3, 0.4999])
@pytest.mark.slow
def test_a_square_plate_one_brick_thick(nu):
    """A quarter of a simply supported plate of width 50, under a load that is a sine both ways."""
    line, k = np.linspace(0, 25, 11), np.pi / 50
    solid = vem.Solid(grid("VEM1", line, line, [0, 1]), vem.NeoHookean(E=1, nu=nu))
    solution = solid.solve(
        vem.Displacement("left", x=0),
        vem.Displacement("bottom", y=0),
        vem.Displacement("right", y=0, z=0),
        vem.Displacement("top", x=0, z=0),
        vem.BodyForce(z=lambda x: 1e-10 * np.cos(k * x[0]) * np.cos(k * x[1])),
    )
    x = np.array([[0, 5, 7, 12], [0, 10, 3, 12], [1, 1, 1, 1]])
    peak = 6e-10 * (1 + nu) / (4 * k**2)
    exact = peak * np.cos(k * x[0]) * np.cos(k * x[1])
    assert np.abs(solution.field("cauchy_stress", x)[0, 0] - exact).max() < 0.03 * peak


@pytest.mark.parametrize("kind", ["VEM1", "VEM2"])
def test_a_strip_that_is_rolled_up_has_no_strain_from_its_rotation(kind):
    basis, angle = grid(kind, np.linspace(0, 100, 41), [-0.5, 0.5]), np.pi
    solid = vem.Solid(basis, vem.NeoHookean(E=1, nu=0), kinematics="plane_stress")
    rolled = solid.solve(vem.Displacement("left", 0, 0), vem.Rigid("right", angle=angle))
    stress = rolled.field("cauchy_stress", [[50, 50, 31], [-0.5, 0.5, 0]])
    assert stress[1, 1] == pytest.approx([angle / 200, -angle / 200, 0], abs=0.03 * angle / 200)


BOND = {"steel": vem.NeoHookean(E=210_000, nu=0.3), "rubber": vem.NeoHookean(E=3, nu=0.3)}


def bonded(kind, dim=2):
    """Two layers that are stretched alike."""
    layers = {"steel": lambda x: x[1] < 1, "rubber": lambda x: x[1] > 1}
    basis = grid(kind, *[[0, 1, 2]] * dim, **layers)
    held = [vem.Displacement(side, **{axis: 0}) for side, axis in SIDES[:dim]]
    solid = vem.Solid(basis, BOND, kinematics="plane_stress" if dim == 2 else "space")
    return solid.solve(*held, vem.Displacement("right", x=2 * SMALL))


SIDES = ("left", "x"), ("bottom", "y"), ("front", "z")
BONDED = [("VEM1", 2), ("VEM2", 2), ("Q2", 2), ("VEM1", 3), ("VEM2", 3), ("TetP2", 3)]


@pytest.mark.parametrize(("kind", "dim"), BONDED)
def test_both_sides_of_a_bond(kind, dim):
    solution = bonded(kind, dim)
    vertices = solution.solid.basis.mesh.p
    on_bond = np.array([[0, 0.3, 1], [1, 1, 1], [0, 0.6, 2]])[:dim]
    for name, inside in ("steel", vertices[1] <= 1), ("rubber", vertices[1] >= 1):
        exact = np.where(inside, BOND[name].E * SMALL, np.nan)
        for at in None, vertices:
            found = solution.field("von_mises", at, subdomain=name)
            assert found == pytest.approx(exact, rel=1e-5, nan_ok=True)
        found = solution.field("cauchy_stress", on_bond, name)[0, 0]
        assert found == pytest.approx(BOND[name].E * SMALL, rel=1e-5)
    severe = np.where(vertices[1] <= 1, 210_000, 3) * SMALL
    assert solution.vertex_stress[0, 0] == pytest.approx(severe, rel=1e-5)
    assert solution.field("von_mises", vertices) == pytest.approx(severe, rel=1e-5)


def test_a_bond_shows_the_larger_strain_of_the_soft_side():
    layers = {"steel": lambda x: x[0] < 1, "rubber": lambda x: x[0] > 1}
    solid = vem.Solid(grid("VEM1", [0, 1, 2], [0, 1], **layers), BOND)
    pulled = solid.solve(vem.Displacement("left", 0, 0), vem.Displacement("right", x=0.5, y=0))
    assert pulled.field("max_principal_strain", (1, 0.5)) > 0.3
    assert pulled.field("max_principal_strain", (1, 0.5), "steel") < 1e-4


def lame(x):
    """A tube or a sphere with the radii 1 and 2, under a unit pressure inside."""
    dim, r = len(x), np.linalg.norm(x, axis=0)
    identity, radial = np.eye(dim)[..., None], x[:, None] * x / r**2
    return (identity + (2 / r) ** dim * (identity - dim * radial) / (dim - 1)) / (2**dim - 1)


def kirsch(x):
    """A hole of radius 1, under a unit tension along x."""
    s, t = 1 / (x**2).sum(axis=0), np.arctan2(x[1], x[0])
    last = 1.5 * s**2 - s
    xy = last * np.sin(4 * t) - s * np.sin(2 * t) / 2
    xx, yy = 1 - 1.5 * s * np.cos(2 * t), -s * np.cos(2 * t) / 2
    return np.array([[xx + last * np.cos(4 * t), xy], [xy, yy - last * np.cos(4 * t)]])


def under_true_tractions(stress, mesh, order, nu):
    dim = mesh.dim()

    def traction(side, sign):
        def component(k):
            return lambda x: sign * SMALL * (stress(x)[k] * x).sum(0) / np.linalg.norm(x, axis=0)

        return vem.Traction(side, *map(component, range(dim)))

    held = [vem.Displacement("bottom", y=0), vem.Displacement("top", x=0)]
    if dim == 3:
        rollers = vem.Roller("top", normal=(-1, 1, 0)), vem.Roller("back", normal=(-1, 0, 1))
        held = [held[0], vem.Displacement("front", z=0), *rollers]
    solid = vem.Solid(virtual(mesh, order), vem.NeoHookean(E=1, nu=nu))
    return solid.solve(*held, traction("left", -1), traction("right", 1))


def errors_at_vertices(stress, mesh, order, nu):
    """The largest error and the excess of the peak, over that peak."""
    dim, solution = mesh.dim(), under_true_tractions(stress, mesh, order, nu)
    found, exact = solution.vertex_stress[:dim, :dim] / SMALL, stress(mesh.p)
    ours, peak = (np.abs(np.linalg.eigvalsh(each.T)).max() for each in (found, exact))
    return np.abs(found - exact).max() / peak, ours / peak - 1


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("family", "nu"), [("SQ1", 0.4999), ("VRN", 0.3), ("DQ2S", 0.4999)])
@pytest.mark.parametrize("stress", [lame, kirsch])
@pytest.mark.slow
def test_tube_and_hole_converge_at_the_elements_rate(stress, family, nu, order):
    levels, found = np.array([3, 4, 5]), []
    for level in levels:
        mesh = vem.unit_square(family, level).morphed(
            lambda x: 2 ** x[0] * np.cos(np.pi / 2 * x[1]),
            lambda x: 2 ** x[0] * np.sin(np.pi / 2 * x[1]),
            curved=order == 2,
        )
        found.append(errors_at_vertices(stress, mesh, order, nu))
    errors, excesses = np.transpose(found)
    assert rate(0.5**levels, errors) > order - 0.25
    assert excesses.max() < 0.1


@pytest.mark.parametrize(("order", "levels"), [(1, [2, 3, 4]), (2, [2, 3])])
@pytest.mark.slow
def test_lames_sphere_converges_at_the_elements_rate(order, levels):
    meshes = (second_order.shell(vem.unit_cube("HEX", level)) for level in levels)
    errors, excesses = np.transpose([errors_at_vertices(lame, m, order, 0.4999) for m in meshes])
    assert rate(0.5 ** np.array(levels), errors) > order - 0.35
    assert excesses.max() < 0.1


@pytest.mark.parametrize("nu", [0.3, 0.45])
@pytest.mark.slow
def test_no_vertex_of_first_order_tetrahedra_exceeds_their_own_tension(nu):
    mesh = second_order.shell(second_order.tetrahedra(*[np.linspace(0, 1, 6)] * 3))
    solid = vem.Solid(virtual(mesh), vem.NeoHookean(E=1, nu=nu))
    solution = solid.solve(vem.Displacement("right", 0, 0, 0), vem.Pressure("left", SMALL))
    largest = np.linalg.eigvalsh(solution.cauchy_stress.T).max()
    assert solution.field("max_principal_stress").max() <= largest


@pytest.mark.slow
def test_first_order_tetrahedra_do_not_overshoot_the_peak_of_lames_sphere():
    mesh = second_order.shell(second_order.tetrahedra(*[np.linspace(0, 1, 6)] * 3))
    solution = under_true_tractions(lame, mesh, 1, 0.3)
    assert 0.7 < solution.field("von_mises").max() / (12 / 7 * SMALL) < 1.1
    assert 0.7 < solution.field("max_principal_stress").max() / (5 / 7 * SMALL) < 1.1


@pytest.mark.parametrize("kinematics", ["plane_strain", "plane_stress", "axisymmetric"])
def test_a_surface_bears_its_load_however_that_is_given(kinematics):
    """A vector of nodal forces tells no traction, and must not pass for a free surface."""
    mesh = vem.unit_square("VRN", 2).translated((1, 0))
    solid = vem.Solid(virtual(mesh), vem.NeoHookean(mu=1, nu=0.45), kinematics=kinematics)
    clamp, top = vem.Displacement("bottom", 0, 0), (mesh.p[1] == 1) & (abs(mesh.p[0] - 1.5) < 0.4)
    pressed = solid.solve(clamp, vem.Pressure("top", lambda x: SMALL * x[0]))
    assert pressed.vertex_stress[1, 1, top] == pytest.approx(-SMALL * mesh.p[0, top], rel=1e-3)

    forces = np.zeros((mesh.nvertices, 2))
    forces[mesh.p[1] == 1, 1] = -SMALL
    loaded = solid.solve(clamp, vem.Load(forces.ravel()))
    mean = loaded.reaction("bottom")[1] / (3 * np.pi if kinematics == "axisymmetric" else 1)
    assert -loaded.vertex_stress[1, 1, top].mean() == pytest.approx(mean, rel=0.4)


def test_the_root_of_a_rubber_cantilever_keeps_its_tension():
    basis = grid("VEM1", np.linspace(0, 10, 41), np.linspace(0, 1, 5))
    solid = vem.Solid(basis, vem.NeoHookean(mu=1, nu=0.4999))
    bent = solid.solve(vem.Displacement("left", 0, 0), vem.Traction("right", y=-SMALL))
    assert bent.field("max_principal_stress", (0, 1)) > 0.85 * 60 * SMALL


def test_the_pressed_side_of_a_slab_is_no_free_surface():
    """Each of its vertices is on a supported face, whose reaction must not hide the contact."""
    solid = vem.Solid(grid("VEM1", [0, 1, 2], [0, 1, 2], [0, 1]), vem.NeoHookean(E=1, nu=0))
    rollers = [vem.Displacement(side, **{axis: 0}) for side, axis in SIDES]
    lid = vem.PlaneContact("top", (0, 2 - 2 * SMALL, 0), (0, -1, 0))
    pressed = solid.solve(*rollers, vem.Displacement("back", z=0), lid)
    assert pressed.vertex_stress[1, 1] == pytest.approx(-SMALL, rel=1e-4)


@pytest.mark.parametrize("name", ["VRN", "IS&S 2", "P2", "WHEX", "hanging 2"])
@pytest.mark.slow
def test_the_cells_energies_add_up_to_the_bodys(name):
    basis = BASES[name]()
    with warnings.catch_warnings(action="ignore"):  # stock elements lock
        solid = vem.Solid(basis, second_order.RUBBER)
        clamp = vem.Displacement("bottom", *[0] * basis.mesh.dim())
        u = solid.solve(clamp, vem.Traction("top", x=0.1), vem.Pressure("left", 0.1)).u
    energies = solid.cell_energies(u)
    assert energies.shape == (basis.mesh.nelements,) and energies.min() > 0
    assert energies.sum() == pytest.approx(solid.energy(u), rel=1e-9)


def test_the_energy_of_a_bent_cell_is_in_its_stabilization():
    solid = vem.Solid(grid("VEM1", [0, 5, 10], [-0.5, 0.5]), vem.NeoHookean(E=1, nu=0))
    moment = vem.Traction("right", x=lambda x: 2e-4 * x[1])
    bent = solid.solve(vem.Displacement("left", 0, 0), moment)
    assert solid.cell_energies(bent.u) == pytest.approx(5 * 1e-8 / 6, rel=1e-3)
    assert bent.field("energy_density") == pytest.approx(1e-8 / 2, rel=1e-3)
    with pytest.raises(ValueError, match="inside out"):
        solid.cell_energies(solid.basis.interpolant(lambda x: (-2 * x[0], 0 * x[0])))


def test_bad_input_is_named():
    solution = bonded("VEM1")
    with pytest.raises(ValueError, match=r"no field 'stress'.*'cauchy_stress'.*'energy_density'"):
        solution.field("stress")
    with pytest.raises(ValueError, match=r"no field 'log_strain'.*'max_principal_strain'.*'ux'"):
        solution.plot("log_strain")
    with pytest.raises(ValueError, match=r"\(3, 0\) is outside"):
        solution.field("J", (3, 0))
    with pytest.raises(ValueError, match=r"'steel'"):
        solution.field("J", subdomain="iron")
    assert solution.field("J", np.empty((2, 0))).shape == (0,)
    assert np.isnan(solution.field("cauchy_stress", (1, 2), "steel")).all()
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).field("J"), solution.field("J"))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_bending_stress_of_a_wall_relaxes_and_its_strain_creeps(dim):
    basis = grid("VEM1", [0, 4, 8], *[[-0.5, 0.5]] * (dim - 1))
    rubber = vem.Viscoelastic(vem.NeoHookean(mu=1, nu=0.4999), g=[0.5], tau=[1])
    solid, point = vem.Solid(basis, rubber), [4, 0.5, 0][:dim]
    bending = vem.Displacement("left", *[0] * dim), vem.Traction("right", x=lambda x: 2e-4 * x[1])
    sudden = solid.solve(*bending, time=0)
    crept = solid.solve(*bending, start=sudden, time=50)
    for state in sudden, crept:
        assert state.field("cauchy_stress", point)[0, 0] == pytest.approx(1e-4, rel=0.03)
    for name in "max_principal_strain", "energy_density":
        assert crept.field(name, point) == pytest.approx(2 * sudden.field(name, point), rel=0.03)
