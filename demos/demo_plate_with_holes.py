"""A perforated rubber sheet, meshed from its outline and stretched by half."""

import numpy as np
import shapely
import skfem

import skfem_vem as vem

holes = shapely.MultiPoint([(1, 0.75), (2, 1.25), (3, 0.75)]).buffer(0.35, quad_segs=8)
plate = shapely.box(0, 0, 4, 2) - holes
mesh = vem.voronoi(plate, 1500, size=lambda x: 0.25 + shapely.distance(holes, shapely.points(x.T)))
print(mesh.quality())

forces = []
for element in (vem.ElementVEM2(), vem.ElementVEM1()):
    basis = vem.Basis(mesh.with_defaults(), skfem.ElementVector(element))
    solid = vem.Solid(basis, vem.Yeoh(C10=0.3, C30=0.001, nu=0.4999), kinematics="plane_stress")
    solution = solid.solve(vem.Displacement("left", x=0, y=0), vem.Displacement("right", x=2, y=0))
    forces.append(solution.reaction("right")[0])

print(f"Force: {forces[1]:.4f} with the first-order element, {forces[0]:.4f} with the second")
assert np.isclose(*forces, rtol=0.01)
solution.plot("von_mises", path="plate_with_holes.png")
