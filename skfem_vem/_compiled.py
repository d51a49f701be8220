"""Compilation of the loops that NumPy cannot vectorize."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at first use, release the GIL, and cache on disk where a folder is writable."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # neither the install nor the home folder can be written
        return numba.njit(function, nogil=True, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper of compiled functions, pasted into each so that calls cost nothing."""
    return numba.njit(function, inline="always", error_model="numpy")
