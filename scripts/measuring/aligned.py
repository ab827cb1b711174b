"""Jobs with a good start, beside the tools that their users would pick; and networks, beside SciPy."""

import importlib
import importlib.util
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import synthetic
from scipy.optimize import quadratic_assignment
from scipy.spatial.transform import Rotation
from synthetic import Array, Rng, moved

import frgm3d

from . import datasets
from .report import Row

DRAWS = {50: 9, 500: 3, 5000: 3}  # for each number of points; the median is reported
MOST_FOR_PYCPD = {"Rigid": 500, "Affine": 500, "Deformable": 500}  # points: beyond, it takes minutes
NOISE = 0.005  # of a shape of radius 1
VOXEL = 0.03  # radii, which small_gicp is given


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _nudge(rng: Rng, radians: float, shift: float) -> Array:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec(rng.normal(0, radians, 3)).as_matrix(), rng.normal(0, shift, 3)
    return pose


def _by_class(module: str, kind: str, source: Array, target: Array) -> Array:
    return getattr(importlib.import_module(module), f"{kind}Registration")(X=target, Y=source).register()[0]


def _by_rustcpd(kind: str, source: Array, target: Array) -> Array:
    return getattr(importlib.import_module("rustcpd"), f"register_{kind.lower()}")(target, source).points


def beside_cpd(seed: int) -> Iterator[Row]:
    """Each tool with its default settings, on a noisy copy that is roughly aligned."""
    rng = np.random.default_rng(seed)
    for count, draws in DRAWS.items():
        for kind, most in MOST_FOR_PYCPD.items():
            methods: dict[str, Any] = {"frgm3d": partial(_by_class, "frgm3d.compat.pycpd")}
            if importlib.util.find_spec("pycpd") and count <= most:
                methods["pycpd"] = partial(_by_class, "pycpd")
            if importlib.util.find_spec("rustcpd"):
                methods["rustcpd"] = _by_rustcpd
            found: dict[str, list[tuple[float, float]]] = {name: [] for name in methods}
            for draw in range(draws):
                source = synthetic.sample(synthetic.rock(draw, 4), count, rng)
                truth = synthetic.smooth_map(rng, source, 0.1)(source) if kind == "Deformable" else source
                truth = moved(_nudge(rng, 0.1, 0.05), truth * (rng.uniform(0.9, 1.1, 3) if kind == "Affine" else 1))
                target = rng.permutation(rng.normal(truth, NOISE))
                for name, method in methods.items():
                    method(kind, source[:20], truth[:20])
                    landed, seconds = _timed(partial(method, kind, source, target))
                    found[name].append((np.linalg.norm(landed - truth, axis=1).mean() / NOISE, 1000 * seconds))
            row: Row = {"points": count, "class": kind}
            for name in ("frgm3d", "pycpd", "rustcpd"):
                error, milliseconds = np.median(found[name], axis=0).tolist() if name in found else ("", "")
                row |= {f"{name}: error": error, f"{name}: ms": milliseconds}
            yield row


def _by_small_gicp(source: Array, target: Array, start: Array) -> Array:
    import small_gicp

    radius = float(np.sqrt(source.var(0).sum()))
    options = {"downsampling_resolution": VOXEL * radius, "max_correspondence_distance": 5 * VOXEL * radius}
    return small_gicp.align(target, source, start, num_threads=2, **options).T_target_source


def _by_frgm3d(source: Array, target: Array, start: Array) -> Array:
    return frgm3d.register(source, target, init=start, search=False, progress=False).transformation


def refining(folder: Any, seed: int, every: int) -> Iterator[Row]:
    """`search=False` on the pairs of scans, from a start that is off by about two degrees."""
    methods = {"frgm3d": _by_frgm3d} | (
        {"small_gicp": _by_small_gicp} if importlib.util.find_spec("small_gicp") else {}
    )
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in methods}
    rng = np.random.default_rng(seed)
    for pair in [pair for pair in datasets.scan_pairs(folder) if pair.overlap > 0.3][::every]:
        middle, size = pair.source.mean(0), datasets.size_of(pair.source)
        source, truth = pair.source - middle, moved(pair.pose, pair.source)
        start = pair.pose.copy()
        start[:3, 3] = truth.mean(0)
        start = start @ _nudge(rng, 0.02, 0.003 * size)
        for name, method in methods.items():
            pose, seconds = _timed(partial(method, source, pair.target, start))
            found[name].append((100 * np.linalg.norm(moved(pose, source) - truth, axis=1).mean() / size, seconds))
    for name, rows in found.items():
        error, seconds = np.median(rows, axis=0).tolist()
        yield {"method": name, "pairs": len(rows), "error %": error, "seconds": seconds}


def on_networks(folder: Any, seed: int) -> Iterator[Row]:
    """The pairs in networks.npz, whose nodes are in the same order; or else a generated pair."""
    rng = np.random.default_rng(seed)
    links = rng.random((300, 300)) < 0.03
    pairs = {"generated": [links * (rng.random(links.shape) < 0.85) for _ in range(2)]}
    if folder is not None and (folder / "networks.npz").exists():
        pairs = dict(np.load(folder / "networks.npz"))
    for name, (first, second) in pairs.items():
        order = rng.permutation(len(second))
        first, second = first.astype(float), second[np.ix_(order, order)].astype(float)
        graphs = frgm3d.Graph.from_network(first), frgm3d.Graph.from_network(second)
        ours, our_time = _timed(partial(frgm3d.match, *graphs))
        theirs, their_time = _timed(partial(quadratic_assignment, first, second, options={"maximize": True}))
        right = [
            100 * np.mean(order[assignment] == np.arange(len(first))) for assignment in (ours.indices, theirs.col_ind)
        ]
        yield {
            "network": name,
            "nodes": len(first),
            "right, %": right[0],
            "mean confidence, %": 100 * ours.confidence.mean(),
            "SciPy's FAQ, %": right[1],
            "our time / its": our_time / their_time,
        }
