"""The view of one result, and its measured surface, packed for registration.js."""

from typing import Any

import numpy as np

from .._geometry.points.sampling import spread_over
from .._geometry.shape import Shape, in_3d
from .._measures.inspection import FEWEST_IN_REGION, LEAST_WITHIN, Caveat, least_excess
from .._measures.text import coverage_text, power_of, sentence
from .._viewer.heat import HeatMap
from .._viewer.scene import ROOM, SOURCE_COLOR, TARGET_COLOR, Scene
from .web_scene import HINT, STAGE, Stage, encoded, keeps_triangles, scripts, shown

BAR_STEPS = 96
SOURCE_DOT, TARGET_DOT = 2.5, 4.5  # pixels: a source point on its correspondence leaves a ring of it
MOST_REGIONS = 30  # that are listed and marked

CONTROLS = """<label>before <input id="share" type="range" min="0" max="1" step="0.01" value="1" autocomplete="off"
aria-label="From before to after"> after</label>"""
LEGEND = """<div id="legend"><div id="bar"></div><div id="ticks" class="ends"><span></span><span></span><span></span>
<span></span></div></div><p id="note" class="aside"></p>"""


def viewer_markup(scene: Scene) -> str:
    paints = {"heat": "Distances" if scene.surface is None else "Deviations", "overlay": "Both shapes"}
    if scene.is_deformed:
        paints["displacement"] = "Displacement"
    if scene.source.colors is not None:
        paints["own"] = "Own colours"
    buttons = "".join(f'<button data-paint="{paint}">{label}</button>' for paint, label in paints.items())
    return f'<div id="viewer" hidden>{STAGE}<div class="controls">{CONTROLS}{buttons}</div>{LEGEND}{HINT}</div>'


def viewer_scripts(scene: Scene, most_points: int, caveats: list[Caveat] | None, is_placed: bool) -> str:
    """With `caveats`, the page can inspect the surface at any tolerance."""
    in_sight = scene.moved if is_placed else np.vstack([scene.moved, spread_over(scene.target, len(scene.moved))])
    stage, journey = Stage.around(in_sight), scene.journey
    scales = {"heat": scene.heat} | ({"displacement": scene.displacement} if scene.is_deformed else {})
    packed = {
        "layers": _layers(scene, stage, most_points, keeps_every_node=caveats is not None),
        "scales": {paint: _scale(heat) for paint, heat in scales.items()},
        "notes": _notes(scene),
        "unit": scene.unit,
        "paint": _first_paint(scene),
        "isSigned": scene.surface is not None,
        "isDeformed": scene.is_deformed,
    }
    if not scene.is_deformed:  # a turn would swamp the deformation
        packed |= {"turn": journey.turn.tolist(), "size": journey.size, "shift": list(journey.shift / stage.radius)}
    if caveats is not None:
        packed["measured"] = _measured(scene, stage, caveats) | {"isPlaced": is_placed}
    return scripts(scene.view, packed, "inspection", "histogram", "registration", "copy")


def _first_paint(scene: Scene) -> str:
    if scene.inspection is not None:
        return "heat"
    return "displacement" if scene.is_deformed and scene.surface is not None and scene.is_good else "overlay"


def _layers(scene: Scene, stage: Stage, most_points: int, keeps_every_node: bool) -> dict[str, Any]:
    rows, shape = shown(scene.moved_shape, most_points)
    unbending = (scene.journey.undeformed - scene.journey.deformed)[rows]
    source = stage.layer(
        shape, SOURCE_COLOR, SOURCE_DOT, unbending if np.abs(unbending).max() > 1e-6 * stage.radius else None
    )
    if scene.is_deformed:
        source["values"] = encoded(scene.displacement.values[rows], "<f4")
    if scene.source.colors is not None:
        source["colors"] = encoded(255 * np.nan_to_num(scene.source.colors[rows]).clip(0, 1), "u1")
    target = (
        scene.target if keeps_triangles(scene.target, most_points) else Shape(spread_over(scene.target, most_points))
    )
    rows, shape = shown(scene.heat_shape, len(scene.heat.values) if keeps_every_node else most_points)
    heat = stage.layer(shape, SOURCE_COLOR, TARGET_DOT) | {"values": encoded(scene.heat.values[rows], "<f4")}
    return {"source": source, "target": stage.layer(target, TARGET_COLOR, TARGET_DOT), "heat": heat}


def _scale(heat: HeatMap) -> dict[str, Any]:
    ticks = heat.ticks if heat.calm else np.linspace(heat.low, heat.high, 4).tolist()
    return {"ticks": ticks, "bar": encoded(255 * heat.bar(BAR_STEPS), "u1"), "title": heat.title.capitalize()}


def _notes(scene: Scene) -> dict[str, str]:
    unit = f", in {scene.unit}" if scene.unit else ""
    sides = " Yellow to red is outside the model, blue to violet inside; grey has nothing opposite."
    return {
        "heat": f"{scene.heat.title.capitalize()}{unit}." + ("" if scene.surface is None else sides),
        "overlay": "The source is orange, and the target blue.",
        "displacement": f"How far the deformation moves each point of the source, beyond the pose{unit}.",
        "own": "The source's own colours.",
    }


def _measured(scene: Scene, stage: Stage, caveats: list[Caveat]) -> dict[str, Any]:
    surface, dim = scene.surface, scene.moved.shape[1]
    assert surface is not None
    return {
        "points": encoded(in_3d(surface.points) - stage.middle, "<f4"),
        "normals": encoded(127 * in_3d(surface.normals), "i1"),
        "deviations": encoded(surface.deviations, "<f8"),  # every digit, so that each node is on the same side
        "areas": encoded(surface.areas, "<f4"),
        "volumes": encoded(surface.volumes, "<f4"),
        "counts": encoded(np.minimum(surface.counts, FEWEST_IN_REGION), "u1"),
        "neighbours": encoded(surface.neighbours[:, 1:], "<u4" if len(surface.points) > 2**16 else "<u2"),
        "middle": stage.middle.tolist(),
        "radius": stage.radius,
        "dim": dim,
        "limits": scene.inspection and scene.inspection.tolerance,
        "extreme": scene.extreme,
        "room": ROOM,
        "leastExcess": least_excess(surface),
        "fewest": FEWEST_IN_REGION,
        "leastWithin": LEAST_WITHIN,
        "mostListed": MOST_REGIONS,
        "caveats": [_caveat(each) for each in caveats],
        "coverage": coverage_text(surface.unscanned, surface.unmeasured),
        "areaUnit": power_of(scene.unit, dim - 1),
        "volumeUnit": power_of(scene.unit, dim),
    }


def _caveat(caveat: Caveat) -> dict[str, Any]:
    """JSON has no infinity, so the bounds are text."""
    bounds = {name: str(getattr(caveat, name)).replace("inf", "Infinity") for name in ("width", "low", "high")}
    return bounds | {"sentence": sentence(caveat.message), "onlyBarsAPass": caveat.only_bars_a_pass}
