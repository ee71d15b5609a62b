"""Copies of a folder's pictures as PDF or SVG, and the list by which they are known as its own.

A name such as `report.pdf` does not show who wrote the file, since users save figures there too,
and edit them. So a hidden list holds the fingerprints of the copies that femretina drew. A file
with any other content is the user's, and is never replaced or removed.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from femretina.base.errors import InputError, suggestion
from femretina.base.files import atomic, file_fingerprint
from femretina.base.storage.records import read_record, write_record

VECTOR_FORMATS = ("pdf", "svg")
PICTURE_FORMATS = ("png", *VECTOR_FORMATS)
_LIST_FORMAT = 1


def check_picture_format(format: str) -> None:
    """Raise InputError unless pictures can be drawn in this format."""
    if format not in PICTURE_FORMATS:
        advice = suggestion(str(format), PICTURE_FORMATS)
        raise InputError(f"unknown picture format {format!r}; {advice}")


class PictureCopies:
    """The copies in one folder, for the job whose record has this name."""

    def __init__(self, folder: Path, record_name: str) -> None:
        self._list = folder / f".pictures-{record_name.lstrip('.')}"

    def written(self, files: Iterable[Path]) -> list[Path]:
        """Return the unchanged copies of any PNGs among a job's files, and then their list."""
        if not self._list.is_file():
            return []
        copies = [
            path.with_suffix(f".{format}")
            for path in files
            if path.suffix == ".png"
            for format in VECTOR_FORMATS
        ]
        return [*filter(self._is_ours, copies), self._list]

    def check_replaceable(self, paths: Iterable[Path]) -> None:
        """Raise InputError if a file of the user's has one of these paths."""
        for path in paths:
            if os.path.lexists(path) and not self._is_ours(path):
                raise InputError(
                    f"{path.parent} already holds {path.name}, which you saved or edited, so it is "
                    "never replaced; move it, or choose another folder"
                )

    def add(self, path: Path, draw: Callable[[Path], object]) -> None:
        """Have `draw` write a copy. It is listed first, so that a kill leaves none unlisted."""
        with tempfile.TemporaryDirectory() as elsewhere:
            drawn = Path(elsewhere, path.name)
            draw(drawn)
            fingerprints = sorted({*self._fingerprints(), file_fingerprint(drawn)})
            write_record(self._list, _LIST_FORMAT, {"fingerprints": fingerprints})
            with atomic(path) as scratch:
                shutil.copyfile(drawn, scratch)

    def _is_ours(self, path: Path) -> bool:
        return path.is_file() and file_fingerprint(path) in self._fingerprints()

    def _fingerprints(self) -> list[str]:
        """Return the listed fingerprints. Without a readable list, every file is the user's."""
        try:
            return [str(each) for each in read_record(self._list, _LIST_FORMAT)["fingerprints"]]
        except (InputError, KeyError, TypeError):
            return []
