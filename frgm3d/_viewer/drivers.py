"""What the graphics driver under Open3D's newer window needs from us."""

import ctypes
import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

TRIAL_SECONDS = 30
M_PERTURB = -6  # glibc's option that fills new memory with the complement of a byte
_TRIAL = (
    "import os, sys, open3d; application = open3d.visualization.gui.Application.instance; application.initialize();"
    "application.create_window('', 1, 1); application.run_one_tick(); sys.stdout.flush(); os._exit(0)"
)


@functools.cache
def renderer_on(_display: str | None) -> str | None:
    """What the renderer says of itself; None if it cannot start.

    It is tried in a process of its own: without its driver, it aborts the interpreter.
    """
    try:
        trial = subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, timeout=TRIAL_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return (trial.stdout + trial.stderr).decode(errors="replace") if trial.returncode == 0 else None


@contextmanager
def zeroed_memory(renderer: str) -> Iterator[None]:
    """On Mesa's software driver, shaders read buffers that nobody has filled, and may then loop for minutes."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt is None or not ("llvmpipe" in renderer or "software" in renderer):
        yield
        return
    mallopt(M_PERTURB, 0xFF)
    try:
        yield
    finally:
        mallopt(M_PERTURB, 0)


@contextmanager
def muted() -> Iterator[None]:
    """The renderer describes itself on standard output, which may be a script's JSON."""
    sys.stdout.flush()
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)
