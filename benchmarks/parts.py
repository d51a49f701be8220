"""Four rubber parts and a bracket, on Gmsh's curved tetrahedra, beside Taylor-Hood in NGSolve.

It prints the errors and the estimates that docs/verification.md quotes, and with `adaptive` those
of docs/errors.md. Rubber is μ/2 (Ī₁ - 3) + κ/2 (J - 1)², with μ = 1.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import gmsh
import numpy as np
import skfem

import skfem_vem as vem

AXES = "xyz"
SMALL = 1e-6  # times a load or a displacement, for a small strain
LINEAR = 0.1  # the norm of all displacements, below which one linear solve is exact
STEEL = vem.NeoHookean(E=210_000, nu=0.3)
BORE_PRESSURE = 0.6108169


def rubber(kappa=2000):
    return vem.Ogden(mu=[1], alpha=[2], kappa=kappa)


def on(axis, value):
    return lambda x: np.isclose(x[axis], value)


def at_radius(radius, axes):
    return lambda x: np.isclose(np.linalg.norm(x[:axes], axis=0), radius)


def is_steel(x):
    """Whether those points are in the bearing's plates."""
    return np.abs(np.abs(x[2] - 8) - 3) < 1


def has_converged(steps):
    """Whether a peer's Newton steps of those sizes are down to 1e-8 of the first, or linear."""
    if len(steps) > 30:
        raise RuntimeError("The peer's Newton iterations did not converge.")
    return bool(steps) and (steps[-1] < 1e-8 * steps[0] or steps[0] < LINEAR)


def needs_tangent(steps):
    """Whether a peer factorizes anew: old factors will do for small steps that shrink fast."""
    return len(steps) < 2 or steps[-1] > min(3e-2 * steps[0], 0.2 * steps[-2])


def faces_where(mesh, test):
    """The names of the CAD faces whose vertices all pass the test."""
    faces = mesh.boundaries.items()
    return [name for name, facets in faces if test(mesh.p[:, mesh.facets[:, facets].ravel()]).all()]


def mean_on(solution, where, function):
    basis = solution.solid.basis.boundary(where)
    form = skfem.Functional(lambda w: function(w.u, w.n))
    return form.assemble(basis, u=solution.u) / basis.dx.sum()


class Part(NamedTuple):
    """``build`` makes the volumes in Gmsh's CAD kernel, and ``measure`` gives the ``value``."""

    name: str
    build: Callable
    size: float
    boundaries: dict
    materials: object
    conditions: tuple
    measure: Callable
    value: float

    def mesh(self, size=None):
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "part.brep")
            gmsh.initialize(interruptible=False)
            gmsh.option.setNumber("General.Terminal", 0)
            self.build(gmsh.model.occ)
            gmsh.model.occ.synchronize()
            gmsh.write(path)
            gmsh.finalize()
            return self.named(vem.load(path, size=size or self.size))

    def named(self, mesh):
        steel = is_steel(mesh.centroids)
        layers = {"steel": np.flatnonzero(steel), "rubber": np.flatnonzero(~steel)}
        named = {name: faces_where(mesh, test) for name, test in self.boundaries.items()}
        return mesh.with_boundaries(named).with_subdomains(layers)

    def basis(self, mesh, element=None):
        return vem.Basis(mesh, skfem.ElementVector(element or vem.ElementVEM2(dim=3)))

    def solid(self, mesh, element=None):
        return vem.Solid(self.basis(mesh, element), self.materials)

    def error(self, solution):
        return self.measure(solution) / self.value - 1


def octant(occ):
    shell = occ.cut([(3, occ.addSphere(0, 0, 0, 20))], [(3, occ.addSphere(0, 0, 0, 10))])[0]
    occ.intersect(shell, [(3, occ.addBox(0, 0, 0, 30, 30, 30))])


def bush(occ):
    tools = [(3, occ.addCylinder(0, 0, -30, 0, 0, 60, 10))]
    tools += [(3, occ.addTorus(0, 0, z, 15, 5.5)) for z in (-23, 23)]
    occ.cut([(3, occ.addCylinder(0, 0, -20, 0, 0, 40, 20))], tools)


def bearing(occ):
    for bottom, height in [(0, 4), (4, 2), (6, 4), (10, 2), (12, 4)]:
        occ.addCylinder(0, 0, bottom, 0, 0, height, 50)


def bracket(occ):
    occ.cut([(3, occ.addBox(0, 0, 0, 20, 20, 10))], [(3, occ.addBox(10, 10, 0, 10, 10, 10))])


def clamp(where):
    return vem.Displacement(where, x=0, y=0, z=0)


SPHERE = Part(
    "Sphere, growth of the bore",
    octant,
    3.5,
    {"bore": at_radius(10, 3), "x": on(0, 0), "y": on(1, 0), "z": on(2, 0)},
    rubber(5000),
    (*(vem.Displacement(axis, **{axis: 0}) for axis in "xyz"), vem.Pressure("bore", BORE_PRESSURE)),
    lambda solution: -mean_on(solution, "bore", lambda u, n: (u * n).sum(axis=0)),
    3.0,
)
STRIP = Part(
    "Strip, deflection",
    lambda occ: occ.addBox(0, 0, 0, 40, 10, 1),
    4,
    {"root": on(0, 0), "end": on(0, 40), "sides": lambda x: np.isclose(abs(x[1] - 5), 5)},
    rubber(),
    (clamp("root"), vem.Displacement("sides", y=0), vem.Traction("end", z=SMALL)),
    lambda solution: mean_on(solution, "end", lambda u, n: u[2]) / SMALL,
    63_835,
)
BUSH = Part(
    "Bush, radial stiffness",
    bush,
    6,
    {"shaft": at_radius(10, 2), "sleeve": at_radius(20, 2)},
    rubber(),
    (clamp("sleeve"), vem.Displacement("shaft", x=SMALL, y=0, z=0)),
    lambda solution: solution.reaction("shaft")[0] / SMALL,
    2165,
)
BEARING = Part(
    "Bearing, stiffness",
    bearing,
    12,
    {"base": on(2, 0), "plate": on(2, 16)},
    {"rubber": rubber(), "steel": STEEL},
    (clamp("base"), vem.Displacement("plate", x=0, y=0, z=-SMALL)),
    lambda solution: -solution.reaction("plate")[2] / SMALL,
    132_396,
)
PARTS = SPHERE, STRIP, BUSH, BEARING
BRACKET = Part(
    "Bracket, deflection",
    bracket,
    5,
    {"root": on(1, 20), "end": on(0, 20), "sides": lambda x: np.isclose(abs(x[2] - 5), 5)},
    rubber(),
    (clamp("root"), vem.Displacement("sides", z=0), vem.Traction("end", y=SMALL)),
    lambda solution: mean_on(solution, "end", lambda u, n: u[1]) / SMALL,
    117.96,  # in plane strain, from adaptive polygons
)


def graded_bearing(level, sectors=8):
    """Tetrahedra in rings, which shrink to a third ``level`` times towards the bonded edges.

    Gmsh's own grading would shorten them along those edges too, where nothing varies.
    """
    steps = 4 / 3.0 ** np.arange(1, level + 1)
    radii, layer = np.sort([0, 20, 36, 46, *(50 - steps), 50]), np.r_[0, steps, 4 - steps, 4]
    heights = np.unique([layer, 6 + layer, 12 + layer])
    box = skfem.MeshTet.init_tensor(radii, np.linspace(0, 2 * np.pi, sectors + 1), heights)

    def bent(r, angle, z):
        return np.array([r * np.cos(angle), r * np.sin(angle), z])

    # The seam closes, and on the axis some tetrahedra collapse.
    p, numbers = np.unique(bent(*box.p).round(9) + 0.0, axis=1, return_inverse=True)
    t = numbers[box.t]
    t = t[:, np.diff(np.sort(t, axis=0), axis=0).all(axis=0)]
    mesh = skfem.MeshTet2.from_mesh(skfem.MeshTet(p.copy(), t.copy()))

    x, y, z = p[:, mesh.edges]
    angles = np.angle(np.sign(x + 1j * y).sum(axis=0))
    mesh.doflocs[:, p.shape[1] :] = bent(np.hypot(x, y).mean(axis=0), angles, z.mean(axis=0))
    mesh = vem.MeshPolyhedron.from_mesh(mesh, curved=True)
    return BEARING.named(mesh.with_boundaries({"low": on(2, 0), "high": on(2, 16)}))


def percent(error):
    return f"{100 * error:+.2f}%".replace("-", "−")


def beside_taylor_hood():
    """The table of docs/verification.md."""
    from taylor_hood import TaylorHood

    yield "| Part | Independent value | DOFs | Our error | Taylor-Hood's | Our estimate |"
    yield "|---" * 6 + "|"
    for part in PARTS:
        solid = part.solid(part.mesh())
        solution = solid.solve(*part.conditions)
        errors = (percent(part.error(each)) for each in (solution, TaylorHood(part, solid.basis)))
        numbers = f"{part.value:,g}", f"{solid.basis.N:,}", *errors
        yield f"| {part.name} | {' | '.join(numbers)} | {solution.error_estimate():.2%} |"


def adaptive():
    """Refinement from a coarse mesh, within the DOFs of Taylor-Hood on a uniform one."""
    from taylor_hood import TaylorHood

    for part, coarse, sizes in (BRACKET, 5, (2.5, 1.7)), (BEARING, 30, (12, 6)):
        for size in sizes:
            uniform = TaylorHood(part, part.basis(part.mesh(size)))
            solid, budget = part.solid(part.mesh(coarse)), len(uniform.u)
            refined = solid.solve_adaptively(*part.conditions, max_unknowns=budget)
            results = (f"{percent(part.error(s))} ({len(s.u):,})" for s in (uniform, refined))
            yield f"| {part.name} | {' | '.join(results)} |"


if __name__ == "__main__":
    for line in adaptive() if "adaptive" in sys.argv else beside_taylor_hood():
        print(line, flush=True)
