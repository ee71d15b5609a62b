"""Figures as PDF and SVG, and the copies of a folder's pictures in those formats."""

import base64
import io
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib.collections import PolyCollection
from support import REFERENCE, command, save, snapshot, tiny

import femretina
from femretina.pictures.plots import TEXT_HALO, new_figure, save_figure

STORED = REFERENCE / "stored" / "release-0.2.0"


def svg_texts(path):
    found = ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(each.itertext()) for each in found]


def mesh_figure(triangles):
    figure = new_figure(3, 2, for_file=True)
    axes = figure.add_subplot(ylabel="φ (µV)")
    axes.add_collection(PolyCollection(np.random.default_rng(0).random((triangles, 3, 2)) / 30))
    axes.set_title("<Wall>", fontweight="bold")
    axes.text(0.01, 0.01, "fovea", path_effects=TEXT_HALO)
    return figure


def test_an_svg_keeps_its_text_and_holds_the_fonts_for_it(tmp_path):
    figure = mesh_figure(10)
    save_figure(figure, tmp_path / "a.SVG")
    assert {"φ (µV)", "<Wall>", "fovea"} <= set(svg_texts(tmp_path / "a.SVG"))
    faces = re.findall(r"font-weight: (\d+);[^}]*base64,([^)]*)", (tmp_path / "a.SVG").read_text())
    assert sorted(weight for weight, _ in faces) == ["400", "700"]
    for _, woff in faces:
        letters = TTFont(io.BytesIO(base64.b64decode(woff))).getBestCmap()
        assert {*map(ord, "φµWf0")} <= set(letters)
    assert figure.axes[0].texts[0].get_path_effects() == TEXT_HALO


def test_a_pdf_embeds_truetype_and_is_the_same_each_time(tmp_path):
    for name in ("a.pdf", "b.pdf"):
        save_figure(mesh_figure(10), tmp_path / name)
    content = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert content == (tmp_path / "b.pdf").read_bytes()


@pytest.mark.parametrize(("triangles", "images"), [(10, 0), (5000, 1)])
def test_only_a_heavy_mesh_becomes_an_image(tmp_path, triangles, images):
    save_figure(mesh_figure(triangles), tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text().count("<image") == images
    assert (tmp_path / "a.svg").stat().st_size < 100_000


@pytest.mark.middle
def test_force_removes_a_runs_copies_but_never_a_users(tmp_path):
    out = tmp_path / "out"
    scenario = save(tiny("spot", {"time.end_s": 0.01}), tmp_path)
    command("run", scenario, "-o", out, "--picture-format", "svg")
    assert "time (s)" in svg_texts(out / "traces.svg")
    result = femretina.load_result(out)
    result.plot(out / "traces.pdf")
    result.save(tmp_path / "copy")
    assert sorted(path.suffix for path in tmp_path.glob("copy/traces.*")) == [
        ".csv",
        ".png",
        ".svg",
    ]

    before = snapshot(out)
    with pytest.raises(femretina.InputError, match=r"traces\.pdf, which you saved or edited"):
        command("run", scenario, "-o", out, "--force", "--picture-format", "pdf")
    assert snapshot(out) == before
    command("run", scenario, "-o", out, "--force", "--no-pictures")
    assert sorted(path.suffix for path in out.glob("traces.*")) == [".csv", ".pdf"]

    edited = tmp_path / "copy" / "traces.svg"
    edited.write_text(edited.read_text().replace("time (s)", "Zeit (s)"))
    with pytest.raises(femretina.InputError, match="which you saved or edited"):
        femretina.load_result(edited.parent).draw_pictures("svg")
    result = femretina.load_result(out)
    result.save(edited.parent, force=True)
    assert "Zeit (s)" in svg_texts(edited)


@pytest.mark.middle
@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("erg-finished", ["report"]),
        ("fit-finished", ["fit"]),
        ("mferg", ["mferg"]),
        ("map", ["thresholds", "firing"]),
    ],
)
def test_a_stored_job_draws_its_pictures_as_its_own_files(tmp_path, kind, names):
    result = femretina.load_result(shutil.copytree(STORED / kind, tmp_path / kind))
    paths = result.draw_pictures("svg")
    assert [path.stem for path in paths] == names
    assert all(len(svg_texts(path)) > 8 for path in paths)
    assert set(paths) <= set(result.KIND.written_in(result.folder))


def test_a_stored_list_still_vouches_for_its_picture(tmp_path):
    for sample in (STORED / "map", STORED.parent / "pictures-format-1"):
        shutil.copytree(sample, tmp_path, dirs_exist_ok=True)
    assert tmp_path / "firing.svg" in femretina.load_result(tmp_path).KIND.written_in(tmp_path)


@pytest.mark.parametrize(
    "words", [["run", "flash"], ["erg"], ["mferg"], ["map", "argus2"], ["fit", "a.csv"]]
)
def test_an_unknown_format_is_refused_before_any_work(tmp_path, words):
    with pytest.raises(femretina.InputError, match="did you mean 'pdf'"):
        command(*words, "-o", tmp_path / "out", "--picture-format", "pdff")
    assert not (tmp_path / "out").exists()
