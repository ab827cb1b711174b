"""Many shapes in a window: aligned scans, the copies of a part, or a shape model's modes."""

import colorsys
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._geometry.points.sampling import random_rows
from .._geometry.shape import Shape, finite_rows, in_3d, subset
from .exhibit import Exhibit, Frame, Part
from .picture import draw
from .solids import Solid
from .views import camera_view, facing, tilted
from .windows import check_display, open_window

MOST_POINTS = 120_000  # of all shapes together, so that they stay smooth to turn
MOST_KEYS = 24  # scans that a picture has room to name
BACKDROP = (0.7, 0.7, 0.7)
MODEL_COLOR = (0.9, 0.75, 0.6)
DEVIATIONS = 3.0  # to either side of the mean, that a mode can be dragged


def color_of(rank: int) -> tuple[float, float, float]:
    """Hues a golden angle apart, so that neighbours in any list differ."""
    return colorsys.hsv_to_rgb((0.08 + 0.382 * rank) % 1, 0.75, 0.95)


def subsampled(shape: Shape, most: int) -> Shape:
    shape = subset(shape, finite_rows(shape.points))
    if len(shape.points) <= most:
        return shape
    return Shape(shape.points[random_rows(len(shape.points), most, np.random.default_rng(0))])


def sampled_together(shapes: dict[int, Shape]) -> dict[int, Shape]:
    """Each shape subsampled, so that all of them together can be drawn."""
    return {number: subsampled(shape, 1 + MOST_POINTS // len(shapes)) for number, shape in shapes.items()}


def view_of_all(shapes: list[Shape]) -> Array:
    """From the first one's camera, if it is a depth frame."""
    if shapes[0].points.shape[1] == 2:
        return np.eye(3)
    view = camera_view(shapes[0].points)
    return tilted(facing(np.vstack([shape.points for shape in shapes]))) if view is None else view


def picture_together(scans: dict[int, Shape], headline: str) -> Any:
    """A Matplotlib figure of 3D scans by their numbers, each in its own colour, with a key."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    scans, figure = sampled_together(scans), Figure(figsize=(10, 6), layout="constrained")
    layers = [(shape, color_of(number)) for number, shape in scans.items()]
    draw(figure.subplots(), view_of_all(list(scans.values())), list(layers), headline)
    keys = [Patch(color=color_of(number), label=f"scan {number}") for number in list(scans)[:MOST_KEYS]]
    title = f"the first {MOST_KEYS} of {len(scans)}" if len(scans) > MOST_KEYS else None
    figure.legend(handles=keys, loc="outside right center", frameon=False, title=title)
    return figure


def show_together(shapes: dict[str, Shape], headline: str, is_good: bool, backdrop: Shape | None = None) -> None:
    check_display()
    open_window(_Together(shapes, headline, is_good, backdrop))


def show_modes(mean: Shape, modes: Array, variances: Array) -> None:
    check_display()
    open_window(_Modes(mean, modes, variances))


class _Together(Exhibit):
    keys = {"N": "the next one alone, then all"}  # noqa: RUF012

    def __init__(self, shapes: dict[str, Shape], headline: str, is_good: bool, backdrop: Shape | None) -> None:
        self._names, self._headline, self._is_good, self._alone = list(shapes), headline, is_good, -1
        self._shapes = [subsampled(shape, MOST_POINTS // len(shapes)) for shape in shapes.values()]
        behind = [] if backdrop is None else [subsampled(backdrop, MOST_POINTS // 2)]
        points = np.vstack([shape.points for shape in behind or self._shapes])
        self.view, self.centre = view_of_all(behind or self._shapes), in_3d(points).mean(0)
        self._parts = [
            Part.of(Solid.of(each), each.points, color_of(k), self.view) for k, each in enumerate(self._shapes)
        ]
        self._behind = [Part.of_target(shape, BACKDROP, self.view) for shape in behind]

    def press(self, key: str) -> None:
        self._alone = self._alone + 1 if self._alone + 1 < len(self._parts) else -1

    def frame(self) -> Frame:
        if self._alone < 0:
            return Frame(self._parts + self._behind, self._headline, self._is_good, ["Each has its own colour."])
        return Frame(
            [self._parts[self._alone], *self._behind], self._headline, self._is_good, [self._names[self._alone]]
        )

    def read(self, pick: Any) -> str:
        row = pick(in_3d(np.vstack([shape.points for shape in self._shapes]))) if self._shapes else None
        ends = np.cumsum([len(shape.points) for shape in self._shapes])
        return "" if row is None else f"Here: {self._names[int(ends.searchsorted(row, 'right'))]}"


class _Modes(Exhibit):
    keys = {"N": "the next mode", "A": "animate"}  # noqa: RUF012
    slider = ("standard deviations", -DEVIATIONS, DEVIATIONS)
    position = 0.0

    def __init__(self, mean: Shape, modes: Array, variances: Array) -> None:
        self._mean, self._modes, self._variances, self._mode = mean, modes, variances, 0
        self.view, self.centre = view_of_all([mean]), in_3d(mean.points).mean(0)

    def press(self, key: str) -> None:
        if key == "A":
            self.position, self.is_playing = -DEVIATIONS, True
        else:
            self._mode = (self._mode + 1) % max(len(self._modes), 1)

    def frame(self) -> Frame:
        points, headline, notes = self._mean.points, "The mean", []
        if len(self._modes):
            points = points + self.position * np.sqrt(self._variances[self._mode]) * self._modes[self._mode]
            headline = f"Mode {self._mode + 1} of {len(self._modes)}"
            notes = [f"It holds {self._variances[self._mode] / self._variances.sum():.1%} of the variance."]
        solid = Solid.of(Shape(points, self._mean.triangles))
        return Frame([Part.of(solid, points, MODEL_COLOR, self.view)], headline, True, notes)
