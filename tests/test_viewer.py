"""The pictures, and the real window on a virtual screen, with real key presses."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import DATA, command, headless, pair
from PIL import Image, ImageGrab

import frgm3d


def shares(image):
    """How much of a picture is orange, blue, green and red."""
    hue, saturation, _ = np.array(image.convert("RGB").convert("HSV")).reshape(-1, 3).T.astype(float)
    bands = {"orange": (15, 30), "blue": (145, 160), "green": (88, 100), "red": (0, 10)}
    return {name: np.mean((saturation > 150) & (hue >= low) & (hue <= high)) for name, (low, high) in bands.items()}


@pytest.mark.parametrize("dim", [2, 3])
def test_a_screenshot_shows_both_shapes_and_needs_no_display(dim, rng, tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    result = frgm3d.register(*pair("rigid", rng, dim)[:2])
    result.screenshot(tmp_path / "a.png")
    seen = shares(Image.open(tmp_path / "a.png"))
    assert seen["orange"] > 5e-4 and seen["blue"] > 5e-4
    if sys.platform == "linux":
        with pytest.raises(frgm3d.DisplayError, match="screenshot"):
            result.show()


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    arguments = ["Xvfb", "-displayfd", "1", "-screen", "0", "1200x900x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
        yield {**headless(), "DISPLAY": f":{server.stdout.readline().strip()}"}
        server.terminate()


def press(display, key):
    window = subprocess.check_output(["xdotool", "search", "--name", "^frgm3d$"], env=display, text=True).split()[0]
    subprocess.run(["xdotool", "windowfocus", "--sync", window, "key", key], env=display, check=True, timeout=30)


def until(display, name, condition):
    for _ in range(300):
        image = ImageGrab.grab(xdisplay=display["DISPLAY"])
        if condition(seen := shares(image)):
            break
        time.sleep(0.2)
    if folder := os.environ.get("FRGM3D_KEEP_PICTURES"):
        image.save(f"{folder}/{name}.png")
    assert condition(seen), (name, seen)
    return seen


@pytest.fixture
def launch(display, tmp_path):
    started = []
    yield (
        lambda arguments: (
            started.append(subprocess.Popen(arguments, env=display, cwd=tmp_path, stderr=subprocess.PIPE, text=True))
            or started[-1]
        )
    )
    for process in started:
        process.kill()


def test_the_window_and_its_keys(display, launch):
    process = launch(command("register", DATA / "scan_a.ply", DATA / "scan_b.ply", "--show"))
    after = until(display, "after", lambda seen: seen["orange"] > 0.01 and seen["blue"] > 0.01 and seen["green"] == 0)
    press(display, "r")
    until(display, "heat", lambda seen: seen["red"] > 2e-4 and seen["orange"] < 0.001)
    press(display, "r")
    press(display, "b")
    until(
        display,
        "before",
        lambda seen: seen["orange"] > 0.003 and seen["red"] < 1e-4 and abs(seen["blue"] / after["blue"] - 1) > 0.1,
    )
    press(display, "c")
    until(display, "lines", lambda seen: seen["green"] > 0.002)
    press(display, "q")
    assert "signed deviation: from -" in process.communicate(timeout=60)[1] and process.returncode == 0


def test_a_saved_2d_result_opens_and_ctrl_c_closes_it(display, launch, rng, tmp_path):
    frgm3d.register(*pair("nonrigid", rng, 2)[:2], "nonrigid").save(tmp_path / "r.npz")
    process = launch(command("view", "r.npz"))
    until(display, "flat", lambda seen: seen["orange"] > 0.001 and seen["blue"] > 0.0005)
    process.send_signal(2)
    assert process.wait(60) == 130


def test_the_viewer_example_with_its_live_view(display, launch):
    process = launch([sys.executable, DATA.parent / "examples" / "05_viewer.py"])
    for line in process.stderr:
        if "quit" in line:
            break
    until(display, "example", lambda seen: seen["orange"] > 0.01)
    press(display, "q")
    assert process.wait(60) == 0
