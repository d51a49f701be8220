"""The default stabilization: soft as bending at small strain, and stiff when crushed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..material.material import Material
from .calibration import bending_stiffness
from .folding import FoldBarrier, Triangles, shoelace
from .material_term import MaterialTerm
from .terms import Block, Density, Term
from .virtual_space import Group, VirtualSpace

P = dict(k=.6, g=1, gn='t', thin=10, tc=.25, k2=.5, gp=1)


@dataclass(frozen=True)
class BendingStabilization:
    def _terms(self, space: VirtualSpace, chosen: Array, material: Material, kinematics: str) -> list[Term]:
        mu, nu = material.mu, material.nu
        bulk = mu * (1 + nu) / (1 - nu) if kinematics == "plane_stress" else material.lam + mu
        modulus = 4 * mu * bulk / (mu + bulk)
        blocks, watched = [], []
        for group in space.groups(chosen):
            block, cells = space.block(group), group.projection
            R = cells.remainder
            m, n, _ = R.shape
            block.positions = cells.nodes
            tri = Triangles(space, group)
            watched.append((group, tri))
            area = cells.areas[:, None, None]
            def lap(metric, w):
                loc = w[:, None, None] * tri.hats @ metric @ tri.hats.mT
                M = np.zeros((m, n, n)); np.add.at(M, (tri.rows[:, None, None], tri.corners[:, :, None], tri.corners[:, None]), loc)
                return R.mT @ M @ R
            C = cells.covariance[tri.rows]
            stiff = tri.shares * np.einsum("tai,tij,taj->t", tri.hats, C, tri.hats) * 12
            springs = P['k'] * modulus * R.mT @ R + mu * P['tc'] * 12 * lap(C, tri.shares * np.maximum(0, 1 - P['thin'] / stiff))
            H, B = bending_stiffness(cells, springs, mu, bulk)
            if P['gn'] == 't': Q = mu * lap(np.eye(2), tri.shares)
            if P['gn'] == 'w': Q = mu * lap(C, tri.shares) * 12 / area
            if P['gn'] == 'h': Q = (H.real - H.imag) / area
            if P['gn'] == 's': Q = springs / area
            forms = {"soft": (H.real - H.imag) / area, "mirror_re": B.real / area, "mirror_im": B.imag / area, "Q": Q, "area_gap": R.mT @ shoelace(n) @ R / area}
            block.forms = {k: v[:, None] for k, v in forms.items()}
            blocks.append(block)

        def corotated(v: Any) -> Any:
            c, s = v.trace * v.trace, v.spin * v.spin
            return (v.mirror_re * (c - s) + 2 * v.mirror_im * v.trace * v.spin) / (c + s)

        def growth(v):
            if 'f' in P: return P['f'](v)
            return P['g'] * v.Q * (v.norm / v.area / 2 - 1) ** P['gp']

        return [MaterialTerm(blocks, material, kinematics, Density(("soft",), lambda v: v.soft * v.soft * 0 + v.soft), Density(("trace", "spin", "mirror_re", "mirror_im"), corotated), Density(("norm", "area", "Q"), growth)), FoldBarrier(space, watched, mu)]
