"""Assembly whose cost does not depend on the largest cell."""

from itertools import product
from typing import Any

import numpy as np
import skfem

from .triangles import map_field

_FORMS = {1: skfem.Functional, 2: skfem.LinearForm, 3: skfem.BilinearForm}


def asm(form: Any, *bases: Any, **fields: Any) -> Any:
    """As ``skfem.asm``, without padding each cell to the largest.

    The form is assembled on the cells' triangles, as ``K``, and the result is ``Cᵀ K C``, where
    ``C`` holds the shape functions' coefficients there. Other bases go to scikit-fem unchanged.

    >>> import skfem_vem as vem
    >>> from skfem.models import unit_load
    >>> basis = vem.Basis(vem.unit_square("IS&S", 2), vem.ElementVEM1())
    >>> float(vem.asm(unit_load, basis).sum().round(12))
    1.0
    """
    lists = [basis if isinstance(basis, list) else [basis] for basis in bases]
    on_polygons = any(hasattr(type(basis), "_view") for options in lists for basis in options)
    if not on_polygons or "to" in fields or len(bases) > 2:
        return skfem.asm(form, *bases, **fields)
    if not hasattr(form, "assemble"):
        form = _FORMS[form.__code__.co_argcount](form)
    results = []
    for index in product(*(range(len(options)) for options in lists)):
        chosen = [options[k] for options, k in zip(lists, index, strict=True)]
        results.append(_assemble(form, chosen, {"idx": index, **fields}))
    return sum(results[1:], results[0])


def _assemble(form: Any, bases: list[Any], fields: dict[str, Any]) -> Any:
    views = [getattr(basis, "_view", None) for basis in bases]
    trial, test = views[0], views[-1]
    if trial is None or test is None or trial.shape != test.shape:
        return form.assemble(*bases, **fields)
    try:
        on_triangles = {
            name: trial.interpolate(field)
            if isinstance(field, np.ndarray) and field.ndim == 1
            else map_field(field, trial.unpadded)
            for name, field in fields.items()
        }
        pieces = [trial.basis, test.basis][: len(bases)]
        result = form.assemble(*pieces, **{"h": trial.h, **on_triangles})
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
        # The form holds an array of its own, shaped for the padded points.
        return form.assemble(*bases, **fields)
    if isinstance(form, skfem.BilinearForm):
        matrix = test.spread.T.tocsr() @ result @ trial.spread
        matrix.sort_indices()
        return matrix
    return test.spread.T @ result if isinstance(form, skfem.LinearForm) else result
