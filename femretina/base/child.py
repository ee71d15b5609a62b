"""Calling a function in a process of its own, for libraries with global state or that may crash."""

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from femretina.base.errors import FemretinaError, RunError

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"import {__name__} as child; child.serve(int(sys.argv[2]))"
)


class ChildCrashed(RunError):
    """The child ended with no answer."""


def in_child[**P, T](function: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T:
    """The function's result, or its error if that is one of ours. Both go through pickle."""
    paths = json.dumps([str(path) for path in sys.path])
    done = subprocess.run(
        [sys.executable, "-P", "-c", _START, paths, str(os.getpid())],
        input=pickle.dumps((function, arguments, keywords)),
        capture_output=True,
        check=False,
        start_new_session=True,  # Ctrl-C then reaches only the caller, and `run` kills the child
    )
    if done.returncode or not done.stdout:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        raise ChildCrashed(lines[-1] if lines else f"it crashed with status {done.returncode}")
    result, error = pickle.loads(done.stdout)
    if error:
        raise error
    return result


def serve(parent: int) -> None:
    """The child's side of `in_child`."""
    die_with(parent)
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # whatever a library prints must stay out of the answer
        function, arguments, keywords = pickle.load(sys.stdin.buffer)
        answer: tuple[Any, FemretinaError | None]
        try:
            answer = function(*arguments, **keywords), None
        except FemretinaError as error:
            answer = None, error
        pickle.dump(answer, answers)


def die_with(parent: int) -> None:
    """A killed parent cannot stop its children."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
