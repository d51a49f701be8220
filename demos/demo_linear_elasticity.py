"""Linear elasticity at ν = 0.4999: the stock form locks, and one more line cures it."""

import numpy as np
import skfem
from skfem.helpers import div
from skfem.models.elasticity import lame_parameters, linear_elasticity

import skfem_vem as vem

mesh = vem.study.cook().mesh("VRN", level=5)
basis = vem.Basis(mesh, skfem.ElementVector(vem.ElementVEM1()))
lam, mu = lame_parameters(250, 0.4999)
load = vem.asm(lambda v, w: 6.25 * v[1], basis.boundary("right"))


def tip(stiffness):
    u = skfem.solve(*skfem.condense(stiffness, load, D=basis.get_dofs("left")))
    return basis.interpolator(u)(np.array([48, 60]))[1]


locked = tip(vem.asm(linear_elasticity(lam, mu), basis))
volume = vem.asm(lambda u, v, w: div(u) * div(v), basis.projected())  # one constraint for each cell
cured = tip(vem.asm(linear_elasticity(0, mu), basis) + lam * volume)

print(f"Tip of Cook's membrane: {locked:.2f} locked, {cured:.2f} cured (converged: 7.77)")
assert abs(cured / 7.77 - 1) < 0.03
