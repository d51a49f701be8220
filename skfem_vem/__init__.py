from ._errors import ConvergenceError, MeshError
from .mesh.families import unit_square
from .mesh.polygon import MeshPolygon
from .mesh.voronoi import voronoi
