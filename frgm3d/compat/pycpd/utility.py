"""pycpd's helpers."""

import numpy as np

from ..._base.aliases import Array
from ..._transforms.warps import gaussian

__all__ = ["gaussian_kernel", "is_positive_semi_definite", "low_rank_eigen"]


def gaussian_kernel(X: Array, beta: float, Y: Array | None = None) -> Array:
    """exp(−|x − y|² / 2β²) between the rows of X and of Y, which is X by default."""
    return gaussian(X, X if Y is None else Y, np.sqrt(2) * beta)


def is_positive_semi_definite(R: Array) -> bool:
    return bool((np.linalg.eigvals(R).real >= 0).all())


def low_rank_eigen(G: Array, num_eig: int) -> tuple[Array, Array]:
    """The `num_eig` largest eigenvectors of a symmetric matrix, as columns; and their eigenvalues."""
    values, vectors = np.linalg.eigh(np.asarray(G))
    largest = np.argsort(-np.abs(values))[:num_eig]
    return vectors[:, largest], values[largest]
