"""Open3D's newer window, with a panel: the verdict, the colour scale, a slider and the keys."""

import textwrap
import time
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.libraries import open3d
from .drivers import muted
from .exhibit import Exhibit, Frame
from .geometry import as_open3d

SIZE = 1100, 800
PANEL = 19  # ems wide
LINE_LETTERS = 36  # that fit across it
FIELD_OF_VIEW = 35.0  # degrees
CLICK = 8  # pixels that the pointer may move in a click, and within which it picks a point
ANIMATION_SECONDS = 2.5
FRAME_SECONDS = 0.01
IDLE_SECONDS = 0.5  # between redraws at rest: a busy renderer skips a frame, and does not make up for it
BACKGROUND = (0.93, 0.94, 0.96, 1.0)
GOOD, BAD = (0.45, 0.9, 0.55), (1.0, 0.6, 0.3)


class PanelWindow:
    @classmethod
    def opened(cls, exhibit: Exhibit) -> "PanelWindow | None":
        """None where the graphics driver that it needs is missing."""
        o3d = open3d()
        try:
            with muted(), o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
                application = o3d.visualization.gui.Application.instance
                application.initialize()
                window = application.create_window("frgm3d", *SIZE)
        except (RuntimeError, AttributeError):
            return None
        return cls(exhibit, window)

    def __init__(self, exhibit: Exhibit, window: Any) -> None:
        self.o3d, self.exhibit, self.window = open3d(), exhibit, window
        self.gui, rendering = self.o3d.visualization.gui, self.o3d.visualization.rendering
        self.is_open, self.is_stale, self._pressed_at, self._drawn = True, True, (0, 0), dict[str, Any]()
        self._is_closed = False
        self.widget = self.gui.SceneWidget()
        self.widget.scene = rendering.Open3DScene(window.renderer)
        self.widget.scene.set_background(BACKGROUND)
        self.widget.scene.view.set_post_processing(False)  # it would change the colours
        self.widget.set_on_mouse(self._on_mouse)
        self.materials = {name: rendering.MaterialRecord() for name in ("defaultUnlit", "unlitLine")}
        for name, material in self.materials.items():
            material.shader, material.point_size, material.line_width = name, 7, 2
        self.panel = self._panel()
        window.add_child(self.widget)
        window.add_child(self.panel)
        window.set_on_layout(self._on_layout)
        window.set_on_key(self._on_key)
        window.set_on_close(self._on_close)
        exhibit.focus = exhibit.centre, 0.0

    def _panel(self) -> Any:
        gui, em = self.gui, self.window.theme.font_size
        panel = gui.Vert(em // 2, gui.Margins(em, em, em, em))
        self.headline, self.notes, self.title, self.reading = (gui.Label(" ") for _ in range(4))
        self.bar, self.ticks, row = (
            gui.ImageWidget(self._bar_image(None)),
            [gui.Label(" ") for _ in range(4)],
            gui.Horiz(),
        )
        for rank, tick in enumerate(self.ticks):
            if rank:
                row.add_stretch()
            row.add_child(tick)
        for child in (self.headline, self.notes, self.title, self.bar, row, self.reading):
            panel.add_child(child)
        self.slider = gui.Slider(gui.Slider.DOUBLE)
        if self.exhibit.slider is not None:
            self.slider.set_limits(*self.exhibit.slider[1:])
            self.slider.set_on_value_changed(self._on_slide)
            panel.add_child(gui.Label(self.exhibit.slider[0]))
            panel.add_child(self.slider)
        keys = [f"{key}   {words}" for key, words in {**self.exhibit.keys, "Q": "quit"}.items()]
        panel.add_child(gui.Label("\n".join(["", *keys, "", "Drag to turn, click to read off."])))
        return panel

    def _bar_image(self, frame: Frame | None) -> Any:
        width = (PANEL - 2) * self.window.theme.font_size
        colors = np.zeros((width, 3)) if frame is None or frame.heat is None else frame.heat.bar(width)
        return self.o3d.geometry.Image(np.ascontiguousarray(np.tile(255 * colors, (18, 1, 1)), np.uint8))

    def run(self) -> None:
        """Our own loop rather than Open3D's, so that Ctrl-C is heard."""
        application, last = self.gui.Application.instance, time.monotonic()
        redrawn = last
        try:
            while self.is_open:
                if last - redrawn > IDLE_SECONDS:
                    redrawn = last
                    self.window.post_redraw()
                if self.exhibit.is_playing:
                    self.exhibit.advance(min((time.monotonic() - last) / ANIMATION_SECONDS, 0.1))
                    self.is_stale = True
                last = time.monotonic()
                if self.is_stale:
                    self._draw()
                with muted():
                    self.is_open = application.run_one_tick() and self.is_open
                time.sleep(FRAME_SECONDS)
        finally:
            if not self._is_closed:
                self.window.close()
                application.run_one_tick()

    def _draw(self) -> None:
        frame, scene, self.is_stale = self.exhibit.frame(), self.widget.scene, False
        wanted = {str(id(part)): part for part in frame.parts}
        for name in self._drawn.keys() - wanted.keys():
            scene.remove_geometry(name)
        for name in wanted.keys() - self._drawn.keys():
            material = self.materials["defaultUnlit" if wanted[name].lines is None else "unlitLine"]
            scene.add_geometry(name, as_open3d(wanted[name], self.exhibit.centre), material)
        self._drawn = wanted
        if self.exhibit.focus is not None:
            self._look(frame, *self.exhibit.focus)
            self.exhibit.focus = None

        self.headline.text = frame.headline.upper()
        self.headline.text_color = self.gui.Color(*(GOOD if frame.is_good else BAD))
        self.notes.text = "\n\n".join(textwrap.fill(note, LINE_LETTERS) for note in frame.notes) + "\n "
        numbers = [] if frame.heat is None else [f"{tick:.3g}" for tick in frame.heat.ticks]
        self.title.text = " " if frame.heat is None else f"{frame.heat.title}, {frame.unit}".rstrip(", ")
        for tick, number in zip(
            self.ticks, [*numbers, *[" "] * 4] if len(numbers) != 3 else [numbers[0], " ", " ", numbers[2]]
        ):
            tick.text = number
        self.bar.visible = frame.heat is not None
        self.bar.update_image(self._bar_image(frame))
        self.slider.double_value = self.exhibit.position
        self.window.set_needs_layout()
        self.window.post_redraw()

    def _look(self, frame: Frame, place: Array, radius: float) -> None:
        vertices = np.vstack([part.vertices for part in frame.parts]) - self.exhibit.centre
        low, high = np.quantile(vertices[:: 1 + len(vertices) // 20_000], [0.001, 0.999], axis=0)
        middle = place - self.exhibit.centre if radius else (low + high) / 2
        distance = (radius or 0.58 * np.linalg.norm(high - low)) / np.tan(np.radians(FIELD_OF_VIEW / 2))
        self.widget.setup_camera(FIELD_OF_VIEW, self.o3d.geometry.AxisAlignedBoundingBox(low, high), middle)
        self.widget.look_at(middle, middle + distance * self.exhibit.view[2], self.exhibit.view[1])

    def _on_layout(self, context: Any) -> None:
        whole, width = self.window.content_rect, PANEL * context.theme.font_size
        self.widget.frame = self.gui.Rect(whole.x, whole.y, whole.width - width, whole.height)
        self.panel.frame = self.gui.Rect(whole.get_right() - width, whole.y, width, whole.height)

    def _on_close(self) -> bool:
        self.is_open, self._is_closed = False, True
        return True

    def _on_slide(self, position: float) -> None:
        self.exhibit.position, self.exhibit.is_playing, self.is_stale = position, False, True

    def _on_key(self, event: Any) -> bool:
        key = chr(event.key).upper() if event.key < 128 else ""
        if event.type != self.gui.KeyEvent.Type.DOWN or key not in (*self.exhibit.keys, "Q", "\x1b"):
            return False
        if key in self.exhibit.keys:
            self.exhibit.press(key)
        self.is_open, self.is_stale = key in self.exhibit.keys, True
        return True

    def _on_mouse(self, event: Any) -> Any:
        kinds = self.gui.MouseEvent.Type
        if event.type == kinds.BUTTON_DOWN:
            self._pressed_at = event.x, event.y
        elif (
            event.type == kinds.BUTTON_UP
            and np.hypot(event.x - self._pressed_at[0], event.y - self._pressed_at[1]) < CLICK
        ):
            self.reading.text = self.exhibit.read(self._picked) or " "
            self.window.post_redraw()
        return self.gui.Widget.EventCallbackResult.IGNORED

    def _picked(self, points: Array) -> int | None:
        """Of the points under the pointer, the one nearest the eye."""
        camera, frame = self.widget.scene.camera, self.widget.frame
        matrix = np.asarray(camera.get_projection_matrix()) @ np.asarray(camera.get_view_matrix())
        x, y, _, depths = matrix @ np.vstack([(points - self.exhibit.centre).T, np.ones(len(points))])
        across = frame.x + (1 + x / depths) * frame.width / 2 - self._pressed_at[0]
        down = frame.y + (1 - y / depths) * frame.height / 2 - self._pressed_at[1]
        gaps = np.where(depths > 0, np.hypot(across, down), np.inf)
        near = np.flatnonzero(gaps < max(CLICK, 2 * gaps.min()))
        if gaps.min() > 4 * CLICK:
            return None
        in_front = near[depths[near] < 1.02 * depths[near].min()]
        return int(in_front[gaps[in_front].argmin()])
