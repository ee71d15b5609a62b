"""Animations, checked by decoding their frames."""

import json
import signal
import subprocess

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image, ImageSequence
from scipy.ndimage import uniform_filter
from support import BALL

import femretina
from femretina import InputError, RunError
from femretina.output.stored import StoredRun
from femretina.pictures.export.animation import thinned
from femretina.pictures.export.movie_files import write_gif, write_mp4
from femretina.pictures.render import render
from femretina.pictures.request import ViewRequest, check_request

BAR = colormaps["RdBu_r"](np.linspace(0, 1, 256), bytes=True)[:, :3]


def shaded_field(low, high):
    """A smooth field under a smooth light, above a colour bar."""
    colours = BAR[np.linspace(low, high, 256).astype(int)]
    field = colours * np.linspace(0.72, 1, 96)[:, None, None]
    return np.vstack([field, np.tile(BAR, (16, 1, 1))]).astype(np.uint8)


def gif_frames(path):
    with Image.open(path) as movie:
        return np.array(
            [frame.convert("RGB") for frame in ImageSequence.Iterator(movie)], dtype=int
        )


def mp4_frames(path):
    """The stream's properties, and one decoded picture for each frame that was written."""
    probe = ["ffprobe", "-v", "error", "-show_streams", "-of", "json", path]
    (stream,) = json.loads(subprocess.check_output(probe))["streams"]
    decode = ["ffmpeg", "-v", "error", "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "pipe:"]
    pixels = np.frombuffer(subprocess.check_output(decode), dtype=np.uint8)
    return stream, pixels.reshape(-1, stream["height"], stream["width"], 3)[2::5].astype(int)


def fake_ffmpeg(folder, script, monkeypatch):
    (folder / "ffmpeg").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))


@pytest.fixture(scope="module")
def result():
    return femretina.run(femretina.load_scenario(BALL, {"fields.times_s": [0, 0.01, 0.04]}))


def test_a_gif_has_no_bands_and_the_same_true_bar_in_every_frame(tmp_path):
    images = [shaded_field(0, 30), shaded_field(120, 135), shaded_field(140, 255)]
    write_gif(images, tmp_path / "a.gif", BAR)
    decoded = gif_frames(tmp_path / "a.gif")
    bars = decoded[:, -16:]
    assert (bars == bars[0]).all()
    assert np.abs(bars - BAR).max() <= 8  # of 255
    # The eye averages over a few pixels, and a band would then be left as an error.
    blurred_errors = uniform_filter((decoded - images).astype(float), (1, 4, 4, 1))
    assert np.abs(blurred_errors).mean() < 1


def test_thinning_keeps_the_chosen_time_and_an_even_pace():
    assert thinned(range(5), 5, kept=3) == [0, 1, 2, 3, 4]
    assert thinned(range(10), 4, kept=7) == [1, 4, 7]


@pytest.mark.middle
def test_an_mp4_of_odd_size_is_playable_and_keeps_its_colours(tmp_path):
    images = [shaded_field(0, 255)[1:, 1:], shaded_field(100, 0)[1:, 1:]]
    (tmp_path / "-http:").mkdir()
    write_mp4(images, tmp_path / "-http:/a %d.mp4")
    path = (tmp_path / "-http:/a %d.mp4").rename(tmp_path / "a.mp4")
    stream, decoded = mp4_frames(path)
    assert (stream["codec_name"], stream["pix_fmt"]) == ("h264", "yuv420p")
    assert decoded.shape == (2, 112, 256, 3)
    assert np.abs(decoded[:, :-1, :-1] - images).mean() < 3
    content = path.read_bytes()
    assert content.index(b"moov") < content.index(b"mdat")  # so it plays while it loads


@pytest.mark.middle
def test_both_movies_show_each_saved_time(result, tmp_path):
    run = StoredRun(result.folder)
    for name in ("a.gif", "a.mp4"):
        request = ViewRequest("animation", change=True, size=(640, 300), path=tmp_path / name)
        figure = render(run, check_request(run, request))
    gif, (_, mp4) = gif_frames(tmp_path / "a.gif"), mp4_frames(tmp_path / "a.mp4")
    assert gif.shape == mp4.shape == (3, 300, 640, 3)
    differences = np.abs(gif[:, None] - mp4).mean(axis=(2, 3, 4))
    assert differences.argmin(axis=1).tolist() == [0, 1, 2]
    assert differences.diagonal().max() < 3

    def panel(axes):
        left, bottom, right, top = axes.get_position().extents * (640, 300, 640, 300)
        return gif[:, round(300 - top) : round(300 - bottom), round(left) : round(right)]

    eye, trace, bar = map(panel, figure.axes)
    colourfulness = np.ptp(eye, axis=3).mean(axis=(1, 2))
    assert colourfulness[0] < 0.2 * colourfulness[2]  # no change at first
    assert (bar == bar[0]).all()
    (cursor_columns,) = np.nonzero((trace[1] < trace[2] - 60).all(axis=2).sum(axis=0) > 10)
    assert cursor_columns.mean() / trace.shape[2] == pytest.approx(0.01 / 0.04, abs=0.02)


@pytest.mark.parametrize(
    ("script", "message"),
    [(None, "was not found"), ("echo ' V..... mpeg4'", "with H.264"), ("exit 1", "fails")],
)
def test_an_mp4_is_refused_before_rendering(script, message, result, tmp_path, monkeypatch):
    fake_ffmpeg(tmp_path, script, monkeypatch)
    if script is None:
        (tmp_path / "ffmpeg").unlink()
    monkeypatch.setattr("femretina.pictures.show.in_rendering_child", None)
    with pytest.raises(InputError, match=f"{message}.*apt-get install ffmpeg"):
        result.show("animation", path=tmp_path / "a.mp4")


def test_a_failing_encoder_keeps_the_earlier_movie(tmp_path, monkeypatch):
    script = '[ "$1" = -encoders ] && echo libx264 && exit; echo "No space left" >&2; exit 1'
    fake_ffmpeg(tmp_path, script, monkeypatch)
    # Movies are made in a fresh process. In this one, gmsh may have undone Python's own setting.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    (tmp_path / "a.mp4").write_text("earlier")
    with pytest.raises(RunError, match="ffmpeg failed: No space left"):
        write_mp4([shaded_field(0, 255)] * 3, tmp_path / "a.mp4")
    assert (tmp_path / "a.mp4").read_text() == "earlier"
