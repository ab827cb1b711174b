"""What is asked and what is found, in the normalised frames."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._geometry.cloud import Cloud
from .._transforms.linear import fit_pose, lengths, move, scale_of
from .._transforms.warps import Warp
from .._types import Array

LANDMARK_SLACK = 0.25  # radii by which a pose may miss the landmarks, beyond their own disagreement: rough clicks

NO_FIT = "the shapes do not fit together in any pose found: they may be unrelated, or overlap too little"
LITTLE_OVERLAP = "too little overlap: only {:.0%} of the smaller shape lies on the other"
SLIDES = "ambiguous geometry: the shared surface can slide or turn along itself, as a plane, sphere or cylinder does"
RIVAL = "ambiguous geometry: a rival pose fits about as well as the best, as on a symmetric or repeated shape"
STRAINED = "the source has to be stretched too far to fit: the shapes may be unrelated, or parts are mismatched"
STRANDED = "{:.0%} of one shape is left far from the other: a limb may be mismatched, or have no counterpart"
OFF_LANDMARKS = "the answer misses the landmarks"


@dataclass(frozen=True)
class Settings:
    graph: str = "auto"
    kernel: str = "auto"
    stiffness: float = 1.0
    seed: int = 0


@dataclass(frozen=True)
class Problem:
    source: Cloud
    target: Cloud
    model: str
    init: Array | None
    landmarks: tuple[Array, Array] | None
    report: Callable[..., None]  # takes a stage and a pose; for a deformation, also a function that makes its warp
    spacing: float | None = None  # of both sides' nodes, where many rigid problems share their scans
    rounds: int | None = None  # of the search, at most

    @classmethod
    def between(
        cls, source: Cloud, target: Cloud, model: str, init: Array | None, landmarks: tuple[Array, Array] | None,
        report: Callable[..., None],
    ) -> "Problem":  # fmt: skip
        """From `init` and `landmarks` in the caller's units."""
        if init is not None:
            init = target.frame @ init @ np.linalg.inv(source.frame)
        if landmarks is not None:
            landmarks = source.normalised(landmarks[0]), target.normalised(landmarks[1])
        return cls(source, target, model, init, landmarks, report)

    def reversed(self) -> "Problem":
        """Target onto source. Steps are still reported the caller's way round."""
        return replace(
            self,
            source=self.target,
            target=self.source,
            init=None if self.init is None else np.linalg.inv(self.init),
            landmarks=None if self.landmarks is None else self.landmarks[::-1],
            report=lambda stage, pose: self.report(stage, np.linalg.inv(pose)),
        )

    def landmark_pose(self) -> Array:
        """The pose that the landmarks alone suggest, with no more freedom than they can fix."""
        assert self.landmarks is not None
        count, dim = self.landmarks[0].shape
        spread = min(np.ptp(points, axis=0).max() for points in self.landmarks) > 0
        model = "rigid" if not spread else "similarity" if self.model == "affine" and count <= dim else self.model
        return fit_pose(model, *self.landmarks)

    def respects_landmarks(self, poses: Array) -> Array:
        if self.landmarks is None:
            return np.ones(len(poses), bool)
        source, target = self.landmarks
        least = lengths(move(self.landmark_pose(), source) - target).mean()
        radius = np.minimum(self.source.radius * scale_of(poses), self.target.radius)
        return lengths(move(poses, source) - target).mean(-1) < 2 * least + LANDMARK_SLACK * radius


@dataclass(frozen=True)
class Fit:
    """An answer. `doubts` are the reasons not to rely on it; `noise` is the distance that its inliers are off by."""

    pose: Array
    doubts: list[str] = field(default_factory=list)
    noise: float = 0.0
    warp: Warp | None = None


def distinct(poses: Array, points: Array, apart: float, most: int) -> list[int]:
    """The first `most` poses that each put `points` farther than `apart` (times their scale) from all before."""
    moved, reach, kept = move(poses, points[:40]), apart * scale_of(poses), [0]
    for k in range(1, len(poses)):
        if len(kept) == most:
            break
        if (lengths(moved[kept] - moved[k]).mean(-1) > reach[kept]).all():
            kept.append(k)
    return kept
