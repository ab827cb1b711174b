"""A result in Open3D's viewer."""

import functools
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import DisplayError
from .._base.libraries import open3d
from .._geometry.shape import Shape, in_3d
from .scene import SOURCE_COLOR, TARGET_COLOR, Scene, facing

KEYS = """frgm3d viewer: source orange, target blue
  B  before / after
  C  correspondence lines
  R  deviation heat map (blue: inside the target, red: outside, grey: nothing opposite)
  F  confidence (dark: low, yellow: high)
  N  the next alternative pose
  Q  quit"""
FRAME_SECONDS = 0.01
FEW = 2000  # points up to which each is drawn to be seen by itself
ARM = 0.02  # of a cross, as a share of the shape's extent: longer than a dot is wide
LINE_COLOR = (0.1, 0.6, 0.2)


def check_display() -> None:
    if sys.platform.startswith("linux") and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise DisplayError("there is no display to open a window on; screenshot(path), or --screenshot, needs none")


class Window:
    """Geometry is drawn about the target's centre: map coordinates would shake in a graphics card's precision."""

    def __init__(self, target: Array) -> None:
        check_display()
        self.o3d, self.centre = open3d(), target.mean(0)
        self.view = np.eye(3) if target.shape[1] == 2 else facing(target)
        self.viewer = self.o3d.visualization.VisualizerWithKeyCallback()
        with self.o3d.utility.VerbosityContextManager(self.o3d.utility.VerbosityLevel.Error):
            if not _display_answers() or not self.viewer.create_window("frgm3d", 1100, 800):
                raise DisplayError(
                    "no window could be opened on this display; screenshot(path), or --screenshot, needs none"
                )
        options = self.viewer.get_render_option()
        options.mesh_show_back_face, options.point_size = True, 4 if len(target) > FEW else 7
        self.is_open = True

    def _placed(self, points: Array) -> Any:
        return self.o3d.utility.Vector3dVector(in_3d(points - self.centre))

    def geometry(self, shape: Shape, colors: Any) -> Any:
        painted = self.o3d.utility.Vector3dVector(np.array(np.broadcast_to(colors, (len(shape.points), 3))))
        if shape.triangles is not None:
            triangles = self.o3d.utility.Vector3iVector(shape.triangles.astype(np.int32))
            mesh = self.o3d.geometry.TriangleMesh(self._placed(shape.points), triangles)
            mesh.vertex_colors = painted
            return mesh.compute_vertex_normals()
        cloud = self.o3d.geometry.PointCloud(self._placed(shape.points))
        cloud.colors = painted
        if shape.points.shape[1] == 3 and len(shape.points) > 500:  # lit, or it is a flat blot
            cloud.estimate_normals()
            cloud.orient_normals_to_align_with_direction(self.view[2])
        return cloud

    def target(self, shape: Shape) -> Any:
        """A few points are drawn as crosses, so that a source point on its partner does not hide it."""
        if len(shape.points) > FEW or shape.triangles is not None:
            return self.geometry(shape, TARGET_COLOR)
        dim = shape.points.shape[1]
        arms = ARM * np.ptp(shape.points, axis=0).max() * self.view[:dim, None, :dim]
        return self.lines(np.vstack(shape.points - arms), np.vstack(shape.points + arms), TARGET_COLOR)

    def lines(self, starts: Array, ends: Array, color: tuple[float, ...] = LINE_COLOR) -> Any:
        pairs = self.o3d.utility.Vector2iVector(np.arange(2 * len(starts), dtype=np.int32).reshape(2, -1).T.copy())
        return self.o3d.geometry.LineSet(self._placed(np.vstack([starts, ends])), pairs).paint_uniform_color(color)

    def display(self, geometries: list[Any], reframe: bool) -> None:
        self.viewer.clear_geometries()
        for geometry in geometries:
            self.viewer.add_geometry(geometry, reframe)
        if reframe:
            self.viewer.get_view_control().set_front(self.view[2])
            self.viewer.get_view_control().set_up(self.view[1])

    def poll(self) -> bool:
        self.is_open = self.is_open and self.viewer.poll_events()
        return self.is_open

    def wait(self) -> None:
        """Our own loop rather than Open3D's, so that Ctrl-C is heard."""
        while self.poll():
            time.sleep(FRAME_SECONDS)

    def capture(self, path: str) -> None:
        self.viewer.capture_screen_image(path, do_render=True)

    def close(self) -> None:
        self.is_open = False
        self.viewer.destroy_window()


def _display_answers() -> bool:
    """Where X refuses, Open3D falls back on a window that nobody can see or close."""
    if not sys.platform.startswith("linux") or os.environ.get("WAYLAND_DISPLAY"):
        return True
    import ctypes

    x11 = ctypes.CDLL("libX11.so.6")
    x11.XOpenDisplay.restype = ctypes.c_void_p
    if connection := x11.XOpenDisplay(None):
        x11.XCloseDisplay(ctypes.c_void_p(connection))
    return bool(connection)


def show(answers: list[Callable[[], Scene]]) -> None:
    """`answers` make the scenes of a result and of its alternatives."""
    check_display()
    scenes = [functools.cache(make) for make in answers]
    window, on, shown = Window(scenes[0]().target.points), dict.fromkeys("BCRF", False), 0
    right = window.view[0, : len(window.centre)]

    def redraw(reframe: bool) -> None:
        scene = scenes[shown]()
        # Aligned shapes leave no room for lines, so the source then steps aside.
        aside = -1.2 * np.ptp(np.vstack([scene.moved, scene.target.points]) @ right) * right
        points = scene.source.points if on["B"] else scene.moved + on["C"] * aside
        heat = scene.heat if on["R"] else scene.sureness if on["F"] else None
        parts = [window.geometry(Shape(points, scene.source.triangles), heat.colors() if heat else SOURCE_COLOR)]
        if on["C"] and len((ends := scene.lines())[0]):
            parts.append(window.lines(points[ends[0]], scene.target.points[ends[1]]))
        if on["B"] or on["C"] or heat is None:  # the target would cover the heat map
            parts.append(window.target(scene.target))
        if heat is not None:
            print(f"{heat.title}: from {heat.low:g} to {heat.high:g}", file=sys.stderr, flush=True)
        window.display(parts, reframe)

    def pressed(key: str, _: Any) -> bool:
        nonlocal shown
        if key == "N":
            shown = (shown + 1) % len(scenes)
            print(f"pose {shown + 1} of {len(scenes)}", file=sys.stderr, flush=True)
        else:
            on.update({"R": False, "F": False, key: not on[key]} if key in "RF" else {key: not on[key]})
        redraw(reframe=key in "BC")
        return True

    try:
        for key in "BCRFN":
            window.viewer.register_key_callback(ord(key), functools.partial(pressed, key))
        redraw(reframe=True)
        print(KEYS, file=sys.stderr, flush=True)
        window.wait()
    finally:
        window.close()
