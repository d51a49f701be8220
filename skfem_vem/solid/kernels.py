"""The chain rule from a density's variables to nodal forces and stiffness.

Every variable is at most quadratic in the displacement. With ``F = I + Σ u_a ⊗ G_a`` and the
deformed nodes as complex numbers ``z``, its kind is one of:

- ``NORM``, ``AREA``: ``|F|²`` and ``det F``, in the plane.
- ``F11`` to ``F22``, ``TRACE``, ``SPIN``: the entries, ``F11 + F22`` and ``F21 - F12``.
- ``HOOP``: ``1 + Σ hoop_a u_ax``.
- ``MIRROR_RE``, ``MIRROR_IM``: the parts of ``½ Σ B_ab z_a z_b``, where the last two forms are
  the parts of the symmetric ``B``.
- ``FORM + k``: ``½ Σ M_ab (Re + Im)(z̄_a z_b)``, where ``M`` is the ``k``-th form. So its symmetric
  part weighs dot products, and its skew part cross products.
"""

import numpy as np

from .._compiled import compiled, inlined
from .._types import Array

NORM, AREA, F11, F12, F21, F22, TRACE, SPIN, HOOP, MIRROR_RE, MIRROR_IM, FORM = range(12)
# The derivatives of the kinds from F11 to SPIN, with respect to the entries of F.
_LINEAR = np.array([*np.eye(4), [1, 0, 0, 1], [0, -1, 1, 0]], dtype=float)


@inlined
def _gather(u: Array, nodes: Array, cell: int, d: Array) -> None:
    for a in range(len(d)):  # relative to the first node, so that a translation costs no digits
        d[a, 0] = u[2 * nodes[cell, a]] - u[2 * nodes[cell, 0]]
        d[a, 1] = u[2 * nodes[cell, a] + 1] - u[2 * nodes[cell, 0] + 1]


@inlined
def _gradient(d: Array, G: Array, cell: int, q: int) -> tuple[float, ...]:
    f11 = f12 = f21 = f22 = 0.0
    for a in range(len(d)):
        f11 += d[a, 0] * G[cell, q, a, 0]
        f12 += d[a, 0] * G[cell, q, a, 1]
        f21 += d[a, 1] * G[cell, q, a, 0]
        f22 += d[a, 1] * G[cell, q, a, 1]
    return f11 + 1, f12, f21, f22 + 1


@inlined
def _form_slope(forms: Array, z: Array, cell: int, q: int, kind: int, a: int) -> tuple[float, float]:
    """The derivative of a form with respect to node ``a``."""
    along_x = along_y = 0.0
    if kind >= FORM:
        for b in range(len(z)):
            ab, ba = forms[cell, q, kind - FORM, a, b], forms[cell, q, kind - FORM, b, a]
            along_x += (ab + ba) * z[b, 0] + (ab - ba) * z[b, 1]
            along_y += (ab + ba) * z[b, 1] - (ab - ba) * z[b, 0]
        return along_x / 2, along_y / 2
    last = forms.shape[2] - 1
    for b in range(len(z)):
        real, imaginary = forms[cell, q, last - 1, a, b], forms[cell, q, last, a, b]
        along_x += real * z[b, 0] - imaginary * z[b, 1]
        along_y += real * z[b, 1] + imaginary * z[b, 0]
    return (along_x, -along_y) if kind == MIRROR_RE else (along_y, along_x)


@inlined
def _place(d: Array, X: Array, cell: int, z: Array) -> None:
    for a in range(len(d) if X.size else 0):
        z[a, 0], z[a, 1] = X[cell, a, 0] + d[a, 0], X[cell, a, 1] + d[a, 1]


@compiled
def measure(
    u: Array, nodes: Array, G: Array, hoop: Array, forms: Array, X: Array, kinds: Array, out: Array
) -> None:
    """The variables at every point, into ``out`` of shape ``(variables, cells × points)``."""
    cells, points, n, _ = G.shape
    d, z = np.empty((n, 2)), np.empty((n, 2))
    for cell in range(cells):
        _gather(u, nodes, cell, d)
        _place(d, X, cell, z)
        for q in range(points):
            f11, f12, f21, f22 = _gradient(d, G, cell, q)
            for v in range(len(kinds)):
                kind, value = kinds[v], 0.0
                if kind == NORM:
                    value = f11 * f11 + f12 * f12 + f21 * f21 + f22 * f22
                elif kind == AREA:
                    value = f11 * f22 - f12 * f21
                elif kind < HOOP:
                    k = kind - F11
                    value = _LINEAR[k, 0] * f11 + _LINEAR[k, 1] * f12 + _LINEAR[k, 2] * f21 + _LINEAR[k, 3] * f22
                elif kind == HOOP:
                    for a in range(n):
                        value += hoop[cell, q, a] * u[2 * nodes[cell, a]]
                    value += 1
                else:
                    for a in range(n):
                        along_x, along_y = _form_slope(forms, z, cell, q, kind, a)
                        value += (along_x * z[a, 0] + along_y * z[a, 1]) / 2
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
    pairs: Array,
    curvatures: Array,
    forces: Array,
    stiffness: Array,
) -> None:
    """Each cell's ``forces`` ``(cells, 2n)`` and, unless it is empty, ``stiffness``.

    The density's derivatives start at point ``first``. ``curvatures`` are the second ones, for the
    ``pairs`` of variables, which are sorted. ``carried_slopes`` stand in for ``slopes`` in the
    initial-stress stiffness.
    """
    cells, points, n, _ = G.shape
    count, tangent = len(kinds), stiffness.size > 0
    d, z, D, HD = np.empty((n, 2)), np.empty((n, 2)), np.empty((count, 2 * n)), np.zeros(2 * n)
    stressed = np.zeros((n, n))  # a form, like the others
    for cell in range(cells):
        _gather(u, nodes, cell, d)
        _place(d, X, cell, z)
        for q in range(points):
            point, w = first + cell * points + q, weights[cell, q]
            f11, f12, f21, f22 = _gradient(d, G, cell, q)
            dot = cross = mirror_re = mirror_im = 0.0
            for v in range(count):
                kind, slope = kinds[v], w * carried_slopes[v, point]
                if kind < HOOP:
                    if kind == NORM:
                        p11, p12, p21, p22, dot = 2 * f11, 2 * f12, 2 * f21, 2 * f22, 2 * slope
                    elif kind == AREA:
                        p11, p12, p21, p22, cross = f22, -f21, -f12, f11, slope
                    else:
                        k = kind - F11
                        p11, p12, p21, p22 = _LINEAR[k, 0], _LINEAR[k, 1], _LINEAR[k, 2], _LINEAR[k, 3]
                    for a in range(n):
                        D[v, 2 * a] = p11 * G[cell, q, a, 0] + p12 * G[cell, q, a, 1]
                        D[v, 2 * a + 1] = p21 * G[cell, q, a, 0] + p22 * G[cell, q, a, 1]
                elif kind == HOOP:
                    for a in range(n):
                        D[v, 2 * a], D[v, 2 * a + 1] = hoop[cell, q, a], 0.0
                else:
                    for a in range(n):
                        D[v, 2 * a], D[v, 2 * a + 1] = _form_slope(forms, z, cell, q, kind, a)
                        for b in range(n if kind >= FORM else 0):
                            stressed[a, b] += slope * forms[cell, q, kind - FORM, a, b]
                    mirror_re += slope * (kind == MIRROR_RE)
                    mirror_im += slope * (kind == MIRROR_IM)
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
            last = forms.shape[2] - 1
            for a in range(n if mirror_re or mirror_im else 0):
                for b in range(n):
                    real, imaginary = forms[cell, q, last - 1, a, b], forms[cell, q, last, a, b]
                    even = mirror_re * real + mirror_im * imaginary
                    odd = mirror_im * real - mirror_re * imaginary
                    stiffness[cell, 2 * a, 2 * b] += even
                    stiffness[cell, 2 * a + 1, 2 * b + 1] -= even
                    stiffness[cell, 2 * a, 2 * b + 1] += odd
                    stiffness[cell, 2 * a + 1, 2 * b] += odd
            for k in range(len(pairs)):
                v, other, curvature = pairs[k, 0], pairs[k, 1], w * curvatures[k, point]
                for i in range(2 * n):
                    HD[i] += curvature * D[other, i]
                if k + 1 == len(pairs) or pairs[k + 1, 0] != v:
                    for i in range(2 * n):
                        row = D[v, i]
                        for j in range(2 * n):
                            stiffness[cell, i, j] += row * HD[j]
                    for i in range(2 * n):
                        HD[i] = 0.0
        for a in range(n if tangent else 0):
            for b in range(n):
                dot, cross = (stressed[a, b] + stressed[b, a]) / 2, (stressed[a, b] - stressed[b, a]) / 2
                stiffness[cell, 2 * a, 2 * b] += dot
                stiffness[cell, 2 * a + 1, 2 * b + 1] += dot
                stiffness[cell, 2 * a, 2 * b + 1] += cross
                stiffness[cell, 2 * a + 1, 2 * b] -= cross
        for a in range(n):
            for b in range(n):
                stressed[a, b] = 0.0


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
