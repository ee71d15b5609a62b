"""Writing a figure as PDF or SVG, as a journal wants it.

Text stays text, in fonts that the file holds. Lines stay lines, but a mesh of many elements
becomes an image within the file. The same figure always gives the same bytes.
"""

import base64
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from matplotlib.text import Text

IMAGE_DPI = 300  # of the images within a file
_MAX_VECTOR_SHAPES = 3000  # in one collection
_SETTINGS: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "femretina"}
_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_BACKING = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}


def vector_bytes(figure: Figure, format: str) -> bytes:
    """Return a figure as the content of a "pdf" or "svg" file."""
    content = io.BytesIO()
    with rc_context(_SETTINGS), _prepared(figure):
        figure.savefig(content, format=format, dpi=IMAGE_DPI, metadata=_NO_DATE[format])
    if format == "pdf":
        return content.getvalue()
    style = f'<defs>\n  <style type="text/css">{_font_faces(figure)}</style>'
    return content.getvalue().replace(b"<defs>", style.encode(), 1)


@contextmanager
def _prepared(figure: Figure) -> Iterator[None]:
    """Mark heavy collections as images, and give text a backing in place of its halo.

    matplotlib would turn text with a halo into outlines, which cannot be searched or edited.
    """
    with ExitStack() as undo:
        for shapes in figure.findobj(Collection):
            if max(len(shapes.get_paths()), np.shape(shapes.get_offsets())[0]) > _MAX_VECTOR_SHAPES:
                undo.callback(shapes.set_rasterized, shapes.get_rasterized())
                shapes.set_rasterized(True)
        for text in figure.findobj(Text):
            if halo := text.get_path_effects():
                undo.callback(text.set, path_effects=halo, bbox=None)
                text.set(path_effects=[], bbox=_BACKING)
        yield


def _font_faces(figure: Figure) -> str:
    """Return CSS that embeds each of a figure's fonts, cut down to the letters that it uses."""
    from fontTools import subset, ttLib

    texts = figure.findobj(Text)
    letters = "".join(text.get_text() for text in texts) + "0123456789−×"  # for a power of ten
    rules = []
    for path in sorted({str(findfont(text.get_fontproperties())) for text in texts}):
        font = ttLib.TTFont(path, fontNumber=0, recalcTimestamp=False)
        family, metrics = font["name"].getBestFamilyName(), font["OS/2"]
        slant = "italic" if font["post"].italicAngle else "normal"
        options = subset.Options(hinting=False)
        options.drop_tables += ["FFTM"]  # FontForge's dates, which would be dropped with a warning
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=letters)
        subsetter.subset(font)
        font.flavor = "woff"
        woff = io.BytesIO()
        font.save(woff)
        rules.append(
            f"@font-face {{font-family: '{family}'; font-weight: {metrics.usWeightClass}; "
            f"font-style: {slant}; "
            f"src: url(data:font/woff;base64,{base64.b64encode(woff.getvalue()).decode()})}}"
        )
    return " ".join(rules)
