"""A rubber boot in 3D, pushed together until its folds lie on each other. In mm and MPa.

A quarter of it is modelled at second order. One `Contact` keeps the folds apart, inside and
outside. An axisymmetric model of its section checks the force.
"""

import numpy as np
import skfem

import skfem_vem as vem

RADIUS, FOLD, PITCH, WALL, PUSH = 12, 3, 14, 1.5, 18
RUBBER = vem.MooneyRivlin(C10=0.4, C01=0.1, kappa=500)


def section(x):
    """The radius and the height, at a depth ``x[0]`` in the wall and at ``x[1]`` along it."""
    phase = 2 * np.pi * x[1] / PITCH
    slope = 2 * np.pi * FOLD / PITCH * np.sin(phase)
    across = x[0] / np.hypot(1, slope)
    return RADIUS - FOLD * np.cos(phase) + across, x[1] - slope * across


def strip(across, along):
    lines = np.linspace(-WALL / 2, WALL / 2, across + 1), np.linspace(0, 2 * PITCH, along + 1)
    return vem.MeshPolygon.init_tensor(*lines).with_defaults()


# The folds are as tight as the wall is thick, so one cell through it would be 8% too soft.
bricks = strip(2, 32).extruded(np.linspace(0, np.pi / 2, 4))
quarter = bricks.morphed(
    lambda x: section(x)[0] * np.cos(x[2]),
    lambda x: section(x)[1],
    lambda x: section(x)[0] * np.sin(x[2]),
    curved=True,
)

folds = vem.Contact(["left", "right"], friction=0.3)
boot = vem.Solid(vem.Basis(quarter, skfem.ElementVector(vem.ElementVEM2(dim=3))), RUBBER)
solution = boot.solve(
    vem.Displacement("bottom", x=0, y=0, z=0),
    vem.Displacement("top", x=0, y=-PUSH, z=0),
    vem.Displacement("front", z=0),
    vem.Displacement("back", x=0),
    folds,
    steps=8,
)

outline = strip(4, 128).morphed(lambda x: section(x)[0], lambda x: section(x)[1], curved=True)
basis = vem.Basis(outline, skfem.ElementVector(vem.ElementVEM2()))
ends = vem.Displacement("bottom", x=0, y=0), vem.Displacement("top", x=0, y=-PUSH)
axisymmetric = vem.Solid(basis, RUBBER, kinematics="axisymmetric").solve(*ends, folds, steps=8)

force, expected = 4 * solution.reaction("bottom")[1], axisymmetric.reaction("bottom")[1]
print(f"Force: {force:.1f} N (axisymmetric: {expected:.1f} N)")
print(f"Peak pressure between the folds: {solution.contact_pressure.max():.2f} MPa")
assert solution.contact_pressure.max() > 0
assert np.isclose(force, expected, rtol=0.02)

# The folds stick where they meet, so nearly all the work of the push must be stored.
forces = [4 * state.reaction("bottom")[1] for state in solution.history]
work = np.trapezoid(forces, [PUSH * state.load_fraction for state in solution.history])
energy = 4 * boot.energy(solution.u)
assert np.isclose(work, energy, rtol=0.02)
solution.plot("von_mises", path="boot.png", label="von Mises stress, MPa")
