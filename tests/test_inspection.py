"""Pass or fail on a part, and what editors see."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, DENT, cli, plate_and_scan
from synthetic import moved, random_pose

import frgm3d


def test_a_flawless_scan_passes_on_a_coarse_model(rng):
    plate, scan = plate_and_scan(rng, depth=0)
    result = frgm3d.register(moved(random_pose(rng), scan), plate)
    found = result.inspect(0.1)
    assert found.passed and found.regions == () and found.within > 0.999
    assert result.overlap > 0.98 and result.surface_distance == pytest.approx(0.02, rel=0.25)
    assert np.median(result.confidence) > 0.9 and "overlap=" in repr(result)


def test_a_dent_is_one_region_and_strays_are_none(rng):
    plate, scan = plate_and_scan(rng)
    scan[:40, 2] += rng.uniform(1, 3, 40)
    result = frgm3d.compare(scan, plate)
    (region,) = result.inspect(0.1).regions
    assert np.array_equal(result.transformation, np.eye(4)) and not result.inspect(0.1).passed
    assert region.peak == pytest.approx(-0.5, abs=0.03) and np.linalg.norm(region.center - DENT) < 1.5
    assert region.area == pytest.approx(np.pi * 7**2, rel=0.3) and result.inspect((-0.7, 0.1)).passed


def test_data_that_cannot_tell_do_not_pass(rng):
    plate, scan = plate_and_scan(rng, depth=0)
    too_fine = frgm3d.compare(scan, plate).inspect(0.02)
    assert not too_fine.passed and "noise" in too_fine.warnings[0]
    assert frgm3d.compare(scan[scan[:, 0] < 0], plate).inspect(0.1).unscanned == pytest.approx(0.5, abs=0.12)
    assert not frgm3d.compare(scan + 30, plate).inspect(100).passed


@pytest.mark.parametrize("tolerance", [0, -1, (2, 1), (1, 2, 3), "wide", np.nan])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(frgm3d.InputError, match="tolerance"):
        frgm3d.load_result(DATA.parent / "tests/saved/v1-rigid.npz").inspect(tolerance)


def test_a_failed_part_has_an_exit_code_of_its_own(rng, tmp_path):
    for name, shape in zip(("cad.stl", "scan.ply"), plate_and_scan(rng)):
        frgm3d.write(tmp_path / name, shape)
    failed = cli("compare", "scan.ply", "cad.stl", "--tolerance", "0.1", "--json", cwd=tmp_path)
    assert failed.returncode == 4 and len(json.loads(failed.stdout)["inspection"]["regions"]) == 1
    passed = cli("register", "scan.ply", "cad.stl", "--tolerance", "-0.7,0.2", "--unit", "mm", cwd=tmp_path)
    assert passed.returncode == 0 and passed.stdout.startswith("Pass.") and "mm" in passed.stdout


def test_an_editor_sees_mistakes_and_kinds(tmp_path):
    pytest.importorskip("mypy")
    lines = ["import frgm3d", "frgm3d.regster", 'frgm3d.register("a", "b", "non-rigid")', "frgm3d.register({}, 'b')"]
    lines.append('reveal_type(frgm3d.register("a", "b").apply(frgm3d.read("a")))')
    (tmp_path / "user.py").write_text("\n".join(lines))
    run = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "user.py"], cwd=DATA.parent, capture_output=True, text=True
    )
    assert all(f"user.py:{line}: error" in run.stdout for line in (2, 3, 4)) and 'shape.Shape"' in run.stdout
