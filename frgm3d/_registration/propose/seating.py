"""From a map between graph nodes to a deformation."""

from dataclasses import replace

import numpy as np

from ..._transforms.linear import lengths, nearest_rotation
from ..problem import Problem
from ..refine.deformation import Constraints, Deformation
from ..refine.surface_fit import POSED, deformation_graph
from ..refine.surface_warp import fit_of
from .geodesics import GeodesicGraph, NodeMap

PATCH = 0.12  # widths: the reach of the matches that give a node its first turn
SEATING = (3e-3, 3e-3, 2e-3, 1e-3)  # stiffness of the steps that bring the graph onto a node map


def seated(problem: Problem, first: GeodesicGraph, second: GeodesicGraph, found: NodeMap) -> Deformation:
    """The start that a node map gives: each node of the deformation takes the turn of the matches around it."""
    fit, graph = fit_of(problem), deformation_graph(problem.source, POSED.nodes)
    source, target = fit.source.samples, fit.target.samples
    scale = fit.width / fit.source.width * np.sqrt(found.share)
    rows, columns = first.rows[: len(found.plan)], second.rows[: found.plan.shape[1]]
    mass = found.plan.sum(1) + 1e-9
    plan = found.plan / mass[:, None]
    here, there = source.points[rows], plan @ target.points[columns]
    weights = np.exp(-((first.fields[: len(rows), graph.rows].T.astype(float) / PATCH) ** 2)) * mass**4 + 1e-200
    weights /= weights.sum(1, keepdims=True)
    middles, images = weights @ here, weights @ there
    moments = (weights[..., None] * (there - images[:, None])).mT @ (here - middles[:, None]) / scale
    turned = (weights[..., None] * (plan @ target.normals[columns])).mT @ source.normals[rows]
    linear = scale * nearest_rotation(moments + found.side * (0.4 * PATCH * fit.source.width) ** 2 * turned)
    deformation = Deformation(graph, images + np.einsum("nab,nb->na", linear, graph.points - middles), linear, scale)
    for stiffness in SEATING:
        gaps = lengths(deformation(graph.samples[rows]) - there) / (POSED.reach[0] * fit.partners.width_of(deformation))
        constraints = Constraints.towards(graph.samples[rows], there, mass**2 / (1 + gaps**2) / len(rows))
        deformation = deformation.stepped([constraints, *fit.pins(graph)], stiffness)
    return replace(deformation, side=found.side)
