"""Writing a series of images as an MP4 or a GIF.

The images are arrays of bytes with the shape (height, width, 3), for red, green and blue.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from femretina.base.errors import InputError, RunError
from femretina.base.files import atomic

type Pixels = NDArray[np.uint8]

FRAMES_PER_S = 6

_FFMPEG_REMEDY = (
    "Install it with `sudo apt-get install ffmpeg` or `conda install -c conda-forge ffmpeg`, "
    "or save a .gif"
)
# The encoders of H.264 that builds of ffmpeg have, the better first, with a quality for each.
_H264_OPTIONS = {"libx264": ["-crf", "16"], "libopenh264": ["-b:v", "4M"]}
# Browsers and slides need even sides, 4:2:0 chroma and a usual rate. They take colours as BT.709.
_PLAYABLE = (
    "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white,"
    "scale=out_color_matrix=bt709:flags=accurate_rnd+full_chroma_int,format=yuv420p,fps=30 "
    "-colorspace bt709 -color_primaries bt709 -color_trc iec61966-2-1 -movflags +faststart"
)

_GIF_COLOURS = 256
_BAR_COLOURS = 96  # of those, the number that are kept for the colour bar
_SAMPLED_PIXELS = 1_000_000
_GRAIN_COST = 0.1  # of mixing two colours, as a share of their distance
_BAYER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) + 0.5) / 16


def h264_encoder() -> tuple[str, str]:
    """Return the path of the system's ffmpeg and its encoder of H.264, or raise InputError."""
    program = shutil.which("ffmpeg")
    if program is None:
        raise InputError(f"an MP4 needs the program ffmpeg, which was not found. {_FFMPEG_REMEDY}")
    try:
        listing = subprocess.run([program, "-encoders"], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise InputError(f"an MP4 needs ffmpeg, but {program} fails. {_FFMPEG_REMEDY}") from None
    for encoder in _H264_OPTIONS:
        if encoder.encode() in listing.split():
            return program, encoder
    raise InputError(f"an MP4 needs an ffmpeg with H.264, which {program} lacks. {_FFMPEG_REMEDY}")


def write_mp4(images: Iterable[Pixels], path: Path) -> None:
    """Encode the images in H.264 as they come. An odd width or height gains one white line."""
    program, encoder = h264_encoder()
    images = iter(images)
    first = next(images)
    height, width, _ = first.shape
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {FRAMES_PER_S} -i pipe:".split()
    codec = ["-c:v", encoder, *_H264_OPTIONS[encoder], *_PLAYABLE.split()]
    with atomic(path) as scratch, tempfile.TemporaryFile() as errors:
        # The prefix keeps a folder's name from being read as an option or an address.
        command = [program, "-v", "error", *source, *codec, "-f", "mp4", f"file:{scratch}"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors) as ffmpeg:
            assert ffmpeg.stdin is not None
            with suppress(BrokenPipeError), ffmpeg.stdin:  # its status tells of the failure
                for image in chain([first], images):
                    ffmpeg.stdin.write(image.tobytes())
        errors.seek(0)
        complaint = errors.read().decode(errors="replace").strip().partition("\n")[0]
        if ffmpeg.returncode or complaint:  # a disk that fills at the end may leave the status 0
            raise RunError(f"cannot write {path}: ffmpeg failed: {complaint or ffmpeg.returncode}")


def write_gif(images: Sequence[Pixels], path: Path, bar_colours: Pixels) -> None:
    """Write the images as a GIF that loops, given the colour bar's colours as (colours, 3).

    A GIF has 256 colours. All frames share one palette, so a value has the same colour in each.
    Colours between the palette's are dithered in a fixed pattern, which does not flicker.
    """
    from PIL import Image

    palette = _palette(images, bar_colours)
    frames = [Image.fromarray(_dithered(image, palette)) for image in images]
    for frame in frames:
        frame.putpalette(palette.tobytes())
    first, *later = frames
    frame_ms = round(1000 / FRAMES_PER_S, -1)  # a GIF counts in hundredths of a second
    with atomic(path) as scratch:
        first.save(
            scratch, save_all=True, append_images=later, duration=frame_ms, loop=0, optimize=False
        )


def _palette(images: Sequence[Pixels], bar_colours: Pixels) -> Pixels:
    """Return colours for the whole bar, however little of it the field uses, and for the rest."""
    from PIL import Image

    along_bar = bar_colours[np.linspace(0, len(bar_colours) - 1, _BAR_COLOURS).round().astype(int)]
    greys = np.linspace((0, 0, 0), (255, 255, 255), 16).astype(np.uint8)
    step = 1 + len(images) * images[0].size // (3 * _SAMPLED_PIXELS)
    sample = np.vstack([image.reshape(-1, 3)[::step] for image in images])
    count = _GIF_COLOURS - len(along_bar) - len(greys)
    others = Image.fromarray(sample[None]).quantize(count, Image.Quantize.MAXCOVERAGE, kmeans=2)
    in_use = np.array(others.getpalette(), dtype=np.uint8).reshape(-1, 3)[:count]
    return np.unique(np.vstack([along_bar, greys, in_use]), axis=0)


def _dithered(image: Pixels, palette: Pixels) -> Pixels:
    """Return each pixel's index in the palette, as (height, width).

    A colour becomes a mixture of the palette's nearest, and of the one that lies best beyond it.
    """
    from scipy.spatial import KDTree

    height, width, _ = image.shape
    codes, colour_of_pixels = np.unique(image @ np.array([65536, 256, 1]), return_inverse=True)
    colours = (codes[:, None] >> np.array([16, 8, 0]) & 255).astype(float)
    candidates = KDTree(palette).query(colours, k=min(8, len(palette)))[1]
    errors = colours - palette[candidates[:, 0]]
    steps = palette[candidates].astype(float) - palette[candidates[:, :1]]
    shares = np.sum(steps * errors[:, None], axis=2) / np.maximum(np.sum(steps**2, axis=2), 1)
    shares = shares.clip(0, 1)
    misses = np.linalg.norm(errors[:, None] - shares[..., None] * steps, axis=2)
    best = (misses + _GRAIN_COST * np.linalg.norm(steps, axis=2)).argmin(axis=1)
    rows = np.arange(len(colours))
    nearest, beyond, share = candidates[:, 0], candidates[rows, best], shares[rows, best]

    thresholds = _BAYER[np.arange(height)[:, None] % 4, np.arange(width) % 4]
    is_beyond = share[colour_of_pixels] > thresholds
    return np.where(is_beyond, beyond[colour_of_pixels], nearest[colour_of_pixels]).astype(np.uint8)
