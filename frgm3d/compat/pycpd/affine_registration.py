"""pycpd's affine map."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._registration.progress import Step
from ..._result.result import Result
from .. import _running
from .emregistration import EMRegistration


class AffineRegistration(EMRegistration):
    """TY = Y @ B + t."""

    def __init__(self, B: Any = None, t: Any = None, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.B, self.t = self._parameter(B, "B", np.eye(self.D)), self._parameter(t, "t", np.zeros((1, self.D)))

    def _solve(self, on_step: Callable[[Step], None]) -> Result:
        result = _running.run(
            self.Y, self.X, "affine", on_step, init=_running.start_from("affine", self.B.T, self.t, self.Y)
        )
        self.B, self.t = result.transformation[:-1, :-1].T.copy(), result.transformation[:-1, -1].copy()
        return result

    def _moved(self, points: Array) -> Array:
        return points @ self.B + self.t

    def get_registration_parameters(self) -> tuple[Array, Array]:
        return self.B, self.t
