"""Warnings about work that goes ahead all the same.

They are records of the logger "femretina", so the usual `logging` calls silence or redirect them.
Python's `warnings` would not do: it hides a repeat in a later run, and a filter such as `-W error`
would turn a warning into a failed run, perhaps on one rank alone.

A result also keeps its own warnings. They arise deep in meshing and assembly, so `collecting`
gathers them through a context variable, which keeps apart the runs of different threads. That
variable decides only what is reported, and never what is computed.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class _StandardErrorHandler(logging.Handler):
    """Looks up the stream each time, since a progress bar or a notebook may have replaced it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"warning: {record.getMessage()}", file=sys.stderr, flush=True)


_LOGGER = logging.getLogger("femretina")
_LOGGER.addHandler(_StandardErrorHandler())
_LOGGER.propagate = False  # or a program that sets up the root logger would print each one twice


@dataclass(frozen=True)
class _Collection:
    warnings: list[str]
    is_quiet: bool
    printed: set[str]  # shared with the collections around and inside this one


_collection: ContextVar[_Collection | None] = ContextVar("collection", default=None)


def warn(text: str) -> None:
    """Print a warning. Within `collecting`, also keep it, and do not repeat it."""
    collection = _collection.get()
    if collection is None:
        _LOGGER.warning(text)
    elif text not in collection.warnings:
        collection.warnings.append(text)
        if not collection.is_quiet and text not in collection.printed:
            collection.printed.add(text)
            _LOGGER.warning(text)


@contextmanager
def collecting(*, quiet: bool = False) -> Iterator[list[str]]:
    """Yield a list that gathers the block's warnings.

    With `quiet`, they are not printed, and nor are those of any `collecting` inside the block.
    Otherwise each is printed once, however many of those give it.
    """
    outer = _collection.get()
    is_quiet = quiet or (outer is not None and outer.is_quiet)
    collection = _Collection([], is_quiet, outer.printed if outer else set())
    token = _collection.set(collection)
    try:
        yield collection.warnings
    finally:
        _collection.reset(token)
