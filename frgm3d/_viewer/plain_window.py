"""Open3D's classic window. It can show no text, so the verdict and the scale go to the terminal."""

import functools
import os
import sys
import time
from typing import Any

from .._base.aliases import Array
from .._base.errors import DisplayError
from .._base.libraries import open3d
from .exhibit import Exhibit, Part
from .geometry import as_open3d

FRAME_SECONDS = 0.01
ANIMATION_FRAMES = 24


class PlainWindow:
    def __init__(self, centre: Array, view: Array) -> None:
        self.o3d, self.centre, self.view = open3d(), centre, view
        self.viewer = self.o3d.visualization.VisualizerWithKeyCallback()
        with self.o3d.utility.VerbosityContextManager(self.o3d.utility.VerbosityLevel.Error):
            if not display_answers() or not self.viewer.create_window("frgm3d", 1100, 800):
                raise DisplayError(
                    "no window could be opened on this display; screenshot(path), or --screenshot, needs none"
                )
        options = self.viewer.get_render_option()
        options.mesh_show_back_face, options.light_on, options.point_size = True, False, 6
        self.is_open, self._said = True, ""

    def display(self, parts: list[Part], reframe: bool) -> None:
        self.viewer.clear_geometries()
        for part in parts:
            self.viewer.add_geometry(as_open3d(part, self.centre), reframe)
        if reframe:
            self.viewer.get_view_control().set_front(self.view[2])
            self.viewer.get_view_control().set_up(self.view[1])

    def run(self, exhibit: Exhibit, help_text: str) -> None:
        def pressed(key: str, _: Any) -> bool:
            exhibit.press(key)
            self._draw(exhibit)
            return True

        try:
            for key in exhibit.keys:
                self.viewer.register_key_callback(ord(key), functools.partial(pressed, key))
            exhibit.focus = self.centre, 0.0
            self._draw(exhibit)
            print(help_text, file=sys.stderr, flush=True)
            while self.poll():
                if exhibit.is_playing:
                    exhibit.advance(1 / ANIMATION_FRAMES)
                    self._draw(exhibit)
                time.sleep(FRAME_SECONDS)
        finally:
            self.close()

    def _draw(self, exhibit: Exhibit) -> None:
        frame, focus, self.view, exhibit.focus = exhibit.frame(), exhibit.focus, exhibit.view, None
        self.display(frame.parts, reframe=focus is not None)
        if focus is not None and focus[1] > 0:
            self.viewer.get_view_control().set_lookat(focus[0] - self.centre)
            self.viewer.get_view_control().set_zoom(0.2)
        lines = [f"{frame.headline}.", *frame.notes]
        if frame.heat is not None:
            lines.append(f"{frame.heat.title}: from {frame.heat.low:g} to {frame.heat.high:g}")
        if (text := " ".join(lines)) != self._said:
            self._said = text
            print(text, file=sys.stderr, flush=True)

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


def display_answers() -> bool:
    """Where X refuses, Open3D falls back on a window that nobody can see or close."""
    if not sys.platform.startswith("linux") or os.environ.get("WAYLAND_DISPLAY"):
        return True
    import ctypes

    x11 = ctypes.CDLL("libX11.so.6")
    x11.XOpenDisplay.restype = ctypes.c_void_p
    if connection := x11.XOpenDisplay(None):
        x11.XCloseDisplay(ctypes.c_void_p(connection))
    return bool(connection)
