"""A result as a picture, drawn without a display or a graphics driver."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.aliases import Array, PathLike
from .._base.errors import InputError
from .._io.atomic import check_writable, replacing
from .render import Layer, rendered
from .scene import SOURCE_COLOR, TARGET_COLOR, Scene
from .solids import is_surface

SUFFIXES = (".png", ".jpg", ".jpeg")
INK = 45_000  # square points of ink for one shape: its dots just close up


def check_picture(path: PathLike) -> Path:
    path = check_writable(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a picture's suffix must be one of {' '.join(SUFFIXES)}")
    return path


def screenshot(scene: Scene, path: PathLike) -> None:
    path = check_picture(path)
    from matplotlib.figure import Figure

    view, target = scene.view, (scene.target, TARGET_COLOR)
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    figure.suptitle(f"{scene.verdict}. {scene.summary}", parse_math=False)
    before, after, heat = figure.subplots(1, 3)
    start = replace(scene.source, points=scene.journey.at(0)[:, : len(view)])
    draw(before, view, [(start, SOURCE_COLOR), target], "before: source (orange), target (blue)")
    draw(after, view, [(scene.moved_shape, SOURCE_COLOR), target], "after")
    draw_heat(heat, view, scene, scene.heat.title)
    scene.heat.add_bar(figure, heat, scene.unit)
    save_picture(figure, path)


def save_picture(figure: Any, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:], dpi=100)


def draw_heat(axes: Any, view: Array, scene: Scene, title: str) -> None:
    draw(axes, view, [(scene.heat_shape, scene.heat.colors())], title)


def draw(axes: Any, view: Array, layers: list[Layer], title: str) -> None:
    axes.set_title(title)
    axes.set_axis_off()
    if any(is_surface(shape) for shape, _ in layers):
        axes.imshow(rendered(layers, view), interpolation="antialiased")
        return
    for k, (shape, color) in reversed(list(enumerate(layers))):
        seen = (shape.points - layers[-1][0].points.mean(0)) @ view.T
        shrink = 1 if k == len(layers) - 1 else 0.4  # so that a point does not hide the one under it
        size = shrink * np.clip(INK / len(seen), 1.5, 18)
        axes.scatter(*seen[:, :2].T, c=np.broadcast_to(color, (len(seen), 3)), s=size, linewidths=0)
    axes.set_aspect("equal", adjustable="datalim")
