"""The chain rule from a density's variables to nodal forces and stiffness.

Every variable is at most quadratic in the displacement. With ``F = I + Σ u_a ⊗ G_a`` and nodal
positions ``x``, its ``kind`` is one of the constants below, or ``FORM + k`` for
``½ Σ S_ab x_a·x_b + ½ Σ Ω_ab x_a × x_b``, where ``S`` and ``Ω`` are the symmetric and the skew
part of ``forms[cell, point, k]``.
"""

import numpy as np

from .._compiled import compiled
from .._types import Array

NORM, AREA, F11, F12, F21, F22, HOOP, FORM = range(8)


@compiled
def measure(
    u: Array, nodes: Array, G: Array, hoop: Array, forms: Array, X: Array, kinds: Array, out: Array
) -> None:
    """The variables at every point, into ``out`` of shape ``(variables, cells × points)``."""
    cells, points, n, _ = G.shape
    d = np.empty((n, 2))
    for cell in range(cells):
        for a in range(n):  # relative to the first node, so that a translation costs no digits
            d[a, 0] = u[2 * nodes[cell, a]] - u[2 * nodes[cell, 0]]
            d[a, 1] = u[2 * nodes[cell, a] + 1] - u[2 * nodes[cell, 0] + 1]
        for q in range(points):
            f11 = f12 = f21 = f22 = 0.0
            for a in range(n):
                f11 += d[a, 0] * G[cell, q, a, 0]
                f12 += d[a, 0] * G[cell, q, a, 1]
                f21 += d[a, 1] * G[cell, q, a, 0]
                f22 += d[a, 1] * G[cell, q, a, 1]
            f11, f22 = f11 + 1, f22 + 1
            for v in range(len(kinds)):
                kind, value = kinds[v], 0.0
                if kind == NORM:
                    value = f11 * f11 + f12 * f12 + f21 * f21 + f22 * f22
                elif kind == AREA:
                    value = f11 * f22 - f12 * f21
                elif kind < HOOP:
                    value = (f11, f12, f21, f22)[kind - F11]
                elif kind == HOOP:
                    for a in range(n):
                        value += hoop[cell, q, a] * u[2 * nodes[cell, a]]
                    value += 1
                else:
                    for a in range(n):
                        xa, ya = X[cell, a, 0] + d[a, 0], X[cell, a, 1] + d[a, 1]
                        for b in range(n):
                            xb, yb = X[cell, b, 0] + d[b, 0], X[cell, b, 1] + d[b, 1]
                            products = xa * (xb + yb) + ya * (yb - xb)
                            value += forms[cell, q, kind - FORM, a, b] * products / 2
                out[v, cell * points + q] = value


@compiled
def integrate(
    u: Array,
    nodes: Array,
    G: Array,
    hoop: Array,
    forms: Array,
    X: Array,
    kinds: Array,
    weights: Array,
    first: int,
    slopes: Array,
    carried_slopes: Array,
    hessians: Array,
    forces: Array,
    stiffness: Array,
) -> None:
    """Each cell's ``forces`` ``(cells, 2n)`` and, unless it is empty, ``stiffness``.

    The density's derivatives start at point ``first``. ``carried_slopes`` stand in for ``slopes``
    in the initial-stress stiffness.
    """
    cells, points, n, _ = G.shape
    count, tangent = len(kinds), stiffness.size > 0
    d, D, HD = np.empty((n, 2)), np.empty((count, 2 * n)), np.empty(2 * n)
    stressed = np.empty((n, n))  # symmetric and skew part, as in the forms
    for cell in range(cells):
        for a in range(n):
            d[a, 0] = u[2 * nodes[cell, a]] - u[2 * nodes[cell, 0]]
            d[a, 1] = u[2 * nodes[cell, a] + 1] - u[2 * nodes[cell, 0] + 1]
            for b in range(n):
                stressed[a, b] = 0.0
        for q in range(points):
            point, w = first + cell * points + q, weights[cell, q]
            f11, f12, f21, f22 = 1.0, 0.0, 0.0, 1.0
            for a in range(n):
                f11 += d[a, 0] * G[cell, q, a, 0]
                f12 += d[a, 0] * G[cell, q, a, 1]
                f21 += d[a, 1] * G[cell, q, a, 0]
                f22 += d[a, 1] * G[cell, q, a, 1]
            dot = cross = 0.0
            for v in range(count):
                kind, slope = kinds[v], w * carried_slopes[v, point]
                if kind < HOOP:
                    if kind == NORM:
                        p11, p12, p21, p22, dot = 2 * f11, 2 * f12, 2 * f21, 2 * f22, 2 * slope
                    elif kind == AREA:
                        p11, p12, p21, p22, cross = f22, -f21, -f12, f11, slope
                    else:
                        p11, p12 = 1.0 * (kind == F11), 1.0 * (kind == F12)
                        p21, p22 = 1.0 * (kind == F21), 1.0 * (kind == F22)
                    for a in range(n):
                        D[v, 2 * a] = p11 * G[cell, q, a, 0] + p12 * G[cell, q, a, 1]
                        D[v, 2 * a + 1] = p21 * G[cell, q, a, 0] + p22 * G[cell, q, a, 1]
                elif kind == HOOP:
                    for a in range(n):
                        D[v, 2 * a], D[v, 2 * a + 1] = hoop[cell, q, a], 0.0
                else:
                    for a in range(n):
                        along_x = along_y = 0.0
                        for b in range(n):
                            ab, ba = forms[cell, q, kind - FORM, a, b], forms[cell, q, kind - FORM, b, a]
                            x, y = X[cell, b, 0] + d[b, 0], X[cell, b, 1] + d[b, 1]
                            along_x += (ab + ba) * x + (ab - ba) * y
                            along_y += (ab + ba) * y - (ab - ba) * x
                            stressed[a, b] += slope * ab
                        D[v, 2 * a], D[v, 2 * a + 1] = along_x / 2, along_y / 2
                force = w * slopes[v, point]
                for i in range(2 * n):
                    forces[cell, i] += force * D[v, i]
            if not tangent:
                continue
            for a in range(n):
                along_x = dot * G[cell, q, a, 0] - cross * G[cell, q, a, 1]
                along_y = dot * G[cell, q, a, 1] + cross * G[cell, q, a, 0]
                for b in range(n):
                    stressed[a, b] += along_x * G[cell, q, b, 0] + along_y * G[cell, q, b, 1]
            for v in range(count):
                for i in range(2 * n):
                    HD[i] = 0.0
                for other in range(count):
                    curvature = w * hessians[v, other, point]
                    for i in range(2 * n):
                        HD[i] += curvature * D[other, i]
                for i in range(2 * n):
                    row = D[v, i]
                    for j in range(2 * n):
                        stiffness[cell, i, j] += row * HD[j]
        for a in range(n if tangent else 0):
            for b in range(n):
                dot, cross = (stressed[a, b] + stressed[b, a]) / 2, (stressed[a, b] - stressed[b, a]) / 2
                stiffness[cell, 2 * a, 2 * b] += dot
                stiffness[cell, 2 * a + 1, 2 * b + 1] += dot
                stiffness[cell, 2 * a, 2 * b + 1] += cross
                stiffness[cell, 2 * a + 1, 2 * b] -= cross


@compiled
def scatter(
    nodes: Array, forces: Array, stiffness: Array, starts: Array, neighbours: Array, force: Array, data: Array
) -> None:
    """Adds the cells' shares to ``force`` and to the ``data`` of a CSR matrix.

    The matrix has a 2×2 block for each entry of the node graph ``starts, neighbours``.
    """
    cells, n = nodes.shape
    for cell in range(cells):
        for a in range(n):
            node = nodes[cell, a]
            force[2 * node] += forces[cell, 2 * a]
            force[2 * node + 1] += forces[cell, 2 * a + 1]
            start, degree = starts[node], starts[node + 1] - starts[node]
            for b in range(n if stiffness.size else 0):
                low, span = start, degree
                while span > 1:
                    half = span // 2
                    low += half * (neighbours[low + half] <= nodes[cell, b])
                    span -= half
                upper = 2 * (start + low)
                lower = upper + 2 * degree
                data[upper] += stiffness[cell, 2 * a, 2 * b]
                data[upper + 1] += stiffness[cell, 2 * a, 2 * b + 1]
                data[lower] += stiffness[cell, 2 * a + 1, 2 * b]
                data[lower + 1] += stiffness[cell, 2 * a + 1, 2 * b + 1]
