"""``vem.load`` on quadratic cells, and files that keep curved edges."""

import json

import meshio
import numpy as np
import pytest
import pyvista
import skfem
from curved_samples import ARCH, arch, assert_same_curves, curved_edges, measures
from helpers import ROOT
from samples import loaded, sizes

import skfem_vem as vem
from skfem_vem import MeshError, MeshPolygon, MeshPolyhedron
from skfem_vem.io.shapes import ABAQUS, Shape

SAVED = [(2, s) for s in (".vtu", ".vtk", ".xdmf", ".msh", ".obj", ".mat")]
SAVED += [(3, s) for s in (".vtu", ".vtk", ".xdmf")]
# A unit square whose top bulges by 0.25, so that its area is that of the arch.
SQUARE = """*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
5, 0.5, 0
6, 1, 0.5
7, 0.5, 1.25
8, 0, 0.5
*Element, type=CPS8, elset=body
1, 1, 2, 3, 4, 5, 6, 7, 8
"""


@pytest.mark.parametrize(("dim", "suffix"), SAVED)
def test_saved_curves_come_back_exactly(tmp_path, dim, suffix):
    mesh, path = arch(dim, 3), tmp_path / f"a{suffix}"
    mesh.save(path)
    for kind in (vem, type(mesh)):
        again = loaded(path, kind=kind)
        assert type(again) is type(mesh)
        assert_same_curves(again, mesh)
        assert sizes(again.boundaries) == sizes(mesh.boundaries)


@pytest.mark.parametrize(
    "name", [*(f"mesh-v3{s}" for s in (".vtu", ".msh", ".obj", ".mat")), "polyhedra-v3.vtu"]
)
def test_stored_files_with_curves_open(name):
    mesh = loaded(ROOT / "tests" / "stored" / name, kind=vem)
    assert measures(mesh)[mesh.subdomains["west"]].sum() == pytest.approx(ARCH / 2, rel=1e-13)


def test_only_curves_need_the_new_version(tmp_path):
    for mesh, version in [(MeshPolygon(), 2), (arch(), 3)]:
        mesh.save(tmp_path / "a.obj")
        assert f'"version":{version},' in (tmp_path / "a.obj").read_text()


@pytest.mark.parametrize(
    "damage", [{"curve_ends": [[0, 3]]}, {"curve_offsets": [[1, 2, 3]]}, {"curve_chords": []}]
)
def test_a_damaged_record_of_curves(tmp_path, damage):
    arch(2, 1).save(path := tmp_path / "a.obj")
    head, rest = path.read_text().split("\n", 1)
    fields = json.loads(head.split(maxsplit=2)[2]) | damage
    with pytest.raises(MeshError, match=r"a\.obj.*damaged"):
        loaded(path, f"# skfem_vem {json.dumps(fields)}\n{rest}", kind=vem)


@pytest.mark.slow
def test_curves_are_not_put_on_vertices_that_another_program_moved(tmp_path):
    arch(3).save(tmp_path / "a.vtu")
    grid = pyvista.read(tmp_path / "a.vtu")
    shifted = MeshPolyhedron.from_mesh(grid.translate((5, 0, 0)))
    assert shifted.volumes.sum() == pytest.approx(ARCH)
    with pytest.warns(UserWarning, match="ignored the stored curves"):
        assert not curved_edges(MeshPolyhedron.from_mesh(grid.scale(0.001)))


def test_sets_lose_their_mid_edge_nodes(tmp_path):
    sets = "*Nset, nset=top\n3, 4, 7\n*Surface, name=roof\n1, S3\n*Nset, nset=pin\n1\n"
    mesh = loaded(tmp_path / "a.inp", SQUARE + sets, kind=vem)
    assert (mesh.nvertices, curved_edges(mesh), mesh.areas[0]) == (4, 1, pytest.approx(ARCH))
    assert {k: v.tolist() for k, v in mesh.node_sets.items()} == {"top": [2, 3], "pin": [0]}
    assert {k: mesh.facets[:, v].T.tolist() for k, v in mesh.boundaries.items()} == {
        "top": [[2, 3]],
        "roof": [[2, 3]],
    }


def test_sets_that_corners_cannot_hold_are_reported(tmp_path):
    sets = "*Nset, nset=faces\n1, 2, 5, 3, 4, 7\n*Nset, nset=apex\n7\n"
    said = "kept 'faces' only as a boundary", r"mid-edge nodes of 'apex', as at \(0.5, 1.25\)"
    mesh = loaded(tmp_path / "a.inp", SQUARE + sets, *said, kind=vem)
    assert not mesh.node_sets
    assert mesh.facets[:, mesh.boundaries["faces"]].T.tolist() == [[0, 1], [2, 3]]


def test_the_classes_keep_the_nodes_as_vertices_and_point_to_load(tmp_path):
    mesh = loaded(tmp_path / "a.inp", SQUARE, r"skfem_vem\.load")
    assert (mesh.nvertices, curved_edges(mesh), mesh.repairs) == (8, 0, ())


def test_a_mid_edge_node_that_is_a_finer_neighbours_corner(tmp_path):
    above = "*Node\n9, 0, 2\n10, 0.5, 2\n11, 1, 2\n12, 0.25, 1.1875\n13, 0.75, 1.1875\n"
    above += "14, 0, 1.5\n15, 0.5, 1.625\n16, 1, 1.5\n17, 0.25, 2\n18, 0.75, 2\n"
    above += (
        "*Element, type=CPS8\n2, 4, 7, 10, 9, 12, 15, 17, 14\n3, 7, 3, 11, 10, 13, 16, 18, 15\n"
    )
    mesh = loaded(tmp_path / "a.inp", SQUARE + above, kind=vem)
    assert mesh.areas == pytest.approx([ARCH, 1 - ARCH / 2, 1 - ARCH / 2])
    assert len(mesh.boundary_facets()) == 7


def test_an_inverted_cell_is_named_with_its_line(tmp_path):
    with pytest.raises(MeshError, match=r"a\.inp, line 11: cell 0 is curved so much"):
        loaded(tmp_path / "a.inp", SQUARE.replace("0.5, 1.25", "0.5, -0.5"), kind=vem)


def test_size_is_for_cad_files(tmp_path):
    with pytest.raises(ValueError, match="Leave out size"):
        loaded(tmp_path / "a.inp", SQUARE, kind=vem, size=0.1)


@pytest.mark.parametrize("digits", [6, 9, 17])
def test_rounded_nodes_on_straight_edges_curve_nothing(digits):
    source = skfem.MeshTet2.from_mesh(skfem.MeshTet().refined(1)).mirrored((1, 2, np.pi))
    points = np.vectorize(lambda x: float(f"{x:.{digits}g}"))(source.p.T)
    cells = {"tetra10": source.dofs.element_dofs.T}
    assert not curved_edges(MeshPolyhedron.from_mesh(meshio.Mesh(points, cells), curved=True))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".e", ".inp", "meshio", "pyvista"])
@pytest.mark.slow
def test_tetrahedra_from_meshio(tmp_path, suffix):
    ball = skfem.MeshTet2.init_ball(1)
    source = meshio.Mesh(ball.p.T, {"tetra10": ball.dofs.element_dofs.T})
    if suffix.startswith("."):
        source.write(tmp_path / f"a{suffix}")
        mesh = loaded(tmp_path / f"a{suffix}", kind=vem)
    else:
        source = pyvista.from_meshio(source) if suffix == "pyvista" else source
        mesh = MeshPolyhedron.from_mesh(source, curved=True)
    assert mesh.volumes == pytest.approx(skfem.Basis(ball, ball.elem(), intorder=4).dx.sum(axis=1))


@pytest.mark.parametrize("kind", ["QUADRATIC_QUAD", "QUADRATIC_POLYGON", "LAGRANGE_QUADRILATERAL"])
@pytest.mark.slow
def test_vtks_quadratic_faces(kind):
    points = [[*map(float, line.split(",")[1:]), 0] for line in SQUARE.splitlines()[1:9]]
    points += [[0.5, 0.6, 0]] * kind.startswith("LAGRANGE")
    grid = pyvista.UnstructuredGrid(
        [len(points), *range(len(points))], [pyvista.CellType[kind]], points
    )
    mesh = MeshPolygon.from_mesh(grid, curved=True)
    assert (mesh.nvertices, mesh.areas[0]) == (4, pytest.approx(ARCH))


@pytest.mark.slow
def test_a_pyramid_with_a_curved_base():
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1]])
    points = np.vstack([corners, corners[np.array(ABAQUS.edges[Shape.PYRAMID])].mean(axis=1)])
    points[:, 2] += points[:, 0] ** 2 / 4  # a shear, which keeps the volume
    grid = pyvista.UnstructuredGrid([13, *range(13)], [pyvista.CellType.QUADRATIC_PYRAMID], points)
    mesh = MeshPolyhedron.from_mesh(grid, curved=True)
    assert (curved_edges(mesh), mesh.volumes[0]) == (6, pytest.approx(1 / 3))


def mesh_round_body(gmsh, cells, complete=False, order=2):
    """A disc or a cylinder. Returns its measure by Gmsh's Jacobians, and its number of corners."""
    model, dim = gmsh.model, 2 if cells in ("triangles", "quadrilaterals") else 3
    model.occ.addDisk(0, 0, 0, 1, 1)
    if dim == 3:
        layers = [2] if cells in ("wedges", "bricks") else []
        model.occ.extrude([(2, 1)], 0, 0, 1, layers, recombine=bool(layers))
    model.occ.synchronize()
    if cells in ("quadrilaterals", "bricks"):
        model.mesh.setRecombine(2, 1)
    if cells == "pyramids":
        model.mesh.setRecombine(2, 3)
    model.addPhysicalGroup(dim, [1], name="body")
    model.addPhysicalGroup(dim - 1, [dim - 1], name="rim")
    gmsh.option.setNumber("Mesh.Algorithm3D", 1)  # Gmsh 5's default inverts cells beside pyramids
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    model.mesh.generate(dim)
    corners, measure = len(model.mesh.getNodes()[0]), 0
    model.mesh.setOrder(order)
    for kind in model.mesh.getElementTypes(dim):
        X, W = model.mesh.getIntegrationPoints(kind, "Gauss6")
        measure += (model.mesh.getJacobians(kind, X)[1].reshape(-1, len(W)) @ W).sum()
    return measure, corners


@pytest.mark.parametrize(
    ("cells", "complete", "suffixes"),
    [
        ("triangles", False, "msh inp vtk bdf med mesh"),
        ("quadrilaterals", False, "msh inp vtk bdf med"),
        ("quadrilaterals", True, "msh inp vtk bdf med"),
        ("tetrahedra", False, "msh inp vtk bdf med mesh"),
        ("wedges", False, "msh inp vtk bdf med"),
        ("wedges", True, "msh vtk med"),
        ("bricks", False, "msh inp vtk bdf med"),
        ("bricks", True, "msh inp vtk med"),
        ("pyramids", False, "msh inp vtk med"),
        ("pyramids", True, "msh vtk"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")  # of the faces that decks list as shells
@pytest.mark.slow
def test_gmshs_quadratic_cells_in_each_format(gmsh, tmp_path, cells, complete, suffixes):
    measure, corners = mesh_round_body(gmsh, cells, complete)
    for suffix in suffixes.split():
        gmsh.write(str(tmp_path / f"a.{suffix}"))
        mesh = vem.load(tmp_path / f"a.{suffix}")
        assert mesh.nvertices == corners
        assert measures(mesh).sum() == pytest.approx(measure, rel=2e-5 if suffix == "bdf" else 1e-9)
        if suffix in ("msh", "inp", "med"):
            on_rim = mesh.facets_satisfying(lambda x: np.hypot(x[0], x[1]) > 0.99, True)
            assert set(mesh.boundaries["rim"]) == set(on_rim)


@pytest.mark.parametrize("cells", ["triangles", "tetrahedra"])
def test_third_order_is_refused_by_name(gmsh, tmp_path, cells):
    mesh_round_body(gmsh, cells, order=3)
    gmsh.write(str(tmp_path / "a.msh"))
    with pytest.raises(MeshError, match="third order or higher"):
        vem.load(tmp_path / "a.msh")
