"""The stabilization of van Huyssteen and Reddy."""

from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from .._types import Array
from ..element.shapes import barycentric_gradients
from ..geometry.ellipse import aspect_ratios
from ..material.constants import poisson_ratio
from ..material.material import Material
from .batch import Block
from .material_term import MaterialTerm
from .terms import Density, Term
from .virtual_space import VirtualSpace


@dataclass(frozen=True)
class TaylorStabilization:
    """``U_E = |E| Ψ(ΠF) + Σ_T |T| Ψ̂(F_T) - |E| Ψ̂(ΠF)``, over the cell's triangles ``T``.

    ``Ψ̂ = μ̂/2 (I_C - 3 - 2 ln J) + λ̂/2 (J - 1)²``, where ``λ̂`` is the Taylor polynomial of
    ``λ(ν)`` and ``μ̂ = β (1 + α β) μ``. ``β²`` is the aspect ratio of the cell's least-area
    enclosing ellipse. ``λ̂`` is taken by its magnitude, since it is negative for ``ν < 0``.

    Args:
        order: The degree of the Taylor polynomial.
        nu0: The Poisson's ratio that it expands about.
        incompressibility: ``α = λ̂ / E`` if true, and 0 if not.

    >>> round(TaylorStabilization().lame(E=1, nu=0.5), 5)
    1.78125
    """

    order: int = 5
    nu0: float = 0.0
    incompressibility: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.order, int | np.integer) or not 0 <= self.order <= 200:
            raise ValueError(f"order is {self.order!r}. Give a whole number from 0 to 200.")
        poisson_ratio("nu0", self.nu0)

    def lame(self, E: Any, nu: Any) -> Any:
        """The Taylor polynomial of ``λ = E/3 (1 / (1 - 2ν) - 1 / (1 + ν))``, with its sign."""
        stiff, soft, step = 1 - 2 * self.nu0, 1 + self.nu0, nu - self.nu0
        powers = range(self.order + 1)
        return (
            E
            / 3
            * sum((2 * step / stiff) ** k / stiff - (-step / soft) ** k / soft for k in powers)
        )

    def _terms(
        self, space: VirtualSpace, chosen: Array, material: Material, kinematics: str
    ) -> list[Term]:
        lam = abs(self.lame(material.E, material.nu))
        betas = np.empty(len(chosen))
        betas[chosen] = np.sqrt(aspect_ratios(space.mesh.p, space.mesh.cells[chosen]))
        consistent, added, removed = [], [], []
        for group in space.groups(chosen):
            consistent.append(space.block(group))
            cells, beta = group.projection, betas[group.cells, None]
            if cells.corners.shape[1] == 3:
                continue  # the two stabilizing sums cancel
            mu = beta * (1 + self.incompressibility * lam / material.E * beta) * material.mu
            centres, volumes = cells.centroids[:, None], space.volumes(group)[:, None]
            gradients = cells.mean_gradients[:, None]
            removed.append(
                Block(group.cells, group.nodes, -volumes, gradients, centres, constants={"mu": mu})
            )

            triangles, corners = space.triangles(group)
            areas, hats = barycentric_gradients(corners)
            owner = np.arange(len(areas)).repeat(areas.shape[1])
            nodes = group.nodes[owner[:, None], triangles.reshape(-1, 3)]
            weights = (areas * volumes / cells.areas[:, None]).reshape(-1, 1)
            hats = hats.reshape(-1, 1, 3, 2)
            added.append(
                Block(
                    group.cells[owner],
                    nodes,
                    weights,
                    hats,
                    centres[owner],
                    constants={"mu": mu[owner]},
                )
            )

        def density(v: Any) -> Any:
            return v.mu * (0.5 * v.norm - 1 - anp.log(v.area)) + lam / 2 * anp.square(v.area - 1)

        return [
            MaterialTerm(consistent, material, kinematics),
            Term(added + removed, Density(("norm", "area"), density)),
        ]
