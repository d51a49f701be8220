"""STEP, IGES and BREP files, which Gmsh meshes."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from curved_samples import curved_edges
from samples import loaded

import skfem_vem as vem
from skfem_vem import MeshError

pytestmark = pytest.mark.slow


def written(gmsh, path):
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return path


def heights(mesh, name):
    return mesh.p[2, mesh.facets[:, mesh.boundaries[name]]]


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep"])
def test_a_cylinder(gmsh, tmp_path, suffix):
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
    mesh = loaded(written(gmsh, tmp_path / f"a{suffix}"), kind=vem, size=0.6)
    assert mesh.volumes.sum() == pytest.approx(2 * np.pi, rel=5e-4)
    assert (list(mesh.subdomains), mesh.nnodes) == (["part_1"], 4)
    assert list(mesh.boundaries) == ["face_1", "face_2", "face_3"]
    assert sorted(np.concatenate(list(mesh.boundaries.values()))) == list(mesh.boundary_facets())
    assert 0.3 < np.linalg.norm(np.diff(mesh.p[:, mesh.edges], axis=1), axis=0).mean() < 0.8


def test_a_sphere_with_the_default_size(gmsh, tmp_path):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    mesh = vem.load(written(gmsh, tmp_path / "a.step"))
    assert mesh.volumes.sum() == pytest.approx(4 * np.pi / 3, rel=1e-4)


def test_a_thin_shell_with_cells_too_large_for_it(gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addSphere(0, 0, 0, 1))], [(3, occ.addSphere(0, 0, 0, 0.95))])
    mesh = vem.load(written(gmsh, tmp_path / "a.step"), size=2)
    assert mesh.volumes.sum() == pytest.approx(4 * np.pi / 3 * (1 - 0.95**3), rel=0.01)


def test_a_flat_shape(gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 1))], [(2, occ.addDisk(1, 0.5, 0, 0.2, 0.2))])
    mesh = loaded(written(gmsh, tmp_path / "a.stp"), kind=vem)
    assert mesh.areas.sum() == pytest.approx(2 - 0.04 * np.pi, rel=1e-4)
    assert list(mesh.boundaries) == [f"edge_{k}" for k in range(1, 6)]
    assert curved_edges(mesh) == 12


def test_an_assembly_shares_its_faces_and_keeps_its_names(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    for x in (0.5, 1.5):
        gmsh.model.occ.addCylinder(x, 0.5, 1, 0, 0, 1, 0.3)
    path, names = written(gmsh, tmp_path / "a.step"), ["base", "pin", "pin"]
    made_up = r"Open CASCADE STEP translator \S+ \d+\.(\d)"
    text = re.sub(made_up, lambda match: names[int(match[1]) - 1], path.read_text())
    mesh = loaded(path, text, kind=vem, size=0.3)
    volumes = {name: mesh.volumes[cells].sum() for name, cells in mesh.subdomains.items()}
    pin = 0.09 * np.pi
    expected = {"base": 2, "pin": 2 * pin, "pin_1": pin, "pin_2": pin}
    assert volumes == pytest.approx(expected, rel=3e-3)
    shared = np.intersect1d(*(mesh.facets_around(name) for name in ("base", "pin")))
    faces = [name for name, facets in mesh.boundaries.items() if np.isin(facets, shared).all()]
    assert len(faces) == 2 and all(heights(mesh, name) == pytest.approx(1) for name in faces)


def test_metres_become_millimetres(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    path = written(gmsh, tmp_path / "a.step")
    mesh = loaded(path, path.read_text().replace(".MILLI.", "$"), kind=vem, size=1000)
    assert mesh.volumes.sum() == pytest.approx(1e9)
    with pytest.raises(MeshError, match=r"millimetres\. Give a larger size"):
        vem.load(path, size=0.1)


def test_a_users_session_is_left_alone_in_silence_and_from_a_thread(gmsh, tmp_path, capfd):
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    path = written(gmsh, tmp_path / "a.brep")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.01)
    capfd.readouterr()
    with ThreadPoolExecutor() as pool:
        mesh = pool.submit(vem.load, path, 1).result()
    assert mesh.nelements < 50
    assert capfd.readouterr() == ("", "")
    assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.01
    assert gmsh.model.getEntities(3) == [(3, 1)] and not len(gmsh.model.mesh.getNodes()[0])


def test_loose_faces_must_enclose_one_solid(gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])
    assert vem.load(written(gmsh, tmp_path / "a.iges"), 1).volumes.sum() == pytest.approx(26)
    occ.addBox(4, 0, 0, 1, 1, 1)
    occ.addRectangle(0, 0, 5, 1, 1)
    with pytest.raises(MeshError, match="do not enclose one solid"):
        vem.load(written(gmsh, tmp_path / "a.iges"))


@pytest.mark.slow
@pytest.mark.parametrize("corner", [(4, 0, 0), (2.5, 2.5, 2.5), (1.1, 1.1, 1.1)])
def test_a_second_solid_of_loose_faces_is_no_cavity(gmsh, tmp_path, corner):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])
    occ.addBox(*corner, 0.8, 0.8, 0.8)
    with pytest.raises(MeshError, match="do not enclose one solid"):
        vem.load(written(gmsh, tmp_path / "a.iges"))


@pytest.mark.slow
def test_a_tiny_stray_face_is_refused(gmsh, tmp_path):
    if gmsh.GMSH_API_VERSION_MAJOR < 5:
        pytest.skip("Gmsh 4 drops such a face as it sews.")
    gmsh.model.occ.addBox(0, 0, 0, 3, 3, 3)
    gmsh.model.occ.addRectangle(0, 0, 4, 0.03, 0.03)
    with pytest.raises(MeshError, match="do not enclose one solid"):
        vem.load(written(gmsh, tmp_path / "a.iges"), 1)


@pytest.mark.slow
def test_sewing_loses_no_face(gmsh, tmp_path):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addSphere(1.5, 1.5, 1.5, 1))])
    path = written(gmsh, tmp_path / "a.iges")
    if gmsh.GMSH_API_VERSION_MAJOR < 5:  # which drops the sphere
        with pytest.raises(MeshError, match="only by Gmsh 5"):
            vem.load(path)
    else:
        assert vem.load(path, 0.5).volumes.sum() == pytest.approx(27 - 4 * np.pi / 3, rel=1e-3)


def test_bad_input(gmsh, tmp_path):
    path = tmp_path / "a.step"
    with pytest.raises(FileNotFoundError):
        vem.load(path)
    with pytest.raises(MeshError, match=r"a\.step: Gmsh cannot read the file"):
        loaded(path, "ISO-10303-21;\nHEADER;\n", kind=vem)
    with pytest.raises(MeshError, match=r"skfem_vem\.load meshes it"):
        vem.MeshPolyhedron.load(path)
    for size in (0, -1, np.nan, "fine"):
        with pytest.raises(ValueError, match="positive number"):
            vem.load(path, size)


def test_without_gmsh_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(MeshError, match=r"skfem-vem\[cad\]"):
        loaded(tmp_path / "a.step", "ISO-10303-21;", kind=vem)


def test_the_import_does_not_load_gmsh():
    code = "import sys, skfem_vem; sys.exit('gmsh' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
