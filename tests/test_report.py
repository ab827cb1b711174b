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
from helpers import DATA, pair, plate_and_scan
from PIL import Image
from synthetic import moved, random_pose, rock, scan

import frgm3d
from frgm3d._measures.text import inspection_text

pytestmark = pytest.mark.xdist_group("report")  # so that only one worker starts the browser and makes the page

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
        self.ask("Emulation.setEmulatedMedia", media="")
        self.ask("Page.navigate", url=path.as_uri())
        while self.value("location.href + document.readyState") != f"{path.as_uri()}complete":
            pass

    def box(self, name):
        return self.value(f"document.getElementById('{name}').getBoundingClientRect().toJSON()")

    def drag(self, name, start, end):
        box = self.box(name)
        for kind, share in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}
            self.ask("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, clickCount=1, **place)

    def text(self, selector):
        return self.value(f"document.querySelector('{selector}').innerText")

    def click(self, selector):
        box = self.value(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.ask("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def press(self, key):
        self.ask("Input.dispatchKeyEvent", type="keyDown", key=key, text={"Enter": "\r"}.get(key, ""))

    def type_tolerance(self, text):
        self.value("limits.focus(); limits.select()")
        self.ask("Input.insertText", text=text)
        self.press("Enter")

    def rows(self, selector):
        cells = "row => Array.from(row.cells, cell => cell.textContent)"
        return self.value(f"Array.from(document.querySelectorAll('{selector} tbody tr'), {cells})")

    def shares(self):
        """How much of the view is in tolerance, below it and above it."""
        self.value("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        box, picture = self.box("canvas"), base64.b64decode(self.ask("Page.captureScreenshot")["data"])
        view = Image.open(io.BytesIO(picture)).crop([int(box[side]) for side in ("left", "top", "right", "bottom")])
        hue, saturation, _ = np.array(view.convert("RGB").convert("HSV")).reshape(-1, 3).T
        return [
            np.mean((saturation > 70) & (low <= hue) & (hue <= high)) for low, high in ((90, 112), (130, 200), (0, 45))
        ]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    tmp_path = tmp_path_factory.mktemp("browser")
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
    plate, points = plate_and_scan(np.random.default_rng(0))
    points[np.linalg.norm(points - [5, -10, 4], axis=1) < 1.5, 2] += 0.25
    return frgm3d.compare(points[points[:, 2] > -3.9], plate)


@pytest.fixture(scope="module")
def part_page(dented, tmp_path_factory):
    path = tmp_path_factory.mktemp("pages") / "part.html"
    dented.report(path, 0.1, "mm")
    return path


def agrees_with(browser, found):
    """Whether the banner, the table, the histogram and its caption say what `inspect` has found."""
    verdict = "Pass" if found.passed else "Undecided" if found.warnings else "Fail"
    assert browser.text("#verdict").startswith(f"{verdict}. {inspection_text(found, 'mm')}")
    assert browser.text("#verdict").startswith(f"{verdict}. {browser.text('#caption')}")
    assert browser.value("verdict.className") == {"Pass": "good", "Undecided": "unsure", "Fail": "bad"}[verdict]
    assert browser.value("marks.children.length") == len(found.regions[:30])
    for cells, region in zip(browser.rows("#regions"), found.regions[:30], strict=True):
        figures = [float(cell.split()[0]) for cell in cells[1:4]]
        assert np.allclose(figures, [region.peak, region.area, region.volume], rtol=0.006)
        assert np.allclose(np.array(cells[4].split(","), float), region.center, atol=0.06)
    bars = browser.value("Array.from(bars.children, bar => [bar.dataset.side, +bar.dataset.share])")
    return sum(share for side, share in bars if side == "within") == pytest.approx(found.within, abs=1e-6)


def test_the_page_gives_the_shells_answer_at_any_tolerance(browser, dented, part_page):
    browser.open(part_page)
    assert agrees_with(browser, dented.inspect(0.1)) and len(browser.rows("#regions")) == 2
    typed = {"0.6": 0.6, "0.2345": 0.2345, "0.01": 0.01, "-0.7, 0.1": (-0.7, 0.1), "-0.1 to 0.3": (-0.1, 0.3)}
    for text, tolerance in typed.items():
        browser.type_tolerance(text)
        assert agrees_with(browser, dented.inspect(tolerance))
    browser.drag("tolerance", 0.5, 1)
    assert browser.value("limits.value") == "-0.333333, 1" and agrees_with(browser, dented.inspect((-0.333333, 1)))
    browser.type_tolerance("0,6")
    assert "Type one limit" in browser.text("#complaint") and agrees_with(browser, dented.inspect((-0.333333, 1)))


def test_the_view_faces_the_worst_region_and_a_row_leads_to_its_own(browser, part_page):
    browser.open(part_page)
    browser.click("#marks span")
    assert float(browser.text("#reading").split()[-2]) == pytest.approx(-0.5, abs=0.03)
    browser.click("#regions tbody tr:nth-child(2)")
    browser.click("#canvas")
    assert float(browser.text("#reading").split()[-2]) == pytest.approx(0.25, abs=0.03)


def test_keys_turn_the_view_and_it_cannot_be_lost(browser, part_page):
    browser.open(part_page)
    calm, box = browser.shares()[0], browser.box("canvas")
    browser.value("canvas.focus()")
    for _ in range(4):
        browser.press("ArrowUp")
    assert abs(browser.shares()[0] / calm - 1) > 0.1
    browser.press("0")
    browser.ask("Input.dispatchMouseEvent", type="mouseWheel", x=box["x"] + 99, y=box["y"] + 99, deltaX=0, deltaY=9000)
    assert 0.25 < browser.shares()[0] / calm < 0.5
    browser.click("#reset")
    assert browser.shares()[0] == pytest.approx(calm, rel=0.02)


def test_a_template_deforms_in_place(browser, rng, tmp_path):
    frgm3d.register(*pair("nonrigid", rng, 2)[:2], "nonrigid").report(tmp_path / "a.html")
    browser.open(tmp_path / "a.html")
    browser.click("[data-paint=displacement]")
    pictures = []
    for end in (0, 1):
        browser.drag("share", 0.5, end)
        drawn = base64.b64decode(browser.value("canvas.toDataURL()").split(",")[1])
        pictures.append(np.argwhere(np.array(Image.open(io.BytesIO(drawn)))[..., 3] > 0))
    assert not np.array_equal(*pictures) and "displacement beyond the pose" in browser.text("body")
    assert np.allclose(*(np.quantile(each, [0, 1], axis=0) for each in pictures), atol=60)


def test_a_merge_page_has_links_poses_reasons_and_a_key(browser, rng, tmp_path):
    scans = [moved(random_pose(rng), scan(rock(2), np.array([x, 0, 1]), 3000, rng)) for x in (0, 1)]
    frgm3d.write(tmp_path / "<i>.npy", scans[1])
    with pytest.warns(frgm3d.DataWarning):
        alignment = frgm3d.align_scans([scans[0], tmp_path / "<i>.npy", np.zeros((5, 3))])
    alignment.report(tmp_path / "a.html", HOSTILE)
    browser.open(tmp_path / "a.html", width=320)
    (link,), text = alignment.links, browser.text("body")
    assert "scan 2 is left out: it is blank" in text and "<i>.npy" in text and browser.value("window.hacked") is None
    assert browser.rows("table")[-1][1:3] == [f"{link.overlap:.0%}", f"{link.surface_distance:.3g} {HOSTILE}"]
    assert np.allclose(np.loadtxt(browser.text("pre:last-of-type").splitlines()), alignment.poses[1])
    orange = browser.shares()[2]
    browser.click("[data-scan]")
    assert browser.shares()[2] < orange / 10 and browser.value("document.documentElement.scrollWidth") <= 320


def test_a_failure_has_its_advice_beside_the_verdict(browser, rng, tmp_path):
    strangers = [scan(rock(seed), np.array([0, 0, 1.0]), 2000, rng) for seed in (2, 9)]
    frgm3d.register(*strangers, search=False).report(tmp_path / "a.html")
    browser.open(tmp_path / "a.html")
    verdict = browser.text("#verdict")
    assert verdict.count("%") == 1 and "same object" in verdict and "--target-landmarks" in verdict


def test_the_page_turns_and_its_tolerance_drags(browser, dented, tmp_path):
    dented.report(tmp_path / "a.html", 0.1, HOSTILE)
    browser.open(tmp_path / "a.html")
    calm, below, above = browser.shares()
    assert calm > 0.1 and 0.002 < below < 0.03 and above < 0.002
    browser.drag("tolerance", 0.5, 0.99)
    assert browser.shares()[1] < below / 10
    browser.drag("canvas", 0.4, 0.6)
    assert abs(browser.shares()[0] / calm - 1) > 0.1
    assert browser.value("window.hacked") is None and HOSTILE in browser.value("document.body.innerText")
    assert (
        browser.value("performance.getEntriesByType('resource').filter(each => !each.name.startsWith('data:')).length")
        == 0
    )


def test_the_page_fits_a_phone_and_prints_still_pictures(browser, part_page):
    browser.open(part_page, width=320)
    assert browser.value("document.documentElement.scrollWidth") <= 320 and part_page.stat().st_size < 5e6
    assert browser.value("document.querySelector('#regions table').getBoundingClientRect().right") <= 320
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
