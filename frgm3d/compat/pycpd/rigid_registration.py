"""pycpd's similarity."""

from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._io import checks
from ..._registration.progress import Step
from ..._transforms.linear import scale_of
from .. import _running
from .emregistration import EMRegistration, OnStep


class RigidRegistration(EMRegistration):
    """TY = s · Y @ R + t. With `scale=False`, s stays as given, or 1."""

    def __init__(
        self, R: Any = None, t: Any = None, s: float | None = None, scale: bool = True, *args: Any, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.R, self.t = self._parameter(R, "R", np.eye(self.D)), self._parameter(t, "t", np.zeros((1, self.D)))
        self.s, self.scale = 1.0 if s is None else checks.as_positive(s, "s"), scale

    def _solve(self, on_step: OnStep) -> _running.Found:
        fixed = 1.0 if self.scale else self.s
        model, source = "similarity" if self.scale else "rigid", fixed * self.Y
        init = _running.start_from(model, self.s / fixed * self.R.T, self.t, source)

        def unscaled(step: Step) -> None:
            assert on_step is not None
            on_step(Step(step.iteration, step.stage, step.transformation * np.append(np.full(self.D, fixed), 1)))

        found = self._run(model, on_step and unscaled, source, init=init)
        pose = found.step.transformation
        size = float(scale_of(pose)) if self.scale else 1.0
        self.s, self.R, self.t = fixed * size, pose[:-1, :-1].T / size, pose[:-1, -1].copy()
        return found

    def _moved(self, points: Array) -> Array:
        return self.s * points @ self.R + self.t

    def get_registration_parameters(self) -> tuple[float, Array, Array]:
        return self.s, self.R, self.t
