"""Watching a registration as it runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._geometry.sampling import random_rows
from .._geometry.shape import Shape
from .._io import checks
from .._io.files import to_shape
from .scene import SOURCE_COLOR
from .window import Window

POINTS = 20_000  # a side, so that drawing does not slow the work


class LiveView:
    """A window that follows the iterations. Use it as `register`'s callback:

    with frgm3d.LiveView(source, target) as view:
        result = frgm3d.register(source, target, callback=view)
        view.wait()
    """

    def __init__(self, source: Any, target: Any) -> None:
        self._source, fixed = _light(source, "source"), _light(target, "target")
        self._window, self._framed = Window(fixed.points), False
        self._target = self._window.target(fixed)
        self._draw(self._source, reframe=True)

    def __call__(self, step: Any) -> None:
        self._follow(step.apply)

    def _follow(self, mover: Callable[[Any], Any]) -> None:
        self._draw(Shape(mover(self._source.points), self._source.triangles), reframe=not self._framed)
        self._framed = True

    def _draw(self, source: Shape, reframe: bool) -> None:
        if self._window.is_open:
            self._window.display([self._window.geometry(source, SOURCE_COLOR), self._target], reframe)
            self._window.poll()

    def wait(self) -> None:
        """Keep the window until it is closed."""
        self._window.wait()

    def __enter__(self) -> "LiveView":
        return self

    def __exit__(self, *_: object) -> None:
        self._window.close()


def _light(thing: Any, name: str) -> Shape:
    shape = checks.usable(to_shape(thing, name), name)
    if len(shape.points) <= POINTS:
        return shape
    return Shape(shape.points[random_rows(len(shape.points), POINTS, np.random.default_rng(0))])
