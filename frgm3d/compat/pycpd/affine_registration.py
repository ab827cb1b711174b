"""pycpd's affine map."""

from typing import Any

import numpy as np

from ..._base.aliases import Array
from .. import _running
from .emregistration import EMRegistration, OnStep


class AffineRegistration(EMRegistration):
    """TY = Y @ B + t."""

    def __init__(self, B: Any = None, t: Any = None, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.B, self.t = self._parameter(B, "B", np.eye(self.D)), self._parameter(t, "t", np.zeros((1, self.D)))

    def _solve(self, on_step: OnStep) -> _running.Found:
        found = self._run("affine", on_step, init=_running.start_from("affine", self.B.T, self.t, self.Y))
        pose = found.step.transformation
        self.B, self.t = pose[:-1, :-1].T.copy(), pose[:-1, -1].copy()
        return found

    def _moved(self, points: Array) -> Array:
        return points @ self.B + self.t

    def get_registration_parameters(self) -> tuple[Array, Array]:
        return self.B, self.t
