"""pycpd's deformation."""

from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._io import checks
from .. import _kernels, _running
from .emregistration import EMRegistration, OnStep
from .utility import gaussian_kernel, low_rank_eigen

__all__ = ["DeformableRegistration", "gaussian_kernel", "low_rank_eigen"]


class DeformableRegistration(EMRegistration):
    """TY = Y + G @ W, with G = gaussian_kernel(Y, beta). Without a `beta`, one is derived from Y."""

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        low_rank: bool = False,
        num_eig: int = 100,
        *args: Any,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.alpha = _running.CPD_STIFFNESS if alpha is None else checks.as_positive(alpha, "alpha")
        self.beta = _kernels.width_for(self.Y) / np.sqrt(2) if beta is None else checks.as_positive(beta, "beta")
        self.low_rank, self.num_eig, self.W = low_rank, num_eig, np.zeros((self.M, self.D))
        self._pinned, self._landmarks = _running.pinned_rows(None, None, self.Y, self.X)

    @property
    def G(self) -> _kernels.LazyMatrix:
        return _kernels.kernel_matrix(self.Y, np.sqrt(2) * self.beta)

    def _solve(self, on_step: OnStep) -> _running.Found:
        found = self._run("nonrigid", on_step, stiffness=self.alpha / _running.CPD_STIFFNESS, landmarks=self._landmarks)
        offsets = found.step.apply(self.Y) - self.Y
        self.W = _kernels.kernel_weights(self.Y, offsets, np.sqrt(2) * self.beta, self._pinned)
        return found

    def _moved(self, points: Array) -> Array:
        return _kernels.deformed(points, self.Y, np.sqrt(2) * self.beta, self.W, self._found and self._found.step)

    def get_registration_parameters(self) -> tuple[_kernels.LazyMatrix, Array]:
        return self.G, self.W
