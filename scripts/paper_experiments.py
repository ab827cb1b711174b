"""Rerun the experiments of "A Functional Representation for Graph Matching". See docs/paper.md."""

import argparse
import copy
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import ot
import synthetic
from measuring import datasets, report
from measuring.report import Row
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from synthetic import Array, Rng

import frgm3d
from frgm3d import Graph

Problem = tuple[Graph, Graph, Any]  # two graphs, and the true partner of each node of the first
METHODS: dict[str, Any] = {"FRGM-G": "general", "FRGM-E": "euclidean"}
LANDMARKS = 50  # on a face, as in the paper


def scored(problems: Iterable[Problem], method: str, **options: Any) -> tuple[float, float]:
    """Mean accuracy in percent, and median seconds."""
    right, times = [], []
    for first, second, truth in problems:
        start = time.perf_counter()
        if method in METHODS:
            found = frgm3d.match(first, second, METHODS[method], **options).indices
        elif method == "Gromov-Wasserstein":
            plan = ot.gromov.gromov_wasserstein(first.edge_attributes, second.edge_attributes)
            found = linear_sum_assignment(plan, maximize=True)[1]
        else:  # told the true pose
            found = linear_sum_assignment(cdist(first.points, second.points, "sqeuclidean"))[1]
        times.append(time.perf_counter() - start)
        right.append(np.mean(found == truth))
    return 100 * float(np.mean(right)), float(np.median(times))


def disturbed(rng: Rng, points: Array, noise: float, outliers: int, spread: float = 1.0) -> Problem:
    others = np.vstack([rng.normal(points, noise), rng.normal(0, spread, (outliers, 2))])
    shuffle = rng.permutation(len(others))
    return Graph.from_points(points), Graph.from_points(others[shuffle]), shuffle.argsort()[: len(points)]


def gaussian_points(rng: Rng, sizes: list[int], varied: str) -> Iterator[Row]:
    for count in sizes:
        for level in (0.02, 0.06, 0.1) if varied == "noise" else (0.2, 0.6, 1.0):
            noise, outliers = (level, 0) if varied == "noise" else (0, round(level * count))
            problems = [disturbed(rng, rng.normal(size=(count, 2)), noise, outliers) for _ in range(2 + 800 // count)]
            row: Row = {"inliers": count, varied: level}
            for method in (*METHODS, "Gromov-Wasserstein"):
                row[method] = "{:.1f}% ({:.1f} s)".format(*scored(problems, method))
            yield row | {"true pose": f"{scored(problems, 'true pose')[0]:.1f}%"}


def face_graphs(folder: Path | None, rng: Rng) -> list[Graph]:
    """The template's graph, then each other face's, on the same landmarks."""
    family = next(iter(datasets.families(folder, "faces")), None) or datasets.families(None, "faces")[0]
    count = len(family[0].marks)
    rows = rng.permutation(60 if count == 68 else count)[:LANDMARKS]  # the last 8 of the usual 68 touch each other
    return [Graph.from_mesh(face.mesh, KDTree(face.mesh.vertices).query(face.marks[rows])[1]) for face in family]


def part_of(graph: Graph, rows: Any, density: float) -> Graph:
    """The graph on `rows`, each joined to the nearest `density` of them. Its geodesics need not be measured again."""
    part, edges = copy.copy(graph), graph.edge_attributes[np.ix_(rows, rows)]
    near = edges <= np.quantile(edges, density, axis=1, keepdims=True)
    part.edge_attributes, part.adjacency = edges, Graph(edges, adjacency=near).adjacency
    for name in ("points", "nodes", "node_attributes"):
        setattr(part, name, getattr(graph, name)[rows])
    return part


def face_accuracy(graphs: list[Graph], rng: Rng, size: int, density: float = 1.0) -> float:
    problems = []
    for other in graphs[1:] * 2:
        kept, shuffle = rng.permutation(len(other))[:size], rng.permutation(len(other))
        problems.append((part_of(graphs[0], kept, density), part_of(other, shuffle, density), shuffle.argsort()[kept]))
    return scored(problems, "FRGM-G")[0]


def templates(folder: Path | None) -> list[Array]:
    found = folder is not None and (folder / "outlines.npz").exists()
    outlines = np.load(f"{folder}/outlines.npz").values() if found else map(synthetic.outline, range(5))
    return [(points - points.mean(0)) / np.ptp(points, axis=0).max() for points in outlines]


def outlier_removal(outlines: list[Array], rng: Rng) -> Iterator[Row]:
    """Thirty points of a bent outline among twenty outliers."""
    problems = []
    for points in outlines * 6:
        points = rng.permutation(points)[:30]
        problems.append(
            (Graph.from_points(points), *disturbed(rng, synthetic.bend(rng, points)(points), 0, 20, 0.3)[1:])
        )
    cleaned = []
    for first, second, truth in problems:
        kept = frgm3d.remove_outliers(first, second)
        place = np.full(len(second), -1)
        place[kept] = np.arange(len(kept))
        assert second.points is not None
        cleaned.append((first, Graph.from_points(second.points, kept), place[truth]))
    for method in METHODS:
        off, on = (scored(problems, method, remove_outliers=choice)[0] for choice in (False, True))
        yield {"method": method, "without, %": off, "with, %": on}
    off, on = (scored(each, "Gromov-Wasserstein")[0] for each in (problems, cleaned))
    yield {"method": "Gromov-Wasserstein", "without, %": off, "with, %": on}


def photographs(folder: Path | None, rng: Rng) -> Iterator[Row]:
    """The PASCAL cars: the points marked in one photograph, among outliers in another of a like car."""
    if folder is None or not (folder / "photos.npz").exists():
        return
    pack = np.load(folder / "photos.npz")
    for outliers in range(0, 21, 5):
        problems = []
        for k, count in enumerate(pack["inliers"]):
            first, second = pack[f"first_{k}"][:count].astype(float), pack[f"second_{k}"].astype(float)
            second = np.vstack([second[:count], rng.permutation(second[count:])[:outliers]])
            order = rng.permutation(len(second))
            problems.append((Graph.from_points(first), Graph.from_points(second[order]), np.argsort(order)[:count]))
        yield {"outliers": outliers, **{f"{method}, %": scored(problems, method)[0] for method in METHODS}}


def sweeps(outlines: list[Array], rng: Rng) -> Iterator[Row]:
    levels = {
        "rotation": np.linspace(-180, 180, 9),
        "scale": np.geomspace(0.1, 20, 8),
        "deformation": np.linspace(0, 0.5, 6),
    }
    for varied, level in ((name, level) for name in levels for level in levels[name]):
        errors = []
        for points in outlines:
            angle, scale = np.radians(level) * (varied == "rotation"), level if varied == "scale" else 1.0
            linear = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            bent = varied == "deformation"
            truth = synthetic.bend(rng, points, level if bent else 0)(points)
            target = np.vstack([rng.normal(truth, 0.02), rng.normal(0, 0.25, (0 if bent else 100, 2))]) @ linear
            result = frgm3d.register(points, rng.permutation(target), "nonrigid" if bent else "similarity")
            errors.append(np.linalg.norm(result.apply(points) - truth @ linear, axis=1).mean() / scale)
        yield {"varied": varied, "level": float(level), "mean error": np.mean(errors), "worst": max(errors)}


def solvers(outlines: list[Array], rng: Rng, largest: int) -> Iterator[Row]:
    cases = {
        "outlines, 100 outliers": [disturbed(rng, points, 0.005, 100, 0.25) for points in outlines],
        f"{largest} points, noise 0.06": [disturbed(rng, rng.normal(size=(largest, 2)), 0.06, 0) for _ in range(3)],
    }
    for name, problems in cases.items():
        for method in METHODS:
            both = {s.upper(): "{:.1f}% ({:.2f} s)".format(*scored(problems, method, solver=s)) for s in ("fw", "afw")}
            yield {"graphs": name, "method": method, **both}


def plot(densities: list[Row], swept: list[Row], folder: Path | None) -> None:
    figure, (first, *others) = report.panels(4)
    for name in list(densities[0])[1:] if densities else ():
        first.plot([row["density"] for row in densities], [row[name] for row in densities], "o-", label=name)
        first.legend()
    first.set(xlabel="share of nodes that each is joined to", ylabel="accuracy, %", title="FRGM-G on faces")
    for axes, varied in zip(others, ("rotation", "scale", "deformation")):
        rows = [row for row in swept if row["varied"] == varied]
        for name, style in (("mean error", "o-"), ("worst", ".:")):
            axes.plot([row["level"] for row in rows], [row[name] for row in rows], style, label=name)
        axes.set(xlabel=varied, ylabel="error, in template widths", title="FRGM-D on outlines", ylim=(0, None))
        axes.set_xscale("log" if varied == "scale" else "linear")
        axes.legend()
    report.save(figure, folder, "paper.png")


def main() -> None:
    parts = ("noise", "outliers", "faces", "density", "photos", "removal", "sweeps", "solvers")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--data", type=Path, help="a folder of public data; by default, shapes are generated")
    parser.add_argument("--plots", type=Path, help="a folder to write paper.png to")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 300, 500, 1000], help="numbers of inliers")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.data is not None and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    rng, outlines = np.random.default_rng(options.seed), templates(options.data)
    faces = face_graphs(options.data, rng) if {"faces", "density"} & set(options.only) else []
    scored([disturbed(rng, outlines[0], 0.01, 5)], "FRGM-G")  # compiles
    experiments = {
        "noise": gaussian_points(rng, options.sizes, "noise"),
        "outliers": gaussian_points(rng, options.sizes, "outliers"),
        "faces": ({"nodes": f"{m} of 50", "FRGM-G, %": face_accuracy(faces, rng, m)} for m in range(25, 51, 5)),
        "density": (
            {"density": share, **{f"{m} of 50": face_accuracy(faces, rng, m, share) for m in (40, 50)}}
            for share in (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
        ),
        "photos": photographs(options.data, rng),
        "removal": outlier_removal(outlines, rng),
        "sweeps": sweeps(outlines, rng),
        "solvers": solvers(outlines, rng, max(options.sizes)),
    }
    found = {part: report.table(part, experiments[part]) for part in options.only}
    plot(found.get("density", []), found.get("sweeps", []), options.plots)


if __name__ == "__main__":
    main()
