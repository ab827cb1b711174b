"""Measure frgm3d beside whichever peers are installed (pip install kiss-matcher rustcpd). See docs/benchmarks.md."""

import argparse
from pathlib import Path

from measuring import accuracy, costs, report
from measuring.report import Row

PARTS = ("accuracy", "size", "batch", "process")


def plot(scores: list[Row], sizes: list[Row], folder: Path | None) -> None:
    figure, (left, right) = report.panels(2)
    figure.set_size_inches(12, 4.5)
    ours = {row["suite"]: row for row in scores if row["method"] == "frgm3d"}
    for method in dict.fromkeys(row["method"] for row in scores if row["method"] != accuracy.ABLATED):
        rows = [row for row in scores if row["method"] == method]
        left.loglog([row["seconds"] for row in rows], [row["error %"] for row in rows], "o", label=method)
        for row in rows:
            ends = row, ours[row["suite"]]
            left.plot([end["seconds"] for end in ends], [end["error %"] for end in ends], color="0.85", zorder=0)
    for suite, row in ours.items():
        left.annotate(suite, (row["seconds"], row["error %"]), (4, -11), textcoords="offset points", fontsize=8)
    left.set(xlabel="median seconds", ylabel="median error, % of size", title="each suite (lower left is better)")
    for name in dict.fromkeys((row["method"], row["model"]) for row in sizes):
        rows = [row for row in sizes if (row["method"], row["model"]) == name]
        right.loglog([row["points"] for row in rows], [row["seconds"] for row in rows], "o-", label=", ".join(name))
    right.set(xlabel="points a side", ylabel="seconds", title="registering and moving every point")
    for axes in (left, right):
        if axes.lines:
            axes.legend(fontsize=8)
    report.save(figure, folder, "benchmark.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--data", type=Path, help="a folder of public data; by default, shapes are generated")
    parser.add_argument("--plots", type=Path, help="a folder to write benchmark.png to")
    parser.add_argument("--largest", type=float, default=1e7, help="most points a side (default: 1e7)")
    parser.add_argument("--every", type=int, default=1, help="run only every n-th case")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.data is not None and not options.data.is_dir():
        parser.error(f"{options.data} is not a folder")
    measurements = {
        "accuracy": accuracy.measure(options.data, options.seed, options.every),
        "size": costs.by_size(int(options.largest)),
        "batch": costs.in_a_batch(),
        "process": costs.as_a_process(options.data),
    }
    found = {part: report.table(part, measurements[part]) for part in options.only}
    plot(found.get("accuracy", []), found.get("size", []), options.plots)


if __name__ == "__main__":
    main()
