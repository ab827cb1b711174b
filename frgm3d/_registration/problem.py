"""What is asked, in the normalised frames."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._base.aliases import Array
from .._base.threads import cached_property, spread
from .._geometry.cloud import Cloud
from .._geometry.surface import Surface
from .._transforms.linear import fit_pose, lengths, move, scale_of

Kept = TypeVar("Kept")

LANDMARK_SLACK = 0.25  # radii by which a pose may miss the landmarks, beyond their own disagreement: rough clicks
DENSEST = 11.0  # times its own number of samples that a shape may get for the other's sake
COARSEST = 2.0  # times coarser than its own that a small part may be: it keeps a quarter of its nodes
SALIENT_AREA = 0.15  # share of the nodes that half the salience should have; where it has less, sampling is finer
LADDER = 1.25  # between the spacings in use, so that a template's surface is reused
PART = 1.8  # ratio of the widths from which the source is a part, and the target its scene
ANCHORS = 40  # source points whose places tell two maps apart


@dataclass(frozen=True)
class Settings:
    graph: str = "auto"
    kernel: str = "auto"
    stiffness: float = 1.0
    seed: int = 0
    allow_mirror: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    source: Cloud
    target: Cloud
    model: str
    settings: Settings = Settings()
    init: Array | None = None
    landmarks: tuple[Array, Array] | None = None
    report: Callable[..., None] = lambda *_: None  # takes a stage, a pose, and for a deformation a maker of its warp
    spacing: float | None = None  # of both sides' nodes, where many rigid problems share their scans
    rounds: int | None = None  # of the search, at most
    colored: bool = False
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """What the stages measure on the pair and share."""
        return self._kept[key] if key in self._kept else self._kept.setdefault(key, make())

    @property
    def pose_model(self) -> str:
        """The model of the global part."""
        return "similarity" if self.model == "nonrigid" else self.model

    @property
    def anchors(self) -> Array:
        return self.source.core[:ANCHORS]

    @property
    def size_ratio(self) -> float:
        """The target's width over the source's, as far as the model lets that be known."""
        return self.target.spacing / self.source.spacing if self.model == "rigid" else 1.0

    @property
    def is_part(self) -> bool:
        return self.size_ratio > PART

    @cached_property
    def surfaces(self) -> tuple[Surface, Surface]:
        """Both sides as even samples: at the smaller one's scale, and finer where a small part holds the evidence."""
        source, target = self.source, self.target
        if self.spacing is not None:
            return self.surfaces_at(self.spacing, self.spacing)
        finest = DENSEST ** (1 / (source.dim - 1))
        if self.model != "rigid":
            spacings = np.array([source.spacing, target.spacing])
        else:
            small, large = sorted((source.spacing, target.spacing))
            spacings = np.full(2, self._on_ladder(np.clip(large / finest, small, COARSEST * small)))
        plain = self.surfaces_at(*spacings)
        wanted = np.sqrt(max(spread(_salient_area, plain)) / SALIENT_AREA)
        least = max(source.spacing / spacings[0], target.spacing / spacings[1]) / finest
        finer = max(wanted, least, source.finest_spacing / spacings[0], target.finest_spacing / spacings[1])
        if finer > 1 / LADDER:
            return plain
        return self.surfaces_at(*spacings * LADDER ** np.ceil(np.log(finer) / np.log(LADDER)))

    def _on_ladder(self, spacing: float) -> float:
        spacing = max(spacing, self.source.finest_spacing, self.target.finest_spacing)
        return self.source.spacing * LADDER ** round(np.log(spacing / self.source.spacing) / np.log(LADDER))

    def surfaces_at(self, *spacings: float) -> tuple[Surface, Surface]:
        first, second = spread(lambda job: job[0].surface(float(job[1])), zip((self.source, self.target), spacings))
        return first, second

    @property
    def has_colors(self) -> bool:
        """Whether a pose can be sought by colour too."""
        clouds = self.source, self.target
        return self.model != "nonrigid" and all(cloud.is_surface and cloud.colors is not None for cloud in clouds)

    def mirrored(self) -> tuple["Problem", Array]:
        """With the source's mirror image; and the reflection, which is its own inverse."""
        source, mirror = self.source.mirrored()

        def report(stage: str, pose: Array, warp: Callable[[], Any] | None = None) -> None:
            self.report(stage, pose @ mirror, warp and (lambda: warp().reframed(mirror, np.eye(len(mirror)))))

        init = None if self.init is None else self.init @ mirror
        marks = None if self.landmarks is None else (move(mirror, self.landmarks[0]), self.landmarks[1])
        return replace(self, source=source, init=init, landmarks=marks, report=report), mirror

    def reversed(self) -> "Problem":
        """Target onto source. Steps are still reported the caller's way round."""
        return replace(
            self,
            source=self.target,
            target=self.source,
            init=None if self.init is None else np.linalg.inv(self.init),
            landmarks=None if self.landmarks is None else self.landmarks[::-1],
            report=lambda stage, pose, _=None: self.report(stage, np.linalg.inv(pose)),
        )

    def landmark_pose(self) -> Array:
        """The pose that the landmarks alone suggest, with no more freedom than they can fix."""
        assert self.landmarks is not None
        count, dim = self.landmarks[0].shape
        spread = min(np.ptp(points, axis=0).max() for points in self.landmarks) > 0
        model = "rigid" if not spread else "similarity" if self.model == "affine" and count <= dim else self.pose_model
        return fit_pose(model, *self.landmarks)

    def respects_landmarks(self, poses: Array) -> Array:
        if self.landmarks is None:
            return np.ones(len(poses), bool)
        source, target = self.landmarks
        least = lengths(move(self.landmark_pose(), source) - target).mean()
        radius = np.minimum(self.source.radius * scale_of(poses), self.target.radius)
        return lengths(move(poses, source) - target).mean(-1) < 2 * least + LANDMARK_SLACK * radius


def _salient_area(surface: Surface) -> float:
    """The least share of the surface that holds half its salience."""
    return float(np.mean(np.cumsum(np.sort(surface.salience)[::-1]) < 0.5))
