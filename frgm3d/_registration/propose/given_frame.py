"""The frame that two point sets came in, or the caller's pose, as the start of FRGM-D."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import scale_of
from ..candidate import Candidate, WarpCandidate
from ..problem import Problem
from ..refine.covering import covering
from ..refine.warped import Nodes, prior_of
from . import hints

MOST_NODES, MOST_TARGETS = 700, 2000  # points of the source and of the target that take part


def from_start(problem: Problem) -> list[Candidate]:
    """FRGM-D from the caller's `init`."""
    return _fitted(problem, problem.init)


def as_given(problem: Problem) -> list[Candidate]:
    """FRGM-D from where the shapes lie. Empty if there is an `init`, or if they do not lie near each other."""
    given = hints.as_given(problem)
    return _fitted(problem, given[0].pose) if given and problem.init is None else []


def _fitted(problem: Problem, start: Array | None) -> list[Candidate]:
    if start is None or problem.landmarks is not None:
        return []
    prior = prior_of(problem) if problem.model == "nonrigid" else None
    nodes = Nodes(problem.source.raw()[:MOST_NODES], prior, keeps_edges=True)
    size = problem.source.radius * float(scale_of(start))
    enlarge = np.diag([size] * problem.dim + [1.0])
    target, pose = problem.target.raw()[:MOST_TARGETS] / size, np.linalg.solve(enlarge, start)
    model, matcher = covering(nodes, target, pose, problem.pose_model)
    found = model.as_candidate(size * float(np.sqrt(matcher.variance)))
    if isinstance(found, WarpCandidate):
        found = replace(found, warp=found.warp.reframed(np.eye(len(enlarge)), enlarge))
    return [replace(found, pose=enlarge @ found.pose)] if found.is_deformed == (prior is not None) else []
