"""The smallest eigenvalue of the point-to-plane Hessian: 0 for a plane, a sphere or a cylinder (Gelfand et al. 2003).

It is the least ratio, over all small motions, of the squared point-to-plane residual to the squared displacement.
"""

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import dots, motion_metric, motion_rows


def smallest_eigenvalues(hessians: Array, metrics: Array) -> Array:
    """The least squared residual over squared motion, for stacks (k, f, f). Motions that move no point do not count."""
    ridge = (1e-9 * np.trace(metrics, axis1=1, axis2=2)[:, None, None] + 1e-30) * np.eye(metrics.shape[-1])
    whitening = np.linalg.inv(np.linalg.cholesky(metrics + ridge))
    return np.linalg.eigvalsh(whitening @ (hessians + ridge) @ whitening.mT).min(1, initial=np.inf)


def rigid_constraint(points: Array, *terms: tuple[Array, Array]) -> float:
    """That ratio for rigid motions of `points` (n, 3). Each term is their normals (n, 3) on either side.

    Noise tilts normals at random, which would pass for constraint; two sides' normals do not share that tilt.
    """
    centred, hessian = points - points.mean(0), np.zeros((6, 6))
    for own, other in terms:
        other = other * np.copysign(1, dots(own, other))[:, None]
        hessian += motion_rows("rigid", centred, own).T @ motion_rows("rigid", centred, other)
    return float(smallest_eigenvalues((hessian + hessian.T)[None] / 2, motion_metric("rigid", centred)[None])[0])
