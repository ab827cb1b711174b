"""A result as a picture, drawn without a display or a graphics driver."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._geometry.planes import fit_planes
from .._io.atomic import check_writable, replacing
from .._types import Array, PathLike
from .scene import HEAT_MAP, SOURCE_COLOR, TARGET_COLOR, Scene, facing

if TYPE_CHECKING:
    from .._result.result import Result

SUFFIXES = (".png", ".jpg", ".jpeg")
DOTS = 30_000  # most points a side that are drawn
INK = 45_000  # square points of ink for one shape: its dots just close up


def check_picture(path: PathLike) -> Path:
    path = check_writable(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a picture's suffix must be one of {' '.join(SUFFIXES)}")
    return path


def screenshot(result: "Result", path: PathLike) -> None:
    path = check_picture(path)
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    scene = Scene.of(result)
    view, target = facing(scene.target.points), (scene.target.points, TARGET_COLOR)
    figure = Figure(figsize=(13, 4.6), layout="constrained")
    before, after, heat = figure.subplots(1, 3)
    draw(before, view, [(scene.source.points, SOURCE_COLOR), target], "before: source (orange), target (blue)")
    draw(
        after,
        view,
        [(scene.moved, SOURCE_COLOR), target],
        f"after: {result.model}" + ", NOT RELIABLE" * (not result.reliable),
    )
    draw(
        heat,
        view,
        [(scene.moved, scene.heat())],
        f"residuals: fitness {result.fitness:.2f}, RMSE {result.inlier_rmse:.2g}",
    )
    figure.colorbar(ScalarMappable(Normalize(0, scene.hottest), HEAT_MAP), ax=heat, shrink=0.7, extend="max")
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=100)


def draw(axes: Any, view: Array, layers: list[tuple[Array, Any]], title: str) -> None:
    """Lit dots, far ones first. Each layer is points and their colour, or one for each."""
    places, colors, sizes = [], [], []
    for points, color in layers:
        rows = np.random.default_rng(0).permutation(len(points))[:DOTS]
        seen = (points[rows] - layers[-1][0].mean(0)) @ view.T
        color = np.broadcast_to(color, (len(points), 3))[rows]
        if len(view) == 3 and len(rows) > 500:
            color = color * (0.45 + 0.55 * np.abs(fit_planes(seen).normals @ [-0.3, 0.4, 0.866]))[:, None].clip(0, 1)
        places.append(seen)
        colors.append(np.clip(color, 0, 1))
        sizes.append(np.full(len(rows), np.clip(INK / len(rows), 1.5, 18)))
    seen = np.vstack(places)
    order = np.argsort(seen[:, 2], kind="stable") if len(view) == 3 else np.arange(len(seen))[::-1]
    if len(view) == 2 and len(sizes) > 1:
        sizes[0] = sizes[0] * 0.4  # so that a point on its partner does not hide it
    axes.scatter(*seen[order, :2].T, c=np.vstack(colors)[order], s=np.concatenate(sizes)[order], linewidths=0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(title)
    axes.set_axis_off()
