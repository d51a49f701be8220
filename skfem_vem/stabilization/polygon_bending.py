"""The default stabilization on polygons."""

from collections.abc import Iterator

import autograd.numpy as anp

from .._threads import in_order
from .._types import Mask, Traced
from ..engine.block import Block
from ..engine.derivatives import Density
from ..engine.material_term import MaterialTerm
from ..engine.medium import Medium
from ..engine.plane_triangles import WatchedTriangles
from ..engine.terms import Term
from ..engine.variables import AREA, NORM, SPIN, TRACE, Form, Mirror, MirrorImaginary, Values
from ..material.law import Law
from ..space.polygons import PolygonGroup, PolygonSpace
from .folding import FoldBarrier, Triangles
from .frame import PrincipalFrame
from .hoop_bending import HOOP_BENDING, hoop_coefficients, hoop_slopes
from .quadratic_fit import QuadraticFit
from .springs import first_order_springs, second_order_springs, sliver_springs

# The rate at which distortion raises rubber's bending modulus: docs/default-stabilization.md.
GROWTH = 3.0

_PLAIN = Form("the mean of S over all rotations")
_MIRROR = Mirror("the rest of S")
_MIRROR_IMAGINARY = MirrorImaginary("the rest of S, had the cell turned by 45°", _MIRROR)


def _growing(v: Values) -> Traced:
    return v[_PLAIN] * (1 + GROWTH * anp.log(0.5 * v[NORM] / v[AREA]))


def _corotated(v: Values) -> Traced:
    """``Re(e^(-2iθ) mirror)``, where ``θ`` is the angle of the rotation in ``F``."""
    turned = v[SPIN] * (v[_MIRROR_IMAGINARY] * v[TRACE] - v[_MIRROR] * v[SPIN])
    return v[_MIRROR] + turned * (2 / (anp.square(v[TRACE]) + anp.square(v[SPIN])))


_GROWING = Density(_growing, (NORM, AREA), (_PLAIN,))
_COROTATED = Density(_corotated, (TRACE, SPIN), (_MIRROR, _MIRROR_IMAGINARY))


class _Cells:
    """Builds the terms of one material's cells."""

    def __init__(self, space: PolygonSpace, chosen: Mask, law: Law, medium: Medium) -> None:
        self.space, self.chosen, self.law, self.medium = space, chosen, law, medium
        self.mu, self.bulk = law.moduli.mu, space.kinematics.plane_bulk_modulus(law.moduli)
        self.bending_modulus = 4 * self.mu * self.bulk / (self.mu + self.bulk)
        most_vertices = space.mesh.cells.counts[chosen].max()
        self.volume = space.kinematics.exact_volume(space.degree, most_vertices, law)

    def second_order_terms(self) -> list[Term]:
        """Bending is in the projection, so plain springs will do."""

        def block_of(group: PolygonGroup) -> Block:
            block, cells = self._block(group), self.medium.grown(group.cells, group.projection)
            springs = self.bending_modulus * second_order_springs(cells, PrincipalFrame(cells))
            block.coefficients[_PLAIN] = block.at_every_point(springs / cells.areas[:, None, None])
            return block

        space = self.space
        blocks = in_order(block_of, space.groups(self.chosen), space.nnodes)
        return [MaterialTerm(blocks, self.medium, self.law, self.volume, _GROWING)]

    def first_order_terms(self) -> list[Term]:
        space, barrier = self.space, FoldBarrier(self.space, self.mu, self.medium)

        def built(group: PolygonGroup) -> tuple[Block, WatchedTriangles]:
            triangles = Triangles(space, group)
            return self._first_order_block(group, triangles), barrier.watcher(group, triangles)

        def blocks() -> Iterator[Block]:
            for block, watcher in in_order(built, space.groups(self.chosen), space.nnodes):
                barrier.triangles.append(watcher)
                yield block

        has_hoop = space.kinematics.hoop(space.nodes[:, :1]) is not None
        densities = _GROWING, _COROTATED, *HOOP_BENDING * has_hoop
        return [
            MaterialTerm(blocks(), self.medium, self.law, self.volume, *densities),
            barrier,
        ]

    def _first_order_block(self, group: PolygonGroup, triangles: Triangles) -> Block:
        block, cells = self._block(group), self.medium.grown(group.cells, group.projection)
        frame = PrincipalFrame(cells)
        springs = self.bending_modulus * first_order_springs(cells, frame)
        springs += self.mu * sliver_springs(group.projection, triangles)  # blind to a stretch
        fit = QuadraticFit(frame, cells.areas, springs, self.mu, self.bulk)
        per_area = 1 / cells.areas[:, None, None]
        for variable, form in zip((_PLAIN, _MIRROR), fit.forms(), strict=True):
            block.coefficients[variable] = block.at_every_point(form * per_area)
        hoop = self.space.kinematics.hoop(group.projection.centroids.T)
        if hoop is not None:
            growth = None if self.medium.growth is None else self.medium.cell_growth(group.cells)
            slopes = hoop_slopes(group.projection, hoop, growth)
            block.coefficients |= hoop_coefficients(cells, slopes, fit, self.law.moduli)
        return block

    def _block(self, group: PolygonGroup) -> Block:
        block = self.space.block(group)
        block.positions = group.projection.nodes
        block.coefficients |= self.volume.coefficients(group.projection, block)
        return block


def polygon_terms(space: PolygonSpace, chosen: Mask, law: Law, medium: Medium) -> list[Term]:
    cells = _Cells(space, chosen, law, medium)
    return cells.first_order_terms() if space.degree == 1 else cells.second_order_terms()
