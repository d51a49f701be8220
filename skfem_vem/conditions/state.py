"""All that Newton's method carries from one iteration to the next."""

from dataclasses import dataclass, field

import numpy as np

from .._types import Floats
from ..engine.assembler import Pressures
from .contact import Multipliers


@dataclass(frozen=True)
class State:
    """Attributes:
    parameters: The constraints' own unknowns, such as the angle of a rigid part.
    multipliers: Of each contact.
    pressures: Those that the tangent takes in place of the state's own.
    tensions: Likewise, the force in each tie.
    load: That whose growth it has. On the way to a new load it lags, as the supports do.
    """

    u: Floats
    parameters: Floats
    multipliers: tuple[Multipliers, ...]
    pressures: Pressures = field(default_factory=dict)
    tensions: Floats | None = None
    load: float = 0.0

    @property
    def unknowns(self) -> Floats:
        return joined(self.u, self.parameters)


def joined(nodal: Floats, parameters: Floats) -> Floats:
    """A vector over all unknowns."""
    return np.append(nodal, parameters) if len(parameters) else nodal


def parted(unknowns: Floats, nodal: int) -> tuple[Floats, Floats]:
    """The reverse, for so many nodal ones."""
    return unknowns[:nodal], unknowns[nodal:]
