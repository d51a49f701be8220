"""Gmsh files, as the program itself writes them."""

import struct

import meshio
import numpy as np
import pytest
from helpers import ROOT, boundary_length, load_quietly, square
from samples import FIRST_ORDER, loaded, sizes

from skfem_vem import MeshError, MeshPolygon, load, unit_cube, unit_square

HEAD = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
NAMES = '$PhysicalNames\n3\n0 1 "pin"\n1 2 "left"\n2 3 "grain"\n$EndPhysicalNames\n'
NODES = "$Nodes\n4\n1 0 0 0\n2 3 0 0\n3 3 1 0\n4 0 1 0\n$EndNodes\n"
ELEMENTS = "$Elements\n3\n1 15 2 1 1 3\n2 1 2 2 4 4 1\n3 3 2 3 1 1 2 3 4\n$EndElements\n"
PARAMETRIC = NODES.replace(" 0\n", " 0 0 1\n").replace("Nodes", "ParametricNodes")
VERSIONS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1), (4.2, 0), (4.2, 1)]


def skip_before_5(gmsh, version=4.2):
    if version > 4.1 and gmsh.GMSH_API_VERSION_MAJOR < 5:
        pytest.skip("This needs Gmsh 5.")


def mesh_strip(gmsh, named=True, sign=-1, **options):
    """A 3 × 1 strip. Its left side is in two groups, and reversed in one."""
    gmsh.model.occ.addRectangle(0, 0, 0, 3, 1)
    gmsh.model.occ.synchronize()
    groups = [
        (1, [4], "left"),
        (1, [2], "right"),
        (1, [2, sign * 4], "ends"),
        (2, [1], "body"),
        (0, [3], "pin"),
    ]
    for tag, (dimension, entities, name) in enumerate(groups, 1):
        gmsh.model.addPhysicalGroup(dimension, entities, tag, name if named else "")
    for name, value in {"MeshSizeMin": 0.5, "MeshSizeMax": 0.5, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)
    return len(np.concatenate(gmsh.model.mesh.getElements(2)[1]))


def assert_strip(mesh, cells, names=("left", "right", "ends", "body", "pin")):
    left, right, ends, body, pin = names
    assert (mesh.nelements, mesh.areas.sum()) == (cells, pytest.approx(3))
    assert set(mesh.boundaries) == {left, right, ends}
    assert [boundary_length(mesh, name) for name in (left, right, ends)] == pytest.approx([1, 1, 2])
    assert not mesh.p[0, mesh.facets[:, mesh.boundaries[left]]].any()
    assert sizes(mesh.subdomains) == {body: cells}
    assert mesh.p[:, mesh.node_sets[pin]].T.tolist() == [[3, 1]]


@pytest.mark.parametrize(("version", "binary"), [*VERSIONS, (4.0, 0)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"SaveParametric": 1},
        {"RecombineAll": 1, "ElementOrder": 2},
        {"ElementOrder": 5},
        {"ElementOrder": 5, "SecondOrderIncomplete": 1},
        {"ElementOrder": 4, "RecombineAll": 1},
    ],
    ids=str,
)
def test_versions_and_options(gmsh, tmp_path, version, binary, options):
    skip_before_5(gmsh, version)
    cells = mesh_strip(gmsh, MshFileVersion=version, Binary=binary, **options)
    gmsh.write(str(tmp_path / "a.msh"))
    assert_strip(load_quietly(tmp_path / "a.msh"), cells)


@pytest.mark.parametrize(("version", "binary"), [(1, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_groups_without_names_have_their_numbers(gmsh, tmp_path, version, binary):
    cells = mesh_strip(gmsh, named=False, MshFileVersion=version, Binary=binary)
    gmsh.write(str(tmp_path / "a.msh"))
    assert_strip(loaded(tmp_path / "a.msh"), cells, "12345")


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"SaveAll": 1},
        {"PartitionCreateGhostCells": 1},
        {"MshFileVersion": 2.2},
        {"MshFileVersion": 4.1},
    ],
    ids=str,
)
def test_partitioned(gmsh, tmp_path, binary, options):
    cells = mesh_strip(gmsh, Binary=binary, **options)
    gmsh.model.mesh.partition(3)
    gmsh.write(str(tmp_path / "a.msh"))
    assert_strip(loaded(tmp_path / "a.msh"), cells)


@pytest.mark.parametrize("binary", [0, 1])
def test_save_all(gmsh, tmp_path, binary):
    cells = mesh_strip(gmsh, SaveAll=1, Binary=binary)
    gmsh.write(str(tmp_path / "a.msh"))
    assert_strip(loaded(tmp_path / "a.msh"), cells)
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.write(str(tmp_path / "a.msh"))
    assert loaded(tmp_path / "a.msh", None, "'left'.*SaveAll").nelements == cells


@pytest.mark.parametrize("binary", [0, 1])
def test_embedded_entities_and_overlapping_partitions(gmsh, tmp_path, binary):
    skip_before_5(gmsh)
    mesh_strip(gmsh, Binary=binary)
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    mesh.clear()
    point, *ends = (occ.addPoint(x, 0.4, 0) for x in (0.3, 1, 2))
    line = occ.addLine(*ends)
    occ.synchronize()
    mesh.embed(0, [point], 2, 1)
    mesh.embed(1, [line], 2, 1)
    mesh.generate(2)
    cells = len(mesh.getElementsByType(2)[0])
    mesh.partition(3)
    mesh.createOverlaps()
    gmsh.write(str(tmp_path / "a.msh"))
    assert_strip(loaded(tmp_path / "a.msh"), cells)


@pytest.mark.parametrize(("suffix", "binary"), [("msh", 0), ("msh", 1), ("med", 0)])
@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_its_polygons_and_polyhedra(gmsh, tmp_path, dim, simplices, suffix, binary):
    skip_before_5(gmsh)
    mesh, model = (unit_square if dim == 2 else unit_cube)("VRN", 1), gmsh.model
    count, points = mesh.nelements, np.pad(mesh.p.T, ((0, 0), (0, 3 - dim)))
    for tag, (name, chosen) in enumerate({"few": [0], "rest": range(1, count)}.items(), 1):
        model.addPhysicalGroup(dim, [model.addDiscreteEntity(dim, tag)], name=name)
        if tag == 1:
            model.mesh.addNodes(dim, tag, np.arange(len(points)) + 1, points.ravel())
        cells = mesh.cells[np.array(chosen)]
        if dim == 2:
            model.mesh.addPolygons(tag, [], cells.vertices + 1, cells.counts)
        else:
            faces = cells.faces
            model.mesh.addPolyhedra(tag, [], cells.counts, faces.counts, faces.vertices + 1)
    if simplices:
        model.mesh.createPolytopeSimplices()
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(tmp_path / f"a.{suffix}"))
    again = load(tmp_path / f"a.{suffix}")
    assert sizes(again.subdomains) == {"few": 1, "rest": count - 1}
    measures = "areas" if dim == 2 else "volumes"
    assert getattr(again, measures) == pytest.approx(getattr(mesh, measures))


@pytest.mark.parametrize("order", [1, 2])
def test_its_med_and_abaqus_files_have_the_same_names(gmsh, tmp_path, order):
    cells = mesh_strip(gmsh, sign=1, ElementOrder=order, SaveGroupsOfNodes=-1)
    for name in ["a.med", "a.inp"]:
        gmsh.write(str(tmp_path / name))
    assert_strip(loaded(tmp_path / "a.med", None, *[FIRST_ORDER] * (order - 1)), cells)
    if gmsh.GMSH_API_VERSION_MAJOR >= 5:  # meshio scrambles the interlaced arrays of MED 6
        gmsh.option.setNumber("Mesh.MedFileVersion", 4.1)
        gmsh.write(str(tmp_path / "a.med"))
        assert_strip(loaded(tmp_path / "a.med", None, *[FIRST_ORDER] * (order - 1)), cells)
    assert_strip(MeshPolygon.from_mesh(meshio.read(tmp_path / "a.med")), cells)
    mesh = loaded(tmp_path / "a.inp", None, "T3D")
    assert (boundary_length(mesh, "ends"), len(mesh.subdomains["body"])) == (
        pytest.approx(2),
        cells,
    )


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("a.mesh", {}, "2"),
        ("a.mesh", {"ElementOrder": 2}, "2"),
        ("a.bdf", {"BdfFieldFormat": 0}, "2"),
        ("a.bdf", {"BdfFieldFormat": 1, "ElementOrder": 2, "RecombineAll": 1}, None),
        ("a.bdf", {"BdfFieldFormat": 2}, "2"),
        ("a.vtk", {}, "CellEntityIds_2"),
        ("a.vtk", {"Binary": 1, "ElementOrder": 2}, "CellEntityIds_2"),
    ],
)
def test_its_files_with_numbered_groups(gmsh, tmp_path, name, options, right):
    cells = mesh_strip(gmsh, **options)
    gmsh.write(str(tmp_path / name))
    mesh = load_quietly(tmp_path / name)
    assert (mesh.nelements, mesh.areas.sum()) == (cells, pytest.approx(3))
    assert list(sizes(mesh.subdomains).values()) == [cells]
    assert right is None or boundary_length(mesh, right) == pytest.approx(1)


def cracked():
    p = [[0, 1, 2, 2, 1, 0, 1, 1.5], [0, 0, 0, 1, 1, 1, 1, 1.5]]
    return MeshPolygon.from_cells(p, [[0, 1, 4, 5], [1, 2, 3, 7, 6]]).with_defaults()


def with_many_names():
    mesh = square("IS&S", 2).scaled(np.pi)
    mesh = mesh.with_subdomains({"west side": lambda x: x[0] < 1, "é" * 300: lambda x: x[1] < 1})
    return mesh.with_node_sets({"pin": [7], "$End a b": lambda x: x[0] < 1})


@pytest.mark.parametrize(("version", "binary"), VERSIONS)
@pytest.mark.parametrize("renumber", [False, True])
@pytest.mark.parametrize("make", [lambda: square("VRN", 2), with_many_names, cracked])
def test_our_files_survive_being_saved_again(gmsh, tmp_path, version, binary, renumber, make):
    skip_before_5(gmsh, version)
    mesh = make()
    mesh.save(tmp_path / "a.msh")
    gmsh.open(str(tmp_path / "a.msh"))
    if renumber:
        gmsh.model.mesh.renumberNodes()
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(tmp_path / "b.msh"))
    again = loaded(tmp_path / "b.msh")
    assert again.p == pytest.approx(mesh.p, rel=1e-15)
    assert again.to_dict() | {"p": 0} == mesh.to_dict() | {"p": 0}


def test_groups_added_in_gmsh_are_kept_and_its_refinement_drops_the_record(gmsh, tmp_path):
    mesh = square("VRN", 2).with_subdomains({"west": lambda x: x[0] < 0.5})
    mesh.save(tmp_path / "a.msh")
    gmsh.open(str(tmp_path / "a.msh"))
    for name, new in [("west", "soft"), ("top", "lid")]:
        entities = gmsh.model.getEntitiesForPhysicalName(name)
        gmsh.model.addPhysicalGroup(entities[0][0], [tag for _, tag in entities], name=new)
    gmsh.write(str(tmp_path / "b.msh"))
    again = loaded(tmp_path / "b.msh")
    assert np.array_equal(again.subdomains["soft"], mesh.subdomains["west"])
    assert set(again.boundaries["lid"]) == set(mesh.boundaries["top"])
    gmsh.model.mesh.refine()
    gmsh.write(str(tmp_path / "b.msh"))
    fine = loaded(tmp_path / "b.msh", None, "ignored the stored names")
    assert (fine.areas.sum(), boundary_length(fine, "top")) == pytest.approx((1, 1))


def test_a_stored_file_of_version_1_survives_too(gmsh, tmp_path):
    gmsh.open(str(ROOT / "tests" / "stored" / "mesh-v1.msh"))
    gmsh.option.setNumber("Mesh.SaveAll", 1)  # its cells outside all subdomains are in no group
    gmsh.write(str(tmp_path / "a.msh"))
    again, mesh = loaded(tmp_path / "a.msh"), loaded(ROOT / "tests" / "stored" / "mesh-v1.msh")
    assert again.to_dict() | {"p": 0} == mesh.to_dict() | {"p": 0}


@pytest.mark.parametrize(
    "sections",
    [
        [HEAD, NAMES, NODES, ELEMENTS],
        [HEAD, NODES, ELEMENTS, NAMES],
        [ELEMENTS, "$Comments\n$Nodes\n$EndComments\n", NAMES, NODES, HEAD],
        [HEAD, NAMES, PARAMETRIC, ELEMENTS],
    ],
)
def test_sections_in_any_order(tmp_path, sections):
    mesh = loaded(tmp_path / "a.msh", "".join(sections))
    assert (sizes(mesh.boundaries), sizes(mesh.subdomains)) == ({"left": 1}, {"grain": 1})
    assert mesh.node_sets["pin"].tolist() == [2]


def test_points_and_curves_of_one_name_or_number(tmp_path):
    mesh = loaded(tmp_path / "a.msh", HEAD + NAMES.replace("pin", "left") + NODES + ELEMENTS)
    assert mesh.node_sets["left"].tolist() == [0, 2, 3]
    mesh = loaded(
        tmp_path / "a.msh", HEAD + NODES + ELEMENTS.replace("15 2 1", "15 2 2"), "2_nodes"
    )
    assert (sizes(mesh.node_sets), sizes(mesh.boundaries)) == ({"2_nodes": 1}, {"2": 1})


def test_a_binary_header_past_the_limit_names_it(tmp_path):
    head = b"$MeshFormat\n2.2 1 8\n" + struct.pack("<i", 1) + b"\n$EndMeshFormat\n"
    for count, cause in [(100_000_001, "limit of 100,000,000"), (99_999_999, "truncated")]:
        with pytest.raises(MeshError, match=cause):
            loaded(
                tmp_path / "a.msh", head + b"$Nodes\n%d\n" % count + bytes(28) + b"\n$EndNodes\n"
            )


def test_other_programs_with_this_extension(tmp_path):
    text = "4 2 2\n0 0 1\n3 0 1\n3 1 1\n0 1 1\n1 2 3 0\n1 3 4 5\n2 3 2\n4 1 4\n"
    mesh = loaded(tmp_path / "a.msh", text)
    assert (sizes(mesh.boundaries), sizes(mesh.subdomains)) == ({"2": 1, "4": 1}, {"0": 1, "5": 1})
    with pytest.raises(MeshError, match="Fluent"):
        loaded(tmp_path / "a.msh", '(0 "grid")\n(2 2)\n')
