"""A converged state and its results as traced functions of the inputs."""

from collections.abc import Callable, Hashable

import numpy as np

from ..._runtime.differences import Jacobian
from ..._runtime.tracing import with_backward
from ..._types import Floats, Traced
from ...assembly import sensitivities
from ...conditions.constraints.displacement import Displacement
from ...results.snapshot import Snapshot
from .adjoint import Adjoint
from .inputs import Inputs
from .weights import Weights

Result = Callable[[Snapshot], Floats]


class TracedState:
    """The unknowns depend on the inputs, and a result on both.

    Attributes:
        unknowns: Those of the ``Adjoint``, traced.
    """

    def __init__(self, snapshot: Snapshot, inputs: Inputs) -> None:
        self._snapshot, self._inputs, self._adjoint = snapshot, inputs, Adjoint(snapshot)
        self._results: list[Result] = []
        self._jacobian: Jacobian[Hashable] | None = None
        self.unknowns = with_backward(self._adjoint.unknowns, inputs.traced, self._of_unknowns)

    def result(self, function: Result, weights_of: Callable[[Floats], Weights]) -> Traced:
        """The traced ``function(snapshot)``, whose transposed derivative is ``weights_of``."""
        number, self._jacobian = len(self._results), None
        self._results.append(function)

        def backward(g: Floats) -> list[Floats]:
            weights, size = weights_of(g), len(self._snapshot.u)
            of_unknowns, by_factor = self._through_points(weights.points)
            if weights.u is not None:
                of_unknowns[:size] += weights.u
            of_unknowns += self._adjoint.transposed_forces(weights.forces, weights.of_terms)
            _, by_forces, *vectors = self._through_forces(weights, None)
            return [of_unknowns, self._of_constants({number: g}), by_factor + by_forces, *vectors]

        inputs = [self.unknowns, *self._inputs.traced]
        return with_backward(np.array(function(self._snapshot)), inputs, backward)

    def _of_unknowns(self, g: Floats) -> list[Floats]:
        multipliers = self._adjoint.solve(g)
        forces = -multipliers.motion[: len(self._snapshot.u)]
        _, *others = self._through_forces(Weights(forces=forces), -multipliers.reactions)
        return [self._of_constants(self._adjoint.weights(multipliers)), *others]

    def _of_constants(self, weights: dict[Hashable, Floats]) -> Floats:
        """One round of differences serves the equations and all the results."""
        if self._jacobian is None:
            self._jacobian = Jacobian(self._evaluated, self._inputs.constants.numbers)
        return self._jacobian.gradient(weights)

    def _evaluated(self, constants: Floats) -> dict[Hashable, Floats]:
        """The equations and the results at this very state, with other constants."""
        snapshot, (body, conditions) = self._snapshot, self._inputs.at(constants)
        model, state = body.variant_of(snapshot.model, conditions), snapshot.state
        if model.barrier is not None:
            new = model.barrier.restiffened(model.barrier_variables(state), snapshot.model.barrier)
            state = model.with_barrier_variables(state, new)
        other = Snapshot(model, body.regions, state, snapshot.load_factor, 0)
        results = {k: np.asarray(function(other)) for k, function in enumerate(self._results)}
        return self._adjoint.equations_of(other) | results

    def _through_points(self, weights: Floats | None) -> tuple[Floats, Floats | float]:
        """The gradients by the unknowns and by the factors, of weights on ``F`` and ``P``."""
        snapshot, found = self._snapshot, np.zeros(len(self._adjoint.unknowns))
        if weights is None:
            return found, 0.0
        space, dim = snapshot.space, snapshot.space.dim
        shape = space.material_points.shape[0], space.material_points.shape[1]
        force, by_entry, by_factor = sensitivities.of_points(
            snapshot.assembler, snapshot.u, weights, shape
        )
        found[: len(force)] = force
        for block in space.blocks(space.all_cells):
            stresses = by_entry[:, block.cells, : block.weights.shape[1]]
            nodal = np.einsum(
                "ikmq,mqak->ima", stresses.reshape(dim, dim, *stresses.shape[1:]), block.gradients
            )
            np.add.at(found, space.dofs(block.nodes.ravel()), nodal.reshape(dim, -1))
        return found, by_factor

    def _through_forces(self, weights: Weights, of_increment: Floats | None) -> list[Floats]:
        """The gradients by the ``Inputs.traced``, but for that by the constants, which is zero."""
        snapshot, inputs, model = self._snapshot, self._inputs, self._snapshot.model
        forces = np.zeros(len(snapshot.u)) if weights.forces is None else weights.forces
        by_factor: Floats = np.zeros(np.shape(inputs.log_factors))
        if by_factor.ndim:
            by_factor = sensitivities.work_by_factor(snapshot.assembler, snapshot.u, forces)
        if by_factor.ndim and model.barrier is not None:
            own = forces + weights.of_terms.get(len(model.terms) - 1 - len(model.contacts), 0)
            by_cell = model.barrier.work_by_modulus(
                snapshot.u, model.barrier_variables(snapshot.state), own
            )
            factors = np.asarray(snapshot.assembler.material_fields.factors)
            by_factor = by_factor + sensitivities.of_mean_factor(factors, by_cell)

        found: list[Floats] = [np.zeros(0), by_factor]
        for number in inputs.vectors:
            if not isinstance(model.conditions[number], Displacement):
                found.append(-snapshot.load_factor * (forces + weights.of_terms.get(1, 0)))
            elif of_increment is None:
                found.append(0 * forces)
            else:
                constraint = model.placed[number]
                by_value = model.supports.by_values(constraint, snapshot.state.dofs, of_increment)
                found.append(snapshot.load_factor * by_value[: len(forces)])
        return found
