"""A Newton step, and the state after any share of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._types import Floats
from ..engine.batch import cell_means
from .contact import LinearContact
from .interior import Interior
from .state import State, parted


@dataclass(frozen=True)
class Move:
    """Attributes:
    loads: That whose growth the state has, and that which the step is bound for.
    tensions: Of the ties, before and after the whole step, if they are carried.
    """

    interior: Interior
    state: State
    contacts: Sequence[LinearContact]
    step: Floats
    loads: tuple[float, float]
    tensions: tuple[Floats, Floats] | None

    def __call__(self, share: float) -> State:
        state, (grown, load) = self.state, self.loads
        motion, rest = self.step[: len(state.u)], 1 - share
        pressures = self.interior.pressures_after(state.u, motion, grown, load - grown)
        if share < 1:
            before = state.pressures or self.interior.pressures_after(state.u, 0 * motion, grown, 0)
            # Far from equilibrium, the pressures within a cell oscillate and mislead the tangent.
            pressures = {
                b: cell_means(b.cells, b.weights, share * p + rest * before[b])
                for b, p in pressures.items()
            }
        tensions = None
        if self.tensions is not None:
            tensions = rest * self.tensions[0] + share * self.tensions[1]
        multipliers = tuple(contact.advanced(motion, share) for contact in self.contacts)
        u, parameters = parted(state.unknowns + share * self.step, len(motion))
        return State(u, parameters, multipliers, pressures, tensions, load - rest * (load - grown))
