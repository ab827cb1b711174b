"""The bundled pair: two partial scans of a made-up object, with the true pose. scripts/make_data.py makes it."""

from importlib import resources
from pathlib import Path

import numpy as np

from ._registration.pipeline import register
from ._result.result import Result
from ._transforms.linear import lengths, move


def run_demo(picture: Path) -> tuple[Result, float, float]:
    """The result, its mean distance from the true places, and the source's size."""
    with resources.files("frgm3d").joinpath("_demo_pair.npz").open("rb") as file, np.load(file) as pair:
        source, target, truth = pair["source"].astype(float), pair["target"], pair["pose"]
    result = register(source, target)
    result.screenshot(picture)
    error = lengths(result.apply(source) - move(truth, source)).mean()
    return result, float(error), float(np.linalg.norm(np.ptp(source, axis=0)))
