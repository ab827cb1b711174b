"""The caller's shapes and options, checked, and brought into the normalised frames."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._base.threads import spread
from .._geometry.cloud import Cloud, centre_and_radius
from .._geometry.shape import Shape, subset
from .._io import checks
from .._io.adapters import label
from .._io.files import to_shape
from .._io.landmarks import as_landmarks
from .problem import Problem, Settings

MOST_UNEQUAL = 1e4  # ratio of the two radii beyond which a rigid map cannot be meant


def checked_settings(
    model: str, stiffness: float = 1.0, graph: str = "auto", kernel: str = "auto", seed: int = 0,
    allow_mirror: bool = False,
) -> Settings:  # fmt: skip
    checks.check_choice(model, checks.MODELS, "model")
    checks.check_choice(graph, ("auto", "geodesic", "euclidean"), "graph")
    checks.check_choice(kernel, ("auto", "surface", "gaussian"), "kernel")
    if not isinstance(allow_mirror, bool | np.bool_):
        raise InputError(f"allow_mirror: must be True or False, not {allow_mirror!r}")
    stiffness, seed = checks.as_positive(stiffness, "stiffness"), checks.as_whole(seed, "seed")
    return Settings(graph, kernel, stiffness, seed, bool(allow_mirror))


@dataclass
class Input:
    """A checked shape, and what has been measured on it so far. It can meet many others."""

    name: str
    whole: Shape  # as the caller gave it
    finite: Shape
    seed: int
    centre: Array
    radius: float
    context: Shape | None = None  # the finite points of the whole, where `finite` is only its stable part
    clouds: dict[float, Cloud] = field(default_factory=dict)

    @classmethod
    def of(cls, thing: Any, role: str, seed: int) -> "Input":
        name = label(thing, role)
        whole = to_shape(thing, name)
        finite = checks.usable(whole, name)
        return cls(name, whole, finite, seed, *centre_and_radius(finite.points))

    def only(self, stable: Any) -> "Input":
        """The rows `stable`: a mask, indices, or the name of a field that is not zero there."""
        rows = checks.as_rows(stable, self.whole, "stable")
        rows = rows[np.isfinite(self.whole.points[rows]).all(1)]
        part = checks.usable(subset(self.whole, rows), f"the stable part of {self.name}")
        return Input(self.name, self.whole, part, self.seed, *centre_and_radius(part.points), self.finite)

    def cloud(self, unit: float) -> Cloud:
        if unit not in self.clouds:
            self.clouds.setdefault(unit, Cloud(self.finite, self.seed, self.centre, self.radius, unit))
        return self.clouds[unit]


def as_problem(source: Input, target: Input, model: str, settings: Settings, init: Any, landmarks: Any) -> Problem:
    """Each side centred, at radius 1; or for the rigid model, both in the source's radii."""
    dim = len(source.centre)
    if len(target.centre) != dim:
        raise InputError(f"mixed dimensions: {source.name} is {dim}D and {target.name} is {len(target.centre)}D")
    if model == "rigid" and not 1 / MOST_UNEQUAL < source.radius / target.radius < MOST_UNEQUAL:
        raise InputError(
            f"{source.name} is {source.radius / target.radius:.2g} times the size of {target.name}, "
            "and the rigid model cannot scale; if their units differ, use the similarity model"
        )
    init = None if init is None else checks.as_init(init, dim, model, source.centre, settings.allow_mirror)
    landmarks = None if landmarks is None else as_landmarks(landmarks, dim)
    units = source.radius, source.radius if model == "rigid" else target.radius
    first, second = spread(lambda job: job[0].cloud(job[1]), zip((source, target), units))
    if init is not None:
        init = second.frame @ init @ np.linalg.inv(first.frame)
    if landmarks is not None:
        landmarks = first.normalised(landmarks[0]), second.normalised(landmarks[1])
    whole = source.context and Cloud(source.context, source.seed, source.centre, source.radius, units[0])
    return Problem(first, second, model, settings, init, landmarks, whole)
