"""Shapes packed for viewer.js. Places are about a middle and in sixteen bits; arrays are in base64."""

import base64
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._geometry.points.sampling import random_rows
from .._geometry.shape import Shape, in_3d
from .._transforms.linear import lengths
from .._viewer.solids import AMBIENT, discs, is_surface
from .._viewer.views import MOST_OBLIQUE
from .page import script

MOST_VERTICES = 2**16  # of a mesh that keeps its triangles
MOST_STEPS = 32_000  # either side of the middle, that a place is rounded to
FARTHEST = 30.0  # radii: a point beyond is drawn there, so that a stray does not coarsen the steps
VISIBLE = 0.995  # share of the points that the first view takes in

STAGE = """<div id="stage"><canvas id="canvas" tabindex="0" role="application" aria-label="The view"
aria-describedby="hint"></canvas><div id="marks"></div><p id="reading" aria-live="polite"></p>
<button id="reset">Reset the view</button></div>"""
HINT = """<p id="hint" class="aside">Drag or press the arrow keys to turn, and with Shift to move. Scroll or press + and
− to zoom, and 0 to reset. Click a point to read it.</p>"""


def encoded(values: Array, kind: str) -> str:
    """The `values` as base64, in the NumPy number type `kind`."""
    numbers = values if "f" in kind else np.round(values)
    return base64.b64encode(np.ascontiguousarray(numbers, kind).tobytes()).decode()


def keeps_triangles(shape: Shape, most_points: int) -> bool:
    """Whether a shape is small enough for the page to draw it as a mesh."""
    if shape.triangles is None:
        return False
    return len(shape.points) < MOST_VERTICES and len(shape.triangles) < 2 * most_points


def shown(shape: Shape, most_points: int) -> tuple[Array, Shape]:
    """The rows that a page draws, and their shape."""
    if keeps_triangles(shape, most_points):
        return np.arange(len(shape.points)), shape
    rows = random_rows(len(shape.points), most_points, np.random.default_rng(0))
    return rows, Shape(shape.points[rows])


@dataclass(frozen=True)
class Stage:
    """The ball that a view first takes in."""

    middle: Array
    radius: float

    @classmethod
    def around(cls, points: Array) -> "Stage":
        middle = np.quantile(in_3d(points), [1 - VISIBLE, VISIBLE], axis=0).mean(0)
        return cls(middle, 1.05 * float(np.quantile(lengths(in_3d(points) - middle), VISIBLE)) or 1.0)

    def layer(self, shape: Shape, color: Any, dot: float, unbending: Array | None = None) -> dict[str, Any]:
        """`dot` is the radius of a bare point in pixels, and `unbending` leads to where each point started."""
        points, layer = (in_3d(shape.points) - self.middle) / self.radius, {"color": color, "dot": dot}
        if is_surface(shape) and shape.triangles is not None:
            layer["triangles"] = encoded(shape.triangles, "<u2")
        elif is_surface(shape):
            points, normals, radii = discs(points)
            step = float(radii.max()) / 255 or 1.0
            layer |= {"normals": encoded(127 * normals, "i1"), "radii": encoded(radii / step, "u1"), "radiusStep": step}
        places = {"bent": points} if unbending is None else {"bent": points, "unbent": points + unbending / self.radius}
        step = min(max(float(np.abs(each).max()) for each in places.values()), FARTHEST) / MOST_STEPS or 1.0
        steps = {name: encoded(np.clip(each / step, -MOST_STEPS, MOST_STEPS), "<i2") for name, each in places.items()}
        return layer | steps | {"step": step}


def scripts(view: Array, packed: dict[str, Any], *names: str) -> str:
    """The data of a view, and the code that shows it. `names` are the page's own scripts."""
    is_flat = len(view) == 2
    still = {"turn": [0, 0, 0], "size": 1, "shift": [0, 0, 0]}
    camera = {"view": (np.eye(3) if is_flat else view).ravel().tolist(), "isFlat": is_flat}
    text = json.dumps(still | camera | {"ambient": AMBIENT, "mostOblique": MOST_OBLIQUE} | packed, allow_nan=False)
    # No text of a user's can end the script, since no angle bracket is left in it.
    text = text.replace("<", "\\u003c").replace(">", "\\u003e")
    return f'<script id="scene" type="application/json">{text}</script>\n{script("painter", "viewer", *names)}'
