"""Type aliases shared by every layer."""

from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # SciPy's sparse matrices carry no annotations
FilePath: TypeAlias = str | PathLike[str]
