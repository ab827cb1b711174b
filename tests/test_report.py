"""The page in a real browser, driven through its debugging pipe; and a result in a notebook."""

import base64
import io
import itertools
import json
import os
import shutil
import subprocess

import numpy as np
import pytest
from helpers import DATA, plate_and_scan
from PIL import Image

import frgm3d

HOSTILE = "</script><script>window.hacked=1</script>"


class Browser:
    def __init__(self, sent, received):
        self._sent, self._received, self._numbers, self._left, self._session = (
            sent,
            received,
            itertools.count(1),
            b"",
            {},
        )
        page = self.ask("Target.createTarget", url="about:blank")["targetId"]
        self._session = {"sessionId": self.ask("Target.attachToTarget", targetId=page, flatten=True)["sessionId"]}

    def ask(self, method, **parameters):
        number = next(self._numbers)
        os.write(
            self._sent,
            json.dumps({"id": number, "method": method, "params": parameters, **self._session}).encode() + b"\0",
        )
        while True:
            while b"\0" not in self._left:
                more = os.read(self._received, 1 << 20)
                assert more, "the browser has ended"
                self._left += more
            message, _, self._left = self._left.partition(b"\0")
            if (answer := json.loads(message)).get("id") == number:
                return answer["result"]

    def value(self, script):
        return self.ask("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)["result"].get(
            "value"
        )

    def open(self, path, width=1000):
        self.ask("Emulation.setDeviceMetricsOverride", width=width, height=1100, deviceScaleFactor=1, mobile=False)
        self.ask("Page.navigate", url=path.as_uri())
        while self.value("location.protocol + document.readyState") != "file:complete":
            pass

    def box(self, name):
        return self.value(f"document.getElementById('{name}').getBoundingClientRect().toJSON()")

    def drag(self, name, start, end):
        box = self.box(name)
        for kind, share in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}
            self.ask("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, clickCount=1, **place)

    def shares(self):
        """How much of the view is in tolerance, below it and above it."""
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        box, picture = self.box("canvas"), base64.b64decode(self.ask("Page.captureScreenshot")["data"])
        view = Image.open(io.BytesIO(picture)).crop([int(box[side]) for side in ("left", "top", "right", "bottom")])
        hue, saturation, _ = np.array(view.convert("RGB").convert("HSV")).reshape(-1, 3).T
        return [
            np.mean((saturation > 70) & (low <= hue) & (hue <= high)) for low, high in ((90, 112), (130, 200), (0, 45))
        ]


@pytest.fixture
def browser(tmp_path):
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    (its_input, sent), (received, its_output) = os.pipe(), os.pipe()
    flags = ["--headless", "--remote-debugging-pipe", f"--user-data-dir={tmp_path}/profile", "--no-first-run"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", "--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
    flags += ["--no-sandbox", "--disable-dev-shm-usage"]  # a container has neither; only our own pages are opened
    script = f'exec chromium "$@" 3<&{its_input} 4>&{its_output}'
    with subprocess.Popen(
        ["bash", "-c", script, "-", *flags], pass_fds=(its_input, its_output), stderr=subprocess.DEVNULL
    ) as process:
        os.close(its_input)
        os.close(its_output)
        try:
            yield Browser(sent, received)
        finally:
            process.terminate()
            os.close(sent)
            os.close(received)


@pytest.fixture(scope="module")
def dented():
    plate, scan = plate_and_scan(np.random.default_rng(0))
    return frgm3d.compare(scan[scan[:, 2] > -3.9], plate)


def test_the_page_turns_and_its_tolerance_drags(browser, dented, tmp_path):
    dented.report(tmp_path / "a.html", 0.1, HOSTILE)
    browser.open(tmp_path / "a.html")
    calm, below, above = browser.shares()
    assert calm > 0.1 and 0.002 < below < 0.03 and above < 1e-4
    browser.drag("tolerance", 0.5, 0.99)
    assert browser.shares()[1] < below / 10
    browser.drag("canvas", 0.4, 0.6)
    assert abs(browser.shares()[0] / calm - 1) > 0.1
    assert browser.value("window.hacked") is None and HOSTILE in browser.value("document.body.innerText")
    assert (
        browser.value("performance.getEntriesByType('resource').filter(each => !each.name.startsWith('data:')).length")
        == 0
    )


def test_the_page_fits_a_phone_and_prints_still_pictures(browser, dented, tmp_path):
    dented.report(tmp_path / "a.html", 0.1, "mm")
    browser.open(tmp_path / "a.html", width=380)
    assert browser.value("document.documentElement.scrollWidth") <= 380 and (tmp_path / "a.html").stat().st_size < 5e6
    browser.ask("Emulation.setEmulatedMedia", media="print")
    assert browser.box("stills")["height"] > 50 and browser.box("canvas")["height"] == 0


def test_the_example_notebook_runs_and_shows_each_result_in_its_own_frame(monkeypatch):
    shell = pytest.importorskip("IPython").InteractiveShell()
    monkeypatch.chdir(DATA.parent / "examples")
    with open("08_notebook.ipynb", encoding="utf-8") as file:
        cells = ["".join(cell["source"]) for cell in json.load(file)["cells"] if cell["cell_type"] == "code"]
    runs = [shell.run_cell(cell) for cell in cells]
    assert all(run.success for run in runs)
    pages = [
        shell.display_formatter.format(run.result)[0]["text/html"]
        for run in runs
        if isinstance(run.result, frgm3d.Result)
    ]
    assert len(pages) == 2 and all("<iframe" in page and "<script" not in page and "Reliable" in page for page in pages)
