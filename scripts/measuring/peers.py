"""Other registration tools, set up as their own manuals advise. Each takes two clouds and gives a map of points.

Run as a script on two files, this is the Open3D program that a whole `frgm3d register` process is timed against.
"""

import importlib.util
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Map = Callable[[Array], Array]

VOXEL = 0.06  # RMS radii: the peers need one, and are given it
CPD_POINTS = 2000  # a side, evenly spread: CPD's time grows with their square


def _as_map(pose: Array) -> Map:
    return lambda points: points @ pose[:3, :3].T + pose[:3, 3]


def _open3d_cloud(points: Array, voxel: float) -> Any:
    import open3d as o3d

    sparse = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)).voxel_down_sample(voxel)
    sparse.estimate_normals(o3d.geometry.KDTreeSearchParamHybrid(radius=2.5 * voxel, max_nn=30))
    return sparse


def _polished(fine: list[Any], pose: Array) -> Array:
    import open3d as o3d

    method = o3d.pipelines.registration.TransformationEstimationPointToPlane()
    rough = o3d.pipelines.registration.registration_icp(*fine, 1.5 * VOXEL, pose, method)
    return o3d.pipelines.registration.registration_icp(*fine, VOXEL / 2, rough.transformation, method).transformation


def open3d_pipeline(source: Array, target: Array, model: str) -> Map:
    """FPFH, RANSAC, then point-to-plane ICP. The full clouds are thinned only once."""
    import open3d as o3d

    tools = o3d.pipelines.registration
    o3d.utility.random.seed(0)
    fine = [_open3d_cloud(points, VOXEL / 2) for points in (source, target)]
    coarse, described = [_open3d_cloud(np.asarray(cloud.points), VOXEL) for cloud in fine], []
    for cloud in coarse:
        cloud.orient_normals_towards_camera_location(cloud.get_center())
        described.append(tools.compute_fpfh_feature(cloud, o3d.geometry.KDTreeSearchParamHybrid(5 * VOXEL, 100)))
    scaling = model == "similarity"
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        found = tools.registration_ransac_based_on_feature_matching(
            *coarse,
            *described,
            mutual_filter=True,
            max_correspondence_distance=1.5 * VOXEL,
            estimation_method=tools.TransformationEstimationPointToPoint(scaling),
            checkers=[
                tools.CorrespondenceCheckerBasedOnEdgeLength(0.9 - 0.1 * scaling),
                tools.CorrespondenceCheckerBasedOnDistance(1.5 * VOXEL),
            ],
        )
    return _as_map(_polished(fine, found.transformation))


def kiss_matcher_icp(source: Array, target: Array, model: str) -> Map:
    from kiss_matcher import KISSMatcher, KISSMatcherConfig

    fine = [_open3d_cloud(points, VOXEL / 2) for points in (source, target)]
    found = KISSMatcher(KISSMatcherConfig(VOXEL)).estimate(*(np.asarray(cloud.points, np.float32) for cloud in fine))
    pose = np.vstack([np.column_stack([found.rotation, found.translation]), [0, 0, 0, 1]])
    return _as_map(_polished(fine, pose))


def _evenly(points: Array) -> Array:
    import open3d as o3d

    pool = o3d.utility.Vector3dVector(np.random.default_rng(0).permutation(points)[: 10 * CPD_POINTS])
    return np.array(o3d.geometry.PointCloud(pool).farthest_point_down_sample(min(CPD_POINTS, len(pool))).points)


def cpd(source: Array, target: Array, model: str) -> Map:
    """rustcpd, with the stiffness and kernel width that suit these cases best."""
    import rustcpd

    moving, fixed = _evenly(source), _evenly(target)
    if model == "nonrigid":
        options: dict[str, Any] = {"alpha": 30.0, "beta": 1.0, "tolerance": 1e-6, "low_rank_method": "pivoted_cholesky"}
        return rustcpd.register_deformable(fixed, moving, outlier_weight=0.1, **options).transform
    images = rustcpd.register_affine(fixed, moving, outlier_weight=0.1).points
    return _as_map(np.linalg.lstsq(np.column_stack([moving, np.ones(len(moving))]), images)[0].T)


def open3d_then_cpd(source: Array, target: Array, model: str) -> Map:
    place = open3d_pipeline(source, target, "rigid")
    deform = cpd(place(source), target, model)
    return lambda points: deform(place(points))


# Each peer's function, the package that it needs, and the models that it is asked for.
PEERS = {
    "Open3D": (open3d_pipeline, "open3d", ("rigid", "similarity")),
    "KISS-Matcher + ICP": (kiss_matcher_icp, "kiss_matcher", ("rigid",)),
    "rustcpd": (cpd, "rustcpd", ("affine", "nonrigid")),
    "Open3D + rustcpd": (open3d_then_cpd, "rustcpd", ("affine", "nonrigid")),
}


def installed(model: str) -> list[str]:
    return [name for name, (_, needs, models) in PEERS.items() if model in models and importlib.util.find_spec(needs)]


def run(name: str, source: Any, target: Any, model: str) -> Map:
    """A peer on centred clouds of radius 1, as a careful user would prepare them."""
    clouds = [np.asarray(getattr(side, "vertices", side)) for side in (source, target)]
    clouds = [points if np.isfinite(points).all() else points[np.isfinite(points).all(1)] for points in clouds]
    some = [points[:: 1 + len(points) // 100_000] for points in clouds]
    (start, end), (before, after) = [p.mean(0) for p in some], [np.sqrt(p.var(0).sum()) for p in some]
    after = before if model == "rigid" else after
    found = PEERS[name][0]((clouds[0] - start) / before, (clouds[1] - end) / after, model)
    return lambda points: found((points - start) / before) * after + end


if __name__ == "__main__":
    import open3d

    first, second = (np.asarray(open3d.io.read_point_cloud(path).points) for path in sys.argv[1:])
    print(run("Open3D", first, second, "rigid")(np.eye(3)))
