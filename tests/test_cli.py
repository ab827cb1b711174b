import contextlib
import json
import os
import pty
import runpy
import signal
import subprocess
import termios
from unittest import mock

import numpy as np
import pytest
import synthetic
import trimesh
from helpers import DATA, cli, command, error, headless

import frgm3d

A, B = DATA / "scan_a.ply", DATA / "scan_b.ply"


def test_register_save_and_apply(tmp_path):
    source = frgm3d.read(A).points
    frgm3d.write(tmp_path / "a.ply", frgm3d.Shape(source, fields={"intensity": np.arange(len(source), dtype="u2")}))
    run = cli(
        "register", "a.ply", B, "--json", "-o", "moved.ply", "--save", "r.npz", "--screenshot", "p.png", cwd=tmp_path
    )
    answer, truth = json.loads(run.stdout), synthetic.moved(np.loadtxt(DATA / "scan_a_to_b.txt"), source)
    assert run.returncode == 0 and set(answer) >= {"transformation", "fitness", "inlier_rmse", "reliable"}
    assert error(synthetic.moved(np.array(answer["transformation"]), source), truth) < 0.001
    assert "\r" not in run.stderr and (tmp_path / "p.png").stat().st_size > 10_000
    assert cli("apply", "r.npz", "a.ply", "-o", "again.las", cwd=tmp_path).returncode == 0
    for name in ("moved.ply", "again.las"):
        shape = frgm3d.read(tmp_path / name)
        assert error(shape.points, truth) < 0.001 and shape.fields["intensity"][-1] == len(source) - 1


def test_an_unreliable_answer_has_its_own_exit_code(tmp_path):
    trimesh.creation.icosphere(4).export(tmp_path / "ball.ply")
    run = cli("register", tmp_path / "ball.ply", tmp_path / "ball.ply", "--json")
    assert run.returncode == 3 and json.loads(run.stdout)["reliable"] is False and "ambiguous" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["register", "nowhere.ply", B], "nowhere.ply: no such file"),
        (["register", "nowhere.ply", B, "-o", "no/a.ply"], "no/a.ply"),
        (["register", A, B, "-o", "a.stl"], "only triangles"),
        (["register", A, B, "--show"], "no display"),
        (["apply", A, B, "-o", "a.ply"], "not a frgm3d result"),
    ],
)
def test_bad_input_is_one_line(arguments, words, tmp_path):
    run = cli(*arguments, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (1, "", 1) and words in run.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_input_is_replaced_only_when_told(tmp_path):
    own = tmp_path / "a.ply"
    own.write_bytes(A.read_bytes())
    assert "--overwrite" in cli("register", own, B, "-o", own).stderr and own.read_bytes() == A.read_bytes()
    assert cli("register", own, B, "-o", own, "--overwrite").returncode == 0 and own.read_bytes() != A.read_bytes()


def test_the_demo_needs_no_display(tmp_path):
    run = cli("demo", cwd=tmp_path)
    assert float(run.stdout.split("true error: ")[1].split()[0]) < 0.1 and (tmp_path / "frgm3d-demo.png").exists()


def test_a_terminal_gets_a_bar_and_ctrl_c_stops_the_work(tmp_path):
    for k in range(400):
        (tmp_path / f"{k}.ply").write_bytes(B.read_bytes())
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with subprocess.Popen(command("batch", A, *tmp_path.iterdir(), "-o", tmp_path / "out"), stderr=theirs) as process:
        os.close(theirs)
        seen = b""
        while b"/400" not in seen:
            seen += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert 0 < len(list((tmp_path / "out").glob("*.npz"))) < 400


@pytest.mark.parametrize("script", sorted((DATA.parent / "examples").glob("0[1-479]*.py")), ids=lambda path: path.stem)
def test_examples(script, tmp_path, capsys):
    with contextlib.chdir(tmp_path), mock.patch.dict(os.environ, headless(), clear=True):
        runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and "False" not in printed
