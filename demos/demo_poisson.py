"""-Δu = 1 on concave, interlocking cells, with nothing but scikit-fem's own forms."""

import skfem
from skfem.models import laplace, unit_load
from skfem.visuals.matplotlib import plot

import skfem_vem as vem

mesh = vem.unit_square("IS&S", level=3)
basis = vem.Basis(mesh, vem.ElementVEM1())
u = skfem.solve(
    *skfem.condense(laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
)

print(f"Largest value: {u.max():.4f} (exact: 0.0737)")
assert abs(u.max() - 0.0737) < 0.001
ax = plot(mesh, u, shading="gouraud", colorbar="u", cmap="viridis")
mesh.draw(ax=ax).figure.savefig("poisson.png", dpi=150)
