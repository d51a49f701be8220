"""The program that meshes a CAD file with Gmsh. It imports nothing of the package.

Its arguments are those of ``main``, where a size of 0 asks for the default. If it fails,
its last line of errors is a message for the user.
"""

import math
import re
import sys
from types import ModuleType

_ALONG_DIAGONAL = 15  # cells, by default: a compact part gets a few thousand tetrahedra
_LEAST_SIZE = 0.1  # of the cells' size, so that a tiny fillet does not flood the mesh
_CELLS_IN_CUBE = {2: 2.3, 3: 4.6}  # of side `size`, as Gmsh makes them
_DELAUNAY = 1  # Gmsh 4's default mesher, with which Gmsh 5 gives a part nearly the same mesh
# With its defaults, the optimization can take many minutes, and then end the process if it fails.
_OPTIMIZATION = {
    "General.AbortOnError": 0,
    "Mesh.HighOrderPassMax": 10,
    "Mesh.HighOrderIterMax": 50,
    "Mesh.HighOrderNumLayers": 2,
}
_FLAT = 1e-5  # of the diagonal; OpenCASCADE pads a bounding box by its tolerance
_LOST = 1e-4  # of the area: more than sewing with that tolerance takes from the faces
_NO_NAME = re.compile(r"Shapes|SOLID|COMPOUND|SHELL|FACE|Open CASCADE .*|=>.*|\s*")


class Part:
    """The shapes of one file, in Gmsh's current model."""

    def __init__(self, gmsh: ModuleType, source: str) -> None:
        self._model, self._set = gmsh.model, gmsh.option.setNumber
        occ = self._model.occ
        occ.importShapes(source)  # which converts to millimetres
        occ.synchronize()
        if not self._model.getEntities(2):
            sys.exit("there is no solid or surface. Export the part as a solid.")
        box = self._model.getBoundingBox(-1, -1)
        self.diagonal = math.dist(box[:3], box[3:])
        self.dim = 2 if box[5] - box[2] < _FLAT * self.diagonal else 3
        if not self._model.getEntities(self.dim):
            self._sew()
        self._join_and_name()
        self.measure = self._measure(self._model.getEntities(self.dim))

    def _measure(self, entities: list[tuple[int, int]]) -> float:
        return sum(self._model.occ.getMass(dim, abs(tag)) for dim, tag in entities)

    def _sew(self) -> None:
        """Makes a solid of loose faces, as most IGES files have. None may be left or lost."""
        model, occ = self._model, self._model.occ
        area = self._measure(model.getEntities(2))
        occ.healShapes(tolerance=_FLAT * self.diagonal)
        solids = sorted(occ.getEntities(3), key=lambda solid: -occ.getMass(*solid))
        if len(solids) > 1:  # Gmsh 5 makes a solid of each cavity
            solids = occ.cut(solids[:1], solids[1:])[0]
        occ.synchronize()
        faces = model.getBoundary(solids)
        is_left_over = len(faces) < len(model.getEntities(2))
        is_lost = abs(self._measure(faces) - area) > _LOST * area
        if len(solids) != 1 or is_left_over or is_lost:
            sys.exit(
                "the surfaces do not enclose one solid, and are not in a plane of constant z. "
                "Export solids as STEP, or draw a 2D shape in the x-y plane. Faces with a pole, "
                "as of a sphere, can be sewn only by Gmsh 5."
            )

    def _join_and_name(self) -> None:
        """Makes the parts share their faces, and puts parts and faces in physical groups."""
        model, parts = self._model, self._model.getEntities(self.dim)
        names, pieces = [self._name(*part) for part in parts], [[part] for part in parts]
        if len(parts) > 1:
            pieces = model.occ.fragment(parts, [])[1]
            model.occ.synchronize()

        groups: dict[tuple[int, str], list[int]] = {}
        for k, (name, entities) in enumerate(zip(names, pieces, strict=True)):
            own = [name or f"part_{k + 1}"]
            if name and names.count(name) > 1:  # several instances of one part
                own.append(f"{name}_{names[: k + 1].count(name)}")
            for each in own:
                groups.setdefault((self.dim, each), []).extend(tag for _, tag in entities)
        for k, (dim, tag) in enumerate(model.getEntities(self.dim - 1), 1):
            if len(model.getAdjacencies(dim, tag)[0]):
                groups[dim, f"{'face' if dim == 2 else 'edge'}_{k}"] = [tag]
        for (dim, name), tags in groups.items():
            model.addPhysicalGroup(dim, sorted(set(tags)), name=name)

    def _name(self, dim: int, tag: int) -> str:
        """The last step of a part's path in the assembly that no exporter made up, if any."""
        *steps, last = self._model.getEntityName(dim, tag).replace('"', "'").split("/")
        steps = [step for step in steps if not step.isdecimal()] + [last]  # those count instances
        return next((step.strip() for step in steps[::-1] if not _NO_NAME.fullmatch(step)), "")

    def mesh(self, size: float, around_circle: float) -> None:
        """Makes a second-order mesh, and optimizes it if a cell is inverted."""
        mesh = self._model.mesh
        self._set("Mesh.Algorithm3D", _DELAUNAY)
        self._set("Mesh.MeshSizeMax", size)
        self._set("Mesh.MeshSizeMin", _LEAST_SIZE * size)
        self._set("Mesh.MeshSizeFromPoints", 0)
        self._set("Mesh.MeshSizeFromCurvature", around_circle)
        mesh.generate(self.dim)
        mesh.setOrder(2)
        cells = [mesh.getElements(*entity)[1] for entity in self._model.getEntities(self.dim)]
        if not all(cells):
            raise RuntimeError("a part got no cells")
        if min(mesh.getElementQualities(tags, "minSJ").min() for [tags] in cells) <= 0:
            for option, value in _OPTIMIZATION.items():
                self._set(option, value)
            mesh.optimize("HighOrder")


def main(
    source: str, target: str, size: float, around_circle: float, factor: float, most_cells: float
) -> None:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        sys.exit(f"gmsh is installed, but cannot start ({error}). Install what it lacks.")
    gmsh.initialize(readConfigFiles=False)
    for option, value in {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.Binary": 1}.items():
        gmsh.option.setNumber(option, value)
    try:
        part = Part(gmsh, source)
    except Exception as error:  # Gmsh raises no other kind
        sys.exit(f"Gmsh cannot read the file ({_line(error)}). Is it truncated or damaged?")
    length = factor * (size or part.diagonal / _ALONG_DIAGONAL)
    if (
        _CELLS_IN_CUBE[part.dim] * part.measure
        > most_cells * min(length, part.diagonal) ** part.dim
    ):
        sys.exit(
            f"size={size:g} gives more than {most_cells:,.0f} cells, as the part is "
            f"{part.diagonal:.3g} across. STEP and IGES lengths are millimetres. Give a "
            "larger size."
        )
    try:
        part.mesh(length, around_circle)
    except Exception as error:
        sys.exit(f"Gmsh cannot mesh the part ({_line(error)}). Try a size below {length:.3g}.")
    gmsh.write(target)


def _line(error: Exception) -> str:
    return " ".join(str(error).split())


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(float, sys.argv[3:]))
