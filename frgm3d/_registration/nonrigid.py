"""The non-rigid model: starts from Euclidean and geodesic graphs, each fitted, and the best fit kept."""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry.planes import tree_of
from .._threads import spread
from .._transforms.linear import dots, fit_pose, lengths, move, nearest_rotation, scale_of, turn_normals
from .._transforms.warps import SurfaceWarp
from .._types import Array
from . import geodesic_search, surface_search
from .deformation import Deformation, Pulls
from .geodesic_search import GeodesicGraph, NodeMap
from .problem import NO_FIT, RIVAL, Fit, Problem
from .progress import log
from . import surface_fit as sf
from .surface_fit import SurfaceFit, rig_of, skin_of

CLOSE = 0.035
NEARLY_RIGID = 0.8


@dataclass(frozen=True)
class Settings:
    graph: str = "auto"
    kernel: str = "auto"
    stiffness: float = 1.0


@dataclass(frozen=True)
class Attempt:
    deformation: Deformation
    side: int
    cost: float = np.inf
    note: str = ""


def find_warp(problem: Problem, settings: Settings) -> Fit:
    source, target = problem.source, problem.target
    spread(lambda c: (skin_of(c), c.surface(1.3*c.spacing).descriptors), (source, target))
    fit = SurfaceFit(source, target, problem.landmarks, settings.stiffness)

    def advanced(attempt, level):
        d = fit.run(attempt.deformation, level, attempt.side)
        mis, past = fit.misfits(d, attempt.side, 1000)
        a, b, c = np.minimum(mis, 0.04).mean(), d.strains().mean(), np.abs(d.growths()).mean()
        return Attempt(d, attempt.side, a + STRAIN * (b + 0.5*c), f"{attempt.note}|mis {a:.4f} strain {b:.3f} gr {c:.3f} past {past.mean():.2f}")

    attempts, shares = [], []
    for pose in surface_search.rough_poses(replace(problem, model="similarity"))[:2]:
        rig = rig_of(source, sf.COARSE.nodes)
        d = Deformation(rig, move(pose, rig.points), np.tile(pose[:3, :3], (len(rig.points), 1, 1)), float(scale_of(pose)))
        moved = fit.moved(d, 1000, 1)[1]
        rows, partners, past = fit.pairs(moved, 1000, 0.0)
        near = lengths(partners.points - moved.points[rows]) < CLOSE * fit.width
        side = 1 if dots(partners.normals, moved.normals[rows])[near].sum() > 0 else -1
        shares.append(near[~past].mean())
        attempts.append(Attempt(d, side, note=f"euclid {shares[-1]:.2f} {side}"))
    if not shares or max(shares) < NEARLY_RIGID:
        graphs = spread(lambda c: c.kept("geodesics", lambda: GeodesicGraph(skin_of(c))), (source, target))
        maps = geodesic_search.find_maps(*graphs, [1], [])
        attempts += spread(lambda m: _from_map(fit, graphs, m), maps)
        attempts = spread(lambda a: advanced(a, POSED), attempts)
    else:
        attempts = [a for a, s in zip(attempts, shares) if s > max(shares) - 0.05]
        attempts = spread(lambda a: advanced(a, sf.COARSE), attempts)
    attempts.sort(key=lambda a: a.cost)
    for a in attempts:
        log.debug("%.4f %s err %s", a.cost, a.note, ERR(a.deformation))
    best = advanced(advanced(attempts[0], sf.MIDDLE), sf.FINE)
    log.debug("%.4f %s", best.cost, best.note)
    d = best.deformation
    b = d.rig.dense
    warp = SurfaceWarp(b.points, d(b), d.linear_at(b))
    return Fit(fit_pose("similarity", d.rig.points, d.places), [], 0, warp)

STRAIN = 0.03
ERR = lambda d: ""
POSED = sf.Level(nodes=150, samples=900, rounds=6, stiffness=(1e-3, 3e-4), reach=(0.08, 0.04), lever=0.05)


def _from_map(fit: SurfaceFit, graphs: list[GeodesicGraph], found: NodeMap) -> Attempt:
    source, target = fit.source.samples, fit.target.samples
    rig, scale = rig_of(fit.cloud, POSED.nodes), fit.target.width / fit.source.width
    rows, columns = graphs[0].rows[: len(found.plan)], graphs[1].rows[: found.plan.shape[1]]
    here, there = source.points[rows], found.plan @ target.points[columns]
    normals = found.side * source.normals[rows], found.plan @ target.normals[columns]
    weights = np.exp(-((graphs[0].fields[: len(rows), rig.rows].T / 0.12) ** 2)) + 1e-12
    weights /= weights.sum(1, keepdims=True)
    middle, image = weights @ here, weights @ there
    moments = np.einsum("nk,nka,nkb->nab", weights, there - image[:, None], here - middle[:, None]) / scale
    moments += (0.05 * fit.source.width) ** 2 * np.einsum("nk,ka,kb->nab", weights, normals[1], normals[0])
    linear = scale * nearest_rotation(moments)
    d = Deformation(rig, image + np.einsum("nab,nb->na", linear, rig.points - middle), linear, scale)
    binding = rig.samples[rows]
    for stiffness in (3e-3, 3e-3, 2e-3, 1e-3):
        gaps = lengths(d(binding) - there) / (0.08 * fit.width)
        d = d.stepped([Pulls.towards(binding, there, 1 / (1 + gaps**2) / len(rows)), *fit.pins(rig)], stiffness)
    return Attempt(d, found.side, note=f"geo {found.cost:.5f}")
