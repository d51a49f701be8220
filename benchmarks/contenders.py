"""One timed solve of the shear problem by one code, in a process of its own.

    python benchmarks/contenders.py NAME CELLS_PER_SIDE

prints a line of JSON. Every code starts from the same arrays, solves a tiny problem first to load
its compiled parts, and stops at a relative residual of 1e-8.
"""

import json
import resource
import statistics
import sys
import time
from functools import partial

import numpy as np

E, NU, TRACTION, TOLERANCE = 200.0, 0.3, 5.0, 1e-8
MU, LAM = E / (2 + 2 * NU), E * NU / ((1 + NU) * (1 - 2 * NU))


def squares(n):
    """Vertices (2, points) and counter-clockwise cells (n², 4) of the unit square."""
    p = np.indices((n + 1, n + 1))[::-1].reshape(2, -1) / n
    first = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)[:-1, :-1].reshape(-1, 1)
    return p, first + np.array([0, 1, n + 2, n + 1])


def median_time(function, repeats=5):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def ours(p, cells, order=1):
    """Returns the tip displacement, and a function that assembles a residual and a tangent."""
    import skfem

    import skfem_vem as vem

    if order == 1:
        mesh, element = vem.MeshPolygon.from_cells(p, cells), vem.ElementVEM1()
    else:
        mesh, element = skfem.MeshQuad(p, np.ascontiguousarray(cells.T)), skfem.ElementQuad2()
    basis = vem.Basis(mesh.with_defaults(), skfem.ElementVector(element))
    solid = vem.Solid(basis, vem.NeoHookean(E=E, nu=NU))
    conditions = vem.Displacement("bottom", x=0, y=0), vem.Traction("top", x=TRACTION)
    u = solid.solve(*conditions, tolerance=TOLERANCE).u
    return u[basis.nodal_dofs[0, -1]], lambda: solid.tangent(u)  # which computes the forces too


def ngsolve_mesh(p, cells, n):
    """An NGSolve mesh of ``squares(n)``, moved or not, with the four sides named."""
    import netgen.meshing
    import ngsolve

    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([*p, np.zeros(p.shape[1])]))
    mesh.AddElements(
        dim=2, index=mesh.AddRegion("body", dim=2), data=cells.astype(np.int32), base=0
    )
    grid = np.arange((n + 1) ** 2, dtype=np.int32).reshape(n + 1, n + 1)
    sides = {"bottom": grid[0], "right": grid[:, -1], "top": grid[-1, ::-1], "left": grid[::-1, 0]}
    for name, line in sides.items():
        edges = np.column_stack([line[:-1], line[1:]])
        mesh.AddElements(dim=1, index=mesh.AddRegion(name, dim=1), data=edges, base=0)
    return ngsolve.Mesh(mesh)


def ngsolve_newton(form, u, load, tolerance=TOLERANCE):
    """Newton's method with NGSolve's threaded Cholesky, analysed once. Whether it converged."""
    import ngsolve

    residual, free = u.vec.CreateVector(), u.space.FreeDofs()
    keep, inverse = ngsolve.Projector(free, True), None
    for _ in range(15):
        form.Apply(u.vec, residual)
        residual.data = keep * (residual - load)
        if not residual.Norm() > tolerance * load.Norm():
            return residual.Norm() <= tolerance * load.Norm()
        form.AssembleLinearization(u.vec)
        if inverse is None:
            inverse = form.mat.Inverse(free, inverse="sparsecholesky")
        else:
            inverse.Update()
        u.vec.data -= inverse * residual
    return False


def ngsolve_shear(p, cells, order=1):
    import ngsolve as ng

    with ng.TaskManager():
        mesh = ngsolve_mesh(p, cells, round(len(cells) ** 0.5))
        space = ng.H1(mesh, order=order, dim=2, dirichlet="bottom")
        trial, test = space.TnT()
        F = ng.Id(2) + ng.Grad(trial)
        log_J = ng.log(ng.Det(F))
        energy = MU / 2 * (ng.InnerProduct(F, F) - 2) - MU * log_J + LAM / 2 * log_J * log_J
        form = ng.BilinearForm(space, symmetric=True)
        form += ng.Variation(energy.Compile() * ng.dx)
        load = ng.LinearForm(TRACTION * test[0] * ng.ds("top")).Assemble().vec
        u = ng.GridFunction(space)
        if not ngsolve_newton(form, u, load):
            raise RuntimeError("NGSolve did not converge")

    def assemble():
        with ng.TaskManager():
            form.Apply(u.vec, u.vec.CreateVector())
            form.AssembleLinearization(u.vec)

    return u(mesh(1, 1))[0], assemble


def felupe_shear(p, cells, tuned=False):
    import felupe as fem
    from scipy.sparse.linalg import splu, spsolve

    def symmetric_superlu(matrix, rhs):
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(
            rhs
        )

    mesh = fem.Mesh(p.T.copy(), cells, "quad")
    field = fem.FieldContainer([fem.FieldPlaneStrain(fem.RegionQuad(mesh), dim=2)])
    solid = fem.SolidBody(fem.NeoHookeCompressible(mu=MU, lmbda=LAM), field)
    top = np.flatnonzero(p[1] == 1)
    forces = np.zeros((len(top), 2))
    forces[:, 0] = TRACTION / (len(top) - 1)
    forces[[0, -1]] /= 2
    fixed, free = fem.dof.partition(field, {"bottom": fem.Boundary(field[0], fy=0)})
    items = [solid, fem.PointLoad(field, top, values=forces)]
    fem.newtonraphson(
        items=items,
        dof0=fixed,
        dof1=free,
        ext0=0 * fixed,
        tol=TOLERANCE,
        solver=symmetric_superlu if tuned else spsolve,
        verbose=False,
    )
    return field[0].values[-1, 0], lambda: (solid.assemble.vector(field), solid.assemble.matrix())


CONTENDERS = {
    "skfem-vem": ours,
    "NGSolve Q1": ngsolve_shear,
    "FElupe Q1": felupe_shear,
    "FElupe Q1, symmetric SuperLU": partial(felupe_shear, tuned=True),
    "skfem-vem Q2": partial(ours, order=2),
    "NGSolve Q2": partial(ngsolve_shear, order=2),
}


def peak_megabytes():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e6
    )


if __name__ == "__main__":
    contender, arrays = CONTENDERS[sys.argv[1]], squares(int(sys.argv[2]))
    contender(*squares(4))
    started = time.perf_counter()
    tip, assemble = contender(*arrays)
    result = {"solve": time.perf_counter() - started, "memory": peak_megabytes(), "tip": float(tip)}
    print(json.dumps(result | {"assembly": median_time(assemble)}))
