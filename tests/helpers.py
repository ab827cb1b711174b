import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import synthetic
from synthetic import moved

DATA = Path(__file__).resolve().parent.parent / "data"
MODELS = ["rigid", "similarity", "affine", "nonrigid"]


def error(found, truth):
    """Mean distance from the true places, as a share of four RMS radii."""
    return np.linalg.norm(found - truth, axis=1).mean() / (4 * np.sqrt(truth.var(0).sum()))


def pose_for(model, rng, dim=3):
    return synthetic.random_pose(rng, dim, 1 if model == "rigid" else 2.5, 0.4 if model == "affine" else 0)


def pair(model, rng, dim=3):
    """Source, target and the source's true places. In 3D the two sides share no point."""
    if dim == 2:
        source = other = synthetic.outline(1, 80)
    else:
        source, other = (synthetic.sample(synthetic.rock(1, 4), 2500, rng) for _ in range(2))
    pose = pose_for(model, rng, dim)
    change = synthetic.bend(rng, source, 0.06) if model == "nonrigid" else np.array
    return source, rng.permutation(moved(pose, change(other))), moved(pose, change(source))


def command(*arguments):
    return [sys.executable, "-m", "frgm3d", *map(str, arguments)]


def headless():
    return {key: value for key, value in os.environ.items() if key not in ("DISPLAY", "WAYLAND_DISPLAY")}


def cli(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, env=headless(), timeout=300, **options)
