"""The cutaway's enlarged wall and its isopotentials, against fields and shapes that are known."""

import re

import numpy as np
import pytest
import pyvista
from support import tiny

import femretina
from femretina.meshes.eye_mesh import signed_volumes, tissue_number
from femretina.output.stored import StoredRun
from femretina.pictures.frames import Frames
from femretina.pictures.grids import tissue_grid
from femretina.pictures.landmarks import landmarks_of
from femretina.pictures.request import ViewRequest, check_request
from femretina.pictures.solid.enlargement import wall_enlargement
from femretina.pictures.solid.scenes import build_scene

RETINA = tissue_number("retina")
AT_REST = {
    "eye.resolution": "coarse",
    "light.0.start_s": 0.001,
    "time.end_s": 0.002,
    "fields": {"times_s": [0, 0.002], "quantities": ["potential"]},
}


@pytest.fixture(scope="module")
def ball():
    return StoredRun(femretina.run(tiny("spot", AT_REST))._folder)


def scene_of(run, field=None, times_s=(0.002,), **options):
    """The cutaway, with the potential replaced by a function of the true places and the time."""
    frames = Frames(run, check_request(run, ViewRequest(**options)))
    if field:
        frames.values = lambda time_s, change=False: field(frames.points_mm, time_s)
    return build_scene(frames, "cutaway", times_s)


def volumes(grid):
    return signed_volumes(np.asarray(grid.points)[grid.cells_dict[pyvista.CellType.TETRA]])


def radii_mm(points_mm):
    return np.linalg.norm(points_mm, axis=-1)


def test_the_retina_thickens_inward_by_the_stated_factor_with_its_landmarks(ball):
    eye = ball.scenario.eye
    true, enlarged = scene_of(ball, enlarge=1), scene_of(ball, enlarge=7)
    assert true.notes == []
    assert enlarged.notes == ["Wall enlarged: the retina is drawn ×7 as thick, inward"]
    for scene, factor in [(true, 1), (enlarged, 7)]:
        inner_mm = eye.radius_mm - factor * eye.retina_thickness_mm
        retina_mm = radii_mm(tissue_grid(scene.coloured, RETINA).points)
        assert retina_mm.max() == pytest.approx(eye.radius_mm)
        assert retina_mm.min() == pytest.approx(inner_mm, rel=0.04)  # its facets are chords
        assert scene.labels["fovea"] == pytest.approx([0, 0, inner_mm], abs=1e-6)
        assert radii_mm(scene.outlines[0].points_mm) == pytest.approx(inner_mm)
    assert enlarged.labels["cornea"] == pytest.approx(true.labels["cornea"])
    assert radii_mm(enlarged.labels["photoreceptors"]) > radii_mm(enlarged.labels["ganglion cells"])


def test_each_region_has_lines_at_the_levels_that_it_states(ball):
    eye = ball.scenario.eye
    inner_mm = eye.radius_mm - eye.retina_thickness_mm

    def field(points_mm, _):  # 1 µV/mm along the axis, and 1000 µV across the retina
        depth = (radii_mm(points_mm) - inner_mm).clip(min=0) / eye.retina_thickness_mm
        return points_mm[:, 2] - 300 + 1000 * depth * (points_mm[:, 2] > 1)

    inside, wall = scene_of(ball, field, enlarge=1).isopotentials
    assert inside.description.startswith("Isopotentials inside: every 2 µV, from −310 to ")
    assert wall.description == "Isopotentials in the wall: every 200 µV, from −200 to 600"
    behind = [(uV, line_mm) for uV, line_mm in inside.lines(0) if uV > -299]
    assert {uV for uV, _ in behind} >= {-298, -296, -294, -292, -290}
    for uV, line_mm in behind:
        assert line_mm[:, 2] == pytest.approx(uV + 300, abs=1e-3)

    # The line at 200 µV is halfway through the retina, however thick that is drawn.
    _, wall = scene_of(ball, field, enlarge=10).isopotentials
    halfway_mm = np.vstack([line_mm for uV, line_mm in wall.lines(0) if uV == 200])
    at_the_pole_mm = halfway_mm[np.argmin(radii_mm(halfway_mm[:, :2]))]
    depth = (200 + 300 - inner_mm) / (1000 + eye.retina_thickness_mm)
    expected_mm = eye.radius_mm - 10 * (1 - depth) * eye.retina_thickness_mm
    assert at_the_pole_mm[2] == pytest.approx(expected_mm, abs=0.01)


def test_a_movies_levels_are_fixed_and_each_frame_has_its_own_lines(ball):
    scene = scene_of(ball, lambda mm, time_s: 500 * time_s * (mm[:, 2] + 90), times_s=[0, 0.002])
    assert np.diff(scene.isopotentials[0].levels_uV) == pytest.approx(2)
    assert scene.isolines(0) == []
    assert len(scene.isolines(1)) > 20


def test_no_lines_are_drawn_in_a_flat_field_or_if_they_are_turned_off(ball):
    assert scene_of(ball, lambda points_mm, _: 1e-12 * points_mm[:, 0]).isopotentials == []
    assert scene_of(ball, lambda mm, _: mm[:, 0], isopotentials=False).isopotentials == []


def test_a_wrong_or_idle_enlargement_is_named(ball, capsys):
    with pytest.raises(femretina.InputError, match="enlarge must be from 1"):
        check_request(ball, ViewRequest(enlarge=0.5))
    with pytest.raises(femretina.InputError, match="would fill this eye; enlarge it by at most"):
        scene_of(ball, enlarge=50)
    check_request(ball, ViewRequest("fundus", isopotentials=False))
    assert "isopotentials does nothing in the fundus view" in capsys.readouterr().err


@pytest.mark.middle
@pytest.mark.parametrize(
    ("source", "changes"),
    [
        ("erg-da3", {"eye.orbit": True}),
        ("mouse-da3", {}),
        ({"extends": ["erg-da3", "shapes/detachment"]}, {"eye.detachment.at_visual_deg": [0, 0]}),
        ({"extends": ["erg-da3", "shapes/staphyloma"]}, {}),
        ("dish-array", {}),
    ],
    ids=["orbit", "mouse", "detachment", "staphyloma", "dish"],
)
def test_every_shape_is_enlarged_without_folding_or_moving_its_coats(source, changes):
    result = femretina.run(femretina.load_scenario(source, AT_REST | changes))
    run = StoredRun(result.folder)
    (factor,) = map(float, re.findall(r"×(\d+)", " ".join(scene_of(run).notes)))
    assert factor > 1

    grid = result.field(0.002)
    shape = landmarks_of(result.scenario, grid).shape
    moved = wall_enlargement(grid, shape, 1, factor).of_grid(grid)
    ratios = volumes(moved) / volumes(grid)
    assert volumes(grid)[ratios <= 0].sum() < 1e-4 * volumes(grid).sum()

    def thickness_mm(each):
        points_mm = np.asarray(tissue_grid(each, RETINA).points)
        return np.ptp(points_mm[radii_mm(points_mm[:, :2]) < 1e-9, 2])

    assert thickness_mm(moved) == pytest.approx(factor * thickness_mm(grid))
    outside = [tissue_number(name) for name in ("orbit", "subretinal_fluid", "cornea", "sclera")]
    assert ratios[np.isin(grid["tissue"], outside)] == pytest.approx(1, abs=1e-6)


@pytest.mark.middle
def test_a_sealed_bath_has_no_lines_and_its_label_moves_with_it():
    result = femretina.run(femretina.load_scenario("dish-ussing", AT_REST))
    true, enlarged = (scene_of(StoredRun(result.folder), enlarge=k) for k in (1, 4))
    (region,) = enlarged.isopotentials
    assert region.description.startswith("Isopotentials in the retina")
    rises_mm = [enlarged.labels[k][2] - true.labels[k][2] for k in true.labels if "bath" in k]
    assert sorted(rises_mm) == pytest.approx([0, 3 * result.scenario.eye.retina_thickness_mm])
