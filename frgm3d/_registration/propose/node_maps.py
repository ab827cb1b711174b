"""From a map between graph nodes to a deformation."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import lengths, nearest_rotation
from ..problem import Problem
from ..refine.deformation import Binding, Constraints, Deformation, GraphCorrespondences
from ..refine.graph_fit import POSED
from ..refine.graph_matchers import SurfaceMatcher, deformation_graph
from ..refine.loop import Scales, alternate
from .geodesics import GeodesicGraph, NodeMap

PATCH = 0.12  # widths: the radius of the matches that give a node its first turn
STIFFNESSES = (3e-3, 2e-3, 1e-3)  # stiffness of the steps that bring the graph onto a node map


@dataclass(frozen=True)
class NodeMatches:
    """FRGM-G's correspondences, under a Cauchy kernel. The scale is the graph's stiffness."""

    surfaces: SurfaceMatcher
    nodes: Binding
    images: Array
    weights: Array

    def match(self, deformation: Deformation, stiffness: float) -> GraphCorrespondences:
        width = POSED.distance[0] * self.surfaces.neighbours.width_of(deformation)
        weights = self.weights / (1 + (lengths(deformation(self.nodes) - self.images) / width) ** 2)
        constraints = Constraints.towards(self.nodes, self.images, weights)
        return GraphCorrespondences([constraints, *self.surfaces.pins(deformation.graph)], stiffness)


def from_node_map(problem: Problem, first: GeodesicGraph, second: GeodesicGraph, found: NodeMap) -> Deformation:
    """The start that a node map gives: each node of the deformation takes the turn of the matches around it."""
    fit, graph = SurfaceMatcher.of(problem), deformation_graph(problem.source, POSED.nodes)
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
    linear = scale * nearest_rotation(moments + found.normal_sign * (0.4 * PATCH * fit.source.width) ** 2 * turned)
    deformation = Deformation(graph, images + np.einsum("nab,nb->na", linear, graph.points - middles), linear, scale)
    matcher = NodeMatches(fit, graph.samples[rows], there, mass**2 / len(rows))
    return replace(alternate(deformation, matcher, Scales(STIFFNESSES)), normal_sign=found.normal_sign)
