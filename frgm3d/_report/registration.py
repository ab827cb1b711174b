"""The page for one registration."""

import numpy as np

from .._base.aliases import Array, PathLike
from .._result.result import Result
from .._viewer.picture import draw_heat
from .._viewer.scene import HeatMap, Scene, facing
from .page import banner, new_figure, picture, table, tag, write_page
from .text import matrix_text

BINS = 61  # odd, so that zero is in the middle of one
UNIT = "in the data's unit"


def write_report(path: PathLike, result: Result, source: str, target: str) -> None:
    scene = result._scene()
    signed = scene.heat.low < 0
    values = result.deviations if signed else result.residuals
    legend = (
        "Red is outside the target, blue inside; grey has nothing opposite." if signed else "The target has no surface."
    )
    parts = [
        banner(result.reliable, "Reliable" if result.reliable else "Not reliable", result.warnings),
        tag("h2", "Fit"),
        table(_measures(result, values, scene.heat.title)),
        tag("h2", scene.heat.title.capitalize()),
        tag("p", f"Of the moved source, {UNIT}. {legend}"),
        _heat_views(scene, scene.heat, f"{scene.heat.title}, {UNIT}"),
        _histogram(values, scene.heat),
        tag("h2", "Confidence"),
        tag("p", "Low where a point has no partner, or could slide."),
        _heat_views(scene, scene.sureness, "confidence"),
        tag("h2", "Pose" if result.model != "nonrigid" else "Pose (the global part of the deformation)"),
        tag("pre", matrix_text(result.transformation)),
    ]
    for k, other in enumerate(result.alternatives, 1):
        parts += [tag("h2", f"Alternative {k}"), tag("pre", matrix_text(other.transformation))]
    write_page(path, f"{source} onto {target}", parts)


def _measures(result: Result, values: Array, name: str) -> dict[str, str]:
    rows = {"model": result.model + ", mirrored" * result.mirrored}
    if result.uncertainty is not None:
        rows["uncertainty of the pose (RMS)"] = (
            f"{result.uncertainty:.2g}" if np.isfinite(result.uncertainty) else "unknown"
        )
    rows["fitness"] = f"{result.fitness:.1%} of the source is within {result.inlier_distance:.3g} of a target point"
    rows["inlier RMSE"] = f"{result.inlier_rmse:.3g}"
    known = values[np.isfinite(values)]
    rows["points measured"] = f"{len(known):,} of {len(values):,}"
    low, middle, high = np.quantile(known, [0.025, 0.5, 0.975])
    rows[name] = f"mean {known.mean():.3g}, median {middle:.3g}, standard deviation {known.std():.3g}"
    return rows | {
        "95% lie between": f"{low:.3g} and {high:.3g}",
        "extremes": f"{known.min():.3g} and {known.max():.3g}",
    }


def _heat_views(scene: Scene, heat: HeatMap, label: str) -> str:
    view, figure = facing(scene.moved), new_figure(10, 4.4)
    views = {"": view} if len(view) == 2 else {"front": view, "back": view * [[-1], [1], [-1]]}
    panels = figure.subplots(1, len(views), squeeze=False)[0]
    for axes, (title, each) in zip(panels, views.items()):
        draw_heat(axes, each, scene, heat, title)
    figure.colorbar(
        heat.mappable(), ax=list(panels), shrink=0.85, label=label, extend="both" if heat.low else "neither"
    )
    return picture(figure, f"Heat map: {label}, from {heat.low:g} to {heat.high:g}")


def _histogram(values: Array, heat: HeatMap) -> str:
    known, figure = values[np.isfinite(values)], new_figure(10, 2.8)
    counts, edges = np.histogram(known, BINS, (1.5 * heat.low, 1.5 * heat.high))
    axes, middles = figure.subplots(), (edges[:-1] + edges[1:]) / 2
    axes.bar(
        middles, counts, edges[1] - edges[0], color=heat.mappable().to_rgba(middles), edgecolor="0.4", linewidth=0.4
    )
    axes.set(
        xlabel=f"{heat.title}, {UNIT} ({len(known) - counts.sum():,} points lie beyond this range)", ylabel="points"
    )
    axes.spines[["top", "right"]].set_visible(False)
    return picture(figure, f"Histogram of the {heat.title}")
