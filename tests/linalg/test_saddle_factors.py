"""Old and single-precision factors of saddle-point matrices, against dense linear algebra."""

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given, settings
from scipy.sparse import csr_matrix
from second_order import RUBBER, solid_on, tetrahedra
from spying import spy

import skfem_vem as vem
from skfem_vem.linalg.choice import Options
from skfem_vem.linalg.direct.ldl import Ldl
from skfem_vem.linalg.direct.reused_factors import SaddleFactors

SIZE, PRESSURES = 30, 8


def with_softest_mode(seed, softest):
    """A saddle-point matrix with a divergence-free mode of that stiffness, and soft pressures."""
    rng = np.random.default_rng(seed)
    modes = np.linalg.qr(rng.normal(size=(SIZE, SIZE))).Q
    A = modes * np.append(softest, rng.uniform(1, 2, SIZE - 1)) @ modes.T
    B = np.geomspace(1e-2, 1, PRESSURES)[:, None] * modes[:, 1 : PRESSURES + 1].T
    return csr_matrix(np.block([[A, B.T], [B, np.full((PRESSURES,) * 2, -1e-9)]]) + 1e-30)


@given(seeds)
@settings(max_examples=10, deadline=None)
@pytest.mark.parametrize("softest", [1e-2, 1e-5, 1e-9])
def test_a_mode_that_changes_its_sign_is_counted(softest, seed):
    before, after = (with_softest_mode(seed, sign * softest) for sign in (1, -1))
    free, pattern = np.ones(SIZE + PRESSURES, bool), (before.indptr, before.indices)
    solver = SaddleFactors(free, 3, None, False, pattern, "single", True, 1e9)
    assert solver.negatives(before) == PRESSURES
    assert solver.negatives(after) == PRESSURES + 1


@pytest.mark.slow
def test_a_thin_strip_takes_the_steps_of_exact_solves_with_reused_factors(monkeypatch):
    mesh = tetrahedra(np.linspace(0, 40, 11), np.linspace(0, 10, 4), np.linspace(0, 1, 2))
    conditions = vem.Displacement("left", 0, 0, 0), vem.Traction("right", z=2e-4)
    with Options(solver="direct").in_use():
        exact = solid_on(mesh, RUBBER).solve(*conditions)
    factorizations = spy(monkeypatch, Ldl, "inverse")
    with Options(solver="reused factors").in_use():
        reused = solid_on(mesh, RUBBER).solve(*conditions)
    assert np.abs(reused.u - exact.u).max() < 1e-8 * np.abs(exact.u).max()
    assert reused.stable and len(factorizations) < reused.iterations == exact.iterations
