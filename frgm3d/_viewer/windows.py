"""Opening a window: Open3D's newer one with a panel where it can, and otherwise its plain one."""

import os
import sys

from .._base.errors import DisplayError
from .drivers import renderer_on, zeroed_memory
from .exhibit import Exhibit
from .panel_window import PanelWindow
from .plain_window import PlainWindow, display_answers

PLAIN = "FRGM3D_PLAIN_WINDOW"  # set in the environment, for a driver on which the newer window misbehaves


def check_display() -> None:
    if sys.platform.startswith("linux") and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise DisplayError("there is no display to open a window on; screenshot(path), or --screenshot, needs none")


def open_window(exhibit: Exhibit) -> None:
    """Returns when it is closed."""
    keys = "".join(f"\n  {key}  {words}" for key, words in {**exhibit.keys, "Q": "quit"}.items())
    may_have_panel = not os.environ.get(PLAIN) and display_answers()
    if may_have_panel and (renderer := renderer_on(os.environ.get("DISPLAY"))) is not None:
        with zeroed_memory(renderer):
            if (window := PanelWindow.opened(exhibit)) is not None:
                print(f"frgm3d viewer{keys}", file=sys.stderr, flush=True)
                window.run()
                return
    PlainWindow(exhibit.centre, exhibit.view).run(exhibit, f"frgm3d viewer{keys}")
