"""The pictures, and the real window on a virtual screen, with real key presses."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import DATA, command, headless, pair, plate_and_scan
from PIL import Image, ImageGrab

import frgm3d
from frgm3d._viewer.views import camera_view


def shares(image):
    """How much of a picture has each of the viewer's colours."""
    hue, saturation, _ = np.array(image.convert("RGB").convert("HSV")).reshape(-1, 3).T.copy()
    bands = {"orange": (15, 30), "blue": (145, 160), "green": (88, 100), "violet": (170, 200)}
    found = {name: np.mean((saturation > 150) & (hue >= low) & (hue <= high)) for name, (low, high) in bands.items()}
    return found | {"calm": np.mean((saturation > 80) & (saturation < 140) & (hue > 95) & (hue < 110))}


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


def test_a_depth_frame_is_seen_from_its_camera_and_a_raster_is_none(rng):
    across, down = np.mgrid[-0.5:0.5:120j, -0.4:0.4:90j].reshape(2, -1)
    frame = np.column_stack([across, down, np.ones(len(down))]) * (2 + 0.2 * np.sin(6 * across + 4 * down))[:, None]
    assert np.allclose(frgm3d.compare(frame, frame)._scene().view, np.diag([1, -1, -1]))
    assert camera_view(np.column_stack([100 * across, 100 * down, 300 + frame[:, 2] + rng.random(len(down))])) is None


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
    for _ in range(150):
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


@pytest.mark.parametrize("is_plain", [False, True])
def test_the_window_and_its_keys(display, launch, is_plain):
    if is_plain:  # the newer window cannot open without this driver
        display["VK_ICD_FILENAMES"] = "none"
    process = launch(command("register", DATA / "scan_a.ply", DATA / "scan_b.ply", "--show"))
    after = until(display, "after", lambda seen: seen["orange"] > 0.01 and seen["blue"] > 0.01 and seen["green"] < 1e-4)
    press(display, "r")
    until(display, "heat", lambda seen: seen["calm"] > 0.01 and seen["orange"] < 0.003)
    press(display, "r")
    press(display, "b")
    until(display, "before", lambda seen: seen["orange"] > 0.003 and abs(seen["blue"] / after["blue"] - 1) > 0.1)
    press(display, "c")
    until(display, "lines", lambda seen: seen["green"] > 0.001)
    press(display, "q")
    assert "deviations" in process.communicate(timeout=60)[1] and process.returncode == 0


def test_a_key_goes_to_the_dent_and_dragging_turns_the_part(display, launch, rng, tmp_path):
    plate, scan = plate_and_scan(rng)
    frgm3d.compare(scan[scan[:, 2] > -3.9][:25_000], plate).save(tmp_path / "r.npz")
    process = launch(command("view", "r.npz", "--tolerance", "0.1", "--unit", "mm"))
    whole = until(display, "part", lambda seen: seen["calm"] > 0.05 and seen["violet"] + seen["blue"] > 0.001)
    drag = " sleep 2 ".join(["mousemove 300 450", "mousedown 1", "mousemove 400 450", "mousemove 480 450", "mouseup 1"])
    subprocess.run(["xdotool", *drag.split()], env=display, check=True)
    until(display, "turned", lambda seen: seen["calm"] > 0.01 and abs(seen["calm"] / whole["calm"] - 1) > 0.08)
    press(display, "g")
    until(display, "dent", lambda seen: seen["calm"] > 1.3 * whole["calm"])
    press(display, "q")
    assert process.wait(60) == 4  # the part fails


def test_a_saved_2d_result_opens_and_ctrl_c_closes_it(display, launch, rng, tmp_path):
    frgm3d.register(*pair("nonrigid", rng, 2)[:2], "nonrigid").save(tmp_path / "r.npz")
    process = launch(command("view", "r.npz"))
    until(display, "flat", lambda seen: seen["orange"] > 0.0005 and seen["blue"] > 0.0005)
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
