"""Voronoi cells glued to coarser quadrilaterals. Their nodes do not match, and need not."""

import numpy as np
import skfem

import skfem_vem as vem

voronoi = vem.unit_square("VRN", level=3)
squares = skfem.MeshQuad.init_tensor(np.linspace(1, 2, 6), np.linspace(0, 1, 6))
mesh = voronoi.joined(squares).with_defaults()  # the sides of the whole, not of its parts
solid = vem.Solid(
    vem.Basis(mesh, skfem.ElementVector(vem.ElementVEM1())), vem.NeoHookean(E=200, nu=0.3)
)

pulled = solid.solve(
    vem.Displacement("left", x=0), vem.Displacement("bottom", y=0), vem.Traction("right", x=50)
)
spread = np.ptp(pulled.piola_stress[0, 0])
print(f"Uniform tension crosses the seam: the stress varies by {spread:.0e}")
assert spread < 1e-8

bent = solid.solve(vem.Displacement("left", x=0, y=0), vem.Traction("right", y=-3))
bent.plot("von_mises", path="glued_meshes.png")
