"""A file's own surface groups: read, cached, saved, and carried through rebuilding."""

from dataclasses import replace

import numpy as np
import pytest
from integrals import enclosed_mm3, over_each
from support import STORED, command
from user_eyes import SMALL, built_in, read, resaved, scenario

import femretina
from femretina.base.processes.child import in_child
from femretina.meshes.building.gmsh_session import gmsh_model
from femretina.meshes.eye_mesh import area_mm2, boundary_triangles, oriented
from femretina.meshes.named_surfaces import tag_facets
from femretina.meshes.writer import write_mesh

middle = pytest.mark.middle


def save_with_surfaces(eye, path, groups):
    """Write MSH 2.2, with all the triangles in one entity, as meshio does."""
    head, rest = eye.save(path).read_text().split("$Elements\n")
    rows = rest.splitlines()[1:-1]
    for number, (_, elements) in groups.items():
        for nodes in (np.asarray(elements) + 1).tolist():
            rows.append(
                f"{len(rows) + 1} {len(nodes) - 1} 2 {number} 1 {' '.join(map(str, nodes))}"
            )
    names = [f'2 {number} "{name}"\n' for number, (name, _) in groups.items() if name]
    head = head.replace(
        "$PhysicalNames\n2\n", f"$PhysicalNames\n{2 + len(names)}\n{''.join(names)}"
    )
    path.write_text(f"{head}$Elements\n{len(rows)}\n" + "\n".join(rows) + "\n$EndElements\n")
    return path


def areas_of(mesh):
    return {each.name: area_mm2(mesh.points_mm, each.triangles) for each in mesh.own_surfaces}


def front_of(eye):
    boundary = boundary_triangles(oriented(eye.points, eye.cells))
    return boundary[eye.points[boundary, 2].mean(axis=1) < -8]


def test_groups_keep_their_names_and_areas_through_saving(tmp_path):
    eye = built_in()
    front, vitreous = front_of(eye), boundary_triangles(eye.cells[eye.of("vitreous")])
    groups = {1: ("Cornée, 100%", front), 5: ("", vitreous), 101: ("twice", [*front[:3]] * 2)}
    expected = {
        "Cornée, 100%": area_mm2(eye.points, front),
        "surface_5": area_mm2(eye.points, vitreous),
        "twice": area_mm2(eye.points, front[:3]),
    }
    path = save_with_surfaces(eye, tmp_path / "eye.msh", groups)
    for _ in ("read", "cached"):
        mesh, _, warnings = read(path)
        assert (areas_of(mesh), warnings) == (pytest.approx(expected), [])
    write_mesh(mesh, tmp_path / "saved.msh")
    again, _, warnings = read(tmp_path / "saved.msh")
    assert (areas_of(again), warnings) == (pytest.approx(expected), [])


@middle
@pytest.mark.parametrize(("version", "partitions"), [(4.1, 0), (4.1, 3), (2.2, 3)])
def test_groups_survive_merged_nodes_and_gmshs_other_formats(version, partitions, tmp_path):
    eye = built_in()
    eye = eye if partitions else eye.unshared(eye.of("retina"))
    front = front_of(built_in())
    mesh, _, _ = read(save_with_surfaces(eye, tmp_path / "eye.msh", {2: ("front", front)}))
    write_mesh(mesh, tmp_path / "saved.msh")
    options = {"Mesh.MshFileVersion": version}
    other, _, _ = read(resaved(tmp_path / "saved.msh", tmp_path / "other.msh", options, partitions))
    expected = pytest.approx({"front": area_mm2(eye.points, front)})
    assert areas_of(mesh) == expected
    assert areas_of(other) == expected


def test_a_group_that_cannot_be_kept_stops_no_run_and_says_why(tmp_path):
    eye = built_in()
    front = front_of(eye)
    groups = {
        3: ("loose", [front[0], [0, 50, 100]]),
        4: ("quadrangles", [[0, 1, 2, 3]]),
        5: ("empty", np.empty((0, 3), dtype=int)),
        6: ("retina_inner", front),
    }
    path = save_with_surfaces(eye, tmp_path / "eye.msh", groups)
    (warning,) = read(path)[2]
    assert "built-in surface that differs, and so goes by 'retina_inner_6'" in warning
    with femretina.Simulation(scenario(mesh=str(path)), assemble_only=True) as simulation:
        fem = simulation.fem
    for name, cause in {"loose": "not faces", "quadrangles": "not faces", "empty": "no el"}.items():
        with pytest.raises(femretina.InputError, match=f"no surface '{name}'.*{cause}"):
            fem.ds(name)
    assert {"retina_inner", "retina_inner_6"} <= set(fem.ds.names)


def test_the_built_in_surfaces_of_an_old_saved_mesh_are_not_the_users_own():
    mesh, _, warnings = read(STORED / "format-1" / "eye.msh")
    assert (mesh.own_surfaces, warnings) == ((), [])


def test_overlapping_surfaces_are_each_a_union_of_tags():
    random = np.random.default_rng(0)
    surfaces = {name: np.flatnonzero(random.random(60) < 0.4) for name in "abcd"}
    facets, tags, table = tag_facets(surfaces, {"a": 1001, "b": 0, "c": 1001, "d": 7})
    for name, own in surfaces.items():
        assert facets[np.isin(tags, table[name])].tolist() == own.tolist()
    assert 1001 in table["a"]


def _draw_lens_in_vitreous(path):
    with gmsh_model({"Mesh.MeshSizeMax": 2.5, "Mesh.MeshSizeFromCurvature": 14}) as gmsh:
        occ, model = gmsh.model.occ, gmsh.model
        ball, lens = occ.addSphere(0, 0, 0, 12), occ.addSphere(0, 0, -6, 4)
        disc = occ.addDisk(0, 0, 5, 2, 2)
        _, (both, (inner,), (patch,)) = occ.fragment([(3, ball), (3, lens)], [(2, disc)])
        occ.synchronize()
        (outer,) = set(both) - {inner}
        model.addPhysicalGroup(3, [outer[1]], name="vitreous")
        model.addPhysicalGroup(3, [inner[1]], name="lens")
        for name, volumes in {"capsule": [inner], "outside": both}.items():
            faces = model.getBoundary(volumes, oriented=False)
            model.addPhysicalGroup(2, [tag for _, tag in faces], name=name)
        model.addPhysicalGroup(2, [patch[1]], name="implant")
        model.mesh.generate(3)
        gmsh.write(path)


@middle
def test_rebuilding_carries_over_whole_interfaces_and_names_the_rest(tmp_path, capsys):
    path = str(tmp_path / "eye.msh")
    in_child(_draw_lens_in_vitreous, path)
    eye = scenario(mesh=path, resolution="coarse", retina_layers=2, **SMALL)
    eye = eye.replace({"eye.vitreous_element_mm": 2.0})
    with femretina.Simulation(eye, assemble_only=True) as simulation:
        fem = simulation.fem
    areas, volumes = over_each(fem, fem.ds), over_each(fem, fem.dx)
    assert areas["capsule"] == pytest.approx(4 * np.pi * 4**2, rel=0.1)
    assert enclosed_mm3(fem)["capsule"] == pytest.approx(volumes["lens"])
    assert areas["outside"] == pytest.approx(areas["outermost"])
    with pytest.raises(femretina.InputError, match="no surface 'implant': the eye was rebuilt"):
        fem.ds("implant")

    (tmp_path / "eye.toml").write_text(eye.to_toml())
    command("mesh", tmp_path / "eye.toml", "-o", tmp_path / "saved.msh", "--no-pictures")
    assert "surface 'implant' is not kept" in capsys.readouterr().out
    saved = areas_of(read(tmp_path / "saved.msh")[0])
    assert saved == pytest.approx({name: areas[name] for name in ("capsule", "outside")})


def test_an_interface_that_rebuilding_has_changed_is_not_passed_off(tmp_path):
    from femretina.meshes.importing.surface_groups import FileSurfaces

    eye = built_in()
    vitreous = boundary_triangles(eye.cells[eye.of("vitreous")])
    mesh, _, _ = read(save_with_surfaces(eye, tmp_path / "eye.msh", {5: ("all", vitreous)}))
    surfaces = FileSurfaces.of(mesh.own_surfaces, mesh)
    assert not surfaces.carried_over(mesh).groups[0].why_lost
    is_front = mesh.points_mm[mesh.tetrahedra, 2].mean(axis=1) < -4
    with_aqueous = replace(mesh, tissue_numbers=np.where(is_front, 3, mesh.tissue_numbers))
    assert "no longer meet as they did" in surfaces.carried_over(with_aqueous).groups[0].why_lost
