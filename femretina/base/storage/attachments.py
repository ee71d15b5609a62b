"""Attachments: input that had no file of its own, which a job's folder keeps beside its record.

A mesh in memory is the one kind. It is saved in the cache, so that a scenario can name it and other
processes can read it. The file's name is the fingerprint of its content, so any file of that name
will do: the cache's, or the copy in a folder of results.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from femretina.base.errors import InputError, RunError
from femretina.base.files import atomic, cache_folder, fingerprint

_NAME = re.compile(r"dolfinx-([0-9a-f]{24})\.npz")
_MAX_REMEMBERED = 8
_MAX_RUN_DEPTH = 3  # of a run's folder within that of its job

# The latest contents by name, so that this process's scenarios outlast the cache.
_remembered: dict[str, bytes] = {}


def attach(content: bytes) -> Path:
    """Save an attachment in the cache, and return its path."""
    path = cache_folder("meshes") / f"dolfinx-{fingerprint(content)}.npz"
    _remembered.pop(path.name, None)
    _remembered[path.name] = content
    if len(_remembered) > _MAX_REMEMBERED:
        del _remembered[next(iter(_remembered))]
    if not _content(path):
        _write(path, content)
    return path


def attached_fingerprint(path: object) -> str | None:
    """Return the fingerprint of an attachment's content, or None if this is no path of one."""
    match = _NAME.fullmatch(Path(path).name) if isinstance(path, str | Path) else None
    return match[1] if match else None


def read_attachment(path: Path, *folders: Path) -> bytes:
    """Return an attachment's content, from its path, the cache or one of the folders.

    A cache that lacks it gets it back, for the other processes of a job.
    """
    cached = cache_folder("meshes") / path.name
    if content := _content(cached):
        return content
    copies = map(_content, [path, *(folder / path.name for folder in folders)])
    content = _remembered.get(path.name) or next(filter(None, copies), None)
    if content is None:
        raise InputError(
            f"{path}: this copy of a DOLFINx mesh is missing or damaged. Give eye.mesh the mesh "
            "again, or the file of this name in a folder of its results"
        )
    with suppress(RunError):  # a full cache
        _write(cached, content)
    return content


def keep_attachment(path: Path, content: bytes) -> None:
    """Put an attachment in a job's folder. The runs of one job share it by hard links."""
    if _content(path):
        return
    for folder in path.absolute().parents[1 : 1 + _MAX_RUN_DEPTH]:
        if _content(folder / path.name):
            with suppress(OSError):
                path.hardlink_to(folder / path.name)
                return
    _write(path, content)


def attachment_of(record: Mapping[str, Any]) -> Path | None:
    """Return the attachment that a record's scenario names, if there is one."""
    try:
        mesh = record["scenario"]["eye"]["mesh"]
    except (KeyError, TypeError):
        return None
    return Path(mesh) if attached_fingerprint(mesh) else None


def with_attachment_in(folder: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record whose scenario names the folder's own copy of its attachment."""
    path = attachment_of(record)
    if path is None:
        return dict(record)
    scenario = record["scenario"]
    eye = scenario["eye"] | {"mesh": str(folder.absolute() / path.name)}
    return {**record, "scenario": scenario | {"eye": eye}}


def _content(path: Path) -> bytes | None:
    """Return a file's content, if that is what its name says."""
    with suppress(OSError):
        if path.is_file():
            content = path.read_bytes()
            if fingerprint(content) == attached_fingerprint(path):
                return content
    return None


def _write(path: Path, content: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)
