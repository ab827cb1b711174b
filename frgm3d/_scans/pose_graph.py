"""The poses that suit all links best, by Gauss-Newton on a sparse pose graph (Lu and Milios 1997).

Each link holds only the motions that its shared surface holds. Open3D's optimiser takes dense matrices, which grow
with the square of the scans.
"""

import numpy as np

from .._base.aliases import Array
from .._base.lazy_scipy import csr_array, eye_array, spsolve
from .._transforms.linear import finite_motion, generators
from .links import Link

STEPS = 8
DAMPING = 1e-9  # of the mean stiffness: it fixes the frame, and the scans that no link reaches
OUTLIER = 5.0  # times the usual misfit, at which a link has half its say in the last steps


def optimised(poses: Array, links: list[Link]) -> Array:
    """`poses` are (scans, 4, 4), and roughly right. Each connected group stays about where it is."""
    if not links:
        return poses
    basis = np.pad(generators("rigid", 3), ((0, 0), (0, 1), (0, 0)))
    first, second = np.array([(link.first, link.second) for link in links]).T
    undone = np.linalg.inv([link.pose for link in links])
    stiffness = np.array([link.stiffness for link in links])
    for step in range(STEPS):
        # A small motion of scan k in its own frame is 6 unknowns; the link sees it in the second scan's frame.
        between = np.linalg.inv(poses[second]) @ poses[first]
        misfits = np.einsum("fab,lab->lf", basis, between @ undone - np.eye(4))
        carried = np.einsum("fab,lgab->lfg", basis, between[:, None] @ basis @ np.linalg.inv(between)[:, None])
        slopes = np.concatenate([carried, np.broadcast_to(-np.eye(6), carried.shape)], axis=2)
        energies = np.einsum("lf,lfg,lg->l", misfits, stiffness, misfits)
        says = 1 / (1 + energies / (OUTLIER**2 * np.median(energies) + 1e-12)) if step >= STEPS // 2 else 1.0
        weighted = slopes.mT @ (stiffness * np.reshape(says, (-1, 1, 1)))
        unknowns = (6 * np.column_stack([first, second])[..., None] + np.arange(6)).reshape(-1, 12)
        amounts = _solved(weighted @ slopes, -(weighted @ misfits[..., None])[..., 0], unknowns, 6 * len(poses))
        rates = np.tensordot(amounts.reshape(-1, 6), generators("rigid", 3), 1)
        poses = poses @ finite_motion("rigid", rates, np.zeros((len(poses), 3)))
    return poses


def _solved(blocks: Array, forces: Array, unknowns: Array, size: int) -> Array:
    rows, columns = np.repeat(unknowns, 12, axis=1).ravel(), np.tile(unknowns, 12).ravel()
    matrix = csr_array((blocks.ravel(), (rows, columns)), (size, size))
    damped = matrix + DAMPING * matrix.diagonal().mean() * eye_array(size)
    return spsolve(damped.tocsc(), np.bincount(unknowns.ravel(), forces.ravel(), size))
