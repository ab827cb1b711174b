"""A model onto a new scan: `register` finds the way, and the modes are the prior for what the scan lacks."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import small_matrices
from .._geometry.points.sampling import distinct_rows, random_rows
from .._geometry.shape import Shape, rewound
from .._measures.doubts import Judgement
from .._registration.inputs import Input
from .._registration.judge.verdict import AMBIGUITIES
from .._registration.options import Options
from .._registration.pipeline import register_with
from .._registration.refine.loop import Scales, alternate
from .._result.result import Result, result_between
from .._transforms.linear import fit_pose, move
from .._transforms.warps import BLENDED, SurfaceWarp
from .modes import OnScan, PosedModes
from .procrustes import aligned_to, reflected

QUERIES = 4000  # vertices that the modes are fitted on
STEPS = 25
FADE = 0.15  # radii past the scan's boundary, over which its own detail gives way to the model


def fitted(mean: Shape, modes: Array, variances: Array, keeps_size: bool, scan: Any, options: Options) -> Result:
    """The `Result` from the `mean` to the `scan`. The `modes` (k, n, d) fill in what the scan lacks."""
    source, target = options.source(mean, "the mean"), Input.of(scan, "scan", options.settings.seed)
    options = options.checked_for(source)
    first = register_with(options, source, target)
    in_scans_hand = reflected if first.mirrored else np.asarray
    spreads = modes * np.sqrt(variances)[:, None, None]
    with small_matrices():
        found, weights = first.apply(mean.points), first.confidence
        modelled = _by_modes(in_scans_hand(mean.points), in_scans_hand(spreads), found, weights, target, keeps_size)
    shape = Shape(modelled, mean.triangles)
    instance = options.source(rewound(shape) if first.mirrored else shape, "the model")
    landmarks = options.hints.landmarks
    landmarks = landmarks and (warp_between(mean.points, modelled, first.mirrored)[1](landmarks[0]), landmarks[1])
    from_there = options.changed(init=np.eye(len(target.centre) + 1), landmarks=landmarks, allow_mirror=False)
    last = register_with(replace(from_there, callback=None), instance, target)
    seen = last.confidence > 0.25
    gaps = Tree(modelled[seen]).nearest(modelled)[0] if seen.any() else np.full(len(modelled), np.inf)
    images = modelled + np.exp(-((gaps / (FADE * instance.radius)) ** 2))[:, None] * (last.apply(modelled) - modelled)
    pose, warp = warp_between(mean.points, images, first.mirrored)
    # The last fit starts from the first, and so cannot know of its rivals.
    is_ambiguous = last.reliable and any(each.code in AMBIGUITIES for each in first.doubts)
    judged = first if is_ambiguous else last
    judgement = Judgement(judged.probability, judged.doubts, None)
    result = result_between(
        mean, target.whole, "nonrigid", pose, warp, judgement, [], inlier_residual=last._measures.inlier_residual
    )
    result.scores = np.tensordot(modes, aligned_to(in_scans_hand(images), mean.points, keeps_size) - mean.points, 2)
    return result


def warp_between(points: Array, images: Array, is_mirrored: bool) -> tuple[Array, SurfaceWarp]:
    """The nearest similarity, and the deformation that takes the `points` to their `images`."""
    rows = distinct_rows(points)[0]  # an older model's mean may repeat its vertices
    points, images = points[rows], images[rows]
    pose = fit_pose("similarity", reflected(points) if is_mirrored else points, images)
    if is_mirrored:
        pose[:, 0] *= -1
    supports = np.arange(max(len(images), BLENDED + 1)) % len(images)
    return pose, SurfaceWarp.through(points[supports], images[supports], pose)


def _by_modes(mean: Array, modes: Array, found: Array, confidence: Array, target: Input, keeps_size: bool) -> Array:
    """The likeliest shape of the model, posed on the scan.

    `modes` (k, n, d) are one standard deviation long. `found` (n, d) are the mean's places on the scan, each with its
    `confidence` (n,).
    """
    cloud, rows = target.cloud(target.radius), random_rows(len(mean), QUERIES, np.random.default_rng(0))
    family, unit = ("rigid", target.radius) if keeps_size else ("similarity", 1.0)
    matcher = OnScan(cloud, cloud.normalised(found[rows]), confidence[rows] + 1e-6)
    pose = fit_pose(family, mean[rows] / unit, matcher.images, matcher.confidence)
    start = PosedModes(mean[rows] / unit, modes[:, rows] / unit, family, pose, np.zeros(len(modes)))
    model = alternate(start, matcher, Scales(range(STEPS)))
    return move(np.linalg.inv(cloud.frame) @ model.pose, (mean + np.tensordot(model.amounts, modes, 1)) / unit)
