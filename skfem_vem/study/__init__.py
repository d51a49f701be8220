"""Convergence studies against Q2 or a closed form, and the standard problems."""

from .convergence import converge
from .problems import Problem, cook, punch, shear
from .results import Results, Row

__all__ = ["Problem", "Results", "Row", "converge", "cook", "punch", "shear"]
